"""Methods from elsewhere: tables of scores, and functions."""

import csv
import math
import random

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import iqa_factory as iqa
from factory import images
from factory.rated.score_tables import Row, ScoreTable
from factory.storage import Location
from tests.support import refusal, run, run_json

pytestmark = pytest.mark.usefixtures("few_resamples")


def write_scores(file, rows):
    with file.open("w", newline="") as stream:
        csv.writer(stream).writerows([("image", "score"), *rows])
    return file


def figures(records, method):
    own = (record for record in records if record["method"] == method)
    return [{k: v for k, v in r.items() if k not in ("method", "f_test")} for r in own]


def levels(rated):
    return [(file.name, -int(file.stem[-1])) for file in sorted(rated.parent.glob("*-*.png"))]


def matched(rows, paths):
    table = ScoreTable(Location("/t.csv"), [Row(n, name, n) for n, name in enumerate(rows)])
    return [None if math.isnan(n) else n for n in table.scores_of(paths).scores]


def test_shuffled_scores_get_the_figures_of_the_model_that_gave_them(rated, tmp_path):
    rows = list(iqa.score(rated.parent, model="twoscale").items())
    random.Random(0).shuffle(rows)
    higher = write_scores(tmp_path / "higher.csv", rows)
    lower = write_scores(tmp_path / "lower.csv", [(name, -score) for name, score in rows])
    methods = "twoscale", f"gmsd={higher}", f"psnr={lower}:lower", "dss=twoscale"
    given = [word for method in methods for word in ("--method", method)]
    more = "--subset", "one=noise", "--plots", tmp_path / "plots"
    records = run_json("evaluate", rated, *given, *more)
    for name in ("gmsd", "psnr", "dss"):  # a name does not make it that metric
        assert figures(records, name) == figures(records, "twoscale")
    assert records[1]["f_test"] == {"twoscale": "-", "psnr": "-", "dss": "-"}
    assert len(list((tmp_path / "plots").iterdir())) == 4


def test_another_folders_rows_are_taken_only_with_a_warning(rated, tmp_path):
    (tmp_path / "lr=0.1").mkdir()
    for folder in ("", "TID2008/"):
        rows = [(folder + name, score) for name, score in levels(rated)]
        file = write_scores(tmp_path / "lr=0.1/s.csv", rows)
        log = run("evaluate", rated, "--method", f"{file}:lower").stderr
        assert ("taking its rows under 'tid2008'" in log) == bool(folder)


def test_faulty_rows_are_named_and_no_method_gets_their_images(rated, tmp_path):
    _, twice, blank, endless, *rest = levels(rated)
    file = write_scores(
        tmp_path / "s.csv", [twice, twice, (blank[0], ""), (endless[0], "-inf"), *rest]
    )

    with pytest.raises(iqa.Incomplete) as raised:
        iqa.evaluate(rated, method=["psnr", f"theirs={file}"])
    assert [record["n"] for record in raised.value.result.records[:2]] == [28, 28]
    assert [line.replace(f"{rated.parent}/", "") for line in raised.value.problems] == [
        f"{file}: has no row for 1 image: 0-blur-1.png",
        f"{file}: has several rows for 1 image: 0-blur-2.png (lines 2 and 3)",
        f"{file}: has no finite score for 2 images: 0-blur-3.png (line 4), 0-blur-4.png (line 5)",
    ]


def test_tables_that_cannot_be_used(rated, tmp_path):
    file = write_scores(tmp_path / "s.csv", [("a.png", "good")])
    assert "line 2: score 'good' is not a number" in refusal("evaluate", rated, "--method", file)
    assert "but has 'image', 'reference'" in refusal("evaluate", rated, "--method", f"a={rated}")
    write_scores(file, [("a.png", 1)])
    assert "has no row for 32 images" in refusal("evaluate", rated, "--method", file)
    twice = "--method", f"psnr={file}", "--method", "psnr"
    assert "two methods are named 'psnr'" in refusal("evaluate", rated, *twice, status=2)


def test_a_table_that_points_the_wrong_way_gets_a_warning(rated, tmp_path):
    file = write_scores(tmp_path / "s.csv", levels(rated))
    assert "wrong way" not in run("evaluate", rated, "--method", f"a={file}").stderr
    assert (
        "a correlates the wrong way" in run("evaluate", rated, "--method", f"a={file}:lower").stderr
    )


