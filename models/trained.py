"""A trained model, ready to score. The default one needs no torch for that on a CPU."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from factory.basics import device as devices
from factory.basics.console import ConsoleProgress
from factory.basics.errors import FactoryError, UsageError
from factory.basics.installs import is_light, require_full
from factory.cluster.presence import connected_ray
from factory.faults import FAULTS
from factory.images import at_viewing_size
from factory.images.pixels import Pixels, check_same_size, checked
from factory.images.quality_map import QualityMap
from factory.scoring.blind_model import Assessment, score_or_assess
from factory.storage import Location, Where, pretrained

from .catalogue import architecture_of, resolve
from .files.model_file import (
    ModelFile,
    ModelMetadata,
    read_model,
    read_shipped,
)
from .files.scale import to_scale
from .files.tensor_files import parse_description, parse_tensors
from .legacy import default_as_begun
from .parts.borders import as_scored

if TYPE_CHECKING:
    from torch import nn

    from .graphs.runtime import Engine
    from .networks.base import Network


class TrainedModel:
    """A thread-safe model for scoring. Unpickled on a Ray worker, it uses that worker's GPU."""

    def __init__(self, file: ModelFile, max_side: int | None = None, device: str = "cpu") -> None:
        if is_light() and file.content != read_shipped("default").content:
            require_full(f"{file.place}: a model other than the default")
        self.file = file
        self.description = file.description
        self.device = device
        self.architecture = architecture_of(file)
        settings = file.description.settings
        self._trims_borders = bool(settings.get("trim_borders"))
        self.max_side = settings.get("max_side", 0) if max_side is None else max_side
        if self.architecture.scores_with:
            self.architecture.scores_with.locate(ConsoleProgress())
        self._engine: Engine | None = None
        try:
            if self.architecture.engine and device == "cpu":
                self._engine = resolve(self.architecture.engine)(file)
            if not self._engine:
                self.network  # noqa: B018 (so that a file that does not fit is refused now)
        except KeyError:
            raise self._misfit() from None

    def __reduce__(self) -> tuple[Any, ...]:
        folders = pretrained.named_folders()
        return _on_a_worker, (self.file.location, self.file.content, self.max_side, folders)

    @property
    def needs_reference(self) -> bool:
        return self.architecture.needs_reference

    @property
    def has_map(self) -> bool:
        return self.architecture.has_map

    @cached_property
    def has_faults(self) -> bool:
        return bool(self.file.arrays().get("knows_faults", False))

    def check_blind(self, needs_faults: bool = False) -> None:
        """Raises if the model needs a reference, or if `needs_faults` and it predicts none."""
        file = self.file.location
        if self.needs_reference:
            raise UsageError(f"{file}: is a full-reference model; use `compare --metric {file}`")
        if needs_faults and not self.has_faults:
            raise UsageError(f"{file}: names no faults; the default model does")

    def identity(self) -> dict[str, Any]:
        """Everything that the model's scores depend on."""
        mapping = self.description.mapping
        return self.file.identity() | {
            "scale": mapping and list(mapping),
            "max_side": self.max_side,
        }

    def score(self, image: Pixels, reference: Pixels | None = None) -> float:
        """0 to 100, higher is better; the authors' EONSS checkpoint keeps its raw scale."""
        image, reference = self._inputs(image, reference)
        if self._engine:
            return self._engine.assess(image)[0]
        with self._inferring():
            return self._scaled(self.network.predict(image, reference))

    def assess(self, image: Pixels) -> Assessment:
        """The score, and the severity of each kind of fault."""
        self.check_blind(needs_faults=True)
        image, _ = self._inputs(image, None)
        if self._engine:
            score, severities = self._engine.assess(image)
        else:
            with self._inferring():
                raw, severities = self.network.assess(image)
            score = self._scaled(raw)
        return Assessment(score, _named(severities))

    @property
    def batch_size(self) -> int:
        """How many images to score at once: fewer if they are not scaled down, and may be huge."""
        if self.device == "cpu":
            return 1
        return 32 if 0 < self.max_side <= 1024 else 8

    def prepare(self, image: Pixels) -> Any:
        """Preprocesses an image for `assess_batch`. For a CPU model, there is nothing to do."""
        if self.device == "cpu":
            return image
        return self.network.prepare_image(self._inputs(image, None)[0])

    def assess_batch(self, prepared: Sequence[Any], with_faults: bool) -> list[Assessment]:
        if self.device == "cpu" or not prepared:
            return [Assessment(*score_or_assess(self, image, with_faults)) for image in prepared]
        with self._inferring():
            assessments = self.network.assess_prepared(prepared)
        return [
            Assessment(self._scaled(raw), _named(severities) if with_faults else {})
            for raw, severities in assessments
        ]

    def quality_map(self, image: Pixels, reference: Pixels | None = None) -> QualityMap:
        viewed, reference = self._inputs(image, reference, is_for_map=True)
        with self._inferring():
            quality, side, stride, weight = self.network.local_scores(viewed, reference)
        mapping = self.description.mapping
        zoom = max(image.shape[:2]) / max(viewed.shape[:2])
        return QualityMap(
            quality=to_scale(quality.cpu().numpy(), mapping),
            weight=None if weight is None else (weight / weight.mean()).cpu().numpy(),
            side=side * zoom,
            stride=stride * zoom,
            scale=(0, 100) if mapping else None,
        )

    def differentiable(self) -> "nn.Module":
        """A new module that maps a batch of images to their scores."""
        require_full("Model.torch")
        from .differentiable import DifferentiableScore

        if not self.architecture.module:
            raise UsageError(
                f"{self.file.location}: {self.architecture.name} is not differentiable; "
                "resnet18, timm's networks and your own are"
            )
        return DifferentiableScore(self._load_network(), self.description.mapping, self.max_side)

    @cached_property
    def network(self) -> "Network[Any]":
        return self._load_network()

    def _load_network(self) -> "Network[Any]":
        try:
            settings = self.architecture.settings(self.description.settings)
        except UsageError as error:
            cause = f"{error}; a newer iqa-factory may have written it"
            raise FactoryError(f"{self.file.location}: {cause}") from None
        network = self.architecture.create(settings)
        try:
            network.load_state_dict(parse_tensors(self.file.content))
        except RuntimeError:
            raise self._misfit() from None
        return network.to(self.device).eval()

    @contextmanager
    def _inferring(self) -> Iterator[None]:
        import torch

        network = self.network  # built outside inference mode, so that it stays trainable
        with torch.inference_mode(), devices.full_precision(network.device.type):
            yield

    def _scaled(self, raw: float) -> float:
        return float(to_scale(np.array(raw), self.description.mapping))

    def _inputs(
        self, image: Pixels, reference: Pixels | None, is_for_map: bool = False
    ) -> tuple[Pixels, Pixels | None]:
        image = checked(image)
        if not self.needs_reference:
            return as_scored(image, self.max_side, self._trims_borders and not is_for_map), None
        if reference is None:
            raise UsageError(f"{self.description.architecture} needs a reference; use `compare`")
        reference = checked(reference)
        check_same_size(reference, image)
        return at_viewing_size(image, self.max_side), at_viewing_size(reference, self.max_side)

    def _misfit(self) -> FactoryError:
        cause = f"its weights do not fit {self.description.architecture}"
        return FactoryError(f"{self.file.location}: {cause}")


