"""Scalar building blocks that LLVM can vectorise, where NumPy's would become library calls."""

from collections.abc import Iterable
from functools import partial, reduce
from typing import Any

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from factory.metrics.kernels.compiler import inlined

# Wrap literals in this: a bare one is a float64, and would promote the whole loop to float64.
f32: Any = np.float32


def single(taps: Iterable[float]) -> tuple[float, ...]:
    """Converts filter taps to a float32 tuple. Numba knows a tuple's length, and can unroll it."""
    return tuple(map(f32, taps))


def _sum_of_taps(is_symmetric: bool) -> Any:
    """Builds a Numba intrinsic that computes one output of a filter, as unrolled LLVM code."""

    def typed(_: Any, taps: Any, arrays: Any, start: Any, step: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            weights, planes = (cgutils.unpack_tuple(builder, each) for each in arguments[:2])
            first, stride = arguments[2:]
            pairs = zip(arrays, planes, strict=True)
            pointers = [context.make_array(k)(context, builder, each).data for k, each in pairs]
            # An explicit flag stops Numba adding its fast-math flags, which would reorder the sum.
            add, multiply = (partial(do, flags=["contract"]) for do in (builder.fadd, builder.fmul))

            def sample(k: int) -> Any:
                index = builder.add(first, builder.mul(stride, stride.type(k)))
                places = (builder.gep(pointer, [index], inbounds=True) for pointer in pointers)
                return reduce(multiply, map(builder.load, places))

            last = len(weights) - 1
            chains = [None, None]  # two partial sums, which the CPU can compute in parallel
            for k in range(last // 2 + 1 if is_symmetric else last + 1):
                value = add(sample(k), sample(last - k)) if is_symmetric and 2 * k < last else None
                term = multiply(weights[k], value or sample(k))
                chains[k % 2] = add(chains[k % 2], term) if k > 1 else term
            return reduce(add, filter(None, chains))

        if any(kind.layout != "C" or kind.dtype != taps.dtype for kind in arrays):
            return None
        return taps.dtype(taps, arrays, start, step), generate

    return intrinsic(typed)


# (taps, arrays, start, step) → Σ_k taps[k] · Π arrays.flat[start + k·step], unrolled and unchecked
weighted_sum: Any = _sum_of_taps(is_symmetric=False)
symmetric_sum: Any = _sum_of_taps(is_symmetric=True)  # reads only the first half of the taps


@inlined
def whole_vectors(count: int) -> int:
    """Rounds a loop's length up, since each leftover round costs as much as a vector of eight."""
    return (count + 7) & ~7


@inlined
def dot(row: tuple[float, ...], first: float, second: float, third: float) -> float:
    return row[0] * first + row[1] * second + row[2] * third


@inlined
def log(value: float, shift: int = 0) -> float:
    """The natural logarithm of value · 2^shift, to float32 precision, for a normal float32."""
    bits = f32(value).view(np.int32)
    exponent = np.int32(bits - 0x3F3504F3) >> 23  # leaves a mantissa within √½..√2
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    z = (mantissa - f32(1)) / (mantissa + f32(1))
    zz = z * z
    series = f32(2) + zz * (f32(2 / 3) + zz * (f32(2 / 5) + zz * (f32(2 / 7) + zz * f32(2 / 9))))
    return z * series + f32(np.int32(exponent + shift)) * f32(0.6931471805599453)


@inlined
def wide_log(value: float) -> float:
    """`log` for a float64 beyond float32's range."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits >> 52) - 1023
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    return log(f32(mantissa), int(exponent))


@inlined
def cube_root(value: float, rounds: int = 3) -> float:
    """Uses Newton's method on the inverse root, from a guess that divides the exponent by −3.

    Three rounds reach float32's precision, and two are good to 3e-5.
    """
    third = np.int32(f32(f32(value).view(np.int32)) * f32(1 / 3))
    inverse: Any = np.int32(0x54A2FA8C - third).view(np.float32)
    for _ in range(rounds):
        inverse += inverse * (f32(1) - value * inverse * inverse * inverse) * f32(1 / 3)
    return value * inverse * inverse


@inlined
def dissimilarity(x: float, y: float, constant: float) -> float:
    """1 − (2xy + C) / (x² + y² + C)"""
    return (x - y) * (x - y) / (x * x + y * y + constant)
