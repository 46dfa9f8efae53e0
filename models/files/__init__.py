"""Stored models. Reading one needs no torch."""
