"""Arithmetic on sixteen lanes of real or complex numbers, so that a formula for one frequency bin serves sixteen.

`vectors(address)[n]` and `complexes(address)[n]` read and write whole values. A complex one is its sixteen real
parts, then its imaginary ones, as the FFT leaves them. Plain numbers mix in, and stand for every lane.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from nearfield.dsp.kernels.primitives.jit import intrinsic, kernel
from nearfield.dsp.kernels.primitives.memory import Pointer, buffer, cast_to
from nearfield.dsp.kernels.primitives.simd import LANES, VECTOR, Vector, padded

_COMPLEX_IR = ir.LiteralStructType([VECTOR.ir, VECTOR.ir])
_FUSED = {"flags": ["contract"]}


class ComplexType(types.Type):
    def __init__(self) -> None:
        super().__init__("ComplexVector")


COMPLEX = ComplexType()
Complex = Annotated[Any, COMPLEX]
Vectors = Annotated[Pointer, types.CPointer(VECTOR)]
Complexes = Annotated[Pointer, types.CPointer(COMPLEX)]


@register_model(ComplexType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _COMPLEX_IR)


vectors, complexes = cast_to(Vectors), cast_to(Complexes)


def in_groups(values: NDArray) -> NDArray:
    """(group, ..., [part,] lane) for real or complex (..., bin): the bins in groups of sixteen, zero-padded."""
    wide = np.zeros((*values.shape[:-1], padded(values.shape[-1])), values.dtype)
    wide[..., : values.shape[-1]] = np.where(np.abs(values) > 1e-12, values, 0)
    grouped = np.moveaxis(wide.reshape(*values.shape[:-1], -1, LANES), -2, 0)
    parts = np.stack([grouped.real, grouped.imag], axis=-2) if np.iscomplexobj(values) else grouped
    out = buffer(*parts.shape)
    out[...] = parts
    return out


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """One LLVM vector for a real value, two for a complex one."""
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in range(2)]
    if kind == VECTOR:
        return [value]
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(VECTOR.ir, ir.Undefined), number, ir.IntType(32)(0))
    return [builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))]


def _joined(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts, _COMPLEX_IR)


def _combined(builder: Any, instruction: str, a: list[Any], b: list[Any]) -> list[Any]:
    def do(name: str, x: Any, y: Any) -> Any:
        return getattr(builder, name)(x, y, **_FUSED)

    if instruction in ("fadd", "fsub"):
        return [do(instruction, x, y) for x, y in itertools.zip_longest(a, b, fillvalue=ir.Constant(VECTOR.ir, None))]
    if len(a) == len(b) == 2:
        real = do("fsub", do("fmul", a[0], b[0]), do("fmul", a[1], b[1]))
        return [real, do("fadd", do("fmul", a[0], b[1]), do("fmul", a[1], b[0]))]
    return [do(instruction, x, y) for x in a for y in b]


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def typer(a: Any, b: Any) -> Any:
        wide = [kind for kind in (a, b) if kind in (VECTOR, COMPLEX)]
        plain = [kind for kind in (a, b) if isinstance(kind, types.Integer | types.Float)]
        if not wide or len(wide + plain) < 2 or (instruction == "fdiv" and b == COMPLEX):
            return None
        return COMPLEX if COMPLEX in wide else VECTOR

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (_parts(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True))
        return _joined(builder, _combined(builder, instruction, a, b))

    type_callable(operation)(lambda _: typer)
    for pair in itertools.product((VECTOR, COMPLEX, types.Number), repeat=2):
        if pair != (types.Number, types.Number) and (pair != (VECTOR, VECTOR) or instruction == "fdiv"):
            lower_builtin(operation, *pair)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)


def _lanewise(result: Any, make: Callable[..., list[Any]], kinds: tuple[Any, ...]) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        parts = (_parts(context, builder, *pair) for pair in zip(kinds, arguments, strict=True))
        return _joined(builder, make(builder, *parts))

    return result(*kinds), build


@intrinsic
def cartesian(_: Any, real: Any, imag: Any) -> Any:
    """real + j imag."""
    return _lanewise(COMPLEX, lambda _, x, y: x + y, (real, imag))


@intrinsic
def re(_: Any, z: Any) -> Any:
    """The real part."""
    return _lanewise(VECTOR, lambda _, x: x[:1], (z,))


@intrinsic
def im(_: Any, z: Any) -> Any:
    """The imaginary part."""
    return _lanewise(VECTOR, lambda _, x: x[1:], (z,))


@intrinsic
def conj(_: Any, z: Any) -> Any:
    """The conjugate."""
    return _lanewise(COMPLEX, lambda builder, x: [x[0], builder.fneg(x[1])], (z,))


@intrinsic
def power(_: Any, z: Any) -> Any:
    """|z|²."""

    def make(builder: Any, x: list[Any]) -> list[Any]:
        return [builder.fadd(*(builder.fmul(part, part, **_FUSED) for part in x), **_FUSED)]

    return _lanewise(VECTOR, make, (z,))


@intrinsic
def root(_: Any, x: Any) -> Any:
    """The square root."""

    def make(builder: Any, parts: list[Any]) -> list[Any]:
        kind = ir.FunctionType(VECTOR.ir, [VECTOR.ir])
        return [builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), parts)]

    return _lanewise(VECTOR, make, (x,))


def _chosen(comparison: str) -> Callable[..., list[Any]]:
    return lambda builder, x, y: [builder.select(builder.fcmp_ordered(comparison, x[0], y[0]), x[0], y[0])]


@intrinsic
def at_least(_: Any, x: Any, floor: Any) -> Any:
    """The larger of the two; the floor where x is NaN."""
    return _lanewise(VECTOR, _chosen(">"), (x, floor))


@intrinsic
def at_most(_: Any, x: Any, ceiling: Any) -> Any:
    """The smaller of the two; the ceiling where x is NaN."""
    return _lanewise(VECTOR, _chosen("<"), (x, ceiling))


@kernel
def clipped(x: Vector) -> Vector:
    """Within 0 and 1; 0 where x is NaN."""
    return at_most(at_least(x, 0), 1)
