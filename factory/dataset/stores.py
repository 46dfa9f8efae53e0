"""Loads a row's image from a tar shard or a Parquet shard, or renders it from its recipe.

In each case, a whole image is verified against the checksum of the pixels that were labelled.
"""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from factory import images
from factory.basics import libraries
from factory.basics.errors import BadImage, FactoryError, UsageError
from factory.basics.lru_cache import LruCache
from factory.dataset import layout, parts
from factory.dataset.manifest import Manifest, Reference, stays_inside
from factory.dataset.row_groups import ROW_GROUP, ParquetShard
from factory.distortions.base import Distorted
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import decode_stored, encoding_of
from factory.distortions.regions import decode_window
from factory.distortions.renderer import Renderer
from factory.images.pixels import Pixels, Window, checksum
from factory.recipes import Recipe
from factory.storage import Location, prefetched
from factory.storage.spans import Span, read_spans

Row = dict[str, Any]

PLACE_COLUMNS = ("shard", "offset", "size")
# No metric can have either of these names.
POSITION = "_position"  # a column of a Parquet publication's index: the image's first byte
CONTENT = "_content"  # the key under which a fetched row holds its image's bytes


class ImageStore:
    """Reads the byte range that a row names in a tar shard."""

    def __init__(
        self, root: Location, made_with: Mapping[str, str], references: Sequence[Reference] = ()
    ) -> None:
        self._published = {r.id: r.published_at for r in references if r.published_at}
        self._root = root
        self._made_with = made_with
        self._references: LruCache[Pixels] = LruCache(32)

    def fetch(self, rows: Sequence[Row]) -> list[Row]:
        """Returns the rows with their images' bytes, so `image` and `window` need no more I/O.

        Neighbouring images are read in a single request.
        """
        contents = self._contents(rows)
        return [row | {CONTENT: content} for row, content in zip(rows, contents, strict=True)]

    def reference(self, reference: str) -> Pixels:
        return self._references.get(reference, lambda: self._load_reference(reference))

    def _load_reference(self, reference: str) -> Pixels:
        if place := self._published.get(reference):
            row = place.model_dump() | {"checksum": reference, "distortions": []}
            return self.image(row | {CONTENT: self._read([row], "offset")[0]}).pixels
        return images.load(self._file(layout.reference_path(reference)))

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
        """Decodes a crop. It skips the checksum, so use it on images that `image` has verified."""
        try:
            return decode_window(self._content(row), window)
        except BadImage:
            return self.image(row).pixels[window]  # `image` raises a clearer error

    def _content(self, row: Row) -> bytes:
        return row[CONTENT] if CONTENT in row else self._contents([row])[0]

    def _contents(self, rows: Sequence[Row]) -> list[bytes]:
        return self._read(rows, "offset")

    def _read(self, rows: Sequence[Row], start: str) -> list[bytes]:
        files = {shard: self._file(shard) for shard in {row["shard"] for row in rows}}
        return read_spans([Span(files[row["shard"]], row[start], row["size"]) for row in rows])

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


class ParquetStore(ImageStore):
    """Reads images from Parquet shards, where a row's `offset` is its row number in the shard.

    A row with a `POSITION` is read as a byte range. Without one, its whole row group is read.
    """

    def __init__(self, root: Location, manifest: Manifest) -> None:
        super().__init__(root, manifest.libraries, manifest.references)
        self._sizes = {path: file.size for path, file in manifest.files.items()}
        self._shards: LruCache[ParquetShard] = LruCache(64)
        self._groups: LruCache[pa.ChunkedArray] = LruCache(8)

    def _shard(self, path: str) -> ParquetShard:
        return self._shards.get(path, lambda: ParquetShard(self._file(path), self._sizes[path]))

    def _contents(self, rows: Sequence[Row]) -> list[bytes]:
        if all(row.get(POSITION) is not None for row in rows):
            return self._read(rows, POSITION)
        keys = [(row["shard"], row["offset"] // ROW_GROUP) for row in rows]
        distinct = list(dict.fromkeys(keys))
        groups = dict(zip(distinct, prefetched(self._images_in, distinct), strict=True))
        return [
            groups[key][row["offset"] % ROW_GROUP]["bytes"].as_py()
            for key, row in zip(keys, rows, strict=True)
        ]

    def _images_in(self, group: tuple[str, int]) -> pa.ChunkedArray:
        path, number = group
        return self._groups.get(group, lambda: self._shard(path).read(number, ["image"])["image"])


class RecipeStore(ImageStore):
    """Renders each image again, from its reference and ladders."""

    def __init__(self, root: Location, made_with: Mapping[str, str], recipe: Recipe) -> None:
        super().__init__(root, made_with)
        self._seed = recipe.seed
        self._renderers: LruCache[tuple[Renderer, threading.Lock]] = LruCache(8)

    def fetch(self, rows: Sequence[Row]) -> list[Row]:
        return list(rows)

    def image(self, row: Row) -> Distorted:
        name = row["reference"]
        chain = row["distortions"]
        if not chain:  # the reference itself, which is stored
            path = layout.reference_path(name)
            return super().image(row | {"shard": path, CONTENT: self._file(path).read()})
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


def built_store(root: Location, made_with: Mapping[str, str], recipe: Recipe) -> ImageStore:
    """Returns the store for an unpublished dataset, which keeps either images or only recipes."""
    return (
        RecipeStore(root, made_with, recipe)
        if recipe.store == "recipes"
        else ImageStore(root, made_with)
    )


def _libraries_of(distortions: list[str]) -> list[str]:
    known = (DISTORTIONS[name] for name in distortions if name in DISTORTIONS)
    return sorted({library for distortion in known for library in distortion.libraries})
