"""PSNR and SSIM at an image's full depth, or on its luma, as restoration papers report them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from factory.basics.errors import BadImage, UsageError
from factory.images.full_depth import FullDepth
from factory.images.pixels import dimensions
from factory.metrics.catalogue import METRICS

EXACT_METRICS = ("psnr", "ssim")  # those that need no 8-bit RGB
_BT601 = np.array([65.481, 128.553, 24.966]) / 255  # with an offset of 16, as in MATLAB


@dataclass(frozen=True)
class Conventions:
    """How a pair is compared: in RGB or on luma, and with how much border cropped."""

    channel: str = "rgb"
    crop: int = 0  # px at each side

    def check(self, methods: Sequence[str]) -> None:
        if self.channel not in ("rgb", "y"):
            raise UsageError(f"--channel is rgb or y, not {self.channel!r}")
        others = [name for name in methods if name not in EXACT_METRICS]
        if self.channel == "y" and others:
            raise UsageError(f"--channel y is for psnr and ssim, and not for {others[0]}")

    def cropped(self, image: FullDepth) -> FullDepth:
        if 2 * self.crop >= min(image.pixels.shape[:2]):
            raise BadImage(f"too small: {dimensions(image.pixels)}, for a crop of {self.crop} px")
        return image.cropped(self.crop)

    def needs_floats(self, image: FullDepth, reference: FullDepth) -> bool:
        return self.channel == "y" or image.values is not None or reference.values is not None

    def exact_scores(
        self, image: FullDepth, reference: FullDepth, metrics: Sequence[str]
    ) -> dict[str, float]:
        """Computes PSNR and SSIM in float64, unrounded. A grey pair is not converted to luma."""
        if not set(metrics) & set(EXACT_METRICS):
            return {}
        import torch  # it is slow to import

        def planes(picture: FullDepth) -> torch.Tensor:
            values = np.array(picture.pixels if picture.values is None else picture.values, float)
            if self.channel == "y" and not (image.is_grey and reference.is_grey):
                values = 16 + values @ _BT601[:, None]
            return torch.tensor(np.moveaxis(values, 2, 0)[None])

        scores = {}
        for name in metrics:
            make = METRICS[name].batched
            if name in EXACT_METRICS and make:
                scores[name] = make(planes(reference))(planes(image)).item()
        return scores
