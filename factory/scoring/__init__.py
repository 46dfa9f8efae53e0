"""Blind scores for a whole collection: found, scored in units on Ray, and merged into a table."""
