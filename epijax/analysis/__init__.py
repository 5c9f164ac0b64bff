"""Thresholds, equilibria and their stability."""
