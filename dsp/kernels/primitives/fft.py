"""Real FFTs of sixteen signals at once, one in each lane, so that no step shuffles.

A real transform of 2N points is a complex one of N points on (even, odd) pairs, untangled
afterwards (Sorensen et al. 1987). `work` holds 2N vectors: one for each time step. A butterfly of whole vectors would
overflow AVX2's registers and take three times as long, so it takes a part of each at a time.
"""

from typing import Annotated

import numpy as np

from nearfield.dsp.kernels.primitives.jit import c_function, kernel
from nearfield.dsp.kernels.primitives.memory import (
    Floats,
    Integers,
    Record,
    Struct,
    buffer,
    cast_to,
    fields,
    floats,
    integers,
    shifted,
)
from nearfield.dsp.kernels.primitives.simd import LANES, PART_LANES, load_part, splat_part, store

PLAN = fields("""
    pairs: int            # half the size
    twiddles: complex64*  # (size): exp(−2πj k / size)
    reversal: int64*      # (pairs): where each pair lies in `work` after the butterflies, in floats
    work: vector*         # (size)
""")
Plan = Annotated[Struct, PLAN]
plan_at = cast_to(Plan)
_PAIR = 2 * LANES


def make_plan(size: int) -> Record:
    """Tables and work space for a power-of-two size. A plan serves one thread."""
    pairs = size // 2
    bits = pairs.bit_length() - 1
    return Record(
        PLAN,
        pairs=pairs,
        twiddles=np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64),
        reversal=np.array([int(f"{index:0{bits}b}"[::-1], 2) * _PAIR for index in range(pairs)], np.int64),
        work=buffer(size, LANES),
    )


