"""A matrix product for kernels, whose left factor is read where it lies.

So a convolution needs no copy of its windows. Eight rows of eight sums stay in registers.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from factory.metrics.kernels.compiler import inlined

BLOCK = 8


@inlined
def add_product(
    out: np.ndarray,
    out_step: int,
    rows: int,
    left: np.ndarray,
    left_step: int,
    places: np.ndarray,
    right: np.ndarray,
) -> None:
    """out[r·out_step + c] += Σₜ left[r·left_step + places[t]] · right[t, c]

    `out` and `left` are flat. `right` has whole blocks of columns, and `rows` is rounded up to
    whole blocks, for which the arrays must have room: nothing checks their bounds.
    """
    columns = right.shape[1]
    for row in range(0, rows, BLOCK):
        for column in range(0, columns, BLOCK):
            _add_block(
                (out, left, right),
                (row * out_step + column, row * left_step, column),
                (out_step, left_step, columns),
                places,
            )


def _block(_: Any, arrays: Any, starts: Any, steps: Any, places: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, index = ir.VectorType(ir.FloatType(), BLOCK), ir.IntType(32)
        values, firsts, strides = (cgutils.unpack_tuple(builder, each) for each in arguments[:3])
        data = [
            context.make_array(k)(context, builder, v).data
            for k, v in zip(arrays, values, strict=True)
        ]
        offsets = context.make_array(places)(context, builder, arguments[3])

        def address(which: int, row: Any, kind: Any = lanes) -> Any:
            row = strides[which].type(row) if isinstance(row, int) else row
            at = builder.add(firsts[which], builder.mul(row, strides[which]))
            return builder.bitcast(builder.gep(data[which], [at]), kind.as_pointer())

        sums = [
            cgutils.alloca_once_value(builder, builder.load(address(0, row), align=4))
            for row in range(BLOCK)
        ]
        lefts = [address(1, row, ir.FloatType()) for row in range(BLOCK)]
        with cgutils.for_range(builder, offsets.nitems) as term:
            place = builder.load(builder.gep(offsets.data, [term.index]))
            right = builder.load(address(2, term.index), align=4)
            for total, left in zip(sums, lefts, strict=True):
                value = builder.load(builder.gep(left, [place]))
                first = builder.insert_element(lanes(ir.Undefined), value, index(0))
                every = builder.shuffle_vector(first, first, ir.VectorType(index, BLOCK)(None))
                product = builder.fmul(every, right, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for row, total in enumerate(sums):
            builder.store(builder.load(total), address(0, row), align=4)

    if any(kind.layout != "C" or kind.dtype != types.float32 for kind in arrays):
        return None
    numbers = types.UniTuple(types.intp, 3)
    return types.none(arrays, numbers, numbers, places), generate


_add_block: Any = intrinsic(_block)
