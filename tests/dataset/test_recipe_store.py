import numpy as np
import pytest

import factory
from factory.basics import libraries
from factory.basics.errors import FactoryError
from factory.distortions.catalogue import DISTORTIONS
from tests.support import digests, run


@pytest.fixture(scope="module")
def small(photos, recipe, tmp_path_factory):
    root = tmp_path_factory.mktemp("recipes")
    run("build", photos, root, "--recipe", recipe, "--store", "recipes")
    return root


def test_it_renders_the_pixels_and_has_the_labels_of_a_stored_build(small, built):
    stored = factory.Dataset(built)
    rendered = factory.Dataset(small)
    assert not (small / "shards").exists()
    columns = [name for name in stored.columns if name not in ("shard", "offset")]
    assert rendered.labels(columns=columns) == stored.labels(columns=columns)
    pairs = list(zip(stored.labels().to_pylist(), rendered.labels().to_pylist(), strict=True))
    for number in np.random.default_rng(0).permutation(len(pairs)):  # in no helpful order
        assert np.array_equal(stored.image(pairs[number][0]), rendered.image(pairs[number][1]))


def test_it_publishes_the_same_shards(small, published, tmp_path):
    run("publish", small, tmp_path, "--shard-size", "1MB")
    assert digests(tmp_path, "data/*") == digests(published["webdataset"], "data/*")


def test_another_codec_version_is_an_error_that_names_it(small, monkeypatch):
    jpeg = DISTORTIONS["jpeg"]
    dataset = factory.Dataset(small)
    original = jpeg.apply
    monkeypatch.setitem(vars(jpeg), "apply", lambda image, quality, seed: original(image, 1, seed))
    monkeypatch.setitem(libraries.versions(), "libjpeg", "99")
    row = next(row for row in dataset.labels().to_pylist() if row["distortions"] == ["jpeg"])
    with pytest.raises(FactoryError, match="other pixels than were labelled: libjpeg is 99 here"):
        dataset.image(row)
