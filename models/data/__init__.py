"""What models learn from: sources, their splits, and arrays derived from their images."""
