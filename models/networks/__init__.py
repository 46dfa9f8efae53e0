"""One file a model, and the base that they share."""
