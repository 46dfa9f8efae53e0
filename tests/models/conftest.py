"""The real trainer without Ray Train, whose start would take most of each test's time."""

from contextlib import nullcontext

import pytest
import ray
import torch

from factory.cluster.readers import Readers
from models.training import run
from models.training.loop import Trainer
from models.training.placement import Placement


class Listener:
    def __init__(self):
        self.notes = []

    def note(self, text):
        self.notes.append(text)

    def stepped(self, steps_done):
        pass

    def predicted(self, title, done, total):
        pass

    def is_preempted(self):
        return False


def run_trainer(job):
    listener = Listener()
    Trainer(job, torch.device("cpu"), Readers(threads=1), listener).run()
    return listener.notes


def replace_launch(monkeypatch, work):
    def launch(job, placement, steps, progress):
        for note in work(job):
            progress.note(note)

    monkeypatch.setattr(run, "launch", launch)


@pytest.fixture(scope="session")
def two_workers(ray_cluster, tmp_path_factory):
    """Calls a function in both processes of one group."""

    @ray.remote(num_cpus=0)
    class Member:
        def __init__(self, rendezvous, rank):
            torch.distributed.init_process_group("gloo", rendezvous, rank=rank, world_size=2)

        def call(self, function, *arguments):
            return function(*arguments)

    rendezvous = f"file://{tmp_path_factory.mktemp('group')}/rendezvous"
    members = [Member.remote(rendezvous, rank) for rank in (0, 1)]
    return lambda *call: ray.get([member.call.remote(*call) for member in members], timeout=300)


@pytest.fixture
def on_two_workers(two_workers, monkeypatch):
    replace_launch(monkeypatch, lambda job: two_workers(run_trainer, job)[0])


@pytest.fixture
def in_this_process(monkeypatch):
    replace_launch(monkeypatch, run_trainer)
    monkeypatch.setattr(run.connection, "connected", nullcontext)
    monkeypatch.setattr(run.preflight, "check_nodes", lambda *_: None)
    monkeypatch.setattr(run.demand, "has_usable_gpu", lambda _: False)
    monkeypatch.setattr(run, "place", lambda *_: Placement(1, 1, False))
