import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from factory import images
from factory.building.search import find_ladder
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.noise import normal_field
from factory.metrics import Scorer
from factory.metrics.level_scale import LevelScale
from factory.recipes import load_recipe
from factory.recipes.variants import variants
from tests.support import photograph

NAMES = list(DISTORTIONS)
TARGETS = (95, 85, 70, 50, 30)


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=2)
@given(number=st.integers(0, 2), seed=st.integers(0, 2**64 - 1))
def test_it_worsens_with_its_level_and_repeats_exactly(name, number, seed):
    distortion = DISTORTIONS[name]
    image = photograph(number, 193, 177)
    untouched = image.copy()
    ladder = find_ladder(
        distortion, image, seed, LevelScale(image, distortion.sees_colour), TARGETS
    )
    parameters = [found.parameter for found in ladder]
    places = [distortion.parameters.index(parameter) for parameter in parameters]
    assert places == sorted(places)
    assert ladder[0].achieved - ladder[-1].achieved > 10

    first = list(map(distortion.prepare(image, parameters, seed), parameters))
    normal_field.cache_clear()
    again = map(distortion.prepare(image, parameters, seed), parameters)
    assert [result.content for result in first] == [result.content for result in again]
    assert np.array_equal(image, untouched)

    # By a measure that the search never saw.
    psnr = [Scorer(image, ["psnr"]).score(result.pixels)["psnr"] for result in first]
    assert psnr == sorted(psnr, reverse=True)


@pytest.mark.parametrize("name", NAMES)
def test_its_stored_bytes_decode_to_its_pixels_at_both_ends_of_its_range(name):
    distortion = DISTORTIONS[name]
    ends = [distortion.parameters[0], distortion.parameters[-1]]
    for image in (photograph(1, 181, 176), np.zeros((176, 176, 3), np.uint8)):
        for result in map(distortion.prepare(image, ends, 0), ends):
            assert result.pixels.shape == image.shape
            assert np.array_equal(images.decode(result.content), result.pixels)
            if name != "jxl":
                assert np.array_equal(Image.open(io.BytesIO(result.content)), result.pixels)


def test_colour_damage_is_invisible_in_grey_and_seen_in_colour():
    image = photograph(2)
    grey = DISTORTIONS["desaturate"].apply(image, 1, 0)
    assert LevelScale(image)(grey) > 99
    assert LevelScale(image, sees_colour=True)(grey) < 50


@given(st.text(max_size=4))
def test_wide_keeps_its_budget(reference):
    assert len(set(variants(load_recipe("wide"), reference))) == 160


def test_wide_and_camera_draw_every_distortion():
    drawn = [steps for n in range(9) for steps in variants(load_recipe("wide"), str(n))]
    in_camera = {name for steps in variants(load_recipe("camera"), "a") for name, _ in steps}
    alone = {steps[0][0] for steps in drawn if len(steps) == 1}
    assert (len(alone), alone | in_camera) == (28, set(NAMES))
    assert max(map(len, drawn)) >= 4
