"""`build` under two rules, and `score --out`, with a GPU and with `--no-gpu`."""

import math
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import click
import numpy as np
import ray
from PIL import Image

from benchmarks.rehearsal import gpu_stand_ins
from benchmarks.rehearsal.stage import Clock, declared_cluster
from factory.building.run import build
from factory.cluster import actor_pool as pool
from factory.cluster import plugins
from factory.cluster.worker import Worker
from factory.dataset.shards import ShardWriter
from factory.recipes import load_recipe
from factory.scoring.run import ScoringOptions, score_collection
from factory.storage import Location
from models.trained import load_reference_model

# The cores that are hosted, and the cores a GPU that they stand for. Where these are more, the
# GPU is made that much slower, and gets that many fewer cores to decode for it.
CLUSTERS = {4: [4], 32: [32, 256]}
REFERENCES_A_CORE = 5
SHARDS_A_CORE = 8
IMAGES_A_SHARD = 32

Job = Callable[[Path, int, float | None, Clock], None]  # no slowdown means no GPU


@click.command("gpus", help=__doc__)
@click.option("--only", type=click.Choice(["perceptual", "sqb", "score"]))
def command(only: str | None) -> None:
    print("Simulated: a job's time with a GPU, as a share of its time without.")
    jobs = {rule: partial(_build, rule) for rule in ("perceptual", "sqb")} | {"score": _score}
    for cores, sizes in CLUSTERS.items():
        with declared_cluster(cores, 1), _warm_actors(cores):
            for name in [only] if only else jobs:
                # The first run also pays for the actors' imports.
                without = min(_timed(jobs[name], cores, None)[0] for _ in range(2))
                for size in sizes:
                    seconds, said = _timed(jobs[name], cores, size / cores)
                    times = f"{seconds / without:.2f} ({seconds:.1f} s against {without:.1f})"
                    print(f"{name}, {size:3} cores a GPU: {times}; {said}", flush=True)


def _timed(job: Job, cores: int, slowdown: float | None) -> tuple[float, str]:
    shipment = pickle.dumps(partial(gpu_stand_ins.install, slowdown or 1))
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(plugins, "shipment", lambda: shipment),
        patch.object(pool, "_CPUS_A_GPU", math.ceil(pool._CPUS_A_GPU / (slowdown or 1))),
    ):
        clock = Clock()
        job(Path(folder), cores, slowdown, clock)
    said = (note.partition(",")[0] for note in clock.notes if "GPUs scored" in note)
    return clock.seconds("Rendering", "Scoring"), "".join(said)


def _build(rule: str, folder: Path, cores: int, slowdown: float | None, clock: Clock) -> None:
    (folder / "photos").mkdir()
    rng = np.random.default_rng(0)
    for number in range(REFERENCES_A_CORE * cores):
        pixels = rng.integers(256, size=(gpu_stand_ins.SIDE,) * 2 + (3,), dtype=np.uint8)
        Image.fromarray(pixels).save(folder / f"photos/{number}.bmp")
    sample = gpu_stand_ins.IMAGES_A_REFERENCE
    recipe = load_recipe("exploration2", sample=sample, fusion={"rule": rule})
    source = Location.of(folder / "photos")
    root = Location.of(folder / "dataset")
    build(source, root, recipe, load_reference_model, use_gpus=bool(slowdown), progress=clock)


def _score(folder: Path, cores: int, slowdown: float | None, clock: Clock) -> None:
    (folder / "shards").mkdir()
    for number in range(SHARDS_A_CORE * cores):
        with (folder / f"shards/{number}.tar").open("wb") as stream:
            writer = ShardWriter(stream)
            for image in range(IMAGES_A_SHARD):
                writer.add(str(image), "jpg", b"stand-in", {})
            writer.finish()
    model = gpu_stand_ins.SimulatedModel(slowdown or 1)
    table = Location.of(folder / "scores.parquet")
    options = ScoringOptions(use_gpus=bool(slowdown))
    score_collection([str(folder / "shards")], table, model, options, clock)


@contextmanager
def _warm_actors(count: int) -> Iterator[None]:
    """The pools share CPU actors that have started, which takes two cores longer than a trial.

    A GPU's actor starts anew in each trial.
    """
    own = [Worker.remote(pickle.dumps(partial(gpu_stand_ins.install, 1))) for _ in range(count)]
    ray.get([actor.run.remote([ray.put(_import_jobs)], None, 1) for actor in own])
    spare = list(own)
    start = pool.ActorPool._start
    kill = ray.kill

    def reuse(self: pool.ActorPool, has_gpu: bool, is_spare: bool = False) -> object:
        if has_gpu or is_spare:
            return start(self, has_gpu, is_spare)
        actor = pool._Actor(spare.pop(), has_gpu)
        self._actors.add(actor)
        self._await(actor)
        return actor

    def keep(actor: object) -> None:
        (spare.append if actor in own else kill)(actor)

    with patch.object(pool.ActorPool, "_start", reuse), patch.object(ray, "kill", keep):
        yield


def _import_jobs(_: None) -> None:
    """Unpickling this function has done it."""
