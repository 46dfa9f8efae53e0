"""From metrics' scores to labels, and the scoring of rated databases, which can anchor them."""
