"""Fits in files, and in ArviZ's layout."""
