"""Filters, and what climbs or samples their noisy likelihoods. They know nothing of studies."""