LIVE = ["/data/LIVE/jpeg/img1.bmp", "/data/LIVE/wn/img1.bmp", "/data/LIVE/wn/img2.bmp"]
FLAT = ["/data/A/1.png", "/data/A/2.png"]


@pytest.mark.parametrize(
    ("rows", "paths", "wanted"),
    [
        (["wn/img2.bmp", r".\JPEG\img1.png", "../LIVE/wn/img1"], LIVE, [1, 2, 0]),
        ([r"D:\sets\r2\wn\img1.bmp", r"D:\sets\r2\jpeg\img1.bmp"], LIVE, [1, 0, None]),
        (["gblur/img1.bmp", "gblur/img2.bmp", "jpeg/img1.bmp"], LIVE, [2, None, None]),
        (["B/1.png", "B/2.png", "A/1.png"], FLAT, [2, None]),
        (["/x/B/1.png", "/x/B/2.png", "/x/A/1.png"], FLAT, [2, None]),
        (["B/1.png", "1.png", "2.png"], FLAT, [1, 2]),
        (["1.jpg", "1.png", "2.jpg"], FLAT, [1, 2]),
    ],
)
def test_a_row_is_found_by_the_end_of_its_path(rows, paths, wanted):
    assert matched(rows, paths) == wanted


@pytest.mark.parametrize(
    ("rows", "paths"), [(["img1.bmp", "img2.bmp"], LIVE), (["B/1.png", "C/1.png"], FLAT)]
)
def test_a_row_that_could_mean_two_images_is_refused(rows, paths):
    with pytest.raises(iqa.FactoryError, match="could be"):
        matched(rows, paths)


@given(st.data(), st.sampled_from(["", "/elsewhere/", "C:/a/b/"]))
def test_no_image_gets_the_row_of_another(data, place):
    names = [f"{a}/{b}/{n}.png" for a in "AB" for b in ("blur", "jpeg") for n in range(3)]
    rows = data.draw(st.lists(st.sampled_from(names), unique=True))
    rows += [name for name in names[:1] if name not in rows]
    ours = names[:6]
    wanted = [rows.index(name) if name in rows else None for name in ours]
    assert matched([place + row for row in rows], [f"/data/{name}" for name in ours]) == wanted


class Error(torch.nn.Module):
    def forward(self, image, reference):
        difference = torch.tensor(image).double() - torch.tensor(reference)
        image[:] = 0
        return -difference.square().mean()


def test_any_callable_is_a_method(rated, tmp_path):
    def contrast(image, power=1):
        return image.std() ** power

    records = iqa.evaluate(rated, method=[Error(), contrast, "psnr"]).records
    error, blind, psnr = records[:3]
    assert (error["method"], blind["method"]) == ("Error", "contrast")
    assert error["srcc"] == pytest.approx(psnr["srcc"], abs=0.02)
    rows = [(name, images.load(rated.parent / name).std()) for name, _ in levels(rated)]
    named = {"a": contrast, "b": write_scores(tmp_path / "s.csv", rows)}
    records = iqa.evaluate(rated, method=named).records
    assert figures(records, "a") == figures(records, "b")
    with pytest.raises(iqa.FactoryError, match="<lambda> gave a str, not a number"):
        iqa.evaluate(rated, method=lambda image: "good")


def test_on_a_built_dataset_the_rows_are_matched_by_key(built, tmp_path):
    labels = iqa.Dataset(built).labels()
    rows = list(zip(labels["key"].to_pylist(), labels["sqb"].to_pylist(), strict=True))[::-1]
    file = write_scores(tmp_path / "s.csv", rows)
    ours, theirs = iqa.evaluate(built, method=["sqb", f"dss={file}"], no_p_test=True).records
    assert (theirs["srcc"], theirs["l_test"]) == (pytest.approx(1), ours["l_test"])
    assert np.isnan(theirs["d_test"])
    write_scores(file, rows[1:])
    line = refusal("evaluate", built, "--method", file, "--split", "all")
    assert line.endswith(f"has no row for 1 image: {rows[0][0]}")


def test_a_run_may_have_an_equals_sign_in_its_name(rated, trained, tmp_path):
    (tmp_path / "lr=0.1").symlink_to(trained)
    assert run_json("evaluate", rated, "--method", tmp_path / "lr=0.1")[0]["n"] == 32
