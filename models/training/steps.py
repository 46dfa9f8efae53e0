"""One worker's part in optimisation steps and in predictions."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, tee
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from factory.basics.device import full_precision
from factory.storage import prefetched

from ..data.splits import Split
from ..networks.base import Model, Phase
from ..settings import Settings
from . import collective
from .muon import Muon

_READS_A_CPU, _MOST_READS = 24, 96  # in flight, from remote storage
_AT_ONCE = 8  # whole images


class Batch(NamedTuple):
    inputs: Tensor  # this worker's part
    part: slice
    targets: Tensor  # of the whole batch


def epoch_shape(settings: Settings, images: int) -> tuple[int, int]:
    """The size and number of an epoch's batches, which are the same for every worker."""
    size = min(settings.batch_size, images)
    return size, settings.epoch_steps or images // size


def loader_threads(cpus: int, reads_remotely: bool) -> int:
    return cpus + (min(_READS_A_CPU * cpus, _MOST_READS) if reads_remotely else 0)


def load_batches(
    model: Model[Any],
    data: Split,
    targets: np.ndarray,
    indices: Iterable[np.ndarray],
    seed: int,
    threads: int,
) -> Iterator[Batch]:
    """Each example has its own seed, so the number of workers does not change the data."""

    def own(batch: np.ndarray) -> slice:
        items = collective.own_part(len(batch))
        return slice(items.start * model.group_size, items.stop * model.group_size)

    def load(request: tuple[int, int, int]) -> np.ndarray:
        step, place, index = request
        return model.example(data, index, np.random.default_rng([seed, step, place]))

    for_loading, for_labels = tee(indices)
    requests = (
        (step, place, index)
        for step, batch in enumerate(for_loading)
        for place, index in list(enumerate(batch.ravel().tolist()))[own(batch)]
    )
    examples = prefetched(load, requests, threads, ahead=max(2 * threads, 64))
    for batch in for_labels:
        part = own(batch)
        inputs = torch.from_numpy(np.stack(list(islice(examples, part.stop - part.start))))
        labels = torch.from_numpy(targets[batch.ravel()])
        yield Batch(inputs.to(model.device), part, labels.to(model.device))


def synchronised(model: Model[Any]) -> nn.Module:
    if collective.world_size() == 1:
        return model
    return nn.parallel.DistributedDataParallel(
        model, broadcast_buffers=False, find_unused_parameters=model.may_leave_weights_unused
    )


def backward(model: Model[Any], network: nn.Module, batch: Batch) -> float:
    """Leaves every worker with the gradient of the loss over the whole batch."""
    reduced = model.settings.precision == "bfloat16"
    with torch.autocast(model.device.type, torch.bfloat16, enabled=reduced):
        outputs = network(batch.inputs)
    everyones = collective.gather(outputs.float(), batch.part, len(batch.targets))
    loss = model.loss(everyones, batch.targets)
    # The workers' gradients are parts of one sum, and DistributedDataParallel averages them.
    (loss * collective.world_size()).backward()
    return loss.item()


def make_optimiser(model: Model[Any]) -> torch.optim.Optimizer:
    settings, weights = model.settings, [p for p in model.parameters() if p.requires_grad]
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
        share, warm_up = epochs_done / phase.epochs, 0.1
        if share < warm_up:
            return phase.learning_rate * (0.04 + 0.96 * share / warm_up)
        return phase.learning_rate * math.cos(math.pi / 2 * (share - warm_up) / (1 - warm_up)) ** 2
    return phase.learning_rate


def predict(
    model: Model[Any],
    data: Split,
    chosen: np.ndarray,
    threads: int,
    report: Callable[[float], None],
) -> np.ndarray:
    """Raw scores of whole images. Each worker does a part, reports its share done, and gets all."""
    model.eval()
    indices, own = chosen[collective.own_part(len(chosen))].tolist(), list[float]()
    inputs = prefetched(partial(model.whole_input, data), indices, threads, 2 * threads + _AT_ONCE)
    with torch.no_grad(), full_precision(model.device.type):
        while some := list(islice(inputs, _AT_ONCE)):
            own += model.predict_inputs(some)
            report(len(own) / len(indices))
    return collective.gather_numbers(own, len(chosen), model.device)
