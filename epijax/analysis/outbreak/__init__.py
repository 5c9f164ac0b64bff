"""The final size of an outbreak in a closed population."""
