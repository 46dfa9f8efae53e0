"""What only real actors can show."""

import gc
import os
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest
import ray
import torch
from ray import cloudpickle

from factory.basics.errors import ClusterError
from factory.cluster import actor_pool, plugins
from factory.cluster.actor_pool import ActorPool, _Actor
from factory.cluster.outcomes import own_cpus
from factory.cluster.worker import Worker
from factory.storage import Location
from tests.gate import shipment_that
from tests.support import Notes, wait_for

pytestmark = pytest.mark.usefixtures("ray_cluster")
cloudpickle.register_pickle_by_value(sys.modules[__name__])  # or each actor would import torch


def test_an_actor_keeps_every_library_to_one_thread():
    def thread_counts(_):
        import cv2
        import pyarrow
        import threadpoolctl
        import torch

        pools = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
        return pools | {cv2.getNumThreads(), pyarrow.cpu_count(), torch.get_num_threads()}

    with ActorPool(1) as pool:
        assert list(pool.map_all(thread_counts, [0])) == [(0, {1})]


def test_a_gpus_actor_gets_cpus_of_its_own_node(monkeypatch):
    """Of the two actors on its node, one makes way for it."""
    monkeypatch.setattr(actor_pool, "_CPUS_A_GPU", 1)
    pool = ActorPool(2)
    pool._on_gpus = [_Actor(None, has_gpu=True, node="with")]
    for node in ("without", "with", "with", "without"):
        pool._rest(_Actor(None, has_gpu=False, node=node))
    assert [actor.node for actor in pool._parked] == ["with"]
    assert len(pool._idle) == 3
    worker = Worker.options(num_cpus=0).remote(b"")
    assert ray.get(worker.run.remote([ray.put(lambda _: own_cpus())], None, 4))[0] == 4


@pytest.mark.slow
def test_a_frozen_actor_is_replaced_and_ended(tmp_path, monkeypatch):
    def freezes_once(_):
        if not (tmp_path / "frozen").exists():
            (tmp_path / "frozen").write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGSTOP)
        return "done"

    monkeypatch.setenv("IQA_FACTORY_STUCK", "45")
    with ActorPool(1) as pool:
        assert list(pool.map_all(freezes_once, [0])) == [(0, "done")]
        wait_for(lambda: not psutil.pid_exists(int((tmp_path / "frozen").read_text())))


def dies_at_its_start(folder, after):
    (folder / f"start-{os.getpid()}").touch()
    try:
        (folder / "first").touch(exist_ok=not after)
    except FileExistsError:
        wait_for((folder / after).exists)
        os._exit(1)
    if not after:
        os._exit(1)


def test_actors_that_die_at_their_start_are_replaced_only_twice(tmp_path, monkeypatch):
    shipment = shipment_that(partial(dies_at_its_start, tmp_path, None))
    monkeypatch.setattr(plugins, "shipment", lambda: shipment)
    with ActorPool(1, job=Location.of(tmp_path)) as pool, pytest.raises(ClusterError) as caught:
        list(pool.map(abs, [0]))
    assert "a worker could not start: its worker died, 3 times running; see" in str(caught.value)
    assert len(list(tmp_path.glob("start-*"))) == 3


def test_the_work_goes_on_if_only_some_actors_cannot_start(tmp_path, monkeypatch):
    class Told(Notes):
        def note(self, text):
            super().note(text)
            (tmp_path / "told").touch()

    def work(number):
        (tmp_path / "working").touch()
        return wait_for((tmp_path / "told").exists) and number

    shipment = shipment_that(partial(dies_at_its_start, tmp_path, "working"))
    monkeypatch.setattr(plugins, "shipment", lambda: shipment)
    with ActorPool(2, notes := Told(), job=Location.of(tmp_path)) as pool:
        assert len(list(pool.map_all(work, range(3)))) == 3
    assert notes[0].startswith("going on with fewer workers, since a worker could not start")
    assert len(list(tmp_path.glob("start-*"))) <= 1 + 3 + 1  # one more may start as the work ends


def test_an_actor_that_never_starts_is_given_up_though_cpus_are_free(monkeypatch):
    monkeypatch.setattr(plugins, "shipment", lambda: shipment_that(partial(time.sleep, 600)))
    monkeypatch.setattr(actor_pool, "START_SECONDS", 1)
    monkeypatch.setenv("IQA_FACTORY_WAIT", "2")
    with ActorPool(1, notes := Notes()) as pool, pytest.raises(ClusterError) as caught:
        list(pool.map(abs, [0]))
    assert notes == ["waiting up to 2 s for a worker to start"]
    assert "gave up waiting for a worker to start" in str(caught.value)


def test_a_forked_loader_that_collects_a_dropped_handle_leaves_ray_working():
    def new_actor():
        actor = Worker.options(num_cpus=0).remote(b"")
        assert ray.get(actor.ready.remote(), timeout=60).node
        return actor

    gc.disable()
    try:
        cycle = [new_actor()]
        cycle.append(cycle)
        del cycle
        forked = {"num_workers": 1, "multiprocessing_context": "fork", "timeout": 60}
        loader = torch.utils.data.DataLoader([1], worker_init_fn=lambda _: gc.collect(), **forked)
        assert list(loader) == [1]
        assert not gc.isenabled()
    finally:
        gc.enable()
    new_actor()
    assert list(loader) == [1]
    assert gc.isenabled()


SHORT_OF_MEMORY = """
import os, sys, time, psutil
memory = psutil.virtual_memory()
room = memory.total - memory.available + (3 << 30)
os.environ["RAY_memory_usage_threshold"] = str(room / memory.total)

from factory.cluster.pools import open_pool
from factory.storage import Location

def fill(_):
    held = []
    for _ in range(40):
        held.append(b"x" * (1 << 27))
        time.sleep(0.05)
    time.sleep(30)

with open_pool(1, job=Location.of(sys.argv[1])) as pool:
    print(*(outcome for _, outcome in pool.map(fill, [0])))
"""


@pytest.mark.slow
@pytest.mark.skipif(psutil.virtual_memory().available < 10 << 30, reason="it needs 10 GB")
def test_a_worker_that_ray_kills_for_lack_of_memory_is_named_so(tmp_path):
    command = sys.executable, "-c", SHORT_OF_MEMORY, tmp_path
    said = subprocess.check_output(command, text=True, timeout=400)
    assert "given up after 3 tries: Ray killed its worker, since the node ran out of memory" in said
