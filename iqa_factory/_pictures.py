"""Pictures as callers have them, and results in the same arrangement."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeAlias

import numpy as np
from PIL import Image

from factory.basics.console import ConsoleProgress
from factory.basics.errors import BadImage, FactoryError, UsageError
from factory.basics.progress import Advance
from factory.basics.text import storable
from factory.collection.samples import Choices
from factory.collection.walking import FoundImage, walk
from factory.images import Held, Readable
from factory.images.decoder import as_viewed
from factory.images.raster import Raster, from_pillow
from factory.storage import redact
from iqa_factory._arguments import Place

Picture: TypeAlias = Place | Image.Image | np.ndarray

_FEW = 20  # for which no progress is shown


class Pictures:
    """One or several, of which some may be folders, shards or patterns."""

    def __init__(self, given: Any, kind: str = "image", choices: Choices | None = None) -> None:
        self.is_one = _is_one(given)
        self._given = [given] if self.is_one else list(given)
        self._kind = kind
        self._choices = choices
        self._names: list[list[str] | None] = []  # for each one given: a collection's images

    @property
    def is_folder(self) -> bool:
        """Known once the pictures have been gone through."""
        return self.is_one and self._names[0] is not None

    def found(self) -> Iterator[FoundImage | Held]:
        """As a stream. Whatever may hold images and cannot be read is an error."""
        self._names = []
        for number, picture in enumerate(self._given):
            if not isinstance(picture, str | os.PathLike):
                self._names.append(None)
                yield _held(picture, self._kind if self.is_one else f"{self._kind} {number}")
                continue
            names = []
            for found in walk([os.fspath(picture)], self._choices):
                if isinstance(found, FactoryError):
                    raise found
                if isinstance(found, FoundImage):
                    names.append(found.shown)
                    yield found
            is_single = names == [storable(redact(os.fspath(picture)))]
            self._names.append(None if is_single else names)

    def listed(self) -> list[tuple[str, Readable | Held]]:
        """To be read later, in any order."""
        return [
            (str(each), each if isinstance(each, Held) else each.stored()) for each in self.found()
        ]

    def arranged(self, results: Iterable[object]) -> Any:
        left = iter(results)
        each = [{name: next(left) for name in own} if own else next(left) for own in self._names]
        return each[0] if self.is_one else each


@contextmanager
def progress_of(title: str) -> Iterator[Advance]:
    """It shows only once there have been more than a few images."""
    count = 0
    with ExitStack() as stack:
        shown: Advance | None = None

        def advance(more: int) -> None:
            nonlocal count, shown
            count += more
            if shown:
                shown(more)
            elif count > _FEW:
                shown = stack.enter_context(ConsoleProgress().stage(title, lambda: count, "images"))
                shown(count)

        yield advance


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
