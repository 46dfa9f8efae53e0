"""The release's number. It is here since `ray job submit` runs the code without installing it."""

VERSION = "0.2.0"
