"""What every kind of input yields."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from factory.basics.errors import BadImage, FactoryError

EVERY = "*"  # as a column or suffix
# An image's place is its offset in a tar. In a table it is its row, plus this much for each
# image before it in that row.
NEXT_IN_ROW = 1 << 44
_NO_COLUMNS: Mapping[str, Any] = MappingProxyType({})


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about how to read the input."""

    column: str | None = None  # of a table's images
    suffix: str | None = None  # of a tar's images
    keep: tuple[str, ...] = ()  # columns that go with each image
    takes_all: bool = False  # where no column or suffix is given, and a sample has several images


class ImageEntry(NamedTuple):
    """One image."""

    name: str  # the table's column `image`
    label: str  # follows its source's name in a name that no other image has
    read: Callable[[], bytes]  # it may be called on another thread
    place: int = 0  # in its shard, where `ImageSource.fetch` finds it again
    version: str = ""  # of an image that has a file of its own
    member: str | None = None
    row: int | None = None
    group: int = 0  # in a tar, the same for all the members of a WebDataset sample
    relative_path: str | None = None  # by which a table's row names its file
    columns: Callable[[], Mapping[str, Any]] = dict  # those to keep


class PassedOver(NamedTuple):
    """Something that is no image."""

    kind: str  # a noun, such as ".txt file"
    member: str = ""
    group: int = 0
    columns: Mapping[str, Any] = _NO_COLUMNS  # those to keep, if it is a tar's caption or JSON


class Problem(NamedTuple):
    """Something that may hold images, and cannot be read."""

    message: str


ScanItem = ImageEntry | PassedOver | Problem


class ImageSource(Protocol):
    """A shard, a part of one, or a batch of loose files. It can be sent to workers."""

    @property
    def shown(self) -> str:
        """The shard's name; or what comes before the names of the loose files."""

    @property
    def has_random_access(self) -> bool:
        """Whether `fetch` reads little more than the image."""

    def scan(self) -> Iterator[ScanItem]: ...

    def fetch(self, name: str, place: int) -> bytes: ...


@dataclass(frozen=True)
class StoredImage:
    """An image that can be read again later, on any machine."""

    source: ImageSource
    key: str  # its sample's name
    place: int
    shown: str

    @property
    def name(self) -> str:
        return self.shown.rpartition("/")[2]

    @property
    def position(self) -> tuple[int, int]:
        """It rises along a shard."""
        return self.place % NEXT_IN_ROW, self.place

    def __str__(self) -> str:
        return self.shown

    def __hash__(self) -> int:
        return hash(self.shown)

    def read(self) -> bytes:
        return self.source.fetch(self.key, self.place)


class BadShard(FactoryError):
    """It is cut off or damaged."""


def failing(error: FactoryError) -> Callable[[], bytes]:
    """The `read` of an image that is known to be unreadable."""

    def read() -> bytes:
        raise error

    return read


def scan_whole(source: ImageSource) -> Iterator[ScanItem]:
    """A shard that its zip cannot give is a problem like any other damage."""
    try:
        yield from source.scan()
    except BadImage as error:
        yield Problem(f"{source.shown}: {error}")
