"""Blind image quality models, and their training."""
