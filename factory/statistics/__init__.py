"""Ranks, correlations, and the logistic that maps scores to a scale."""
