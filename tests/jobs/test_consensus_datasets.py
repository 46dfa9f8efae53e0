"""Builds whose labels depend on their pairs alone, and the guards on their references."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image, ImageFilter

from factory import Dataset
from factory.metrics import fixed_rules, register_metric
from tests.support import photograph, refusal, run, run_json, write_photographs

CAMERA = "--recipe", "camera", "--sample", 6


def labels(root):
    return {row["key"]: row["sqb"] for row in Dataset(root).labels().to_pylist()}


def splits(root):
    return {row["source"]: row["split"] for row in Dataset(root).labels().to_pylist()}


@pytest.mark.parametrize(("recipe", "store"), [("camera", "recipes"), ("wide", "images")])
def test_a_label_is_what_compare_gives_and_growth_moves_none(recipe, store, tmp_path):
    photos = write_photographs(tmp_path / "photos", range(2))
    root = tmp_path / "set"
    arguments = "build", photos, root, "--recipe", recipe, "--sample", 6, "--store", store
    run(*arguments)
    before = labels(root)
    write_photographs(photos, [2])
    run(*arguments)
    assert before.items() < labels(root).items()
    for image, row in Dataset(root).samples():
        file = tmp_path / "image.png"
        Image.fromarray(image).save(file)
        (record,) = run_json("compare", photos / row["source"], file, "--metric", "consensus")
        assert record["consensus"] == pytest.approx(row["sqb"], abs=1e-9)
    stored = json.loads((root / "dataset.json").read_text())
    assert (stored["format_version"], stored["label_scale"]["fusion"]["version"]) == (2, 1)


def test_camera_searches_nothing_and_is_reported_evaluated_and_published(photos, tmp_path):
    root = tmp_path / "set"
    run("build", photos, root, *CAMERA)
    dataset = Dataset(root)
    assert dataset.ladders()["achieved"].null_count == len(dataset.ladders())
    for row in dataset.labels().to_pylist():
        assert row["distortions"][-2:] == ["grain", "jpeg"]
        assert 0.2 <= row["parameters"][-2] <= 1.5
    run("report", root)
    assert "fixed curves of version 1" in (root / "report.html").read_text()
    (record,) = run_json("evaluate", root, "--method", "consensus", "--no-p-test")
    assert (record["srcc"], record["median_pristine"]) == (pytest.approx(1), 100)
    run("publish", root, tmp_path / "out")
    assert "can be mixed" in (tmp_path / "out/README.md").read_text()


def test_fuse_changes_the_rule_both_ways_and_anchors_move_no_consensus(dataset, rated):
    ranked = labels(dataset)
    run("fuse", dataset, "--rule", "consensus", "--metric", "consensus")
    table = Dataset(dataset).labels()
    assert table["sqb"].to_pylist() == pytest.approx(table["consensus"].to_pylist(), abs=1e-9)
    fixed = labels(dataset)
    output = run("fuse", dataset, "--rule", "consensus", "--anchor", rated).stdout
    assert "consensus against" in output
    assert labels(dataset) == fixed
    line = refusal("fuse", dataset, "--rule", "consensus", "--over", "dss", status=2)
    assert "its own metrics" in line
    run("fuse", dataset)
    assert labels(dataset) == ranked


def test_a_later_definition_changes_no_stored_label(photos, tmp_path, monkeypatch):
    root = tmp_path / "set"
    run("build", photos, root, *CAMERA)
    before = labels(root)
    member = fixed_rules.Member(fixed_rules.Curve(1, 1))
    later = dict.fromkeys(fixed_rules.members("consensus"), member)
    monkeypatch.setitem(fixed_rules.FIXED_RULES["consensus"], 2, later)
    run("fuse", root, "--rule", "consensus")
    assert labels(root) == before
    run("fuse", root, "--over", "mdsi", "--over", "haarpsi")
    assert Dataset(root).manifest.label_scale.fusion.rule == "sqb"


def test_a_plugin_may_keep_a_name_that_is_now_built_in(photos, tmp_path, monkeypatch):
    register_metric("mdsi", lambda x, y: 7.0, higher_is_better=True)
    file = photos / "photo 0.png"
    (record,) = run_json("compare", file, file, "--metric", "mdsi", "--metric", "consensus")
    assert (record["mdsi"], record["consensus"]) == (7, 100)
    assert "a plugin has replaced" in refusal("build", photos, tmp_path, *CAMERA, status=2)


def test_blanks_are_skipped_copies_share_a_split_and_the_softest_is_shown(tmp_path):
    photos = write_photographs(tmp_path / "photos", range(5), width=300, height=260)
    Image.fromarray(np.zeros((200, 200, 3), np.uint8)).save(photos / "black.png")
    Image.fromarray(photograph(5)).filter(ImageFilter.GaussianBlur(4)).save(photos / "soft.png")
    Image.open(photos / "photo 0.png").resize((240, 208)).save(photos / "small 0.jpg")
    arguments = "build", photos, tmp_path / "set", "--recipe", "camera", "--sample", 1
    log = run(*arguments).stderr
    assert "skipped black.png: blank" in log
    assert "photo 0.png and small 0.jpg look alike" in log
    before = splits(tmp_path / "set")
    assert before["photo 0.png"] == before["small 0.jpg"]

    # Also where the first of a pair has left the folder.
    for number in range(1, 5):
        moved = shutil.move(photos / f"photo {number}.png", tmp_path)
        Image.open(moved).crop((12, 0, 300, 250)).save(photos / f"cropped {number}.jpg")
    run(*arguments)
    copies = {f"cropped {n}.jpg": before[f"photo {n}.png"] for n in range(1, 5)}
    assert splits(tmp_path / "set") == before | copies

    run("report", tmp_path / "set")
    page = (tmp_path / "set/report.html").read_text()
    assert page.partition("softest references")[2].partition("<figcaption>")[2][:8] == "soft.png"
