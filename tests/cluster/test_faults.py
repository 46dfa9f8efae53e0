"""Each fault ends in the very files of an undisturbed build."""

import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.cluster.conftest import REFERENCES
from tests.support import digests, finish, run, wait_for

# The real job, which the system kills at the moment that the labels are in place.
KILLED_IN_FUSION = """
import os, signal
from factory.dataset import tables
from jobs.build import command

def write_table(location, *arguments, original=tables.write_table):
    digest = original(location, *arguments)
    if location.name == "labels.parquet":
        os.kill(os.getpid(), signal.SIGKILL)
    return digest

tables.write_table = write_table
command()
"""


def shard_writer(node):
    """The node's actor that is in the middle of a reference, if there is one."""
    for process in node.processes():
        try:
            writing = "Worker.run" in " ".join(process.cmdline()) and process.open_files()
        except psutil.Error:
            continue
        if any(file.path.endswith(".partial") for file in writing or []):
            return process
    return None


def under_way(site, url, process):
    assert len(wait_for(lambda: site.finished(url), process)) < REFERENCES


def test_an_actor_is_killed_mid_reference(site, undisturbed, tmp_path):
    process = site.build(url := site.new_url())
    wait_for(lambda: shard_writer(site.cluster.nodes[0]), process).kill()
    finish(process)
    assert site.fetch(url, tmp_path) == undisturbed


def test_a_node_joins_is_used_and_is_killed(site, undisturbed, tmp_path):
    process = site.build(url := site.new_url())
    under_way(site, url, process)
    process.send_signal(signal.SIGSTOP)  # so that the work outlasts the node's start
    node = site.cluster.add_node()
    process.send_signal(signal.SIGCONT)
    busy = [wait_for(lambda old=old: shard_writer(old), process) for old in site.cluster.nodes[:2]]
    for actor in busy:
        actor.suspend()
    wait_for(lambda: shard_writer(node), process)
    node.kill()
    for actor in busy:
        actor.resume()
    finish(process)
    assert site.fetch(url, tmp_path) == undisturbed


def test_the_driver_is_killed_in_the_build_and_in_fusion(site, undisturbed, tmp_path):
    process = site.build(url := site.new_url())
    under_way(site, url, process)
    process.kill()
    finish(process, status=-signal.SIGKILL)
    early = site.finished(url)

    command = [sys.executable, "-c", KILLED_IN_FUSION, site.photos, url, "--recipe", site.recipe]
    second = subprocess.run(command, env=site.environment, capture_output=True, text=True)
    assert second.returncode == -signal.SIGKILL, second.stderr
    assert not site.store.files.exists(f"{url}/dataset.json")
    late = site.finished(url)
    assert early.items() < late.items()

    assert f"0 rendered now, {REFERENCES} already done" in finish(site.build(url))
    assert site.finished(url) == late
    assert site.fetch(url, tmp_path) == undisturbed


def test_the_s3_server_is_away_for_twenty_seconds(site, undisturbed, tmp_path):
    process = site.build(url := site.new_url())
    under_way(site, url, process)
    site.store.service.kill()
    time.sleep(20)
    site.store.start()
    finish(process)
    assert site.fetch(url, tmp_path) == undisturbed


def test_a_second_build_is_refused_and_ctrl_c_says_how_to_resume(site, undisturbed, tmp_path):
    process = site.build(url := site.new_url())
    under_way(site, url, process)
    process.send_signal(signal.SIGSTOP)
    assert "another job is writing to it" in finish(site.build(url), status=1)
    process.send_signal(signal.SIGCONT)
    process.send_signal(signal.SIGINT)
    assert "run the same command again to resume" in finish(process, status=130)
    assert len(site.finished(url)) < REFERENCES
    finish(site.build(url))
    assert site.fetch(url, tmp_path) == undisturbed


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=5m", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_the_disk_fills_and_is_then_given_space(many_photos, recipe, undisturbed, small_disk):
    arguments = "build", many_photos, small_disk, "--recipe", recipe
    log = run(*arguments, status=1).stderr
    assert log.splitlines()[-1].endswith("no space left on the disk")
    assert "skipped" not in log
    subprocess.run(["mount", "-o", "remount,size=200m", small_disk], check=True)
    assert "already done" in run(*arguments).stdout
    assert digests(small_disk) == undisturbed
