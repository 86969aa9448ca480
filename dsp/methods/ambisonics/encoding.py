"""Encoding a recording as AmbiX: ACN order, SN3D, for plane waves."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.analysis.calibration.correction import conditioned
from nearfield.dsp.arrays.encoder import Encoder, ambisonic_channels, modes, radial_filters
from nearfield.dsp.arrays.simulate import convolved, overlap_added
from nearfield.dsp.methods.measured.harmonics import harmonic_encoders
from nearfield.dsp.sphere.harmonics import orders
from nearfield.dsp.sphere.radial import wavenumbers

_FAR_M = 1000.0
_LENGTH_S = 0.04


def to_ambix(
    chunks: Iterable[NDArray],
    encoder: Encoder,
    rate_hz: float,
    noise_gain_db: float,
    speed_m_s: float,
    high_pass_hz: float | None = None,
) -> Iterator[NDArray]:
    """Chunks (frame, harmonic) for chunks (frame, capsule), aligned with them and followed by a tail.

    A file can wait, so the radial filters are long and true in phase. Above the aliasing frequency
    they are turned down to keep the diffuse-field level flat.
    """
    size = 2 ** round(np.log2(_LENGTH_S * rate_hz))
    k = wavenumbers(np.fft.rfftfreq(size, 1 / rate_hz), speed_m_s)
    clean, window = conditioned(chunks, encoder.array, rate_hz, high_pass_hz), np.hanning(size + 1)[:-1]
    if encoder.array.responses:
        spectra = harmonic_encoders(encoder.array, encoder.order, k, noise_gain_db, _FAR_M)
        filters = np.fft.fftshift(np.fft.irfft(spectra @ ambisonic_channels("ambix", encoder.order), axis=0), axes=0)
        return overlap_added(_through_matrix(clean, filters * window[:, None, None]), size, size // 2)
    b = _far_modes(encoder, k)
    aliased = encoder.aliased_power(k, _FAR_M) * (k * encoder.array.radius_m > encoder.order / 2)
    radial = radial_filters(b, encoder.regularisation(noise_gain_db)[:, None]) / np.sqrt(
        1 + aliased / (np.abs(b) ** 2 + 1e-30)
    )
    taps = (np.fft.fftshift(np.fft.irfft(radial), axes=1) * window)[orders(encoder.order)].T
    matrix = encoder.trimmed_matrix @ ambisonic_channels("ambix", encoder.order)
    return overlap_added((convolved(chunk @ matrix, taps) for chunk in clean), size, size // 2)


def passed_shares(
    encoder: Encoder, freqs_hz: NDArray, noise_gain_db: float, speed_m_s: float, distance_m: float
) -> NDArray:
    """b(r) b* / (|b|² + λ), (frequency, order): each order's gain in the field, for a source at a distance r.

    Measured responses have no modes b, and count as passing it all.
    """
    if encoder.array.responses:
        return np.ones((len(freqs_hz), encoder.order + 1))
    k = wavenumbers(freqs_hz, speed_m_s)
    near, far = modes(encoder.array, k, distance_m, encoder.order), _far_modes(encoder, k)
    return (near * radial_filters(far, encoder.regularisation(noise_gain_db)[:, None])).T


def _far_modes(encoder: Encoder, k: NDArray) -> NDArray:
    """What the radial filters undo. An Ambisonic input keeps its own encoder's limits, and so its noise."""
    return modes(dataclasses.replace(encoder.array, order_responses=()), k, _FAR_M, encoder.order)


def _through_matrix(chunks: Iterable[NDArray], filters: NDArray) -> Iterator[NDArray]:
    """The full convolutions of consecutive pieces with filters (tap, channel, harmonic)."""
    taps = len(filters)
    spectra = np.fft.rfft(filters, 2 * taps, axis=0).astype(np.complex64)
    for chunk in chunks:
        for first in range(0, len(chunk), taps):
            piece = chunk[first : first + taps]
            product = np.fft.rfft(piece, 2 * taps, axis=0).astype(np.complex64)[:, None] @ spectra
            yield np.fft.irfft(product[:, 0], axis=0)[: len(piece) + taps - 1]
