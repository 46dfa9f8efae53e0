"""Writes out the samples of a scored collection that are worth keeping, in their own form."""
