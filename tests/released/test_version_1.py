"""What the first release stored still opens, grows and resumes."""

import json
from pathlib import Path

import pytest

import iqa_factory as iqa
import models
from factory import Dataset, images
from factory.images.pixels import checksum
from factory.storage import Location
from iqa_factory._legacy import demo_settings
from tests.support import digests, options, photograph, run, write_photographs

ARCHIVE = "version-1.tar.xz"
RECIPES = {
    "images": ("--recipe", "codecs.toml"),
    "wide": ("--recipe", "wide", "--sample", 8, "--store", "recipes"),
}
SMALL = "--model", "twoscale", "--epochs", 2, *options(widths=[4, 4, 4])
BRIEF = "--workers", 1, *options(batch_size=4, epoch_steps=20, side=112)


@pytest.mark.parametrize(
    ("name", "count"), [("images", 24), ("wide", 32), ("webdataset", 24), ("parquet", 24)]
)
def test_a_dataset_opens_whole(name, count):
    run("verify", name)
    samples = list(Dataset(name).samples())
    assert len(samples) == count
    assert all(checksum(image) == label["checksum"] for image, label in samples)
    assert {0, 100} <= {label["sqb"] for _, label in samples}


def test_a_dataset_gets_its_report():
    run("report", "wide")
    assert "reciprocal ranks" in Path("wide/report.html").read_text()


@pytest.mark.parametrize("name", RECIPES)
def test_building_again_changes_nothing(name):
    before = digests(Path(name))
    run("build", "photos", name, *RECIPES[name])
    assert digests(Path(name)) == before


@pytest.mark.parametrize("name", RECIPES)
def test_fusing_again_gives_the_same_labels(name):
    before = Dataset(name).labels()["sqb"].to_pylist()
    run("fuse", name)
    assert Dataset(name).labels()["sqb"].to_pylist() == pytest.approx(before, abs=0.01)


@pytest.mark.parametrize("name", RECIPES)
def test_a_dataset_is_extended_by_its_own_recipe(name):
    before = Dataset(name).manifest
    files = digests(Path(name), "s[ht]*/**/*.[tp]a*")
    write_photographs(Path("photos"), [4])
    run("build", "photos", name, *RECIPES[name])
    after = Dataset(name).manifest
    assert (after.recipe, after.label_scale.fusion.rule) == (before.recipe, "sqb")
    assert after.images == before.images // 4 * 5
    assert all(set(ids) <= set(after.splits[split]) for split, ids in before.splits.items())
    assert files.items() <= digests(Path(name)).items()
    run("verify", name)


def test_an_unfinished_wide_build_goes_on_with_its_own_recipe():
    before = Dataset("wide")
    keys = before.labels(columns=["key", "source"]).to_pylist()
    for file in ("dataset.json", f"state/parts/{before.manifest.references[0].id}.parquet"):
        Path("wide", file).unlink()
    run("build", "photos", "wide", *RECIPES["wide"])
    assert Dataset("wide").manifest.recipe == before.manifest.recipe
    after = Dataset("wide").labels(columns=["key", "source"]).to_pylist()
    assert len(after) == len(keys)
    assert all(row in after for row in keys if row["source"].endswith(".jpg"))


@pytest.mark.parametrize(
    ("then", "now"), [("finished", "finished"), ("default", "twoscale"), ("eonss", "eonss")]
)
def test_a_model_gives_the_score_that_it_gave(then, now):
    score = models.load(now).score(images.load("photos/coffee.jpg"))
    assert score == pytest.approx(json.loads(Path("scores.json").read_text())[then], abs=0.01)


def test_a_finished_run_is_known_as_finished():
    assert "already finished" in run("train", "images", "finished", *SMALL, *BRIEF).stderr


@pytest.mark.parametrize(
    ("name", "done", "arguments"),
    [("halfway", 1, SMALL), ("from-default", 0, ("--init", "default", "--epochs", 1))],
)
def test_an_interrupted_run_resumes(name, done, arguments):
    output = run("train", "images", name, *arguments, *BRIEF).stderr
    assert f"resuming after epoch {done}" in output
    assert models.load(name).description.architecture == "twoscale"
    assert models.load(name).description.settings["epoch_validation_images"] is None


def test_a_photograph_that_was_misread_is_still_its_reference_and_repairs_it():
    before = Dataset("images").manifest
    (misread,) = (reference for reference in before.references if reference.source == "linear.png")
    assert checksum(images.load("photos/linear.png")) != misread.id
    for file in Path("images").rglob(f"{misread.id}.*"):
        file.unlink()
    run("build", "photos", "images", *RECIPES["images"], "--repair")
    after = Dataset("images").manifest
    assert (after.references, after.splits) == (before.references, before.splits)
    run("verify", "images")


def test_a_demo_that_began_without_a_preset_keeps_its_settings():
    settings = demo_settings(Location.of("finished"))
    model = iqa.train("images", "finished", model="twoscale", set=settings)
    assert model.score(photograph()) == iqa.score(photograph(), model="finished")
    assert demo_settings(Location.of("new")) is None
    with pytest.raises(iqa.FactoryError, match="other settings"):
        iqa.train("images", "finished", model="twoscale", preset="fast")
