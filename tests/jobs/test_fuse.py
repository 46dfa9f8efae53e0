import numpy as np
import pytest
from scipy.stats import spearmanr

import factory
from factory.labels.fusion import adjusted_scores
from tests.support import digests, refusal, run


def test_one_more_metric_needs_no_search_and_outlives_a_repair(built, dataset, photos, recipe):
    times = {path: path.stat().st_mtime_ns for path in dataset.glob("s*/**/*.*")}
    run("fuse", dataset, "--metric", "psnr")
    assert times == {path: path.stat().st_mtime_ns for path in times}
    reader = factory.Dataset(dataset)
    assert reader.labels().drop_columns("psnr") == factory.Dataset(built).labels()
    for image, row in reader.samples("test"):
        scorer = factory.metrics.Scorer(reader.reference(row["reference"]), ["psnr"])
        assert row["psnr"] == scorer.score(image)["psnr"]

    whole = digests(dataset)
    next(dataset.glob("state/scores/psnr/*")).write_bytes(b"")
    run("build", photos, dataset, "--recipe", recipe, "--repair")
    assert digests(dataset) == whole


def test_bliss_orders_the_labels_by_its_adjusted_scores(dataset):
    run("fuse", dataset, "--rule", "bliss", "--over", "cid_ms", "--over", "dss")
    reader = factory.Dataset(dataset)
    scores = {name: np.array(reader.labels()[name]) for name in ("cid_ms", "dss", "sqb")}
    adjusted = adjusted_scores(scores, ("cid_ms", "dss"))
    assert spearmanr(adjusted, scores["sqb"]).statistic == pytest.approx(1)
    assert reader.manifest.label_scale.fusion.rule == "bliss"
    assert "unknown metric" in refusal("fuse", dataset, "--metric", "lpips", status=2)


def test_a_reader_sees_the_old_labels_until_the_manifest_changes(built, dataset, monkeypatch):
    def die(manifest):
        raise KeyboardInterrupt

    monkeypatch.setattr("factory.dataset.commit.serialise", die)
    for _ in range(2):
        run("fuse", dataset, "--over", "dss", status=130)
        assert digests(dataset, "labels.*") != digests(built, "labels.*")
        assert factory.Dataset(dataset).labels() == factory.Dataset(built).labels()
