"""gMAD (Ma et al. 2016) finds pairs that one method scores alike and another most differently."""

from typing import NamedTuple

import numpy as np

LEVELS = 5
_BAND = 0.02  # the share of the images that count as equal at a level


class GmadPair(NamedTuple):
    level: int  # the defender's quality level, where 1 is the worst
    best: int
    worst: int


def gmad_pairs(defender: np.ndarray, attacker: np.ndarray) -> list[GmadPair]:
    """At each level, finds the attacker's best and worst among images the defender scores alike."""
    order = np.argsort(defender, kind="stable")
    pairs = []
    width = max(round(_BAND * len(order)), 2)
    for level, part in enumerate(np.array_split(order, LEVELS), 1):
        alike = part[max(len(part) - width, 0) // 2 :][:width]
        if len(alike) > 1:
            worst, *_, best = alike[np.argsort(attacker[alike], kind="stable")].tolist()
            pairs.append(GmadPair(level, best, worst))
    return pairs
