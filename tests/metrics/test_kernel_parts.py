import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from factory.images.srgb import LINEAR_OF_BYTE
from factory.metrics import definitions, steerable
from factory.metrics.kernels import scielab
from factory.metrics.kernels.arithmetic import single
from factory.metrics.kernels.dss import _means_of_greatest
from factory.metrics.kernels.iw_ssim import _sums_of_logs
from factory.metrics.kernels.resampling import filter_and_halve
from tests.support import photograph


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


@given(st.integers(25, 90), st.integers(25, 90), st.booleans())
def test_the_eyes_blur_is_scipys_up_to_the_borders(height, width, is_exact):
    rgb = photograph(2, width, height)
    planes = scielab.opponent_planes(rgb.reshape(height, -1))
    blurs = (scielab.exactly if is_exact else scielab.quickly)(planes, height, width)
    work = np.zeros((2, planes.shape[2]), "f")
    rows = np.empty((height, 3, width), "f")
    for i in range(height):
        scielab.blur_row(planes, blurs, i, work, rows[i])
    opponent = LINEAR_OF_BYTE[rgb] @ definitions.LINEAR_TO_OPPONENT.T
    for channel, filters in enumerate(definitions.SCIELAB_FILTERS):
        expected = sum(
            weight * ndimage.correlate1d(ndimage.correlate1d(opponent[..., channel], t, 0), t, 1)
            for weight, t in filters
        )
        np.testing.assert_allclose(rows[:, channel], expected, atol=2e-6 if is_exact else 2e-3)


@given(st.floats(0, 6), st.floats(-9, 6), st.integers(0, 7), st.sampled_from([9, 10]))
def test_float32_holds_the_sum_of_ten_logarithms(offset, slope, zeros, count):
    eigenvalues = np.geomspace(1e-3, 1e4, 10) * (np.arange(10) >= zeros)
    expected = np.log(10**offset + 10**slope * eigenvalues[-count:]).sum()
    offsets, slopes, out = np.array([[10**offset], [10**slope], [0]], "f")
    _sums_of_logs(offsets, slopes, single(eigenvalues), count, out)
    assert out[0] == pytest.approx(expected, abs=2e-6, rel=1e-6)


def test_the_steerable_filters_are_the_published_ones():
    published = pytest.importorskip("pyrtools").steerable_filters("sp5_filters")
    band_passes = [published["bfilts"][:, orientation].reshape(7, 7).T for orientation in (0, 3)]
    expected = [published["lo0filt"], published["lofilt"], *band_passes]
    for ours, theirs in zip(steerable.filters(), expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)
