import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from factory.metrics import definitions, steerable
from factory.metrics.kernels.arithmetic import single
from factory.metrics.kernels.dss import _means_of_greatest
from factory.metrics.kernels.resampling import filter_and_halve


@given(st.integers(1, 99), st.sampled_from([0, 1, 7]), st.floats(-3, 3))
def test_the_mean_of_the_greatest_is_that_of_a_sort(count, digits, centre):
    maps = np.random.default_rng(count).normal(centre, 1, (3, 99)).round(digits).astype(np.float32)
    expected = np.sort(maps)[:, -count:].mean(1, dtype=np.float64)
    assert _means_of_greatest(maps, count) == pytest.approx(expected, abs=1e-9)


@given(st.integers(5, 40), st.integers(5, 40), st.booleans())
def test_halving_mirrors_as_scipy_does(height, width, repeats_edge):
    x = np.random.default_rng(0).random((height, width), "f")
    taps = definitions.CID_HALVING_FILTER
    whole = ndimage.correlate(x, np.outer(taps, taps), mode="reflect" if repeats_edge else "mirror")
    half = filter_and_halve(x, single(taps), repeats_edge)
    np.testing.assert_allclose(half, whole[::2, ::2], atol=1e-6)


def test_the_steerable_filters_are_the_published_ones():
    published = pytest.importorskip("pyrtools").steerable_filters("sp5_filters")
    band_passes = [published["bfilts"][:, orientation].reshape(7, 7).T for orientation in (0, 3)]
    expected = [published["lo0filt"], published["lofilt"], *band_passes]
    for ours, theirs in zip(steerable.filters(), expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)
