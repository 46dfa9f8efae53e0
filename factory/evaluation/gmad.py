"""gMAD (Ma et al. 2016): pairs that one method calls equal, and another most different."""

from typing import NamedTuple

import numpy as np

LEVELS = 5
_BAND = 0.02  # the share of the images that count as equal at a level


class GmadPair(NamedTuple):
    level: int  # of the defender's scores, from 1, the worst
    best: int
    worst: int


def gmad_pairs(defender: np.ndarray, attacker: np.ndarray) -> list[GmadPair]:
    order = np.argsort(defender, kind="stable")
    pairs = []
    width = max(round(_BAND * len(order)), 2)
    for level, part in enumerate(np.array_split(order, LEVELS), 1):
        alike = part[max(len(part) - width, 0) // 2 :][:width]
        if len(alike) > 1:
            worst, *_, best = alike[np.argsort(attacker[alike], kind="stable")].tolist()
            pairs.append(GmadPair(level, best, worst))
    return pairs
