"""The `photo` model plus a linear head on SigLIP's embedding of the whole image.

SigLIP was trained on captioned images, and sees what low-level features miss. The head is so
strongly regularised that it is little more than the direction in which camera faults move the
embedding. Its score weighs as much as `photo`'s, but fades out when the image has obvious digital
damage, since SigLIP sees only 224 px. On a factory dataset, only this head is trained.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn
from torch.nn import functional

from factory.images.pixels import Pixels
from factory.statistics.ranks import average_ranks
from factory.storage.pretrained import SIGLIP

from ..data.chains import read_chains
from ..files.model_file import shipped_file
from ..networks.base import Phase
from ..parts.tile_batches import Tile
from .engine import feature_engine, siglip_engine
from .photo import Photo, PhotoSettings, viewed
from .photo_features import prepared_tiles
from .photo_heads import LinearHead
from .siglip import Siglip
from .siglip_definition import WIDTH, patches

if TYPE_CHECKING:
    from ..data.feature_cache import FeatureCache
    from ..data.splits import Split

INPUTS = "embedding-and-moments"  # (768 + channels, 2), with the embedding first
_INNER_WEIGHT = 0.6  # the weight of an inner layer's features, relative to the final embedding
_ROWS_AT_ONCE = 4096


class LargeSettings(PhotoSettings):
    penalty_from_chains = 50.0


class LargeInput(NamedTuple):
    tiles: list[Tile]
    patches: np.ndarray


class SiglipHead(nn.Module):
    """Linear heads on SigLIP's features, with the statistics that standardise them."""

    def __init__(self) -> None:
        super().__init__()
        self.mean = nn.Buffer(torch.zeros(2 * WIDTH))
        self.unit = nn.Buffer(torch.ones(2 * WIDTH))
        self.is_fitted = nn.Buffer(torch.tensor(False))
        self.damage = LinearHead(2 * WIDTH)
        self.scale = nn.Buffer(torch.zeros(()))  # gives `damage` the spread of `photo`'s scores
        self.adjustment = LinearHead(2 * WIDTH)  # fine-tuned on opinion scores

    def standardised(self, inputs: Tensor) -> Tensor:
        return (inputs[:, :WIDTH].flatten(1) - self.mean) / self.unit

    def fit(self, data: "Split") -> None:
        sums = torch.zeros(2, 2 * WIDTH).double()
        for inputs in _all_inputs(data):
            embedding = inputs[:, :WIDTH].flatten(1).double()
            sums += torch.stack([embedding.sum(0), embedding.square().sum(0)])
        mean, square = sums / len(data)
        self.mean.copy_(mean)
        self.unit.copy_((square - mean * mean).relu().sqrt() + 1e-3)
        self.unit.view(WIDTH, 2)[:, 0] /= _INNER_WEIGHT
        self.is_fitted.fill_(True)


class Large(Photo):
    settings_class = LargeSettings
    cached_input = INPUTS

    def __init__(self, settings: LargeSettings) -> None:
        super().__init__(settings)
        self.siglip = SiglipHead()
        self._towers: dict[torch.device, Siglip] = {}  # loaded on first use; training needs none

    def moments_in(self, inputs: Tensor) -> Tensor:
        return inputs[:, WIDTH:]

    def score_inputs(self, inputs: Tensor) -> Tensor:
        x = self.siglip.standardised(inputs)
        score = self.siglip.scale * self.siglip.damage(x)
        return self.score_moments(self.moments_in(inputs), score) + self.siglip.adjustment(x)

    def prepare_image(self, image: Pixels) -> Any:
        return LargeInput(prepared_tiles(image), patches(image))

    def inputs_of(self, prepared: Sequence[Any]) -> Tensor:
        if self.device not in self._towers:
            self._towers[self.device] = Siglip(SIGLIP.load()).to(self.device)
        batch = torch.from_numpy(np.stack([each.patches for each in prepared])).to(self.device)
        moments = self.features.of_tiles([each.tiles for each in prepared])
        return torch.cat([self._towers[self.device](batch), moments], 1)

    def prepare(self, cache: "FeatureCache") -> None:
        if not self.standard.is_fitted:
            self.load_state_dict(safetensors.torch.load_file(shipped_file("photo-2")), strict=False)
        SIGLIP.locate(cache.progress)
        weights = self.feature_weights()
        compute = partial(_inputs, weights, self.settings)
        cache.for_each_image(INPUTS, compute, depends_on=self.feature_identity())
        if not self.siglip.is_fitted:
            self.siglip.fit(cache.splits.train)

    def start_phase(self, phase: Phase | None) -> None:
        self.requires_grad_(False)
        on_opinions = self.adjustment, self.gain, self.siglip.adjustment
        for part in (self.siglip.damage,) if self.settings.from_chains else on_opinions:
            part.requires_grad_(True)

    def targets(self, data: "Split") -> np.ndarray:
        """On a factory dataset: each label's centred rank, and a mask of camera faults.

        Subtracting the mean rank of each reference stops the head from learning the content.
        """
        if not self.settings.from_chains:
            return super().targets(data)
        from_camera = read_chains(data.labels).from_camera
        from_camera = from_camera if from_camera.any() else ~from_camera
        ranks = average_ranks(data.quality) / len(data)
        _, references = np.unique(data.labels["reference"], return_inverse=True)
        counts = np.bincount(references, from_camera).clip(min=1)
        means = np.bincount(references, ranks * from_camera) / counts
        return np.column_stack([ranks - means[references], from_camera]).astype(np.float32)

    def forward(self, inputs: Tensor) -> Tensor:
        if self.settings.from_chains:
            score = self.siglip.damage(self.siglip.standardised(inputs))
            size = self.siglip.damage.size()
        else:
            score = self.score_inputs(inputs)
            size = self.adjustment.size() + self.siglip.adjustment.size()
        return torch.stack([score, (self.settings.penalty or 0) * size.expand(len(inputs))], 1)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        if not self.settings.from_chains:
            return super().loss(outputs, targets)
        errors = functional.mse_loss(outputs[:, 0], targets[:, 0], reduction="none")
        return (errors * targets[:, 1]).sum() / targets[:, 1].sum().clamp(min=1) + outputs[
            :, 1
        ].mean()

    @torch.no_grad()
    def finish_training(self, data: "Split") -> None:
        """Centres the SigLIP head's scores, and scales them to the spread of `photo`'s."""
        if not self.settings.from_chains:
            return
        assessments = []
        for inputs in _all_inputs(data):
            inputs = inputs.to(self.device)
            of_siglip = self.siglip.damage(self.siglip.standardised(inputs))
            assessments.append(
                torch.stack([self.score_moments(self.moments_in(inputs)), of_siglip])
            )
        photo, siglip = torch.cat(assessments, 1)
        self.siglip.damage.bias.sub_(siglip.mean())
        self.siglip.scale.copy_(photo.std() / siglip.std().clamp(min=1e-9))


def _all_inputs(data: "Split") -> Iterator[Tensor]:
    for first in range(0, len(data), _ROWS_AT_ONCE):
        numbers = range(first, min(first + _ROWS_AT_ONCE, len(data)))
        yield torch.from_numpy(np.stack(data.cached[INPUTS].take(numbers)))


def _inputs(
    weights: dict[str, np.ndarray], settings: PhotoSettings, data: "Split"
) -> Iterator[np.ndarray]:
    moments = feature_engine(weights)
    embedding = siglip_engine()
    for number in range(len(data)):
        image = viewed(data.image(number), settings)
        yield np.concatenate([embedding(image), moments(image)])
