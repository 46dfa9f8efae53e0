"""The version number. It is in the code because `ray job submit` does not install the package."""

VERSION = "0.3.0"
