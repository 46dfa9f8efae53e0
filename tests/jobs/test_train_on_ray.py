"""What goes wrong between the driver and Ray Train's workers, and what is then said."""

import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import psutil
import pytest
import ray
from ray.train.v2._internal.exceptions import WorkerHealthCheckFailedError

from factory.cluster import plugins
from factory.cluster.inbox import GroupState
from models.training import controller, following, process_group
from tests.gate import IN_VALIDATION, MID_EPOCH
from tests.support import BRIEF_TRAINING, ROOT, digests, run, wait_for


@contextmanager
def meanwhile(gate, action):
    """Does that on a thread, once two workers are held, and then opens the gate."""

    def act():
        try:
            action(wait_for(lambda: gate.holding(2)))
        finally:
            gate.open()

    thread = threading.Thread(target=act, daemon=True)
    thread.start()
    yield
    thread.join()


def running(title):
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            found += [process] * " ".join(process.cmdline()).startswith(title)
    return found


def all_cpus_are_free():
    return ray.available_resources().get("CPU") == ray.cluster_resources()["CPU"]


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_losing_the_reports_does_not_restart_the_training(
    built, trained, tmp_path, gate_at, monkeypatch
):
    def kill_the_inbox(_):
        (inbox,) = running("ray::Inbox")
        inbox.kill()
        killed.append(inbox)

    killed = []
    gate = gate_at(IN_VALIDATION, passes=2)
    monkeypatch.setattr(plugins, "shipment", lambda: gate.shipment)
    with meanwhile(gate, kill_the_inbox):
        log = run("train", built, tmp_path, "--workers", 2, *BRIEF_TRAINING).stderr
    assert killed
    assert "resuming" not in log
    assert [log.count(f"epoch {epoch} (") for epoch in (2, 3, 4)] == [1, 1, 1]
    assert digests(tmp_path, "*.safetensors") == digests(trained, "*.safetensors")


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_a_killed_worker_costs_at_most_its_epoch(built, trained, tmp_path, gate_at, monkeypatch):
    gate = gate_at(IN_VALIDATION, passes=2)
    monkeypatch.setattr(plugins, "shipment", lambda: gate.shipment)
    with meanwhile(gate, lambda workers: workers[0].kill()):
        log = run("train", built, tmp_path, "--workers", 2, *BRIEF_TRAINING).stderr
    assert "a worker was lost" in log
    assert log.count("epoch 1 (") == 1
    assert digests(tmp_path, "*.safetensors") == digests(trained, "*.safetensors")


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_a_stuck_worker_is_awaited_aloud_and_then_ended(built, tmp_path, gate_at, monkeypatch):
    gate = gate_at(MID_EPOCH)
    monkeypatch.setattr(plugins, "shipment", lambda: gate.shipment)
    monkeypatch.setenv("IQA_FACTORY_STUCK", "10")
    *_, note, error = run("train", built, tmp_path, "--workers", 1, status=1).stderr.splitlines()
    assert note.endswith("; waiting up to 10 s")
    assert error.startswith("error: the training workers have made no progress for 1")
    wait_for(lambda: not gate.holding(1) and all_cpus_are_free())


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_workers_that_never_start_are_given_up_on_a_private_ray(built, tmp_path, monkeypatch):
    monkeypatch.setattr(following, "START_SECONDS", 1)
    monkeypatch.setenv("IQA_FACTORY_WAIT", "5")
    monkeypatch.setenv("RAY_TRAIN_WORKER_GROUP_START_TIMEOUT_S", "5")
    taken = ray.util.placement_group([{"CPU": ray.cluster_resources()["CPU"]}])
    ray.get(taken.ready(), timeout=120)
    error = run("train", built, tmp_path, "--workers", 1, status=1).stderr.splitlines()[-1]
    ray.util.remove_placement_group(taken)
    assert error.startswith("error: gave up waiting for the training workers to start")
    wait_for(lambda: not running("ray::TrainController") and all_cpus_are_free())


LOST = WorkerHealthCheckFailedError("failed", ray.exceptions.ActorDiedError())
KILLED = WorkerHealthCheckFailedError(
    "failed", ray.exceptions.OutOfMemoryError("killed due to the node running low on memory")
)
OF_A_PEER = RuntimeError("[gloo/transport/tcp/pair.cc:547] Connection closed by peer")


@pytest.mark.parametrize(
    ("errors", "starts", "said"),
    [
        ([OF_A_PEER, KeyError(1)], 1, "training failed: a worker raised KeyError: 1"),
        ([OF_A_PEER], 11, "training failed after 10 restarts: a worker was lost"),
        ([LOST, OF_A_PEER], 2, "training failed after 1 restart: a worker was lost"),
        ([OF_A_PEER, KILLED], 1, "training failed: Ray killed a worker, since its node ran out"),
        ([], 0, "training could not start: why"),
    ],
)
def test_a_failure_names_its_first_cause_and_the_real_number_of_restarts(errors, starts, said):
    crash = ray.train.WorkerGroupError("why", dict(enumerate(errors)))
    assert controller.describe(crash, GroupState(starts)).startswith(said)


def test_an_interface_that_the_user_names_is_kept(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "theirs")
    process_group._choose_interface()
    assert os.environ["GLOO_SOCKET_IFNAME"] == "theirs"
    assert process_group.interface_of("203.0.113.1") is None


AS_DEBIAN_INSTALLS_IT = """set -e
hostname debian
printf '127.0.0.1 localhost\\n127.0.1.1 debian\\n' > hosts
mount --bind hosts /etc/hosts
ip link add first type veth peer name second
ip address add 10.78.0.1/24 dev second
for link in lo first second; do ip link set $link up; done
echo '{}' > ray_bootstrap_config.yaml
exec "$@"
"""
WHERE_GLOO_LISTENS = """
import os, psutil, ray
from ray.train import RunConfig, ScalingConfig
from ray.train.torch import TorchTrainer
from models.training.process_group import GroupConfig

def work(folder):
    with open(f"{folder['path']}/addresses", "a") as file:
        for each in psutil.Process().net_connections():
            print(each.laddr.ip if each.status == "LISTEN" else "", file=file)

ray.init(_node_ip_address="10.78.0.1", num_cpus=2, include_dashboard=False)
TorchTrainer(
    work,
    train_loop_config={"path": os.getcwd()},
    scaling_config=ScalingConfig(num_workers=2),
    torch_config=GroupConfig(backend="gloo"),
    run_config=RunConfig(storage_path=os.getcwd()),
).fit()
"""


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() or not shutil.which("ip"), reason="a host needs root, and `ip`")
def test_gloo_listens_at_rays_address_and_not_where_the_hosts_name_leads(tmp_path):
    command = ["unshare", "--net", "--mount", "--uts", "sh", "-c", AS_DEBIAN_INSTALLS_IT, "sh"]
    variables = {"HOME": str(tmp_path), "PYTHONPATH": str(ROOT), "RAY_USAGE_STATS_ENABLED": "0"}
    variables["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"
    command += [sys.executable, "-c", WHERE_GLOO_LISTENS]
    subprocess.run(command, cwd=tmp_path, env=os.environ | variables, check=True, timeout=400)
    addresses = (tmp_path / "addresses").read_text().split()
    assert addresses.count("10.78.0.1") >= 2
    assert "127.0.1.1" not in addresses
