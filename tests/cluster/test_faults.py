"""Each fault ends in the very files of an undisturbed build."""

import signal
import subprocess
import sys
import time

import pytest

from tests.cluster.conftest import REFERENCES
from tests.gate import MID_REFERENCE
from tests.support import digests, finish, run, wait_for

pytestmark = pytest.mark.slow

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


@pytest.fixture
def held_build(site, gate_at):
    """A build that has finished two references, and whose two actors are each in another."""
    gate = gate_at(MID_REFERENCE, passes=2)
    url = site.new_url()
    process = site.build(url, *gate.option)
    wait_for(lambda: gate.holding(2) and len(site.finished(url)) == 2, process)
    return process, url, gate


def test_an_actor_is_killed_mid_reference(site, held_build, undisturbed, tmp_path):
    process, url, gate = held_build
    gate.holding(2)[0].kill()
    gate.open()
    finish(process)
    assert site.fetch(url, tmp_path) == undisturbed


def test_a_node_joins_is_used_and_is_killed(site, held_build, undisturbed, tmp_path):
    process, url, gate = held_build
    with site.further_node() as node:
        assert set(wait_for(lambda: gate.holding(3), process)) & set(node.processes())
        node.kill()
        gate.open()
    finish(process)
    assert site.fetch(url, tmp_path) == undisturbed


def test_the_driver_is_killed_in_the_build_and_in_fusion(site, held_build, undisturbed, tmp_path):
    process, url, _ = held_build
    process.kill()
    finish(process, status=-signal.SIGKILL)
    early = site.finished(url)

    command = [sys.executable, "-c", KILLED_IN_FUSION, site.photos, url, "--recipe", site.recipe]
    second = subprocess.run(
        command, env=site.environment, capture_output=True, text=True, timeout=400
    )
    assert second.returncode == -signal.SIGKILL, second.stderr
    assert not site.store.files.exists(f"{url}/dataset.json")
    late = site.finished(url)
    assert early.items() < late.items()

    assert f"0 rendered now, {REFERENCES} already done" in finish(site.build(url))
    assert site.finished(url) == late
    assert site.fetch(url, tmp_path) == undisturbed


def test_the_s3_server_is_away_for_twenty_seconds(site, held_build, undisturbed, tmp_path):
    process, url, gate = held_build
    site.store.service.kill()
    gate.open()
    time.sleep(20)
    site.store.start()
    finish(process)
    assert site.fetch(url, tmp_path) == undisturbed
    site.store.start_afresh()
    site.upload_photos()


def test_a_second_build_is_refused_and_ctrl_c_says_how_to_resume(
    site, held_build, undisturbed, tmp_path
):
    process, url, _ = held_build
    assert "another job is writing to it" in finish(site.build(url), status=1)
    process.send_signal(signal.SIGINT)
    assert "run the same command again to resume" in finish(process, status=130)
    assert len(site.finished(url)) < REFERENCES
    finish(site.build(url))
    assert site.fetch(url, tmp_path) == undisturbed


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=5m", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True, timeout=400).returncode:
        pytest.skip("mounting a small disk needs root")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True, timeout=400)


def test_the_disk_fills_and_is_then_given_space(many_photos, recipe, undisturbed, small_disk):
    arguments = "build", many_photos, small_disk, "--recipe", recipe
    log = run(*arguments, status=1).stderr
    assert log.splitlines()[-1].endswith("no space left on the disk")
    assert "skipped" not in log
    subprocess.run(["mount", "-o", "remount,size=200m", small_disk], check=True, timeout=400)
    assert "already done" in run(*arguments).stdout
    assert digests(small_disk) == undisturbed
