"""Small jobs start no Ray, and a picture that kills its decoder costs only itself."""

import csv
import os
import shutil
import subprocess
import sys

import psutil
import pytest

import iqa_factory as iqa
from factory.cluster import pools
from factory.cluster.actor_pool import ActorPool
from factory.cluster.local_pool import LocalPool
from factory.collection.paths import expand
from factory.images.isolated import IsolatedDecoder
from factory.scoring import run as scoring
from tests.support import ROOT, finish, run, start, tar, write_photographs

# No picture is known to crash today's codecs, so this makes every Python take one for such.
CRASH = """
import importlib.abc, importlib.machinery, os, signal, sys, time

class Finder(importlib.abc.MetaPathFinder):
    def find_spec(self, name, path, target=None):
        if name != "factory.images.decoder":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        load = spec.loader.exec_module

        def load_and_spoil(module):
            load(module)
            kind_of = module._kind_of

            def crashing(content, name):
                if content == b"endless":
                    time.sleep(600)
                if content == b"fatal":
                    os.kill(os.getpid(), getattr(signal, name.partition(".")[0]))
                return kind_of(content, name)

            module._kind_of = crashing

        spec.loader.exec_module = load_and_spoil
        return spec

sys.meta_path.insert(0, Finder())
"""


@pytest.fixture
def crashing(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(CRASH)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    return write_photographs(tmp_path / "photos", range(3))


@pytest.fixture
def chosen_pools(monkeypatch):
    """Records the kind of pool that each job would get, and gives it threads."""
    kinds = []
    kind_for = pools._kind_for

    def record(is_small):
        kinds.append(kind_for(is_small))
        return LocalPool

    monkeypatch.setattr(pools, "_chosen", [])
    monkeypatch.setattr(pools, "_kind_for", record)
    return kinds


def errors_in(table):
    with table.open() as file:
        rows = list(csv.DictReader(file))
    assert all(bool(row["score"]) != bool(row["error"]) for row in rows)
    return len(rows), [row["error"] for row in rows if row["error"]]


def test_small_jobs_do_not_even_import_ray(dataset, photos, tmp_path):
    code = f"""
import sys
import iqa_factory as iqa

assert iqa.score({str(photos)!r}, out="scores.csv").scored == 6
assert iqa.select("scores.csv", "good", best=0.5).kept == 3
assert len(iqa.compare({str(photos)!r}, {str(photos)!r}, metric="psnr")) == 6
assert "psnr" in iqa.fuse("dataset", metric="psnr").labels().column_names
assert iqa.evaluate("dataset", method="ssim", no_p_test=True).records
assert "ray" not in sys.modules
"""
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)


def test_more_images_a_plugin_or_a_named_cluster_mean_ray(
    chosen_pools, photos, tmp_path, monkeypatch
):
    def kind_for(path):
        iqa.score(path, out=tmp_path / f"{len(chosen_pools)}.csv", max_side=32)
        return chosen_pools[-1]

    monkeypatch.setattr(scoring, "_FEW", 6)
    picture = (photos / "photo 0.png").read_bytes()
    for count in (6, 7):
        (tmp_path / f"{count}.tar").write_bytes(tar({f"{n}.png": picture for n in range(count)}))
    assert [kind_for(photos), kind_for(tmp_path / "6.tar")] == [LocalPool, LocalPool]
    assert kind_for(tmp_path / "7.tar") is ActorPool
    with monkeypatch.context() as patch:
        patch.setenv("RAY_ADDRESS", "local")
        assert kind_for(photos) is ActorPool
    iqa.register_metric("mine", lambda reference, image: 0.0, higher_is_better=True)
    assert kind_for(photos) is ActorPool


def test_fuse_and_select_take_ray_for_more_work(
    chosen_pools, dataset, photos, tmp_path, monkeypatch
):
    iqa.score(photos, out=tmp_path / "scores.csv", max_side=32)
    monkeypatch.setattr("factory.selecting.run._FEW", 5)
    monkeypatch.setattr("factory.building.relabel._FEW_SCORES", len(iqa.Dataset(dataset)) - 1)
    iqa.select(tmp_path / "scores.csv", tmp_path / "good", best=0.5)
    iqa.fuse(dataset, metric="psnr")
    assert chosen_pools == [LocalPool, ActorPool, ActorPool]


@pytest.mark.usefixtures("chosen_pools")
def test_a_crash_gets_a_row_and_a_killed_decoder_is_tried_again(crashing, tmp_path):
    for name in ("SIGSEGV", "SIGABRT", "SIGKILL"):
        (crashing / f"{name}.png").write_bytes(b"fatal")
    children = psutil.Process().children()
    result = run("score", crashing, "--out", tmp_path / "scores.csv", status=1)
    assert errors_in(tmp_path / "scores.csv") == (5, ["unreadable: it crashed its decoder"] * 2)
    assert "SIGKILL.png: too large for the memory" in result.stderr
    assert psutil.Process().children() == children


@pytest.mark.usefixtures("chosen_pools")
def test_a_picture_that_hangs_its_decoder_holds_up_no_other_folder(crashing, tmp_path, monkeypatch):
    (crashing / "a").mkdir()
    (crashing / "a/endless.png").write_bytes(b"endless")
    write_photographs(crashing / "b", [3])
    monkeypatch.setenv("IQA_FACTORY_STUCK", "6")
    children = psutil.Process().children()
    result = run("score", crashing, "--out", tmp_path / "scores.csv", "--max-side", 32, status=1)
    assert "a/: given up after 3 tries: stuck" in result.stderr
    assert errors_in(tmp_path / "scores.csv") == (4, [])
    assert psutil.Process().children() == children


@pytest.mark.parametrize("name", ["SIGXCPU", "SIGUSR1", "SIGTERM"])
def test_no_picture_is_blamed_for_a_signal_from_outside(crashing, name):
    with pytest.raises(RuntimeError, match=f"its decoder ended with {name}"):
        IsolatedDecoder(1)(b"fatal", f"{name}.png", 0)


def test_no_picture_is_blamed_for_a_decoder_that_cannot_start(crashing, tmp_path):
    (tmp_path / "site/sitecustomize.py").write_text("import os; os.abort()")
    with pytest.raises(RuntimeError, match="SIGABRT, as it started"):
        IsolatedDecoder(1)((crashing / "photo 0.png").read_bytes(), "a.png", 0)


def test_a_pipe_is_not_read_to_learn_its_size(tmp_path):
    os.mkfifo(tmp_path / "pipe.tar")
    named, _ = expand([str(tmp_path / "pipe.tar")])
    assert not scoring._is_small(named, None)


@pytest.mark.slow
def test_on_ray_a_crash_costs_only_its_picture_and_either_kind_resumes_the_other(
    crashing, tmp_path
):
    (crashing / "SIGSEGV.png").write_bytes(b"fatal")
    on_ray, here = os.environ | {"RAY_ADDRESS": "local"}, os.environ

    def score(table, environment):
        return finish(start("score", crashing, "--out", tmp_path / table, env=environment), 1)

    score("a.csv", on_ray)
    score("b.csv", here)
    assert errors_in(tmp_path / "a.csv") == (4, ["unreadable: it crashed its decoder"])
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    shutil.copy(crashing / "photo 0.png", crashing / "new.png")
    assert "5 images, 1 read now" in score("a.csv", here)
    assert "5 images, 1 read now" in score("b.csv", on_ray)
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
