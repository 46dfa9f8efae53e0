"""What the code says of its own arguments and choices, for `--help` and the reference pages."""

import ast
import re
from collections.abc import Callable
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from factory.basics.namesakes import ROOT
from iqa_factory import _HOMES, _models
from iqa_factory._flags import Flag

Descriptions = dict[str, str]  # by name


class Keyword(NamedTuple):
    """A keyword-only parameter."""

    name: str
    annotation: str  # its source, without any `Annotated`
    default: Any  # `...`, if it has none
    flag: Flag | None

    @property
    def types(self) -> list[str]:
        return [each for each in self.annotation.split(" | ") if each != "None"]

    @property
    def choices(self) -> list[str]:
        is_literal = self.annotation.startswith("Literal[")
        return re.findall("'(.*?)'", self.annotation) if is_literal else []


def keywords_of(function: str) -> list[Keyword]:
    arguments = _definition(function).args
    return list(map(_keyword, arguments.kwonlyargs, arguments.kw_defaults))


def _keyword(argument: ast.arg, default: ast.expr | None) -> Keyword:
    annotation: Any = argument.annotation
    flag = None
    match annotation:
        case ast.Subscript(ast.Name("Annotated"), ast.Tuple([annotation, ast.Call() as call])):
            named: Any = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
            flag = Flag(*map(ast.literal_eval, call.args), **named)
    value = ast.literal_eval(default) if default else ...
    return Keyword(argument.arg, ast.unparse(annotation), value, flag)


def arguments_of(function: str) -> Descriptions:
    return parse_arguments(ast.get_docstring(_definition(function)) or "")


def _definition(function: str) -> ast.FunctionDef:
    """It reads the function's source, since importing its module can take seconds."""
    spec = find_spec(_HOMES[function], "iqa_factory")
    if spec is None or spec.origin is None:
        raise ImportError(f"the source of {function} was not found")
    module = ast.parse(Path(spec.origin).read_bytes())
    *_overloads, definition = (
        node for node in module.body if isinstance(node, ast.FunctionDef) and node.name == function
    )
    return definition


def parse_arguments(docstring: str) -> Descriptions:
    section = docstring.partition("Args:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^ {4}(\S+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def fields_in(file: Path, class_name: str) -> Descriptions:
    """The text under each field of a class, likewise from its source."""
    module = ast.parse(file.read_bytes())
    (definition,) = (
        node for node in module.body if isinstance(node, ast.ClassDef) and node.name == class_name
    )
    descriptions = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                descriptions[name] = " ".join(text.split())
    return descriptions


def _recipes() -> Descriptions:
    """Each file's first line describes it."""
    files = sorted((ROOT / "factory" / "recipes").glob("*.toml"))
    return {f.stem: f.read_text("utf-8").partition("\n")[0].removeprefix("# ") for f in files}


def _metrics() -> Descriptions:
    from factory.metrics.catalogue import METRICS

    return {
        name: f"{metric.title}. {'Higher' if metric.higher_is_better else 'Lower'} is better."
        for name, metric in METRICS.built_in.items()
    }


def _shipped_models() -> Descriptions:
    return _models.module("files.model_file").SHIPPED


def _architectures() -> Descriptions:
    architectures = _models.module("catalogue").ARCHITECTURES.built_in
    return {name: architecture.description for name, architecture in architectures.items()}


def _presets() -> Descriptions:
    return _models.module("presets").NAMES


def _settings() -> Descriptions:
    """Those of EONSS, which `train` takes by default."""
    shared = ROOT / "models" / "settings.py"
    own = fields_in(ROOT / "models" / "networks" / "eonss.py", "EonssSettings")
    return fields_in(shared, "Settings") | fields_in(shared, "PatchSettings") | own


CATALOGUES: dict[str, Callable[[], Descriptions]] = {
    "recipes": _recipes,
    "metrics": _metrics,
    "shipped models": _shipped_models,
    "architectures": _architectures,
    "presets": _presets,
    "settings": _settings,
}
