"""The beamformer's work for each pose: look the head up at every loudspeaker, apply C⁺, and transform to taps.

A head table holds the values (bin, ear, part) of each grid point, cut into bands of 16 bins. One band is finished
before the next begins, so that the loudspeakers' responses never leave the cache. Each distance in the scene has a
table of its own, whose points are blended from the distance nodes when a loudspeaker first comes near them.
"""

import math
from typing import Annotated

from numba import types
from numpy.typing import NDArray

from nearfield.dsp.kernels.primitives.complex_simd import at_least
from nearfield.dsp.kernels.primitives.fft import at_time, backward, plan_at
from nearfield.dsp.kernels.primitives.fixed_point import FULL_SCALE, LEAST_PEAK, load_pair, prefetch, store_pair, words
from nearfield.dsp.kernels.primitives.jit import entry, kernel
from nearfield.dsp.kernels.primitives.memory import Floats, Struct, cast_to, doubles, fields, floats, integers, shifted
from nearfield.dsp.kernels.primitives.simd import LANES, load, magnitude, splat, store
from nearfield.dsp.methods.beamformer.grid import COLUMNS, MERIDIANS, PHASES, POINTS, RINGS, WIDTH

BEAMS = fields("""
    bins: int                # that are worked out; any above are 0
    speakers: int            # how many loudspeakers
    lanes: int               # capsules, padded to whole vectors
    nodes: int               # distances at which the head is stored
    stored: int32*           # (band, grid point, node, 2, LANES): the head at those
    heads: int64*            # (count): the address of each HEAD_GRID in use
    count: int               # how many distances the scene has
    directions: float64*     # (speaker, 3): unit vectors in the head's frame
    kernel: float32*         # (PHASES + 1, WIDTH): see `kernel_table`
    starts: int64*           # (speaker, WIDTH): the first neighbour on each ring
    weights: float32*        # (speaker, 2, WIDTH): of the rings, then of the points along them
    responses: float32*      # (4, speaker, LANES): h for one band, with 4 bins × (ear, part) in the lanes
    inverse: int32*          # (bin, vector, speaker, LANES): C⁺, with its real part in the upper half of a word
    inverse_steps: float32*  # (bin, lanes): what a word's 1 stands for
    spectra: float32*        # (vector, ear, plan's pairs + 1, part, LANES): w
    plan: PLAN*              # for the taps
    taper: float32*          # (tap)
    taps: float32*           # (tap, ear, lanes): the result
""")
Beams = Annotated[Struct, BEAMS]
HEAD_GRID = fields("""
    table: int32*    # (band, grid point, 2, LANES): the head at one distance
    steps: float32*  # (band): what a word's 1 stands for
    blend: float32*  # (band, node): the weights that take the stored words to these
    blended: int64*  # (grid point): whether it has been
    pending: int64*  # (pending_count): the points to blend for this pose
    pending_count: int
    gains: float32*  # (speaker): this distance's share of each loudspeaker's response
""")
HeadGrid = Annotated[Struct, HEAD_GRID]
_beams_at, _head_at = cast_to(Beams), cast_to(HeadGrid)
_Matrix = Annotated[NDArray, types.complex64[:, ::1]]
_Weights = Annotated[NDArray, types.complex64[::1]]
_Numbers = Annotated[NDArray, types.int64[::1]]
BAND_BINS = 16
_AHEAD_WORDS, _AHEAD_SPEAKERS = 2048, 4  # far enough to hide the wait for main memory
_POINT_WORDS = 2 * LANES
_BAND_WORDS = POINTS * _POINT_WORDS


@kernel
def _spread(kernel_table: Floats, position: float, weights: Floats) -> int:
    """Fill the weights (WIDTH) of the grid points round a position, and give the first of those points."""
    whole = math.floor(position)
    phase = min(int((position - whole) * PHASES), PHASES - 1)
    rest, row = (position - whole) * PHASES - phase, shifted(kernel_table, phase * WIDTH)
    for n in range(WIDTH):
        weights[n] = row[n] + rest * (row[WIDTH + n] - row[n])
    return whole - WIDTH // 2 + 1


