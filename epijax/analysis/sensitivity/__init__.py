"""How results depend on parameters: near given values, and over whole ranges."""
