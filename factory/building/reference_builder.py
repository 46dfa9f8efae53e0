"""The unit of work: builds one reference's shard and part file, or adds outputs to them."""

import socket
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import pyarrow as pa

from factory import images
from factory.basics import libraries
from factory.basics.errors import BadImage, FactoryError, MissingFile, StorageError
from factory.basics.text import counted
from factory.basics.timing import spent_on
from factory.building import legacy, samples
from factory.building.outputs import Output
from factory.building.samples import Sample
from factory.building.survey import Photograph, load_reference
from factory.dataset import layout, parts
from factory.dataset.manifest import FileRecord, Reference, Skipped
from factory.dataset.shards import ShardWriter
from factory.dataset.stores import ImageStore, Row
from factory.distortions.encodings import PNG
from factory.distortions.renderer import READY_MADE
from factory.images.pixels import Pixels, checksum
from factory.metrics.catalogue import METRICS
from factory.recipes import Recipe
from factory.recipes.variants import variants
from factory.storage import Location
from factory.storage.lease import Lease


class Assignment(NamedTuple):
    photograph: Photograph
    outputs: Sequence[Output] = ()
    is_extension: bool = False  # the reference is built, and may lack some of the outputs
    stored: Sequence[Row] = ()  # the labels of the outputs that it had, if it is repaired

    def __str__(self) -> str:
        return str(self.photograph)

    def images(self, of_the_recipe: int) -> int:
        return len(self.outputs) + (0 if self.is_extension else of_the_recipe)


class Built(NamedTuple):
    images: int  # that the reference now has; with none, nothing was written
    failed: list[Skipped]  # outputs


def scored_at_once(recipe: Recipe) -> list[str]:
    """The metrics that score an image as it is made. The others follow, on any GPUs."""
    return [name for name in recipe.scored_metrics if not METRICS[name].gains_from_gpu]


