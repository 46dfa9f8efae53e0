"""Training on several nodes, from S3, while its machines are taken away."""

import subprocess
import sys
import time

import pytest

from tests.gate import MID_EPOCH, ON_A_READER
from tests.support import finish, options, wait_for

pytestmark = pytest.mark.slow

# An epoch has 56 steps, in four blocks.
TRAINING = "--workers", 1, *options(epochs=2, batch_size=2, epoch_validation_images=8)
NODE_OF = """
import ray
ray.init(logging_level="error")
print(*(n["NodeID"] for n in ray.nodes() if n["Alive"] and "spot" in n["Resources"]))
"""


@pytest.fixture(scope="module")
def remote(site, built):
    url = site.new_url()
    site.store.files.put(f"{built}/", f"{url}/", recursive=True)
    return url


@pytest.fixture(scope="module")
def calm(site, remote, tmp_path_factory):
    """The weights and figures of an undisturbed run, which had no reader."""
    url = site.new_url()
    finish(site.start("train", remote, url, *TRAINING, "--readers", 0))
    return outcome(site, url)


def outcome(site, url):
    names = "model.safetensors", "checkpoint.safetensors", "results.json"
    return [site.store.files.cat(f"{url}/{name}") for name in names]


def test_a_trainer_and_a_readers_node_are_killed_within_an_epoch(site, remote, calm, gate_at):
    with site.further_node() as first, site.further_node() as second:
        stepping = gate_at(MID_EPOCH, passes=5)
        reading = gate_at(ON_A_READER, only_in="ray::_read")
        stepping.bring(reading)
        url = site.new_url()
        often = options(checkpoint_minutes=0)
        process = site.start("train", remote, url, *TRAINING, *often, *stepping.option)
        # The trainer gets this far only by taking over the tasks of the readers that are held.
        (trainer,) = wait_for(lambda: stepping.holding(1), process)
        readers = set(wait_for(lambda: reading.holding(3), process))
        node = next(node for node in (first, second) if readers & set(node.processes()))
        assert trainer not in node.processes()
        node.kill()
        trainer.kill()
        reading.open()
        stepping.open()
        assert "a worker was lost; resuming in epoch 1, after step 5" in finish(process)
    assert outcome(site, url) == calm


def test_a_notice_of_preemption_brings_a_checkpoint(site, remote, calm, gate_at):
    gpu = '--resources={"spot": 1}', "--num-gpus=1"  # which draws the trainer to this node
    with site.further_node(*gpu, IQA_FACTORY_GPU="cpu") as spot:
        url = site.new_url()
        stepping = gate_at(MID_EPOCH, passes=3)
        arguments = "train", remote, url, *TRAINING
        process = site.start(*arguments, *stepping.option, IQA_FACTORY_GPU="cpu")
        (trainer,) = wait_for(lambda: stepping.holding(1), process)
        assert trainer in spot.processes()
        before = site.store.files.cat(f"{url}/checkpoint.safetensors")
        drain(site)

        def has_saved_after_another_step():
            stepping.let_pass()
            time.sleep(0.4)
            return site.store.files.cat(f"{url}/checkpoint.safetensors") != before

        wait_for(has_saved_after_another_step, process)
        process.kill()
        process.wait()
    assert "resuming in epoch 1, after step" in finish(site.start(*arguments, "--no-gpu"))
    assert outcome(site, url) == calm


def test_a_lost_node_is_awaited_aloud_and_then_given_up(site, remote, gate_at):
    stepping = gate_at(MID_EPOCH)
    with site.further_node() as node:
        arguments = remote, site.new_url(), "--workers", 3, *stepping.option
        process = site.start("train", *arguments, IQA_FACTORY_WAIT="5")
        wait_for(lambda: stepping.holding(3), process)
        node.kill()
    *notes, error = finish(process, status=1).splitlines()
    wanted = "a lost node to be replaced, to have room for 3 workers"
    assert f"waiting up to 5 s for {wanted}" in notes
    assert error.startswith(f"error: gave up waiting for {wanted}")


def drain(site):
    """What Ray is told when a cloud is about to take the spot node."""
    node = subprocess.check_output(
        [sys.executable, "-c", NODE_OF], env=site.environment, text=True, timeout=400
    )
    command = ["ray", "drain-node", "--node-id", node.strip(), "--reason-message", "a test"]
    command += ["--reason", "DRAIN_NODE_REASON_PREEMPTION", "--deadline-remaining-seconds", "120"]
    subprocess.run(command, env=site.environment, check=True, timeout=400)