def _named(severities: list[float]) -> dict[str, float]:
    return {fault: 100 * each for fault, each in zip(FAULTS, severities, strict=True)}


def load(
    path: Where | None = None, *, max_side: int | None = None, use_gpu: bool = True
) -> TrainedModel:
    """Loads a run's folder, a model file, the EONSS authors' checkpoint, or a shipped model.

    With no `path`, it loads the default model. Images are first scaled down to `max_side`: None
    means the model's own limit, and 0 means no scaling. It runs on a GPU if there is one that
    works.
    """
    return TrainedModel(find(path), max_side, devices.best_device() if use_gpu else "cpu")


def find(path: Where | None) -> ModelFile:
    return read_shipped("default") if path is None else read_model(path)


def as_begun(file: ModelFile, begun_with: dict[str, Any] | None) -> ModelFile:
    """A job that was `begun_with` an earlier default keeps that one."""
    if begun_with and file.shipped_as == "default":
        return read_model(default_as_begun(begun_with))
    return file


def load_reference_model(name: str, begun_with: dict[str, Any] | None) -> TrainedModel:
    """Loads a model that is to score a dataset's references, on the workers."""
    model = TrainedModel(as_begun(find(name), begun_with))
    model.check_blind()
    if not model.description.mapping:
        raise UsageError(f"{name}: its scores are not on 0–100, so it cannot score references")
    return model


@lru_cache(maxsize=4)
def cached_model(file: ModelFile, max_side: int | None, device: str) -> TrainedModel:
    """A cached `TrainedModel`, for callers that ask for the same model repeatedly."""
    return TrainedModel(file, max_side, device)


def _on_a_worker(
    location: Location, content: bytes, max_side: int, folders: dict[str, str]
) -> TrainedModel:
    """Unpickles a `TrainedModel`, onto a GPU if Ray has assigned one to this process."""
    ray = connected_ray()
    pretrained.use_folders(folders)
    file = ModelFile(location, content, parse_description(content, ModelMetadata, location))
    has_gpu = ray and ray.get_gpu_ids()
    return cached_model(file, max_side, devices.best_device() if has_gpu else "cpu")
