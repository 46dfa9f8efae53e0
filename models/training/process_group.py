"""Joins the workers in a process group, over the network that Ray itself uses.

Gloo would listen wherever a machine's own name leads, and on Debian and Ubuntu that is loopback.
"""

import ipaddress
import os
from typing import Any

import psutil
import ray
from ray.train.torch import TorchConfig

_VARIABLE = "GLOO_SOCKET_IFNAME"


class _Backend(TorchConfig().backend_cls):  # type: ignore[misc]
    def on_start(self, worker_group: Any, backend_config: TorchConfig) -> None:
        worker_group.execute(_choose_interface)
        super().on_start(worker_group, backend_config)


class GroupConfig(TorchConfig):
    @property
    def backend_cls(self) -> type:
        return _Backend


def _choose_interface() -> None:
    if not os.environ.get(_VARIABLE) and (name := interface_of(ray.util.get_node_ip_address())):
        os.environ[_VARIABLE] = name


def interface_of(address: str) -> str | None:
    """The network interface that holds the address. Behind a NAT, none does."""
    try:
        if ipaddress.IPv4Address(address).is_loopback:
            address = "127.0.0.1"
    except ValueError:  # it is IPv6, or a name
        pass
    for name, held in psutil.net_if_addrs().items():
        if any(each.address.partition("%")[0] == address for each in held):
            return name
    return None
