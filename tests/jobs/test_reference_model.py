"""Datasets whose references a blind model has scored."""

import json
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest
from PIL import Image

import iqa_factory as iqa
from factory.distortions.catalogue import DISTORTIONS
from models.files.model_file import shipped_file
from models.trained import TrainedModel
from tests.support import (
    SMALL_RECIPE_IMAGES,
    digests,
    photograph,
    public_data,
    refusal,
    run,
    run_json,
    write_photographs,
)

MODEL = "twoscale"
CHAINS = """
[[chains]]
draws = 3
steps = [{ distortion = ["blur", "noise"], range = [2, 6] }]
"""


def write_recipe(path, model=MODEL):
    named = f"reference_model = {json.dumps(str(model))}" if model else ""
    path.write_text(f'metrics = ["psnr"]\n[fusion]\nrule = "consensus"\n{named}\n{CHAINS}')
    return path


@pytest.fixture
def scored_images(monkeypatch):
    """Every image that a model scores."""
    seen = []
    score = TrainedModel.score
    monkeypatch.setattr(TrainedModel, "score", lambda m, image: seen.append(1) or score(m, image))
    return seen


@pytest.fixture(scope="module")
def mixed_photos(tmp_path_factory):
    folder = write_photographs(tmp_path_factory.mktemp("mixed"), range(6, 10))
    Image.fromarray(DISTORTIONS["blur"].apply(photograph(10), 4, 0)).save(folder / "soft.png")
    return folder


@pytest.fixture(scope="module")
def scored(mixed_photos, tmp_path_factory):
    work = tmp_path_factory.mktemp("scored")
    return iqa.build(mixed_photos, work / "set", recipe=write_recipe(work / "recipe.toml"))


def test_a_label_is_the_reference_s_score_times_the_full_reference_label(scored):
    manifest = scored.manifest
    model = iqa.load(MODEL)
    scores = {r.id: model.score(scored.reference(r.id)) for r in manifest.references}
    assert {r.id: r.score for r in manifest.references} == pytest.approx(scores)
    assert min(manifest.references, key=lambda r: r.score).source == "soft.png"
    assert len(scored) == len(scored.labels()) == sum(r.images for r in manifest.references) == 20
    undamaged = []
    for image, row in scored.samples():
        reference = scored.reference(row["reference"])
        expected = iqa.Scorer(reference, ["consensus", "psnr"]).score(image)
        assert row["sqb"] == pytest.approx(scores[row["reference"]] * expected["consensus"] / 100)
        assert row["psnr"] == expected["psnr"]
        if not row["distortions"]:
            assert np.array_equal(image, reference)
            undamaged.append(row["key"])
    assert undamaged == sorted(scores)

    stored = json.loads((scored.root / "dataset.json").read())
    assert stored["format_version"] == 4
    assert stored["label_scale"]["fusion"]["reference_model"] == MODEL
    assert len(stored["label_scale"]["reference_model"]["weights"]) == 16


def test_fuse_adds_and_removes_it_and_renders_nothing(built, dataset, scored_images):
    times = {path: path.stat().st_mtime_ns for path in dataset.glob("[rs]*/**/*.*")}
    said = run("fuse", dataset, "--reference-model", MODEL).stdout
    assert "twoscale scored the references from" in said
    assert len(scored_images) == 6
    before, after = iqa.Dataset(built).labels(), iqa.Dataset(dataset)
    scores = {r.id: r.score for r in after.manifest.references}
    labels = dict(zip(*after.labels(columns=["key", "sqb"]).to_pydict().values(), strict=True))
    assert len(labels) == 6 * (SMALL_RECIPE_IMAGES + 1)
    for row in before.to_pylist():
        assert labels[row["key"]] == pytest.approx(row["sqb"] * scores[row["reference"]] / 100)
    assert {name: labels[name] for name in scores} == scores
    run("verify", dataset)

    assert "no longer count" in run("fuse", dataset).stderr
    assert digests(dataset, "*.*") == digests(built, "*.*")
    run("fuse", dataset, "--reference-model", MODEL)
    assert len(scored_images) == 6
    assert not run("fuse", dataset, "--reference-model", "none").stderr.count("no longer count")
    assert digests(dataset, "*.*") == digests(built, "*.*")
    assert times == {path: path.stat().st_mtime_ns for path in times}


def test_each_reference_is_scored_once_as_the_dataset_grows(tmp_path, scored_images):
    model = shutil.copy(shipped_file(MODEL), tmp_path / "mine.safetensors")
    recipe = write_recipe(tmp_path / "recipe.toml", model)
    photos = write_photographs(tmp_path / "photos", range(2))
    root = tmp_path / "set"
    iqa.build(photos, root, recipe=recipe)
    write_photographs(photos, [2])
    assert len(iqa.build(photos, root, recipe=recipe)) == 12
    assert len(scored_images) == 3

    model.unlink()  # nothing below needs it
    labels = iqa.fuse(root, metric="gmsd").labels().to_pylist()
    assert [row["gmsd"] for row in labels if not row["distortions"]] == pytest.approx([0] * 3)
    whole = digests(root, "*.*")
    for damaged in ("state/undamaged/*/*", "references/*", "shards/*"):
        for path in root.glob(damaged):
            path.write_bytes(b"")
        run("verify", root, status=1)
        run("build", photos, root, "--recipe", recipe, "--repair")
        assert digests(root, "*.*") == whole
        run("verify", root)
    assert len(scored_images) == 3

    shutil.copy(shipped_file("eonss"), model)
    write_photographs(photos, [3])
    line = run("build", photos, root, "--recipe", recipe, status=1).stderr.splitlines()[-1]
    assert "is no longer the model that scored its references" in line
    assert len(list(root.glob("shards/*"))) == 3
    iqa.fuse(root, reference_model=iqa.load(model))
    grown = iqa.build(photos, root, recipe=recipe)
    assert grown.manifest.label_scale.reference_model.architecture == "eonss"
    assert (len(grown), len(scored_images)) == (16, 7)


