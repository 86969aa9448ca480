"""Each kernel against one core's limits, measured in the same run: multiply-adds in registers, and streaming reads."""

import functools

import numba
import numpy as np
from timing import race

from nearfield.dsp.kernels.primitives import fft, matrix
from nearfield.dsp.kernels.primitives.block_sparse import multiply_tile
from nearfield.dsp.kernels.primitives.complex_simd import complexes
from nearfield.dsp.kernels.primitives.fft import plan_at
from nearfield.dsp.kernels.primitives.memory import buffer, floats
from nearfield.dsp.kernels.primitives.simd import LANES, MANY_REGISTERS, load, padded, splat, store
from nearfield.dsp.kernels.stream import convolver
from nearfield.dsp.kernels.stream.convolver import history_at
from nearfield.dsp.kernels.synthesis.rotation import block_matrix, make_rotation
from nearfield.engine.research.report import markdown

REPEATS = 20


@numba.njit
def peak(address, rounds):
    data = floats(address)
    a, b, c, d, e, f = load(data, 0), load(data, 1), load(data, 2), load(data, 3), load(data, 4), load(data, 5)
    g, h, x = load(data, 6), load(data, 7), load(data, 8)
    for _ in range(rounds * REPEATS):
        a, b, c, d, e, f, g, h = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x, g * x + x, h * x + x
    store(data, 0, a + b + c + d + e + f + g + h if MANY_REGISTERS else a + b + c + d + e + f)


@numba.njit
def read(address, size):
    data = floats(address)
    for _ in range(REPEATS):
        a = b = c = d = splat(0.0)
        for at in range(0, size, 4 * LANES):
            a, b = a + load(data, at), b + load(data, at + LANES)
            c, d = c + load(data, at + 2 * LANES), d + load(data, at + 3 * LANES)
        store(data, 0, a + b + c + d)


@numba.njit
def product(a, b, c, rows, depth, columns):
    for _ in range(REPEATS):
        matrix.multiply(floats(a), padded_depth(depth), floats(b), floats(c), columns, rows, depth, columns, 0.0)


@numba.njit
def turn_tile(source, blocks, sparsity, target):
    for _ in range(REPEATS):
        multiply_tile(complexes(source), floats(blocks), sparsity, complexes(target), 0.0)


@numba.njit
def transform(plan, spectrum):
    for _ in range(REPEATS):
        fft.forward(plan_at(plan), floats(spectrum), 2 * LANES, LANES)


@numba.njit
def accumulate(history, filters, sums):
    for _ in range(REPEATS):
        convolver._accumulate(history_at(history), floats(filters), floats(sums))


padded_depth = numba.njit(padded)


def call(function, *arguments):
    """A step that passes buffers by address, and keeps them alive."""
    addresses = [x.ctypes.data if isinstance(x, np.ndarray) else getattr(x, "address", x) for x in arguments]
    step = functools.partial(function, *addresses)
    step.kept = arguments
    return step


def against(step, limit):
    """Microseconds for the kernel, and for the same amount of pure arithmetic or pure reading."""
    times = race({"kernel": step, "limit": limit}, 100)
    ours, best = (np.median(times[name]) / REPEATS for name in ("kernel", "limit"))
    return {"µs": ours, "limit µs": best, "share of the limit, %": 100 * best / ours}


def arithmetic(multiply_adds):
    return call(peak, buffer(2 * LANES), round(multiply_adds / ((8 if MANY_REGISTERS else 6) * LANES)))


def main():
    table = {}
    for name, rows, depth, size in (
        ("encode em32", 128, 32, 25),
        ("encode 252", 128, 252, 225),
    ):
        buffers = buffer(rows, padded(depth)), buffer(depth, padded(size)), buffer(rows, padded(size))
        table[f"{name} (arithmetic)"] = against(
            call(product, *buffers, rows, depth, padded(size)), arithmetic(rows * depth * size)
        )
    for name, order in (("em32", 4), ("252", 14)):
        rotation, size = make_rotation(order), (order + 1) ** 2
        tiles = buffer(2, size, 2, LANES)
        step = call(turn_tile, tiles[0], block_matrix(order), rotation["by_order"], tiles[1])
        entries = sum((2 * n + 1) ** 2 for n in range(order + 1))
        table[f"rotating a tile, {name} (arithmetic)"] = against(step, arithmetic(2 * LANES * entries))
    # A split-radix real transform takes 2 N log2 N operations, and a multiply-add counts as two.
    table["16 FFTs of 256 (arithmetic)"] = against(
        call(transform, fft.make_plan(256), buffer(129, 2, LANES)), arithmetic(LANES * 256 * 8)
    )
    for inputs, taps in ((25, 256), (32, 1024), (64, 1024), (252, 1024)):
        history = convolver.make_history(inputs, taps, 128)
        size = history["spectra"].size
        step = call(accumulate, history, buffer(2 * size), buffer(129, 2, LANES))
        table[f"products {inputs} × 2 × {taps} (memory)"] = against(
            step, call(read, buffer(3 * size), 3 * size // 64 * 64)
        )
    print(markdown("kernel", table, digits=3))
