"""Measures how well scores agree with human ratings, and runs the tests that need no ratings."""
