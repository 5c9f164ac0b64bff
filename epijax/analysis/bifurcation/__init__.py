"""Equilibria and cycles as parameters vary."""
