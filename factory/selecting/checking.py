"""Lists the collection again, and finds each unit's chosen rows. Nothing here writes."""

from collections import deque
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from factory.basics.errors import FactoryError, MissingFile
from factory.basics.progress import Progress
from factory.cluster.outcomes import Failure
from factory.cluster.pool import Pool
from factory.collection.containers import Container, Listing, NamedPaths, chunk_paths
from factory.collection.files import FileSource
from factory.collection.paths import NamedPath
from factory.collection.sources import ImageEntry
from factory.collection.tables import TableSource
from factory.collection.tars import TarSource
from factory.scoring import results
from factory.scoring.exploring import Explorer
from factory.scoring.merge import shown_names
from factory.scoring.scored_table import SCORE_AGAIN
from factory.scoring.units import WorkUnit
from factory.selecting.chosen import ChosenRows
from factory.selecting.others import check_sizes
from factory.selecting.samples import SeenImages
from factory.storage import Location

_FOLDERS_OF_A_NAMED_FILE = 2  # as in masks/train/a.png


class ChosenUnit(NamedTuple):
    """A unit, and how many of its images are chosen."""

    unit: WorkUnit
    place: Container | None  # None for files that were named one by one
    chosen: int


@dataclass
class CheckResult:
    chosen_units: list[ChosenUnit] = field(default_factory=list)
    images: SeenImages = field(default_factory=SeenImages)
    others: list[tuple[Container, FileSource]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # about inputs that have no scores


def check_collection(
    pool: Pool,
    explorer: Explorer,
    paths: list[NamedPath],
    chosen: ChosenRows,
    progress: Progress,
) -> CheckResult:
    """Counts each unit's chosen images. Raises an error if a unit has changed since scoring."""
    queue: deque[Container | NamedPaths] = deque(chunk_paths(paths))
    explorer = replace(explorer, reader=replace(explorer.reader, lists_others=True))
    whole = CheckResult()
    seen: set[Location] = set()
    looks = 0
    with progress.stage("Checking", lambda: looks + len(queue), "places") as advance:
        for listed, outcome in pool.work_through(partial(_check, explorer, chosen), queue):
            if isinstance(outcome, Failure):
                raise outcome.as_error(str(listed))
            listing, checked = outcome
            queue += [place for place in listing.places if place.location not in seen]
            queue += [listing.rest] if listing.rest else []
            seen.update(place.location for place in listing.places)
            whole.chosen_units += checked.chosen_units
            whole.images += checked.images
            whole.others += checked.others
            whole.problems += listing.problems + checked.problems
            looks += 1
            advance(1)
    return whole


def marked_rows(unit: WorkUnit, chosen: ChosenRows) -> tuple[pa.Table, np.ndarray]:
    """Returns the unit's stored rows, and a mask of those that are chosen."""
    try:
        rows = results.read_rows(unit.done)
    except MissingFile:
        rows = unit.stored_rows()
    if rows is None:
        name = unit.shard or unit.prefix.rstrip("/") or "a named file"
        raise FactoryError(f"{name}: has changed since it was scored; {SCORE_AGAIN}")
    images, shards = shown_names(unit, rows)
    names = {"image": images, "shard": shards, "member": rows["member"], "row": rows["row"]}
    return rows, chosen.among(pa.table(names))


def _check(
    explorer: Explorer, chosen: ChosenRows, place: Container | NamedPaths
) -> tuple[Listing, CheckResult]:
    found = explorer.list_contents(place)
    if found.refusal:
        raise found.refusal
    checked = CheckResult()
    own_place = place._replace(cursor=None) if isinstance(place, Container) else None
    for source in found.listing.others:
        check_sizes(source)
        checked.others += [(own_place, source)] if own_place else []
    for unit in found.units:
        if not isinstance(unit.source, FileSource | TarSource | TableSource):
            raise FactoryError(
                f"{unit.source.shown}: stores no images; `publish` it, and score that"
            )
        rows, is_chosen = marked_rows(unit, chosen)
        if isinstance(unit.source, TableSource):
            _check_linked_files(unit.source, rows)
        elif isinstance(unit.source, FileSource):
            depth = len(own_place.order) if own_place else _FOLDERS_OF_A_NAMED_FILE
            checked.images.add(unit.source, rows, is_chosen, depth)
        checked.problems += results.findings_of(rows).problems
        checked.chosen_units.append(ChosenUnit(unit, own_place, int(is_chosen.sum())))
    return found.listing, checked


def _check_linked_files(source: TableSource, rows: pa.Table) -> None:
    versions = dict(zip(rows["place"].to_pylist(), rows["version"].to_pylist(), strict=True))
    if not any(versions.values()):
        return
    for item in source.scan():
        if isinstance(item, ImageEntry) and versions.get(item.place, item.version) != item.version:
            raise FactoryError(f"{item.name}: has changed since it was scored; {SCORE_AGAIN}")
