"""The unit of work: some images of one folder or shard, from their bytes to their rows."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

from factory import images
from factory.basics.errors import (
    AccessDenied,
    BadImage,
    ChangedFile,
    MissingFile,
    StorageError,
    UsageError,
)
from factory.basics.text import storable
from factory.basics.timing import each_spent_on, spent_on
from factory.cluster.worker import own_cpus
from factory.scoring import results
from factory.scoring.files import FileSource
from factory.scoring.judge import Assessment, BlindJudge
from factory.scoring.results import Row
from factory.scoring.samples import BadShard, Sample, Source
from factory.storage import Location, prefetched
from factory.storage.lease import Lease

_REMOTE_READS = 8


class Unit(NamedTuple):
    source: Source
    group: Location
    name: str
    is_done: bool
    prefix: str = ""  # of its images' names in the table
    shard: str | None = None
    has_rows: bool = False  # from an earlier run, in `todo`

    def without_listing(self) -> "Unit":
        """Enough to merge its rows and to fetch one of its images, in little memory."""
        if isinstance(self.source, FileSource):
            return self._replace(source=replace(self.source, listing=b""))
        return self

    @property
    def done(self) -> Location:
        return self.group / f"{self.name}{results.DONE}"

    @property
    def todo(self) -> Location:
        return self.group / f"{self.name}{results.TODO}"


class Outcome(NamedTuple):
    scored: int
    unread: list[str]  # why files could not be read; they are tried again next time
    refusal: UsageError | None = None


@dataclass(frozen=True)
class ScoreUnit:
    """Running it again gives the same rows, so it is safe to repeat after any failure."""

    judge: BlindJudge
    lease: Lease
    with_faults: bool = False

    def __call__(self, unit: Unit) -> Outcome:
        with spent_on("reading"):
            self.lease.check()
            earlier: list[Row] = []
            with suppress(MissingFile):  # a try that was lost may have finished the unit
                earlier = results.read_rows(unit.todo).to_pylist() if unit.has_rows else []
        known = {row["image"]: row for row in earlier if results.is_settled(row)}
        scan = _Scan(self.judge, self.with_faults, unit.source, known)
        try:
            scan.run()
        except UsageError as error:
            return Outcome(0, [], error)
        with spent_on("writing"):
            self.lease.check()
            results.write_rows(unit.todo if scan.unread else unit.done, scan.rows, scan.damage)
            if unit.has_rows and not scan.unread:
                unit.todo.remove()
        return Outcome(len(scan.rows) - len(known) - len(scan.unread), sorted(scan.unread))


class _Scan:
    """Threads read, decode and prepare the images, while the caller's own runs the model."""

    def __init__(
        self, judge: BlindJudge, with_faults: bool, source: Source, known: dict[str, Row]
    ) -> None:
        self.rows: list[Row] = []
        self.unread: list[str] = []
        self.damage = ""
        self._judge = judge
        self._with_faults = with_faults
        self._source = source
        self._known = known

    def run(self) -> None:
        while True:
            before = len(self.rows)
            try:
                self._source.scan(self._consume)
                return
            except StorageError as error:
                # A long shard that got further has earned new patience.
                if len(self.rows) == before or isinstance(error, ChangedFile):
                    raise

    def _consume(self, samples: Iterator[Sample]) -> None:
        source, size = self._source, self._judge.batch_size
        is_remote = isinstance(source, FileSource) and not (
            source.folder and source.folder.is_local
        )
        threads = own_cpus() * (1 + _REMOTE_READS * is_remote)
        remaining = islice(self._until_damaged(samples), len(self.rows), None)
        prepared = prefetched(self._prepare, remaining, threads, ahead=threads + size)
        while batch := list(islice(prepared, size)):
            with spent_on("metrics"), _naming(*(row["image"] for row, _ in batch)):
                inputs = [each for _, each in batch if each is not None]
                verdicts = iter(self._judge.judge_prepared(inputs, self._with_faults))
            for row, each in batch:
                self.rows.append(row if each is None else row | _cells(next(verdicts)))

    def _until_damaged(self, samples: Iterator[Sample]) -> Iterator[Sample]:
        try:
            yield from each_spent_on("reading", samples)
        except BadShard as error:
            self.damage = storable(str(error))

    def _prepare(self, sample: Sample) -> tuple[Row, Any]:
        """Its row so far, and the model's input if it has one."""
        if sample.name in self._known:
            return self._known[sample.name], None
        row: Row = {"image": sample.name, "place": sample.place, "version": sample.version}
        try:
            with spent_on("reading"):
                content = sample.read()
            with spent_on("codecs"), _naming(sample.name):
                pixels, size = images.decode_to_view(content, sample.name, self._judge.max_side)
        except BadImage as error:
            return row | {"error": storable(str(error))}, None
        except (MissingFile, AccessDenied) as error:
            if not isinstance(self._source, FileSource):
                raise
            self.unread.append(str(error))
            return row, None
        with spent_on("metrics"), _naming(sample.name):
            return row | {"width": size[0], "height": size[1]}, self._judge.prepare(pixels)


@contextmanager
def _naming(*images: str) -> Iterator[None]:
    """For the log of a bug."""
    try:
        yield
    except Exception as error:
        error.add_note(f"while scoring {', '.join(images)}")
        raise


def _cells(verdict: Assessment) -> Row:
    if not math.isfinite(verdict.score):
        return {"error": f"the model gave {verdict.score}"}
    return {"score": verdict.score, **verdict.faults}
