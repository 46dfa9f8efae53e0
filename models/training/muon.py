"""Muon (Jordan et al. 2024), which gets small networks further than Adam in a short run.

PyTorch's own Muon accepts only 2-D parameters, so it cannot train convolutions or biases.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import hardshrink

_MOMENTUM = 0.95
_NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315
_ADAMS_SIZE = 0.2  # the typical RMS of Adam's updates; matching it lets both share a learning rate
# A dead unit's momentum decays towards denormal numbers, on which a CPU is many times slower.
_LEAST_MOMENTUM = 1e-20
_LEAST_ENTRY = 1e-7


class Muon(torch.optim.AdamW):
    """Orthogonalised momentum for filter banks and matrices, and AdamW for the other weights."""

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is not None and weights.ndim > 1 and len(weights) > 1:
                    self._step_matrix(weights, weights.grad, group["lr"], group["weight_decay"])
                    weights.grad = None  # so AdamW passes over it
        return super().step(closure)

    def _step_matrix(self, weights: Tensor, gradient: Tensor, rate: float, decay: float) -> None:
        state = self.state[weights]
        if not state:
            # AdamW looks for a `step` in every state that it loads.
            state.update(momentum=torch.zeros_like(weights), step=torch.tensor(0.0))
        momentum = hardshrink(state["momentum"].lerp(gradient, 1 - _MOMENTUM), _LEAST_MOMENTUM)
        state["momentum"] = momentum
        update = orthogonalised(gradient.lerp(momentum, _MOMENTUM).contiguous().flatten(1))
        size = _ADAMS_SIZE * max(update.shape) ** 0.5
        weights.mul_(1 - rate * decay).sub_(update.reshape(weights.shape), alpha=rate * size)


def orthogonalised(matrix: Tensor) -> Tensor:
    """Keeps the singular vectors and brings the singular values near 1, by Newton–Schulz."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    x = hardshrink(matrix / (matrix.norm() + 1e-12), _LEAST_ENTRY)
    (a, b, c) = _NEWTON_SCHULZ
    for _ in range(5):
        gram = x @ x.T
        x = a * x + (b * gram + c * gram @ gram) @ x
    return x
