"""Pretrained image classifiers from timm, as extractors of pooled features."""

import io
from typing import Any, Self

import safetensors.torch
import torch
from torch import Tensor, nn

from factory.basics.errors import FactoryError, MissingFile, UsageError
from factory.storage import Location

from . import patches


class Backbone(nn.Module):
    """A timm network. It starts with random weights, so loading a trained model needs no hub."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.body = _create(name, pretrained=False)
        self.width: int = self.body.num_features
        self.is_pretrained = nn.Buffer(torch.tensor(False))
        self.mean, self.deviation = (
            nn.Buffer(torch.tensor(self.body.pretrained_cfg[key]).view(3, 1, 1), persistent=False)
            for key in ("mean", "std")
        )

    def forward(self, batch: Tensor) -> Tensor:
        """(..., H, W, 3) uint8 → (N, width), by global average pooling."""
        x = (patches.as_input(batch) - self.mean) / self.deviation
        return self.body.forward_features(x).mean((2, 3))

    def train(self, mode: bool = True) -> Self:
        # Stay in eval mode: batch statistics would depend on how many workers share a batch.
        return super().train(False)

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


def _create(name: str, pretrained: bool) -> Any:
    try:
        import timm
    except (ImportError, RuntimeError) as error:
        raise FactoryError(
            f"{name} needs the `backbones` extra (timm and torchvision): {error}"
        ) from None
    # This also keeps a model file from naming a place to load from.
    if name not in timm.list_models() and name not in timm.list_pretrained():
        raise UsageError(f"unknown backbone {name!r}; `timm.list_models()` has the choices")
    body = timm.create_model(name, pretrained=pretrained, num_classes=0)
    if getattr(body, "output_fmt", "NCHW") != "NCHW" or not body.pretrained_cfg.get("pool_size"):
        raise UsageError(f"the backbone {name!r} is not a convolutional network")
    for classifier in ("pre_logits", "head"):  # VGG's alone has 120 million weights
        if hasattr(body, classifier):
            setattr(body, classifier, nn.Identity())
    return body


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
