"""SigLIP's image tower in torch, frozen. Its weights are no part of a saved model."""

from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from factory.storage.pretrained import Weights

from .siglip_definition import EPSILON, HALF_WHITE, HEADS, INNER_LAYER, LAYERS, WIDTH

_gelu = partial(functional.gelu, approximate="tanh")


class Siglip(nn.Module):
    """uint8 patches (N, 196, 768) → (N, 768, 2): an inner layer's mean, and the embedding."""

    def __init__(self, weights: Weights) -> None:
        super().__init__()
        for name, value in weights.items():
            self.register_buffer(name.replace(".", "_"), torch.tensor(value), persistent=False)

    def forward(self, patches: Tensor) -> Tensor:
        x = self._linear(patches / HALF_WHITE - 1, "embeddings.patch_embedding")
        x = x + self._weight("embeddings.position_embedding.weight")
        for number in range(LAYERS):
            x = self._layer(x, f"encoder.layers.{number}")
            if number + 1 == INNER_LAYER:
                inner = functional.layer_norm(x, [WIDTH], eps=EPSILON).mean(1)
        return torch.stack([inner, self._pooled(self._norm(x, "post_layernorm"))], 2)

    def _layer(self, x: Tensor, name: str) -> Tensor:
        normalised = self._norm(x, f"{name}.layer_norm1")
        inputs = (self._linear(normalised, f"{name}.self_attn.{each}_proj") for each in "qkv")
        x = x + self._linear(_attention(*inputs), f"{name}.self_attn.out_proj")
        return x + self._mlp(self._norm(x, f"{name}.layer_norm2"), f"{name}.mlp")

    def _pooled(self, tokens: Tensor) -> Tensor:
        """One learnt query attends to all the tokens."""
        probe = self._weight("head.probe").expand(len(tokens), -1, -1)
        weights = self._weight("head.attention.in_proj_weight").chunk(3)
        biases = self._weight("head.attention.in_proj_bias").chunk(3)
        inputs = map(functional.linear, (probe, tokens, tokens), weights, biases)
        x = self._linear(_attention(*inputs), "head.attention.out_proj")[:, 0]
        return x + self._mlp(self._norm(x, "head.layernorm"), "head.mlp")

    def _mlp(self, x: Tensor, name: str) -> Tensor:
        return self._linear(_gelu(self._linear(x, f"{name}.fc1")), f"{name}.fc2")

    def _linear(self, x: Tensor, name: str) -> Tensor:
        weight = self._weight(f"{name}.weight").flatten(1)
        return functional.linear(x, weight, self._weight(f"{name}.bias"))

    def _norm(self, x: Tensor, name: str) -> Tensor:
        weight = self._weight(f"{name}.weight")
        return functional.layer_norm(x, [WIDTH], weight, self._weight(f"{name}.bias"), EPSILON)

    def _weight(self, name: str) -> Tensor:
        return self.get_buffer(name.replace(".", "_"))


def _attention(*queries_keys_values: Tensor) -> Tensor:
    by_head = (x.unflatten(2, (HEADS, -1)).transpose(1, 2) for x in queries_keys_values)
    return functional.scaled_dot_product_attention(*by_head).transpose(1, 2).flatten(2)
