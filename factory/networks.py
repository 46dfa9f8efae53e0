"""The networks that users have registered. It is here so that they travel with other plugins."""

from collections.abc import Callable
from typing import Any, NamedTuple

from factory.basics.registry import Registry


class NetworkSpec(NamedTuple):
    name: str
    make_module: Callable[[], Any]
    crop: int


NETWORKS = Registry[NetworkSpec]("model", [])
