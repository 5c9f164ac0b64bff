"""A study, from what the user writes to the density of its unknowns."""
