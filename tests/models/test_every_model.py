"""A few steps of each model, on two workers, and then its file at work."""

import json

import pytest
from PIL import Image

import factory
import models
from tests.support import digests, options, photograph, refusal, run, run_json

BRIEF = options(epochs=1, epoch_steps=2, batch_size=4, validation_images=3, test_images=2)
OWN = {
    "photo": (),
    "twoscale": options(side=112, decode_once="true"),
    "meon": options(pretraining_epochs=1),
    "dipiq": options(words=8),
    "dipiq-linear": options(words=8),
    "diliq": options(words=8),
    "diqam-nr": options(patches=1),
    "wadiqam-nr": options(patches=2, high_pass="true"),
    "diqam-fr": options(patches=1, fusion="difference"),
    "wadiqam-fr": options(patches=2, flips="true"),
    "vrap": options(patches=1, flips="true"),
    "vrop": options(patches=1, tolerance="null"),
}
pytestmark = pytest.mark.usefixtures("on_two_workers")


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


def train(data, folder, name, cache, *more):
    arguments = "--model", name, "--cache", cache, "--fraction", 0.25
    return run("train", data, folder, *arguments, *BRIEF, *OWN[name], *more)


@pytest.mark.parametrize("name", OWN)
def test_it_trains_and_its_file_gives_the_trainers_scores(name, built, cache, tmp_path):
    from models.catalogue import ARCHITECTURES
    from models.data.sources import open_splits, open_training_data

    train(built, tmp_path / "run", name, cache)
    model = models.load(tmp_path / "run")
    settings = ARCHITECTURES[name].settings(model.description.settings)
    test = open_splits(open_training_data(built), settings).test
    errors = [model.score(*test.pair(n)) - test.quality[n] for n in range(2)]
    reported = json.loads((tmp_path / "run/results.json").read_text())["test"]
    assert (sum(e * e for e in errors) / 2) ** 0.5 == pytest.approx(reported["rmse"], abs=0.2)

    # An image smaller than any patch.
    small = tmp_path / "small.png"
    Image.fromarray(photograph(0, 20, 9)).save(small)
    arguments = "compare", small, small, "--metric", tmp_path / "run"
    if name.startswith(("dipiq", "diliq")):
        assert "has none" in refusal(*arguments, "--map", tmp_path, status=2)
    (record,) = run_json(*arguments, *(["--map", tmp_path] if model.has_map else []))
    pixels = photograph(0, 20, 9)
    assert record[str(tmp_path / "run")] == pytest.approx(model.score(pixels, pixels))
    assert (tmp_path / "small-map.png").exists() == model.has_map


@pytest.mark.slow
@pytest.mark.parametrize("name", OWN)
def test_it_trains_in_bfloat16(name, built, cache, tmp_path):
    train(built, tmp_path / "run", name, cache, *options(precision="bfloat16"))
    assert json.loads((tmp_path / "run/results.json").read_text())["test"]["rmse"] < 1000


def test_features_are_computed_once_and_a_damaged_cache_is_named(built, tmp_path):
    cache = tmp_path / "cache"
    assert "Computing features" in train(built, tmp_path / "a", "dipiq", cache).stderr
    before = digests(cache)
    assert "Computing" not in train(built, tmp_path / "b", "diliq", cache).stderr
    assert digests(cache) == before
    for file in cache.glob("features-*/*.bin"):
        file.write_bytes(b"short")
    arguments = "--model", "diliq", "--cache", cache, "--fraction", 0.25, *BRIEF, *OWN["diliq"]
    log = run("train", built, tmp_path / "c", *arguments, status=1).stderr
    assert "is damaged; delete it" in log.splitlines()[-1]


def test_an_anchor_puts_the_metrics_on_its_scale(built, rated, cache, tmp_path):
    train(built, tmp_path / "plain", "dipiq", cache)
    train(built, tmp_path / "anchored", "dipiq", cache, *options(anchor=rated))
    plain, anchored = (models.load(tmp_path / n).network.mappings for n in ("plain", "anchored"))
    assert not plain.allclose(anchored)


def test_meons_classes_are_the_datasets_chains(built, cache, tmp_path):
    log = train(built, tmp_path, "meon", cache).stderr
    chains = factory.Dataset(built).labels("train")["distortions"].to_pylist()
    assert models.load(tmp_path).description.settings["classes"] == sorted(
        {"+".join(chain) for chain in chains}
    )
    assert log.index("epoch 1 (distortion)") < log.index("epoch 2 (joint)")


def test_a_publication_is_refused_where_references_are_needed(published, tmp_path):
    for name in ("diqam-fr", "dipiq", "vrap"):
        line = refusal("train", published["webdataset"], tmp_path, "--model", name)
        assert "lacks the reference images" in line
