"""The design of `photo-2`: small heads on frozen features of the whole image.

Only a very simple function carries over from simulated distortions to real photographs, so several
heads share the work. `detail` and `twoscale` score low-level features, and are accurate on digital
damage such as JPEG blocks. `scene` is a strongly regularised linear head on deep ImageNet features:
it generalises to real cameras, but also varies with content. `gate` estimates the digital damage,
and the more it finds, the less the score relies on `scene`. `faults` predicts the severity of each
kind of fault.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
import safetensors.torch
import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from factory.faults import FAULTS
from factory.images.pixels import Pixels

from ..data.chains import damage_done, read_chains
from ..files.model_file import shipped_file
from ..networks.base import LocalScores, Network, Phase
from ..parts.borders import as_scored
from ..settings import Calibration, Optimiser, Schedule, Settings
from . import photo_definition as definition
from .engine import feature_engine
from .photo_definition import DETAIL_HEADS, FEATURES, FINE, TWOSCALE_SHARE, TYPICAL
from .photo_features import CELL, Features, prepared_tiles
from .photo_heads import MOMENTS, LinearHead, Standardiser, TwoScaleHead, mlp

if TYPE_CHECKING:
    from ..data.feature_cache import FeatureCache
    from ..data.splits import Split

_WINDOW = 5  # the side of a quality map's window, in cells
_LEAST_STEPS = 40  # in an epoch
# Noise on the standardised features keeps the heads from overfitting to the training scenes.
_NOISE = torch.tensor(
    [0.35] * (2 * definition.STAGE_CHANNELS) + [1.0] * (2 * definition.EARLY_CHANNELS)
)
_DEEP_NOISE = 0.8
_OPINION_PRIOR = 500  # the penalty on `adjustment` weighs as much as this many ratings


class PhotoSettings(Settings):
    structure = ("max_side", "trim_borders", "blend")
    penalty_from_chains: ClassVar[float] = 3.0

    epochs: PositiveInt = 12
    batch_size: PositiveInt = 256
    optimiser: Optimiser = "adamw"
    learning_rate: PositiveFloat = 4e-3
    weight_decay: NonNegativeFloat = 0.05
    schedule: Schedule = "one-cycle"
    calibration: Calibration = "quantiles"
    max_side: NonNegativeInt = definition.VIEWING_SIDE
    """Larger images are scaled down to this side, in training and in scoring."""
    trim_borders: bool = False
    """Whether uniform bars are cut off an image. The default is that of old model files: a new run
    turns it on, unless it starts from `photo-1`."""
    blend: Literal[1, 2] = 1
    """The version of the formula that combines the heads' scores. The default is that of old model
    files: a new run takes 2, unless it starts from `photo-1`."""
    penalty: NonNegativeFloat | None = None
    """The penalty on the squared weights of the linear head. If unset, it is 3 for `photo` and 50
    for `large`; on ratings, it is 500 divided by the number of images."""
    from_chains: bool | None = None
    """Whether the heads learn (for `large`, its own head), which needs a dataset from `build`. If
    not, only a gain and a linear adjustment do. If unset, the data decides."""

    def fitted_to(self, data: "Split") -> Self:
        from_chains = "levels" in data.labels.column_names and self.from_chains is not False
        penalty = self.penalty_from_chains if from_chains else _OPINION_PRIOR / len(data)
        return (
            super()
            .fitted_to(data)
            .unless_given(trim_borders=True, blend=2)
            .model_copy(
                update={
                    "from_chains": from_chains,
                    "penalty": penalty if self.penalty is None else self.penalty,
                    "epoch_steps": self.epoch_steps
                    or max(len(data) // self.batch_size, _LEAST_STEPS),
                }
            )
        )


class Photo(Network[PhotoSettings]):
    settings_class = PhotoSettings
    has_local_scores = True
    cached_input = MOMENTS

    def __init__(self, settings: PhotoSettings) -> None:
        super().__init__(settings)
        self.features = Features()
        self.standard = Standardiser()
        self.detail = nn.ModuleList(mlp(FINE, 192, 1) for _ in range(DETAIL_HEADS))
        self.twoscale = TwoScaleHead()
        self.gate = mlp(FINE, 128, 1)
        # This uses only deep features: in the fine ones, a real camera's grain hides blur.
        self.faults = mlp(FEATURES - FINE, 256, len(FAULTS) + 1)
        self.scene = LinearHead(FEATURES - FINE)
        self.adjustment = LinearHead(FEATURES)
        self.gain = nn.Parameter(torch.ones(()))
        self.knows_faults = nn.Buffer(torch.tensor(False))

    def score_moments(self, moments: Tensor, other_score: Tensor | float = 0.0) -> Tensor:
        """(N, channels, 2) → N scores. `other_score` is added, gated in the same way as `scene`."""
        x = self.standard(moments)
        detail = TYPICAL + torch.cat([head(x[:, :FINE]) for head in self.detail], 1).mean(1)
        digital = torch.lerp(detail.float(), self.twoscale(moments), TWOSCALE_SHARE)
        severities = self.faults(x[:, FINE:]).sigmoid()
        blur, colour = (severities[:, FAULTS.index(fault)] for fault in ("blur", "colour"))
        blend = definition.BLENDS[self.settings.blend]
        as_photograph = (
            blend.base
            + other_score
            + blend.scene * self.scene(x[:, FINE:])
            + blend.digital * digital
            - definition.BLUR_COST * (blur - definition.PLAIN_BLUR).relu()
            - blend.colour_cost * colour
        )
        damage = self.gate(x[:, :FINE])[:, 0].relu()
        score = torch.lerp(digital, as_photograph, (-damage.float() / definition.GATE_WIDTH).exp())
        return TYPICAL + self.gain * (score - TYPICAL) + self.adjustment(x)

    def assess(self, image: Pixels) -> tuple[float, list[float]]:
        return self.assess_prepared([self.prepare_image(image)])[0]

    def prepare_image(self, image: Pixels) -> Any:
        return prepared_tiles(image)

    def inputs_of(self, prepared: Sequence[Any]) -> Tensor:
        """Extracts the heads' inputs from preprocessed images. `Large` adds SigLIP's features."""
        return self.features.of_tiles(prepared)

    def moments_in(self, inputs: Tensor) -> Tensor:
        return inputs

    def score_inputs(self, inputs: Tensor) -> Tensor:
        return self.score_moments(inputs)

    def assess_prepared(self, prepared: Sequence[Any]) -> list[tuple[float, list[float]]]:
        inputs = self.inputs_of(prepared)
        deep = self.standard(self.moments_in(inputs))[:, FINE:]
        severities = self.faults(deep).sigmoid()[:, :-1]
        return list(zip(self._scores(inputs), severities.tolist(), strict=True))

    def predict(self, image: Pixels, reference: Pixels | None = None) -> float:
        return self.assess(image)[0]

    def predict_input(self, *whole_input: Any) -> float:
        return self._scores(torch.as_tensor(whole_input[0], device=self.device)[None])[0]

    def _scores(self, inputs: Tensor) -> list[float]:
        """The heads' scores, faded to 0 for images that are almost blank."""
        mean, square = self.moments_in(inputs)[:, -3:].unbind(2)
        variance = (square - mean * mean).mean(1).relu()
        shows_something = 1 - (-variance / definition.BLANK_DEVIATION**2).exp()
        return (self.score_inputs(inputs) * shows_something).tolist()

    def local_scores(self, image: Pixels, reference: Pixels | None = None) -> LocalScores:
        cells = self.features.by_cell(image)
        window = min(_WINDOW, *cells.shape[2:])
        moments = functional.avg_pool2d(cells, window, 1).permute(2, 3, 0, 1)
        scores = self.score_moments(moments.flatten(0, 1)).view(moments.shape[:2])
        return LocalScores(scores, window * CELL, CELL)

    def prepare(self, cache: "FeatureCache") -> None:
        if is_new := not self.standard.is_fitted:
            shipped = safetensors.torch.load_file(shipped_file("twoscale"))
            self.features.load_state_dict(
                {name: shipped[name] for name in self.features.state_dict()}
            )
            self.twoscale.inherit(shipped)
        compute = partial(_moments, self.feature_weights(), self.settings)
        cache.for_each_image(MOMENTS, compute, depends_on=self.feature_identity())
        if is_new:
            self.standard.fit(cache.splits.train)
        self.knows_faults.logical_or_(torch.tensor(bool(self.settings.from_chains)))

    def feature_weights(self) -> dict[str, np.ndarray]:
        return {name: value.numpy() for name, value in self.features.state_dict().items()}

    def feature_identity(self) -> Tensor:
        """Everything that the cached features depend on, for the cache key."""
        viewing = [self.settings.max_side, *([1] if self.settings.trim_borders else [])]
        weights = map(np.ravel, self.feature_weights().values())
        return torch.from_numpy(np.concatenate([viewing, *weights]))

    def phases(self) -> list[Phase]:
        """One phase, which is validated only when it trains on ratings.

        Validating against computed labels would pick the epoch that suits real photographs least.
        """
        settings = self.settings
        return [Phase("heads", settings.epochs, settings.learning_rate, not settings.from_chains)]

    def start_phase(self, phase: Phase | None) -> None:
        for part in (self.detail, self.gate, self.faults, self.scene):
            part.requires_grad_(bool(self.settings.from_chains))
        for other in (self.adjustment, self.gain):
            other.requires_grad_(not self.settings.from_chains)

    def targets(self, data: "Split") -> np.ndarray:
        """Columns: the label and the damage, masks for `detail`, `scene` and `gate`, and faults."""
        chains = read_chains(data.labels)
        from_camera = chains.from_camera if chains.from_camera.any() else ~chains.from_camera
        masks = ~chains.mixes_tone, from_camera, chains.is_digital
        columns = data.quality / 100, damage_done(data.labels), *masks, chains.causes
        return np.column_stack(columns).astype(np.float32)

    def forward(self, moments: Tensor) -> Tensor:
        """The heads' outputs, and the penalty: as an output, it counts once across all workers."""
        x = self.standard(moments)
        penalty = self.settings.penalty or 0
        if not self.settings.from_chains:
            size = self.adjustment.size().expand(len(x))
            return torch.stack([self.score_moments(moments), penalty * size], 1)

        def noisy(share: float) -> Tensor:
            return x[:, :FINE] + share * _NOISE.to(x.device) * torch.randn_like(x[:, :FINE])

        deep = x[:, FINE:]
        severities = self.faults(deep + _DEEP_NOISE * torch.randn_like(deep))
        columns = [TYPICAL + head(noisy(1)) for head in self.detail]
        columns += [TYPICAL + self.scene(deep), self.gate(noisy(0.6))]
        columns += [penalty * self.scene.size().expand(len(x)), self.twoscale(moments)]
        return torch.column_stack([*columns, severities])

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        label, damage, for_detail, for_scene, is_digital = targets[:, :5].unbind(1)
        if not self.settings.from_chains:
            return functional.mse_loss(outputs[:, 0], label) + outputs[:, 1].mean()
        *details, scene, gate, penalty, twoscale = outputs[:, : DETAIL_HEADS + 4].unbind(1)
        shortfall = (label - twoscale - definition.TWOSCALE_ERROR).relu()
        if self.settings.blend == 1:  # runs with the older blend train without this correction
            shortfall = torch.zeros_like(label)
        detail_target = label + shortfall * TWOSCALE_SHARE / (1 - TWOSCALE_SHARE)
        error = partial(functional.smooth_l1_loss, reduction="none", beta=0.1)
        # A single fault's target severity is the damage, and an absent fault's is 0. If there are
        # several, only the Euclidean norm of their severities is trained to match the damage.
        logits = outputs[:, DETAIL_HEADS + 4 :]
        causes = targets[:, 5:]
        is_known = (1 - causes).maximum((causes.sum(1, keepdim=True) == 1).float())
        wanted = causes * damage[:, None]
        known = functional.binary_cross_entropy_with_logits(logits, wanted, is_known)
        together = ((logits.sigmoid() * causes).square().sum(1) + 1e-8).sqrt()
        return (
            torch.stack(
                [_mean_over(error(each, detail_target), for_detail) for each in details]
            ).sum()
            + _mean_over((scene - label).square(), for_scene)
            + (penalty + error(gate, is_digital * damage)).mean()
            + error(together, damage).mean()
            + 3 * known
        )


def _mean_over(values: Tensor, chosen: Tensor) -> Tensor:
    return (values * chosen).sum() / chosen.sum().clamp(min=1)


def viewed(image: Pixels, settings: PhotoSettings) -> Pixels:
    """The image as the model scores it: scaled down and trimmed as the settings say."""
    return as_scored(image, settings.max_side, settings.trim_borders)


def _moments(
    weights: dict[str, np.ndarray], settings: PhotoSettings, data: "Split"
) -> Iterator[np.ndarray]:
    engine = feature_engine(weights)
    return (engine(viewed(data.image(n), settings)) for n in range(len(data)))
