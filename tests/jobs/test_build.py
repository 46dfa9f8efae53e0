import io
import json
import os
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest
import webdataset
from PIL import Image

import factory
from factory import images
from factory.metrics.level_scale import level_quality
from tests.support import (
    SMALL_RECIPE,
    SMALL_RECIPE_IMAGES,
    digests,
    photograph,
    refusal,
    run,
    write_photographs,
)


def manifest(root):
    return json.loads((root / "dataset.json").read_text())


def test_other_readers_see_every_labelled_image(built):
    rows = {row["key"]: row for row in pq.read_table(built / "labels.parquet").to_pylist()}
    shards = [str(path) for path in (built / "shards").iterdir()]
    samples = list(webdataset.WebDataset(shards, shardshuffle=False).decode("rgb8"))
    assert len(samples) == len(rows) == 6 * SMALL_RECIPE_IMAGES
    dataset = factory.Dataset(built)
    for sample in samples:
        row = rows[sample["__key__"]]
        suffix = {"jpeg": "jpg", "jp2k": "jp2"}.get(row["distortions"][-1], "png")
        assert sample["json"].items() <= row.items()
        assert np.array_equal(sample[suffix], dataset.image(row))


def test_a_stored_sample_scores_as_its_row(built):
    dataset = factory.Dataset(built)
    for image, row in dataset.samples("test"):
        content = (built / row["shard"]).read_bytes()[row["offset"] :][: row["size"]]
        assert np.array_equal(images.decode(content), image)
        assert np.array_equal(Image.open(io.BytesIO(content)), image)
        scores = factory.metrics.Scorer(dataset.reference(row["reference"])).score(image)
        assert scores.items() <= row.items()


def test_ladders_record_what_the_single_distortions_achieve(built):
    dataset = factory.Dataset(built)
    searched = {
        (r["reference"], r["distortion"], r["level"]): r for r in dataset.ladders().to_pylist()
    }
    assert len(searched) == 6 * 4 * 4
    for row in dataset.labels().to_pylist():
        steps = zip(row["distortions"], row["levels"], strict=True)
        used = [searched[row["reference"], *step] for step in steps]
        assert row["parameters"] == [found["parameter"] for found in used]
        assert used[1:] or used[0]["achieved"] == level_quality(row["ms_ssim"])


def test_the_manifest_describes_every_file_and_the_scale(built):
    described = manifest(built)
    on_disk = digests(built)
    del on_disk["dataset.json"], on_disk["state/recipe.json"]
    assert {path: file["sha256"] for path, file in described["files"].items()} == on_disk
    assert described["label_scale"]["fitted_to"] == "level scale"
    assert described["label_scale"]["k"] == pytest.approx(2.27 * described["images"])


def test_one_worker_gives_the_bytes_of_two(built, photos, recipe, tmp_path):
    run("build", photos, tmp_path, "--recipe", recipe, "--workers", 1)
    assert digests(tmp_path) == digests(built)


def test_a_rerun_renders_only_what_is_missing(built, dataset, photos, recipe):
    lost, *kept = sorted((dataset / "state/parts").iterdir())
    for path in (lost, dataset / "dataset.json", dataset / "labels.parquet"):
        path.unlink()
    times = [path.stat().st_mtime_ns for path in kept]
    assert "has not finished" in refusal("fuse", dataset)
    assert (
        "1 rendered now, 5 already done" in run("build", photos, dataset, "--recipe", recipe).stdout
    )
    assert [path.stat().st_mtime_ns for path in kept] == times
    assert digests(dataset) == digests(built)


def test_fusing_again_changes_nothing(built, dataset):
    run("fuse", dataset)
    assert digests(dataset) == digests(built)


def test_a_changed_recipe_is_refused_with_the_difference(built, dataset, photos, tmp_path):
    (tmp_path / "other.toml").write_text("seed = 5" + SMALL_RECIPE.replace("[1, 3]", "[1, 2]"))
    line = refusal("build", photos, dataset, "--recipe", tmp_path / "other.toml", "--sample", 9)
    assert "seed was 0, now 5; sample was not set, now 9" in line
    assert "chains[2].steps[1].levels was [1, 3], now [1, 2]" in line
    assert digests(dataset) == digests(built)


