"""What release 0.2.0 stored still opens, grows and resumes."""

import csv
import hashlib
import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from models.files.model_file import read_model
from tests.released.checks import assert_stays_and_grows, assert_whole
from tests.support import digests, needs_siglip, options, run, run_json

ARCHIVE = "0.2.0.tar.xz"


@pytest.mark.parametrize("name", ["camera", "parquet"])
def test_a_dataset_opens_whole(name):
    assert_whole(name, 24)


def test_a_dataset_stays_as_it_is_and_then_grows():
    assert_stays_and_grows(6)


def test_an_indexed_publication_is_known_as_finished_and_downloads_and_trains():
    files = digests(Path("parquet"))
    assert "index/train.parquet" in files
    run("publish", "camera", "parquet", "--format", "parquet")
    run("download", "parquet", "copy")
    assert digests(Path("parquet")) == digests(Path("copy")) == files
    assert "test: SRCC" in run("train", "copy", "run", *options(epochs=1, batch_size=4)).stdout


def test_a_fast_run_resumes_within_its_epoch_and_ends_as_it_would_have():
    settings = json.loads(Path("fast/run.json").read_text())["settings"]
    log = run("train", "camera", "fast", "--preset", "fast", *options(batch_size=4)).stderr
    assert "resuming in epoch 1, after step 2" in log
    assert json.loads(Path("fast/run.json").read_text())["settings"].items() > settings.items()
    now, then = (json.loads(Path(f"fast{c}results.json").read_text()) for c in "/-")
    assert now["test"]["n"] == then["test"]["n"]
    # Other CPUs round differently, which later epochs magnify. The first is the best by far.
    assert now["best_epoch"] == then["best_epoch"]
    assert now["validation"]["rmse"] == pytest.approx(then["validation"]["rmse"], rel=0.05)


def restore_large():
    """The archive leaves out the tensors that are the shipped model's own."""
    shipped = read_model("photo-2").arrays()
    for name, blanks in json.loads(Path("blanks.json").read_text()).items():
        content = bytearray(Path(name).read_bytes())
        for offset, tensor in blanks["tensors"].items():
            content[int(offset) : int(offset) + shipped[tensor].nbytes] = shipped[tensor].tobytes()
        assert hashlib.sha256(content).hexdigest() == blanks["sha256"]
        Path(name).write_bytes(content)


@needs_siglip
def test_a_large_run_is_known_as_finished_and_gives_the_scores_that_it_gave():
    restore_large()
    log = run("train", "camera", "large", "--model", "large", *options(epochs=2)).stderr
    assert "already finished" in log
    then = [json.loads(line) for line in Path("large-scores.jsonl").read_text().splitlines()]
    now = run_json("score", "photos", "--model", "./large")
    assert [row["image"] for row in now] == [row["image"] for row in then]
    # Its integer arithmetic differs a little from one CPU to another.
    assert [row["score"] for row in now] == pytest.approx([row["score"] for row in then], abs=1)


@pytest.fixture
def collection(bucket):
    return bucket.hold("collection", "team/collection")["s3"]


def test_a_finished_scoring_job_reads_nothing_again(collection):
    before = pq.read_table("scores.parquet")
    log = run("score", collection, "--out", "scores.parquet", "--faults").stdout
    assert "12 images, 0 read now" in log
    assert pq.read_table("scores.parquet") == before


def test_a_stopped_scoring_job_goes_on_with_what_it_had_not_scored(collection):
    assert "12 images, 4 read now" in run("score", collection, "--out", "stopped.csv").stdout
    rows = csv.DictReader(Path("stopped.csv").read_text().splitlines())
    now = [float(row["score"]) for row in rows]
    assert now == pytest.approx(pq.read_table("scores.parquet")["score"].to_pylist(), abs=0.01)


@pytest.mark.usefixtures("collection")
def test_a_selection_resumes_and_is_made_again_alike():
    files = digests(Path("selection"), "*")
    Path("selection/second.tar").unlink()
    for folder in ("selection", "again"):
        run("select", "scores.parquet", folder, "--best", 0.5)
        assert digests(Path(folder), "*") == files
