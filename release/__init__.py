"""Rebuilds what the project publishes: the shipped weights and the tables about models."""
