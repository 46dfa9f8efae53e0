"""piq needs torchvision, so these run in the environment that has it."""

from functools import partial

import numpy as np
import pytest
from PIL import Image

from factory.distortions.catalogue import DISTORTIONS
from factory.metrics import Scorer
from factory.metrics.batched import channels_first
from tests.support import in_torch, photograph

piq = pytest.importorskip("piq")

ORACLES = {
    "haarpsi": piq.haarpsi,
    "mdsi": piq.mdsi,
    "ms_gmsdc": partial(piq.multi_scale_gmsd, chromatic=True),
}
DAMAGE = {"noise": 0.5, "jpeg": 15, "blur": 3, "desaturate": 1, "colour_shift": 0.4, "darken": 6}


@pytest.mark.parametrize(
    "size", [(17, 19), (192, 176), (203, 181), (451, 384), (512, 512), (640, 641), (771, 700)]
)
def test_torch_and_the_kernels_give_piqs_values(size):
    x = np.array(Image.fromarray(photograph(0, 400, 400)).resize(size))
    images = [DISTORTIONS[d].prepare(x, [p], 0)(p).pixels for d, p in DAMAGE.items()]
    images += [255 - x, x]
    scorer = Scorer(x, ORACLES)
    for y, batched in zip(images, in_torch(x, list(ORACLES), images), strict=True):
        pair = [channels_first([image]).double() / 255 for image in (y, x)]
        expected = {name: oracle(*pair).item() for name, oracle in ORACLES.items()}
        if y is x:  # the fourth root of piq's own rounding
            assert expected.pop("mdsi") < 2e-4
            assert batched.pop("mdsi") < 1e-3
        assert batched == pytest.approx(expected, abs=1e-4)
        assert scorer.score(y) == pytest.approx({"mdsi": 0} | expected, abs=1e-4)
