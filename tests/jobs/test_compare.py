import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest
from PIL import Image

from factory.images import load
from factory.metrics import Scorer
from tests.support import photograph, refusal, run, run_json, write_photographs


@pytest.fixture
def pair(tmp_path):
    paths = tmp_path / "reference.png", tmp_path / "[bold]é.jpg"
    for path in paths:
        Image.fromarray(photograph()).save(path)
    return paths


def test_json_lines_hold_the_scorers_values(pair):
    scores = Scorer(load(pair[0])).score(load(pair[1]))
    assert run_json("compare", *pair) == [{"image": str(pair[1]), **scores}]
    table = run("compare", *pair, "--metric", "dss").stdout
    assert table.split() == ["image", "dss", str(pair[1]), f"{scores['dss']:.4f}"]


def test_a_mismatched_image_is_named_and_the_rest_are_scored(pair, tmp_path):
    Image.fromarray(photograph(width=200)).save(tmp_path / "wider.png")
    line = refusal("compare", pair[0], tmp_path / "wider.png")
    assert line.endswith("wider.png: size 200x176, but the reference is 192x176")
    assert len(run_json("compare", pair[0], tmp_path / "wider.png", pair[1], status=1)) == 1


def test_an_unknown_metric_is_bad_usage(pair):
    assert "choose from iw_ssim" in refusal("compare", *pair, "--metric", "lpips", status=2)


def test_a_chroma_table_is_used_and_checked(pair, tmp_path):
    np.save(tmp_path / "colourless.npy", np.zeros((257, 257, 2)))
    np.save(tmp_path / "wrong.npy", np.zeros(3))
    (with_table,) = run_json("compare", *pair, "--chroma-table", tmp_path / "colourless.npy")
    assert with_table["cid_ms"] < run_json("compare", *pair)[0]["cid_ms"]
    assert "wrong.npy: a chroma" in refusal(
        "compare", *pair, "--chroma-table", tmp_path / "wrong.npy"
    )


@pytest.mark.parametrize("helping", [False, True])
def test_heavy_libraries_are_not_imported(pair, helping):
    arguments = ["--help"] if helping else ["compare", *map(str, pair)]
    code = (
        f"import sys, jobs.cli; jobs.cli.main({arguments}, standalone_mode=False);"
        "print(*sys.modules, file=sys.stderr)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"ray", "torch"} | ({"numpy", "pydantic", "fsspec"} if helping else set())
    assert "click" in loaded.stderr.split()
    assert not heavy & set(loaded.stderr.split())


def test_two_folders_are_paired_by_name_and_the_others_are_named(tmp_path):
    references = write_photographs(tmp_path / "a/in", range(3)).parent
    restored = tmp_path / "b"
    (restored / "in").mkdir(parents=True)
    for number, name in ((0, "PHOTO 0.jpg"), (1, "photo 1.png"), (3, "stray.png")):
        Image.fromarray(photograph(number)).save(restored / "in" / name)
    arguments = "compare", references, restored, "--metric", "psnr"
    log = run(*arguments, "--out", tmp_path / "t.parquet", status=1).stderr
    assert "stray.png: has no partner" in log
    assert "photo 2.png: has no partner" in log
    rows = pq.read_table(tmp_path / "t.parquet").to_pylist()
    assert [row["reference"][-11:] for row in rows] == ["photo 0.png", "photo 1.png"]
    assert 25 < rows[0]["psnr"] < rows[1]["psnr"] == 100
    assert [r["psnr"] for r in run_json(*arguments, status=1)] == [row["psnr"] for row in rows]
