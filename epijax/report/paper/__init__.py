"""A paper in LaTeX about a model: its theorems, formulas and figures."""
