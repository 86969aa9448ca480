"""The head's own responses, for any direction and distance, in a form that the audio thread can look up.

They are stored with the delay round a sphere taken out, so that neighbours can be blended without combing.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.focus.timing import Timing
from nearfield.dsp.heads.distance import carried, nodes_m
from nearfield.dsp.heads.head import EARS, Head
from nearfield.dsp.kernels.primitives.complex_simd import re, vectors
from nearfield.dsp.kernels.primitives.jit import c_function, kernel
from nearfield.dsp.kernels.primitives.memory import (
    Floats,
    Record,
    Struct,
    buffer,
    cast_to,
    doubles,
    fields,
    floats,
    integers,
    shifted,
)
from nearfield.dsp.kernels.primitives.simd import LANES, load, store
from nearfield.dsp.methods.specification import taper
from nearfield.dsp.sphere.geometry import unit_vectors

HEAD_TABLE = fields("""
    taps: int            # frames in a stored response
    length: int          # frames in one with its delay put back
    ring_starts: int64*  # (_RINGS + 1): directions lie on rings of elevation, from the lowest
    nearness: float64*   # (_NODES): 1 / distance, in 1/m
    responses: float32*  # (direction, node, ear, taps): impulse responses without their delays
    delays: float64*     # (direction, node, ear), in frames
    blend: float32*      # (3 × length): work space, zero but for the taps in its middle
""")
HeadTable = Annotated[Struct, HEAD_TABLE]
head_table_at = cast_to(HeadTable)
_RINGS, _NODES = 37, 4
_SINC = 16
_LARGEST_HEAD_M = 0.1
_DIRECTIONS_AT_ONCE = 900


def _ring_sizes() -> NDArray:
    return np.maximum(1, np.round(2 * (_RINGS - 1) * np.sin(np.linspace(0, np.pi, _RINGS)))).astype(np.int64)


def response_length(timing: Timing) -> int:
    """Frames, in whole vectors: the stored taps, and room for the longest delay."""
    return max(4 * LANES, timing.size // 4) + LANES * math.ceil((_SINC + 0.001 * timing.rate_hz) / LANES)


def design_head_table(head: Head, timing: Timing, model: str) -> dict[str, NDArray]:
    """`responses` and `delays`, which together peak at the centre of the head when the room's sound does."""
    rings = zip(_ring_sizes(), np.linspace(-90, 90, _RINGS), strict=True)
    directions = np.vstack([unit_vectors(np.arange(size) * 360 / size, height) for size, height in rings])
    taps, per_m = max(4 * LANES, timing.size // 4), timing.rate_hz / head.speed_m_s
    whole = timing.array_lead + timing.lead
    lead = min(taps // 5, whole - _SINC // 2 - math.ceil(_LARGEST_HEAD_M * per_m))
    freqs_hz = np.fft.rfftfreq(2 * taps, 1 / timing.rate_hz)
    freqs_hz = freqs_hz[freqs_hz < 1.15 * timing.freqs_hz[-1]]
    edge = np.cos(np.pi / 2 * np.interp(freqs_hz, (timing.freqs_hz[-1], 1.15 * timing.freqs_hz[-1]), (0, 1))) ** 2
    responses = np.empty((len(directions), _NODES, 2, taps), np.float32)
    delays = np.stack([_ray_m(directions @ EARS.T, head.radius_m, r) * per_m for r in nodes_m(_NODES)], axis=1)
    for first in range(0, len(directions), _DIRECTIONS_AT_ONCE):
        some = slice(first, first + _DIRECTIONS_AT_ONCE)
        for node, spectra in enumerate(carried(head, directions[some], freqs_hz, nodes_m(_NODES), model)):
            spectra *= edge * np.exp(2j * np.pi * freqs_hz / timing.rate_hz * (delays[some, node, :, None] - lead))
            responses[some, node] = np.fft.irfft(spectra, 2 * taps)[..., :taps] * taper(taps, lead)
    return {"responses": responses, "delays": delays + whole - lead}


def _ray_m(cosines: NDArray, radius_m: float, distance_m: float) -> NDArray:
    """The shortest way from a source to a point on a sphere, less that to its centre (Woodworth's, at any distance)."""
    angles, grazing = np.arccos(cosines.clip(-1, 1)), math.acos(radius_m / distance_m)
    straight = np.sqrt(distance_m**2 + radius_m**2 - 2 * distance_m * radius_m * np.cos(np.minimum(angles, grazing)))
    return straight + radius_m * np.maximum(angles - grazing, 0) - distance_m


def make_head_table(timing: Timing, responses: NDArray, delays: NDArray) -> Record:
    stored = buffer(*responses.shape)
    np.copyto(stored, responses, where=np.abs(responses) > 1e-9)
    length = max(response_length(timing), LANES * math.ceil((responses.shape[-1] + delays.max() + _SINC) / LANES))
    return Record(
        HEAD_TABLE,
        taps=responses.shape[-1],
        length=length,
        ring_starts=np.concatenate([[0], _ring_sizes().cumsum()]),
        nearness=1 / nodes_m(_NODES),
        responses=stored,
        delays=np.ascontiguousarray(delays, float),
        blend=buffer(3 * length),
    )


@kernel
def _blend(table: HeadTable, azimuth_rad: float, elevation_rad: float, distance_m: float, ear: int) -> float:
    """Mix four neighbours at every node into `blend`, and give their delay."""
    blend, nearness, delay = vectors(shifted(floats(table.blend), table.length)), doubles(table.nearness), 0.0
    for at in range(table.taps // LANES):
        blend[at] = re(0)
    if not abs(azimuth_rad) + abs(elevation_rad) < 7:  # a NaN must not become an address
        azimuth_rad = elevation_rad = 0.0
    height = min(max(elevation_rad / math.pi + 0.5, 0.0), 1 - 1e-9) * (_RINGS - 1)
    for node in range(_NODES):
        share = 1.0
        for other in range(_NODES):
            if other != node:
                share *= (1 / distance_m - nearness[other]) / (nearness[node] - nearness[other])
        for ring in range(int(height), int(height) + 2):
            start, end = integers(table.ring_starts)[ring], integers(table.ring_starts)[ring + 1]
            along = (azimuth_rad / (2 * math.pi) + 1) * (end - start)
            for step in range(int(along), int(along) + 2):
                weight = share * (1 - abs(height - ring)) * (1 - abs(along - step))
                index = ((start + step % (end - start)) * _NODES + node) * 2 + ear
                delay += weight * doubles(table.delays)[index]
                for at in range(table.taps // LANES):
                    blend[at] += weight * vectors(table.responses)[index * table.taps // LANES + at]
    return delay


@c_function
def look_up(table: HeadTable, x: float, y: float, z: float, distance_m: float, gain: float, out: Floats) -> None:
    """out (ear, length) for a direction in the head's frame. The delay is put back by a windowed sinc."""
    for ear in range(2):
        delay = _blend(table, math.atan2(y, x), math.atan2(z, math.sqrt(x * x + y * y)), distance_m, ear)
        own = shifted(out, ear * table.length)
        for at in range(0, table.length, LANES):
            store(own, at, re(0))
        for shift in range(int(delay) - _SINC // 2 + 1, int(delay) + _SINC // 2 + 1):
            off = math.pi * (shift - delay) + 1e-9
            weight = gain * math.sin(off) / off * (0.54 + 0.46 * math.cos(off * 2 / _SINC))
            for at in range(0, table.length, LANES):
                store(own, at, load(own, at) + weight * load(floats(table.blend), table.length + at - shift))
