"""VSI: Zhang, Shen and Li 2014, visual saliency-induced index.

VSI = Σ S_saliency·S_gradient^0.4·(S_M·S_N)^0.02·w / Σ w, where w is the greater of the two
images' saliencies, by the authors' SDSP model.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from factory.images import srgb
from factory.metrics import gradients, planes
from factory.metrics.gradients import real_power, similarity

_LMN = np.array([(0.06, 0.63, 0.27), (0.30, 0.04, -0.35), (0.34, -0.60, 0.17)])
_LINEAR_TO_RELATIVE_XYZ = np.array(
    [
        (0.4124564, 0.3575761, 0.1804375),
        (0.2126729, 0.7151522, 0.0721750),
        (0.0193339, 0.1191920, 0.9503041),
    ]
) / np.array([[0.9642], [1], [0.8251]])
_SIDE = 256


class Vsi(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        self.saliency = _Saliency()
        self.features = nn.Buffer(torch.cat(self._features(reference[None].double())))

    def forward(self, images: Tensor) -> Tensor:
        return gradients.weighted_mean(*self.maps(images))

    def maps(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """The local similarity and its weight, reduced by `gradients.viewing_factor`."""
        saliency_x, gradient_x, m_x, n_x = self.features
        saliency, gradient, m, n = self._features(images.to(self.dtype))
        local = (
            similarity(saliency_x, saliency, 1.27)
            * real_power(similarity(gradient_x, gradient, 386), 0.4)
            * real_power(similarity(m_x, m, 130) * similarity(n_x, n, 130), 0.02)
        )
        return local, torch.maximum(saliency_x, saliency)

    def _features(self, images: Tensor) -> list[Tensor]:
        factor = gradients.viewing_factor(images)
        saliency = torch.stack([self.saliency(image) for image in images])
        luma, m, n = planes.mix(_LMN, list(gradients.shrink(images, factor).unbind(-3)))
        return [
            gradients.shrink(saliency, factor),
            gradients.magnitude(luma, gradients.SCHARR),
            m,
            n,
        ]


class _Saliency(nn.Module):
    """SDSP saliency of a (3, H, W) image: band-pass energy × centre prior × warm-colour prior."""

    def __init__(self) -> None:
        super().__init__()
        radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(_SIDE)] * 2))
        log_gabor = np.exp(-(np.log(radius.clip(1e-9) / 0.021) ** 2) / (2 * 1.34**2))
        self.band_pass = nn.Buffer(torch.from_numpy(log_gabor * ((radius > 0) & (radius <= 0.5))))
        distance = np.hypot(*(np.indices((_SIDE, _SIDE)) + 1 - _SIDE / 2))
        self.centrality = nn.Buffer(torch.from_numpy(np.exp(-((distance / 145) ** 2))))

    def forward(self, image: Tensor) -> Tensor:
        linear = srgb.to_linear(_resize(image, (_SIDE, _SIDE)) / 255)
        fx, fy, fz = map(planes.lab_curve, planes.mix(_LINEAR_TO_RELATIVE_XYZ, list(linear)))
        lab = torch.stack([116 * fy - 16, 500 * (fx - fy), 200 * (fy - fz)])
        energy = (torch.fft.ifft2(torch.fft.fft2(lab) * self.band_pass).real ** 2).sum(0).sqrt()
        warmth = 1 - (-(_to_unit(lab[1]) ** 2 + _to_unit(lab[2]) ** 2) / 0.001**2).exp()
        return _to_unit(_resize((energy * self.centrality * warmth)[None], image.shape[-2:])[0])


def _resize(x: Tensor, size: tuple[int, ...]) -> Tensor:
    """MATLAB's bilinear resize, which widens its kernel when it shrinks."""
    return functional.interpolate(x[None], size, mode="bilinear", antialias=True)[0]


def _to_unit(x: Tensor) -> Tensor:
    """Rescales to 0..1. A tiny range is only a flat image's rounding noise, and gives zeros."""
    span = x.max() - x.min()
    return torch.where(span > 1e-3, (x - x.min()) / span, 0)
