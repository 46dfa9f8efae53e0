"""Scores one work unit: reads and decodes its images, runs the model, and writes their rows."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from factory import images
from factory.basics.errors import (
    AccessDenied,
    BadImage,
    MissingFile,
    OutOfMemory,
    UsageError,
    memory_checked,
)
from factory.basics.text import storable
from factory.basics.timing import each_spent_on, spent_on
from factory.cluster.outcomes import own_cpus
from factory.collection.files import FileSource
from factory.collection.sources import (
    ImageEntry,
    ImageSource,
    PassedOver,
    Problem,
    scan_reporting_damage,
)
from factory.collection.tables import TableSource
from factory.collection.tars import TarSource
from factory.images.isolated import IsolatedDecoder
from factory.scoring import results
from factory.scoring.blind_model import Assessment, BlindModel
from factory.scoring.results import Findings, ScoreRow
from factory.scoring.tar_rows import complete_tar_rows
from factory.storage import Location, prefetched
from factory.storage.lease import Lease

_REMOTE_READS = 8


class WorkUnit(NamedTuple):
    """Some images of one folder or shard, which one actor scores and stores as one result file."""

    source: ImageSource
    group: Location
    name: str
    shard: str | None = None
    is_done: bool = False
    earlier: tuple[str, ...] = ()  # files in its group with rows from earlier runs
    is_isolated: bool = False  # its images are decoded in other processes

    def __str__(self) -> str:
        return self.shard or self.prefix or "the files"

    def without_listing(self) -> "WorkUnit":
        """Returns a small copy that is still enough to merge its rows and to fetch its images."""
        if isinstance(self.source, FileSource):
            return self._replace(source=self.source.without_listing())
        return self

    @property
    def prefix(self) -> str:
        """The text that precedes its images' names in the table."""
        return self.source.shown if isinstance(self.source, FileSource) else ""

    @property
    def done(self) -> Location:
        return self.group / f"{self.name}{results.DONE}"

    @property
    def todo(self) -> Location:
        return self.group / f"{self.name}{results.TODO}"

    def stored_rows(self) -> pa.Table | None:
        """Reads its stored rows. An unfinished unit gives only those with a score or an error."""
        if self.is_done:
            return results.read_rows(self.done)
        try:
            rows = results.read_rows(self.todo)
        except MissingFile:
            return None
        return rows.filter(pc.field("score").is_valid() | pc.field("error").is_valid())


class UnitResult(NamedTuple):
    scored: int = 0
    unread: tuple[str, ...] = ()  # why files could not be read; they are tried again next time
    is_done: bool = False
    refusal: UsageError | None = None


@dataclass(frozen=True)
class UnitScorer:
    """Scores a work unit on an actor. It is idempotent, so it is safe to retry after a failure."""

    model: BlindModel
    lease: Lease
    with_faults: bool = False

    def __call__(self, unit: WorkUnit) -> UnitResult:
        with spent_on("reading"):
            self.lease.check()
            earlier: list[ScoreRow] = []
            for name in unit.earlier:
                with suppress(MissingFile):  # a lost attempt may have finished the unit
                    earlier += results.read_rows(unit.group / name).to_pylist()
        scan = _Scan(self.model, self.with_faults, unit, earlier)
        try:
            scan.run()
        except UsageError as error:
            return UnitResult(refusal=error)
        # A table may stay the same while the files that it names change.
        names_files = isinstance(unit.source, TableSource) and any(r["version"] for r in scan.rows)
        is_done = not (scan.unread or names_files)
        file = unit.done if is_done else unit.todo
        with spent_on("writing"):
            self.lease.check()
            results.write_rows(file, scan.rows, scan.findings)
            for name in set(unit.earlier) - {file.name}:
                (unit.group / name).remove()
        scored = len(scan.rows) - len(scan.reused) - len(scan.unread)
        return UnitResult(scored, tuple(sorted(scan.unread)), is_done)


