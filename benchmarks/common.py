"""Photographs and clocks for the benchmarks."""

import multiprocessing
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import click
import numpy as np
from PIL import Image, ImageOps

from factory import images
from factory.basics.process import prepare_process
from factory.basics.progress import Advance, Progress, Total
from factory.basics.threads import limit_threads
from factory.building.reference_builder import Assignment, ReferenceBuilder
from factory.building.survey import Photograph, load_reference
from factory.dataset import parts
from factory.distortions.encodings import PNG
from factory.images.pixels import Pixels
from factory.metrics import Scorer
from factory.recipes import Recipe, load_recipe
from factory.storage import Location
from factory.storage.lease import exclusive

Result = TypeVar("Result")

size_option = click.option("--size", nargs=2, type=int, default=(512, 512), metavar="WIDTH HEIGHT")


def photograph(where: str | None, width: int, height: int) -> Pixels:
    """Scaled and cropped to the size; by default, one that ships with scikit-image."""
    name = "astronaut.png" if width <= 512 else "retina.jpg"
    image = Image.fromarray(images.load(where or str(files("skimage.data") / name)))
    return np.array(ImageOps.fit(image, (width, height), Image.Resampling.LANCZOS))


def build_benchmark(measure: Callable[[Recipe, Pixels], None]) -> click.Command:
    @click.command(help=measure.__doc__)
    @click.argument("where", metavar="[PHOTOGRAPH]", required=False)
    @size_option
    @click.option("--sample", type=int, help="Images a reference.  [default: all 968]")
    def command(where: str | None, size: tuple[int, int], sample: int | None) -> None:
        measure(load_recipe("exploration2", sample=sample), photograph(where, *size))

    return command


def build_one(pixels: Pixels, recipe: Recipe) -> tuple[float, parts.PartMetadata]:
    """An actor's CPU seconds for one reference, from its photograph to its part."""
    limit_threads(1)
    prepare_process()
    Scorer(pixels, recipe.scored_metrics).score(pixels)  # compiles the kernels, if need be
    with tempfile.TemporaryDirectory() as folder:
        root = Location(folder)
        source = Location(folder) / "photograph.png"
        source.write(PNG.encode(pixels))
        _, reference = load_reference(source, source.name, recipe.max_side)
        with exclusive(root) as lease:
            unit = partial(
                ReferenceBuilder(root, root, recipe, (), lease),
                Assignment(Photograph(source, reference)),
            )
            return cpu_seconds(unit), parts.read_part(root, reference.id).facts


def no_model(*_: object) -> NoReturn:
    """The `load_model` of a build whose recipe has no reference model."""
    raise SystemExit("the benchmarks build without a reference model")


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def wall_seconds(*command: Any, **options: Any) -> float:
    started = time.monotonic()
    subprocess.run(command, check=True, capture_output=True, **options)
    return time.monotonic() - started


def median_cpu_seconds(*rivals: Callable[[], object], rounds: int = 7) -> list[float]:
    """The rivals take turns, after a warm-up, so that a busy machine slows them alike."""
    times = [[cpu_seconds(rival) for rival in rivals] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


class StageClock(Progress):
    """Keeps the wall time of each stage of a job."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, title: str, total: Total, unit: str) -> Iterator[Advance]:
        started = time.monotonic()
        yield lambda count: None
        self.seconds[title] = time.monotonic() - started


def peak_megabytes() -> float:
    """This process's greatest resident size, on Linux."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def in_new_process(work: Callable[..., Result], *arguments: object) -> Result:
    """So that its memory, and its allocator's settings, are its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()
