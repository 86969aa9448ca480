"""Memory that Python owns and kernels reach by address, as a C callback must."""

from collections.abc import Callable
from typing import Annotated, Any, Protocol

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import DTypeLike, NDArray

from nearfield.dsp.kernels.primitives.jit import intrinsic, numba_type

_CACHE_LINE_BYTES = 64


class Struct(Protocol):
    """A record inside a kernel. `Annotated[Struct, FIELDS]` says which, and the compiler holds callers to that."""

    def __getattr__(self, field: str) -> Any: ...
    def __setattr__(self, field: str, value: Any) -> None: ...


class Pointer(Protocol):
    """An address inside a kernel, indexed as in C: with no bounds, and no counting from the end."""

    def __getitem__(self, index: int) -> Any: ...
    def __setitem__(self, index: int, value: Any) -> None: ...


Floats = Annotated[Pointer, types.CPointer(types.float32)]
Doubles = Annotated[Pointer, types.CPointer(types.float64)]
Integers = Annotated[Pointer, types.CPointer(types.int64)]


def buffer(*shape: int, dtype: DTypeLike = np.float32) -> NDArray:
    """Zeros that start on a cache line, with every page touched so that the audio thread meets no fault."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE_BYTES, np.uint8)
    raw.fill(0)
    start = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def fields(table: str) -> np.dtype:
    """A record declared one field a line, as `name: type  # meaning, shape and unit`.

    The type `float` is a float64. Any other is an int64: `int` for a number, `float32*` and the like for an address.
    """
    rows = [line.partition("#")[0].split(":") for line in table.splitlines() if line.partition("#")[0].strip()]
    return np.dtype([(name.strip(), "f8" if kind.strip() == "float" else "i8") for name, kind in rows], align=True)


class Record:
    """One record. An array or Record stored in a field is kept alive, and the field holds its address."""

    def __init__(self, dtype: np.dtype, **values: Any) -> None:
        self._memory = buffer(1, dtype=dtype)
        words = self._memory.view(np.uint8).data
        views = {"i": words.cast("q"), "f": words.cast("d")}  # ten times quicker than numpy's scalars
        self._fields: dict[str, Any] = {name: (views[dtype[name].kind], n) for n, name in enumerate(dtype.names or ())}
        self._kept: dict[str, Any] = {}
        self.address: int = self._memory.ctypes.data
        for name, value in values.items():
            self[name] = value

    def view(self, first: str, count: int = 1) -> Any:
        """Neighbouring fields as a memoryview of the first one's type, for code that runs very often."""
        view, index = self._fields[first]
        return view[index : index + count]

    def __getitem__(self, name: str) -> Any:
        view, index = self._fields[name]
        return self._kept.get(name, view[index])

    def __setitem__(self, name: str, value: Any) -> None:
        if isinstance(value, (np.ndarray, Record)):
            self._kept[name] = value
            value = value.address if isinstance(value, Record) else value.ctypes.data
        view, index = self._fields[name]
        view[index] = value


def cast_to(annotation: object) -> Callable[[int | Pointer], Any]:
    """A function for kernels that views an address, or another pointer, as such a pointer or record."""
    target = numba_type(annotation)

    @intrinsic
    def cast(_: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            convert = builder.bitcast if pointer else builder.inttoptr
            return convert(arguments[0], context.get_value_type(target))

        pointer = isinstance(address, types.CPointer)
        return target(address if pointer else types.int64), build

    return cast


floats, doubles, integers = cast_to(Floats), cast_to(Doubles), cast_to(Integers)


@intrinsic
def shifted(_: Any, pointer: Any, count: Any) -> Any:
    """pointer + count."""
    return pointer(pointer, types.intp), lambda _, builder, __, arguments: builder.gep(arguments[0], arguments[1:])


@intrinsic
def exchange(_: Any, pointer: Any, value: Any) -> Any:
    """Swap pointer[0] atomically. Whatever was written before is visible to the thread that swaps next."""
    return types.int64(pointer, types.int64), lambda _, builder, __, a: builder.atomic_rmw("xchg", *a, "seq_cst")


@intrinsic
def fetch_add(_: Any, pointer: Any, value: Any) -> Any:
    """Add to pointer[0] atomically, as `exchange` swaps. Gives what it was before."""
    return types.int64(pointer, types.int64), lambda _, builder, __, a: builder.atomic_rmw("add", *a, "seq_cst")


@intrinsic
def acquire(_: Any, pointer: Any) -> Any:
    """Read pointer[0] atomically, seeing whatever was written before it was exchanged."""
    return types.int64(pointer), lambda _, builder, __, a: builder.load_atomic(a[0], "acquire", 8)


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple of arguments, ignoring what it returns."""

    def build(_: Any, builder: Any, __: Any, values: Any) -> None:
        parts = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [part.type for part in parts])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), parts)

    return types.void(types.int64, arguments), build