class _Scan:
    """One pass over a source. Threads prepare the images; the calling thread runs the model."""

    def __init__(
        self, model: BlindModel, with_faults: bool, unit: WorkUnit, earlier: list[ScoreRow]
    ) -> None:
        self.rows: list[ScoreRow] = []
        self.unread: list[str] = []
        self.reused: list[ScoreRow] = []
        self.findings = Findings()
        self._model = model
        self._with_faults = with_faults
        self._source = unit.source
        self._decode = IsolatedDecoder(own_cpus()) if unit.is_isolated else images.decode_to_view
        self._other_members: list[PassedOver] = []  # of a tar
        self._known = {self._identity(row): row for row in earlier if results.is_settled(row)}

    def run(self) -> None:
        size = self._model.batch_size
        threads = own_cpus() * (1 + _REMOTE_READS * _reads_remote_files(self._source))
        prepared = prefetched(self._prepare, self._samples(), threads, ahead=threads + size)
        while batch := list(islice(prepared, size)):
            with spent_on("metrics"), _naming(*(row["image"] for row, _ in batch)):
                inputs = [each for _, each in batch if each is not None]
                assessments = iter(self._model.assess_batch(inputs, self._with_faults))
            for row, each in batch:
                self.rows.append(row if each is None else row | _cells(next(assessments)))
        if isinstance(self._source, TarSource):
            complete_tar_rows(self.rows, self._other_members)

    def _samples(self) -> Iterator[ImageEntry]:
        for item in each_spent_on("reading", scan_reporting_damage(self._source)):
            if isinstance(item, Problem):
                self.findings.problems.append(storable(item.message))
            elif isinstance(item, PassedOver):
                self.findings.passed_over[item.kind] += 1
                self._other_members += [item] if item.member else []
            else:
                yield item

    def _identity(self, row: ScoreRow) -> tuple[object, str]:
        is_in_shard = isinstance(self._source, TarSource | TableSource)
        return row["place"] if is_in_shard else row["image"], row["version"]

    def _prepare(self, sample: ImageEntry) -> tuple[ScoreRow, Any]:
        """Returns the image's row so far, and the model's input (None if it is not scored)."""
        row: ScoreRow = {
            "image": sample.name,
            "member": sample.member,
            "row": sample.row,
            "place": sample.place,
            "version": sample.version,
            "group": sample.group,
        }
        try:
            with spent_on("reading"):
                row["kept"] = sample.columns()
            if known := self._known.get(self._identity(row)):
                self.reused.append(known)
                return row | {name: known[name] for name in results.SCORE_COLUMNS}, None
            with memory_checked():
                return self._decoded(sample, row)
        except BadImage as error:
            return row | {"error": storable(str(error))}, None
        except OutOfMemory as error:
            self.unread.append(f"{self._source.shown}{sample.label}: {error}")
        except (MissingFile, AccessDenied) as error:
            if not (sample.version or isinstance(self._source, FileSource)):
                raise
            self.unread.append(str(error))
        return row, None

    def _decoded(self, sample: ImageEntry, row: ScoreRow) -> tuple[ScoreRow, Any]:
        name = sample.member or sample.name
        with spent_on("reading"):
            content = sample.read()
        with spent_on("codecs"), _naming(name):
            view = self._decode(content, name, self._model.max_side)
        with spent_on("metrics"), _naming(name):
            prepared = self._model.prepare(view.pixels)
        return row | {"width": view.size[0], "height": view.size[1], "note": view.note}, prepared


def _reads_remote_files(source: ImageSource) -> bool:
    """Whether each image may need its own request, so that more threads help to hide the wait."""
    if isinstance(source, TableSource):
        return any(column.holds_paths for column in source.columns)
    return isinstance(source, FileSource) and not (source.folder and source.folder.is_local)


@contextmanager
def _naming(*images: str) -> Iterator[None]:
    """Adds the images' names to any exception, so that its traceback shows which caused it."""
    try:
        yield
    except Exception as error:
        error.add_note(f"while scoring {', '.join(images)}")
        raise


def _cells(assessment: Assessment) -> ScoreRow:
    if not math.isfinite(assessment.score):
        return {"error": f"the model gave {assessment.score}"}
    return {"score": assessment.score, **assessment.faults}
