"""The GPU topology, with a declared GPU and the CPU as its device."""

import re

import pyarrow.parquet as pq
import pytest

from factory.metrics.catalogue import DEFAULT_METRICS
from tests.gate import BEFORE_SCORING, MID_SHARD, TRYING_THE_GPU
from tests.support import finish, run, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def gpu_node(site):
    with site.further_node("--num-gpus=1", IQA_FACTORY_GPU="cpu:0") as node:
        yield node


def test_a_build_starts_without_its_gpu_and_gets_the_kernels_scores_from_it(
    site, gpu_node, many_photos, recipe, tmp_path, gate_at
):
    run("build", many_photos, tmp_path / "kernels", "--recipe", recipe, "--sample", 4)
    url = site.new_url()
    searching = gate_at(BEFORE_SCORING, passes=1)
    trying = gate_at(TRYING_THE_GPU)
    searching.bring(trying)
    process = site.build(url, "--sample", 4, "--workers", 1, *searching.option)
    (scorer,) = wait_for(lambda: site.finished(url) and trying.holding(1), process)
    trying.open()
    wait_for(lambda: scorer.cmdline()[0] == "ray::GpuScorer", process)  # it has started
    searching.open()
    log = finish(process)

    assert re.search(r"the GPUs scored [1-7] of 8 references", log)
    assert site.manifest(url)["libraries"]["scoring"] == "kernels, torch"
    site.fetch(url, tmp_path / "mixed")
    kernels, mixed = (pq.read_table(tmp_path / n / "labels.parquet") for n in ("kernels", "mixed"))
    assert mixed["checksum"] == kernels["checksum"]
    for metric in DEFAULT_METRICS:
        assert mixed[metric].to_pylist() == pytest.approx(kernels[metric].to_pylist(), abs=5e-4)


def test_scoring_has_one_actor_a_gpu_beside_those_of_the_cpus(
    site, gpu_node, published, tmp_path, gate_at
):
    url = site.new_url()
    site.store.files.put(f"{published['webdataset']}/data/", f"{url}/", True)
    gate = gate_at(MID_SHARD)
    table = tmp_path / "scores.parquet"
    arguments = url, "--out", table, "--workers", 2048
    process = site.start("score", *arguments, **gate.variables("jobs/score.py"))

    def has_gpu(actor):
        return any("libtorch" in part.path for part in actor.memory_maps())

    actors = wait_for(lambda: any(map(has_gpu, gate.holding(3))) and gate.holding(3), process)
    assert sum(map(has_gpu, actors)) == 1
    gate.open()
    assert re.search(r"the GPUs scored \d+ of \d+ parts", finish(process))
    run("score", published["webdataset"] / "data", "--out", tmp_path / "cpu.parquet")
    mixed, plain = (pq.read_table(file)["score"] for file in (table, tmp_path / "cpu.parquet"))
    assert mixed.to_pylist() == pytest.approx(plain.to_pylist(), abs=0.1)
