"""A dataset in storage: its layout, and how it is written, read and checked."""
