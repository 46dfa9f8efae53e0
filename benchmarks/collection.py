"""`score --out` on real samples, and its planning and merging at millions of rows."""

import os
import tempfile
import time
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import click
import numpy as np

import models
from benchmarks.common import StageClock, in_new_process, peak_megabytes, photograph
from factory import images
from factory.basics.progress import SILENT
from factory.cluster import connection
from factory.cluster.actor_pool import ActorPool
from factory.collection.paths import expand
from factory.collection.reader import CollectionReader
from factory.collection.walking import load_all
from factory.dataset.shards import ShardWriter
from factory.distortions.encodings import pillow_encode
from factory.scoring import results
from factory.scoring.exploring import Explorer
from factory.scoring.merge import merge
from factory.scoring.plan import ScoringPlan
from factory.scoring.run import ScoringOptions, score_collection
from factory.scoring.units import WorkUnit
from factory.storage import Location

SHARD = 1000  # samples; img2dataset's shards have ten times as many, and so cost less a row


def samples(photos: str | None) -> Iterator[bytes]:
    """At img2dataset's default size and quality."""
    found = (image for _, image in load_all(photos)) if photos else [photograph(None, 512, 512)]
    pictures = (images.fit_within(each, 256) for each in found if isinstance(each, np.ndarray))
    return cycle([pillow_encode(picture, "JPEG", quality=95) for picture in pictures])


def score_real(folder: Path, photos: str | None, count: int) -> str:
    contents = samples(photos)
    for shard in range(count // SHARD):
        with (folder / f"{shard:05}.tar").open("wb") as stream:
            writer = ShardWriter(stream)
            for number, content in enumerate(islice(contents, SHARD), shard * SHARD):
                writer.add(f"{number:09}", "jpg", content, {})
            writer.finish()
    clock = StageClock()
    started = time.monotonic()
    table = Location.of(folder / "scores.parquet")
    scored = score_collection(
        [str(folder)], table, models.load(), ScoringOptions(), clock
    ).scored_now
    return (
        f"{scored:,} samples on {os.cpu_count()} cores: {time.monotonic() - started:.0f} s in all, "
        f"{scored / clock.seconds['Scoring']:.0f} a second; driver's peak {peak_megabytes():.0f} MB"
    )


def plan_and_merge(folder: Path, count: int) -> str:
    """The shards are stand-ins, and every one's rows are the same made-up ones."""
    shards = folder / "shards"
    state = Location.of(folder / "state")
    rng = np.random.default_rng(0)
    shards.mkdir()
    for shard in range(count // SHARD):
        (shards / f"{shard:05}.tar").write_bytes(b"\0")
    rows = [{"image": f"{n:09}", "width": 256, "height": 256, "place": n} for n in range(SHARD)]
    model = state / "rows"
    results.write_rows(model, [row | {"score": 100 * rng.random()} for row in rows])

    def plan() -> list[WorkUnit]:
        """Without scoring what it finds."""
        explorer = Explorer(state, CollectionReader())
        found = ScoringPlan(expand([str(shards)])[0], explorer)
        while places := list(found.places):
            found.places.clear()
            for place, more in pool.map_all(explorer.explore, places):
                found.add(place, more)
        return found.units

    with connection.connected(), ActorPool() as pool:
        for unit in plan():
            model.copy_to(unit.done)
        started = time.monotonic()
        units = plan()
        planned = time.monotonic()
        summary = merge(units, Location.of(folder / "scores.parquet"), False, (), SILENT)
    return (
        f"{summary.scored:,} rows: planning {planned - started:.1f} s, "
        f"merging {time.monotonic() - planned:.1f} s; the driver's peak {peak_megabytes():.0f} MB"
    )


@click.command(help=__doc__)
@click.argument("photos", required=False)
@click.option("--samples", "count", default=20_000, show_default=True)
def main(photos: str | None, count: int) -> None:
    steps = (plan_and_merge, 10**6), (plan_and_merge, 10**7), (score_real, photos, count)
    for step, *arguments in steps:
        with tempfile.TemporaryDirectory() as folder:
            print(in_new_process(step, Path(folder), *arguments), flush=True)


if __name__ == "__main__":
    main()
