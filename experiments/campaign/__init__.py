"""Random models, set against an oracle. Only `build` and the checks import JAX or epijax."""
