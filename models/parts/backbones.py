"""Pretrained image classifiers from timm, as extractors of features or as whole models."""

import io
from typing import Any, Self

import safetensors.torch
import torch
from torch import Tensor, nn

from factory.basics.errors import FactoryError, MissingFile, UsageError
from factory.storage import Location

from . import patches


class _TimmModule(nn.Module):
    """A timm network. It starts with random weights, so loading a trained model needs no hub."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.body = _create(name, pretrained=False)
        self.is_pretrained = nn.Buffer(torch.tensor(False))
        self.mean, self.deviation = (
            nn.Buffer(torch.tensor(self.body.pretrained_cfg[key]).view(-1, 1, 1), persistent=False)
            for key in ("mean", "std")
        )

    def load_pretrained(self, folder: str | None) -> None:
        """Loads weights once: NAME.safetensors or NAME.pth in `folder`, or else the hub's."""
        if self.is_pretrained:
            return
        weights = _from_folder(self.name, Location.of(folder)) if folder else _from_hub(self.name)
        own = self.body.state_dict()
        for key, value in own.items():
            fits = key in weights and weights[key].shape == value.shape
            if not fits and value.is_floating_point():
                raise FactoryError(f"{folder}: the weights for {self.name} have no fitting {key}")
        self.body.load_state_dict({key: weights.get(key, own[key]) for key in own})
        self.is_pretrained.fill_(True)


class Backbone(_TimmModule):
    """A convolutional network, as an extractor of pooled features."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        body = self.body
        if getattr(body, "output_fmt", "NCHW") != "NCHW" or not body.pretrained_cfg.get(
            "pool_size"
        ):
            raise UsageError(f"the backbone {name!r} is not a convolutional network")
        for classifier in ("pre_logits", "head"):  # VGG's alone has 120 million weights
            if hasattr(body, classifier):
                setattr(body, classifier, nn.Identity())
        self.width: int = body.num_features

    def forward(self, batch: Tensor) -> Tensor:
        """(..., H, W, 3) uint8 → (N, width), by global average pooling."""
        x = (patches.as_input(batch) - self.mean) / self.deviation
        return self.body.forward_features(x).mean((2, 3))

    def train(self, mode: bool = True) -> Self:
        # Stay in eval mode: batch statistics would depend on how many workers share a batch.
        return super().train(False)


class TimmScorer(_TimmModule):
    """The module of `--model timm:NAME`: any of timm's networks, with one output."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.head = nn.LazyLinear(1)

    def forward(self, images: Tensor) -> Tensor:
        """(N, 3, H, W) on 0–1 → (N,), in units of the whole scale."""
        features = self.body((images - self.mean) / self.deviation)
        return self.head(features)[:, 0] / 10 + 0.5  # it starts near the middle of the scale

    def load_pretrained(self, folder: str | None) -> None:
        source = self.body.pretrained_cfg
        if folder or source.get("hf_hub_id") or source.get("url"):  # a few have no weights
            super().load_pretrained(folder)


def input_side(name: str) -> int:
    """The size of image that the network was made for."""
    facts = _timm(name).get_pretrained_cfg(name, allow_unregistered=True)
    return facts.input_size[-1] if facts else 224


def _timm(name: str) -> Any:
    try:
        import timm
    except (ImportError, RuntimeError) as error:
        raise FactoryError(
            f"{name} needs the `backbones` extra (timm and torchvision): {error}"
        ) from None
    # This also keeps a model file from naming a place to load from.
    if name not in timm.list_models() and name not in timm.list_pretrained():
        raise UsageError(f"unknown backbone {name!r}; `timm.list_models()` has the choices")
    return timm


def _create(name: str, pretrained: bool) -> Any:
    return _timm(name).create_model(name, pretrained=pretrained, num_classes=0)


def _from_hub(name: str) -> dict[str, Tensor]:
    try:
        return _create(name, pretrained=True).state_dict()
    except Exception as error:  # the hub's client raises many kinds of error
        raise FactoryError(
            f"cannot fetch the weights for {name} ({type(error).__name__}); "
            "`--set weights=FOLDER` reads them from a folder"
        ) from None


def _from_folder(name: str, folder: Location) -> dict[str, Tensor]:
    files = (folder / f"{name}.{suffix}" for suffix in ("safetensors", "pth"))
    file = next((file for file in files if file.exists()), None)
    if not file:
        raise MissingFile(f"{folder}: holds neither {name}.safetensors nor {name}.pth")
    content = file.read()
    try:
        if file.name.endswith(".safetensors"):
            return safetensors.torch.load(content)
        return dict(torch.load(io.BytesIO(content), map_location="cpu", weights_only=True))
    except Exception:  # unpickling fails in many ways
        raise FactoryError(f"{file}: not a file of weights") from None
