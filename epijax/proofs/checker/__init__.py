"""The checker of certificates. It uses the standard library, and nothing else of epijax.

Read it in this order: `algebra`, `parser`, `signs`, `system`, `limits`, `endemic`, `verify`.
"""
