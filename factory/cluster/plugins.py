"""Loads users' own distortions, metrics and networks, and sends them to the workers.

They are pickled by value, which keeps whatever their modules have read or been told. The source of
those modules goes along, and is run instead if they hold something that cannot be pickled, such as
a lock. A dataset or model never names code to load: that is always the user's own choice.
"""

import importlib
import pickle
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from factory.basics.errors import FactoryError, UsageError
from factory.basics.registry import Registry, has_plugins
from factory.cluster import user_modules
from factory.distortions.catalogue import DISTORTIONS
from factory.metrics.catalogue import METRICS
from factory.networks import NETWORKS
from factory.storage import pretrained

_REGISTRIES: tuple[Registry[Any], ...] = DISTORTIONS, METRICS, NETWORKS


def load(plugin: str, folder: Path | None = None) -> None:
    """Imports a module by name, or a .py file; both are looked for in `folder` too."""
    folder = folder or Path.cwd()
    file = (folder / plugin).resolve() if plugin.endswith(".py") else None
    if file and not file.is_file():
        raise UsageError(f"{file}: no such plugin file")
    place = str(file.parent if file else folder)
    if place not in sys.path:
        sys.path.append(place)  # last, so that it shadows no other module
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(file.stem if file else plugin)
    except FactoryError as error:
        raise UsageError(f"{plugin}: {error}") from None
    except Exception as error:
        raise UsageError(f"{plugin}: cannot be loaded: {type(error).__name__}: {error}") from error
    if file and Path(module.__file__ or "").resolve() != file:
        raise UsageError(f"{file}: another module is named {file.stem}; rename the file")


def shipment() -> bytes:
    """What `receive` needs to make a worker like this process: plugins, and folders of weights."""
    folders = pretrained.named_folders()
    if not has_plugins():
        return pickle.dumps(partial(pretrained.use_folders, folders)) if folders else b""
    origins = {origin for registry in _REGISTRIES for origin in registry.origins}
    modules = user_modules.beside(origins)
    register: Callable[[], None]
    try:
        added = [registry.added for registry in _REGISTRIES]
        register = partial(_unpickle, user_modules.pickled(added, modules))
    except Exception as error:
        problem = f"the plugins cannot be sent to the workers: {error}"
        if "__main__" in origins:
            raise UsageError(f"{problem}; put them into a file of their own") from None
        names = [module.__name__ for module in modules if module.__name__ != "__main__"]
        register = partial(_import, [*names, *sorted(origins)], _names(), problem)
    return pickle.dumps(partial(_install, folders, user_modules.Sources(modules), register))


def receive(shipped: bytes) -> None:
    if shipped:
        pickle.loads(shipped)()


def _install(
    folders: dict[str, str], sources: user_modules.Sources, register: Callable[[], None]
) -> None:
    pretrained.use_folders(folders)
    sys.meta_path.append(sources)  # last, so that it shadows no other module
    register()


def _unpickle(entries: bytes) -> None:
    for registry, added in zip(_REGISTRIES, pickle.loads(entries), strict=True):
        registry.added |= added


def _import(modules: list[str], expected: set[tuple[str, str]], problem: str) -> None:
    for name in modules:
        importlib.import_module(name)
    if expected - _names():
        raise UsageError(f"{problem}; register them at the top level of their file")


def _names() -> set[tuple[str, str]]:
    return {(registry.kind, name) for registry in _REGISTRIES for name in registry.added}
