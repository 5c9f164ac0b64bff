"""Global claims about a model, with their certificates."""
