"""The dataset-wide Parquet tables. Each names the revision of the manifest it belongs to."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, chain
from typing import IO, Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from factory.basics.errors import FactoryError, MissingFile
from factory.dataset import layout
from factory.storage import Digest, Location

_REVISION = b"iqa_factory.revision"
_ROW_GROUP = 1 << 16

Result = TypeVar("Result")


def write_table(location: Location, pieces: Iterable[pa.Table], revision: str) -> Digest:
    """Streams the pieces, of which there is at least one, into one file."""
    groups = _row_groups(pieces)
    first = next(groups)
    schema = first.schema.with_metadata({_REVISION: revision})
    with location.writing() as stream:
        with pq.ParquetWriter(
            stream, schema, compression="zstd", write_page_checksum=True
        ) as writer:
            for group in chain([first], groups):
                writer.write_table(group)
        stream.seek(0)
        return Digest.of_stream(stream)


def read_table(
    root: Location, name: str, revision: str, reader: Callable[[pq.ParquetFile], Result]
) -> Result:
    """Reads the table of that revision, even if a later one has been written since."""
    for path in (name, layout.previous_path(revision, name)):
        if found := _read_if_current(root / path, revision, reader):
            return found[0]
    raise FactoryError(
        f"{root / name}: missing, damaged, or changed twice since the dataset was opened; "
        "open it again, or run `verify`"
    )


def read_whole(root: Location, name: str, revision: str) -> pa.Table:
    return read_table(root, name, revision, pq.ParquetFile.read)


def rows_at(file: pq.ParquetFile, numbers: Sequence[int]) -> list[dict[str, Any]]:
    """Returns the rows with those numbers, reading only the row groups that hold them."""
    sizes = (file.metadata.row_group(n).num_rows for n in range(file.num_row_groups))
    starts = [0, *accumulate(sizes)]
    groups = ((bisect_right(starts, number) - 1, number) for number in numbers)
    return [
        file.read_row_group(g).slice(number - starts[g], 1).to_pylist()[0] for g, number in groups
    ]


def is_current(location: Location, revision: str) -> bool:
    """Whether the table exists, can be opened, and belongs to that revision."""
    return bool(_read_if_current(location, revision, lambda file: None))


def _read_if_current(
    location: Location, revision: str, reader: Callable[[pq.ParquetFile], Result]
) -> tuple[Result] | None:
    def read(stream: IO[bytes]) -> tuple[Result] | None:
        with damage_as(_Unreadable):
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            current = (file.metadata.metadata or {}).get(_REVISION) == revision.encode()
            return (reader(file),) if current else None

    try:
        return location.read_with(read)
    except (MissingFile, _Unreadable):
        return None


@contextmanager
def damage_as(kind: type[FactoryError], *message: str) -> Iterator[None]:
    """Raises `kind` for Arrow's errors about corrupt content, and lets storage failures through."""
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, OSError) and (type(error) is not OSError or error.errno):
            raise
        raise kind(*message) from None


class _Unreadable(FactoryError):
    pass


def _row_groups(pieces: Iterable[pa.Table]) -> Iterator[pa.Table]:
    held: list[pa.Table] = []
    rows = 0
    for piece in pieces:
        held.append(piece)
        rows += len(piece)
        if rows >= _ROW_GROUP:
            yield pa.concat_tables(held).combine_chunks()
            held = []
            rows = 0
    if held:
        yield pa.concat_tables(held).combine_chunks()