def test_a_folder_as_people_have_it(tmp_path, recipe):
    source = write_photographs(tmp_path / "my [best] photos" / "Année 2020", [0]).parent
    whole = (source / "Année 2020/photo 0.png").read_bytes()
    Image.fromarray(photograph(0)).save(source / "copy.v2.BMP")
    Image.fromarray(photograph(1)).save(source / "no suffix", "PNG")
    Image.fromarray(photograph(2)).save(source / os.fsdecode(b"caf\xe9.Tiff"))
    Image.fromarray(photograph(3)).resize((2000, 500)).save(source / "wide.jpg")
    Image.new("RGB", (176, 176), "grey").save(source / "flat.webp")
    Image.new("RGB", (175, 400)).save(source / "small.png")
    (source / "cut\n.png").write_bytes(whole[:5000])
    (source / "phone.HEIC").write_bytes(b"\0\0\0\x18ftypheic")
    (source / "notes.txt").write_text("BMW at dawn")
    (source / "._wide.jpg").write_bytes(b"resource fork")
    (source / "broken.png").symlink_to("nowhere")
    (source / "self.jpg").symlink_to("self.jpg")
    (source / "loop").symlink_to(source)
    arguments = "build", source, source / "out", "--recipe", recipe, "--sample", 3

    result = run(*arguments)
    described = manifest(source / "out")
    sizes = {r["source"]: (r["width"], r["height"]) for r in described["references"]}
    usable = {"Année 2020/photo 0.png", "no suffix", "caf\\xe9.Tiff", "wide.jpg"}
    assert set(sizes) == usable
    assert sizes["wide.jpg"] == (1024, 256)
    assert "1 photograph scaled down to 1024 px" in result.stdout
    assert {s["source"]: s["cause"].split()[0] for s in described["skipped"]} == {
        "copy.v2.BMP": "duplicate:",
        "small.png": "too",
        "flat.webp": "blank:",
        "cut\n.png": "unreadable",
        "phone.HEIC": "unreadable",
        "broken.png": "unreadable:",
        "self.jpg": "unreadable:",
    }
    assert "skipped cut\\n.png: unreadable PNG" in result.stderr
    assert "0 rendered now" in run(*arguments).stdout
    assert manifest(source / "out") == described


def test_nothing_usable_is_one_line_and_leaves_nothing(tmp_path):
    write_photographs(tmp_path / "in", [0], width=100)
    lines = run("build", tmp_path / "in", tmp_path / "out", status=1).stderr.splitlines()
    assert "no usable photographs (photo 0.png: too small: 100x176" in lines[-1]
    assert not digests(tmp_path / "out")
    assert "no such folder" in refusal("build", tmp_path / "absent", tmp_path / "out")


@pytest.mark.parametrize("name", ["thesis.tex", "dataset.json", "state/notes.txt"])
def test_a_folder_that_holds_something_else_is_left_alone(photos, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    before = digests(tmp_path)
    assert str(tmp_path) in refusal("build", photos, tmp_path)
    assert digests(tmp_path) == before


def test_a_dry_run_counts_and_estimates_and_writes_nothing(built, photos, recipe, tmp_path):
    lines = run("build", photos, tmp_path / "out", "--recipe", recipe, "--dry-run").stdout.split(
        "\n"
    )
    assert lines[0] == f"{6 * SMALL_RECIPE_IMAGES} images to render from 6 references"
    megabytes = sum(file["size"] for file in manifest(built)["files"].values()) / 1e6
    assert float(lines[1].split()[-2]) == pytest.approx(megabytes, rel=0.3)
    assert not (tmp_path / "out").exists()


def test_new_photographs_extend_a_dataset_under_an_open_reader(dataset, photos, recipe, tmp_path):
    source = write_photographs(shutil.copytree(photos, tmp_path / "more"), [6, 7])
    (source / "photo 0.png").unlink()
    reader = factory.Dataset(dataset)
    labels = reader.labels()
    shards = digests(dataset, "shards/*")

    assert "2 rendered now, 6 already" in run("build", source, dataset, "--recipe", recipe).stdout
    extended = factory.Dataset(dataset)
    assert len(extended.labels()) == len(extended) == 8 * SMALL_RECIPE_IMAGES
    assert shards.items() < digests(dataset, "shards/*").items()
    for split, references in reader.manifest.splits.items():
        assert set(references) <= set(extended.manifest.splits[split])
    assert reader.labels() == labels


def test_photographs_edited_in_place_stay_in_their_splits(dataset, photos, recipe, tmp_path):
    source = shutil.copytree(photos, tmp_path / "edited")
    for path in source.iterdir():
        Image.open(path).rotate(180).save(path)
    assert "photo 0.png has changed" in run("build", source, dataset, "--recipe", recipe).stderr
    labels = (
        factory.Dataset(dataset)
        .labels()
        .group_by(["source", "split"])
        .aggregate([("key", "count")])
    )
    assert labels["key_count"].to_pylist() == [2 * SMALL_RECIPE_IMAGES] * 6
