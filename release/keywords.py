"""Writes the keywords of the overloaded functions as `TypedDict`s, which only their overloads use.

Python's typing has no way to say "the other keywords of the implementation".
"""

from pathlib import Path

from iqa_factory._descriptions import keywords_of

FILE = Path(__file__).parents[1] / "iqa_factory" / "_keywords.py"

# By function, the keywords on which the type of its result depends.
_OVERLOADED = {
    "build": {"dry_run"},
    "compare": {"on_result"},
    "score": {"faults", "on_result", "out"},
    "train": {"splits"},
}
_HEAD = '''"""The keywords of the overloaded functions. `make docs` writes this file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from iqa_factory._arguments import Place, Places
from iqa_factory._settings import TrainingSettings

if TYPE_CHECKING:
    from iqa_factory._model import AnyModel
'''


def source() -> str:
    text = _HEAD
    for function, deciding in _OVERLOADED.items():
        base = "TrainingSettings" if function == "train" else "TypedDict"
        text += f"\n\nclass {function.title()}Keywords({base}, total=False):\n"
        for keyword in keywords_of(function):
            if keyword.name not in deciding:
                text += f"    {keyword.name}: {keyword.annotation}\n".replace("'", '"')
    return text
