"""Fuses metrics' scores into labels, and scores the rated databases that can anchor them."""
