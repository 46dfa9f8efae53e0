import io
import subprocess
import sys

import numpy as np
import pyarrow.csv
import pytest
from PIL import Image

import iqa_factory as iqa
from tests.support import photograph, run_json, write_photographs

X = photograph()


def test_importing_it_loads_nothing_heavy_and_none_of_the_common_names():
    code = "import sys, iqa_factory; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "torch", "ray", "models", "jobs"} & set(loaded)
    assert all(getattr(iqa, name) for name in dir(iqa))


def test_every_form_of_a_picture_gets_the_commands_score(photos):
    file = photos / "photo 0.png"
    (record,) = run_json("score", file, "--faults")
    forms = [file, str(file), file.as_uri(), Image.open(file), X, np.dstack([X, X[..., :1] | 255])]
    assert [iqa.score(form) for form in forms] == [record["score"]] * len(forms)
    assert iqa.score(iter(forms)) == iqa.load().score(forms) == [record["score"]] * len(forms)
    assert iqa.score(np.stack([X, X])) == [record["score"]] * 2
    assert (
        iqa.score(file, faults=True) == iqa.load().assess(X) == (record["score"], record["faults"])
    )
    assert iqa.score([]) == []


def test_a_buffer_is_read_wherever_it_stands_and_a_closed_picture_is_named():
    buffer = io.BytesIO()
    Image.fromarray(photograph()).save(buffer, "PNG")
    assert iqa.score(buffer) == iqa.score(buffer) == iqa.score(photograph())
    with Image.open(buffer) as unread:
        pass
    buffer.close()
    for picture in (unread, buffer):
        with pytest.raises(iqa.FactoryError, match="closed"):
            iqa.score(picture)


def test_four_grey_pictures_are_not_taken_for_one_with_transparency():
    greys = np.stack([photograph(number)[..., 1] for number in range(4)])
    with pytest.raises(iqa.FactoryError, match="could be four grey pictures"):
        iqa.score(greys)
    assert iqa.score(greys[:, None]) == iqa.score(list(greys))
    greys[3] = 255
    assert iqa.score(greys) == iqa.score(greys[:3])


def test_a_pil_image_is_turned_as_its_file_would_be(tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    file = tmp_path / "a.jpg"
    Image.fromarray(X).save(file, exif=exif)
    assert iqa.compare(file, Image.open(file), metric="psnr") == {"psnr": 100}


def test_a_folder_gives_names_and_the_options_are_the_commands(photos, tmp_path):
    records = run_json("score", photos, "--model", "twoscale", "--max-side", 120)
    scores = iqa.score(photos, model="twoscale", max_side=120, map=tmp_path)
    assert scores == {record["image"]: record["score"] for record in records}
    assert len(list(tmp_path.glob("*-map.png"))) == len(records)
    assert iqa.score([X, photos], model=iqa.load("twoscale", max_side=120))[1] == scores


def test_compare_takes_pictures_lists_and_two_folders(photos, tmp_path):
    files = photos / "photo 0.png", photos / "photo 1.png"
    (record,) = run_json("compare", *files)
    del record["image"]
    assert iqa.compare(*files) == iqa.compare(X, [photograph(1)])[0] == record
    assert iqa.compare([X, files[1]], files, metric="psnr") == [{"psnr": 100}] * 2
    others = write_photographs(tmp_path / "others", range(6))
    paired = iqa.compare(photos, others, metric=["psnr", "default"], out=tmp_path / "t.csv")
    assert paired[f"{others}/photo 0.png"] == {"psnr": 100, "default": iqa.score(X)}
    assert len(pyarrow.csv.read_csv(tmp_path / "t.csv")) == 6


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: iqa.score("absent.png"), "absent.png"),
        (lambda: iqa.score([X, X / 1]), "image 1: the range is ambiguous"),
        (lambda: iqa.score(X.transpose(0, 2, 1)), "expected the shape"),
        (lambda: iqa.score(3), "not int"),
        (lambda: iqa.score(X, model="eonss", faults=True), "names no faults"),
        (lambda: iqa.score(X, workers=2), "needs --out"),
        (lambda: iqa.score(X, out="scores.csv"), "paths or URLs"),
        (lambda: iqa.load(max_side=-1), "at least 0"),
        (lambda: iqa.compare(X, X[:180, :180], metric="psnr"), "but the reference is"),
        (lambda: iqa.compare(X, X, metric="pnsr"), "unknown metric"),
        (lambda: iqa.compare([X, X], [X]), "cannot be paired"),
        (lambda: iqa.Dataset("absent"), "not a dataset"),
        (lambda: iqa.build("absent", "set", recipe="absent"), "absent"),
    ],
)
def test_a_failure_is_an_exception_with_its_cause(call, words):
    with pytest.raises(iqa.FactoryError, match=words):
        call()


def test_a_table_is_written_before_a_bad_image_is_raised(tmp_path):
    photos = write_photographs(tmp_path / "photos", range(2))
    (photos / "bad.jpg").write_text("no picture")
    with pytest.raises(iqa.FactoryError, match=r"bad\.jpg"):
        iqa.score(photos, out=tmp_path / "scores.csv")
    scores = pyarrow.csv.read_csv(tmp_path / "scores.csv")["score"].to_pylist()
    assert scores == [None, *map(pytest.approx, iqa.score([X, photograph(1)]))]
