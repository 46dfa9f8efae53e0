import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from factory.images import load
from factory.metrics import Scorer
from tests.support import photograph, refusal, run, run_json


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
