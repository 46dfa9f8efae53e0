"""Both implementations against the values of the metrics' authors."""

import csv

import numpy as np
import pytest
import skimage.data
import skimage.metrics
import torch
from numpy.lib.stride_tricks import sliding_window_view

from factory.images import load
from factory.metrics import Scorer
from factory.metrics.catalogue import METRICS
from factory.metrics.kernels.picture import Picture
from tests.support import public_data

# From the authors' programs; for vif_dwt and cid_ms, from separate code written to the definition.
PORTABLE = {
    "cid_ms": (0.1029156183, 0.0308562728, 0.0483406852),
    "dss": (0.775294672234, 0.948926375483, 0.798843947401),
    "fsimc": (0.949766352776, 0.915219090337, 0.945965835955),
    "gmsd": (0.0771320324175, 0.0224750317694, 0.0735294810878),
    "iw_ssim": (0.971529630045, 0.976025116547, 0.922700723805),
    "ms_ssim": (0.974267507059, 0.978625807806, 0.94781581212),
    "vif": (0.613871874159, 0.655927403946, 0.356124774133),
    "vif_dwt": (0.5900079072, 0.5493622599, 0.3168108703),
    "vsi": (0.985722980105, 0.965337251751, 0.986074400861),
}
KERNEL_TOLERANCE = 5e-4


def torch_tolerance(metric):
    return 2e-4 if metric == "vsi" else 1e-6  # VSI's values are themselves confirmed no further


def tensor(image):
    return torch.from_numpy(image).permute(2, 0, 1)


def portable_pairs():
    x = skimage.data.astronaut().astype(int)
    yield x, np.minimum(x // 32 * 32 + 16, 255)
    x = skimage.data.chelsea().astype(int)
    i, j, c = np.indices(x.shape)
    yield x, np.clip(x + (31 * i**2 + 17 * j**2 + 7 * i * j + 101 * c) % 41 - 20, 0, 255)
    x = skimage.data.coffee().astype(int)
    windows = sliding_window_view(np.pad(x, ((2, 2), (2, 2), (0, 0)), "edge"), (5, 5), (0, 1))
    yield x, windows.sum((-2, -1)) // 25


def check(metric, x, y, expected):
    batched = METRICS[metric].batched(tensor(x))(tensor(y)[None]).item()
    assert batched == pytest.approx(expected, abs=torch_tolerance(metric))
    assert Scorer(x, [metric]).score(y)[metric] == pytest.approx(expected, abs=KERNEL_TOLERANCE)


def golden(name):
    with public_data("golden/golden.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["metric"] == name]
    assert len(rows) >= 7
    for row in rows:
        x, y = (load(public_data(f"golden/{row[role]}")) for role in ("reference", "distorted"))
        yield x, y, float(row["value"])


@pytest.mark.parametrize("metric", [name for name in METRICS if name in PORTABLE])
def test_portable_values(metric):
    for (x, y), expected in zip(portable_pairs(), PORTABLE[metric], strict=True):
        check(metric, x.astype(np.uint8), y.astype(np.uint8), expected)


@pytest.mark.parametrize("metric", [name for name in METRICS if name in PORTABLE])
def test_golden_values(metric):
    for x, y, expected in golden("cid_ms_table_free" if metric == "cid_ms" else metric):
        check(metric, x, y, expected)


@pytest.mark.parametrize("form", ["with_table", "no_prefilter", "lightness_only"])
def test_the_other_forms_of_cid(form):
    table = np.load(public_data("golden/lab2000hl_ab.npy"))
    options = {"chroma_table": table, "prefilter": form != "no_prefilter"}
    cid = METRICS["cid_ms"]
    for x, y, expected in golden(f"cid_ms_{form}"):
        for (lightness, colour), tolerance in (
            (cid.batched(tensor(x), **options).similarities(tensor(y)[None]), 1e-6),
            (cid.kernel(Picture(x), **options).similarities(Picture(y)), KERNEL_TOLERANCE),
        ):
            value = 1 - lightness * (1 if form == "lightness_only" else colour)
            assert float(value) == pytest.approx(expected, abs=tolerance)


def test_psnr_and_ssim_are_scikit_images():
    for x, y in portable_pairs():
        x, y = x.astype(np.uint8), y.astype(np.uint8)
        check("psnr", x, y, skimage.metrics.peak_signal_noise_ratio(x, y))
        greys = (Picture(image).grey.astype(float) for image in (x, y))
        wang = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}
        check("ssim", x, y, skimage.metrics.structural_similarity(*greys, **wang))
