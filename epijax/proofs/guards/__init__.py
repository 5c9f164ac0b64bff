"""The checks that every verdict passes, whichever method or search it came from."""
