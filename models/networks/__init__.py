"""The network architectures, one family to a file, and their base class."""