@dataclass(frozen=True)
class ReferenceBuilder:
    """Builds one reference, and is safe to retry. Its output is deterministic."""

    source: Location
    root: Location
    recipe: Recipe
    later_metrics: Sequence[str]  # those that have files of scores
    lease: Lease

    @spent_on("writing")  # whatever is not counted as something else
    def __call__(self, work: Assignment) -> Built:
        self.lease.check()
        failed: list[Skipped] = []
        count = self._extend(work, failed) if work.is_extension else self._build(work, failed)
        return Built(count, failed)

    def _build(self, work: Assignment, failed: list[Skipped]) -> int:
        reference = work.photograph.reference
        pixels = self._pixels(work.photograph)
        with spent_on("codecs"):
            wanted = variants(self.recipe, reference.id)
            searched = samples.search_levels(self.recipe, pixels, reference.id, wanted)
        rendered = samples.rendered(self.recipe, pixels, wanted, searched)
        store = ImageStore(self.root, libraries.versions())
        again = samples.stored_again(work.stored, store, work.outputs, reference)
        ready = samples.ready_made(work.outputs, reference, _outputs(work.stored), failed)
        new = _if_any(_at_least(reference.images, chain(rendered, again, ready)))
        if new is None:
            return 0
        rows, files = self._write_shard(pixels, new, None)
        path = layout.reference_path(reference.id)
        files[path] = FileRecord.of((self.root / path).write(PNG.encode(pixels)))
        facts = parts.PartMetadata(
            reference=reference,
            ladders=[(d, level, *found) for d in searched for level, found in searched[d].items()],
            files=files,
            libraries=libraries.versions(),
        )
        return self._write_part(facts, rows)

    def _extend(self, work: Assignment, failed: list[Skipped]) -> int:
        """The stored images keep their places, so the old part stays true until it is replaced."""
        name = work.photograph.reference.id
        facts, stored, _ = parts.read_part(self.root, name)
        held = _outputs(stored.to_pylist())
        new = _if_any(samples.ready_made(work.outputs, facts.reference, held, failed))
        if new is None:
            return len(stored)
        pixels = self._pixels(work.photograph)
        rows, files = self._write_shard(pixels, new, facts.files[layout.shard_path(name)])
        # A file of scores must cover all the rows, so what they hold moves into the part.
        for metric in self.later_metrics:
            with suppress(MissingFile):
                scores, _ = parts.read_scores(self.root, metric, name)
                stored = parts.with_column(stored, metric, scores)
            (self.root / layout.scores_path(metric, name)).remove()
        rows = pa.concat_tables([stored, rows], promote_options="default")
        return self._write_part(facts.model_copy(update={"files": facts.files | files}), rows)

    def roll_back(self, reference: Reference, shard: FileRecord) -> None:
        """Takes out the outputs that were added since the manifest listed it like this."""
        path = layout.shard_path(reference.id)
        facts, rows, _ = parts.read_part(self.root, reference.id)
        facts = facts.model_copy(update={"files": facts.files | {path: shard}})
        for metric in self.later_metrics:
            (self.root / layout.scores_path(metric, reference.id)).remove()
        self._write_part(facts, rows.slice(0, reference.images))
        with (self.root / path).writing() as stream:
            writer = ShardWriter(stream)
            writer.continue_from(self.root / path, shard)
            writer.finish()

    def _write_shard(
        self, pixels: Pixels, new: Iterator[Sample], earlier: FileRecord | None
    ) -> tuple[pa.Table, dict[str, FileRecord]]:
        metrics = scored_at_once(self.recipe)
        path = layout.shard_path(checksum(pixels))
        files = {}
        if self.recipe.store == "recipes":
            rows = list(samples.scored_rows(pixels, metrics, new, None))
        else:
            with (self.root / path).writing() as stream:
                shard = ShardWriter(stream)
                if earlier:
                    shard.continue_from(self.root / path, earlier)
                rows = list(samples.scored_rows(pixels, metrics, new, shard))
                files[path] = FileRecord.of(shard.finish())
        self.lease.check()
        return pa.Table.from_pylist(rows, parts.row_schema(metrics)), files

    def _write_part(self, facts: parts.PartMetadata, rows: pa.Table) -> int:
        reference = facts.reference.model_copy(update={"images": len(rows)})
        outputs = list(_outputs(rows.to_pylist()))
        facts = facts.model_copy(update={"reference": reference, "outputs": outputs})
        part = parts.encode_table(rows, facts.model_dump_json())
        (self.root / layout.part_path(reference.id)).write(part)
        return len(rows)

    @spent_on("reading")
    def _pixels(self, photograph: Photograph) -> Pixels:
        location, reference = photograph
        try:
            if location == self.root / layout.reference_path(reference.id):
                pixels = images.load(location)
            else:
                pixels, _ = load_reference(location, reference.source, self.recipe.max_side)
                if checksum(pixels) != reference.id and legacy.is_from_first_release(reference):
                    pixels = legacy.load_as_first_released(location, self.recipe.max_side)
        except (BadImage, MissingFile):
            if not self.source.exists():  # on a node that joined after the first checks
                raise StorageError(
                    f"{self.source}: not found from {socket.gethostname()}"
                ) from None
            raise FactoryError(f"{location} is gone, or no longer readable") from None
        if checksum(pixels) != reference.id:
            raise FactoryError(f"{location} has changed since it was checked")
        return pixels


def _outputs(rows: Iterable[Row]) -> dict[str, str]:
    """The checksum of each ready-made image among the rows, by its folder's name."""
    return {row["distortions"][0]: row["checksum"] for row in rows if row["levels"] == [READY_MADE]}


def _at_least(count: int, new: Iterable[Sample]) -> Iterator[Sample]:
    """It fails before the shard is replaced, so that a repair loses nothing."""
    for sample in new:
        count -= 1
        yield sample
    if count > 0:
        raise FactoryError(f"{counted(count, 'output')} of it cannot be found; give all --outputs")


def _if_any(new: Iterator[Sample]) -> Iterator[Sample] | None:
    with spent_on("codecs"):
        first = next(new, None)
    return None if first is None else chain([first], new)
