"""PSNR and SSIM at an image's full depth, or on its luma, as restoration papers report them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from factory.basics.errors import BadImage, UsageError
from factory.images.full_depth import FullDepth
from factory.images.pixels import dimensions, size_mismatch
from factory.metrics.catalogue import METRICS

EXACT_METRICS = ("psnr", "ssim")  # those that need no 8-bit RGB
_SCALES = (2, 3, 4, 8, 12, 16, 32, 64)
_BT601 = np.array([65.481, 128.553, 24.966]) / 255  # with an offset of 16, as in MATLAB


@dataclass(frozen=True)
class Conventions:
    """How a pair is compared: in RGB or on luma, and over which part."""

    channel: str = "rgb"
    crop: int = 0  # px at each side
    mod_crop: int = 1  # the sides are first cut to multiples of this
    as_stored: bool = False

    def check(self, methods: Sequence[str]) -> None:
        if self.channel not in ("rgb", "y"):
            raise UsageError(f"--channel is rgb or y, not {self.channel!r}")
        others = [name for name in methods if name not in EXACT_METRICS]
        if self.channel == "y" and others:
            raise UsageError(f"--channel y is for psnr and ssim, and not for {others[0]}")

    def cropped(self, image: FullDepth) -> FullDepth:
        sides = _multiples(image, self.mod_crop)
        if 2 * self.crop >= min(sides):
            crop = f"a crop of {self.crop} px" if min(sides) else f"--mod-crop {self.mod_crop}"
            raise BadImage(f"too small: {dimensions(image.pixels)}, for {crop}")
        return image.part(*(slice(self.crop, side - self.crop) for side in sides))

    def check_sizes(self, image: FullDepth, reference: FullDepth) -> None:
        """Refuses a pair that differs in size, and names any option that would mend that."""
        if _multiples(image, self.mod_crop) == _multiples(reference, self.mod_crop):
            return
        problem = size_mismatch(reference.pixels, image.pixels)
        scales = (n for n in _SCALES if _multiples(reference, n) == image.pixels.shape[:2])
        if lost := self.lost_metadata(image, reference):
            problem += f"; {lost}"
        elif fitting := ", ".join(map(str, scales)):
            problem += f"; --mod-crop cuts both to multiples of the scale ({fitting} would fit)"
        raise BadImage(problem)

    def lost_metadata(self, image: FullDepth, reference: FullDepth) -> str | None:
        """Says so if a pair is more alike as it is stored than as a viewer shows it."""
        ours = image.raster
        theirs = reference.raster
        if not (ours and theirs):
            return None
        differences = {
            "colour profile": ours.profile != theirs.profile,
            "orientation": ours.orientation != theirs.orientation,
            "transparency": (ours.alpha is None) != (theirs.alpha is None),
        }
        kinds = " and ".join(kind for kind, differs in differences.items() if differs)
        if not kinds:
            return None
        stored = self._error(image.as_stored(), reference.as_stored())
        if stored >= self._error(image, reference):
            return None
        return f"it differs from its reference in {kinds}; --as-stored compares the stored values"

    def _error(self, image: FullDepth, reference: FullDepth) -> float:
        height, width = _multiples(image, self.mod_crop)
        if (height, width) != _multiples(reference, self.mod_crop) or not height * width:
            return math.inf
        first, second = (each.pixels[:height:2, :width:2] for each in (image, reference))
        return float(np.square(first.astype(np.float32) - second).mean())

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


def _multiples(image: FullDepth, step: int) -> tuple[int, ...]:
    return tuple(side - side % step for side in image.pixels.shape[:2])
