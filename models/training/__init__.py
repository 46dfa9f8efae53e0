"""One trainer for every model, on Ray Train."""
