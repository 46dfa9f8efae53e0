"""The unit of work: some images of one folder or shard, from their bytes to their rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from factory import images
from factory.basics.errors import AccessDenied, BadImage, MissingFile, StorageError, UsageError
from factory.basics.text import storable
from factory.images.pixels import Pixels
from factory.scoring import results
from factory.scoring.files import FileSource
from factory.scoring.judge import BlindJudge, judged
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
    decoders: int = 1  # threads, which work while the model does

    def __call__(self, unit: Unit) -> Outcome:
        self.lease.check()
        source, known, threads = unit.source, {}, self.decoders
        if is_loose := isinstance(source, FileSource):
            listed = results.read_rows(unit.todo).to_pylist()
            known = {row["image"]: row for row in listed if results.is_settled(row)}
            threads += 0 if source.folder and source.folder.is_local else _REMOTE_READS
        rows: list[Row] = []
        unread: list[str] = []
        damage = ""

        def decode(sample: Sample) -> tuple[Row, Pixels | None]:
            if sample.name in known:
                return known[sample.name], None
            row: Row = {"image": sample.name, "place": sample.place, "version": sample.version}
            try:
                pixels, size = images.decode_to_view(
                    sample.read(), sample.name, self.judge.max_side
                )
            except BadImage as error:
                return row | {"error": storable(str(error))}, None
            except (MissingFile, AccessDenied) as error:
                if not is_loose:
                    raise
                unread.append(str(error))
                return row, None
            return row | {"width": size[0], "height": size[1]}, pixels

        def until_damaged(samples: Iterator[Sample]) -> Iterator[Sample]:
            nonlocal damage
            try:
                yield from samples
            except BadShard as error:
                damage = storable(str(error))

        def consume(samples: Iterator[Sample]) -> None:
            remaining = islice(until_damaged(samples), len(rows), None)
            for row, pixels in prefetched(decode, remaining, threads):
                rows.append(row if pixels is None else row | self._judged(pixels))

        while True:
            before = len(rows)
            try:
                source.scan(consume)
                break
            except UsageError as error:
                return Outcome(0, [], error)
            except StorageError:
                if len(rows) == before:  # otherwise, a long shard has earned new patience
                    raise
        self.lease.check()
        results.write_rows(unit.todo if unread else unit.done, rows, damage)
        if is_loose and not unread:
            unit.todo.remove()
        return Outcome(len(rows) - len(known) - len(unread), sorted(unread))

    def _judged(self, pixels: Pixels) -> Row:
        score, faults = judged(self.judge, pixels, self.with_faults)
        return (
            {"score": score, **faults}
            if math.isfinite(score)
            else {"error": f"the model gave {score}"}
        )
