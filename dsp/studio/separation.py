"""The sources' direct sound in one band of one chunk.

Each source has a convolutional beamformer (Nakatani and Kinoshita 2019), in its factorised form: the channels' past
predicts their reverberation, and a distortionless beam is formed on what is left. Both minimise the output's power over
the source's own variance, which neighbouring bins share, as in independent vector analysis (Ono 2011). The steering
vectors start from the model and are then learnt, so real microphones and early reflections do not cancel the source.

The beams begin at the tracks, and each stem is scaled as a fixed beam toward its track would hear it. So a stem is the
same source at the same level in every band and every chunk, with nothing to match afterwards.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.studio.postfilter import postfilter
from nearfield.dsp.studio.prediction import dereverberated, held_notes, useful_lags
from nearfield.dsp.studio.regression import TINY, adjoint, floored, loaded, power, smoothed


class Effort(NamedTuple):
    taps: int
    """The most that the prediction may have, over all channels."""
    iterations: int
    joint: bool
    """Whether each source then gets a prediction of its own."""


SHARING_BINS = 4  # steering changes little over 40 Hz
_SPARE_COMPONENTS = 5
_FLOOR, _LOADING, _STEERING_PRIOR = 1e-3, 1e-4, 0.01
_ROBUSTNESS = 0.04  # white noise against the source's own power, without which a steady source would cancel itself
_FIRST_SHARE = 0.1  # of that; or the first beams could not null a neighbour in the bass, and would learn its steering
_SHARED_BINS, _OWN_BINS = 193, 3
_JOINT_ITERATIONS = 2
_FIRST_TAPS = 48  # enough to tell the sources apart by


def components(spectra: NDArray, steering: NDArray) -> tuple[NDArray, NDArray]:
    """Both, on fewer channels: those that span the sources, and then the strongest of the rest."""
    count = steering.shape[2] + _SPARE_COMPONENTS
    if spectra.shape[1] <= count:
        return spectra, steering
    unit = steering / np.linalg.norm(steering, axis=1, keepdims=True)
    covariance = _covariance(spectra, floored(power(spectra).sum(axis=1), _FLOOR)) + 100 * unit @ adjoint(unit)
    mixes = adjoint(np.linalg.eigh(covariance)[1][..., : -count - 1 : -1])
    return mixes @ spectra, mixes @ steering


def held_still(spectra: NDArray, moving: NDArray, steering: NDArray) -> NDArray:
    """Spectra as they would be if sources whose steering is `moving` (bin, frame, channel, source) had stayed put.

    x + (A − A(t)) A(t)⁺ x: each source is estimated by least squares, taken from where it is, and put where A has it.
    Both steerings are given for the first of every SHARING_BINS.
    """
    bins, channels, count = spectra.shape
    frames = np.pad(spectra, ((0, -bins % SHARING_BINS), (0, 0), (0, 0))).reshape(-1, SHARING_BINS, channels, count)
    sources = np.linalg.solve(loaded(adjoint(moving) @ moving, 0.02), adjoint(moving) @ frames.swapaxes(1, 3))
    return spectra + ((steering[:, None] - moving) @ sources).swapaxes(1, 3).reshape(-1, channels, count)[:bins]


def fixed_beams(spectra: NDArray, steering: NDArray) -> NDArray:
    """(bin, source, frame): the most directive beams that mostly leave out each other's source."""
    beams = np.linalg.solve(loaded(adjoint(steering) @ steering, 0.1), adjoint(steering))
    return beams / np.einsum("fkc,fck->fk", beams, steering)[..., None] @ spectra


def separate(spectra: NDArray, steering: NDArray, in_room: NDArray, effort: Effort) -> tuple[NDArray, NDArray, int]:
    """Takes whitened spectra, steering (bin, channel, source), and their `reverberance`.

    Gives stems (bin, source, frame), their postfilter, and for how many frames the room was found to ring.
    """
    count = steering.shape[2]
    held = held_notes(adjoint(steering) @ spectra)
    shares, robustness = in_room * (1 - held), _ROBUSTNESS * np.maximum(in_room[..., None], 0.1)
    variance = smoothed(power(spectra).mean(axis=1), _OWN_BINS)
    lags = useful_lags(spectra, variance, count, effort.taps) if in_room.any() else 0
    dry = [dereverberated(spectra, variance, shares, min(lags, _FIRST_TAPS // spectra.shape[1]))] * count
    stems, learnt = _steered(dry, fixed_beams(dry[0], steering), steering)
    steady = held.max(axis=-1)[:, None, None]
    for share in np.geomspace(_FIRST_SHARE, 1, effort.iterations).tolist():
        stems = _beamformed(dry, stems, learnt, robustness * np.maximum(share, steady))
        stems, learnt = _steered(dry, stems, steering)
    if effort.joint:
        variances = _variances(stems)
        dry = [dereverberated(spectra, variances[:, source], shares, lags) for source in range(count)]
        for _ in range(_JOINT_ITERATIONS):
            stems, learnt = _steered(dry, _beamformed(dry, stems, learnt, robustness), steering)
    return stems, postfilter(spectra, stems, learnt, steering) ** in_room[..., None], lags


def _covariance(spectra: NDArray, variance: NDArray) -> NDArray:
    return spectra @ adjoint(spectra * (1 / (variance * spectra.shape[-1]))[:, None])


def _variances(stems: NDArray) -> NDArray:
    """Midway, in decibels, between a bin's own power and the envelope that it shares with its neighbours."""
    powers = power(stems)
    means = powers.mean(axis=-1, keepdims=True) + TINY
    powers /= means
    return (np.sqrt(smoothed(powers, _SHARED_BINS) * smoothed(powers, _OWN_BINS)) + _FLOOR) * means


def _beamformed(dry: list[NDArray], stems: NDArray, learnt: NDArray, robustness: NDArray) -> NDArray:
    """New stems by w = V⁻¹ a / (aᴴ V⁻¹ a), where V is the covariance with each frame over the source's variance."""
    variances, stems = _variances(stems), np.empty_like(stems)
    for source, spectra in enumerate(dry):
        vector = learnt[..., source, None]
        covariance = loaded(_covariance(spectra, variances[:, source]), _LOADING)
        covariance += robustness * (adjoint(vector) @ vector) * np.eye(vector.shape[1], dtype=np.float32)
        beam = adjoint(np.linalg.solve(covariance, vector))
        stems[:, source] = (beam / (beam @ vector) @ spectra)[:, 0]
    return stems


def _steered(dry: list[NDArray], stems: NDArray, steering: NDArray) -> tuple[NDArray, NDArray]:
    """The stems to scale, and their steering, by regressing the channels on all of them.

    In a bin where a source has next to nothing, as between a note's partials, it keeps the model's steering.
    """
    conjugate = adjoint(stems)
    gram = stems @ conjugate
    prior = _STEERING_PRIOR * np.trace(gram, axis1=1, axis2=2).real[:, None, None] + TINY
    inverse = np.linalg.inv(gram + prior * np.eye(len(dry), dtype=np.float32))
    learnt = np.empty_like(steering)
    for source, spectra in enumerate(dry):
        if not source or spectra is not dry[0]:
            regressed = (spectra @ conjugate + prior * steering) @ inverse
        learnt[..., source] = regressed[..., source]
    scales = np.sum(steering.conj() * learnt, axis=1) / power(steering).sum(axis=1)
    scales[np.abs(scales) < 1e-3] = 1e-3
    return stems * scales[..., None], learnt / scales[:, None]
