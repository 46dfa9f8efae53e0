"""dipIQ and dilIQ: Ma et al. 2017. They learn from images that three metrics order alike."""

import math
from collections.abc import Iterator
from functools import partial, reduce
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from factory.basics.errors import FactoryError
from factory.evaluation.discriminable import TRUSTED_METRICS, fit_mappings, to_quality
from factory.images.pixels import Pixels
from factory.storage.documents import StoredUrl

from ..parts.cornia import Codebook, normalised_patches
from ..settings import Optimiser, Settings
from .base import Network

if TYPE_CHECKING:
    from ..data.feature_cache import FeatureCache
    from ..data.splits import Split

CERTAIN_GAP = 20.0  # Tc in the paper: a quality gap this wide makes a pair's order certain
_SAME_UNCERTAINTY = 0.1  # how far the two pairs of a triple may differ
_CODEBOOK_IMAGES = 500
_PATCHES_A_WORD = 20
_LEAST_PATCHES = 20_000
_MOST_DRAWS = 1000


class DipiqSettings(Settings):
    structure = ("words",)

    # Ten epochs of this many steps are the paper's 80 million pairs.
    epoch_steps: PositiveInt | None = 15_625
    batch_size: PositiveInt = 512
    optimiser: Optimiser = "sgd"
    learning_rate: PositiveFloat = 1e-4
    weight_decay: NonNegativeFloat = 5e-4
    # So many features fit in a worker's memory. The paper has 17,640 images.
    training_images: PositiveInt | None = 25_000
    validation_images: PositiveInt | None = 10_000
    test_images: PositiveInt | None = 10_000
    words: PositiveInt = 10_000
    """The size of the CORNIA codebook."""
    anchor: StoredUrl | None = None
    """A rated database, whose ratings put MS-SSIM, VIF and GMSD on 0–100. If unset, the labels
    do."""
    list_length: ClassVar[int] = 2

    def fitted_to(self, data: "Split") -> Self:
        """By default, an epoch draws no more lists than there are."""
        enough = math.ceil(math.comb(len(data), self.list_length) / min(self.batch_size, len(data)))
        steps = max(min(self.epoch_steps or enough, enough), 1)
        return super().fitted_to(data).unless_given(epoch_steps=steps)


def uncertainty(gap: Tensor) -> Tensor:
    """Equation 1, a raised cosine: 1 for no gap, and 0 from `CERTAIN_GAP` on."""
    return (1 + torch.cos(math.pi * gap.clamp(0, CERTAIN_GAP) / CERTAIN_GAP)) / 2


def gaps(qualities: Tensor) -> Tensor:
    """(..., images, metrics) → by how much each image beats the next in every metric."""
    return (qualities[..., :-1, :] - qualities[..., 1:, :]).amin(-1)


def ranking_loss(scores: Tensor, qualities: Tensor) -> Tensor:
    """The listwise loss (equations 15 and 16; for pairs, 3 and 4). Lists come best first."""
    entropy = (scores.flip(1).logcumsumexp(1).flip(1) - scores).sum(1)
    return ((1 - uncertainty(gaps(qualities).amin(1))) * entropy).sum()


