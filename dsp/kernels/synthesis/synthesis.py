"""From stored filters to those of one pose and scene, with no Hankel function and no Python.

The head is stored at a few distances as tables T (bin × ear, harmonic). With D the rotation and W a window's matrix,
the filters are radial ∘ (T_background D + Σ (T_window − T_background) D W). The rows of T go through all of that
sixteen at a time, as tiles, so that the work stays in the cache.

Up to order 4 the blocks of W's factors are too small to be quick. There each D W is multiplied out first.
"""

from typing import Annotated

from nearfield.dsp.kernels.primitives.block_sparse import multiply_tile
from nearfield.dsp.kernels.primitives.complex_simd import Complexes, cartesian, complexes, vectors
from nearfield.dsp.kernels.primitives.fft import at_time, backward, plan_at
from nearfield.dsp.kernels.primitives.jit import c_function, entry, kernel
from nearfield.dsp.kernels.primitives.matrix import blend
from nearfield.dsp.kernels.primitives.memory import Struct, cast_to, doubles, fields, floats, integers, shifted
from nearfield.dsp.kernels.primitives.simd import LANES, load, store, transpose
from nearfield.dsp.kernels.synthesis.centring import centre_tile, centring_at, face_probes, place_probes
from nearfield.dsp.kernels.synthesis.rotation import rotate, rotation_at
from nearfield.dsp.kernels.synthesis.windowing import (
    DENSE,
    FACTORED,
    Windowing,
    add_sampled,
    add_zonal,
    face_windows,
    place_windows,
    window_of,
    windowing_at,
)

SYNTHESIS = fields("""
    bins: int              # the design, from here
    tiles: int             # of sixteen rows: two ears in each of eight bins
    nodes: int             # distances at which the head is stored
    nearness: float64*     # (node): 1 / distance, in 1/m
    tables: complex*       # (tile, node, harmonic): the head
    radial: complex*       # (harmonic / 16, bin): the encoder's radial filters
    taper: float32*        # (tap)
    windowing: WINDOWING*  # the scene, from here
    centring: CENTRING*    # the probes and their beams
    edits: float64*        # (region, 2): distance in metres, and linear gain; the background, then each window
    moved: int             # 1 if the windows must be placed again
    weights: float32*      # (region, node): work space, from here
    blends: complex*       # (region, harmonic): one tile of each region's table at its distance
    sampled: float32*      # (window, harmonic + 1, lane): every window's E
    shares: float32*       # (window): of each E, in one that is merged
    merged: float32*       # (node, harmonic + 1, lane): the windows' E, summed for each node
    folded: complex*       # (window, harmonic): each D W, a row in each of 32 lanes; 0 above order 4
    identity: complex*     # (harmonic): likewise
    transposed: SPARSITY*  # that of such a matrix
    turn: float32*         # (harmonic, stride): D
    tile: complex*         # (lane): the filters of one tile in the world's frame
    world: complex*        # (harmonic / 16, bin, ear): all of them, with a harmonic in each lane
    plan: PLAN*            # for the filters' length
    spectrum: complex*     # (bin)
    taps: float32*         # (tap, ear, lane): the result
""")
Synthesis = Annotated[Struct, SYNTHESIS]
synthesis_at = cast_to(Synthesis)


@kernel
def _weigh(synthesis: Synthesis, regions: int) -> None:
    """Each region's weights are gain × Lagrange's weights in 1/r; for a window, less the background's."""
    edits, nearness, weights = doubles(synthesis.edits), doubles(synthesis.nearness), floats(synthesis.weights)
    for region in range(regions):
        for node in range(synthesis.nodes):
            weight = edits[2 * region + 1]
            for other in range(synthesis.nodes):
                if other != node:
                    weight *= (1 / edits[2 * region] - nearness[other]) / (nearness[node] - nearness[other])
            weights[region * synthesis.nodes + node] = weight - weights[node] if region else weight


@kernel
def _merge(synthesis: Synthesis, windowing: Windowing, floats_in_matrix: int) -> bool:
    """If more windows have a dense E than there are tables, sum those for each table, so that more cost nothing."""
    sampled = 0
    for number in range(windowing.count):
        sampled += window_of(windowing, number).form == DENSE
    for node in range(synthesis.nodes if sampled > synthesis.nodes else 0):
        for number in range(windowing.count):
            weight = floats(synthesis.weights)[(1 + number) * synthesis.nodes + node]
            floats(synthesis.shares)[number] = weight * (window_of(windowing, number).form == DENSE)
        merged = shifted(floats(synthesis.merged), node * floats_in_matrix)
        blend(floats(synthesis.sampled), floats_in_matrix, floats(synthesis.shares), windowing.count, merged)
    return sampled > synthesis.nodes


@kernel
def _turned(synthesis: Synthesis, windowing: Windowing, source: Complexes) -> Complexes:
    """source D, in work space."""
    turned = complexes(windowing.first)
    multiply_tile(source, floats(synthesis.turn), rotation_at(windowing.rotation).by_order, turned, 0.0)
    return turned


