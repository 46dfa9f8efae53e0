"""How the reader and `select` grow with a container's members: the usual number, and ten times.

The images are tiny and no model runs, so the figures are those of the containers alone.
"""

import io
import json
import random
import tarfile
import tempfile
import time
import zipfile
from pathlib import Path

import click
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.common import in_new_process, peak_megabytes, photograph
from factory.basics.progress import SILENT
from factory.cluster.local_pool import LocalPool
from factory.collection.containers import chunk_paths
from factory.collection.paths import expand
from factory.collection.sources import ReadOptions
from factory.collection.walking import FoundImage, walk
from factory.distortions.encodings import pillow_encode
from factory.scoring.blind_model import Assessment
from factory.scoring.exploring import Explorer
from factory.scoring.merge import merge
from factory.scoring.units import UnitScorer
from factory.selecting.checking import check_collection
from factory.selecting.chosen import choose
from factory.selecting.copying import Copier
from factory.selecting.files import CopyResult
from factory.selecting.samples import Samples
from factory.selecting.tasks import plan_tasks
from factory.storage import Location
from factory.storage.lease import exclusive

CONTAINERS = "a.tar", "a.tar.gz", "links.tar.gz", "a.zip", "a.parquet", "a.arrow", "folder"
ANNOTATED = "annotated"


class Dice:
    """It stands in for a model."""

    max_side = 0
    batch_size = 64

    def prepare(self, image: object) -> object:
        return image

    def assess_batch(self, prepared: list[object], with_faults: bool) -> list[Assessment]:
        return [Assessment(100 * random.random(), {}) for _ in prepared]


def write(file: Path, count: int) -> None:
    """Each image has a caption. The members are shuffled, which is the worst order."""
    image = pillow_encode(photograph(None, 8, 8), "JPEG")
    members = [(f"{n:09}.jpg", image + n.to_bytes(4)) for n in range(count)]
    if file.suffix in (".parquet", ".arrow"):
        table = pa.table({"image": [each for _, each in members], "text": ["words"] * count})
        if file.suffix == ".parquet":
            pq.write_table(table, file, row_group_size=100)
            return
        with pa.ipc.new_stream(file, table.schema) as writer:
            writer.write_table(table, max_chunksize=1000)
        return
    if file.name == ANNOTATED:
        _write_annotated(file, members)
        return
    members += [(f"{n:09}.txt", b"words") for n in range(count)]
    random.Random(0).shuffle(members)
    if file.name == "folder":
        file.mkdir()
        for name, content in members:
            (file / name).write_bytes(content)
    elif file.suffix == ".zip":
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members:
                archive.writestr(name, content)
    else:
        _write_tar(file, members)


def _write_annotated(folder: Path, members: list[tuple[str, bytes]]) -> None:
    """With YOLO's labels, a COCO file and an imagefolder's metadata, all at once."""
    for name in ("images", "labels"):
        (folder / name).mkdir(parents=True)
    for name, content in members:
        (folder / "images" / name).write_bytes(content)
        (folder / "labels" / name).with_suffix(".txt").write_text("0 0.5 0.5 0.1 0.1")
    rows = [{"id": n, "file_name": f"images/{name}"} for n, (name, _) in enumerate(members)]
    boxes = [{"id": row["id"], "image_id": row["id"], "bbox": [1, 1, 2, 2]} for row in rows]
    (folder / "coco.json").write_text(json.dumps({"images": rows, "annotations": boxes}))
    (folder / "metadata.jsonl").write_text("\n".join(map(json.dumps, rows)))


def _write_tar(file: Path, members: list[tuple[str, bytes]]) -> None:
    first_image = ""
    with tarfile.open(file, "w:gz" if file.suffix == ".gz" else "w") as archive:
        for name, content in members:
            header = tarfile.TarInfo(name)
            if file.name.startswith("links") and first_image and name.endswith("0.jpg"):
                header.type = tarfile.LNKTYPE
                header.linkname = first_image
            else:
                header.size = len(content)
            first_image = first_image or (name if name.endswith(".jpg") else "")
            archive.addfile(header, io.BytesIO(content))


def measure(file: Path, count: int) -> tuple[float, float, float, float]:
    """CPU seconds to read, to make a table and to select half; and the added megabytes."""
    before = peak_megabytes()
    started = time.process_time()
    found = sum(bool(each.read()) for each in walk([str(file)]) if isinstance(each, FoundImage))
    if found != count:
        raise SystemExit(f"{file}: {found} of {count} images were found")
    read = time.process_time()

    table = Location.of(file.parent / "scores.parquet")
    explorer = Explorer.of(table, ReadOptions(), Location.of("."))
    paths, _ = expand([str(file)])
    places = explorer.list_contents(chunk_paths(paths)[0]).listing.places
    units = []
    while places:
        contents = explorer.list_contents(places.pop())
        places += contents.listing.places
        units += contents.units
    with exclusive(explorer.state) as lease:
        for unit in units:
            UnitScorer(Dice(), lease)(unit)
        merge([unit._replace(is_done=True) for unit in units], table, False, (), SILENT)
        scored = time.process_time()
        chosen = choose(table, None, 0.5)
        with LocalPool(1) as pool:
            checked = check_collection(pool, explorer, paths, chosen, SILENT)
        copier = Copier(Location.of(file.parent / "kept"), chosen, Samples(checked.images), lease)
        if problems := sum(map(copier, plan_tasks(checked, paths)), CopyResult()).problems:
            raise SystemExit(problems[0])
    return read - started, scored - read, time.process_time() - scored, peak_megabytes() - before


@click.command(help=__doc__)
@click.option("--images", default=10_000, show_default=True, help="As in img2dataset's shards.")
def main(images: int) -> None:
    print("| Container | Reading | Into a table | `select` | Added memory |\n|---|--:|--:|--:|--:|")
    for name in (*CONTAINERS, ANNOTATED):
        figures = []
        for count in (images, 10 * images):
            with tempfile.TemporaryDirectory() as folder:
                in_new_process(write, Path(folder, name), count)
                figures.append(in_new_process(measure, Path(folder, name), count))
        units = "s", "s", "s", "MB"
        cells = [
            f"{small:.1f} {unit}, ×{large / small:.1f}"
            for small, large, unit in zip(*figures, units, strict=True)
        ]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
