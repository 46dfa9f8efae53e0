"""The GPU topology, with a declared GPU and the CPU as its device."""

import re
from collections import Counter

import numpy as np
import pyarrow.parquet as pq
import pytest

import iqa_factory as iqa
from release.shipping import MOST_CHANGE
from tests.gate import IN_SCORING, MID_SHARD
from tests.support import finish, run, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def gpu_node(site):
    with site.further_node("--num-gpus=1", IQA_FACTORY_GPU="cpu:0") as node:
        yield node


def has_gpu(actor):
    """While it is held, only a GPU's actor has imported torch, to try its GPU."""
    return any("libtorch" in part.path for part in actor.memory_maps())


COUNTING = """
import os, ray, torch
import iqa_factory as iqa

def count(*what):
    with open({file!r}, "a") as file:
        print(os.getpid(), "gpu" if ray.get_gpu_ids() else "cpu", *what, file=file)

class Learnt(torch.nn.Module):
    def __init__(self):
        super().__init__()
        count("made", 0)

    def forward(self, images, references):
        count("batch", len(images))
        return (images - references).abs().mean((1, 2, 3))

iqa.register_metric("learnt", Learnt, higher_is_better=False, batched=True)
iqa.register_metric("older", lambda x, y: count("older", 1) or 1.0, higher_is_better=True)
"""


def test_a_users_metric_reaches_the_gpu_in_batches_and_is_made_once_for_each_actor(
    site, gpu_node, tmp_path, gate_at
):
    (tmp_path / "counting.py").write_text(COUNTING.format(file=str(tmp_path / "calls")))
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(
        'plugins = ["counting.py"]\nmetrics = ["learnt", "older"]\ntargets = [90, 70, 50]\n'
        '[[chains]]\nsteps = [{ distortion = ["blur", "noise"] }]'
    )
    url = site.new_url()
    gate = gate_at(IN_SCORING)
    process = site.start("build", site.photos, url, "--recipe", recipe, *gate.option)
    wait_for(lambda: gate.holding(3), process)  # two CPUs, and the GPU in place of the third
    gate.open()
    scored = re.search(r"the GPUs scored (\d) of 8 references", finish(process))

    calls = [line.split() for line in (tmp_path / "calls").read_text().splitlines()]
    assert len({pid for pid, device, *_ in calls if device == "gpu"}) == 1
    seen = Counter((device, what, int(size)) for _, device, what, size in calls if what != "made")
    batches = int(scored[1])
    assert seen == {
        ("gpu", "batch", 6): batches,
        ("cpu", "batch", 1): 6 * (8 - batches),
        ("cpu", "older", 1): 48,
    }
    makers = sorted(pid for pid, _, what, _ in calls if what == "made")
    assert makers == sorted({pid for pid, _, what, _ in calls if what == "batch"})

    site.fetch(url, tmp_path / "mixed")
    mixed = iqa.Dataset(tmp_path / "mixed")
    for image, row in mixed.samples():
        error = np.abs(image / 255 - mixed.reference(row["reference"]) / 255).mean()
        assert row["learnt"] == pytest.approx(error, abs=1e-6)


def test_scoring_has_one_actor_a_gpu_beside_those_of_the_cpus(
    site, gpu_node, published, tmp_path, gate_at
):
    url = site.new_url()
    site.store.files.put(f"{published['webdataset']}/data/", f"{url}/", True)
    gate = gate_at(MID_SHARD)
    table = tmp_path / "scores.parquet"
    arguments = url, "--out", table, "--workers", 2048
    process = site.start("score", *arguments, **gate.variables("jobs/score.py"))

    actors = wait_for(lambda: any(map(has_gpu, gate.holding(3))) and gate.holding(3), process)
    assert sum(map(has_gpu, actors)) == 1
    gate.open()
    assert re.search(r"the GPUs scored \d+ of \d+ parts", finish(process))
    run("score", published["webdataset"] / "data", "--out", tmp_path / "cpu.parquet")
    mixed, plain = (pq.read_table(file)["score"] for file in (table, tmp_path / "cpu.parquet"))
    # A CPU runs the quantised graph, and a GPU the network that it was made from.
    assert mixed.to_pylist() == pytest.approx(plain.to_pylist(), abs=MOST_CHANGE)
