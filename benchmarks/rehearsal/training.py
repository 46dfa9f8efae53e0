"""`train`, with stand-ins for decoding and for a GPU's step."""

import math
import os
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

from benchmarks.arrival import shipment_that
from benchmarks.common import photograph
from benchmarks.rehearsal.stage import declared_cluster, slow_storage
from factory.building.run import build
from factory.cluster import plugins
from factory.dataset.stores import Store
from factory.recipes import load_recipe
from factory.storage import Location

MOST_READERS, MOST_GPUS = 32, 4
BLOCK = 16  # steps
LATENCY = 0.03
SMALL, LARGE = 0.005, 0.015  # seconds to decode an image of 512×512, and one of 1024×768
STEP = 0.004  # of EONSS on a GPU, with the exchange of gradients; assumed, and never measured
PAPERS_IMAGES = 10 * 0.6 * 3_455_760  # ten epochs of its training split
_RECIPE = '[[chains]]\nsteps = [{ distortion = "jpeg" }, { distortion = "jpeg" }]\n'


class Trial(NamedTuple):
    workers: int
    readers: int
    batch_size: int
    decoding: float


@click.command("train", help=__doc__)
@click.option("--seconds", default=20, show_default=True, help="Of each trial's steps, about.")
def command(seconds: int) -> None:
    with tempfile.TemporaryDirectory() as scratch, slow_storage(Path(scratch), LATENCY) as url:
        _build(Path(scratch))
        with declared_cluster(MOST_READERS + 2 * MOST_GPUS, MOST_GPUS):
            _start_readers()
            _rehearse(partial(_images_a_second, f"{url}/dataset", seconds))


def _rehearse(rate: Callable[[Trial], float]) -> None:
    print(f"Simulated: {LATENCY * 1e3:.0f} ms to storage, and {STEP * 1e3:.0f} ms a step.")
    first = None
    for readers in (4, MOST_READERS):
        images = rate(Trial(1, readers, 50, LARGE))
        first = first or images
        print(f"{readers:2} readers: {images:5.0f} images/s, {images / first:.1f}x")
    print("The paper's training at 512x512, from one GPU's share with its 10 readers:")
    for gpus, batch_size in ((8, 50), (32, 50), (8, 400)):
        share = math.ceil(batch_size / gpus)  # the busiest worker's
        steps = rate(Trial(1, 10, share, SMALL)) / share
        minutes = PAPERS_IMAGES / batch_size / steps / 60
        print(f"{gpus:2} GPUs, batch {batch_size:3}: {steps:3.0f} steps/s, {minutes:.0f} min")
    images = rate(Trial(MOST_GPUS, MOST_READERS, 48, LARGE))
    print(f"{MOST_READERS} readers for {MOST_GPUS} GPUs: {images:.0f} images/s")


def _start_readers() -> None:
    """Ray keeps their processes, which two cores take longer to start than a trial lasts."""
    greet = ray.remote(_import_and_linger)
    started: set[int] = set()
    while len(started) < MOST_READERS + 4:  # Ray Train's own actors take some
        started.update(ray.get([greet.remote() for _ in range(MOST_READERS + 4)]))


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
    build(Location.of(folder / "photos"), Location.of(folder / "dataset"), recipe)


def _images_a_second(dataset: str, seconds: int, trial: Trial) -> float:
    # Imported here, so that the readers import no torch.
    from models.data.sources import open_source
    from models.training import placement
    from models.training.choices import Request
    from models.training.run import train_once

    at_best = min(1 / STEP, trial.readers / trial.decoding / trial.batch_size)
    blocks = max(round(at_best * seconds / BLOCK), 12)
    changes = {"epochs": 1, "epoch_steps": blocks * BLOCK, "batch_size": trial.batch_size}
    changes |= {"validation_images": 8, "test_images": 8}
    request = Request(changes=changes, workers=trial.workers, readers=trial.readers)
    with tempfile.TemporaryDirectory() as folder:
        times = Path(folder, "times")
        with (
            patch.object(placement, "cpus_kept", lambda *_: 2),
            patch.object(
                plugins,
                "shipment",
                partial(shipment_that, partial(_install, trial.decoding, times)),
            ),
        ):
            train_once(open_source(dataset), Location.of(folder) / "run", request)
        steady = np.loadtxt(times)[blocks // 4 * BLOCK : (blocks - blocks // 5) * BLOCK]
    # Steps come in bursts, so a line is fitted through them.
    return trial.batch_size / np.polyfit(np.arange(len(steady)), steady, 1)[0]


def _install(decoding: float, times: Path) -> None:
    def decode(store: Store, row: dict) -> SimpleNamespace:
        time.sleep(decoding)
        return SimpleNamespace(pixels=np.full((240, 240, 3), row["size"] % 256, np.uint8))

    def step(*_: object) -> float:
        if steps.collective.rank() == 0:
            with times.open("a") as file:
                print(time.monotonic(), file=file)
        time.sleep(STEP)
        if steps.collective.world_size() > 1:
            steps.torch.distributed.barrier()  # the workers wait for each other, as for gradients
        return 0.0

    Store.image = decode
    if steps := sys.modules.get("models.training.steps"):
        steps.take_step = step
