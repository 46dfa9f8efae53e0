"""`train`, with stand-ins for decoding and for a GPU's step."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import click
import numpy as np
from PIL import Image

from benchmarks.common import photograph
from benchmarks.rehearsal.stage import Clock, declared_cluster, slow_storage
from factory.building.run import build
from factory.dataset.stores import Store
from factory.recipes import load_recipe
from factory.storage import Location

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
@click.option("--seconds", default=20, show_default=True, help="Of each trial, about.")
def command(seconds: int) -> None:
    with tempfile.TemporaryDirectory() as scratch, slow_storage(Path(scratch), LATENCY) as url:
        _build(Path(scratch))
        rate = partial(_images_a_second, f"{url}/dataset", seconds)
        print(f"Simulated: {LATENCY * 1e3:.0f} ms to storage, and {STEP * 1e3:.0f} ms a step.")
        first = None
        for workers, readers in ((1, 4), (1, 32), (8, 32)):
            images = rate(Trial(workers, readers, 50, LARGE))
            first = first or images
            print(f"{workers} GPUs, {readers:2} readers: {images:5.0f}/s, {images / first:.1f}x")
        print("The paper's training at 512x512, from one GPU's share with its 10 readers:")
        for gpus, batch_size in ((8, 50), (32, 50), (8, 400), (32, 1600)):
            share = -(-batch_size // gpus)  # the busiest worker's
            steps = rate(Trial(1, 10, share, SMALL)) / share
            minutes = PAPERS_IMAGES / batch_size / steps / 60
            print(f"{gpus:2} GPUs, batch {batch_size:4}: {steps:3.0f} steps/s, {minutes:.0f} min")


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
    from models.data.sources import open_source  # here, so that the readers import no torch
    from models.training.choices import Request
    from models.training.run import train_once

    at_best = min(1 / STEP, trial.readers / trial.decoding / trial.batch_size)
    changes = {"epochs": 1, "epoch_steps": int(at_best * seconds), "batch_size": trial.batch_size}
    changes |= {"validation_images": 8, "test_images": 8}
    request = Request(changes=changes, workers=trial.workers, readers=trial.readers)
    clock = Clock()
    stand_ins = partial(_install, trial.decoding)
    with (
        tempfile.TemporaryDirectory() as run,
        declared_cluster(2 * trial.workers + trial.readers, trial.workers, stand_ins),
    ):
        train_once(open_source(dataset), Location.of(run), request, clock)
    return clock.steady_rate("Training") * trial.batch_size


def _install(decoding: float) -> None:
    def decode(store: Store, row: dict) -> SimpleNamespace:
        time.sleep(decoding)
        return SimpleNamespace(pixels=np.full((240, 240, 3), row["size"] % 256, np.uint8))

    def step(*_: object) -> float:
        time.sleep(STEP)
        if steps.collective.world_size() > 1:
            steps.torch.distributed.barrier()  # the workers wait for each other, as for gradients
        return 0.0

    Store.image = decode
    if steps := sys.modules.get("models.training.steps"):
        steps.take_step = step
