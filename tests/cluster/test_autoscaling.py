"""Ray's real autoscaler, from a head with no CPU and no worker."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from infra.local_cluster import RayCluster
from tests.support import finish, options, start, wait_for

pytestmark = pytest.mark.slow

PLACE = """
import ray
from factory.cluster import connection, demand
from factory.basics.progress import SILENT
from models.training.placement import place
from tests.support import wait_for
with connection.connected():
    too_much = demand._try_gpu.options(num_gpus=2).remote()
    wait_for(lambda: {"GPU": 2} in demand._refused_requests())
    ray.cancel(too_much)
    print(place(2, None, 50, False, SILENT))
"""


@pytest.fixture(scope="module")
def autoscaled():
    """The environment of a cluster that may add a node with CPUs, and one with a false GPU."""
    with tempfile.TemporaryDirectory(prefix="iqa-", ignore_cleanup_errors=True) as folder:
        cluster = RayCluster(Path(folder), {})
        try:
            types = {"cpu": {"CPU": 4}, "gpu": {"CPU": 1, "GPU": 1}}
            cluster.add_autoscaled_head(types, IQA_FACTORY_GPU="cuda:99")
            yield os.environ | cluster.environment
        finally:
            cluster.kill()


def from_nothing(environment):
    def has_no_workers():
        status = subprocess.run(
            ["ray", "status"], env=environment, capture_output=True, text=True, timeout=400
        )
        return "Total Usage" in status.stdout and " CPU" not in status.stdout

    wait_for(has_no_workers)
    return environment


def test_each_job_brings_up_its_nodes(autoscaled, photos, tmp_path):
    dataset = tmp_path / "set"
    run = tmp_path / "run"
    table = tmp_path / "scores.csv"
    for arguments in (
        ("build", photos, dataset, "--recipe", "camera", "--sample", 3, "--workers", 2),
        ("train", dataset, run, "--workers", 2, *options(epochs=1, batch_size=4)),
        ("score", photos, "--model", run, "--out", table),
    ):
        log = finish(start(*arguments, env=from_nothing(autoscaled)))
        # The others do not wait for the GPU, and so may end before it has been tried.
        assert arguments[0] != "train" or "using the CPUs, since torch cannot use the GPU" in log
    assert len(table.read_text().splitlines()) == 7


def test_refusals_are_seen_and_workers_get_their_share_of_a_node_to_come(autoscaled):
    command = [sys.executable, "-c", PLACE]
    placed = subprocess.run(
        command, env=from_nothing(autoscaled), capture_output=True, text=True, timeout=400
    )
    assert "workers=2, cpus_each=2" in placed.stdout, placed.stderr


def test_what_can_never_come_is_given_up_with_advice(autoscaled, built, tmp_path):
    arguments = "train", built, tmp_path, "--workers", 9, "--no-gpu"
    log = finish(start(*arguments, env=autoscaled | {"IQA_FACTORY_WAIT": "2"}), status=1)
    assert "waiting up to 2 s for room for 9 workers" in log
    assert log.rstrip().endswith("or give fewer --workers")