@kernel
def _butterflies(work: Floats, pairs: int, twiddles: Floats) -> None:
    """In place, by decimation in frequency, two radix-2 stages a pass. The result is in bit-reversed order."""
    span = pairs
    while span >= 4:
        quarter, turn = span // 4 * _PAIR, 4 * pairs // span
        for start in range(0, pairs * _PAIR, 4 * quarter):
            for j in range(span // 4):
                a = start + j * _PAIR
                b, c, d = a + quarter, a + 2 * quarter, a + 3 * quarter
                ar, ai, cr, ci = (
                    load_part(work, a),
                    load_part(work, a + LANES),
                    load_part(work, c),
                    load_part(work, c + LANES),
                )
                pr, pi, mr, mi = ar + cr, ai + ci, ar - cr, ai - ci
                br, bi, dr, di = (
                    load_part(work, b),
                    load_part(work, b + LANES),
                    load_part(work, d),
                    load_part(work, d + LANES),
                )
                qr, qi, nr, ni = br + dr, bi + di, br - dr, bi - di
                ar, ai, br, bi = pr + qr, pi + qi, pr - qr, pi - qi
                cr, ci, dr, di = mr + ni, mi - nr, mr - ni, mi + nr
                if j:
                    wr, wi = splat_part(twiddles[2 * j * turn]), splat_part(twiddles[2 * j * turn + 1])
                    br, bi = br * wr - bi * wi, br * wi + bi * wr
                    wr, wi = splat_part(twiddles[j * turn]), splat_part(twiddles[j * turn + 1])
                    cr, ci = cr * wr - ci * wi, cr * wi + ci * wr
                    wr, wi = splat_part(twiddles[3 * j * turn]), splat_part(twiddles[3 * j * turn + 1])
                    dr, di = dr * wr - di * wi, dr * wi + di * wr
                store(work, a, ar)
                store(work, a + LANES, ai)
                store(work, b, br)
                store(work, b + LANES, bi)
                store(work, c, cr)
                store(work, c + LANES, ci)
                store(work, d, dr)
                store(work, d + LANES, di)
        span //= 4
    if span == 2:
        for a in range(0, pairs * _PAIR, 2 * _PAIR):
            for part in range(a, a + _PAIR, LANES):
                first, second = load_part(work, part), load_part(work, part + _PAIR)
                store(work, part, first + second)
                store(work, part + _PAIR, first - second)


@kernel
def _untangle(a: Floats, b: Floats, twiddle: Floats, low: Floats, high: Floats) -> None:
    """Bins k and N − k of the real transform, from those of the complex one."""
    ar, ai, br, bi, half = load_part(a, 0), load_part(a, LANES), load_part(b, 0), load_part(b, LANES), splat_part(0.5)
    even_r, even_i, odd_r, odd_i = (ar + br) * half, (ai - bi) * half, (ai + bi) * half, (br - ar) * half
    wr, wi = splat_part(twiddle[0]), splat_part(twiddle[1])
    odd_r, odd_i = odd_r * wr - odd_i * wi, odd_r * wi + odd_i * wr
    store(low, 0, even_r + odd_r)
    store(low, LANES, even_i + odd_i)
    store(high, 0, even_r - odd_r)
    store(high, LANES, odd_i - even_i)


@c_function
def forward(plan: Plan, spectrum: Floats, stride: int, lanes: int) -> None:
    """Transform `work`, spoiling it. Bin k goes to spectrum[k × stride]: a real, then an imaginary vector.

    Beyond the first so many `lanes`, the result may be left as it was.
    """
    pairs, work = plan.pairs, floats(plan.work)
    twiddles, reversal = floats(plan.twiddles), integers(plan.reversal)
    for lane in range(0, min(lanes, LANES), PART_LANES):
        _butterflies(shifted(work, lane), pairs, twiddles)
    for k in range(pairs // 2 + 1):
        a, b = shifted(work, reversal[k]), shifted(work, reversal[-k & (pairs - 1)])
        low, high = shifted(spectrum, k * stride), shifted(spectrum, (pairs - k) * stride)
        for lane in range(0, LANES, PART_LANES):
            if lane < lanes:
                twiddle = shifted(twiddles, 2 * k)
                _untangle(shifted(a, lane), shifted(b, lane), twiddle, shifted(low, lane), shifted(high, lane))


@kernel
def _tangle(spectrum: Floats, pairs: int, twiddles: Floats, work: Floats) -> None:
    scale = splat_part(0.5 / pairs)
    for k in range(pairs // 2 + 1):
        a, b = k * _PAIR, (pairs - k) * _PAIR
        ar, ai = load_part(spectrum, a), load_part(spectrum, a + LANES)
        br, bi = load_part(spectrum, b), load_part(spectrum, b + LANES)
        if k == 0:
            ai = bi = splat_part(0.0)
        even_r, even_i = (ar + br) * scale, (ai - bi) * scale
        odd_r, odd_i = (ar - br) * scale, (ai + bi) * scale
        wr, wi = splat_part(twiddles[2 * k]), splat_part(twiddles[2 * k + 1])
        odd_r, odd_i = odd_r * wr + odd_i * wi, odd_i * wr - odd_r * wi
        # Bins go in mirrored, which turns the forward butterflies into the inverse transform.
        store(work, a, even_r + odd_i)
        store(work, a + LANES, odd_r - even_i)
        if k:
            store(work, b, even_r - odd_i)
            store(work, b + LANES, even_i + odd_r)


@c_function
def backward(plan: Plan, spectrum: Floats, lanes: int) -> None:
    """Undo `forward` for a spectrum with a stride of two vectors. Find time steps in `work` with `at_time`."""
    for lane in range(0, min(lanes, LANES), PART_LANES):
        work = shifted(floats(plan.work), lane)
        _tangle(shifted(spectrum, lane), plan.pairs, floats(plan.twiddles), work)
        _butterflies(work, plan.pairs, floats(plan.twiddles))


@kernel
def at_time(reversal: Integers, step: int) -> int:
    """Where a time step lies in `work` after `backward`."""
    return reversal[step >> 1] + (step & 1) * LANES
