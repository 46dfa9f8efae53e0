"""`build --outputs`."""

import json
import shutil

import numpy as np
import pytest
import torch
import webdataset
from PIL import Image, ImageFilter, ImageOps

import iqa_factory as iqa
from factory import images
from factory.building import reference_builder, rescore, samples
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import JXL
from tests.support import (
    SMALL_RECIPE_IMAGES,
    digests,
    needs_resnet,
    options,
    photograph,
    run,
    run_json,
    write_photographs,
)


def write_outputs(photos, folder, name="{}.png", radius=1):
    folder.mkdir(parents=True, exist_ok=True)
    for file in photos.glob("*.png"):
        blurred = Image.open(file).filter(ImageFilter.GaussianBlur(radius))
        blurred.save(folder / name.format(file.stem))
    return folder


@pytest.fixture
def build(tmp_path):
    """Builds from three photographs, with `vsi` standing in for a metric that is scored later."""
    photos = write_photographs(tmp_path / "photos", range(3))
    recipe = tmp_path / "labels.toml"
    recipe.write_text('metrics = ["vsi"]\nfusion.rule = "consensus"')

    def build(*folders, more=(), status=0, into="set"):
        outputs = [part for folder in folders for part in ("--outputs", tmp_path / folder)]
        arguments = photos, tmp_path / into, "--recipe", recipe, *outputs, *more
        return run("build", *arguments, status=status)

    write_outputs(photos, tmp_path / "a", "{}.jpg")
    write_outputs(photos, tmp_path / "b", radius=2)
    return build


def interrupt(*_):
    raise KeyboardInterrupt


def rows(root):
    return iqa.Dataset(root).labels().to_pylist()


@needs_resnet
def test_outputs_alone_make_a_dataset_like_any_other(tmp_path):
    photos = write_photographs(tmp_path / "photos", range(3))
    Image.fromarray(np.tile(photograph(3), (1, 6, 1))).save(photos / "wide.png")
    name = "ESRGAN v2.1 <b>×4"
    write_outputs(photos, tmp_path / name, "{}_x4.JPG")
    write_outputs(photos, photos / "inside", radius=3)
    root = tmp_path / "set"
    outputs = (
        "--outputs",
        tmp_path / name,
        "--outputs",
        f"{photos}/inside/",
        "--strip-suffix",
        "_x4",
    )
    assert "8 images to render" in run("build", photos, root, *outputs, "--dry-run").stdout
    assert "8 images from 4 references" in run("build", photos, root, *outputs).stdout
    dataset = iqa.Dataset(root)
    assert (dataset.manifest.format_version, dataset.manifest.outputs) == (3, [name, "inside"])
    assert max(reference.width for reference in dataset.manifest.references) == 1152
    for row in rows(root):
        stem = row["source"].removesuffix(".png")
        inside = row["distortions"] == ["inside"]
        file = photos / f"inside/{stem}.png" if inside else tmp_path / name / f"{stem}_x4.JPG"
        assert dataset.store.image(row).content == file.read_bytes()
        assert iqa.compare(photos / row["source"], file, metric="perceptual") == {
            "perceptual": pytest.approx(row["sqb"], abs=1e-4)
        }

    run("verify", root)
    run("report", root)
    assert "ESRGAN v2.1 &lt;b&gt;×4, on" in (root / "report.html").read_text()
    assert run_json("evaluate", root, "--method", "psnr", "--split", "all")[0]["n"] == 8
    run("publish", root, tmp_path / "out")
    assert "ESRGAN v2.1 \\<b\\>×4" in (tmp_path / "out/README.md").read_text()
    shards = sorted(map(str, (tmp_path / "out/data").iterdir()))
    assert (
        len([json.loads(s["json"]) for s in webdataset.WebDataset(shards, shardshuffle=False)]) == 8
    )
    run("train", root, tmp_path / "run", *options(epochs=1, batch_size=4))
    before = rows(root)
    assert "by consensus" in run("fuse", root, "--rule", "consensus").stdout
    assert "by perceptual" in run("fuse", root).stdout
    assert rows(root) == before


