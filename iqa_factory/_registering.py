"""`register_model`."""

from collections.abc import Callable
from typing import Any

from factory.basics.errors import UsageError
from factory.basics.registry import check_makes_module
from factory.networks import NETWORKS, NetworkSpec
from iqa_factory import _models
from iqa_factory._flags import check_least


def register_model(name: str, make_module: Callable[[], Any], *, crop: int = 224) -> None:
    """Makes your own network available to `train`, and its runs to the other commands.

    Args:
        name: The name to give as `--model`.
        make_module: A class or function that makes a torch module. The module maps floats of
            (N, 3, crop, crop), on 0 to 1, to N scores, where higher is better.
        crop: The side of the square crops that it sees. An image's score is the mean over the
            crops that cover it.
    """
    check_least("crop", crop, 1)
    check_makes_module(f"model {name!r}", make_module)
    if name in _models.module("catalogue").ARCHITECTURES.built_in:
        raise UsageError(f"model {name!r} is built in; choose another name")
    NETWORKS.add(NetworkSpec(name, make_module, crop), defined_by=make_module)
