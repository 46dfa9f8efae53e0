"""Writes the manual's two reference pages from the descriptions in the code.

python -m release.reference
"""

import inspect
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import click
from pydantic import BaseModel

import iqa_factory as iqa
from iqa_factory._descriptions import CATALOGUES, fields_in, parse_arguments
from jobs.cli import main as cli
from jobs.command import Command
from models.catalogue import ARCHITECTURES
from models.networks.module import PretrainedSettings
from models.settings import PatchSettings, Settings
from release import keywords

DOCS = Path(__file__).parents[1] / "docs"

_NOTICE = "<!-- `make docs` writes this page from the code. Change the code, not the page. -->"
_RECIPE_SECTIONS = {
    "The top level": "Recipe",
    "`[fusion]`": "Fusion",
    "`[splits]`": "SplitShares",
    "`[[chains]]`": "Chain",
    "A step of a chain": "Step",
}
_METHODS = {
    "Dataset": ("labels", "samples", "image", "reference", "ladders", "torch", "ray"),
    "Model": ("score", "assess"),
    "Metric": ("forward", "loss"),
    "Scorer": ("score",),
}
_RESULTS = (
    "iqa_factory._scoring:ScoreSummary",
    "factory.scoring.local:ScoredImage",
    "factory.selecting.run:Selected",
    "iqa_factory._comparing:CompareSummary",
    "iqa_factory._building:BuiltDataset",
    "factory.building.estimate:Estimate",
    "iqa_factory._inspecting:Verified",
    "iqa_factory._evaluating:Evaluation",
    "iqa_factory._training:Exported",
    "iqa_factory._publishing:Published",
    "iqa_factory._demo:Demo",
)


def pages() -> dict[Path, str]:
    blocks = {"reference.md": _commands_page(), "python-reference.md": _python_page()}
    texts = {DOCS / name: "\n\n".join([_NOTICE, *own]) + "\n" for name, own in blocks.items()}
    return texts | {keywords.FILE: keywords.source()}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines
    )


def _commands_page() -> Iterator[str]:
    yield "# Commands and settings"
    yield (
        "This page lists every option, every built-in choice, every training setting and every key "
        "of a recipe.\n`iqa-factory COMMAND --help` prints the same descriptions."
    )
    yield "## Commands"
    yield "Every command also takes `--verbose`, which shows tracebacks and Ray's own logs."
    for command in cli.commands.values():
        if isinstance(command, Command):
            yield from _command(command)
    yield "## Choices"
    for name, catalogue in CATALOGUES.items():
        if name != "settings":
            yield f"### {name.capitalize()}"
            yield _table(["Name", "Description"], [(f"`{k}`", v) for k, v in catalogue().items()])
    yield from _training_settings()
    yield "## Recipe keys"
    yield (
        "[Recipes](recipes.md#writing-a-recipe) has an example. A recipe on a local disk may also "
        "list\n[plugins](plugins.md), under the key `plugins`."
    )
    for title, section in _RECIPE_SECTIONS.items():
        yield f"### {title}"
        kind = resolve_name(f"factory.recipes.schema:{section}")
        yield _fields_table("Key", kind, _descriptions(kind))


def _command(command: Command) -> Iterator[str]:
    context = click.Context(command)
    usage = " ".join(command.collect_usage_pieces(context))
    yield f"### `{command.name}`"
    yield inspect.cleandoc(command.help or "")
    yield f"```text\niqa-factory {command.name} {usage}\n{command.example}\n```"
    rows = []
    for option in command.described_options():
        flags, _help = option.get_help_record(context) or ("", "")
        if option.name != "verbose":
            rows.append((f"`{flags}`", option.help or ""))
    if rows:
        yield _table(["Option", "Meaning"], rows)


def _descriptions(kind: type[BaseModel]) -> dict[str, str]:
    """A field that only changes a default keeps its parent's description."""
    descriptions: dict[str, str] = {}
    for ancestor in reversed(kind.__mro__[: kind.__mro__.index(BaseModel)]):
        descriptions |= fields_in(Path(inspect.getfile(ancestor)), ancestor.__name__)
    return descriptions


