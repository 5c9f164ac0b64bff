"""Optimisers and samplers of a study's density."""
