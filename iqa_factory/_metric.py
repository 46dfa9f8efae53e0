"""`Metric`: the full-reference metrics as a module for PyTorch."""

import warnings

import torch
from torch import Tensor, nn

from factory.basics.errors import UsageError
from factory.metrics.derivatives import with_fallback_gradient
from factory.metrics.pairwise import differentiable_metric, score_pairs

_BEYOND_THE_RANGE = 2.0  # a network's output may overshoot, but no reference does so far
_FAR_BEYOND = 8.0


class Metric(nn.Module):
    """A full-reference metric on batches, on any device, with gradients.

    It computes in float32 also under autocast, and in float64 if the images are of that type.

    Args:
        name: One of `psnr`, `ssim`, `ms_ssim`, `iw_ssim`, `gmsd`, `haarpsi`, `mdsi`, `ms_gmsdc`,
            `dss`, `cid_ms`, `consensus`, `resnet_dc` or `perceptual`.

    Example:
        >>> import torch
        >>> references = torch.rand(2, 3, 64, 64)
        >>> images = (references + 0.01).requires_grad_()
        >>> metric = iqa.Metric("psnr")
        >>> metric(images, references).round().tolist()
        [40.0, 40.0]
        >>> metric.loss(images, references).backward()
    """

    def __init__(self, name: str) -> None:
        super().__init__()
        self.higher_is_better = differentiable_metric(name).higher_is_better
        self.name = name

    def extra_repr(self) -> str:
        return repr(self.name)

    @torch.compiler.disable  # the compiler cannot trace the filters, which write into shifted views
    def forward(self, images: Tensor, references: Tensor) -> Tensor:
        """One score for each pair, in the metric's own direction.

        Args:
            images: Floats of shape (N, 3, H, W), or (N, 1, H, W) for grey, on 0 to 1.
            references: Of the same shape, or one reference for all. They get no gradient.
        """
        _check_shapes(images, references)
        _check_values(images, references)
        dtype = torch.promote_types(images.dtype, torch.float32)
        with torch.autocast(images.device.type, enabled=False):
            inputs = (255 * each.to(dtype) for each in (images, references.detach().nan_to_num()))
            scores = score_pairs(differentiable_metric(self.name), *inputs)
        # A metric that pools only the worst or the valid places would pass over a NaN.
        return scores.where(_is_finite(images) & _is_finite(references), torch.nan)

    @torch.compiler.disable
    def loss(self, images: Tensor, references: Tensor) -> Tensor:
        """A scalar to minimise: the mean distance from the score of identical images.

        That is 1 − score for most, the score itself where lower is better, and 100 − score for
        `psnr`, `consensus` and `perceptual`. Where the metric has no slope, as for an image so far
        off that it scores 0, the gradient is that of the mean squared error.
        """
        _check_shapes(images, references)
        metric = differentiable_metric(self.name)
        images, zeros = with_fallback_gradient(images, references.detach())
        shortfall = metric.sign * (metric.perfect - self(images, references))
        return (shortfall.clamp(min=0) + zeros * (shortfall > 0)).mean()


def _is_finite(batch: Tensor) -> Tensor:
    return batch.detach().flatten(1).abs().amax(1).isfinite()


def _check_shapes(images: Tensor, references: Tensor) -> None:
    for name, batch in (("images", images), ("references", references)):
        if not (isinstance(batch, Tensor) and batch.is_floating_point()):
            found = getattr(batch, "dtype", type(batch).__name__)
            raise UsageError(f"{name}: give a tensor of floats on 0 to 1, not {found}")
        if batch.ndim != 4 or batch.shape[1] not in (1, 3) or not batch.numel():
            raise UsageError(f"{name}: expected the shape (N, 3, H, W), got {tuple(batch.shape)}")
    if images.shape[1:] != references.shape[1:] or len(references) not in (1, len(images)):
        shapes = f"{tuple(images.shape)} and {tuple(references.shape)}"
        raise UsageError(f"the images and the references differ in shape: {shapes}")


def _check_values(images: Tensor, references: Tensor) -> None:
    least, greatest = references.detach().aminmax()
    if greatest > _BEYOND_THE_RANGE or least < -0.5:
        found = f"{least.item():g} to {greatest.item():g}"
        raise UsageError(f"references: their values must lie on 0 to 1, and run from {found}")
    if images.detach().abs().amax() > _FAR_BEYOND:
        _warn("images: their values lie far beyond 0 to 1; if they are on 0 to 255, divide them")
    if torch.is_grad_enabled() and references.requires_grad and not images.requires_grad:
        _warn("the references get no gradient; unlike `compare`, a Metric takes the images first")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
