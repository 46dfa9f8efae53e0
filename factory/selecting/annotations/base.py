"""What every filter of annotations is given, and what it answers."""

import posixpath
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import IO

from factory.selecting.samples import Samples
from factory.storage import Location


class Verdict(Enum):
    FILTERED = auto()
    NOTHING_KEPT = auto()  # it describes only rejected images, and its readers refuse an empty one
    UNRELATED = auto()  # it describes none of the scored images


@dataclass
class Annotations:
    """A file that may describe images. Paths in it start at its own folder."""

    file: Location
    samples: Samples
    # A filter adds the paths of any further files without which its copy would not load.
    needs: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.folder = posixpath.dirname(posixpath.normpath(str(self.file)))

    def path_of(self, name: str, folder: str | None = None) -> str:
        return posixpath.normpath(posixpath.join(folder or self.folder, name.replace("\\", "/")))


Filter = Callable[[Annotations, IO[bytes], IO[bytes]], Verdict]  # reads one, writes the other
