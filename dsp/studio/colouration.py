"""Undoing the comb that early reflections put on a stem.

They lie within a frame, so no prediction reaches them. But late reverberation, summed over its lags and channels, has a
smooth spectrum whatever the source. Regressed on a stem whose response is E(f), it comes out as that over |E(f)|². So
its ripple is the comb's inverse; and while the direct sound is the strongest, the comb has minimum phase.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from nearfield.dsp.studio.regression import TINY, adjoint, floored, loaded, power, regress, smoothed

_LAGS = range(10)
_RIDGE = 1e-3
_DRY = 0.003  # of the direct sound's power: weaker reverberation tells nothing
_SMOOTH_BINS = 45
_MOST_NEPERS = 0.9
_MAKE_UP, _MAKE_UP_BINS = (0.5, 4.0), 15


def late_power(spectra: NDArray, steering: NDArray, stems: NDArray) -> tuple[NDArray, NDArray]:
    """(bin, source): the power of each source's reverberation over its stem's, and from 0 to 1 how sure that is."""
    stem_powers = power(stems)
    weights = 1 / floored(smoothed(power(spectra).mean(axis=1), 3, 3), 0.1)
    filters, explained = regress(spectra, stems, _LAGS, weights, _RIDGE)
    powers = power(filters).sum(axis=1)
    late = powers[..., 1:].sum(axis=-1) + _DRY * powers[..., 0] + TINY
    # Only what is new in a stem tells one lag from another, and a held note has little.
    correlation = power(np.sum(stems[..., 2:] * stems[..., :-2].conj(), axis=-1) / (stem_powers.sum(axis=-1) + TINY))
    new = np.clip(1 - 1.5 * correlation, 0, 1)
    error = power(spectra - explained).sum(axis=1).mean(axis=-1)[:, None] * len(_LAGS) / (stem_powers.sum(-1) + TINY)
    # Toward the bass, ever fewer of an array's whitened channels hear anything.
    hearing = np.minimum(power(steering).sum(axis=1), spectra.shape[1])
    return late / hearing, new * np.clip(1 - error / late, 0, 1)


def make_up(beams: NDArray, stems: NDArray) -> NDArray:
    """Smooth gains (bin, source) that make each stem as loud as it is in its fixed beam.

    Frames overlap, so the prediction takes a few decibels of the direct sound too, and the postfilter a little more.
    """
    gram = stems @ adjoint(stems)
    gains = np.linalg.solve(loaded(gram, 1e-4), stems @ adjoint(beams)).diagonal(axis1=1, axis2=2).real
    weights = gram.diagonal(axis1=1, axis2=2).real ** 0.5
    return smoothed(weights * np.clip(gains, *_MAKE_UP), _MAKE_UP_BINS) / (smoothed(weights, _MAKE_UP_BINS) + TINY)


def equaliser(late: NDArray, sureness: NDArray) -> NDArray:
    """Gains of minimum phase (bin, source), from `late_power` in every bin up to half the rate."""
    nepers = 0.5 * np.log(late / late.min(axis=0))
    trend = smoothed(nepers * sureness, _SMOOTH_BINS) / (smoothed(sureness, _SMOOTH_BINS) + 1e-6)
    cepstrum = fft.irfft(sureness * np.clip(nepers - trend, -_MOST_NEPERS, _MOST_NEPERS), axis=0)
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.exp(fft.rfft(cepstrum, axis=0)).astype(np.complex64)
