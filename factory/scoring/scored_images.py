"""Joins a table of scores back to its images."""

from collections.abc import Iterator
from dataclasses import replace

from factory.basics.errors import FactoryError
from factory.collection.files import FileSource
from factory.collection.paths import NamedPath, expand
from factory.collection.reader import CollectionReader
from factory.collection.sources import ImageSource, ReadOptions, StoredImage
from factory.collection.walking import FoundImage, walk_named
from factory.scoring import results, scored_table
from factory.scoring.scored_table import NAMES, row_name
from factory.storage import Location

_HEADER = ["image", "shard", "width", "height", "score"]


def is_table_of_scores(file: Location) -> bool:
    """Whether a file is a table that `score` wrote, or a CSV or Parquet file with its columns."""
    name = file.name.lower()
    if not name.endswith((".parquet", ".csv")) or file.kind() != "file":
        return False
    if name.endswith(".csv"):
        dialect = scored_table.csv_dialect(file)
        return dialect is not None and dialect.header[: len(_HEADER)] == _HEADER
    try:
        next(scored_table.batches(file, ["score"]), None)
    except FactoryError:
        return results.state_of(file).exists()
    return True


def scored_images(table: Location) -> list[tuple[StoredImage, float]]:
    """Returns each image with its score, in the collection's order.

    Only the shards that the table names are read.
    """
    rows = [
        row
        for batch in scored_table.batches(table, [*NAMES, "score"])
        for row in batch.to_pylist()
        if row["score"] is not None
    ]
    scores = {row_name(*(row[name] for name in NAMES)): row["score"] for row in rows}
    shards = {row["shard"] for row in rows if row["shard"]}
    if (results.state_of(table) / results.INPUTS).exists():
        explorer, paths = scored_table.scored_collection(table)
        reader = replace(
            explorer.reader, read_options=replace(explorer.reader.read_options, keep=())
        )
    else:  # a table that was moved, or filtered into a new file
        reader = CollectionReader(ReadOptions(takes_all=True))
        paths, _ = expand(list(dict.fromkeys(row["shard"] or row["image"] for row in rows)))
    found = [
        (image.stored(), scores.pop(name))
        for name, image in _named_images(reader, paths, shards)
        if name in scores
    ]
    if scores:
        first = next(iter(scores)).replace("\0", " ").strip()
        raise FactoryError(
            f"{table}: {len(scores):,} of its images are not where they were; the first is {first}"
        )
    return found


def _named_images(
    reader: CollectionReader, paths: list[NamedPath], shards: set[str]
) -> Iterator[tuple[str, FoundImage]]:
    def is_wanted(source: ImageSource) -> bool:
        return isinstance(source, FileSource) or source.shown in shards

    for found in walk_named(reader, paths, is_wanted):
        if isinstance(found, FoundImage):
            sample = found.sample
            if isinstance(found.source, FileSource):
                yield row_name(found.shown, None, None, None), found
            else:
                yield row_name(sample.name, found.source.shown, sample.member, sample.row), found
