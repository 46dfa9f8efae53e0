"""Both kinds of pool do the same, also when a worker is stuck."""

import re
import shutil
import sys
import time
from functools import partial
from pathlib import Path

import pytest
import ray
import torch
from ray import cloudpickle

from factory.basics.errors import FactoryError, StorageError
from factory.basics.timing import spent_on
from factory.cluster import pools
from factory.cluster.local_pool import LocalPool
from factory.cluster.outcomes import Failure
from factory.cluster.pools import open_pool
from factory.evaluation import scores
from factory.storage import Location
from models.training.placement import cpus_kept
from tests.support import PUBLISHING, Notes, digests, options, run, wait_for
from tests.without_ray import run_trainer, train_with

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # or each actor would import torch


@pytest.fixture(params=["threads", pytest.param("actors", marks=pytest.mark.ray)])
def open_either(request, tmp_path):
    if request.param == "actors":
        request.getfixturevalue("ray_cluster")
    notes = Notes()
    yield partial(open_pool, progress=notes, job=Location.of(tmp_path)), notes
    (tmp_path / "over").touch()


def hang(folder):
    while not (folder / "over").exists():
        time.sleep(0.2)


def hangs_on_zero(folder, times, number):
    if number == 0 and len(list(folder.glob("try-*"))) < times:
        (folder / f"try-{time.monotonic_ns()}").touch()
        hang(folder)
    return number + 1


def test_failures_are_told_apart(open_either, tmp_path):
    def work(error):
        with (tmp_path / type(error).__name__).open("a") as tries:
            tries.write("x")
        raise error

    with open_either[0](1) as pool:
        errors = FactoryError("a.png: bad"), KeyError("bug"), SystemExit(3)
        causes = {outcome.cause for _, outcome in pool.map(work, errors)}
        assert causes == {
            "a.png: bad",
            "given up after 3 tries: KeyError: 'bug'",
            "given up after 3 tries: SystemExit: 3",
        }
        assert [(tmp_path / n).read_text() for n in ("FactoryError", "KeyError")] == ["x", "xxx"]
        with pytest.raises(StorageError, match="away"):
            list(pool.map(work, [StorageError("away")]))
        with pytest.raises(FactoryError, match=r"^its name: given up"):
            list(pool.map_all(work, [KeyError()], lambda _: "its name"))


@pytest.mark.parametrize("size", [1, 2])
def test_a_stuck_item_is_done_by_another_worker(open_either, size, tmp_path, monkeypatch):
    monkeypatch.setenv("IQA_FACTORY_STUCK", "45")
    opened, notes = open_either
    with opened(size) as pool:
        results = sorted(pool.map_all(partial(hangs_on_zero, tmp_path, 1), range(4)))
        assert results == [(number, number + 1) for number in range(4)]
        assert list(pool.map_all(abs, [-1])) == [(-1, 1)]
    (note,) = notes
    assert re.fullmatch(r"0: .*; another worker tries it too, and the first result counts", note)


@pytest.mark.slow
def test_an_item_that_is_always_stuck_is_given_up_and_its_log_says_where(
    open_either, tmp_path, monkeypatch
):
    monkeypatch.setenv("IQA_FACTORY_STUCK", "4")
    with open_either[0](2) as pool:
        outcomes = dict(pool.map(partial(hangs_on_zero, tmp_path, 99), range(3)))
    failure = outcomes.pop(0)
    assert outcomes == {1: 2, 2: 3}
    assert failure.cause.startswith("given up after 3 tries: stuck, with no progress for")
    assert len(list(tmp_path.glob("try-*"))) == 3
    assert ", in hang\n" in Path(failure.log.url).read_text()


def test_an_item_that_is_merely_large_outlasts_every_limit(open_either, monkeypatch):
    def work(steps):
        for _ in range(steps):
            with spent_on("codecs"):
                time.sleep(0.05)
        return steps

    monkeypatch.setenv("IQA_FACTORY_STUCK", "4")
    with open_either[0](2) as pool:
        outcomes = [outcome for _, outcome in pool.map(work, [120, 1, 2, 3])]
    assert not any(isinstance(outcome, Failure) for outcome in outcomes)


def test_a_thread_that_lost_the_race_stops_at_its_next_activity(tmp_path):
    def work(number):
        try:
            while number:
                with spent_on("codecs"):
                    time.sleep(0.01)
        finally:
            (tmp_path / str(number)).touch()

    with LocalPool(2) as pool:
        next(pool.map(work, [1, 0] if pool.size > 1 else [0]))
    wait_for(lambda: len(list(tmp_path.iterdir())) == pool.size)


def _on_as_many_threads(job):
    """As Ray's one worker has. On some CPUs, their number decides how a product is rounded."""
    cpus = int(ray.cluster_resources()["CPU"])
    before = torch.get_num_threads()
    torch.set_num_threads(cpus_kept(cpus, 1, 0, cpus, use_gpu=False))
    try:
        return run_trainer(job)
    finally:
        torch.set_num_threads(before)


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_every_job_gives_the_same_files_on_ray(photos, recipe, tmp_path, monkeypatch):
    def run_all():
        folder = tmp_path / "work"
        folder.mkdir()
        monkeypatch.chdir(folder)
        run("build", photos, "set", "--recipe", recipe, "--sample", 6)
        run("fuse", "set", "--metric", "psnr")
        run("publish", "set", "shards", *PUBLISHING)
        run("score", photos, "shards/data", "--out", "scores.csv", "--faults")
        run("select", "scores.csv", "best", "--best", 0.5)
        figures = run("evaluate", "set", "--method", "eonss", "--method", "gmsd", "--json").stdout
        run("train", "set", "run", "--model", "photo", "--workers", 1, *options(epochs=1))
        files = digests(folder)
        monkeypatch.chdir(tmp_path)
        shutil.rmtree(folder)
        # These hold the times at which their inputs, or they themselves, were written.
        return figures, {
            n: d for n, d in files.items() if not re.search("\\.s[te]|tensorb|/ray", n)
        }

    monkeypatch.setattr(scores, "LEAST_FOR_RAY", 0)
    on_ray = run_all()
    with pools.using(LocalPool):
        train_with(_on_as_many_threads, monkeypatch)
        here = run_all()
    assert here[0] == on_ray[0]
    assert dict(here[1].items() ^ on_ray[1].items()).keys() == set()
