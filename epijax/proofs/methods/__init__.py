"""The arguments. They run in the algebra's own process, and import no JAX."""
