"""`iqa.Metric` beside piq 0.8.0: a loss and its gradient, for four images of 256×256."""

from collections.abc import Callable
from functools import partial

import piq
import torch

import iqa_factory as iqa
from benchmarks.common import median_cpu_seconds, photograph
from factory.basics.threads import limit_threads

RIVALS = {"ms_ssim": piq.MultiScaleSSIMLoss(), "iw_ssim": piq.InformationWeightedSSIMLoss()}


def main() -> None:
    limit_threads(1)
    references = (torch.tensor(photograph(None, 256, 256)).permute(2, 0, 1) / 255).repeat(
        4, 1, 1, 1
    )
    images = (references + 0.05 * torch.randn_like(references)).clamp(0, 1)

    def step(loss: Callable[..., torch.Tensor]) -> None:
        loss(images.clone().requires_grad_(), references).backward()

    for name, rival in RIVALS.items():
        theirs, ours = median_cpu_seconds(
            partial(step, rival), partial(step, iqa.Metric(name).loss)
        )
        print(f"{name}: {ours * 1e3:.0f} ms, {theirs / ours:.1f} times as fast as piq")


if __name__ == "__main__":
    main()
