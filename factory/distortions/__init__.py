"""The ways to damage a picture."""
