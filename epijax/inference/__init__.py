"""Studies, fits and posteriors."""
