"""The real `huggingface_hub` and `datasets`, before a stand-in for the Hub."""

import io
import json
import logging
import os
import subprocess
import sys
import threading

import pytest

import iqa_factory as iqa
from factory import Dataset
from factory.basics.errors import FactoryError
from factory.storage import Location
from factory.storage.hub_client import api
from tests.containers import write_files
from tests.support import digests, finish, options, refusal, run, start, tar, wait_for

URL = "hf://datasets/lab/quality"
LOAD = """
import datasets, json
splits = datasets.load_dataset("lab/quality")
print(json.dumps({r["key"]: [r["sqb"], *r["image"].size] for s in splits.values() for r in s}))
"""


def files_of(hub):
    return {p: c for p, c in hub.repositories["lab/quality"].items() if p != ".gitattributes"}


@pytest.mark.slow
def test_fifty_shards_arrive_in_few_commits_despite_a_kill_and_a_429(built, hub, tmp_path):
    arguments = "--shard-size", "95kB", "--licence", "cc0-1.0", "--credit", "scikit-image"
    local = tmp_path / "local"
    run("publish", built, local, "--format", "parquet", *arguments)
    assert len(list(local.glob("data/*"))) >= 50
    held = threading.Event()
    killed = threading.Event()

    def holds_after_the_first_commit(name):
        if name == "upload" and hub.commits:
            held.set()
            killed.wait(120)
        return name == "commit" and hub.requests.count("commit") == 1

    hub.is_busy = holds_after_the_first_commit
    process = start("publish", built, URL, *arguments)
    wait_for(held.is_set, process)
    process.kill()
    killed.set()
    finish(process, status=-9)
    assert "dataset.json" not in files_of(hub)
    assert "holds another publication" in refusal("publish", built, URL)

    hub.requests.clear()
    hub.is_busy = lambda name: hub.requests.count(name) == 1  # the first request of each kind
    run("publish", built, URL, *arguments)
    assert len(hub.commits) <= 5
    assert hub.requests.count("batch") < len(list(local.glob("data/*"))) - 30
    files = (file for file in local.rglob("*") if file.is_file())
    assert files_of(hub) == {str(file.relative_to(local)): file.read_bytes() for file in files}
    assert hub.uploaded <= 1.1 * sum(map(len, files_of(hub).values()))

    commits = len(hub.commits)
    hub.is_busy = lambda name: False
    run("publish", built, URL, *arguments)
    assert len(hub.commits) == commits

    private = {"HF_HOME": str(tmp_path / "cache"), "HF_UPDATE_DOWNLOAD_COUNTS": "0"}
    loaded = subprocess.run(
        [sys.executable, "-c", LOAD], env=os.environ | private, capture_output=True, text=True
    )
    assert loaded.returncode == 0, loaded.stderr
    rows = Dataset(built).labels().to_pylist()
    assert json.loads(loaded.stdout) == {row["key"]: [row["sqb"], 192, 176] for row in rows}


def test_what_cannot_be_published_to_is_named(built, hub, monkeypatch):
    hub.repositories["lab/quality"] = {".gitattributes": b"", "thesis.pdf": b"precious"}
    assert "it holds thesis.pdf" in refusal("publish", built, URL)
    assert "takes a whole repository" in refusal("publish", built, f"{URL}/folder", status=2)
    assert "give it as hf://datasets/USER/NAME" in refusal("publish", built, URL[:-8], status=2)
    with pytest.raises(FactoryError, match="only `publish` can write to the Hub"):
        (Location.of(URL) / "a").write(b"")
    with pytest.raises(FactoryError, match="does not exist, or needs a token"):
        Dataset("hf://datasets/lab/absent")
    monkeypatch.setenv("HF_TOKEN", "hf_a_wrong_token")
    line = refusal("publish", built, "hf://datasets/lab/new")
    assert "access denied" in line
    assert "a_wrong_token" not in line
    assert not hub.commits


@pytest.mark.parametrize("form", ["webdataset", "parquet"])
def test_an_epoch_resolves_each_shard_once(published, hub, form):
    stream = iqa.Dataset(hub.hold(published[form], "lab/epoch")).torch("train", 8, True)
    hub.requests = []
    assert len(list(stream)) == len(list(stream)) == 112
    assert hub.requests.count("resolve") == len(list(published[form].glob("data/train-*"))) > 1
    assert not hub.refused


def test_an_archive_is_not_resolved_for_each_member_and_a_new_version_is_noticed(hub, tmp_path):
    def hold(content):
        write_files(tmp_path, {"a.tar": tar({f"{n}.txt": content for n in range(20)})})
        return Location.of(hub.hold(tmp_path, "lab/members"))

    archive = (hold(b"old") / "a.tar").inside("tar")
    assert {(archive / entry.name).read() for entry in archive.entries()} == {b"old"}
    assert hub.requests.count("resolve") < 5
    hold(b"new").entries()
    assert (archive / "0.txt").read() == b"new"


def test_a_read_fetches_its_bytes_alone_and_asks_the_hub_once(published, hub):
    url = hub.hold(published["webdataset"], "lab/reads")
    dataset = Dataset(url)
    rows = dataset.labels("test").to_pylist()[:5]
    hub.sent = 0
    hub.requests = []
    for row in rows:
        dataset.image(row)
    assert hub.sent == sum(row["size"] for row in rows)
    assert hub.requests.count("resolve") == 1
    hub.signature = "renewed"
    assert dataset.image(rows[0]).shape == (176, 192, 3)
    assert not hub.tokens_at_the_store


@pytest.mark.parametrize("form", ["webdataset", "parquet"])
def test_the_jobs_fetch_little_more_than_they_use(published, hub, tmp_path, form):
    url = hub.hold(published[form], f"lab/{form}")
    size = sum(map(len, hub.repositories[f"lab/{form}"].values()))
    jobs = [
        ("download", url, tmp_path / "here"),
        ("train", url, tmp_path / "run", *options(epochs=1, batch_size=4)),
        ("score", url, "--model", "eonss", "--out", tmp_path / "scores.csv"),
    ]
    for job in jobs:
        hub.sent = 0
        run(*job)
        assert 0.9 * size < hub.sent < 1.2 * size, job[0]
    assert digests(tmp_path / "here") == digests(published[form])
    assert len((tmp_path / "scores.csv").read_text().splitlines()) == 1 + 168


def test_the_librarys_log_shows_no_signature(monkeypatch):
    log = io.StringIO()
    logger = logging.getLogger("huggingface_hub")
    monkeypatch.setattr(logger, "handlers", [logging.StreamHandler(log)])
    with api():
        logger.getChild("utils._http").warning("PUT http://host/a?signature=first")
    assert log.getvalue() == "PUT http://host/a\n"
