import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from factory.evaluation import label_free
from factory.evaluation.dominance import count_below
from factory.evaluation.gmad import gmad_pairs
from factory.evaluation.ladders import find_ladders


def test_d_is_the_best_mean_of_the_two_hit_rates():
    # Above 5 lie three of the four pristine scores, and one of the five distorted.
    pristine = np.array([9, 8, 6, 2])
    distorted = np.array([7, 5, 4, 3, 1])
    assert label_free.d_test(pristine, distorted) == pytest.approx((3 / 4 + 4 / 5) / 2)
    assert label_free.d_test(np.ones(3), np.ones(4)) == 0.5
    assert math.isnan(label_free.d_test(np.array([]), distorted))


def test_l_is_the_mean_srcc_with_the_levels():
    one_swap = 1 - 6 * 2 / (4 * 15)
    ladders = np.array([[9, 7, 5, 1], [9, 5, 7, 1], [3, 3, 3, 3]])
    assert label_free.l_test(ladders) == pytest.approx((1 + one_swap + 0) / 3)


def test_p_counts_clear_pairs_and_takes_a_tie_as_wrong():
    qualities = np.array([[100, 100], [55, 55], [10, 14], [10, 15], [0, 70.0]])
    assert label_free.count_clear_pairs(qualities) == 4  # the first beats three, the second one
    assert label_free.count_wrong_pairs(qualities, np.array([5.0, 5, 1, 9, 9])) == 2


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from([2, 30, 9999]), st.floats(0, 9))
def test_counting_agrees_with_listing_every_pair(seed, columns, values, correlation):
    rng = np.random.default_rng(seed)
    lower, upper = (
        rng.integers(values, size=(n, columns)) + correlation * rng.integers(values, size=(n, 1))
        for n in rng.integers(1200, size=2)
    )
    assert count_below(lower, upper) == (lower[:, None] < upper).all(2).sum()


def test_gmad_pairs_are_alike_to_the_defender_and_far_apart_to_the_attacker():
    defender, attacker = np.random.default_rng(0).random((2, 5000))
    pairs = gmad_pairs(defender, attacker)
    assert [defender[pair.best] for pair in pairs] == pytest.approx(
        np.arange(0.1, 1, 0.2), abs=0.03
    )
    for _, best, worst in pairs:
        assert abs(defender[best] - defender[worst]) < 0.03
        assert attacker[best] - attacker[worst] > 0.9


def test_a_ladder_is_one_distortion_of_one_reference_at_distinct_parameters():
    rows = [
        ("a", ["jpeg"], [4], [5]),
        ("a", ["noise", "jpeg"], [1, 3], [0, 9]),
        ("a", ["jpeg"], [2], [50]),
        ("a", ["jpeg"], [5], [5]),
        ("a", ["jpeg"], [1], [100]),
        ("a", ["noise", "jpeg"], [2, 2], [3, 50]),
        ("b", ["jpeg"], [3], [20]),
    ]
    labels = pa.table(
        list(zip(*rows, strict=True)), ["reference", "distortions", "levels", "parameters"]
    )
    damage = find_ladders(labels, [100, 80, 60, 40, 20])
    assert damage.is_distorted.tolist() == [True] * 4 + [False] + [True] * 2
    assert {name: np.array(own).tolist() for name, own in damage.ladders.items()} == {
        "jpeg": [[2, 1, 0]]
    }
