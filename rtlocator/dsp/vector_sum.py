"""A weighted sum of short rows in vector registers.

Channels are interleaved, so a sum over time has an inner loop of only three to nine values, which LLVM leaves scalar.
This spells the vector instructions out; LLVM still lowers them to whatever the processor has.
"""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8


@intrinsic
def sum_rows(_: Any, source: Any, start: Any, stride: Any, taps: Any, target: Any, at: Any) -> Any:
    """`target[at + lane] = Σ taps[n] · source[start + n · stride + lane]` for all `LANES` lanes. For numba code only.

    Arrays are contiguous float32, indexed as if flat, and nothing is checked: both need room for a whole row of lanes.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, taps, target = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 3, 4)
        )
        start, stride, at = (arguments[n] for n in (1, 2, 5))
        row = ir.VectorType(ir.FloatType(), LANES)
        zeros = ir.Constant(row, [0.0] * LANES)
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [0] * LANES)

        def row_at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), row.as_pointer())

        total = cgutils.alloca_once(builder, row)
        builder.store(zeros, total)
        with cgutils.for_range(builder, taps.nitems) as loop:
            tap = builder.insert_element(zeros, builder.load(builder.gep(taps.data, [loop.index])), ir.IntType(32)(0))
            values = builder.load(row_at(source, builder.add(start, builder.mul(loop.index, stride))), align=4)
            term = builder.fmul(values, builder.shuffle_vector(tap, zeros, first_lane))
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), row_at(target, at), align=4)

    return types.void(source, types.intp, types.intp, taps, target, types.intp), generate
