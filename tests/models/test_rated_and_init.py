import json
import shutil
import statistics

import pytest
import safetensors.torch
from PIL import Image

import models
from factory.rated.databases import open_database
from models.data.rated import RatedData
from tests.support import digests, options, photograph, refusal, run

BRIEF = options(epochs=1, epoch_steps=1, batch_size=4)
STILL = options(learning_rate=1e-30)


def weights(folder):
    return safetensors.torch.load_file(folder / "model.safetensors")


def test_splits_keep_references_whole_and_differ(rated):
    database = open_database(str(rated))
    tests = set()
    for number in range(1, 6):
        splits = [RatedData(database, number).split(n) for n in ("train", "validation", "test")]
        references = [frozenset(split.labels["reference"].to_pylist()) for split in splits]
        assert [len(each) for each in references] == [2, 1, 1]
        assert len(frozenset.union(*references)) == 4
        tests.add(references[2])
    assert len(tests) > 1
    # The table's scores are DMOS: the mildest image is the best.
    assert (database.quality()[0], database.quality().min()) == (100, 0)


def test_repeated_splits_report_their_median_and_resume_after_a_move(rated, tmp_path):
    root = tmp_path / "run"
    run("train", rated, root, "--splits", 2, *BRIEF)
    moved = shutil.move(rated.parent, tmp_path / "moved")
    result = run("train", moved, root, "--splits", 3, *BRIEF)
    assert result.stderr.count("already finished") == 2
    each = [json.loads(f.read_text())["test"]["srcc"] for f in root.glob("split-*/results.json")]
    assert len(each) == 3
    median = json.loads((root / "medians.json").read_text())["test"]["srcc"]
    assert median == statistics.median(each)
    assert f"median of 3 test splits: SRCC {median:.4f}" in result.stdout
    assert f"mean of 3 test splits: SRCC {statistics.mean(each):.4f}" in result.stdout
    assert models.load(root / "split-1").description.data["labels"] == "opinion scores"


def test_init_takes_the_parts_that_fit_and_their_settings(rated, tmp_path):
    first, same, other = (tmp_path / name for name in ("first", "same", "other"))
    run("train", rated, first, *BRIEF, *options(high_pass="true", seed=1))
    run("train", rated, same, "--init", first, *BRIEF, *STILL)
    for name, value in weights(first).items():
        assert weights(same)[name].allclose(value, atol=1e-6)
    assert models.load(same).description.settings["high_pass"]

    meon = "--model", "meon", *options(pretraining_epochs=0)
    log = run("train", rated, other, *meon, "--init", first, *BRIEF, *STILL).stderr
    assert "except for: distortion, quality" in log
    assert weights(other)["features.2.0.weight"].equal(weights(first)["features.2.0.weight"])

    before = digests(same)
    assert "init was" in refusal("train", rated, same, *BRIEF, *STILL, *options(high_pass="true"))
    assert digests(same) == before
    line = refusal("train", rated, tmp_path / "x", "--model", "vrap", "--init", first, status=2)
    assert "no part of this eonss fits" in line


def test_a_reduced_reference_is_not_inherited(rated, tmp_path):
    own = "--model", "diqam-fr", *BRIEF, *options(patches=1, validation_images=2, test_images=1)
    run("train", rated, tmp_path / "a", *own, *options(components=3, fraction=0.5))
    run("train", rated, tmp_path / "b", *own, "--init", tmp_path / "a")
    ranks = [weights(tmp_path / name)["reduction.projection"].trace().item() for name in "ab"]
    assert ranks == pytest.approx([3, 512], abs=1e-3)


def test_bad_data_is_named(rated, tmp_path):
    (tmp_path / "empty").mkdir()
    assert "not a dataset either" in refusal("train", tmp_path / "empty", tmp_path / "run")
    for file in rated.parent.glob("*-blur-*.png"):
        Image.fromarray(photograph(0, 64, 64)).save(file)
    line = run("train", rated, tmp_path / "run", "--model", "diqam-fr", status=1).stderr
    assert "-blur-" in line
    assert "size 64x64, but the reference is 192x176" in line


def test_a_setting_may_hold_no_password(rated, tmp_path):
    secret = options(anchor="s3://key:secret@bucket/live")
    line = refusal("train", rated, tmp_path / "run", "--model", "dipiq", *secret, status=2)
    assert "may hold no credentials" in line
    assert "secret" not in line


def test_init_keeps_the_architecture_and_meons_classes(rated, tmp_path):
    classes = '["jpeg","jp2k","haze"]'
    run("train", rated, tmp_path / "a", "--model", "meon", *BRIEF, *options(classes=classes))
    log = run("train", rated, tmp_path / "b", "--init", tmp_path / "a", *BRIEF).stderr
    assert "except for" not in log
    assert "(distortion)" not in log  # the table has none of these to pretrain on
    assert models.load(tmp_path / "b").description.settings["classes"] == json.loads(classes)


def test_other_pictures_under_the_same_names_are_other_data(rated):
    before = RatedData(open_database(str(rated))).identity()
    for file in rated.parent.glob("*.png"):
        Image.open(file).reduce(2).save(file)
    assert RatedData(open_database(str(rated))).identity() != before


def test_another_programs_dataset_json_is_passed_over(rated, tmp_path):
    (rated.parent / "dataset.json").write_text('{"name": "ours"}')
    assert "test: SRCC" in run("train", rated.parent, tmp_path / "run", *BRIEF).stdout
