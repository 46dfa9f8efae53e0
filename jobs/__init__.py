"""One file a command. Each imports its work late, so that `--help` stays quick."""

from factory.basics.namesakes import hidden_folders

__path__ = [*hidden_folders("jobs"), *__path__]
