"""Makes `--help` from the descriptions in the code."""

import re
from collections.abc import Sequence

import click

from iqa_factory._descriptions import CATALOGUES, arguments_of

_TITLES = {"settings": "Settings of eonss (the manual's reference page has those of the others)"}


def describe_options(command: str, options: Sequence[click.Option]) -> None:
    """Gives each option that has no help of its own the description of its keyword or setting."""
    arguments = arguments_of(command)
    flags = {str(option.name): option.opts[0] for option in options}
    for option in options:
        if option.help:
            continue
        name = str(option.name)
        text = arguments.get(name) or CATALOGUES["settings"]()[name]
        # Where a description names another keyword, the user needs its flag.
        text = re.sub(r"`(\w+)`", lambda match: f"`{flags.get(match[1], match[1])}`", text)
        option.help = f"{text} Repeatable." if option.multiple else text


def write_catalogue(formatter: click.HelpFormatter, name: str) -> None:
    with formatter.section(_TITLES.get(name, name.capitalize())):
        formatter.write_dl(list(CATALOGUES[name]().items()))


def write_examples(formatter: click.HelpFormatter, examples: Sequence[str]) -> None:
    with formatter.section("Examples" if len(examples) > 1 else "Example"):
        for example in examples:
            formatter.write(f"  {example}\n")  # unwrapped, so that it can be copied
