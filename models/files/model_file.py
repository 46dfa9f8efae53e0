"""Finds and reads a model's file, without torch where it can."""

import hashlib
import io
import warnings
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from factory.basics.errors import FactoryError
from factory.basics.installs import require_full
from factory.storage import Location, Where
from factory.storage.documents import Versioned, unwritten_default

from .tensor_files import encode_tensors, parse_description

MODEL_FILE = "model.safetensors"
RUN_FILE = "run.json"
DEFAULT = "resnet18"  # the shipped model that `default` means in this release
SHIPPED = {
    "default": "For photographs, documents and screenshots. It also names their faults.",
    "large": "Agrees best with people. It is slower, and downloads 372 MB on first use.",
    "resnet18": "The `default` of this release, by a name that keeps its meaning.",
    "photo-2": "About twice as fast as `default`. It was the `default` of release 0.2.0.",
    "photo-1": "An earlier `default`, for anyone who needs its scores.",
    "twoscale": "Small and fast. For digital damage only, such as compression.",
    "eonss": "The paper's network, for comparison with the paper.",
}


class ModelMetadata(Versioned):
    """The JSON description in a model file's header."""

    architecture: str
    from_plugin: bool = unwritten_default(False)
    settings: dict[str, Any]
    data: dict[str, Any]
    mapping: tuple[float, float, float, float, float] | None  # a logistic to 0–100


@dataclass(frozen=True)
class ModelFile:
    """The bytes of a model file, with its parsed metadata."""

    location: Location
    content: bytes  # in the safetensors format
    description: ModelMetadata = field(compare=False)  # it is part of the content
    shipped_as: str | None = None  # the name by which it was asked for

    @property
    def place(self) -> str:
        """What finds it again. For a shipped model that is its name, which any machine knows."""
        name = self.shipped_as
        return name if name and is_shipped(name) else self.location.url

    def arrays(self) -> dict[str, np.ndarray]:
        return safetensors.numpy.load(self.content)

    def identity(self) -> dict[str, Any]:
        """The architecture's name and a hash of the weights."""
        digest = hashlib.sha256()
        arrays = self.arrays()
        for name in sorted(arrays):
            digest.update(arrays[name].tobytes())
        return {"architecture": self.description.architecture, "weights": digest.hexdigest()[:16]}


def read_model(path: Where) -> ModelFile:
    """Reads a model file, a run's folder, a shipped model or the EONSS authors' checkpoint."""
    file = Location.of(path)
    file.check_reachable()
    if isinstance(path, str) and is_shipped(path):
        return read_shipped(path)
    if not file.name.endswith((".safetensors", ".pt")) and file.kind() == "directory":
        file /= MODEL_FILE
    content = file.read()
    if content[8:9] != b"{":
        content = _from_authors_eonss(content, file)
    return ModelFile(file, content, parse_description(content, ModelMetadata, file))


@cache  # `iqa.score` asks for its model at each call
def read_shipped(name: str) -> ModelFile:
    return replace(read_model(shipped_file(name)), shipped_as=name)


def shipped_file(name: str) -> Path:
    stem = DEFAULT if name == "default" else name
    return Path(__file__).parents[1] / "weights" / f"{stem}.safetensors"


def is_shipped(name: str) -> bool:
    """Whether the name means a shipped model. A user's own file or run of that name comes first."""
    if name not in SHIPPED:
        return False
    place = Location.of(name)
    if place.kind() == "directory":
        return not ((place / MODEL_FILE).exists() or (place / RUN_FILE).exists())
    return not place.exists()


def _from_authors_eonss(content: bytes, file: Location) -> bytes:
    """Converts the EONSS authors' PyTorch checkpoint into the bytes of a model file."""
    require_full(f"{file}: is no model of ours, and reading it as a PyTorch checkpoint")
    import torch

    try:
        with warnings.catch_warnings(action="ignore"):
            # `weights_only` admits tensors and containers, and calls nothing that the file names.
            saved = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
        weights = _with_our_names(saved["state_dict"])
    except Exception:  # unpickling fails in many ways
        raise FactoryError(
            f"{file}: neither an iqa-factory model nor the EONSS checkpoint"
        ) from None
    return encode_tensors(
        weights, ModelMetadata(architecture="eonss", settings={}, data={}, mapping=None)
    )


def _with_our_names(weights: dict[str, Any]) -> dict[str, Any]:
    layers = {"st2_fc1": "quality.0", "st2_gdn1": "quality.1", "st2_fc2": "quality.2"}
    for stage in range(4):
        layers |= {
            f"conv{stage + 1}": f"features.{stage}.0",
            f"gdn{stage + 1}": f"features.{stage}.1",
        }
    parts = (name.removeprefix("module.").partition(".") for name in weights)
    return {
        f"{layers[layer]}.{kind}": value
        for (layer, _, kind), value in zip(parts, weights.values(), strict=True)
    }
