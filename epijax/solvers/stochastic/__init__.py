"""Flows as moves of whole people."""