def test_a_further_folder_gives_the_dataset_that_both_would_and_scores_only_its_own(
    build, tmp_path, monkeypatch
):
    build("a", "b", into="whole")
    build("a")
    opened = iqa.Dataset(tmp_path / "set")
    scored = []
    original = rescore._images
    monkeypatch.setattr(rescore, "_images", lambda s, r: scored.extend(r) or original(s, r))
    build("b")
    assert [row["distortions"] for row in scored] == [["b"]] * 3
    assert rows(tmp_path / "set") == rows(tmp_path / "whole")
    assert digests(tmp_path / "set", "shards/*") == digests(tmp_path / "whole", "shards/*")
    assert len(list(opened.samples())) == 3
    run("verify", tmp_path / "set")

    build("a", "b")
    files = digests(tmp_path / "set")
    monkeypatch.setattr(samples, "_read", lambda *_: pytest.fail("a known file was read again"))
    assert "0 rendered now, 3 already done" in build("a", "b").stdout
    assert digests(tmp_path / "set") == files


@pytest.mark.parametrize("place", ["_write_part", "_score", "commit"])
def test_growth_that_is_interrupted_resumes(build, tmp_path, monkeypatch, place):
    build("a", "b", into="whole")
    build("a")
    owners = {"_write_part": reference_builder.ReferenceBuilder, "_score": rescore}
    with monkeypatch.context() as patch:
        patch.setattr(owners.get(place, iqa._building.run), place, interrupt)
        build("a", "b", status=130)
    assert len(list(iqa.Dataset(tmp_path / "set").samples())) == 3
    build("a", "b")
    assert rows(tmp_path / "set") == rows(tmp_path / "whole")
    run("verify", tmp_path / "set")


def test_each_output_that_cannot_be_used_is_named_and_the_rest_are_labelled(build, tmp_path):
    photos = tmp_path / "photos"
    folder = tmp_path / "a"
    write_photographs(photos, [3, 4])
    Image.fromarray(photograph(5, 100, 100)).save(photos / "small.png")
    Image.fromarray(photograph(5, 100, 100)).save(folder / "small.png")
    Image.fromarray(photograph(0, 180, 176)).save(folder / "photo 0.jpg")
    (folder / "photo 3.png").write_bytes(b"no picture")
    shutil.copy(folder / "photo 1.jpg", folder / "stranger.jpg")
    shutil.copy(folder / "photo 1.jpg", folder / "PHOTO 1.jpeg")
    log = build("a", status=1).stderr
    manifest = iqa.Dataset(tmp_path / "set").manifest
    causes = {entry.source: entry.cause for entry in manifest.failed}
    assert len(causes) == 5
    assert causes["a/photo 0.jpg"] == "size 180x176, but its reference is 192x176"
    assert causes["a/stranger.jpg"].startswith("has no reference")
    assert causes["a/small.png"].startswith("its reference small.png is left out: too small")
    assert "has a/PHOTO 1.jpeg already" in causes["a/photo 1.jpg"]
    assert all(log.count(f"failed {source}: ") == 1 for source in causes)
    assert "skipped photo 4.png: it has no output" in log
    assert sorted(row["source"] for row in rows(tmp_path / "set")) == ["photo 1.png", "photo 2.png"]

    shutil.rmtree(folder)
    write_outputs(photos, folder, "{}.jpg")
    (folder / "small.jpg").unlink()
    build("a")
    assert len(rows(tmp_path / "set")) == 5


def test_an_output_that_has_changed_is_named_and_the_stored_one_stays(build, tmp_path):
    build("b")
    before = rows(tmp_path / "set")
    Image.fromarray(photograph(1)).save(tmp_path / "b/photo 1.png")
    for _ in range(2):
        assert "failed b/photo 1.png: has changed since" in build("b", status=1).stderr
    assert rows(tmp_path / "set") == before


def test_bytes_that_a_plain_decoder_would_misread_are_stored_as_png(build, tmp_path):
    folder = tmp_path / "kinds"
    folder.mkdir()
    turned = Image.Exif()
    turned[0x0112] = 3
    Image.fromarray(photograph(0)).rotate(180).save(folder / "photo 0.jpg", exif=turned)
    ImageOps.grayscale(Image.fromarray(photograph(1))).save(folder / "photo 1.png")
    (folder / "photo 2.jxl").write_bytes(DISTORTIONS["jxl"].apply(photograph(2), 3, 0))
    build("kinds")
    dataset = iqa.Dataset(tmp_path / "set")
    for row in rows(tmp_path / "set"):
        (file,) = folder.glob(row["source"].replace("png", "*"))
        stored = dataset.store.image(row)
        assert np.array_equal(stored.pixels, images.decode(file.read_bytes(), file.name))
        assert stored.encoding.suffix == ("jxl" if file.suffix == ".jxl" else "png")
        assert row["key"].endswith("-jxl-00") == (stored.encoding is JXL)


