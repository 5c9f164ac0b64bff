"""A fit: its draws, what follows from them, and its file."""
