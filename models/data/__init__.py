"""Training data: its sources, its splits, and cached features of its images."""