def draw_lists(qualities: Tensor, length: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws lists that all the metrics rank alike, by rejection sampling, best image first."""
    kept = np.empty((0, length), np.int64)
    for _ in range(_MOST_DRAWS):
        drawn = torch.from_numpy(rng.integers(len(qualities), size=(4 * count, length)))
        drawn = drawn.gather(1, qualities[drawn, 0].argsort(dim=1, descending=True))
        gap = gaps(qualities[drawn])
        doubt = uncertainty(gap)
        qualifies = (gap.amin(1) > 0) & (doubt.amax(1) - doubt.amin(1) < _SAME_UNCERTAINTY)
        kept = np.concatenate([kept, drawn[qualifies].numpy()])
        if len(kept) >= count:
            return kept[:count]
    raise FactoryError(f"too few training images are ordered alike by {', '.join(TRUSTED_METRICS)}")


class Dipiq(Network[DipiqSettings]):
    settings_class: ClassVar[type[DipiqSettings]] = DipiqSettings
    group_size = DipiqSettings.list_length
    cached_input = "features"
    not_inherited = ("mappings",)
    hidden: tuple[int, ...] = (256, 128, 3)

    def __init__(self, settings: DipiqSettings) -> None:
        super().__init__(settings)
        sizes = (2 * settings.words, *self.hidden)
        self.codebook = Codebook(settings.words)
        self.feature_range = nn.Buffer(torch.zeros(2, sizes[0]))
        self.mappings = nn.Buffer(torch.zeros(len(TRUSTED_METRICS), 5, dtype=torch.float64))
        hidden = [nn.Linear(*pair) for pair in pairwise(sizes)]
        rectified = (part for layer in hidden for part in (layer, nn.ReLU()))
        self.rank = nn.Sequential(*rectified, nn.Linear(sizes[-1], 1))
        if hidden:
            nn.init.ones_(hidden[-1].bias)  # or its three units may all start dead

    def forward(self, features: Tensor) -> Tensor:
        least, greatest = self.feature_range
        return self.rank(2 * (features - least) / (greatest - least).clamp(min=1e-6) - 1)[:, 0]

    def prepare(self, cache: "FeatureCache") -> None:
        """Caches CORNIA features. It keeps any codebook and feature range already learnt."""
        cache.score_with(TRUSTED_METRICS)
        train = cache.splits.train
        own = self.settings
        mappings = fit_mappings(train.scores(TRUSTED_METRICS), train.quality, own.anchor)
        self.mappings.copy_(torch.from_numpy(mappings))
        if not self.codebook.words.any():
            learn = partial(self._learn_codebook, cache)
            self.codebook.load_state_dict(cache.once(f"codebook-{own.words}-{own.seed}", learn))
        cache.for_each_image("features", partial(_features, self.codebook), self.codebook.words)
        if not self.feature_range.any():
            features = cache.splits.train.cached["features"]
            ends = [reduce(extreme, features.rows()) for extreme in (np.minimum, np.maximum)]
            self.feature_range.copy_(torch.from_numpy(np.stack(ends)))

    def _learn_codebook(self, cache: "FeatureCache") -> dict[str, Tensor]:
        chosen = cache.splits.train.sample(_CODEBOOK_IMAGES, self.settings.seed)
        each = math.ceil(max(_PATCHES_A_WORD * self.settings.words, _LEAST_PATCHES) / len(chosen))
        patches = cache.map(partial(_patches, chosen, each), range(len(chosen)))
        self.codebook.learn(patches, self.settings.seed, cache.map)
        return self.codebook.state_dict()

    def targets(self, data: "Split") -> np.ndarray:
        qualities = to_quality(data.scores(TRUSTED_METRICS), self.mappings.cpu().numpy())
        return qualities.astype(np.float32)

    def draw_batches(
        self, data: "Split", size: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        qualities = torch.from_numpy(self.targets(data))
        while True:
            yield draw_lists(qualities, self.group_size, size, rng)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        lists = (-1, self.group_size)
        return ranking_loss(outputs.unflatten(0, lists), targets.unflatten(0, lists))

    def predict_input(self, *whole_input: Any) -> float:
        return self(torch.tensor(whole_input[0][None], device=self.device)).item()

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        return self.predict_input(_as_stored(self.codebook(image)))


class LinearDipiq(Dipiq):
    hidden = ()


class DiliqSettings(DipiqSettings):
    epoch_steps: PositiveInt | None = 9_766  # for 50 million lists
    list_length = 3


class Diliq(Dipiq):
    settings_class = DiliqSettings
    group_size = DiliqSettings.list_length


def _patches(data: "Split", count: int, index: int) -> Tensor:
    return normalised_patches(data.image(index), count, np.random.default_rng(index))


def _features(codebook: Codebook, data: "Split") -> Iterator[np.ndarray]:
    return (_as_stored(codebook(data.image(index))) for index in range(len(data)))


def _as_stored(features: Tensor) -> np.ndarray:
    return features.half().cpu().numpy()