@kernel
def _add_window(
    synthesis: Synthesis, windowing: Windowing, number: int, source: Complexes, out: Complexes, merged: bool
) -> None:
    """out += source D W, without any E that has been merged."""
    window = window_of(windowing, number)
    add_zonal(windowing, window, source, out)
    if window.form == FACTORED or (window.form == DENSE and not merged):
        add_sampled(windowing, window, _turned(synthesis, windowing, source), out)


@kernel
def _fold(synthesis: Synthesis, windowing: Windowing, size: int) -> None:
    """Make each window's D W, centred, as a whole matrix: it is what becomes of the identity."""
    identity = complexes(synthesis.identity)
    for number in range(windowing.count):
        out = shifted(complexes(synthesis.folded), number * size)
        _clear(out, size)
        _add_window(synthesis, windowing, number, identity, out, False)
        centre_tile(centring_at(synthesis.centring), windowing, 0, number, number + 1, identity, out)


@kernel
def _clear(tile: Complexes, size: int) -> None:
    for harmonic in range(size):
        tile[harmonic] = cartesian(0, 0)


@c_function
def _combine(synthesis: Synthesis, windowing: Windowing) -> None:
    """Fill `world`: the windows, their centring, and then the background."""
    rotation, centring, count = rotation_at(windowing.rotation), centring_at(synthesis.centring), windowing.count
    size, out, background = rotation.size, complexes(synthesis.tile), complexes(synthesis.blends)
    tables, floats_in_matrix, merged = shifted(background, size), (size + 1) * windowing.lanes, False
    if synthesis.folded:
        _fold(synthesis, windowing, size)
    else:
        merged = _merge(synthesis, windowing, floats_in_matrix)
    for tile in range(synthesis.tiles):
        stored = shifted(complexes(synthesis.tables), tile * synthesis.nodes * size)
        for region in range(1 + count):
            weights = shifted(floats(synthesis.weights), region * synthesis.nodes)
            blend(
                floats(stored), 2 * LANES * size, weights, synthesis.nodes, floats(shifted(background, region * size))
            )
        _clear(out, size)
        for number in range(count):
            table = shifted(tables, number * size)
            if synthesis.folded:
                multiply_tile(
                    table, floats(shifted(complexes(synthesis.folded), number * size)), synthesis.transposed, out, 1.0
                )
            else:
                _add_window(synthesis, windowing, number, table, out, merged)
        for node in range(synthesis.nodes * merged):
            matrix = shifted(floats(synthesis.merged), node * floats_in_matrix)
            multiply_tile(
                _turned(synthesis, windowing, shifted(stored, node * size)), matrix, windowing.dense, out, 1.0
            )
        if not synthesis.folded:
            centre_tile(centring, windowing, 0, 0, count, tables, out)
        if tile < centring.low_tiles:
            centre_tile(centring, windowing, 1 + tile, 0, count, tables, out)
        multiply_tile(background, floats(synthesis.turn), rotation.by_order, out, 1.0)
        for lane in range(0, windowing.lanes, LANES):
            rows = shifted(vectors(synthesis.world), 2 * (lane * synthesis.tiles + tile * LANES))
            for part in range(2):
                transpose(shifted(vectors(synthesis.tile), 2 * lane + part), shifted(rows, part), 2)


@kernel
def _to_taps(synthesis: Synthesis, size: int, lanes: int) -> None:
    """Apply the radial filters to `world`, and take it to the time domain."""
    plan, spectrum = plan_at(synthesis.plan), complexes(synthesis.spectrum)
    work, reversal = floats(plan.work), integers(plan.reversal)
    taper, taps = floats(synthesis.taper), floats(synthesis.taps)
    for lane in range(0, lanes, LANES):
        world = shifted(complexes(synthesis.world), lane * synthesis.tiles)
        radial = shifted(complexes(synthesis.radial), lane // LANES * synthesis.bins)
        for ear in range(2):
            for index in range(synthesis.bins):
                spectrum[index] = world[2 * index + ear] * radial[index]
            backward(plan, floats(synthesis.spectrum), size)
            for tap in range(2 * plan.pairs):
                store(taps, (2 * tap + ear) * lanes + lane, taper[tap] * load(work, at_time(reversal, tap)))


@entry
def synthesise(address: int, w: float, x: float, y: float, z: float) -> None:
    """Fill `taps` for the record's scene and a head pose."""
    synthesis = synthesis_at(address)
    windowing, centring = windowing_at(synthesis.windowing), centring_at(synthesis.centring)
    rotation = rotation_at(windowing.rotation)
    if synthesis.moved:
        place_windows(windowing)
        if centring.probes:
            place_probes(centring, windowing)
        synthesis.moved = 0
    rotate(rotation, w, x, y, z, floats(synthesis.turn))
    face_windows(windowing, w, x, y, z)
    face_probes(centring, windowing)
    _weigh(synthesis, 1 + windowing.count)
    _combine(synthesis, windowing)
    _to_taps(synthesis, rotation.size, windowing.lanes)
