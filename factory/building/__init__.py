"""Builds a dataset: plans the work, distorts and scores each reference, and fuses labels."""
