"""Loads and validates a recipe. Each error message names the key and the valid choices."""

import tomllib
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from factory.basics.errors import FactoryError, MissingFile, UsageError
from factory.basics.registry import Registry
from factory.basics.text import decode_text
from factory.cluster import plugins
from factory.distortions.catalogue import DISTORTIONS
from factory.metrics.catalogue import METRICS
from factory.metrics.fixed_rules import members
from factory.recipes import schema
from factory.recipes.schema import Recipe
from factory.recipes.variants import levels_within
from factory.storage import Location

_MAX_BYTES = 1 << 20
_SECTIONS: dict[str, type[schema.Section]] = {
    "": Recipe,
    "chains": schema.Chain,
    "steps": schema.Step,
    "fusion": schema.Fusion,
    "splits": schema.SplitShares,
}


def built_in_recipes() -> list[str]:
    names = (file.name for file in files(__package__).iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def load_recipe(name_or_file: str, **overrides: Any) -> Recipe:
    """Loads a built-in recipe or a TOML file. Overrides that are not None replace its keys."""
    try:
        return _parse(name_or_file, overrides)
    except RecursionError:
        raise UsageError(f"{name_or_file}: is nested too deeply to be a recipe") from None


def _parse(name_or_file: str, overrides: dict[str, Any]) -> Recipe:
    try:
        keys = tomllib.loads(decode_text(_read(name_or_file), name_or_file))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{name_or_file}: not valid TOML: {error}") from None
    keys.update({key: value for key, value in overrides.items() if value is not None})
    try:
        _load_plugins(keys.pop("plugins", []), Location.of(name_or_file).parent)
        recipe = Recipe.model_validate(keys)
        check_names(recipe)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the better message.
        first = min(error.errors(), key=lambda mistake: mistake["type"] != "extra_forbidden")
        raise UsageError(f"{name_or_file}: {_explain(first)}") from None
    except FactoryError as error:
        raise UsageError(f"{name_or_file}: {error}") from None
    return recipe


def check_fusion(fusion: schema.Fusion) -> None:
    """Refuses a fixed rule if a plugin has replaced one of the metrics that it relies on."""
    for name in members(fusion.rule, fusion.version) if fusion.version else ():
        if name in METRICS.added:
            raise UsageError(
                f"{fusion.rule} needs the built-in {name}, which a plugin has replaced"
            )


def check_names(recipe: Recipe) -> None:
    """Checks that a recipe's metrics and distortions exist, and that its ranges are valid."""
    _check("metrics", recipe.metrics, METRICS)
    _check("fusion.metrics", recipe.fusion.metrics, METRICS)
    check_fusion(recipe.fusion)
    for n, chain in enumerate(recipe.chains, 1):
        for m, step in enumerate(chain.steps, 1):
            _check(f"chains[{n}].steps[{m}].distortion", step.distortion, DISTORTIONS)
            for name in step.distortion:
                if step.range:
                    _check_range(f"chains[{n}].steps[{m}].range", name, step.range)


def _check_range(key: str, name: str, ends: tuple[float, float]) -> None:
    least = min(DISTORTIONS[name].parameters)
    greatest = max(DISTORTIONS[name].parameters)
    if min(ends) < least or max(ends) > greatest:
        raise UsageError(f"{key}: the parameters of {name} run from {least:g} to {greatest:g}")
    if not levels_within(name, ends):
        raise UsageError(f"{key}: {name} has no parameter in so narrow a range")


def _read(name_or_file: str) -> bytes:
    if name_or_file in built_in_recipes():
        return files(__package__).joinpath(f"{name_or_file}.toml").read_bytes()
    location = Location.of(name_or_file)
    location.check_reachable()
    try:
        if location.entry().size > _MAX_BYTES:
            raise UsageError(f"{name_or_file}: is too large to be a recipe, which may have 1 MiB")
        return location.read()
    except MissingFile:
        choices = ", ".join(built_in_recipes())
        raise UsageError(f"{name_or_file}: no such recipe; give a TOML file or {choices}") from None


def _load_plugins(names: object, folder: Location) -> None:
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise UsageError('plugins: give a list of modules or files, such as ["mine.py"]')
    if names and not folder.is_local:
        raise UsageError("plugins: only a local recipe may load code; use --plugin")
    for name in names:
        plugins.load(name, Path(folder.url))


def _check(key: str, names: Iterable[str], registry: Registry[Any]) -> None:
    for name in names:
        try:
            registry[name]
        except UsageError as error:
            raise UsageError(f"{key}: {error}") from None


def _explain(mistake: Any) -> str:
    path = mistake["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    message = mistake["msg"].removeprefix("Value error, ")
    if mistake["type"] == "extra_forbidden":
        section = next((part for part in reversed(path[:-1]) if isinstance(part, str)), "")
        message = f"unknown key; choose from {', '.join(_SECTIONS[section].model_fields)}"
        message += "" if section else ", plugins"
    elif mistake["type"] not in ("missing", "value_error"):
        message += f" (found {mistake['input']!r})"
    return f"{key}: {message}" if key else message
