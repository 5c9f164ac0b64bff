"""Curves of solutions as parameters vary, on which orbits and diagrams both rest."""