def test_a_repair_keeps_every_output_in_its_place_or_changes_nothing(build, tmp_path):
    def repair(*folders, status=0):
        return build(*folders, more=["--repair"], status=status).stderr

    build("a", "b")
    root = tmp_path / "set"
    files = digests(root)
    row = rows(root)[1]
    (root / f"references/{row['reference']}.png").unlink()
    repair()
    assert digests(root) == files

    with (root / row["shard"]).open("r+b") as shard:
        shard.seek(row["offset"])
        shard.write(b"damaged")
    damaged = digests(root, "shards/*")
    output = shutil.move(tmp_path / "b" / row["source"], tmp_path)
    Image.fromarray(photograph(5)).save(tmp_path / "b" / row["source"])
    for folders in (["a"], ["a", "b"]):
        assert "its output from b is damaged" in repair(*folders, status=1)
        assert digests(root, "shards/*") == damaged
    shutil.copy(output, tmp_path / "b")
    repair("b", "a")
    assert digests(root) == files

    (root / "labels.parquet").unlink()
    (root / row["shard"]).write_bytes(b"damaged")
    assert "1 output of it cannot be found" in repair("a", status=1)
    repair("a", "b")
    assert digests(root) == files


def test_the_scores_of_an_unfinished_fuse_do_not_outlive_the_growth(build, tmp_path, monkeypatch):
    build("a")
    with monkeypatch.context() as patch:
        patch.setattr("factory.building.relabel.commit", interrupt)
        run("fuse", tmp_path / "set", "--metric", "psnr", status=130)
    build("b")
    dataset = iqa.fuse(tmp_path / "set", metric="psnr")
    for image, row in dataset.samples():
        assert iqa.compare(dataset.reference(row["reference"]), image, metric="psnr") == {
            "psnr": row["psnr"]
        }


def test_a_new_output_that_a_metric_cannot_score_is_taken_out_again(build, tmp_path):
    class Fussy(torch.nn.Module):
        def forward(self, images, references):
            return images.mean((1, 2, 3)).log()

    iqa.register_metric("fussy", Fussy, higher_is_better=True, batched=True)
    build("a")
    run("fuse", tmp_path / "set", "--metric", "fussy")
    Image.fromarray(0 * photograph()).save(tmp_path / "b/photo 1.png")
    assert "failed photo 1.png: the metric fussy gave -inf" in build("b", status=1).stderr
    assert len(rows(tmp_path / "set")) == 5
    run("verify", tmp_path / "set")
    build("a")
    Image.fromarray(photograph(1)).save(tmp_path / "b/photo 1.png")
    build("b")
    assert len(list(iqa.Dataset(tmp_path / "set").samples())) == 6


def test_a_rendered_dataset_takes_outputs_from_s3(photos, recipe, dataset, bucket, tmp_path):
    before = rows(dataset)
    folder = write_outputs(photos, tmp_path / "outputs/jpeg")
    url = bucket.hold(folder.parent)["s3"]
    run("build", photos, dataset, "--recipe", recipe, "--outputs", f"{url}/jpeg")
    after = {row["key"]: row for row in rows(dataset)}
    assert len(after) == 6 * (SMALL_RECIPE_IMAGES + 1)
    kept = "split", "checksum", "offset", "dss"
    assert all(after[row["key"]][name] == row[name] for row in before for name in kept)
    assert len(list(iqa.Dataset(dataset).samples("test"))) == SMALL_RECIPE_IMAGES + 1
    run("report", dataset)
    assert "0 rendered now" in run("build", photos, dataset, "--recipe", recipe).stdout
    run("verify", dataset)


@pytest.mark.parametrize(
    ("folders", "more", "status", "message"),
    [
        (["a"], ["--store", "recipes"], 2, "which no recipe can render"),
        (["a"], ["--max-side", 512], 2, "never rescaled"),
        (["a", "photos/a"], [], 2, "rename one of them"),
        (["absent"], [], 1, "no such folder"),
        (["a/photo 0.jpg"], [], 1, "not a folder"),
        (["photos/a"], [], 1, "holds no image files"),
        ([], [], 2, "has no chains"),
        ([], ["--strip-suffix", "_x4"], 2, "needs --outputs"),
    ],
)
def test_a_mistake_gets_one_line(build, tmp_path, folders, more, status, message):
    (tmp_path / "photos/a").mkdir()
    assert message in build(*folders, more=more, status=status).stderr.splitlines()[-1]
