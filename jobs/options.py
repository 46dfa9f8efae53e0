"""Makes a command's options from its function's keywords."""

from typing import Any

import click

from iqa_factory._descriptions import Keyword, keywords_of

_NUMBERS = {"int": int, "float": float}
_SEVERAL = {"Places", "Iterable[str]", "AnyMethods"}


def options_of(function: str, own: list[click.Option]) -> list[click.Option]:
    """In the keywords' order. The command's `own` options replace those of their names."""
    by_name = {option.name: option for option in own}
    options = [by_name.pop(each.name, None) or _option(each) for each in keywords_of(function)]
    return [*filter(None, options), *by_name.values()]


def _option(keyword: Keyword) -> click.Option | None:
    settings: dict[str, Any]
    if keyword.types == ["bool"]:
        settings = {"is_flag": True}
    elif keyword.choices:
        settings = {"type": click.Choice(keyword.choices)}
    elif flag := keyword.flag:
        kind = _NUMBERS.get(" | ".join(keyword.types), str)
        settings = {
            "type": kind if flag.least is None else click.IntRange(min=flag.least),
            "metavar": flag.metavar,
            "multiple": bool(_SEVERAL.intersection(keyword.types)),
        }
    else:
        return None
    if keyword.default is ...:
        settings["required"] = True
    elif keyword.default is not None:
        settings["default"] = keyword.default
    return click.Option([f"--{keyword.name.replace('_', '-')}"], **settings)
