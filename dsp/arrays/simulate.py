"""What an array would record of point sources, in free field or in a shoebox room."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.arrays.array import AMBISONIC_KINDS, MicArray
from nearfield.dsp.arrays.encoder import ambisonic_basis, channel_modes, modes, supported_order
from nearfield.dsp.sphere.geometry import pose_matrix
from nearfield.dsp.sphere.harmonics import harmonics, orders
from nearfield.dsp.sphere.mixing import mix
from nearfield.dsp.sphere.radial import legendre_sum, wavenumbers

_QUIETEST_IMAGE = 1e-3
_MOST_REFLECTIONS = 20


class Room(NamedTuple):
    """A box with one corner at the origin and the array at `centre_m`. The defaults are paper 5's."""

    size_m: tuple[float, ...] = (5.0, 6.0, 4.0)
    centre_m: tuple[float, ...] = (1.6, 4.05, 1.7)
    reflection: float = 0.3
    """Of the pressure, at every wall."""


def images(position_m: NDArray, room: Room | None) -> tuple[NDArray, NDArray]:
    """Positions (image, 3) from the array's centre, and wall gains, down to −60 dB (Allen and Berkley 1979)."""
    if room is None or room.reflection == 0:
        return position_m[None], np.ones(1)
    most = min(_MOST_REFLECTIONS, int(math.log(_QUIETEST_IMAGE) / math.log(room.reflection)))
    cells = np.array([c for c in itertools.product(range(-most, most + 1), repeat=3) if sum(map(abs, c)) <= most])
    size, source = np.array(room.size_m), position_m + room.centre_m
    mirrored = cells * size + np.where(cells % 2, size - source, source)
    return mirrored - room.centre_m, room.reflection ** np.abs(cells).sum(axis=1)


def capsule_spectra(array: MicArray, directions: NDArray, k: NDArray, distance_m: float) -> NDArray:
    """(direction, channel, frequency) for sources that would give pressure 1 at the centre. Paper 1, Eq. 8."""
    if array.responses:
        return array.responses.spectra(directions @ pose_matrix(array.pose), k, distance_m)
    if array.kind in AMBISONIC_KINDS:
        gains = harmonics(supported_order(array), directions) @ ambisonic_basis(array).T
        return gains[..., None] * channel_modes(array, k)
    return legendre_sum(modes(array, k, distance_m), directions @ array.directions.T)


def impulse_responses(
    array: MicArray, position_m: NDArray, rate_hz: float, speed_m_s: float, room: Room | None = None
) -> tuple[NDArray, int]:
    """(tap, channel), and the tap at which the direct sound passes the centre, with a level of 1."""
    size = 2 ** math.ceil(math.log2(0.02 * rate_hz))
    lead, freqs_hz = size // 4, np.fft.rfftfreq(size, 1 / rate_hz)
    taper = np.sin(np.pi / 2 * np.interp(np.arange(size), (0, size / 8, size * 7 / 8, size), (0, 1, 1, 0))) ** 2
    positions_m, gains = images(position_m, room)
    distances_m = np.linalg.norm(positions_m, axis=1)
    delays = (distances_m - distances_m.min()) / speed_m_s * rate_hz
    responses = np.zeros((int(delays.max()) + size, array.channels))
    k = wavenumbers(freqs_hz, speed_m_s)
    for image_m, distance_m, gain, delay in zip(positions_m, distances_m, gains, delays, strict=True):
        spectra = capsule_spectra(array, image_m[None] / distance_m, k, distance_m)[0]
        taps = np.fft.irfft(spectra * np.exp(-2j * np.pi * freqs_hz * (lead + delay % 1) / rate_hz)) * taper
        responses[int(delay) : int(delay) + size] += gain * distances_m.min() / distance_m * taps.T
    return responses, lead


def recorded(sources: Iterable[NDArray], responses: list[NDArray], lead: int) -> Iterator[NDArray]:
    """Chunks (frame, channel) for chunks (frame, source), aligned with them and followed by the tail."""
    longest = max(map(len, responses))
    taps = [np.pad(response, ((0, longest - len(response)), (0, 0))).astype(np.float32) for response in responses]

    def heard(chunk: NDArray) -> NDArray:
        signals = chunk.T.astype(np.float32)[..., None]
        return np.sum([convolved(x, h) for x, h in zip(signals, taps, strict=True)], axis=0)

    return overlap_added(map(heard, sources), longest, lead)


def convolved(samples: NDArray, taps: NDArray) -> NDArray:
    """In full along the first axis, with the others broadcast. scipy.signal would take most of a second to load."""
    from scipy import fft

    length = len(samples) + len(taps) - 1
    size = fft.next_fast_len(length, True)
    return fft.irfft(fft.rfft(samples, size, axis=0) * fft.rfft(taps, size, axis=0), size, axis=0)[:length]


def overlap_added(pieces: Iterable[NDArray], taps: int, lead: int) -> Iterator[NDArray]:
    """Join the full convolutions of consecutive chunks, dropping the first `lead` frames."""
    tail = None
    for piece in pieces:
        if tail is not None:
            piece[: len(tail)] += tail
        ready, tail = np.split(piece, [len(piece) - taps + 1])
        yield ready[lead:]
        lead = max(0, lead - len(ready))
    if tail is not None:
        yield tail[lead:]


def heard_through(filters: NDArray, array: MicArray, directions: NDArray, k: NDArray, distance_m: float) -> NDArray:
    """(direction, ear, frequency) for capsule filters (channel, ear, frequency).

    It is Σ filter × `capsule_spectra`, by way of the addition theorem: that is far quicker for large arrays.
    """
    if array.responses:
        parts = np.array_split(directions, 1 + len(directions) * array.channels // 4096)
        return np.concatenate(
            [np.einsum("dcf,cef->def", capsule_spectra(array, part, k, distance_m), filters) for part in parts]
        )
    if array.kind in AMBISONIC_KINDS:
        gains = harmonics(supported_order(array), directions) @ ambisonic_basis(array).T
        return mix(gains, filters * channel_modes(array, k)[:, None])
    b = modes(array, k, distance_m)
    order = len(b) - 1
    return mix(
        harmonics(order, directions), mix(harmonics(order, array.directions).T, filters) * b[orders(order), None]
    )
