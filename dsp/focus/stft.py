"""Between time, where the lanes are channels, and spectra, where the lanes are bins.

A few channels would leave most lanes empty. So P neighbouring frames share a vector, and each such phase xₚ(n) =
x(P n + p) gets a transform of N / P points. Then X(k) = Σₚ exp(−2πj p k / N) Xₚ(k mod N / P), as in decimation in time.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.kernels.primitives.complex_simd import Complexes, cartesian, complexes, conj, in_groups, vectors
from nearfield.dsp.kernels.primitives.fft import backward, forward, make_plan, plan_at
from nearfield.dsp.kernels.primitives.jit import c_function, kernel
from nearfield.dsp.kernels.primitives.memory import (
    Floats,
    Record,
    Struct,
    buffer,
    cast_to,
    fields,
    floats,
    integers,
    shifted,
)
from nearfield.dsp.kernels.primitives.simd import LANES, Vector, load, store, transpose

STFT = fields("""
    size: int           # N: frames in an analysis frame
    phases: int         # P: frames in a vector
    width: int          # lanes that each of those has
    plan: PLAN*         # for N / P points
    window: float32*    # (size): the analysis window
    turns: complex*     # (group, phase): exp(−2πj p k / N)
    returns: complex*   # (group, phase): the way back, which is their conjugates over P, and half that at k = 0
    places: int64*      # (size): where each frame lies in the plan's work space after `to_time`, in floats
    used: vector*       # 1 in the first `width` lanes, and 0 in the rest
    spectrum: complex*  # (N / P), with phases and channels in the lanes
""")
Stft = Annotated[Struct, STFT]
stft_at = cast_to(Stft)


def analysis_window(size: int) -> NDArray:
    """Hann's, with unit energy."""
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    return window / np.linalg.norm(window)


def make_stft(size: int, channels: int) -> Record:
    width = 4 if channels <= 4 else 8 if channels <= 8 else LANES
    phases, bins = LANES // width, np.arange(size // 2)
    plan, turns = make_plan(size // phases), np.exp(-2j * np.pi * np.outer(range(phases), bins) / size)
    plan["work"] = buffer(size // phases + 1, LANES)  # the last frame is read and written as a whole vector
    return Record(
        STFT,
        size=size,
        phases=phases,
        width=width,
        plan=plan,
        window=analysis_window(size).astype(np.float32),
        turns=in_groups(turns),
        returns=in_groups(turns.conj() / phases / (1 + (bins == 0))),
        places=(plan["reversal"][:, None] + np.arange(0, 2 * LANES, width)).ravel(),
        used=(np.arange(LANES) < width).astype(np.float32),
        spectrum=buffer(size // phases, 2, LANES),
    )


@kernel
def put_frame(stft: Stft, time: int, channels: Vector) -> None:
    """For `frames_to_bins`. Put them in the order of their times, since each spoils the next ones."""
    store(floats(plan_at(stft.plan).work), time * stft.width, channels)


@kernel
def frames_at(stft: Stft, time: int) -> Vector:
    """After `to_time`: P frames side by side, from a time that is a multiple of P."""
    return load(floats(plan_at(stft.plan).work), integers(stft.places)[time])


@kernel
def frame_at(stft: Stft, time: int) -> Vector:
    """After `to_time`: any one frame."""
    return frames_at(stft, time) * vectors(stft.used)[0]


@kernel
def _turn_tiles(stft: Stft, tiles: int) -> None:
    """Swap rows and lanes in each sixteen rows of `spectrum`."""
    for at in range(2 * tiles):
        rows = shifted(vectors(stft.spectrum), at // 2 * 2 * LANES + at % 2)
        transpose(rows, rows, 2)


@c_function
def frames_to_bins(stft: Stft, channels: int, groups: int, out: Complexes, stride: int) -> None:
    """Spectra out[group × stride + channel] of up to sixteen channels, whose frames have been put."""
    spectrum, phases, rows = complexes(stft.spectrum), stft.phases, stft.size // stft.phases
    forward(plan_at(stft.plan), floats(spectrum), 2 * LANES, LANES - stft.width + channels)
    tiles = min(groups, rows // LANES)
    for row in range(rows // 2 + 1, tiles * LANES):
        spectrum[row] = conj(spectrum[rows - row])
    _turn_tiles(stft, tiles)
    for group in range(groups):
        tile, turns = shifted(spectrum, group * LANES % rows), shifted(complexes(stft.turns), group * phases)
        for channel in range(channels):
            value = tile[channel]
            for phase in range(1, phases):
                value += turns[phase] * tile[phase * stft.width + channel]
            out[group * stride + channel] = value


@kernel
def to_bins(stft: Stft, samples: Floats, lanes: int, channels: int, groups: int, out: Complexes) -> None:
    """Spectra (group, channel) of one frame (time, lanes)."""
    for first in range(0, channels, LANES):
        for time in range(stft.size):
            put_frame(stft, time, floats(stft.window)[time] * load(samples, time * lanes + first))
        frames_to_bins(stft, min(LANES, channels - first), groups, shifted(out, first), channels)


@c_function
def to_time(stft: Stft, spectra: Complexes, stride: int, channels: int, groups: int) -> None:
    """Take up to sixteen channels spectra[group × stride + channel] back. Find the result with `frame_at`."""
    spectrum, phases, rows = complexes(stft.spectrum), stft.phases, stft.size // stft.phases
    tiles = min(groups, rows // LANES)
    for row in range(max(tiles * LANES, rows // 2 + 1)):
        spectrum[row] = cartesian(0, 0)
    for group in range(groups):
        tile, returns = shifted(spectrum, group * LANES % rows), shifted(complexes(stft.returns), group * phases)
        for phase in range(phases):
            for channel in range(channels):
                tile[phase * stft.width + channel] += returns[phase] * spectra[group * stride + channel]
    _turn_tiles(stft, tiles)
    # The negative frequencies fold onto these.
    spectrum[0] += conj(spectrum[0])
    for row in range(rows - tiles * LANES + 1, rows // 2 + 1):
        spectrum[row] += conj(spectrum[rows - row])
    backward(plan_at(stft.plan), floats(spectrum), LANES)