def test_a_reference_that_cannot_be_scored_costs_only_itself(mixed_photos, tmp_path, monkeypatch):
    score = TrainedModel.score
    odd = photograph(7)
    recipe = write_recipe(tmp_path / "recipe.toml")
    with monkeypatch.context() as patch:
        patch.setattr(
            TrainedModel, "score", lambda m, x: np.nan if np.array_equal(x, odd) else score(m, x)
        )
        result = run("build", mixed_photos, tmp_path / "set", "--recipe", recipe, status=1)
    assert "failed photo 7.png: the reference model gave nan" in result.stderr
    assert len(iqa.Dataset(tmp_path / "set")) == 16
    assert len(iqa.build(mixed_photos, tmp_path / "set", recipe=recipe)) == 20


def test_a_dry_run_counts_the_undamaged_images(scored, mixed_photos, tmp_path):
    recipe = write_recipe(tmp_path / "recipe.toml")
    assert iqa.build(mixed_photos, tmp_path / "set", recipe=recipe, dry_run=True).images == 20


def test_a_loaded_shipped_model_is_recorded_by_its_name(dataset):
    fused = iqa.fuse(dataset, reference_model=iqa.load(MODEL))
    assert fused.manifest.label_scale.fusion.reference_model == MODEL


def test_stored_recipes_give_the_same_images(scored, mixed_photos, tmp_path):
    recipe = write_recipe(tmp_path / "recipe.toml")
    other = iqa.build(mixed_photos, tmp_path / "set", recipe=recipe, store="recipes")
    for (image, row), (same, its_row) in zip(scored.samples(), other.samples(), strict=True):
        assert np.array_equal(image, same)
        assert row["sqb"] == its_row["sqb"]
    assert iqa.score(other.root.url, model=MODEL, out=tmp_path / "scores.csv").scored == 20


@pytest.mark.parametrize("form", ["webdataset", "parquet"])
def test_a_publication_holds_the_undamaged_images(scored, tmp_path, form):
    iqa.publish(scored, tmp_path / "out", format=form, references=True)
    copy = iqa.Dataset(tmp_path / "out")
    assert copy.manifest.format_version == 4
    undamaged = {r["key"]: image for image, r in copy.samples() if not r["distortions"]}
    assert len(undamaged) == 5
    assert all(np.array_equal(image, copy.reference(key)) for key, image in undamaged.items())
    assert "The blind model twoscale" in (tmp_path / "out" / "README.md").read_text()
    part = iqa.download(tmp_path / "out", tmp_path / "part", split="train")
    assert len(part) == len(part.labels()) == 12


def test_the_other_commands_take_it(scored, tmp_path):
    root = scored.root.url
    run("report", root, "--out", tmp_path / "report.html")
    assert "The blind model twoscale scored" in (tmp_path / "report.html").read_text()
    (record,) = run_json("evaluate", root, "--method", "psnr", "--split", "all")
    assert record["n"] == 20
    run("score", root, "--model", MODEL, "--out", tmp_path / "scores.parquet")
    scores = pq.read_table(tmp_path / "scores.parquet")["score"].to_numpy()
    assert len(scores) == 20
    assert all(np.isclose(scores, r.score).any() for r in scored.manifest.references)
    assert iqa.select(tmp_path / "scores.parquet", tmp_path / "all", min_score=0).kept == 20
    streamed = [label.item() for _, label in scored.torch("train", crop=32)]
    assert sorted(streamed) == pytest.approx(sorted(scored.labels("train")["sqb"].to_pylist()))


def test_it_trains_together_with_pristine_references(scored, dataset, tmp_path):
    training = tmp_path / "run", "--epochs", 1, "--set", "batch_size=8"
    iqa.fuse(dataset, rule="consensus")
    assert f"validation of {scored.root}" in run("train", dataset, scored.root, *training).stdout
    ranked = iqa.fuse(shutil.copytree(scored.root.url, tmp_path / "ranked"), rule="sqb")
    line = refusal("train", dataset, ranked.root, *training, status=2)
    assert line.endswith("--rule consensus --reference-model twoscale`")


def test_a_model_that_cannot_serve_is_refused_before_any_work(dataset, photos, tmp_path):
    before = digests(dataset)
    assert "nowhere" in refusal("fuse", dataset, "--reference-model", tmp_path / "nowhere")
    secret = "https://user:secret@localhost/model.safetensors"
    assert "may hold no credentials" in refusal(
        "fuse", dataset, "--reference-model", secret, status=2
    )
    assert digests(dataset) == before
    recipe = write_recipe(tmp_path / "recipe.toml", secret)
    line = refusal("build", photos, tmp_path / "set", "--recipe", recipe, status=2)
    assert "fusion.reference_model" in line
    assert "secret@" not in line
    recipe = write_recipe(tmp_path / "recipe.toml", tmp_path / "nowhere")
    for more in ([], ["--dry-run"]):
        assert "nowhere" in refusal("build", photos, tmp_path / "set", "--recipe", recipe, *more)
    with pytest.raises(iqa.FactoryError, match="at its own max_side"):
        iqa.fuse(dataset, reference_model=iqa.load(MODEL, max_side=100))
    assert not list(tmp_path.glob("set/shards/*"))


def test_a_model_on_another_scale_is_refused(dataset):
    authors = public_data("eonss/EONSS_model.pt")
    assert "not on 0–100" in refusal("fuse", dataset, "--reference-model", authors, status=2)
