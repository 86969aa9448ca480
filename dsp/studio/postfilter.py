"""Gains in time and frequency that take out of each stem what its beam let through."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from nearfield.dsp.studio.regression import TINY, power, smoothed

_OWN_BINS, _RINGING_FRAMES = 3, 15
_NOISE_QUANTILE, _OVERSUBTRACTION, _LEAST_GAIN = 0.2, 3.0, 0.15
_FIRST_LEAK, _LEAK_STEPS, _LEAK_EXPONENT = 0.1, 10, 0.6


def postfilter(spectra: NDArray, stems: NDArray, learnt: NDArray, steering: NDArray) -> NDArray:
    """(bin, source, frame) for one band. `learnt` and the model's `steering` are (bin, channel, source)."""
    gains = _wiener_gains(spectra, stems, learnt, steering)
    return gains * np.maximum(own_shares(np.abs(stems) * gains) ** _LEAK_EXPONENT, _LEAST_GAIN)


def _wiener_gains(spectra: NDArray, stems: NDArray, learnt: NDArray, steering: NDArray) -> NDArray:
    """A stem's noise is a share of all other sound, and its quietest moments tell how large a share.

    A source that never pauses has no such moments, so the share is at most what a fixed beam would let through.
    """
    gains, most = np.empty(stems.shape, np.float32), 0.5 / (spectra.shape[1] * power(steering).sum(axis=1))
    lately = np.maximum(uniform_filter1d(smoothed(power(stems), 9), _RINGING_FRAMES, origin=_RINGING_FRAMES // 2), 0)
    foreign = 1 - lately / (lately.sum(axis=1, keepdims=True) + TINY)
    for source in range(stems.shape[1]):
        other = smoothed(power(spectra - learnt[..., source, None] * stems[:, source, None]).sum(axis=1), 3, 3) + TINY
        own, quiet = smoothed(power(stems[:, source]), _OWN_BINS), int(_NOISE_QUANTILE * stems.shape[-1])
        share = smoothed(np.partition(own / other, quiet, axis=-1)[:, quiet], 9)
        noise = np.minimum(share, most[:, source])[:, None] * other * foreign[:, source]
        gains[:, source] = own / (own + _OVERSUBTRACTION * noise + TINY)
    return np.maximum(gains, _LEAST_GAIN)


def own_shares(magnitudes: NDArray) -> NDArray:
    """From 0 to 1: how much of each stem's magnitudes (bin, source, frame) rises and falls with its own source.

    In a bin where a source has nothing, its beam may settle on a neighbour. So each bin of each stem is fitted as
    M = A E, with A ≥ 0 and E (source, frame) the stems' envelopes over the band, by the multiplicative updates for the
    Kullback-Leibler divergence (Lee and Seung 2001). The share of source k is Aₖₖ Eₖ / (A E)ₖ.
    """
    magnitudes = magnitudes / np.sqrt(np.mean(magnitudes**2, axis=-1, keepdims=True) + TINY)
    envelopes = magnitudes.mean(axis=0)
    envelopes = envelopes / (envelopes.mean(axis=-1, keepdims=True) + TINY) + 1e-3
    bins, count, frames = magnitudes.shape
    rows, mixes = magnitudes.reshape(-1, frames), np.tile(np.eye(count, dtype=np.float32) + _FIRST_LEAK, (bins, 1))
    for _ in range(_LEAK_STEPS):
        mixes *= (rows / (mixes @ envelopes + TINY)) @ envelopes.T / envelopes.sum(axis=-1)
    mixes = smoothed(mixes.reshape(bins, count, count), _OWN_BINS) + TINY
    return mixes.diagonal(axis1=1, axis2=2)[..., None] * envelopes / (mixes @ envelopes)
