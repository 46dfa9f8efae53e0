"""Databases that people rated, in their many layouts."""
