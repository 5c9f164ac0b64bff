"""One study, fitted to many regions."""
