"""Handing a dataset over: self-contained shards, their card, and their download."""
