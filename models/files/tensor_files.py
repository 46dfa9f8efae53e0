"""Safetensors files with a versioned JSON description. Reading one runs no code."""

import json
from typing import TYPE_CHECKING, TypeVar

import safetensors

from factory.basics.errors import FactoryError
from factory.storage import Location
from factory.storage.documents import Versioned, parse

if TYPE_CHECKING:
    from torch import Tensor

_KEY = "iqa_factory"

Metadata = TypeVar("Metadata", bound=Versioned)


def encode_tensors(tensors: "dict[str, Tensor]", description: Versioned) -> bytes:
    from safetensors.torch import save

    packed = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    return save(packed, {_KEY: description.stamped().model_dump_json()})


def write_tensors(file: Location, tensors: "dict[str, Tensor]", description: Versioned) -> None:
    file.write(encode_tensors(tensors, description))


def parse_description(content: bytes, kind: type[Metadata], origin: Location) -> Metadata:
    try:
        safetensors.deserialize(content)
        header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
        description = header["__metadata__"][_KEY]
    except (safetensors.SafetensorError, KeyError):
        raise FactoryError(f"{origin}: damaged, or not written by iqa-factory") from None
    return parse(kind, description.encode(), origin)


def parse_tensors(content: bytes) -> "dict[str, Tensor]":
    from safetensors.torch import load

    return load(content)
