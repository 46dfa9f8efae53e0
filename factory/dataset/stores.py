"""Where the image of a row comes from: a tar shard, a Parquet shard, or its recipe.

However it comes, a whole image is checked against the pixels that were labelled.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Generic, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from factory import images
from factory.basics import libraries
from factory.basics.errors import BadImage, FactoryError, UsageError
from factory.dataset import layout, parts, tables
from factory.dataset.manifest import stays_inside
from factory.distortions.base import Distorted
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import decode_stored, encoding_of
from factory.distortions.regions import decode_window
from factory.distortions.renderer import Renderer
from factory.images.pixels import Pixels, Window, checksum
from factory.recipes import Recipe
from factory.storage import Location

Row = dict[str, Any]
Value = TypeVar("Value")

PLACE_COLUMNS = ("shard", "offset", "size")
ROW_GROUP = 32  # images in a row group of a published Parquet shard


class Store:
    """Reads the byte range that a row names in a tar shard."""

    def __init__(self, root: Location, made_with: Mapping[str, str]) -> None:
        self._root, self._made_with = root, made_with
        self._references: _Recent[Pixels] = _Recent(32)

    def reference(self, reference: str) -> Pixels:
        file = self._file(layout.reference_path(reference))
        return self._references.get(reference, lambda: images.load(file))

    def image(self, row: Row) -> Distorted:
        try:
            content = self._content(row)
            image = Distorted(content, encoding_of(content), decode_stored(content))
        except BadImage:
            image = None
        if image is None or checksum(image.pixels) != row["checksum"]:
            changes = self._library_changes(row["distortions"][-1:]) if image else ""
            cause = (
                f"decodes to other pixels than were labelled: {changes}"
                if changes
                else "is damaged"
            )
            raise FactoryError(
                f"{self._file(row['shard'])}: the image at offset {row['offset']} {cause}"
            )
        return image

    def window(self, row: Row, window: Window) -> Pixels:
        """A part has no checksum, so this suits an image that `image` has read before."""
        try:
            return decode_window(self._content(row), window)
        except BadImage:
            return self.image(row).pixels[window]  # which names the damage

    def _content(self, row: Row) -> bytes:
        return self._file(row["shard"]).read(row["offset"], row["size"])

    def _file(self, path: str) -> Location:
        try:
            return self._root / stays_inside(path)
        except ValueError as error:
            raise FactoryError(f"{self._root}: {error}") from None

    def _library_changes(self, distortions: list[str]) -> str:
        here = libraries.versions()
        return "; ".join(
            f"{name} is {here[name]} here, and was {self._made_with.get(name)}"
            for name in _libraries_of(distortions)
            if here[name] != self._made_with.get(name)
        )


class ParquetStore(Store):
    """A row's `offset` is its number in its shard. Neighbours are read together."""

    def __init__(self, root: Location, made_with: Mapping[str, str]) -> None:
        super().__init__(root, made_with)
        self._groups: _Recent[pa.ChunkedArray] = _Recent(8)

    def _content(self, row: Row) -> bytes:
        number, place = divmod(row["offset"], ROW_GROUP)

        def read(stream: Any) -> pa.ChunkedArray:
            with tables.damage_as(BadImage):
                return pq.ParquetFile(stream).read_row_group(number, ["image"])["image"]

        file = self._file(row["shard"])
        group = self._groups.get((file, number), lambda: file.read_with(read, cache_type="none"))
        return group[place]["bytes"].as_py()


class RecipeStore(Store):
    """Renders each image again, from its reference and ladders."""

    def __init__(self, root: Location, made_with: Mapping[str, str], recipe: Recipe) -> None:
        super().__init__(root, made_with)
        self._seed = recipe.seed
        self._renderers: _Recent[tuple[Renderer, threading.Lock]] = _Recent(8)

    def image(self, row: Row) -> Distorted:
        name, chain = row["reference"], row["distortions"]
        if unknown := [distortion for distortion in chain if distortion not in DISTORTIONS]:
            raise UsageError(
                f"{self._root}: rendering needs the plugin that defines {unknown[0]!r}"
            )
        renderer, lock = self._renderers.get(name, lambda: self._renderer(name))
        with lock:
            image = renderer.render(tuple(zip(chain, row["levels"], strict=True)))
        if checksum(image.pixels) != row["checksum"]:
            used = ", ".join(_libraries_of(chain))
            same = f"{used} computes otherwise on this machine, or a plugin has changed"
            raise FactoryError(
                f"{self._root}: {' → '.join(chain)} on {name} renders other pixels than were "
                f"labelled: {self._library_changes(chain) or same}"
            )
        return image

    def window(self, row: Row, window: Window) -> Pixels:
        return self.image(row).pixels[window]

    def _renderer(self, reference: str) -> tuple[Renderer, threading.Lock]:
        pixels = self.reference(reference)
        ladders = parts.read_part(self._root, reference, []).facts.parameters()
        return Renderer(pixels, reference, self._seed, ladders), threading.Lock()


def built_store(root: Location, made_with: Mapping[str, str], recipe: Recipe) -> Store:
    return (
        RecipeStore(root, made_with, recipe)
        if recipe.store == "recipes"
        else Store(root, made_with)
    )


def _libraries_of(distortions: list[str]) -> list[str]:
    known = (DISTORTIONS[name] for name in distortions if name in DISTORTIONS)
    return sorted({library for distortion in known for library in distortion.libraries})


class _Recent(Generic[Value]):
    """A small cache for threads, which computes each value once, and is sent to workers empty."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._slots: OrderedDict[Hashable, tuple[threading.Lock, list[Value]]] = OrderedDict()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Recent, (self._size,)

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        with self._lock:
            lock, slot = self._slots.setdefault(key, (threading.Lock(), []))
            self._slots.move_to_end(key)
            if len(self._slots) > self._size:
                self._slots.popitem(last=False)
        with lock:
            if not slot:
                slot.append(compute())
            return slot[0]
