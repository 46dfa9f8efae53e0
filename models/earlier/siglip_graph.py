"""`siglip` for a CPU, with most of its matrix products in 8-bit integers."""

from collections.abc import Callable

import numpy as np

from ..graphs.builder import RUNTIME, Value
from ..graphs.layers import Weights, linear
from .siglip_definition import EPSILON, HALF_WHITE, HEADS, INNER_LAYER, LAYERS, WIDTH

# With 127, the sum of two products overflows on processors without VNNI.
_LARGEST_WEIGHT = 63
_FLOAT_LAYERS = 2  # the first, whose rounding errors grow most on their way
_LEAST_SCALE = 0.1  # of a token; a GELU's output is never far below zero


def embedding(patches: Value, weights: Weights) -> Value:
    """uint8 (196, 768) → (768, 2)"""
    name = "embeddings.patch_embedding"
    projection = weights[f"{name}.weight"].reshape(WIDTH, -1)
    x = (patches.floats() / HALF_WHITE - 1.0).op(
        "Gemm", projection, weights[f"{name}.bias"], transB=1
    )
    x = x + weights["embeddings.position_embedding.weight"]
    for number in range(LAYERS):
        product = _in_floats if number < _FLOAT_LAYERS else _in_integers
        x = _layer(x, weights, f"encoder.layers.{number}", product)
        if number + 1 == INNER_LAYER:
            normalised = x.op("LayerNormalization", np.ones(WIDTH), epsilon=EPSILON)
            inner = normalised.op("ReduceMean", [0])
    pooled = _pooled(_norm(x, weights, "post_layernorm"), weights)
    return x.graph.joined([inner, pooled]).op("Transpose")


def _layer(x: Value, weights: Weights, name: str, product: Callable[..., Value]) -> Value:
    normalised = _norm(x, weights, f"{name}.layer_norm1")
    inputs = product(normalised, weights, *(f"{name}.self_attn.{each}_proj" for each in "qkv"))
    queries, keys, values = (
        inputs.op("Slice", [n * WIDTH], [(n + 1) * WIDTH], [1]) for n in range(3)
    )
    x = x + product(_attention(queries, keys, values), weights, f"{name}.self_attn.out_proj")
    hidden = product(_norm(x, weights, f"{name}.layer_norm2"), weights, f"{name}.mlp.fc1")
    return x + product(_gelu(hidden), weights, f"{name}.mlp.fc2")


def _pooled(tokens: Value, weights: Weights) -> Value:
    probe = tokens.graph.node("Identity", weights["head.probe"][0])
    matrices = np.split(weights["head.attention.in_proj_weight"], 3)
    biases = np.split(weights["head.attention.in_proj_bias"], 3)
    inputs = (
        x.op("Gemm", matrix, bias, transB=1)
        for x, matrix, bias in zip((probe, tokens, tokens), matrices, biases, strict=True)
    )
    x = linear(_attention(*inputs), weights, "head.attention.out_proj")
    hidden = linear(_norm(x, weights, "head.layernorm"), weights, "head.mlp.fc1")
    return x + linear(_gelu(hidden), weights, "head.mlp.fc2")


def _side_by_side(weights: Weights, names: tuple[str, ...]) -> list[np.ndarray]:
    """Several linear layers as one: its matrix and its bias."""
    return [
        np.concatenate([weights[f"{name}.{kind}"] for name in names]) for kind in ("weight", "bias")
    ]


def _in_floats(x: Value, weights: Weights, *names: str) -> Value:
    return x.op("Gemm", *_side_by_side(weights, names), transB=1)


def _in_integers(x: Value, weights: Weights, *names: str) -> Value:
    """Each token and each output has a scale of its own: a few tokens are far larger than the
    rest, and would leave them only a few levels."""
    matrix, bias = _side_by_side(weights, names)
    units = np.abs(matrix).max(1) / _LARGEST_WEIGHT
    integers = np.rint(matrix / units[:, None]).astype(np.int8)
    scale = x.op("Abs").op("ReduceMax", [1]).op("Max", _LEAST_SCALE)
    return (x / scale).op("DynamicQuantizeMatMul", integers.T, units, domain=RUNTIME) * scale + bias


def _attention(queries: Value, keys: Value, values: Value) -> Value:
    def by_head(x: Value, order: list[int]) -> Value:
        return x.op("Reshape", [-1, HEADS, WIDTH // HEADS]).op("Transpose", perm=order)

    products = by_head(queries, [1, 0, 2]).op("MatMul", by_head(keys, [1, 2, 0]))
    shares = (products * (WIDTH / HEADS) ** -0.5).op("Softmax")
    mixed = shares.op("MatMul", by_head(values, [1, 0, 2]))
    return mixed.op("Transpose", perm=[1, 0, 2]).op("Reshape", [-1, WIDTH])


def _norm(x: Value, weights: Weights, name: str) -> Value:
    gain = weights[f"{name}.weight"]
    bias = weights[f"{name}.bias"]
    return x.op("LayerNormalization", gain, bias, epsilon=EPSILON)


def _gelu(x: Value) -> Value:
    return x.op("FastGelu", domain=RUNTIME)
