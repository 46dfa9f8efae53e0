"""One file a command. Each imports its work late, so that `--help` stays quick."""

from factory.basics.namesakes import with_namesakes

__path__ = with_namesakes("jobs", __path__)
