"""Safetensors files with a versioned JSON description. Reading one runs no code."""

import json
from typing import TypeVar

import safetensors
import safetensors.torch
from torch import Tensor

from factory.documents import Versioned, parse
from factory.errors import FactoryError
from factory.storage import Location

_KEY = "iqa_factory"

Description = TypeVar("Description", bound=Versioned)


def write_tensors(file: Location, tensors: dict[str, Tensor], description: Versioned) -> None:
    packed = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    file.write(safetensors.torch.save(packed, {_KEY: description.model_dump_json()}))


def parse_tensors(
    content: bytes, kind: type[Description], origin: Location
) -> tuple[dict[str, Tensor], Description]:
    try:
        tensors = safetensors.torch.load(content)
        header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
        description = header["__metadata__"][_KEY]
    except (safetensors.SafetensorError, KeyError):
        raise FactoryError(f"{origin}: damaged, or not written by iqa-factory") from None
    return tensors, parse(kind, description.encode(), origin)
