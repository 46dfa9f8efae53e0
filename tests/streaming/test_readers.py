import os
import subprocess
import sys
import threading
from itertools import count, islice
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
import ray
from ray import cloudpickle

from factory.basics.errors import BadImage, MissingFile
from factory.cluster import readers
from factory.cluster.readers import Readers
from models.data.splits import Split
from tests.support import network


def one_reader(**options):
    return Readers(threads=1, count=lambda: 1, **options)


@pytest.mark.usefixtures("ray_cluster")
def test_results_come_in_order_from_readers_and_from_the_worker_if_it_helps():
    for helps in (False, True):
        results = list(one_reader(enough=1 + helps).map(lambda n: (n, os.getpid()), range(12)))
        assert [n for n, _ in results] == list(range(12))
        assert results[0][1] != os.getpid()
        assert (os.getpid() in dict(results).values()) == helps


@pytest.mark.usefixtures("ray_cluster")
def test_what_a_reader_fails_at_is_done_here_and_only_the_workers_error_counts(monkeypatch):
    monkeypatch.setattr(readers, "_REST", 0)
    here = os.getpid()
    notes = []

    def work(number):
        if number == 0 and os.getpid() != here:
            raise MissingFile("a.tar: no such file or folder")
        if number == 1 and os.getpid() != here:
            os._exit(1)
        if number == 3:
            raise BadImage("a.png: is damaged")
        return number

    results = one_reader(enough=1, note=notes.append).map(work, range(5))
    assert list(islice(results, 3)) == [0, 1, 2]
    with pytest.raises(BadImage, match=r"^a.png: is damaged$"):
        next(results)
    (note,) = notes
    assert note.endswith("a.tar: no such file or folder")


@pytest.mark.usefixtures("ray_cluster")
def test_readers_that_get_no_cpu_do_not_stop_the_worker(monkeypatch):
    monkeypatch.setattr(readers, "_TIMEOUT", 0.2)
    everything = ray.util.placement_group([{"CPU": ray.cluster_resources()["CPU"]}])
    ray.get(everything.ready(), timeout=180)
    try:
        results = one_reader(enough=1).map(lambda _: os.getpid(), range(20))
        assert set(results) == {os.getpid()}
    finally:
        ray.util.remove_placement_group(everything)


def test_no_more_is_read_ahead_than_the_buffer_holds(monkeypatch):
    monkeypatch.setattr(readers, "_BUFFER", 20_000)
    monkeypatch.setattr(Readers, "_await", lambda self, task, result: np.zeros(1000, np.uint8))
    monkeypatch.setattr(readers._Function, "stored", None)
    monkeypatch.setattr(readers._read, "remote", lambda *_: None)
    items = count()
    before = threading.active_count()
    results = Readers(threads=1, count=lambda: 1000, enough=1).map(None, items, ahead=5)
    assert len(list(islice(results, 100))) == 100
    assert next(items) == 100 + 5 + 1 + 20
    assert threading.active_count() <= before + 26


@pytest.mark.parametrize("name", ["eonss", "twoscale"])
def test_a_reader_needs_no_torch(name, built):
    from models.data.sources import open_training_data

    model = network(name)
    sent = (
        open_training_data(built).split("train"),
        model.example_reader(),
        model.whole_input_reader(),
    )
    code = """
import pickle, sys, numpy, factory.cluster.readers
data, example, whole = pickle.load(sys.stdin.buffer)
example(data, 0, numpy.random.default_rng()), whole(data, 0)
sys.exit("torch" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], input=cloudpickle.dumps(sent), check=True)


def test_a_workers_threads_fetch_at_the_same_time():
    both = threading.Barrier(2, timeout=30)
    images = SimpleNamespace(fetch=lambda labels: [both.wait()])
    data = Split(pa.table({"sqb": [1, 2]}), images)
    excerpts = [data.excerpt(data.rows(np.array([number]))) for number in range(2)]
    assert sorted(Readers(threads=2).map(lambda excerpt: excerpt.row(0), excerpts)) == [0, 1]
