"""Theorems for all parameters. The search proposes; only the checker's word makes a proof."""
