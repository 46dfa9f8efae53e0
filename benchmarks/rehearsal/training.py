"""`train`, with stand-ins for decoding and for a GPU's step."""

import math
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

import click
import numpy as np
import ray
from PIL import Image

from benchmarks.common import no_model, photograph
from benchmarks.rehearsal.stage import declared_cluster, slow_storage
from factory.building.run import build
from factory.cluster import plugins
from factory.dataset.stores import ImageStore
from factory.recipes import load_recipe
from factory.storage import Location

MOST_READERS = 32
BLOCK = 16  # steps
LATENCY = 0.03
DECODING = 0.005  # seconds, for an image of 512×512
# The patches are really cut and sent, and two cores cannot do that for 32 quicker readers.
SLOW_DECODING = 0.04
STEP = 0.004  # of EONSS on a GPU, with the exchange of gradients; assumed, and never measured
PAPERS_IMAGES = 10 * 0.6 * 3_455_760  # ten epochs of its training split
_RECIPE = '[[chains]]\nsteps = [{ distortion = "jpeg" }, { distortion = "jpeg" }]\n'


class Trial(NamedTuple):
    readers: int
    batch_size: int
    decoding: float


@click.command("train", help=__doc__)
@click.option("--only", type=click.Choice(["readers", "paper"]))
@click.option("--seconds", default=20, show_default=True, help="Of each trial's steps, at least.")
def command(only: str | None, seconds: int) -> None:
    print(f"Simulated: {LATENCY * 1e3:.0f} ms to storage, and {STEP * 1e3:.0f} ms a step.")
    parts = {"readers": _compare_readers, "paper": _estimate_the_paper}
    with tempfile.TemporaryDirectory() as scratch, slow_storage(Path(scratch), LATENCY) as url:
        _build(Path(scratch))
        with declared_cluster(MOST_READERS + 2, gpus=1):
            _start_readers()
            for name in [only] if only else parts:
                parts[name](partial(_images_a_second, f"{url}/dataset", seconds))


def _compare_readers(rate: Callable[[Trial], float]) -> None:
    first = None
    for readers in (4, MOST_READERS):
        images = rate(Trial(readers, 50, SLOW_DECODING))
        first = first or images
        print(f"{readers:2} readers: {images:4.0f} images/s, {images / first:.1f}x")


def _estimate_the_paper(rate: Callable[[Trial], float]) -> None:
    print("The paper's training at 512x512, from one GPU's share with its 10 readers:")
    for gpus in (8, 32):
        share = math.ceil(50 / gpus)  # the busiest worker's
        steps = rate(Trial(10, share, DECODING)) / share
        print(f"{gpus:2} GPUs: {steps:3.0f} steps/s, {PAPERS_IMAGES / 50 / steps / 60:.0f} min")


def _start_readers() -> None:
    """Ray keeps their processes, which two cores take longer to start than a trial lasts."""
    greet = ray.remote(_import_and_linger)
    started: set[int] = set()
    while len(started) < MOST_READERS:
        started.update(ray.get([greet.remote() for _ in range(MOST_READERS + 2)]))


def _import_and_linger() -> int:
    for module in ("aiohttp", "factory.cluster.readers", "models.data.sources", __name__):
        import_module(module)
    time.sleep(2)
    return os.getpid()


def _build(folder: Path) -> None:
    """Small JPEGs, since only their number and their places matter."""
    (folder / "photos").mkdir()
    whole = Image.fromarray(photograph(None, 512, 512))
    for number, corner in enumerate([(0, 0), (0, 300), (300, 0), (300, 300), (150, 150)]):
        crop = whole.crop((*corner, corner[0] + 176, corner[1] + 176))
        crop.save(folder / f"photos/{number}.png")
    (folder / "recipe.toml").write_text(_RECIPE)
    recipe = load_recipe(str(folder / "recipe.toml"))
    build(Location.of(folder / "photos"), Location.of(folder / "dataset"), recipe, no_model)


def _images_a_second(dataset: str, seconds: int, trial: Trial) -> float:
    # Imported here, so that the readers import no torch.
    from models.data.sources import open_training_data
    from models.training import placement
    from models.training.resolver import TrainOptions
    from models.training.run import train_once

    at_best = min(1 / STEP, trial.readers / trial.decoding / trial.batch_size)
    blocks = max(round(at_best * seconds / BLOCK), 7)
    changes = {"epochs": 1, "epoch_steps": blocks * BLOCK, "batch_size": trial.batch_size}
    changes |= {"validation_images": 8, "test_images": 8}
    request = TrainOptions(changes=changes, workers=1, readers=trial.readers)
    with tempfile.TemporaryDirectory() as folder:
        times = Path(folder, "times")
        with (
            patch.object(placement, "cpus_kept", lambda *_: 2),
            patch.object(
                plugins,
                "shipment",
                partial(pickle.dumps, partial(_install, trial.decoding, times)),
            ),
        ):
            train_once(open_training_data(dataset), Location.of(folder) / "run", request)
        steady = np.loadtxt(times)[blocks // 4 * BLOCK : (blocks - blocks // 5) * BLOCK]
    # Steps come in bursts, so a line is fitted through them.
    return trial.batch_size / np.polyfit(np.arange(len(steady)), steady, 1)[0]


def _install(decoding: float, times: Path) -> None:
    def decode(store: ImageStore, row: dict) -> SimpleNamespace:
        time.sleep(decoding)
        return SimpleNamespace(pixels=np.full((240, 240, 3), row["size"] % 256, np.uint8))

    def step(*_: object) -> float:
        with times.open("a") as file:
            print(time.monotonic(), file=file)
        time.sleep(STEP)
        return 0.0

    ImageStore.image = decode
    if steps := sys.modules.get("models.training.steps"):
        steps.take_step = step
