"""One worker's part in an optimisation step."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..networks.base import Network, Phase
from ..settings import Settings
from . import collective
from .muon import Muon


class Batch(NamedTuple):
    inputs: Tensor  # this worker's part
    part: slice
    targets: Tensor  # of the whole batch


def epoch_shape(settings: Settings, images: int) -> tuple[int, int]:
    """The size and number of an epoch's batches, which are the same for every worker."""
    size = min(settings.batch_size, images)
    return size, settings.epoch_steps or images // size


def synchronised(model: Network[Any]) -> nn.Module:
    if collective.world_size() == 1:
        return model
    # Unless it looks for unused weights, it regroups the gradients after its first step. That
    # changes the order of a sum over three or more workers, so a resumed run would round otherwise.
    looks = model.may_leave_weights_unused or collective.world_size() > 2
    return nn.parallel.DistributedDataParallel(
        model, broadcast_buffers=False, find_unused_parameters=looks
    )


def seed_dropout(seed: int, device: torch.device) -> None:
    """Before every step, so that a checkpoint needs no generator's state."""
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
    """Returns the loss. `network` is the model, `synchronised`."""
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
    # The workers' gradients are parts of one sum, and DistributedDataParallel averages them.
    (loss * collective.world_size()).backward()
    return loss.item()


def make_optimiser(model: Network[Any]) -> torch.optim.Optimizer:
    settings = model.settings
    weights = [p for p in model.parameters() if p.requires_grad]
    options = {"lr": settings.learning_rate, "weight_decay": settings.weight_decay}
    if settings.optimiser == "sgd":
        return torch.optim.SGD(weights, momentum=0.9, **options)
    kinds = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW, "muon": Muon}
    return kinds[settings.optimiser](weights, **options)


def learning_rate(settings: Settings, phase: Phase, epochs_done: float) -> float:
    """A function of progress alone, so a resumed run has no schedule to restore."""
    if settings.schedule == "step":
        return phase.learning_rate * 0.1 ** (int(epochs_done) // settings.step_epochs)
    if settings.schedule == "one-cycle":
        share = epochs_done / phase.epochs
        warm_up = 0.1
        if share < warm_up:
            return phase.learning_rate * (0.04 + 0.96 * share / warm_up)
        return phase.learning_rate * math.cos(math.pi / 2 * (share - warm_up) / (1 - warm_up)) ** 2
    return phase.learning_rate
