"""The interface that every source of images has, and the items that a source yields."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from factory.basics.errors import BadImage, FactoryError

EVERY = "*"  # the value of `--column` or `--suffix` that selects all images
# An image's place is its offset in a tar. In a table it is its row, plus this much for each
# image before it in that row.
NEXT_IN_ROW = 1 << 44
_NO_COLUMNS: Mapping[str, Any] = MappingProxyType({})


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading a collection."""

    column: str | None = None  # the column that holds a table's images
    suffix: str | None = None  # the suffix of a tar's images
    keep: tuple[str, ...] = ()  # the columns to copy to each image's row
    takes_all: bool = False  # read all of a sample's images, if no column or suffix is given


class ImageEntry(NamedTuple):
    """One image that a source has found, with a function that reads its bytes."""

    name: str  # its value in the score table's `image` column
    label: str  # appended to its source's name, this gives a unique name
    read: Callable[[], bytes]  # it may be called on another thread
    place: int = 0  # its position in its shard, for `ImageSource.fetch`
    version: str = ""  # set only if the image has a file of its own
    member: str | None = None
    row: int | None = None
    group: int = 0  # in a tar, the same for all the members of a WebDataset sample
    relative_path: str | None = None  # set if a table's row names its file by a relative path
    columns: Callable[[], Mapping[str, Any]] = dict  # reads the columns for `--keep`


class PassedOver(NamedTuple):
    """A file or row that was skipped, usually because it is not an image."""

    kind: str  # a noun, such as ".txt file"
    member: str = ""
    group: int = 0
    columns: Mapping[str, Any] = _NO_COLUMNS  # for `--keep`, from a caption or JSON file in a tar


class Problem(NamedTuple):
    """Something that may hold images, and cannot be read."""

    message: str


ScanItem = ImageEntry | PassedOver | Problem


class ImageSource(Protocol):
    """A shard, a part of one, or a batch of loose files. It is picklable, for Ray actors."""

    @property
    def shown(self) -> str:
        """The shard's display name or, for loose files, the prefix of their names."""

    @property
    def has_random_access(self) -> bool:
        """Whether `fetch` reads little more than the image."""

    def scan(self) -> Iterator[ScanItem]: ...

    def fetch(self, name: str, place: int) -> bytes: ...


@dataclass(frozen=True)
class StoredImage:
    """An image that can be read again later, on any machine."""

    source: ImageSource
    key: str  # the name of its `ImageEntry`
    place: int
    shown: str

    @property
    def name(self) -> str:
        return self.shown.rpartition("/")[2]

    @property
    def position(self) -> tuple[int, int]:
        """A sort key that puts a shard's images in their stored order."""
        return self.place % NEXT_IN_ROW, self.place

    def __str__(self) -> str:
        return self.shown

    def __hash__(self) -> int:
        return hash(self.shown)

    def read(self) -> bytes:
        return self.source.fetch(self.key, self.place)


class BadShard(FactoryError):
    """A shard is truncated or damaged."""


def failing(error: FactoryError) -> Callable[[], bytes]:
    """Returns a `read` function that raises `error`, for an image known to be unreadable."""

    def read() -> bytes:
        raise error

    return read


def scan_reporting_damage(source: ImageSource) -> Iterator[ScanItem]:
    """Scans a source. If its shard cannot be extracted from a zip, yields that as a `Problem`."""
    try:
        yield from source.scan()
    except BadImage as error:
        yield Problem(f"{source.shown}: {error}")
