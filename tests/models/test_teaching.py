"""`train` on a table that `score` wrote."""

import shutil

import numpy as np
import pytest

import models
from factory import images
from factory.storage import Location
from models.data.teacher_scores import TeacherScores
from tests.containers import CONTAINERS, bytes_behind, jpeg, scored, write_files
from tests.support import options, refusal, run

KINDS = "plain.tar", "joined.tgz", "a.zip", "list.parquet", "stream.arrow"


@pytest.fixture
def collection(tmp_path):
    files = {
        name: CONTAINERS[name]([jpeg(10 * k + n) for n in range(10)])
        for k, name in enumerate(KINDS)
    }
    return write_files(tmp_path / "in", files | {"loose.jpg": jpeg(50), "bad.jpg": b"x"})


@pytest.mark.parametrize("name", ["scores.parquet", "scores.csv"])
def test_each_image_gets_its_own_score_wherever_it_lies(collection, tmp_path, name):
    rows, _ = scored(collection, out=tmp_path / "scores.parquet", status=1)
    run("score", collection, "--out", tmp_path / name, status=1)
    source = TeacherScores(Location.of(tmp_path / name))
    found = {}
    for split in map(source.split, ("train", "validation")):
        excerpt = split.excerpt(split.rows(np.arange(len(split))))
        found |= {excerpt.image(n).tobytes(): excerpt.quality[n] for n in range(len(split))}
    good = [row for row in rows if row["score"] is not None]
    assert found == {images.decode(bytes_behind(row)).tobytes(): row["score"] for row in good}


def test_the_pupil_comes_nearer_to_its_teacher(collection, tmp_path):
    table = tmp_path / "scores.parquet"
    rows, _ = scored(collection, "--model", "eonss", out=table, status=1)
    run("train", table, tmp_path / "run", "--init", "default", *options(epochs=4))
    good = [row for row in rows if row["score"] is not None]
    pictures = [images.decode(bytes_behind(row)) for row in good]
    teacher = [row["score"] for row in good]

    def agreement(model):
        return np.corrcoef(list(map(model.score, pictures)), teacher)[0, 1]

    pupil = models.load(tmp_path / "run")
    assert agreement(pupil) > agreement(models.load())
    assert "computed" in pupil.description.data["labels"]


def test_a_copy_of_the_table_needs_no_state_and_a_lost_image_is_named(collection, tmp_path):
    (collection / "a.zip").unlink()
    scored(collection, out=tmp_path / "scores.parquet", status=1)
    copy = shutil.copy(tmp_path / "scores.parquet", tmp_path / "copy.parquet")
    assert TeacherScores(Location.of(copy)).identity()["images"] == 41
    (collection / "plain.tar").unlink()
    assert "10 of its images are not where" in refusal("train", copy, tmp_path / "run")
