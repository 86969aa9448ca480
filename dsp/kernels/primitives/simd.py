"""Sixteen float32 lanes as one Numba value.

The kernels say what is vectorised rather than hope for it. LLVM maps a vector to whatever the
processor has: one AVX-512 register, two of AVX2, or four of SSE or NEON.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from nearfield.dsp.kernels.primitives.fingerprint import processor
from nearfield.dsp.kernels.primitives.jit import intrinsic

LANES = 16
MANY_REGISTERS = "+avx512f" in processor()[1]
"""Whether 32 vectors fit in the processor's registers. With AVX2 or NEON 8 do, so products keep fewer sums at once."""
PART_LANES = LANES if MANY_REGISTERS else LANES // 2
"""A kernel that would run out of registers works on a part of each vector at a time, with so many lanes.

Parts only add to, subtract from and multiply other parts."""
_INDEX = ir.IntType(32)


def padded(count: int) -> int:
    """The next whole number of vectors, in floats."""
    return -(-count // LANES) * LANES


class VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        super().__init__(f"Vector{lanes}")
        self.ir = ir.VectorType(ir.FloatType(), lanes)


VECTOR, PART = VectorType(LANES), VectorType(PART_LANES)
Vector = Annotated[Any, VECTOR]  # numbers and vectors mix freely, which only Numba can check
Part = Annotated[Any, PART]


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.ir)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if a == b and isinstance(a, VectorType) else None)
    for kind in {VECTOR, PART}:
        # "contract" lets a product and a sum fuse, and allows nothing else.
        lower_builtin(operation, kind, kind)(
            lambda _, builder, __, arguments: getattr(builder, instruction)(*arguments, flags=["contract"])
        )


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), "f" + _name)
    _define(getattr(operator, "i" + _name), "f" + _name)


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = builder.gep(arguments[0], arguments[1:])
    return builder.load(builder.bitcast(address, signature.return_type.ir.as_pointer()), align=4)


def _splat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.return_type.ir
    first = builder.insert_element(kind(ir.Undefined), arguments[0], _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, kind.count)(None))


@intrinsic
def load(_: Any, pointer: Any, index: Any) -> Any:
    """pointer[index : index + 16]."""
    return VECTOR(pointer, types.intp), _load


@intrinsic
def load_part(_: Any, pointer: Any, index: Any) -> Any:
    """pointer[index : index + PART_LANES]."""
    return PART(pointer, types.intp), _load


@intrinsic
def store(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Write a vector, or a part, from pointer[index] on."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        address = builder.gep(arguments[0], arguments[1:2])
        builder.store(arguments[2], builder.bitcast(address, vector.ir.as_pointer()), align=4)

    return (types.void(pointer, types.intp, vector), build) if isinstance(vector, VectorType) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return VECTOR(types.float32), _splat


@intrinsic
def splat_part(_: Any, value: Any) -> Any:
    """One number in every lane of a part."""
    return PART(types.float32), _splat


def _folded(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    width = value.type.count
    while width > 1:
        width //= 2
        masks = (ir.VectorType(_INDEX, width)(list(range(start, start + width))) for start in (0, width))
        value = combine(*(builder.shuffle_vector(value, value, mask) for mask in masks))
    return builder.extract_element(value, _INDEX(0))


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes of a vector, or of a part."""
    kind = PART if vector == PART else VECTOR
    return types.float32(kind), lambda _, builder, __, a: _folded(builder, a[0], builder.fadd)


@intrinsic
def four_totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The `total` of each of four parts, in a third of the steps."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def added(x: Any, y: Any, lanes: list[int], apart: int) -> Any:
            masks = (ir.VectorType(_INDEX, len(lanes))([lane + step for lane in lanes]) for step in (0, apart))
            return builder.fadd(*(builder.shuffle_vector(x, y, mask) for mask in masks))

        evens = [n // 4 * 4 + n % 2 * 2 + n // 2 % 2 * PART_LANES for n in range(PART_LANES)]
        w, x, y, z = arguments
        sums = added(added(w, x, evens, 1), added(y, z, evens, 1), evens, 1)
        while (half := sums.type.count // 2) >= 4:
            sums = added(sums, sums, list(range(half)), half)
        lanes = [builder.extract_element(sums, _INDEX(n)) for n in range(4)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return types.UniTuple(types.float32, 4)(PART, PART, PART, PART), build


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest of the lanes."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _folded(builder, arguments[0], lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))

    return types.float32(VECTOR), build


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    """The absolute value of each lane."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(VECTOR.ir, [VECTOR.ir])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f32"), arguments)

    return VECTOR(VECTOR), build


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, and `otherwise` in the rest, those with a NaN included."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return VECTOR(VECTOR, VECTOR, VECTOR, VECTOR), build


@intrinsic
def transpose(_: Any, source: Any, target: Any, stride: Any) -> Any:
    """Lane j of target[i × stride] = lane i of source[j × stride], for sixteen vectors.

    The first two steps stay within fours of lanes, and the others move whole fours. Those are the cheap shuffles.
    """

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        places = [builder.mul(arguments[2], arguments[2].type(index)) for index in range(LANES)]
        rows = [builder.load(builder.gep(arguments[0], [place])) for place in places]

        def mix(apart: int, source_lane: Callable[[int, int], int]) -> None:
            for row in (row for row in range(LANES) if not row & apart):
                masks = (ir.VectorType(_INDEX, LANES)([source_lane(n, side) for n in range(LANES)]) for side in (0, 1))
                rows[row], rows[row + apart] = [builder.shuffle_vector(rows[row], rows[row + apart], m) for m in masks]

        mix(2, lambda n, side: n // 4 * 4 + n % 4 // 2 + 2 * side + n % 2 * LANES)
        mix(1, lambda n, side: n // 4 * 4 + n % 4 // 2 + 2 * side + n % 2 * LANES)
        mix(4, lambda n, side: (n & ~4) + 4 * side + bool(n & 4) * LANES)
        mix(8, lambda n, side: (n & ~8) + 8 * side + bool(n & 8) * LANES)
        for row, place in zip(rows, places, strict=True):
            builder.store(row, builder.gep(arguments[1], [place]))

    return types.void(source, target, types.intp), build
