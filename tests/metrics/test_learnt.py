"""Metrics that are torch modules: a user's, `resnet_dc` and `perceptual`."""

import cv2
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import iqa_factory as iqa
from factory.basics.errors import BadImage
from factory.distortions.catalogue import DISTORTIONS
from factory.metrics import on_gpu, resnet_dc
from factory.metrics.fixed_rules import combine
from factory.metrics.on_gpu import GpuMetrics
from tests.support import needs_resnet, photograph, public_data, refusal, run, run_json


@pytest.fixture
def calls(monkeypatch):
    """Registers `mine`, the mean error. Lists each "made", and the size of each batch."""

    class Calls(list):
        room = 99

    calls = Calls()

    class MeanError(torch.nn.Module):
        def __init__(self):
            super().__init__()
            calls.append("made")

        def forward(self, images, references):
            calls.append(len(images))
            if len(images) > calls.room:
                calls.room = max(calls.room, 1)  # the CPU has room for one
                raise torch.OutOfMemoryError
            assert images.shape == references.shape
            return images.sub_(references).view(len(images), -1).abs().mean(1, keepdim=True)

    monkeypatch.setattr(on_gpu, "_fitting_pixels", {})
    iqa.register_metric("mine", MeanError, higher_is_better=False, batched=True)
    return calls


def mean_error(image, reference):
    return pytest.approx(np.abs(image / 255 - reference / 255).mean(), abs=1e-6)


PAIRS = [(photograph(number), photograph(number + 1)) for number in range(8)]


def on_the_gpu(pairs):
    return [scores for _, scores in GpuMetrics(["mine", "dss"]).score(pairs, lambda pair: pair)]


def test_on_a_cpu_it_is_made_once_for_all_references(calls):
    images, references = zip(*PAIRS, strict=True)
    scores = iqa.compare(references, images, metric="mine")
    assert scores == [{"mine": mean_error(*pair)} for pair in PAIRS]
    assert calls == ["made", *[1] * 8]


@pytest.mark.usefixtures("false_gpu")
def test_compare_gives_a_gpu_batches_across_references_and_keeps_the_order(calls):
    pairs = [*PAIRS[:5], (photograph(0, 200, 180),) * 2, *PAIRS[5:]]
    images, references = zip(*pairs, strict=True)
    scores = iqa.compare(references, images, metric=["mine", "psnr"])
    assert [list(each) for each in scores] == [["mine", "psnr"]] * 9
    assert [each["mine"] for each in scores] == [mean_error(*pair) for pair in pairs]
    assert calls == ["made", 5, 1, 3]


@pytest.mark.usefixtures("false_gpu")
def test_fuse_and_evaluate_give_a_gpu_batches(calls, dataset, rated):
    run("evaluate", rated, "--method", "mine")
    assert calls == ["made", 8, 8, 8, 8]
    calls.clear()
    run("evaluate", dataset, "--method", "mine", "--no-p-test")
    assert calls == [1, 28]  # the reference itself, and its images
    calls.clear()
    run("fuse", dataset, "--metric", "mine")
    assert len(calls) == 6
    built = iqa.Dataset(dataset)
    for image, row in built.samples("test"):
        assert row["mine"] == mean_error(image, built.reference(row["reference"]))


@pytest.mark.usefixtures("false_gpu")
def test_only_what_gains_goes_to_a_gpu_and_no_gpu_is_obeyed(calls, dataset):
    iqa.register_metric("older", lambda x, y: 0.0, higher_is_better=True)
    gpu = GpuMetrics(["older", "mine", "iw_ssim", "vsi", "consensus", "perceptual"])
    assert gpu.names == ["mine", "vsi", "perceptual"]
    run("fuse", dataset, "--metric", "mine", "--no-gpu")
    assert set(calls) == {"made", 1}


@pytest.mark.usefixtures("false_gpu")
def test_a_batch_that_does_not_fit_is_halved_for_good_and_loses_nothing(calls):
    calls.room = 3
    for _ in range(2):
        assert on_the_gpu(PAIRS) == [{"mine": mean_error(*pair)} for pair in PAIRS]
    assert calls == ["made", 8, 4, *[2] * 8]
    calls.clear()
    calls.room = 0
    assert on_the_gpu(PAIRS[:1]) == [{"mine": mean_error(*PAIRS[0])}]
    assert calls == [1, 1]  # again, on the CPU


