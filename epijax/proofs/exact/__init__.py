"""Exact tools: formulas from JAX, decisions by z3, intervals and polyhedra."""
