"""The interface between the trainer and a network. The trainer relies on nothing else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from factory.images.pixels import Pixels

from ..data import reading
from ..data.reading import ReadExample, ReadWhole
from ..data.splits import Split
from ..settings import Settings

if TYPE_CHECKING:
    from ..data.feature_cache import FeatureCache

OwnSettings = TypeVar("OwnSettings", bound=Settings)


@dataclass(frozen=True)
class Phase:
    """A stage of training with its own optimiser. It keeps the weights of its best epoch."""

    name: str
    epochs: int
    learning_rate: float
    validated: bool = True  # if not, it keeps the weights of its last epoch
    competes_with_previous: bool = False  # its epochs must beat the previous phase's best


class LocalScores(NamedTuple):
    """The scores of square patches, on a grid that starts at the image's top left corner."""

    quality: Tensor  # (rows, columns), on the scale of `predict`
    side: int
    stride: int
    weight: Tensor | None = None


class Network(nn.Module, Generic[OwnSettings]):
    """A network with its loss and its schedule.

    `forward` maps a worker's stacked examples to one output each. `loss` gets the outputs of
    all workers together, so it may depend on the batch as a whole.
    """

    settings_class: ClassVar[type[Settings]]
    needs_reference: ClassVar[bool] = False
    has_local_scores: ClassVar[bool] = False
    group_size: ClassVar[int] = 1  # images in one item of a batch
    cached_input: ClassVar[str | None] = None  # the cached features that it reads, if not images
    not_inherited: ClassVar[tuple[str, ...]] = ()  # submodules and buffers that `--init` skips
    may_leave_weights_unused = False  # turns on DDP's slower `find_unused_parameters`

    def __init__(self, settings: OwnSettings) -> None:
        super().__init__()
        self.settings = settings

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        """A whole image's score, on any scale on which higher is better."""
        raise NotImplementedError

    def assess(self, image: Pixels) -> tuple[float, list[float]]:
        """Returns the score of `predict`, and the severity from 0 to 1 of each of `FAULTS`."""
        raise NotImplementedError

    def prepare_image(self, image: Pixels) -> Any:
        """Preprocesses an image for `assess_prepared`, on CPU threads while the GPU works."""
        return image

    def assess_prepared(self, prepared: Sequence[Any]) -> list[tuple[float, list[float]]]:
        """`assess` for a batch of preprocessed images, in as few calls to the device as it can."""
        return [(self.predict(image), []) for image in prepared]

    def local_scores(self, image: Pixels, reference: Pixels | None = None) -> LocalScores:
        raise NotImplementedError

    def prepare(self, cache: "FeatureCache") -> None:
        """Loads pretrained weights or caches features, on the driver, at each start or resume."""

    def example_reader(self) -> ReadExample:
        """Returns the function that reads one training example from an image."""
        if self.cached_input:
            return partial(reading.cached_example, self.cached_input)
        raise NotImplementedError

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        raise NotImplementedError

    def targets(self, data: Split) -> np.ndarray:
        """Returns the targets for `loss`, with one row for each image."""
        return data.quality.astype(np.float32)

    def sampling_weights(self, data: Split) -> np.ndarray | None:
        """Each image's relative sampling frequency. None shows each image once an epoch."""
        return None

    def epoch_draws(self, data: Split) -> int:
        """How many images an epoch draws, unless `epoch_steps` is set."""
        return len(data)

    def draw_batches(
        self, data: Split, size: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray] | None:
        """Endless batches of indices, (size, group_size), if the network has its own sampler."""
        return None

    def whole_input_reader(self) -> ReadWhole:
        """Returns the function that reads `predict_input`'s arguments, in validation and test."""
        if self.cached_input:
            return partial(reading.cached_input, self.cached_input)
        return Split.pair if self.needs_reference else reading.whole_image

    def predict_input(self, *whole_input: Any) -> float:
        """Scores one result of `whole_input_reader`: an image, or its cached features."""
        return self.predict(*whole_input)

    def predict_inputs(self, whole_inputs: Sequence[tuple[Any, ...]]) -> list[float]:
        """Scores several inputs. A subclass may batch them, where that is faster."""
        return [self.predict_input(*each) for each in whole_inputs]

    def use_fused_kernels(self) -> None:
        """Called on each worker. It may switch to faster code that is slow to load."""

    def phases(self) -> list[Phase]:
        return [Phase("training", self.settings.epochs, self.settings.learning_rate)]

    def start_phase(self, phase: Phase | None) -> None:
        """Called before each phase, and with None after the last."""

    def constrain(self) -> None:
        """Called after each step, to bring the weights back within their bounds."""

    def finish_training(self, data: Split) -> None:
        """Called with the training split, once the weights are final."""
