"""Copies the best-scoring samples of a collection, keeping their original file formats."""
