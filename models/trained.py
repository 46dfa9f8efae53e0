"""A trained model: its file, and scoring with it."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch

from factory.documents import Versioned
from factory.errors import FactoryError, UsageError
from factory.logistic import Logistic, fit_logistic
from factory.metrics.scorer import check_same_size
from factory.pixels import Pixels, checked
from factory.quality_map import QualityMap
from factory.storage import Location, Where
from models.base import Model
from models.catalogue import ARCHITECTURES
from models.eonss import from_authors_names
from models.settings import Calibration
from models.tensor_files import parse_tensors

MODEL_FILE, RUN_FILE = "model.safetensors", "run.json"
SHIPPED = ("default", "eonss")
_SHOULDER = 2.0


class Description(Versioned):
    architecture: str
    settings: dict[str, Any]
    data: dict[str, Any]
    mapping: tuple[float, float, float, float, float] | None  # a logistic to 0–100


class TrainedModel:
    def __init__(self, network: Model[Any], description: Description) -> None:
        self._network, self.description = network.eval(), description

    @property
    def needs_reference(self) -> bool:
        return self._network.needs_reference

    @torch.inference_mode()
    def score(self, image: Pixels, reference: Pixels | None = None) -> float:
        """0 to 100, higher is better; the authors' EONSS checkpoint keeps its raw scale."""
        raw = self._network.predict(*self._inputs(image, reference))
        return float(to_scale(np.array(raw), self.description.mapping))

    @property
    def has_map(self) -> bool:
        return self._network.has_local_scores

    @torch.inference_mode()
    def quality_map(self, image: Pixels, reference: Pixels | None = None) -> QualityMap:
        quality, side, stride, weight = self._network.local_scores(*self._inputs(image, reference))
        mapping = self.description.mapping
        return QualityMap(
            quality=to_scale(quality.cpu().numpy(), mapping),
            weight=None if weight is None else (weight / weight.mean()).cpu().numpy(),
            side=side,
            stride=stride,
            scale=(0, 100) if mapping else None,
        )

    def _inputs(self, image: Pixels, reference: Pixels | None) -> tuple[Pixels, Pixels | None]:
        image = checked(image)
        if not self.needs_reference:
            return image, None
        if reference is None:
            raise UsageError(f"{self.description.architecture} needs a reference; use `compare`")
        check_same_size(reference := checked(reference), image)
        return image, reference


def load(path: Where | None = None) -> TrainedModel:
    """A run's folder, a model file, the EONSS authors' checkpoint, or a shipped model's name.

    Without any, the default. It runs on a GPU if there is one.
    """
    file, weights, description = read_model(shipped_file("default") if path is None else path)
    try:
        architecture = ARCHITECTURES[description.architecture]
        network = architecture.create(architecture.settings(description.settings))
        network.load_state_dict(weights)
    except UsageError as error:
        raise FactoryError(f"{file}: {error}; a newer iqa-factory may have written it") from None
    except RuntimeError:
        raise FactoryError(f"{file}: its weights do not fit {description.architecture}") from None
    return TrainedModel(network.to("cuda" if torch.cuda.is_available() else "cpu"), description)


def read_model(path: Where) -> tuple[Location, dict[str, torch.Tensor], Description]:
    file = Location.of(path)
    file.reach()
    if isinstance(path, str) and path in SHIPPED and not _holds_a_model(file):
        file = Location.of(shipped_file(path))
    if not file.name.endswith((".safetensors", ".pt")) and file.kind() == "directory":
        file /= MODEL_FILE
    content = file.read()
    if content[8:9] == b"{":
        return file, *parse_tensors(content, Description, file)
    return file, *_authors_eonss(content, file)


def shipped_file(name: str) -> Path:
    return Path(__file__).with_name("weights") / f"{name}.safetensors"


def _holds_a_model(place: Location) -> bool:
    """A user's own run may have a shipped model's name, and comes first."""
    if place.kind() == "directory":
        return (place / MODEL_FILE).exists() or (place / RUN_FILE).exists()
    return place.exists()


def fit_scale(raw: np.ndarray, labels: np.ndarray, calibration: Calibration) -> Logistic:
    """A fit to each image's own label errs least, but draws the scores towards their mean."""
    if calibration == "quantiles":
        raw, labels = np.sort(raw), np.sort(labels)
    return fit_logistic(raw, labels, increasing=True)


def to_scale(raw: np.ndarray, mapping: tuple[float, ...] | None) -> np.ndarray:
    """The ends bend towards 0 and 100: clipping would tie the images beyond them."""
    if mapping is None:
        return raw
    mapped = Logistic(*mapping)(raw)
    inner = np.clip(mapped, _SHOULDER, 100 - _SHOULDER)
    return inner + _SHOULDER * (mapped - inner) / (_SHOULDER + np.abs(mapped - inner))


def _authors_eonss(content: bytes, file: Location) -> tuple[dict[str, torch.Tensor], Description]:
    try:
        with warnings.catch_warnings(action="ignore"):
            # `weights_only` admits tensors and containers, and calls nothing that the file names.
            saved = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
        weights = from_authors_names(saved["state_dict"])
    except Exception:  # unpickling fails in many ways
        raise FactoryError(
            f"{file}: neither an iqa-factory model nor the EONSS checkpoint"
        ) from None
    return weights, Description(architecture="eonss", settings={}, data={}, mapping=None)
