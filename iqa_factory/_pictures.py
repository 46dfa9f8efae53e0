"""Accepts pictures in any form, and arranges the results as the pictures were arranged."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
from PIL import Image

from factory.basics.console import ConsoleProgress
from factory.basics.errors import FactoryError, UsageError
from factory.basics.progress import Advance
from factory.basics.text import storable
from factory.collection.sources import ReadOptions
from factory.collection.walking import FoundImage, walk
from factory.images import EncodedImage, InMemoryImage, formats
from factory.storage import redact
from iqa_factory._arguments import Place
from iqa_factory._arrays import is_tensor, of_array, of_pillow

if TYPE_CHECKING:
    from torch import Tensor

Picture: TypeAlias = Union[
    Place, Image.Image, np.ndarray, "Tensor", bytes, IO[bytes], Mapping[str, Any]
]

_FEW = 20  # up to this many images, no progress is shown
_BYTES = bytes | bytearray | memoryview


@dataclass(frozen=True, eq=False)
class Encoded:
    """An image file that is held in memory."""

    name: str
    content: bytes

    def __str__(self) -> str:
        return self.name

    def read(self) -> bytes:
        return self.content


class Pictures:
    """A caller's picture or pictures. Some of them may be folders, shards or patterns."""

    def __init__(
        self, given: Any, kind: str = "image", read_options: ReadOptions | None = None
    ) -> None:
        self.is_one = _is_one(given)
        self._given = [given] if self.is_one else list(given)
        self._kind = kind
        self._choices = read_options
        self._names: list[list[str] | None] = []  # for each one given: a collection's images

    @property
    def is_folder(self) -> bool:
        """This is known only after the pictures have been read."""
        return self.is_one and self._names[0] is not None

    def found(self) -> Iterator[FoundImage | InMemoryImage | Encoded]:
        """Yields the images as a stream. Anything that may hold images but is unreadable fails."""
        self._names = []
        for number, given in enumerate(self._given):
            name = self._kind if self.is_one else f"{self._kind} {number}"
            picture = _unwrapped(given, name)
            if not isinstance(picture, str | os.PathLike):
                self._names.append(None)
                yield _in_memory(picture, name)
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

    def listed(self) -> list[tuple[str, EncodedImage | InMemoryImage]]:
        """Lists the images, so that they can be read later and in any order."""
        return [
            (str(each), each.stored() if isinstance(each, FoundImage) else each)
            for each in self.found()
        ]

    def arranged(self, results: Iterable[object]) -> Any:
        left = iter(results)
        each = [{name: next(left) for name in own} if own else next(left) for own in self._names]
        return each[0] if self.is_one else each


@contextmanager
def progress_of(title: str) -> Iterator[Advance]:
    """A progress display that appears only after more than a few images."""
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


def _is_one(pictures: Any) -> bool:
    """A stack of arrays, or a batch of tensors, counts as several pictures."""
    if isinstance(pictures, np.ndarray) or is_tensor(pictures):
        return pictures.ndim < 4
    is_encoded = isinstance(pictures, _BYTES | Mapping) or hasattr(pictures, "read")
    return is_encoded or isinstance(pictures, str) or not isinstance(pictures, Iterable)


def _unwrapped(picture: Any, name: str) -> Any:
    """Hugging Face's cell gives its bytes, or else its path."""
    if not isinstance(picture, Mapping):
        return picture
    if picture.get("bytes") is None and not picture.get("path"):
        raise UsageError(f"{name}: a mapping must have `bytes` or `path`, as Hugging Face's has")
    return picture["path"] if picture.get("bytes") is None else picture["bytes"]


def _in_memory(picture: Any, name: str) -> InMemoryImage | Encoded:
    if isinstance(picture, Image.Image):
        return of_pillow(picture, name)
    if isinstance(picture, np.ndarray) or is_tensor(picture):
        return of_array(picture, name)
    if isinstance(picture, io.TextIOBase):
        raise UsageError(f"{name}: the file is open as text; open it with 'rb'")
    content = _content_of(picture, name) if hasattr(picture, "read") else picture
    if not isinstance(content, _BYTES):
        raise UsageError(
            f"{name}: give a path, URL, PIL image, array, tensor, bytes or file, "
            f"not {type(picture).__name__}"
        )
    return Encoded(name, bytes(content))


def _content_of(file: Any, name: str) -> Any:
    """Reads from the file's position if an image starts there, or else from its start."""
    if getattr(file, "closed", False):
        raise UsageError(f"{name}: the file is closed")
    content = file.read()
    if isinstance(content, bytes) and not formats.identify(content[: formats.SIGNATURE_LENGTH]):
        with suppress(AttributeError, OSError):  # it cannot seek
            file.seek(0)
            return file.read()
    return content
