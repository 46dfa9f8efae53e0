"""Finds out whether this process uses Ray, without importing Ray or starting it."""

import sys
from types import ModuleType


def connected_ray() -> ModuleType | None:
    ray = sys.modules.get("ray")
    return ray if ray and ray.is_initialized() else None
