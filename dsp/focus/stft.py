"""Between time, where the lanes are channels, and spectra, where the lanes are bins."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.kernels.primitives.complex_simd import Complexes, cartesian, complexes, vectors
from nearfield.dsp.kernels.primitives.fft import backward, forward, make_plan, plan_at
from nearfield.dsp.kernels.primitives.jit import c_function, kernel
from nearfield.dsp.kernels.primitives.memory import Floats, Record, Struct, buffer, cast_to, fields, floats, shifted
from nearfield.dsp.kernels.primitives.simd import LANES, load, transpose

STFT = fields("""
    size: int           # frames in an analysis frame
    plan: PLAN*         # for that size
    window: float32*    # (size): the analysis window
    spectrum: complex*  # (size / 2 + 1), with channels in the lanes
""")
Stft = Annotated[Struct, STFT]
stft_at = cast_to(Stft)


def analysis_window(size: int) -> NDArray:
    """Hann's, with unit energy."""
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    return window / np.linalg.norm(window)


def make_stft(size: int) -> Record:
    window = analysis_window(size).astype(np.float32)
    return Record(STFT, size=size, plan=make_plan(size), window=window, spectrum=buffer(size // 2 + 1, 2, LANES))


@kernel
def _turn_tile(tile: Complexes) -> None:
    """Swap rows and lanes of sixteen complex vectors."""
    for part in range(2):
        transpose(shifted(vectors(tile), part), shifted(vectors(tile), part), 2)


@c_function
def work_to_bins(stft: Stft, channels: int, groups: int, out: Complexes, stride: int) -> None:
    """Spectra out[group × stride + channel] of up to sixteen channels in the plan's work space."""
    forward(plan_at(stft.plan), floats(stft.spectrum), 2 * LANES, channels)
    for group in range(groups):
        tile = shifted(complexes(stft.spectrum), group * LANES)
        _turn_tile(tile)
        for channel in range(channels):
            out[group * stride + channel] = tile[channel]


@kernel
def to_bins(stft: Stft, samples: Floats, lanes: int, channels: int, groups: int, out: Complexes) -> None:
    """Spectra (group, channel) of one frame (time, lanes)."""
    window, work = floats(stft.window), vectors(plan_at(stft.plan).work)
    for first in range(0, channels, LANES):
        for time in range(stft.size):
            work[time] = window[time] * load(samples, time * lanes + first)
        work_to_bins(stft, min(LANES, channels - first), groups, shifted(out, first), channels)


@c_function
def to_time(stft: Stft, spectra: Complexes, stride: int, channels: int, groups: int) -> None:
    """Take up to sixteen channels spectra[group × stride + channel] back. Find the result with `at_time`."""
    for group in range(groups):
        tile = shifted(complexes(stft.spectrum), group * LANES)
        for channel in range(LANES):
            tile[channel] = spectra[group * stride + channel] if channel < channels else cartesian(0, 0)
        _turn_tile(tile)
    for index in range(groups * LANES, stft.size // 2 + 1):
        complexes(stft.spectrum)[index] = cartesian(0, 0)
    backward(plan_at(stft.plan), floats(stft.spectrum), channels)
