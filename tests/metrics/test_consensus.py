import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from factory.building.search import find_ladder
from factory.distortions.catalogue import DISTORTIONS
from factory.metrics import Scorer
from factory.metrics.fixed_rules import Curve, combine, members
from factory.metrics.level_scale import LevelScale
from factory.recipes import load_recipe
from factory.recipes.variants import levels_within
from release.curves import fit_curve
from tests.support import photograph, public_data, run_json


def labels(image, name, parameters):
    scorer = Scorer(image, ["consensus"])
    distort = DISTORTIONS[name].prepare(image, parameters, 3)
    return [scorer.score(distort(parameter).pixels)["consensus"] for parameter in parameters]


def steps_of(recipe):
    return [step for chain in load_recipe(recipe).chains for step in chain.steps]


def test_version_1_is_as_it_was_stored():
    scores = {"haarpsi": 0.8, "mdsi": 0.3, "ms_gmsdc": 0.05, "cid_ms": 0.1}
    assert combine("consensus", scores, 1) == pytest.approx(66.278, abs=1e-4)


@pytest.mark.parametrize("number", range(3))
def test_only_an_identical_image_gets_100(number):
    x = photograph(number, 201, 177)
    scorer = Scorer(x, ["consensus"])
    y = x.copy()
    assert scorer.score(y) == {"consensus": 100}
    y[90, 90, 1] ^= 1
    assert 99.9 < scorer.score(y)["consensus"] < 100


@given(st.sampled_from(list(members("consensus"))), st.floats(0.001, 0.9), st.floats(0.001, 0.9))
def test_every_member_still_counts_however_good_or_bad_the_image(member, own, others):
    def label(distances):
        return combine("consensus", distances | {"haarpsi": 1 - distances["haarpsi"]})

    start = dict.fromkeys(members("consensus"), others)
    assert 0 < label(start | {member: own + 0.05}) < label(start | {member: own}) < 100


@pytest.mark.parametrize("name", sorted({n for step in steps_of("wide") for n in step.distortion}))
def test_it_falls_along_each_ladder_of_wide(name):
    distortion = DISTORTIONS[name]
    for image in map(photograph, range(3)):
        scale = LevelScale(image, distortion.sees_colour)
        ladder = find_ladder(distortion, image, 3, scale, (95, 80, 65, 50, 35), tolerance=2)
        falling = labels(image, name, list(dict.fromkeys(found.parameter for found in ladder)))
        assert falling == sorted(set(falling), reverse=True)


@pytest.mark.parametrize("step", steps_of("camera"), ids=lambda step: step.distortion[0])
def test_it_falls_over_each_range_of_camera(step):
    (name,) = step.distortion
    levels = np.array(levels_within(name, step.range)) - 100
    parameters = [DISTORTIONS[name].parameters[n] for n in levels[:: len(levels) // 4]]
    for image in map(photograph, range(3)):
        falling = labels(image, name, parameters)
        assert falling == sorted(set(falling), reverse=True)


def test_the_fit_finds_a_known_curve_whatever_the_pairing():
    rng = np.random.default_rng(0)
    curve = Curve(0.2, 1.7)
    distances = rng.random(300)
    assert fit_curve(distances, rng.permutation(curve(distances))) == pytest.approx(curve)


@pytest.mark.parametrize(("database", "least"), [("tid2013", 0.875), ("live", 0.96)])
@pytest.mark.slow
def test_it_agrees_with_people(database, least):
    records = run_json("evaluate", public_data(f"{database}/scores.csv"), "--method", "consensus")
    assert records[0]["srcc"] >= least
