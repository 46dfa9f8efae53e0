import contextlib
import io
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
import ray.data
import webdataset
import yaml
from PIL import Image

import factory
from tests.support import PUBLISHING, digests, refusal, run

FORMS = ["webdataset", "parquet"]


@pytest.fixture(scope="module")
def expected(built):
    return {row["key"]: (image, row) for image, row in factory.Dataset(built).samples()}


@pytest.mark.parametrize("form", FORMS)
def test_shards_are_bounded_mixed_and_checked(published, expected, form):
    root = published[form]
    dataset = factory.Dataset(published[form])
    assert 700_000 < max(path.stat().st_size for path in (root / "data").iterdir()) <= 10**6
    subprocess.run(["sha256sum", "--check", "--quiet", "SHA256SUMS"], cwd=root, check=True)
    run("verify", root)
    assert len(set(dataset.labels("train")["reference"][:12].to_pylist())) >= 3
    samples = list(dataset.samples())
    assert sorted(row["key"] for _, row in samples) == sorted(expected)
    for image, row in samples:
        assert np.array_equal(image, expected[row["key"]][0])
        assert row["sqb"] == expected[row["key"]][1]["sqb"]
        assert row["shard"].startswith(f"data/{row['split']}-")


@pytest.mark.usefixtures("ray_cluster")
@pytest.mark.slow
def test_webdataset_and_ray_data_read_the_tar_form(published, expected):
    shards = [str(path) for path in published["webdataset"].glob("data/*")]
    theirs = list(webdataset.WebDataset(shards, shardshuffle=False))
    rays = ray.data.read_webdataset(shards, decoder=None).take_all()
    for samples in (theirs, rays):
        assert len(samples) == len(expected)
        for sample in samples:
            image, row = expected[sample["__key__"]]
            contents = (sample.get(suffix) for suffix in ("png", "jpg", "jp2"))
            (content,) = (content for content in contents if isinstance(content, bytes))
            assert np.array_equal(Image.open(io.BytesIO(content)), image)
            assert json.loads(sample["json"])["sqb"] == row["sqb"]


def test_hugging_face_loads_the_parquet_form(published, expected, tmp_path):
    import datasets

    splits = datasets.load_dataset(str(published["parquet"]), cache_dir=tmp_path)
    assert sum(map(len, splits.values())) == len(expected)
    for sample in splits["test"]:
        image, row = expected[sample["key"]]
        assert np.array_equal(sample["image"], image)
        assert (sample["sqb"], sample["split"]) == (row["sqb"], "test")


@pytest.mark.parametrize("form", FORMS)
def test_the_cards_example_runs_and_the_credit_stays_text(published, expected, form):
    card = (published[form] / "README.md").read_text()
    names = {}
    assert yaml.safe_load(card.split("---\n")[1])["license"] == "cc0-1.0"
    assert r"scikit-image\\n\# \<b\>and\</b\> others" in card
    assert "It is computed: no person rated these images" in card
    with contextlib.chdir(published[form]):
        exec(re.search(r"```python\n(.*?)```", card, re.S)[1], names)
    assert names["image"].size == (192, 176)
    labels = [
        row["sqb"] for image, row in expected.values() if np.array_equal(image, names["image"])
    ]
    assert names["quality"] in labels


def test_a_parquet_shard_that_an_earlier_release_marked_as_done_gets_its_index(
    built, published, tmp_path
):
    root = shutil.copytree(published["parquet"], tmp_path / "unfinished")
    manifest = json.loads((root / "dataset.json").read_text())
    shard = min(path for path in manifest["files"] if path.startswith("data/"))
    request = {"format_version": 1, "publication": manifest["publication"]}
    marker = {"format_version": 1, "file": manifest["files"][shard], "places": []}
    (root / "state/publication.json").write_text(json.dumps(request))
    (root / f"state/{shard.removeprefix('data/')}.json").write_text(json.dumps(marker))
    (root / "dataset.json").unlink()
    run("publish", built, root, "--format", "parquet", *PUBLISHING)
    assert digests(root) == digests(published["parquet"])


def test_a_publication_is_not_overwritten_or_taken_for_a_build(built, published, photos):
    root = published["parquet"]
    before = digests(root)
    assert 'format was "parquet", now "webdataset"' in refusal("publish", built, root)
    assert "is not a publication" in refusal("publish", built, built)
    for job in (["build", photos], ["fuse"], ["report"]):
        assert "is a publication" in refusal(*job, root)
    assert digests(root) == before


def test_no_shard_is_too_large_where_jpeg_xl_with_a_range_becomes_png(photos, tmp_path):
    steps = 'steps = [{ distortion = "jxl", range = [3, 20] }]'
    recipe = tmp_path / "jxl.toml"
    recipe.write_text(
        f'metrics = ["ms_ssim"]\n[fusion]\nrule = "consensus"\n[[chains]]\ndraws = 4\n{steps}'
    )
    run("build", photos, tmp_path / "set", "--recipe", recipe)
    run("publish", tmp_path / "set", tmp_path / "out", "--shard-size", "250kB")
    assert max(file.stat().st_size for file in (tmp_path / "out/data").iterdir()) <= 250_000
