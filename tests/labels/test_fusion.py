import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata

from factory.labels import fusion
from factory.recipes.schema import Fusion
from factory.statistics.logistic import Logistic
from factory.statistics.logistic_fit import fit_logistic
from factory.statistics.ranks import average_ranks


@given(st.lists(st.integers(0, 6), min_size=1, max_size=30))
def test_ranks_are_scipys(values):
    assert average_ranks(np.array(values)).tolist() == rankdata(values).tolist()


def test_equation_one_by_hand():
    scores = {"dss": np.array([0.9, 0.5, 0.5]), "cid_ms": np.array([0.2, 0.1, 0.3])}
    fused = fusion.reciprocal_rank_fusion(scores, ("dss", "cid_ms"), k=10)
    assert fused == pytest.approx([1 / 11 + 1 / 12, 1 / 12.5 + 1 / 11, 1 / 12.5 + 1 / 13])


@given(st.integers(0, 10**6), st.integers(2, 300), st.sampled_from([-1, 0, 1]))
def test_labels_span_the_scale_and_never_reverse_the_consensus(seed, count, agreement):
    rng = np.random.default_rng(seed)
    settings = Fusion()
    truth = rng.random(count)
    scores = {name: truth + rng.normal(0, 0.1, count) for name in settings.metrics}
    quality = agreement * np.sin(6 * truth) + rng.normal(0, 0.1, count)
    sqb, k, _ = fusion.fuse(scores, settings, slice(None), quality)
    consensus = fusion.reciprocal_rank_fusion(scores, settings.metrics, k)
    assert k == pytest.approx(2.27 * count)
    assert np.all(np.diff(sqb[np.argsort(consensus)]) >= -1e-9)
    if np.ptp(consensus) > 1e-9:
        assert (sqb.min(), sqb.max()) == (0, 100)


def test_images_that_all_tie_get_the_middle_of_the_scale():
    scores = dict.fromkeys(Fusion().metrics, np.ones(3))
    assert fusion.fuse(scores, Fusion(), slice(None), np.ones(3)).sqb.tolist() == [50] * 3


def test_a_logistic_is_recovered_at_any_scale():
    x = np.linspace(0.999, 1, 200)
    truth = Logistic(60, 9000, 0.9997, 5000, 3)
    assert fit_logistic(x, truth(x))(x) == pytest.approx(truth(x), abs=1e-3)


def test_too_few_points_give_a_line():
    fit = fit_logistic(np.array([1.0, 2, 4]), np.array([2.0, 4, 8]))
    assert fit.is_line
    assert fit(np.array([3.0])) == pytest.approx(6)


def test_bliss_by_hand():
    scores = {
        "gmsd": np.array([0.10, 0.11, 0.40]),
        "vif": np.array([0.5, 0.9, 0.5]),
        "dss": np.array([0.2, 0.8, 0.1]),
    }
    # Ranks (1, 2, 3), (2, 1, 3) and (2, 1, 3) give the consensus (2, 1, 3); λ = 4 · 0.3 / 3.
    adjusted = fusion.adjusted_scores(scores, ("gmsd", "vif", "dss"))
    assert adjusted == pytest.approx([-0.10, -0.11 + 0.4, -0.40 - 0.4])
