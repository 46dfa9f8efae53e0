"""Everything but the rendering, at the paper's size and at ten times that.

One small reference is really built. The others' parts are copies with generated scores, and
their shards are links to its shard. From there on, the real code runs.
"""

import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import click
import numpy as np
import pyarrow.compute as pc

from benchmarks.common import in_new_process, no_model, peak_megabytes, photograph
from factory import Dataset
from factory.basics.progress import SILENT
from factory.building.outputs import NO_OUTPUTS
from factory.building.plan import make_plan, photograph_paths
from factory.building.run import build
from factory.building.survey import Photograph
from factory.cluster import connection
from factory.cluster.actor_pool import ActorPool
from factory.dataset import layout, parts
from factory.dataset.commit import CommitInputs, commit
from factory.dataset.manifest import read_manifest
from factory.distortions.encodings import PNG
from factory.recipes import load_recipe
from factory.storage import Location

RECIPE = load_recipe("exploration2")


def plan(photos: Location, root: Location) -> list[Photograph]:
    with ActorPool() as pool:
        planned = make_plan(
            pool, photograph_paths(photos, root), NO_OUTPUTS, root, RECIPE, set(), SILENT
        )
    (root / layout.SURVEY).write(planned.survey.to_cache())
    return planned.to_render


def fuse(photos: Location, root: Location) -> None:
    commit(root, CommitInputs(RECIPE, sorted(parts.finished_references(root)), RECIPE.fusion), None)


def resume(photos: Location, root: Location) -> None:
    build(photos, root, RECIPE, no_model)


def open_dataset(photos: Location, root: Location) -> None:
    Dataset(root)


def report(photos: Location, root: Location) -> None:
    from factory.report.page import render_page

    render_page(Dataset(root))


def measured(step: Callable[..., object], photos: Location, root: Location) -> tuple[object, str]:
    """Counts the driver's storage requests. Ray's start is not timed."""
    requests = []
    attempt = Location._attempt

    def counting(*arguments: object, **options: object) -> object:
        requests.append(None)
        return attempt(*arguments, **options)

    Location._attempt = counting
    with connection.connected() if step in (plan, resume) else nullcontext():
        started = time.monotonic()
        result = step(photos, root)
        seconds = time.monotonic() - started
    return result, f"{seconds:6.1f} s {peak_megabytes():6.0f} MB {len(requests):7,} requests"


def copy_part(model: Location, root: Location, photographs: list[Photograph]) -> None:
    (original,) = read_manifest(model).references
    facts, rows, _ = parts.read_part(model, original.id)
    for _, reference in photographs:
        name = reference.id
        rng = np.random.default_rng(int(reference.id, 16))
        copy = rows.set_column(0, "key", pc.replace_substring(rows["key"], original.id, name))
        for metric in RECIPE.scored_metrics:
            scores = rows[metric].to_numpy() * rng.normal(1, 0.02, len(rows))
            copy = copy.set_column(copy.column_names.index(metric), metric, [scores])
        files = {path.replace(original.id, name): file for path, file in facts.files.items()}
        for path in files:
            Path((root / path).url).symlink_to((model / path.replace(name, original.id)).url)
        described = reference.model_copy(update={"images": len(rows)})
        own = facts.model_copy(update={"reference": described, "files": files})
        Path((root / layout.part_path(name)).url).write_bytes(
            parts.encode_table(copy, own.model_dump_json())
        )


def build_model(folder: Path) -> Location:
    """Builds the one real reference."""
    root = Location.of(folder)
    (root / "photos/a.png").write(PNG.encode(photograph(None, 176, 176)))
    in_new_process(resume, root / "photos", root / "model")
    return root / "model"


def run(count: int, model: Location, folder: Path, steps: Sequence[Callable[..., object]]) -> None:
    """Makes `folder/dataset` of `count` references, and measures the steps on it."""
    photos = Location(str(folder / "photos"))
    root = Location(str(folder / "dataset"))
    for name in (
        photos,
        *(root / name for name in (layout.PARTS, layout.SHARDS, layout.REFERENCES)),
    ):
        Path(name.url).mkdir(parents=True)
    rng = np.random.default_rng(0)
    for number in range(count):
        # Coloured blocks, since blank pictures are refused, and alike ones share a split.
        image = rng.integers(256, size=(11, 11, 3), dtype=np.uint8).repeat(16, 0).repeat(16, 1)
        (folder / f"photos/{number}.png").write_bytes(PNG.encode(image))

    def show(step: Callable[..., object]) -> object:
        result, figures = in_new_process(measured, step, photos, root)
        print(f"  {step.__name__:12} {figures}", flush=True)
        return result

    print(f"{count:,} references, {count * 968:,} images")
    photographs = show(plan)
    with ThreadPoolExecutor(2) as threads:
        list(
            threads.map(
                partial(in_new_process, copy_part, model, root),
                (photographs[::2], photographs[1::2]),
            )
        )
    for step in steps:
        show(step)


@click.command()
@click.argument("counts", nargs=-1, type=int)
def main(counts: tuple[int, ...]) -> None:
    """COUNTS of references; by default 3570 and 35700, which needs 8 GB of temporary disk."""
    with tempfile.TemporaryDirectory() as folder:
        model = build_model(Path(folder))
        for count in counts or (3570, 35_700):
            with tempfile.TemporaryDirectory() as scratch:
                steps = fuse, resume, open_dataset, *([report] if count <= 3570 else [])
                run(count, model, Path(scratch), steps)


if __name__ == "__main__":
    main()
