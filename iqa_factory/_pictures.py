"""Pictures as callers have them, and results in the same arrangement."""

import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np
from PIL import Image

from factory.basics.console import ConsoleProgress
from factory.basics.errors import BadImage, FactoryError, UsageError
from factory.basics.progress import SILENT, Advance
from factory.images import Held, find_all
from factory.images.decoder import as_viewed
from factory.images.raster import Raster, from_pillow
from factory.storage import Location, redact
from iqa_factory._arguments import Place

Picture: TypeAlias = Place | Image.Image | np.ndarray

_FEW = 20  # for which no progress is shown


class Pictures:
    """One or several, of which some may be folders."""

    def __init__(self, given: Any, kind: str = "image") -> None:
        self.is_one = _is_one(given)
        self._items: list[tuple[str, object]] = []
        self._names: list[list[str] | None] = []  # for each one given: a folder's images
        for number, picture in enumerate([given] if self.is_one else given):
            if isinstance(picture, str | os.PathLike):
                found = list(find_all(place := os.fspath(picture)))
                names = [name for name, _ in found]
                self._items += found
                self._names.append(None if names == [redact(place)] else names)
            else:
                self._items.append((kind if self.is_one else f"{kind} {number}", picture))
                self._names.append(None)

    def __len__(self) -> int:
        return len(self._items)

    @property
    def is_folder(self) -> bool:
        return self.is_one and self._names[0] is not None

    def found(self) -> Iterator[tuple[str, Location | Held]]:
        for name, item in self._items:
            if isinstance(item, FactoryError):
                raise item
            yield name, item if isinstance(item, Location) else _held(item, name)

    def progress(self, title: str) -> AbstractContextManager[Advance]:
        shown = ConsoleProgress() if len(self._items) > _FEW else SILENT
        return shown.stage(title, len(self._items), "images")

    def arranged(self, results: Iterable[object]) -> Any:
        left = iter(results)
        each = [{name: next(left) for name in own} if own else next(left) for own in self._names]
        return each[0] if self.is_one else each


def _is_one(pictures: object) -> bool:
    """A stack of arrays is several."""
    if isinstance(pictures, np.ndarray):
        return pictures.ndim < 4
    return isinstance(pictures, str | bytes) or not isinstance(pictures, Iterable)


def _held(picture: object, name: str) -> Held:
    """As a viewer would show it."""
    if isinstance(picture, Image.Image):
        try:
            return Held(name, as_viewed(from_pillow(picture)))
        except (OSError, ValueError, BadImage) as error:
            raise BadImage(f"{getattr(picture, 'filename', '') or name}: {error}") from None
    if not isinstance(picture, np.ndarray):
        kind = type(picture).__name__
        raise UsageError(f"{name}: give a path, URL, PIL image or NumPy array, not {kind}")
    shape = picture.shape
    is_picture = picture.ndim == 2 or shape[2:] in ((1,), (3,), (4,))
    if picture.dtype != np.uint8 or not picture.size or not is_picture:
        raise BadImage(f"{name}: expected uint8 of shape (H, W, 3), got {picture.dtype} {shape}")
    return Held(name, as_viewed(Raster.of(picture, 8)))
