"""A user's own modules, which the workers cannot import: as pickles by value, and as source."""

import ast
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any

from factory.basics.namesakes import PACKAGES, is_ours

_CACHED_FUNCTION = type(lru_cache(len))


def beside(origins: set[str]) -> list[ModuleType]:
    """Returns the imported modules in those modules' folders, except for installed packages."""
    files = {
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


def pickled(value: object, modules: list[ModuleType]) -> bytes:
    """Pickles the value, together with the code of whatever it uses from those modules."""
    from ray import cloudpickle

    by_value = {"__main__", *(module.__name__ for module in modules)}

    class Pickler(cloudpickle.CloudPickler):
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, _CACHED_FUNCTION) and thing.__module__ in by_value:
                return _cached, (thing.__wrapped__, thing.cache_parameters())  # or it goes by name
            return super().reducer_override(thing)

    stream = io.BytesIO()
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        Pickler(stream).dump(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**parameters)(function)


class Sources(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """Lets another machine import these modules, and the neighbours that their functions import."""

    def __init__(self, modules: list[ModuleType]) -> None:
        self._files: dict[str, str] = {}
        self._contents: dict[str, bytes] = {}
        pending = [(module.__name__, Path(str(module.__file__))) for module in modules]
        while pending:
            name, file = pending.pop()
            if name not in self._files:
                with suppress(OSError, SyntaxError):  # it has changed since it was imported
                    self._contents[str(file)] = file.read_bytes()
                    self._files[name] = str(file)
                    pending += _neighbours(file, ast.parse(self._contents[str(file)]))

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name in self._files:
            return spec_from_loader(name, self)
        if any(other.startswith(f"{name}.") for other in self._files):  # it has no `__init__.py`
            return ModuleSpec(name, None, is_package=True)
        return None

    def get_filename(self, name: str) -> str:
        return self._files[name]

    def get_data(self, path: str) -> bytes:
        return self._contents[path]


def _neighbours(file: Path, tree: ast.Module) -> Iterator[tuple[str, Path]]:
    """The modules beside a file that it imports anywhere, with all of each package's."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    for name in sorted({name.partition(".")[0] for name in names} - sys.stdlib_module_names):
        if name in PACKAGES and is_ours(name):
            continue
        for found in (*file.parent.glob(f"{name}.py"), *file.parent.glob(f"{name}/**/*.py")):
            parts = found.relative_to(file.parent).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__"), found
