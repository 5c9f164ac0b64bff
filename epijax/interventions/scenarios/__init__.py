"""Interventions, compared on common draws."""
