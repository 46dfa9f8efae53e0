import numpy as np
import pytest

from factory.building.search import find_ladder
from factory.distortions.catalogue import DISTORTIONS
from factory.metrics.level_scale import LevelScale, level_quality
from tests.support import photograph

TARGETS = list(range(100, 15, -5))
PAPER = ("noise", "blur", "jpeg", "jp2k")


def test_the_level_scale_follows_its_table():
    assert level_quality([1, 0.9961, 0.9367, 0.7097, -1]) == pytest.approx(
        [100, 95, 50, 20, 0], abs=0.1
    )


@pytest.fixture(scope="module", params=[0, 2, 3])
def searched(request):
    image = photograph(request.param, 256, 256)
    quality = LevelScale(image)
    calls = []

    def counting(distorted):
        calls.append(None)
        return quality(distorted)

    def measure(name, parameter):
        return quality(DISTORTIONS[name].prepare(image, [parameter], 7)(parameter).pixels)

    ladders = {name: find_ladder(DISTORTIONS[name], image, 7, counting, TARGETS) for name in PAPER}
    return ladders, measure, len(calls)


def test_it_takes_under_a_hundredth_of_the_papers_tries(searched):
    assert searched[2] <= 451


@pytest.mark.parametrize("name", ["noise", "blur"])
def test_smooth_distortions_land_on_every_reachable_target(searched, name):
    ladders, measure, _ = searched
    worst = measure(name, DISTORTIONS[name].parameters[-1])
    for parameter, target, achieved in ladders[name]:
        assert achieved == measure(name, parameter)
        assert achieved == pytest.approx(max(target, worst), abs=0.1)


def test_jpeg_is_as_near_as_any_quality(searched):
    ladders, measure, _ = searched
    qualities = np.array([measure("jpeg", quality) for quality in range(1, 101)])
    for _, target, achieved in ladders["jpeg"]:
        assert abs(achieved - target) == np.abs(qualities - target).min()


def test_jpeg_2000_is_nearly_as_near_as_a_fine_sweep(searched):
    ladders, measure, _ = searched
    qualities = np.array([measure("jp2k", ratio) for ratio in np.geomspace(2, 3000, 50)])
    for _, target, achieved in ladders["jp2k"]:
        assert abs(achieved - target) <= np.abs(qualities - target).min() + 0.6


def test_a_flat_image_gets_a_whole_finite_ladder():
    flat = np.full((176, 176, 3), 90, np.uint8)
    for name in PAPER:
        ladder = find_ladder(DISTORTIONS[name], flat, 0, LevelScale(flat), TARGETS)
        assert len(ladder) == 17
        assert np.isfinite(ladder).all()


def test_a_wide_tolerance_is_met_with_fewer_tries():
    image = photograph()
    tries = {0.05: [], 2: []}
    quality = LevelScale(image)
    for tolerance, seen in tries.items():

        def counting(distorted, seen=seen):
            seen.append(None)
            return quality(distorted)

        ladder = find_ladder(DISTORTIONS["noise"], image, 7, counting, [90, 60, 30], tolerance)
        assert all(abs(found.achieved - found.target) <= tolerance for found in ladder)
    assert len(tries[2]) < len(tries[0.05])
