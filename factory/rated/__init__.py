"""Reads databases of human-rated images, such as LIVE and KADID, in their many layouts."""
