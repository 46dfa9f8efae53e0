import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cluster.conftest import REFERENCES
from tests.gate import IN_VALIDATION
from tests.support import finish, start, wait_for


def test_submitted_jobs_build_to_s3_and_train_from_it_on_both_nodes(
    site, undisturbed, tmp_path, gate_at
):
    dataset = site.new_url()
    run = site.new_url()
    logs = finish(site.submit("build", site.photos, dataset, "--recipe", site.recipe))
    assert site.fetch(dataset, tmp_path / "dataset") == undisturbed

    gate = gate_at(IN_VALIDATION)
    training = site.submit("train", dataset, run, "--workers", 2, "--epochs", 2, *gate.option)
    trainers = set(wait_for(lambda: gate.holding(2), training))
    assert all(trainers & set(node.processes()) for node in site.cluster.nodes[:2])
    gate.open()
    logs += finish(training)
    logs += finish(site.start("verify", dataset))
    scores = finish(site.start("score", site.photos, "--model", run))
    assert len(scores.splitlines()) == REFERENCES

    site.fetch(run, tmp_path / "run")
    secret = site.environment["AWS_SECRET_ACCESS_KEY"]
    ray_logs = Path(site.environment["RAY_AUTH_TOKEN_PATH"]).parent.glob(
        "ray*/session_latest/logs/**/*"
    )
    ray_logs = list(ray_logs)
    assert any(file.name.startswith("job-driver") for file in ray_logs)
    assert secret not in logs
    for file in filter(Path.is_file, [*tmp_path.rglob("*"), *ray_logs]):
        assert secret.encode() not in file.read_bytes(), file


@pytest.mark.slow
def test_a_relative_output_under_submission_is_refused(site):
    assert "would be lost" in finish(site.submit("build", site.photos, "dataset"), status=1)


def test_a_missing_bucket_a_wrong_key_and_a_wrong_endpoint_are_named(site):
    url = site.new_url()
    processes = {
        "the bucket 'absent' does not exist": site.build("s3://absent/dataset"),
        "access denied": site.build(url, AWS_SECRET_ACCESS_KEY="not-the-secret"),
        "Could not connect": site.build(url, AWS_ENDPOINT_URL="http://127.0.0.1:9"),
    }
    for cause, process in processes.items():
        (line,) = finish(process, status=1).splitlines()
        assert cause in line
        assert "not-the-secret" not in line


@pytest.mark.slow
def test_a_private_rays_workers_use_the_profile_in_an_untouched_home(site, undisturbed, tmp_path):
    keys = site.store.environment
    home = tmp_path / "home"
    url = site.new_url()
    (home / ".aws").mkdir(parents=True)
    (home / ".aws/config").write_text(
        f"[profile lab]\nendpoint_url = {keys['AWS_ENDPOINT_URL']}\n"
        f"aws_access_key_id = {keys['AWS_ACCESS_KEY_ID']}\n"
        f"aws_secret_access_key = {keys['AWS_SECRET_ACCESS_KEY']}\n"
    )
    plain = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    cache = site.environment["XDG_CACHE_HOME"]
    environment = plain | {"HOME": str(home), "AWS_PROFILE": "lab", "XDG_CACHE_HOME": cache}
    finish(start("build", site.photos, url, "--recipe", site.recipe, env=environment))
    assert site.fetch(url, tmp_path / "dataset") == undisturbed
    assert [path.name for path in home.rglob("*")] == [".aws", "config"]


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() != 0, reason="giving a node a disk of its own needs root")
def test_a_path_that_one_node_cannot_see_is_refused(site, tmp_path):
    hide = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs tmpfs "$0" && exec "$@"',
        str(tmp_path),
    ]
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos/a.png").touch()
    with site.further_node(launcher=hide):
        local_input = site.start("build", tmp_path / "photos", site.new_url())
        local_output = site.build(tmp_path / "dataset")
        assert "photos is not what the driver sees there" in finish(local_input, status=1)
        assert "dataset is local to the driver's node" in finish(local_output, status=1)


def test_a_node_that_stays_silent_in_the_checks_is_named(site):
    code = f"""
import time
from factory.basics.progress import SILENT
from factory.cluster import connection, preflight
from factory.storage import Location
preflight._SILENCE = 1
with connection.connected():
    preflight.check_nodes(Location.of({site.photos!r}), SILENT, also=lambda: time.sleep(600))
"""
    command = sys.executable, "-c", code
    said = subprocess.run(command, env=site.environment, capture_output=True, timeout=400).stderr
    assert re.search(rb"on the node 127[.\d]+: s3://iqa/photos gave no answer in 1 s", said)


@pytest.mark.slow
def test_training_on_a_folder_that_a_build_has_left_empty_says_so(site):
    url = site.new_url()
    site.store.files.pipe_file(f"{url}/state/lease.json", b"{}")
    assert "the build has not finished" in finish(site.start("train", url, f"{url}-run"), status=1)
    site.store.files.rm_file(f"{url}/state/lease.json")
    said = finish(site.start("train", url, f"{url}-run"), status=1)
    assert "the build has not finished" in said or "it is not a dataset" in said


@pytest.mark.slow
def test_a_dataloaders_forked_workers_read_from_s3(site, published):
    url = site.new_url()
    site.store.files.put(f"{published['webdataset']}/", f"{url}/", recursive=True)
    code = f"""
import iqa_factory, torch
data = iqa_factory.Dataset({url!r}).torch("test")
print(sum(len(labels) for _, labels in torch.utils.data.DataLoader(data, 5, num_workers=2)))
"""
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=site.environment, timeout=400)
        == b"28\n"
    )


def test_a_real_server_takes_awkward_names_and_an_upload_in_parts(site):
    code = f"""
import os
from factory.storage import Location, s3
s3.PART, content = 5 << 20, os.urandom(11 << 20)
(file := Location.of({site.new_url()!r}) / "ü + 100%.tar").write(content)
assert file.read(2, 3) == content[2:5]
assert file.entry().version.endswith('-3"')
assert file.read_with(lambda stream: stream.read(), block=1 << 20) == content
"""
    subprocess.run([sys.executable, "-c", code], env=site.environment, check=True, timeout=400)
