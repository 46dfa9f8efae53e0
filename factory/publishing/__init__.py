"""Publishes a dataset as self-contained shards with a dataset card, and downloads it."""
