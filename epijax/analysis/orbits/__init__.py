"""Periodic orbits by collocation, and their Floquet multipliers."""
