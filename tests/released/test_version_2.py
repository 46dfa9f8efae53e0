"""What the last release numbered 0.1.0 stored still opens, grows and resumes."""

import csv
import hashlib
import json
from pathlib import Path

import pytest

import models
from models.files.model_file import read_model
from tests.released.checks import assert_stays_and_grows, assert_whole
from tests.support import digests, options, run

ARCHIVE = "version-2.tar.xz"
TUNING = "--init", "default", "--epochs", 2, "--workers", 1
TUNING += (*options(from_chains="false", batch_size=4, epoch_steps=100),)


@pytest.mark.parametrize("name", ["camera", "parquet"])
def test_a_dataset_opens_whole(name):
    assert_whole(name, 32)


def test_a_camera_dataset_stays_as_it_is_and_then_grows():
    assert_stays_and_grows(8)


def test_a_parquet_publication_is_known_as_finished_and_downloads_and_trains():
    files = digests(Path("parquet"))
    run("publish", "camera", "parquet", "--format", "parquet")
    run("download", "parquet", "copy")
    assert digests(Path("parquet")) == digests(Path("copy")) == files
    assert "test: SRCC" in run("train", "copy", "run", *options(epochs=1, batch_size=4)).stdout


def restore_checkpoint():
    """The archive leaves out the tensors that are the shipped model's own."""
    file = Path("from-default/checkpoint.safetensors")
    content = bytearray(file.read_bytes())
    blanks = json.loads(Path("blanks.json").read_text())
    shipped = read_model("photo-1").arrays()
    for offset, name in blanks["tensors"].items():
        content[int(offset) : int(offset) + shipped[name].nbytes] = shipped[name].tobytes()
    assert hashlib.sha256(content).hexdigest() == blanks["sha256"]
    file.write_bytes(content)


def test_a_run_from_the_default_model_resumes():
    restore_checkpoint()
    log = run("train", "camera", "from-default", *TUNING).stderr
    assert "resuming after epoch 1" in log
    assert "epoch 1 (" not in log
    assert "epoch 2 (" in log
    description = models.load("from-default").description
    assert description.architecture == "photo"
    assert description.settings["trim_borders"] is False
    assert description.data["init"] == json.loads(Path("from-default/run.json").read_text())["init"]


def test_a_scoring_job_goes_on_with_what_it_had_not_scored(bucket):
    url = bucket.hold("collection", "team/collection")["s3"]
    log = run("score", url, "--out", "scores.csv").stdout
    assert "16 images, 8 read now" in log
    rows = csv.DictReader(Path("scores.csv").read_text().splitlines())
    assert all(row["member"] for row in rows if row["shard"].endswith(".tar"))
    tables = (Path(name).read_text().splitlines() for name in ("scores.csv", "undisturbed.csv"))
    for now, then in zip(*map(csv.DictReader, tables), strict=True):
        assert float(now.pop("score")) == pytest.approx(float(then.pop("score")), abs=0.01)
        assert then.items() <= now.items()
