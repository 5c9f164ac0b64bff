"""Surveillance files to series."""
