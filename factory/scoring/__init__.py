"""Scores a collection with a blind model, in work units on Ray, and merges them into a table."""
