import json

import pyarrow.parquet as pq
import pytest
from PIL import Image
from scipy.stats import spearmanr

from tests.support import DATA, digests, public_data, refusal, run, run_json

LIVE_SRCC = {
    "iw_ssim": 0.9373,
    "dss": 0.9434,
    "cid_ms": 0.8796,
    "vif_dwt": 0.9579,
    "ms_ssim": 0.9356,
    "sqb": 0.9519,
    str(DATA / "eonss/EONSS_model.pt"): 0.9269,
}


@pytest.mark.slow
def test_live_gives_the_known_figures_from_both_of_its_score_files():
    public_data("eonss/EONSS_model.pt")
    table = public_data("live/scores.csv")
    methods = [word for method in LIVE_SRCC for word in ("--method", method)]
    result = run("evaluate", public_data("live"), *methods, "--json")
    assert "evaluating 133 of 779 images" in result.stderr
    records = list(map(json.loads, result.stdout.splitlines()))
    records += run_json("evaluate", table, "--method", "ms_ssim")
    whole = [record for record in records if record["subset"] == "all"]
    assert len(whole) == len(LIVE_SRCC) + 1
    for record in whole:
        assert record["srcc"] == pytest.approx(LIVE_SRCC[record["method"]], abs=0.002)


@pytest.mark.slow
def test_metrics_and_models_stand_side_by_side(rated, trained, tmp_path):
    methods = "--method", "cid_ms", "--method", "sqb", "--method", trained
    records = run_json("evaluate", rated, *methods, "--plots", tmp_path / "plots")
    assert [(r["subset"], r["n"]) for r in records[::3]] == [
        ("all", 32),
        ("$blur$", 16),
        ("noise", 16),
    ]
    assert records[0]["srcc"] > 0.6 < records[1]["plcc"]
    assert set(records[0]["f_test"]) == {"sqb", str(trained)}
    assert [Image.open(plot).format for plot in (tmp_path / "plots").iterdir()] == ["PNG"] * 3
    text = run("evaluate", rated, *methods).stdout
    assert "32 of 32 images" in text
    assert "F-test" in text


def test_missing_images_are_counted_and_broken_ones_named(rated):
    (rated.parent / "0-noise-1.png").unlink()
    (record, *_) = run_json("evaluate", rated, "--method", "dss")
    assert (record["n"], record["listed"]) == (31, 32)
    (rated.parent / "0-noise-2.png").write_bytes(b"")
    log = run("evaluate", rated, "--method", "dss", status=1).stderr
    assert "0-noise-2.png: unreadable" in log
    assert "evaluating 30 of 32 images" in log
    assert "unknown method 'dsss'" in refusal("evaluate", rated, "--method", "dsss", status=2)


def test_an_anchor_fixes_the_scale_and_renders_nothing(built, dataset, rated, photos, recipe):
    assert "SQB against" in run("fuse", dataset, "--anchor", rated).stdout
    scale = json.loads((dataset / "dataset.json").read_text())["label_scale"]
    before, after = (pq.read_table(root / "labels.parquet")["sqb"] for root in (built, dataset))
    anchors = pq.read_table(dataset / "anchors.parquet")
    assert scale["fitted_to"] == str(rated)
    assert scale["k"] == pytest.approx(2.27 * (len(after) + 32))
    assert scale["anchors"][0]["srcc"] == pytest.approx(
        spearmanr(anchors["sqb"], anchors["opinion"])[0]
    )
    assert before != after
    assert spearmanr(before, after).statistic > 0.99
    assert digests(dataset, "shards/*") == digests(built, "shards/*")

    anchored = digests(dataset)
    next((dataset / "state/parts").iterdir()).unlink()
    run("build", photos, dataset, "--recipe", recipe)
    assert digests(dataset) == anchored


def test_an_anchor_that_points_the_wrong_way_is_refused(built, dataset, rated):
    rated.write_text(rated.read_text().replace("dmos", "mos"))
    assert "is its direction right?" in run("fuse", dataset, "--anchor", rated, status=1).stderr
    assert digests(dataset) == digests(built)
