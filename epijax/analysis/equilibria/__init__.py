"""Steady states and their local stability."""