@kernel
def _find_neighbours(beams: Beams) -> None:
    """Fill `starts` and `weights` from `directions`."""
    for speaker in range(beams.speakers):
        d = shifted(doubles(beams.directions), 3 * speaker)
        weights = shifted(floats(beams.weights), 2 * WIDTH * speaker)
        colatitude, azimuth = math.atan2(math.sqrt(d[0] * d[0] + d[1] * d[1]), d[2]), math.atan2(d[1], d[0])
        if not colatitude + abs(azimuth) < 7:  # a NaN must not become an address
            colatitude = azimuth = 0.0
        first_ring = _spread(floats(beams.kernel), colatitude * (RINGS / math.pi) - 0.5, weights)
        first_column = _spread(floats(beams.kernel), azimuth * (RINGS / math.pi), shifted(weights, WIDTH))
        for n in range(WIDTH):
            ring, column = (first_ring + n) % MERIDIANS, first_column
            if ring >= RINGS:  # past a pole, the meridian goes on down the other side
                ring, column = MERIDIANS - 1 - ring, column + MERIDIANS // 2
            integers(beams.starts)[WIDTH * speaker + n] = ring * COLUMNS + column % MERIDIANS


@kernel
def _list_pending(beams: Beams, head: HeadGrid) -> None:
    """Find the grid points that this pose needs for the first time."""
    blended, head.pending_count = integers(head.blended), 0
    for index in range(beams.speakers * WIDTH):
        if floats(head.gains)[index // WIDTH]:
            for point in range(integers(beams.starts)[index], integers(beams.starts)[index] + WIDTH):
                if not blended[point]:
                    blended[point], integers(head.pending)[head.pending_count] = 1, point
                    head.pending_count += 1


@kernel
def _blend_pending(beams: Beams, head: HeadGrid, band: int) -> None:
    nodes, pending, count = beams.nodes, integers(head.pending), head.pending_count
    stored = shifted(words(beams.stored), band * nodes * _BAND_WORDS)
    weights = shifted(floats(head.blend), band * nodes)
    for index in range(count):
        point = shifted(stored, pending[index] * nodes * _POINT_WORDS)
        later = shifted(stored, pending[min(index + 4, count - 1)] * nodes * _POINT_WORDS)
        for half in range(0, _POINT_WORDS, LANES):
            upper = lower = splat(0.0)
            for node in range(nodes):
                prefetch(later, node * _POINT_WORDS + half)
                first, second = load_pair(point, node * _POINT_WORDS + half)
                upper, lower = upper + splat(weights[node]) * first, lower + splat(weights[node]) * second
            store_pair(words(head.table), band * _BAND_WORDS + pending[index] * _POINT_WORDS + half, upper, lower)


@kernel
def _add_responses(beams: Beams, head: HeadGrid, band: int) -> None:
    """Add one distance's share to `responses`."""
    table, step = shifted(words(head.table), band * _BAND_WORDS), floats(head.steps)[band]
    speakers, gains = beams.speakers, floats(head.gains)
    ahead = 0
    for speaker in range(speakers):
        if not gains[speaker]:
            continue
        # No hardware foresees these addresses, so those of a later loudspeaker are asked for now.
        ahead = min(max(ahead, speaker + _AHEAD_SPEAKERS) + 1, speakers - 1)
        while ahead < speakers - 1 and not gains[ahead]:
            ahead += 1
        weights = shifted(floats(beams.weights), 2 * WIDTH * speaker)
        s0 = s1 = s2 = s3 = splat(0.0)
        for ring in range(WIDTH):
            points = shifted(table, integers(beams.starts)[WIDTH * speaker + ring] * _POINT_WORDS)
            later = shifted(table, integers(beams.starts)[WIDTH * ahead + ring] * _POINT_WORDS)
            for at in range(0, WIDTH * _POINT_WORDS, LANES):
                prefetch(later, at)
            r0 = r1 = r2 = r3 = splat(0.0)
            for n in range(WIDTH):
                weight = splat(weights[WIDTH + n])
                v0, v1 = load_pair(points, n * _POINT_WORDS)
                v2, v3 = load_pair(points, n * _POINT_WORDS + LANES)
                r0, r1, r2, r3 = r0 + weight * v0, r1 + weight * v1, r2 + weight * v2, r3 + weight * v3
            weight = splat(weights[ring])
            s0, s1, s2, s3 = s0 + weight * r0, s1 + weight * r1, s2 + weight * r2, s3 + weight * r3
        out, stride = shifted(floats(beams.responses), speaker * LANES), speakers * LANES
        gain = splat(gains[speaker] * step)
        store(out, 0, load(out, 0) + gain * s0)
        store(out, stride, load(out, stride) + gain * s1)
        store(out, 2 * stride, load(out, 2 * stride) + gain * s2)
        store(out, 3 * stride, load(out, 3 * stride) + gain * s3)


@kernel
def _apply_inverse(beams: Beams, index: int) -> None:
    """w = C⁺ h in one bin. The four real products of each ear are summed apart, which hides the adder's latency."""
    speakers, width, ear_floats = beams.speakers, beams.lanes // LANES, (plan_at(beams.plan).pairs + 1) * 2 * LANES
    heard = shifted(floats(beams.responses), index % BAND_BINS // 4 * speakers * LANES + index % 4 * 4)
    for vector in range(width):
        inverse = shifted(words(beams.inverse), (index * width + vector) * speakers * LANES)
        left_rr = left_ii = left_ri = left_ir = right_rr = right_ii = right_ri = right_ir = splat(0.0)
        for at in range(0, speakers * LANES, LANES):
            prefetch(inverse, at + _AHEAD_WORDS)
            real, imag = load_pair(inverse, at)
            hr, hi = splat(heard[at]), splat(heard[at + 1])
            left_rr, left_ii = left_rr + real * hr, left_ii + imag * hi
            left_ri, left_ir = left_ri + real * hi, left_ir + imag * hr
            hr, hi = splat(heard[at + 2]), splat(heard[at + 3])
            right_rr, right_ii = right_rr + real * hr, right_ii + imag * hi
            right_ri, right_ir = right_ri + real * hi, right_ir + imag * hr
        step = load(floats(beams.inverse_steps), (index * width + vector) * LANES)
        out = shifted(floats(beams.spectra), 2 * vector * ear_floats + 2 * index * LANES)
        store(out, 0, step * (left_rr - left_ii))
        store(out, LANES, step * (left_ri + left_ir))
        store(out, ear_floats, step * (right_rr - right_ii))
        store(out, ear_floats + LANES, step * (right_ri + right_ir))


@kernel
def _to_taps(beams: Beams) -> None:
    plan = plan_at(beams.plan)
    for index in range(2 * beams.lanes // LANES):
        backward(plan, shifted(floats(beams.spectra), index * (plan.pairs + 1) * 2 * LANES), LANES)
        out = shifted(floats(beams.taps), index % 2 * beams.lanes + index // 2 * LANES)
        for tap in range(2 * plan.pairs):
            value = load(floats(plan.work), at_time(integers(plan.reversal), tap))
            store(out, 2 * tap * beams.lanes, splat(floats(beams.taper)[tap]) * value)


@entry
def make_taps(address: int) -> None:
    """Fill `taps` from `directions` and each head's `gains`."""
    beams = _beams_at(address)
    _find_neighbours(beams)
    for index in range(beams.count):
        _list_pending(beams, _head_at(integers(beams.heads)[index]))
    for band in range((beams.bins + BAND_BINS - 1) // BAND_BINS):
        for at in range(0, 4 * beams.speakers * LANES, LANES):
            store(floats(beams.responses), at, splat(0.0))
        for index in range(beams.count):
            head = _head_at(integers(beams.heads)[index])
            _blend_pending(beams, head, band)
            _add_responses(beams, head, band)
        for index in range(band * BAND_BINS, min(beams.bins, (band + 1) * BAND_BINS)):
            _apply_inverse(beams, index)
    _to_taps(beams)


@entry
def store_inverse(address: int, index: int, rows: _Matrix, weights: _Weights, channels: _Numbers) -> None:
    """One bin of `inverse`: each microphone's row of C⁺, times its weight, is added to that of its channel."""
    beams = _beams_at(address)
    sums, size = floats(beams.responses), 2 * beams.speakers * LANES
    for vector in range(beams.lanes // LANES):
        for at in range(0, size, LANES):
            store(sums, at, splat(0.0))
        for row in range(len(rows)):
            if channels[row] // LANES == vector:
                out, weight = shifted(sums, channels[row] % LANES), weights[row]
                for speaker in range(beams.speakers):
                    value = weight * rows[row, speaker]
                    out[2 * speaker * LANES] += value.real
                    out[(2 * speaker + 1) * LANES] += value.imag
        peak = splat(LEAST_PEAK)
        for at in range(0, size, LANES):
            peak = at_least(magnitude(load(sums, at)), peak)
        place, scale = index * beams.lanes + vector * LANES, FULL_SCALE / peak
        store(floats(beams.inverse_steps), place, 1 / scale)
        for at in range(0, beams.speakers * LANES, LANES):
            real, imag = scale * load(sums, 2 * at), scale * load(sums, 2 * at + LANES)
            store_pair(words(beams.inverse), place * beams.speakers + at, real, imag)
