"""A model's trace as SymPy formulas, and the closed forms that follow."""
