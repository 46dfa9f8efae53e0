"""What makes training fast changes none of its numbers."""

import json
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from factory.basics.errors import BadImage, FactoryError
from factory.distortions import regions
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import PNG, decode_stored, pillow_encode
from factory.storage import Location
from models.data.sources import FactoryData
from models.parts.crops import Crops
from models.parts.gdn import FeatureStages
from tests.support import network, options, photograph, run

X = DISTORTIONS["noise"].apply(photograph(0, 300, 261), 6, 0)
STORED = {
    "png": PNG.encode(X),
    "another writer's png": pillow_encode(X, "PNG"),
    "jpeg": DISTORTIONS["jpeg"].apply(X, 40, 0),
}


def spans(length):
    ends = st.lists(st.integers(0, length), min_size=2, max_size=2, unique=True)
    return ends.map(lambda both: slice(*sorted(both)))


@given(st.integers(0, 2), st.integers(3, 70), st.integers(3, 70))
def test_a_fused_stage_gives_torchs_values_and_gradients(number, height, width):
    torch.manual_seed(height * width)
    plain = FeatureStages(high_pass=False)
    plain[number][1].gamma.data.uniform_()
    plain[number][1].beta.data.uniform_(0.01, 1)
    fused = deepcopy(plain)
    fused.use_kernels()
    x = torch.randn(2, plain[number][0].in_channels, height, width, requires_grad=number > 0)
    if number == 0 and width % 2:
        x = torch.randint(256, (2, height, width, 3), dtype=torch.uint8).permute(0, 3, 1, 2)
    incoming = torch.randn_like(plain[number](x))
    results = []
    for stage in (fused[number], plain[number]):
        inputs = [tensor for tensor in (x, *stage.parameters()) if tensor.requires_grad]
        y = stage(x)
        results.append((y, *torch.autograd.grad(y, inputs, incoming)))
    assert "FusedStage" in results[0][0].grad_fn.name()
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ["eonss", "meon"])
def test_a_fused_model_predicts_the_same_alone_and_in_batches(name):
    model = network(name, **({"classes": ["a", "b"]} if name == "meon" else {}))
    pictures = [photograph(0, 400, 380), X, X[:50]]
    with torch.no_grad():
        plain = list(map(model.predict, pictures))
        model.use_fused_kernels()
        assert model.predict_inputs([(p, None) for p in pictures]) == pytest.approx(plain, abs=1e-4)


@given(st.sampled_from(list(STORED)), st.tuples(spans(261), spans(300)))
def test_a_window_has_the_pixels_of_the_whole(kind, window):
    content = STORED[kind]
    assert np.array_equal(regions.decode_window(content, window), decode_stored(content)[window])


def test_the_shortcut_is_really_taken_and_a_cut_off_file_refused(monkeypatch):
    window = slice(20, 90), slice(5, 200)
    with pytest.raises(BadImage):
        regions.decode_window(STORED["png"][:150], window)
    monkeypatch.setattr(regions, "decode_stored", None)
    assert regions.decode_window(STORED["png"], window).shape == (70, 195, 3)


@pytest.mark.parametrize(("side", "count"), [(64, 1), (64, 3), (180, 2), (235, 1)])
def test_patches_from_windows_are_those_from_whole_images(built, side, count):
    data = replace(FactoryData(Location.of(built)).split("train"), was_read_whole=True)
    crops = Crops(side, count, flips=True)
    for index in range(28):
        first, second = (np.random.default_rng(index) for _ in range(2))
        assert np.array_equal(crops.read(data, index, first), crops.of(data.image(index), second))


def test_the_first_epoch_still_checks_every_image(dataset, tmp_path):
    data = FactoryData(Location.of(dataset)).split("train")
    row = next(r for r in data.labels.to_pylist() if r["distortions"][-1] == "jp2k")
    with (dataset / row["shard"]).open("r+b") as shard:
        shard.seek(row["offset"] + row["size"] - 200)
        shard.write(bytes(100))
    with pytest.raises(FactoryError):
        data.images.image(row)
    arguments = "--preset", "paper", *options(batch_size=4)
    _, error = run("train", dataset, tmp_path / "run", *arguments, status=1).stderr.splitlines()
    assert "is damaged" in error


def test_an_epoch_is_bounded_by_the_pairs_that_exist(built, tmp_path):
    run("train", built, tmp_path, "--model", "dipiq", *options(epochs=1, words=20))
    images = len(FactoryData(Location.of(built)).split("train"))
    settings = json.loads((tmp_path / "run.json").read_text())["settings"]
    assert settings["epoch_steps"] == images // 2
