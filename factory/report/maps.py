"""Saves pictures of local quality under their images' names."""

from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Protocol

from factory.basics.errors import UsageError
from factory.basics.text import file_name
from factory.images.pixels import Pixels
from factory.images.quality_map import QualityMap
from factory.storage import Location, Where


class Mapper(Protocol):
    """A model that may be able to map the local quality of an image."""

    @property
    def has_map(self) -> bool: ...

    def quality_map(self, image: Pixels, reference: Pixels | None = None) -> QualityMap: ...


class MapWriter:
    def __init__(self, folder: Where, models: Mapping[str, Mapper]) -> None:
        self._folder = Location.of(folder)
        self._taken = set[str]()
        self._models = {name: model for name, model in models.items() if model.has_map}
        if not self._models:
            named = f"; {next(iter(models))} has none" if models else ""
            raise UsageError(f"--map needs a model that scores patches{named}")

    def write(self, name: str, image: Pixels, reference: Pixels | None = None) -> None:
        from factory.report.local_quality import map_picture

        for model_name, model in self._models.items():
            words = [PurePosixPath(name).stem]
            words += [PurePosixPath(model_name).name] if len(self._models) > 1 else []
            picture = map_picture(image, model.quality_map(image, reference))
            (self._folder / self._unused_name(words)).write(picture)

    def _unused_name(self, words: list[str]) -> str:
        """Returns a unique file name, since images in different folders may share a name."""
        name = file_name(words)
        number = 1
        while name.casefold() in self._taken:
            number += 1
            name = file_name([*words, str(number)])
        self._taken.add(name.casefold())
        return f"{name}-map.png"
