"""What is done to the capsules before anything else, for consumers that do not run the compiled input stage.

A capsule's vent makes it a first-order high-pass, s / (s + ω), with a corner near 20 Hz. Corners a few hertz
apart shift the bass in phase, which the radial filters amplify as they do a wrong gain. The filter
(s + ω₀ + Δ) / (s + ω₀) = 1 + Δ / (s + ω₀) moves a corner at ω₀ + Δ to the common ω₀. Its pole is the same
for every capsule and every Δ, so a fade between two calibrations is a fade between two gains.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.arrays.array import MicArray
from nearfield.dsp.arrays.encoder import channel_gains, working_channels
from nearfield.dsp.arrays.simulate import capsule_spectra
from nearfield.dsp.kernels.stream.broken import without_broken
from nearfield.dsp.sphere import grids
from nearfield.dsp.sphere.radial import wavenumbers

CORNER_HZ = 20.0
MOST_OFFSET_HZ = 60.0
MOST_TRIM_DB = 24.0
_RING_S = 0.08  # by then the pole at CORNER_HZ has fallen by 87 dB
_STAND_IN_NOISE = 1e-5


def corner_offsets_hz(array: MicArray) -> NDArray:
    """Δ for each channel."""
    return np.array(array.corner_offsets_hz or np.zeros(array.channels))


def corrections(array: MicArray, freqs_hz: NDArray) -> NDArray:
    """(channel, frequency): trims, polarity and corners as one factor."""
    return channel_gains(array)[:, None] * (1 + corner_offsets_hz(array)[:, None] / (1j * freqs_hz + CORNER_HZ))


def corner_step(rate_hz: float) -> float:
    """The c of the low-pass y += c (x − y), which stands for ω₀ / (s + ω₀)."""
    return 1 - math.exp(-2 * math.pi * CORNER_HZ / rate_hz)


def conditioned(
    chunks: Iterable[NDArray], array: MicArray, rate_hz: float, high_pass_hz: float | None = None
) -> Iterator[NDArray]:
    """Chunks (frame, channel) with the corners moved and the high-pass applied. Trims are left to the encoder."""
    clean = (without_broken(chunk)[:, : array.channels] for chunk in chunks)
    return _filtered(clean, array, rate_hz, high_pass_hz) if high_pass_hz or any(array.corner_offsets_hz) else clean


def _filtered(
    chunks: Iterable[NDArray], array: MicArray, rate_hz: float, high_pass_hz: float | None
) -> Iterator[NDArray]:
    from scipy.signal import butter, lfilter, sosfilt  # it takes most of a second to load

    shares, step = corner_offsets_hz(array) / CORNER_HZ, corner_step(rate_hz)
    sections = butter(4, high_pass_hz, "highpass", output="sos", fs=rate_hz) if high_pass_hz else None
    low_state, high_state = np.zeros((1, array.channels)), np.zeros((2, 2, array.channels))
    for chunk in chunks:
        if shares.any():
            low, low_state = lfilter([step], [1, step - 1], chunk, axis=0, zi=low_state)
            chunk = chunk + shares * low
        if sections is not None:
            chunk, high_state = sosfilt(sections, chunk, axis=0, zi=high_state)
        yield chunk


def conditioned_taps(taps: NDArray, array: MicArray, rate_hz: float, high_pass_hz: float | None = None) -> NDArray:
    """Filters (tap, ear, channel) with the same folded in, which lengthens them."""
    if not high_pass_hz and not any(array.corner_offsets_hz):
        return taps
    ring_s = max(_RING_S, 4 / high_pass_hz if high_pass_hz else 0)
    ears = np.pad(taps, ((0, round(ring_s * rate_hz)), (0, 0), (0, 0))).swapaxes(0, 1)
    return np.stack([next(conditioned([ear], array, rate_hz, high_pass_hz)) for ear in ears], axis=1)


def stand_ins(array: MicArray, channels: list[int], speed_m_s: float) -> NDArray:
    """(dead channel, channel): weights that predict dead capsules from the working ones.

    They are Wiener's, Γ_dw (Γ_ww + λ)⁻¹, for a diffuse field that is strongest in the bass, where an error
    would be amplified. Filters that were designed for the whole array can then stay as they are.
    """
    working = working_channels(array)
    k = np.maximum(np.geomspace(0.03, 2.0, 12) / max(array.radius_m, 0.01), wavenumbers(np.array(50.0), speed_m_s))
    spectra = capsule_spectra(array, grids.fibonacci(max(200, 2 * array.channels)), k, 3.0) * np.sqrt(k[0] / k)
    heard = spectra.swapaxes(0, 1).reshape(array.channels, -1)
    covariance = (heard @ heard.conj().T).real
    among = covariance[np.ix_(working, working)]
    weights = np.zeros((len(channels), array.channels))
    noise = _STAND_IN_NOISE * among.diagonal().mean() * np.eye(len(working))
    weights[:, working] = np.linalg.solve(among + noise, covariance[working][:, channels]).T
    return weights
