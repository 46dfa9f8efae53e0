"""One worker's part in an optimisation step."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..data.splits import Split
from ..networks.base import Network, Phase
from ..settings import Settings
from . import collective
from .muon import Muon


class Batch(NamedTuple):
    inputs: Tensor  # this worker's part
    part: slice  # where `inputs` lie in the whole batch
    targets: Tensor  # of the whole batch


def batch_size(settings: Settings, data: Split) -> int:
    """Over all the workers."""
    return min(settings.batch_size, len(data))


def epoch_steps(model: Network[Any], data: Split) -> int:
    settings = model.settings
    return settings.epoch_steps or max(model.epoch_draws(data) // batch_size(settings, data), 1)


def wrap_in_ddp(model: Network[Any]) -> nn.Module:
    """Wraps the model in DistributedDataParallel, if there are several workers."""
    if collective.world_size() == 1:
        return model
    # Without `find_unused_parameters`, DDP rebuilds its gradient buckets after the first step. With
    # three or more workers, that reorders the sums, so a resumed run would round differently.
    looks = model.may_leave_weights_unused or collective.world_size() > 2
    return nn.parallel.DistributedDataParallel(
        model, broadcast_buffers=False, find_unused_parameters=looks
    )


def seed_dropout(seed: int, device: torch.device) -> None:
    """Seeds torch before each step, so that a checkpoint need not store the random state."""
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        torch.cuda.manual_seed(seed)


def take_step(
    model: Network[Any],
    network: nn.Module,
    optimiser: torch.optim.Optimizer,
    batch: Batch,
    rate: float,
) -> float:
    """Takes one optimiser step, and returns the loss. `network` is `synchronised(model)`."""
    for group in optimiser.param_groups:
        group["lr"] = rate
    optimiser.zero_grad()
    loss = backward(model, network, batch)
    optimiser.step()
    model.constrain()
    return loss


def backward(model: Network[Any], network: nn.Module, batch: Batch) -> float:
    """Leaves every worker with the gradient of the loss over the whole batch."""
    reduced = model.settings.precision == "bfloat16"
    with torch.autocast(model.device.type, torch.bfloat16, enabled=reduced):
        outputs = network(batch.inputs)
    everyones = collective.gather(outputs.float(), batch.part, len(batch.targets))
    loss = model.loss(everyones, batch.targets)
    # The workers' gradients should be summed, but DDP averages them, so scale the loss up.
    (loss * collective.world_size()).backward()
    return loss.item()


def make_optimiser(model: Network[Any]) -> torch.optim.Optimizer:
    settings = model.settings
    weights = [p for p in model.parameters() if p.requires_grad]
    groups: list[dict[str, Any]] = [{"params": weights}]
    if not settings.decay_biases:
        groups = [
            {"params": [p for p in weights if p.ndim > 1]},
            {"params": [p for p in weights if p.ndim <= 1], "weight_decay": 0},
        ]
    options = {"lr": settings.learning_rate, "weight_decay": settings.weight_decay}
    if settings.optimiser == "sgd":
        return torch.optim.SGD(groups, momentum=0.9, **options)
    kinds = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW, "muon": Muon}
    return kinds[settings.optimiser](groups, **options)


def learning_rate(settings: Settings, phase: Phase, epochs_done: float) -> float:
    """The scheduled rate. It depends only on progress, so a checkpoint needs no scheduler state."""
    if settings.schedule == "step":
        return phase.learning_rate * 0.1 ** (int(epochs_done) // settings.step_epochs)
    if settings.schedule == "one-cycle":
        share = epochs_done / phase.epochs
        warm_up = 0.1
        if share < warm_up:
            return phase.learning_rate * (0.04 + 0.96 * share / warm_up)
        return phase.learning_rate * math.cos(math.pi / 2 * (share - warm_up) / (1 - warm_up)) ** 2
    return phase.learning_rate
