import re
import shlex
from functools import partial
from pathlib import Path

import pytest

import iqa_factory as iqa
from infra.local_cluster import BUCKET
from tests.gate import IN_SCORING, IN_VALIDATION
from tests.support import ROOT, finish, needs_resnet, run, wait_for
from tests.tutorials import commands, in_a_shell

pytestmark = pytest.mark.slow


def test_from_a_laptop_to_a_cluster_and_publish(site, tmp_path, monkeypatch):
    """`site` is the cluster that the first command starts."""
    first, *steps, last = commands("cluster-and-publish")
    assert (first, last) == ("make cluster", "exit")
    monkeypatch.chdir(ROOT)
    for step in steps:
        output = in_a_shell(step.replace(" tutorial/", f" {tmp_path}/"), site.environment)
    assert "scikit-image" in output
    assert len(iqa.Dataset(tmp_path / "downloaded")) == 20
    assert site.store.files.exists("iqa/tutorial/run/results.json")
    # Each node has unpacked the code into a folder of its own.
    folder = Path(site.environment["RAY_AUTH_TOKEN_PATH"]).parent
    assert len(list(folder.glob("ray*/session_latest/runtime_resources/working_dir_files"))) >= 2


@needs_resnet
def test_bringing_your_own_on_two_nodes_with_workers_killed(
    site, plugin_folder, gate_at, monkeypatch
):
    monkeypatch.chdir(plugin_folder)
    make, _, write_images, build, write_plugin, fuse, _, train, score = commands("bring-your-own")
    in_a_shell(make)
    monkeypatch.chdir("tutorial/own")
    for step in (write_images, write_plugin):
        in_a_shell(step)
    site.store.files.put("./", f"{BUCKET}/own/", recursive=True)

    def submit(command, *more):
        command = re.sub(r" (\w+/)", rf" s3://{BUCKET}/own/\1", command)
        command = command.replace("mine.py", str(Path("mine.py").resolve()))
        return site.submit(*shlex.split(command)[1:], *more)

    logs = []
    for command, place in ((build, IN_SCORING), (fuse, IN_SCORING), (train, IN_VALIDATION)):
        gate = gate_at(place, passes=2 * (place == IN_SCORING))
        job = submit(command, *gate.option)
        workers = wait_for(partial(gate.holding, 2), job)
        assert all(set(workers) & set(node.processes()) for node in site.cluster.nodes[:2])
        workers[0].kill()
        gate.open()
        logs.append(finish(job))
    assert "a worker was lost" in logs[-1]
    finish(submit(score, "--out", f"s3://{BUCKET}/own/scores.csv"))
    assert len(site.store.files.cat(f"{BUCKET}/own/scores.csv").splitlines()) == 8

    for command in (build, fuse):
        run(*shlex.split(command)[1:])
    site.fetch(f"s3://{BUCKET}/own/dataset", plugin_folder / "fetched")
    assert iqa.Dataset(plugin_folder / "fetched").labels() == iqa.Dataset("dataset").labels()
