import math
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import spearmanr

from factory.basics.errors import BadImage, UsageError
from factory.building.samples import search_levels
from factory.distortions.renderer import Renderer
from factory.metrics import Scorer
from factory.metrics.batched import channels_first
from factory.metrics.catalogue import DEFAULT_METRICS, METRICS
from factory.metrics.kernels import arithmetic
from factory.recipes import load_recipe
from factory.recipes.variants import variants
from tests.support import USABLE_METRICS, in_torch, photograph

ALL = USABLE_METRICS
WITHOUT_NETWORKS = [name for name in ALL if not METRICS[name].is_learnt]


def noisy(image, sigma, seed=0):
    noise = np.random.default_rng(seed).normal(0, sigma, image.shape)
    return np.clip(image + noise, 0, 255).astype(np.uint8)


def test_identical_images_get_the_best_score_exactly():
    x = photograph()
    best = {"iw_ssim": 1, "dss": 1, "cid_ms": 0, "vif_dwt": 1, "ms_ssim": 1}
    assert Scorer(x).score(x.copy()) == best


@pytest.mark.parametrize("name", ALL)
def test_more_noise_is_worse_in_the_stated_direction(name):
    x = photograph(1)
    scorer = Scorer(x, [name])
    scores = [scorer.score(noisy(x, sigma))[name] for sigma in (0, 3, 10, 30)]
    assert scores == sorted(set(scores), reverse=METRICS[name].higher_is_better)


def test_flat_striped_and_inverted_images_score_finitely_and_alike_both_ways():
    photo = photograph()
    stripes = np.zeros_like(photo)
    stripes[:, ::2] = 255
    flats = [np.full_like(photo, value) for value in (0, 77, 255)]
    images = [photo, 255 - photo, stripes, *flats]
    for reference in (photo, stripes, *flats[:2]):
        names = [name for name in ALL if name != "perceptual"]
        scorer = Scorer(reference, names)
        exact = in_torch(reference, names, images, dtype=torch.float64)
        for image, expected in zip(images, exact, strict=True):
            scores = scorer.score(image)
            assert all(map(math.isfinite, [*scores.values(), *expected.values()])), scores
            assert scores == pytest.approx(expected, abs=0.01, rel=0.005)


@settings(max_examples=12)
@given(st.integers(176, 215), st.integers(176, 215), st.integers(0, 5), st.floats(1, 40))
def test_kernels_match_torch_at_any_size(width, height, number, sigma):
    x = photograph(number, width, height)
    y = noisy(x, sigma)
    names = [name for name in WITHOUT_NETWORKS if METRICS[name].kernel]
    (expected,) = in_torch(x, names, [y], dtype=torch.float64)
    scores = Scorer(x, names).score(y)
    # CID_MS takes shortcuts in its wide filters.
    assert scores.pop("cid_ms") == pytest.approx(expected.pop("cid_ms"), abs=2e-4)
    assert scores.pop("consensus") == pytest.approx(expected.pop("consensus"), abs=0.02)
    assert scores == pytest.approx(expected, abs=2e-5, rel=2e-5)


@pytest.mark.slow
def test_kernels_and_torch_rank_a_whole_reference_alike():
    x = photograph()
    recipe = load_recipe("exploration2")
    wanted = variants(recipe, "any")
    searched = search_levels(recipe, x, "any", wanted)
    ladders = {
        d: {level: found.parameter for level, found in searched[d].items()} for d in searched
    }
    renderer = Renderer(x, "any", recipe.seed, ladders)
    scorer = Scorer(x)
    batched = partial(in_torch, x, DEFAULT_METRICS, dtype=torch.float64)
    images = [renderer.render(steps).pixels for steps in wanted]
    ours = [scorer.score(image) for image in images]
    exact = [row for n in range(0, 968, 8) for row in batched(images[n : n + 8])]
    for name in DEFAULT_METRICS:
        columns = ([row[name] for row in rows] for rows in (ours, exact))
        assert spearmanr(*columns).statistic >= 0.9999, name


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_batch_size_changes_no_score(dtype):
    x = photograph(2, 203, 181)
    images = [noisy(x, 2 + seed, seed) for seed in range(19)]
    score = partial(in_torch, x, WITHOUT_NETWORKS, dtype=dtype)
    whole = score(images)
    assert [score([image])[0] for image in images[:4]] == whole[:4]
    assert score(images[12:]) == whole[12:]


@pytest.mark.parametrize("name", ALL)
def test_all_work_follows_the_module_to_its_device(name):
    batch = channels_first([photograph(0, 181, 177)] * 2)
    module = METRICS[name].batched(batch[0]).to("meta", torch.float32)
    scores = module(batch.to("meta"))
    assert (scores.device.type, scores.dtype, scores.shape) == ("meta", torch.float32, (2,))


@pytest.mark.parametrize("name", ALL)
def test_the_least_side_works_and_one_less_is_refused(name):
    side = METRICS[name].least_side
    x = photograph(0, side, side)
    assert math.isfinite(Scorer(x, [name]).score(noisy(x, 5))[name])
    if side > 1:
        with pytest.raises(BadImage, match=f"{name} needs {side} px"):
            Scorer(x[1:], [name])


def test_views_and_read_only_arrays_score_as_their_copies():
    x = photograph()
    y = noisy(x, 5)
    y.flags.writeable = False
    assert Scorer(x[::-1]).score(y[::-1]) == Scorer(x[::-1].copy()).score(y[::-1].copy())


def test_wrong_input_is_named():
    x = photograph()
    with pytest.raises(BadImage, match="size 191x176, but the reference is 192x176"):
        Scorer(x).score(x[:, 1:])
    with pytest.raises(BadImage, match="RGB uint8"):
        Scorer(x / 255)
    with pytest.raises(UsageError, match="choose from iw_ssim"):
        Scorer(x, ["iwssim"])


@given(st.floats(1, 2.0**100, width=32), st.floats(2.0**-7, 2, width=32))
def test_vectorised_arithmetic_has_float32_precision(large, small):
    logarithm = pytest.approx(math.log(large), rel=4e-7, abs=1e-9)
    assert arithmetic.log(np.float32(large)) == logarithm
    assert arithmetic.wide_log(large**5) == pytest.approx(5 * math.log(large), abs=1e-4)
    assert arithmetic.cube_root(np.float32(small)) == pytest.approx(small ** (1 / 3), rel=4e-7)