def _default(kind: type[BaseModel], name: str) -> str:
    field = kind.model_fields[name]
    if field.is_required():
        return "required"
    return "unset" if field.default is None else f"`{json.dumps(field.default)}`"


def _fields_table(noun: str, kind: type[BaseModel], descriptions: dict[str, str]) -> str:
    rows = [(f"`{name}`", _default(kind, name), text) for name, text in descriptions.items()]
    return _table([noun, "Default", "Meaning"], rows)


def _training_settings() -> Iterator[str]:
    yield "## Training settings"
    yield (
        "Give these to `train` as `--set KEY=VALUE`, or to `iqa.train` as keywords. The defaults "
        "are those of the preset `paper`."
    )
    yield "### Settings of every model"
    common = _descriptions(Settings)
    yield _fields_table("Setting", Settings, common)
    yield "### Settings of the models that train on patches"
    shared = _descriptions(PatchSettings)
    yield _fields_table("Setting", PatchSettings, {k: shared[k] for k in shared if k not in common})
    models_of: dict[type[Settings], list[str]] = {}
    for name in ARCHITECTURES:
        models_of.setdefault(type(ARCHITECTURES[name].settings({})), []).append(f"`{name}`")
    models_of[PretrainedSettings] = ["timm's networks and your own"]
    for kind, names in models_of.items():
        yield f"### Settings of {', '.join(names)}"
        changed = [
            f"`{name}` is {_default(kind, name)}"
            for name in shared
            if name in kind.model_fields and _default(kind, name) != _default(PatchSettings, name)
        ]
        patches = "It trains on patches. " if issubclass(kind, PatchSettings) else ""
        yield f"{patches}These defaults differ from those above: {'; '.join(changed)}."
        own = {name: text for name, text in _descriptions(kind).items() if name not in shared}
        yield _fields_table("Setting", kind, own)


def _python_page() -> Iterator[str]:
    yield "# Python reference"
    yield (
        "This page lists all that `import iqa_factory as iqa` gives you. "
        "[Using it from Python](python.md) is the guide."
    )
    functions = [*cli.commands, "load", "register_distortion", "register_metric", "register_model"]
    yield "## Functions"
    for name in functions:
        yield from _documented(f"### `{name}`", f"iqa.{name}", getattr(iqa, name))
    yield "## Classes"
    for name in iqa.__all__:
        if name not in functions:
            kind = getattr(iqa, name)
            is_made_by_users = name in ("Dataset", "Metric", "Scorer")
            yield from _documented(f"### `{name}`", f"iqa.{name}" * is_made_by_users, kind)
            for method in _METHODS.get(name, ()):
                yield from _documented(f"#### `{name}.{method}`", method, getattr(kind, method))
    yield "## Results"
    yield "The functions give objects of these kinds. You read their fields, and never make them."
    for path in _RESULTS:
        kind = resolve_name(path)
        yield f"### `{kind.__name__}`"
        yield inspect.getdoc(kind) or ""
        fields = re.findall(r"^    (\w+: .*)$", inspect.getsource(kind), re.MULTILINE)
        yield "```text\n" + "\n".join(fields) + "\n```"


def _documented(heading: str, call: str, thing: Any) -> Iterator[str]:
    """Its signature, if it has a name to be called by, and the parts of its docstring."""
    docstring = inspect.getdoc(thing) or ""
    rest, _, example = docstring.partition("\n\nExample:\n")
    yield heading
    if call:
        yield f"```text\n{call}{_signature(thing)}\n```"
    yield rest.partition("\n\nArgs:\n")[0]
    if arguments := parse_arguments(docstring):
        yield _table(["Argument", "Meaning"], [(f"`{k}`", v) for k, v in arguments.items()])
    if example:
        shown = re.sub(r"  # doctest:.*", "", inspect.cleandoc(example))
        yield f"```pycon\n{shown}\n```"


def _signature(thing: Any) -> inspect.Signature:
    """Without the types, whose aliases would mean nothing to a reader."""
    parameters = inspect.signature(thing).parameters.values()
    return inspect.Signature(
        [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    )


if __name__ == "__main__":
    for file, text in pages().items():
        file.write_text(text, "utf-8")
