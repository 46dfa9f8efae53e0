"""One file a command. Each parses its arguments, calls `iqa_factory`, and prints."""

from factory.basics.namesakes import with_namesakes

__path__ = with_namesakes("jobs", __path__)
