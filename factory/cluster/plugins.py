"""Loads users' own distortions and metrics, and sends them to the workers.

They are pickled by value, with the other modules of their folder, so the workers need not be able
to import them. A dataset never names code to load: that is always the user's own choice.
"""

import importlib
import pickle
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from factory.basics.errors import FactoryError, UsageError
from factory.basics.namesakes import is_ours
from factory.distortions.catalogue import DISTORTIONS
from factory.metrics.catalogue import METRICS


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


def are_loaded() -> bool:
    return bool(DISTORTIONS.added or METRICS.added)


def shipment() -> bytes:
    """Pickles the distortions and metrics that plugins have registered, for `receive`."""
    from ray import cloudpickle

    if not are_loaded():
        return b""
    modules = _users_modules(DISTORTIONS.origins | METRICS.origins)
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps((DISTORTIONS.added, METRICS.added))
    except Exception as error:
        raise UsageError(f"the plugins cannot be sent to the workers: {error}") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def receive(shipped: bytes) -> None:
    """Registers, on a worker, the plugins that `shipment` pickled."""
    if shipped:
        distortions, metrics = pickle.loads(shipped)
        DISTORTIONS.added |= distortions
        METRICS.added |= metrics


def _users_modules(origins: set[str]) -> list[ModuleType]:
    """Returns the imported modules in the plugins' folders, except for installed packages."""
    files: dict[str, Any] = {
        name: Path(module.__dict__["__file__"])
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and module.__dict__.get("__file__")
    }
    own = {
        name: file
        for name, file in files.items()
        if name.partition(".")[0] not in sys.stdlib_module_names
        and sys.modules[name].__name__ == name
        and file.suffix == ".py"
        and not {"site-packages", "dist-packages"} & set(file.parts)
        and not is_ours(name)  # checked last, since it touches the disk
    }
    folders = {own[name].parent for name in origins & own.keys()}
    return [sys.modules[name] for name, file in own.items() if folders & set(file.parents)]
