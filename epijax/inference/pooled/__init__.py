"""Weekly forecasts for many regions, which learn from each other and from past seasons."""
