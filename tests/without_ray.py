"""The real jobs and the real trainer without Ray, whose start would take most of a test's time."""

import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext

import torch
from ray import cloudpickle

from factory.cluster import connection, demand
from factory.cluster.local_pool import LocalPool
from factory.cluster.readers import Readers
from models.training import run
from models.training.loop import Trainer
from models.training.placement import Placement
from models.training.process_group import interface_of


def sent(value):
    return pickle.loads(cloudpickle.dumps(value))


class PicklingPool(LocalPool):
    """Also checks that Ray could carry each function, item and result."""

    survives_crashes = True  # as Ray would, so that scoring starts no decoders

    def work_through(self, function, *arguments):
        copy = sent(function)
        return super().work_through(lambda item: sent(copy(sent(item))), *arguments)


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


def train_with(work, patch):
    """Makes `train` call `work` with its job, and show the notes that it returns."""

    def launch(job, placement, steps, progress):
        for note in work(job):
            progress.note(note)

    patch.setattr(run, "launch", launch)
    patch.setattr(run, "place", lambda workers, *_: Placement(workers or 1, 1, False))
    patch.setattr(connection, "connected", nullcontext)
    patch.setattr(demand, "has_usable_gpu", lambda _: False)


def _join(rendezvous, rank, size):
    os.environ["GLOO_SOCKET_IFNAME"] = interface_of("127.0.0.1")
    torch.distributed.init_process_group("gloo", rendezvous, rank=rank, world_size=size)


def _call(pickled):
    function, *arguments = pickle.loads(pickled)
    return function(*arguments)


@contextmanager
def process_group(size, folder):
    """Yields a function that makes one call in each process of a group, and gives the results."""
    spawning = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        members = [
            stack.enter_context(
                ProcessPoolExecutor(1, spawning, _join, (f"file://{folder}/rendezvous", rank, size))
            )
            for rank in range(size)
        ]

        def call_each(*call):
            results = [member.submit(_call, cloudpickle.dumps(call)) for member in members]
            return [result.result(timeout=300) for result in results]

        yield call_each
