import json

import numpy as np
import pytest
from PIL import Image
from scipy.stats import spearmanr

import factory
import models
from tests.support import refusal, run, run_json


def test_the_tests_without_ratings_and_the_gmad_pictures(built, trained, tmp_path):
    methods = "--method", trained, "--method", "cid_ms", "--method", "psnr"
    model, cid, _ = run_json("evaluate", built, *methods, "--gmad", tmp_path)
    dataset = factory.Dataset(built)
    loaded = models.load(trained)
    samples = {row["key"]: (image, row) for image, row in dataset.samples("test")}
    scores, labels = zip(
        *((loaded.score(x), row["sqb"]) for x, row in samples.values()), strict=True
    )
    assert (model["subset"], model["n"]) == ("test", len(samples))
    assert model["srcc"] == pytest.approx(spearmanr(scores, labels).statistic)
    # A full-reference metric passes all three, in whichever direction it points.
    assert (cid["d_test"], cid["l_test"], cid["p_test"]) == pytest.approx((1, 1, 1))
    assert sorted(cid["l_test_by_distortion"]) == ["blur", "jpeg", "noise"]
    assert model["p_test"] == 1 - model["wrong_pairs"] / model["pairs"]

    pairs = [json.loads(line) for line in (tmp_path / "1-pairs.jsonl").read_text().splitlines()]
    assert len(pairs) == len(list(tmp_path.glob("*.png"))) == 6 * 5
    for pair in (pair for pair in pairs if pair["attacker"] == "cid_ms"):
        assert samples[pair["best"]][1]["cid_ms"] <= samples[pair["worst"]][1]["cid_ms"]
    picture = np.array(Image.open(tmp_path / pairs[0]["picture"]))
    assert (picture[-12 - 176 : -12, 12 : 12 + 192] == samples[pairs[0]["best"]][0]).all()


def test_a_publication_gets_what_needs_no_references(published):
    root = published["parquet"]
    result = run("evaluate", root, "--method", "sqb", "--split", "all")
    assert "D and P would need" in result.stderr
    assert result.stdout.splitlines()[-2].split() == ["sqb", "-", "1.0000", "-", "-", "-", "-"]
    assert "no references for psnr" in refusal("evaluate", root, "--method", "psnr")


def test_options_that_cannot_apply_are_refused(built, rated, tmp_path):
    two = "--method", "sqb", "--method", "dss"
    assert "--gmad needs" in refusal("evaluate", rated, *two, "--gmad", tmp_path, status=2)
    assert "--plots needs" in refusal("evaluate", built, *two, "--plots", tmp_path, status=2)
    assert "has its own splits" in refusal("train", built, tmp_path / "x", "--splits", 2, status=2)


def test_a_large_dataset_gives_the_same_figures_on_ray(built, monkeypatch):
    arguments = "evaluate", built, "--method", "eonss", "--method", "psnr", "--no-p-test"
    here = run_json(*arguments)
    monkeypatch.setattr("factory.evaluation.scores.LEAST_FOR_RAY", 1)
    monkeypatch.setattr("factory.evaluation.scores._here", None)
    for ours, theirs in zip(run_json(*arguments), here, strict=True):
        for figure in ("srcc", "d_test", "median_pristine"):
            assert ours[figure] == pytest.approx(theirs[figure])
