"""FSIMc: Zhang, Zhang, Mou and Zhang 2011, feature similarity with colour.

FSIMc = Σ S_phase·S_gradient·(S_I·S_Q)^0.03·w / Σ w, where w is the greater of the two images'
phase congruencies (Kovesi 1999).
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

from factory.metrics import gradients, planes
from factory.metrics.gradients import similarity

_YIQ = np.array([(0.299, 0.587, 0.114), (0.596, -0.274, -0.322), (0.211, -0.523, 0.312)])
_SCALES = _ORIENTATIONS = 4


class Fsimc(planes.BatchedMetric):
    def __init__(self, reference: Tensor) -> None:
        super().__init__()
        luma, i, q = _channels(reference.double())
        self.congruency = _PhaseCongruency(*luma.shape)
        gradient = gradients.magnitude(luma, gradients.SCHARR)
        self.features = nn.Buffer(torch.stack([self.congruency(luma), gradient, i, q]))

    def forward(self, images: Tensor) -> Tensor:
        phase_x, gradient_x, i_x, q_x = self.features
        luma, i, q = _channels(images.to(self.dtype))
        phase = torch.stack([self.congruency(plane) for plane in luma])
        gradient = gradients.magnitude(luma, gradients.SCHARR)
        chroma = gradients.real_power(similarity(i_x, i, 200) * similarity(q_x, q, 200), 0.03)
        local = similarity(phase_x, phase, 0.85) * similarity(gradient_x, gradient, 160) * chroma
        return gradients.weighted_mean(local, torch.maximum(phase_x, phase))


class _PhaseCongruency(nn.Module):
    """Computes the phase congruency of one (H, W) plane with a bank of log-Gabor filters."""

    def __init__(self, height: int, width: int) -> None:
        super().__init__()
        y, x = np.meshgrid(
            *(np.fft.fftfreq(n) * n / (n - n % 2) for n in (height, width)), indexing="ij"
        )
        radius = np.hypot(x, y)
        angle = np.arctan2(-y, x)
        radius[0, 0] = 1
        wavelengths = 6 * 2.0 ** np.arange(_SCALES)[:, None, None]
        radial = np.exp(-(np.log(radius * wavelengths) ** 2) / (2 * math.log(0.55) ** 2))
        radial /= 1 + (radius / 0.45) ** 30
        radial[:, 0, 0] = 0
        turn = angle - np.arange(_ORIENTATIONS)[:, None, None, None] * math.pi / _ORIENTATIONS
        angular = np.exp(
            -(np.angle(np.exp(1j * turn)) ** 2) / (2 * (math.pi / _ORIENTATIONS / 1.2) ** 2)
        )
        filters = radial * angular  # orientation, scale, row, column
        self.filters = nn.Buffer(torch.from_numpy(filters))

        # The noise threshold is this factor times the median response of the finest filter.
        spatial_energy = (np.fft.ifft2(filters.sum(1)).real ** 2).sum((1, 2)) * height * width
        rayleigh = np.sqrt(spatial_energy / (filters[:, 0] ** 2).sum((1, 2)) / math.log(2))
        two_deviations_up = math.sqrt(math.pi / 2) + 2 * math.sqrt(2 - math.pi / 2)
        self.noise_factors = nn.Buffer(torch.from_numpy(rayleigh * two_deviations_up / 1.7))

    def forward(self, plane: Tensor) -> Tensor:
        responses = torch.fft.ifft2(torch.fft.fft2(plane - plane[0, 0]) * self.filters)
        even = responses.real
        odd = responses.imag
        sum_even = even.sum(1, keepdim=True)
        sum_odd = odd.sum(1, keepdim=True)
        length = (sum_even**2 + sum_odd**2).sqrt() + 1e-4
        agreement = even * sum_even + odd * sum_odd - (even * sum_odd - odd * sum_even).abs()
        power = even * even + odd * odd
        threshold = self.noise_factors * _median(power[:, 0].flatten(1)).sqrt()
        energy = ((agreement / length).sum(1) - threshold[:, None, None]).clamp(min=0)
        return energy.sum(0) / power.sqrt().sum((0, 1)).clamp(min=1e-12)


def _median(values: Tensor) -> Tensor:
    """Unlike `torch.median`, this averages the middle two values if their count is even."""
    count = values.shape[-1]
    return (values.kthvalue((count + 1) // 2).values + values.kthvalue(count // 2 + 1).values) / 2


def _channels(images: Tensor) -> list[Tensor]:
    small = gradients.shrink(images, gradients.viewing_factor(images))
    return planes.mix(_YIQ, list(small.unbind(-3)))