@pytest.mark.usefixtures("false_gpu")
def test_a_bad_pair_fails_alone(calls):
    first, second, third = on_the_gpu([PAIRS[0], (photograph(0, 9, 9), photograph()), PAIRS[1]])
    assert isinstance(second, BadImage)
    assert [first, third] == [{"mine": mean_error(*pair)} for pair in PAIRS[:2]]


def test_mistakes_in_a_module_are_named(photos):
    class Map(torch.nn.Module):
        def forward(self, images, references):
            return images - references

    with pytest.raises(iqa.FactoryError, match="a class or function that makes"):
        iqa.register_metric("a", Map(), higher_is_better=True, batched=True)
    iqa.register_metric("a", Map, higher_is_better=True, batched=True)
    iqa.register_metric("b", dict, higher_is_better=True, batched=True)
    compare = "compare", *[photos / "photo 0.png"] * 2, "--metric"
    assert "a gave (1, 3, 176, 192), not a tensor of the shape (1,)" in refusal(*compare, "a")
    iqa.register_metric("c", lambda: 1 / 0, higher_is_better=True, batched=True)
    assert "c cannot be made: ZeroDivisionError" in refusal(*compare, "c")
    assert "b made a dict, not a torch module" in refusal(*compare, "b")


@given(st.integers(200, 700), st.integers(200, 700))
def test_scaling_is_by_area_as_in_opencv(height, width):
    image = np.random.default_rng(height).random((height, width), np.float32)
    ours = resnet_dc._by_area(torch.from_numpy(image)[None, None])[0, 0].numpy()
    assert min(ours.shape) == 256
    theirs = cv2.resize(image, ours.shape[::-1], interpolation=cv2.INTER_AREA)
    assert np.abs(ours - theirs).max() < 2e-3


@needs_resnet
def test_the_distance_is_that_of_its_definition():
    x, y = (photograph(number, 256, 256) for number in (0, 6))
    network = resnet_dc.ResnetDc().network.eval().double()

    def matrices(image):
        for layer in network.features(torch.tensor(image).permute(2, 0, 1)[None].double() / 255):
            channels = layer[0].flatten(1)
            m = (torch.cdist(channels, channels) ** 2 / len(channels) ** 2 + 1e-5).sqrt()
            yield (m - m.mean(0) - m.mean(1)[:, None] + m.mean()).flatten()

    with torch.no_grad():
        cosines = [
            torch.cosine_similarity(*p, 0) for p in zip(matrices(x), matrices(y), strict=True)
        ]
    assert iqa.Scorer(x, ["resnet_dc"]).score(y)["resnet_dc"] == pytest.approx(
        1 - np.mean(cosines), rel=1e-3
    )


@needs_resnet
def test_perceptual_is_100_only_for_identical_images_and_joins_its_two_halves():
    x = photograph(1, 301, 277)
    scorer = iqa.Scorer(x, ["perceptual", "consensus", "resnet_dc"])
    y = x.copy()
    assert scorer.score(y) == {"perceptual": 100, "consensus": 100, "resnet_dc": 0}
    y[90, 90, 1] ^= 1
    assert 99.5 < scorer.score(y)["perceptual"] < 100
    blur = DISTORTIONS["blur"].prepare(x, [], 0)
    scores = [scorer.score(blur(sigma).pixels) for sigma in (0.5, 1, 2, 4)]
    labels = [each["perceptual"] for each in scores]
    assert labels == sorted(set(labels), reverse=True)
    perfect = {"haarpsi": 1, "mdsi": 0, "ms_gmsdc": 0, "cid_ms": 0}
    for each in scores:
        its_half = combine("perceptual", perfect | {"resnet_dc": each["resnet_dc"]}) - 50
        assert each["perceptual"] == pytest.approx(each["consensus"] / 2 + its_half)


def test_version_1_of_perceptual_is_as_it_was_stored():
    scores = {"haarpsi": 0.8, "mdsi": 0.3, "ms_gmsdc": 0.05, "cid_ms": 0.1, "resnet_dc": 0.01}
    assert combine("perceptual", scores, 1) == pytest.approx(80.2173, abs=1e-4)


@needs_resnet
@pytest.mark.slow
@pytest.mark.parametrize(("database", "least"), [("tid2013", 0.86), ("live", 0.96)])
def test_perceptual_agrees_with_people(database, least):
    records = run_json("evaluate", public_data(f"{database}/scores.csv"), "--method", "perceptual")
    assert records[0]["srcc"] >= least
