"""Closed forms and certificates."""
