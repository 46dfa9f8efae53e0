"""Collective operations between a run's workers. With a single worker, nothing is sent."""

from collections.abc import Sequence

import numpy as np
import torch
import torch.distributed as distributed
from torch import Tensor, nn


def rank() -> int:
    return distributed.get_rank() if distributed.is_initialized() else 0


def world_size() -> int:
    return distributed.get_world_size() if distributed.is_initialized() else 1


def own_part(count: int) -> slice:
    """This worker's share of `count` things. Shares differ by at most one."""
    return slice(count * rank() // world_size(), count * (rank() + 1) // world_size())


def gather(own: Tensor, part: slice, count: int) -> Tensor:
    """All-gathers the workers' rows, in order. Gradients flow only to this worker's `part`."""
    if world_size() == 1:
        return own
    whole = own.new_zeros(count, *own.shape[1:])
    whole[part] = own.detach()
    distributed.all_reduce(whole)
    return torch.cat([whole[: part.start], own, whole[part.stop :]])


def gather_numbers(own: Sequence[float], count: int, device: torch.device) -> np.ndarray:
    """All-gathers `count` numbers, of which this worker has its `own_part`."""
    rows = torch.tensor(own, dtype=torch.float64, device=device)
    return gather(rows, own_part(count), count).cpu().numpy()


def broadcast_from_rank_zero(number: int, device: torch.device) -> int:
    """Broadcasts rank 0's number to every worker."""
    if world_size() == 1:
        return number
    shared = torch.tensor(number, device=device)
    distributed.broadcast(shared, 0)
    return int(shared)


def share_buffers(model: nn.Module) -> None:
    """Broadcasts rank 0's batch normalisation statistics to every worker."""
    if world_size() > 1:
        for layer in model.modules():
            if getattr(layer, "track_running_stats", False):
                for buffer in layer.buffers():
                    distributed.broadcast(buffer, 0)
