"""Matrix products for Numba kernels, which read their rows in place.

A row is an offset into a flat array, so a convolution needs no im2col copy. The inner loop keeps
3×4 vectors of sums in registers. Nothing checks the bounds: `length` must be a multiple of `RUN`,
and the number of `out_rows` or `right_rows` must be a multiple of four.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from factory.metrics.kernels.compiler import inlined

_LANES = 8
_THREE = 3
_FOUR = 4
RUN = _THREE * _LANES
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)
_INDEX = ir.IntType(32)


@inlined
def add_mixtures(
    out: np.ndarray,
    out_rows: np.ndarray,
    weights: np.ndarray,
    source: np.ndarray,
    rows: np.ndarray,
    length: int,
) -> None:
    """out[out_rows[r] + j] += Σₜ weights[t, r] · source[rows[t] + j]

    The rows in each group of four `out_rows` must not overlap.
    """
    for j in range(0, length, RUN):
        for r in range(0, len(out_rows), _FOUR):
            own = out_rows[r] + j, out_rows[r + 1] + j, out_rows[r + 2] + j, out_rows[r + 3] + j
            _mix((out, weights, source), own, (r, len(out_rows), j), rows)


@inlined
def dot_sums(left_rows: int, right_rows: int) -> np.ndarray:
    """Allocates the accumulators for `add_dots`. The products are `sums[:left_rows].sum(2)`."""
    return np.zeros((left_rows + _THREE - 1, right_rows, _LANES), np.float32)


@inlined
def add_dots(
    sums: np.ndarray,
    left: np.ndarray,
    left_rows: np.ndarray,
    right: np.ndarray,
    right_rows: np.ndarray,
    length: int,
) -> None:
    """sums[t, r] += Σⱼ left[left_rows[t] + j] · right[right_rows[r] + j], lane by lane."""
    last = len(left_rows) - 1
    step = len(right_rows) * _LANES
    for t in range(0, len(left_rows), _THREE):
        three = left_rows[t], left_rows[min(t + 1, last)], left_rows[min(t + 2, last)]
        for r in range(0, len(right_rows), _FOUR):
            four = right_rows[r], right_rows[r + 1], right_rows[r + 2], right_rows[r + 3]
            _dot((sums, left, right), three, four, (t * step + r * _LANES, step, length // _LANES))


class _Code:
    """Emits LLVM vector instructions on the three arrays that an intrinsic takes."""

    def __init__(self, context: Any, builder: Any, kinds: Any, arrays: Any) -> None:
        pairs = zip(kinds, cgutils.unpack_tuple(builder, arrays), strict=True)
        self._data = [context.make_array(kind)(context, builder, each).data for kind, each in pairs]
        self._builder = builder

    def at(self, array: int, *offsets: Any) -> Any:
        pointer = self._data[array]
        for offset in offsets:
            pointer = cgutils.gep(self._builder, pointer, offset, inbounds=True)
        return pointer

    def vector(self, pointer: Any) -> Any:
        return self._builder.load(self._builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)

    def spread(self, pointer: Any) -> Any:
        builder = self._builder
        first = builder.insert_element(_VECTOR(ir.Undefined), builder.load(pointer), _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, _LANES)(None))

    def add_products(self, places: list[Any], count: Any, factors: Any) -> None:
        """Over `count` rounds, adds the twelve products of `factors(round)` to those places."""
        builder = self._builder
        sums = [cgutils.alloca_once_value(builder, self.vector(place)) for place in places]
        with cgutils.for_range(builder, count) as loop:
            three, four = factors(loop.index)
            for total, (a, b) in zip(sums, ((a, b) for b in four for a in three), strict=True):
                product = builder.fmul(a, b, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for place, total in zip(places, sums, strict=True):
            pointer = builder.bitcast(place, _VECTOR.as_pointer())
            builder.store(builder.load(total), pointer, align=4)


def _mixing(_: Any, arrays: Any, out_rows: Any, numbers: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _Code(context, builder, arrays, arguments[0])
        vectors = range(0, RUN, _LANES)
        starts, (column, width, j) = (cgutils.unpack_tuple(builder, a) for a in arguments[1:3])
        offsets = context.make_array(rows)(context, builder, arguments[3])

        def factors(t: Any) -> tuple[Any, Any]:
            row = builder.load(builder.gep(offsets.data, [t]))
            weights = builder.mul(t, width)
            three = [code.vector(code.at(2, j, row, v)) for v in vectors]
            return three, (code.spread(code.at(1, column, weights, r)) for r in range(_FOUR))

        places = [code.at(0, start, v) for start in starts for v in vectors]
        code.add_products(places, offsets.nitems, factors)

    signature = types.none(arrays, _numbers(_FOUR), _numbers(3), types.intp[::1])
    return (signature, generate) if _are_plain(arrays) else None


def _dotting(_: Any, arrays: Any, left_rows: Any, right_rows: Any, numbers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _Code(context, builder, arrays, arguments[0])
        left, right, (start, step, count) = (
            cgutils.unpack_tuple(builder, a) for a in arguments[1:]
        )

        def factors(number: Any) -> tuple[Any, Any]:
            j = builder.mul(number, number.type(_LANES))
            three = [code.vector(code.at(1, row, j)) for row in left]
            return three, (code.vector(code.at(2, row, j)) for row in right)

        places = [
            code.at(0, start, *[step] * t, r * _LANES) for r in range(_FOUR) for t in range(_THREE)
        ]
        code.add_products(places, count, factors)

    signature = types.none(arrays, _numbers(_THREE), _numbers(_FOUR), _numbers(3))
    return (signature, generate) if _are_plain(arrays) else None


def _numbers(count: int) -> Any:
    return types.UniTuple(types.intp, count)


def _are_plain(arrays: Any) -> bool:
    return all(kind.layout == "C" and kind.dtype == types.float32 for kind in arrays)


_mix: Any = intrinsic(_mixing)
_dot: Any = intrinsic(_dotting)
