"""The package `models`, under a name that none of a user's packages has."""

from factory.basics.namesakes import ROOT

__path__ = [str(ROOT / "models")]
