"""Multiplying harmonics by a window on the sphere, in the window's own frame.

With its centre on the z axis a window is zonal, so its matrix Z couples only harmonics of the same degree m. With Q its
pose, W = D(Q)ᵀ Z D(Q) + E. At order 14 the three factors have 11,245 entries, where W has 50,625.

E is there only where windows overlap and are scaled down, which has no symmetry. It is Σₚ eₚ y(p)ᵀ y(p) over the
points p of a grid at which that happens, and while they are few it is applied through them. If the windows themselves
are to be sampled, E is all of W.
"""

import math
from typing import Annotated

from nearfield.dsp.kernels.primitives.angles import angle_rad
from nearfield.dsp.kernels.primitives.block_sparse import multiply_tile, sparsity_at
from nearfield.dsp.kernels.primitives.complex_simd import Complexes, Vectors, at_least, at_most, complexes, vectors
from nearfield.dsp.kernels.primitives.jit import c_function, entry, kernel
from nearfield.dsp.kernels.primitives.matrix import multiply
from nearfield.dsp.kernels.primitives.memory import Struct, cast_to, fields, floats, integers, shifted
from nearfield.dsp.kernels.primitives.simd import LANES, load, magnitude, splat, store, total
from nearfield.dsp.kernels.synthesis.rotation import rotate, rotation_at

WINDOW = fields("""
    w: float                 # Q, which turns the z axis onto the centre
    x: float
    y: float
    z: float
    half_width_rad: float    # to half weight; a cap over the whole sphere has more than π
    gaussian: int            # 0 for a cap
    strength: float          # the weight at the centre
    zonal: float32*          # (harmonic by degree, stride): Z
    to_world: float32*       # (harmonic, stride): D(Q)
    from_head: float32*      # (harmonic, stride): D(head) D(Q)ᵀ
    sampled: float32*        # (harmonic, lane): E, if it is dense
    form: int                # of E: ABSENT, FACTORED or DENSE
    rows: float32*           # (batch + 1, lane): y(p) of the last batch of points
    columns: float32*        # (harmonic + 1, batch): eₚ y(p)ᵀ of those
    to_points: SPARSITY*     # that of `columns`
    to_harmonics: SPARSITY*  # that of `rows`
    weights: float32*        # (point): work space
""")
Window = Annotated[Struct, WINDOW]
WINDOWING = fields("""
    count: int            # windows in use
    windows: int64*       # (window): the address of each WINDOW
    rotation: ROTATION*   # its tables, for this order
    lanes: int            # harmonics, padded to whole vectors
    to_degree: SPARSITY*  # that of D, with the result sorted by degree
    by_degree: SPARSITY*  # that of Z, with the result back in ACN order
    dense: SPARSITY*      # that of E
    exact: int            # 1 to use Z, and 0 to sample all of each window
    points: int           # the grid, padded to whole vectors
    directions: vector*   # (point / 16, 3): unit vectors
    areas: float32*       # (point): they add up to 1
    harmonics: float32*   # (point, lane)
    spacing_rad: float    # a cap's edge is blurred over so much
    scales: float32*      # (point): 1 over the windows' sum, where that is over 1
    batch: int            # the most points that are gathered at once
    most_factored: int    # up to so many points, E's two factors are quicker than E
    first: complex*       # (harmonic): work space for a tile
    second: complex*      # likewise
""")
Windowing = Annotated[Struct, WINDOWING]
window_at, windowing_at = cast_to(Window), cast_to(Windowing)
ABSENT, FACTORED, DENSE = range(3)
_NEGLIGIBLE = 1e-9


@kernel
def window_of(windowing: Windowing, number: int) -> Window:
    return window_at(integers(windowing.windows)[number])


@kernel
def axis(window: Window) -> tuple[float, float, float]:
    """A window's centre as a unit vector."""
    return (
        2 * (window.x * window.z + window.w * window.y),
        2 * (window.y * window.z - window.w * window.x),
        1 - 2 * (window.x * window.x + window.y * window.y),
    )


@c_function
def sample(windowing: Windowing, directions: Vectors, points: int, blur_rad: float) -> None:
    """Fill each window's `weights`, and `scales`, for directions (point / 16, 3)."""
    scales = vectors(windowing.scales)
    for at in range(points // LANES):
        scales[at] = splat(0.0)
    for number in range(windowing.count):
        window = window_of(windowing, number)
        x, y, z = axis(window)
        half_rad, strength = window.half_width_rad, window.strength
        gaussian, weights = window.gaussian, vectors(window.weights)
        for at in range(points // LANES):
            angle = angle_rad(directions, at, x, y, z)
            if gaussian:  # 2^−u, as the 32nd power of a short series
                t = at_most(angle * angle * (1 / (half_rad * half_rad)), 24) * (math.log(2) / 32)
                weight = 1 - t * (1 - t * (0.5 - t * (1 / 6 - t * (1 / 24))))
                for _ in range(5):
                    weight *= weight
            else:
                weight = at_most(at_least(0.5 + (half_rad - angle) * (1 / blur_rad), 0), 1)
            weights[at] = strength * weight
            scales[at] += weights[at]
    for at in range(points // LANES):
        scales[at] = 1 / at_least(scales[at], 1)


@entry
def sample_at(address: int) -> None:
    """`sample` on the grid of the WINDOWING at an address."""
    windowing = windowing_at(address)
    sample(windowing, vectors(windowing.directions), windowing.points, windowing.spacing_rad)


@kernel
def _add_batch(windowing: Windowing, window: Window, points: int) -> None:
    size, lanes, keep = rotation_at(windowing.rotation).size, windowing.lanes, 1.0 * (window.form == DENSE)
    columns, rows = floats(window.columns), floats(window.rows)
    multiply(columns, windowing.batch, rows, floats(window.sampled), lanes, size, points, lanes, keep)
    window.form = DENSE


@kernel
def _sum_points(windowing: Windowing, window: Window, points: int) -> None:
    """Make E, from the points that add something to it."""
    size, lanes, batch = rotation_at(windowing.rotation).size, windowing.lanes, windowing.batch
    terms, rows, columns = floats(window.weights), floats(window.rows), floats(window.columns)
    window.form, gathered = ABSENT, 0
    for at in range(0, points, LANES):
        scale = load(floats(windowing.scales), at) - windowing.exact
        store(terms, at, load(terms, at) * scale * load(floats(windowing.areas), at))
        for point in range(at, at + LANES if total(magnitude(load(terms, at))) > _NEGLIGIBLE else at):
            if abs(terms[point]) > _NEGLIGIBLE:
                if gathered == batch:
                    _add_batch(windowing, window, gathered)
                    gathered = 0
                term, y = terms[point], shifted(floats(windowing.harmonics), point * lanes)
                for lane in range(0, lanes, LANES):
                    store(rows, gathered * lanes + lane, load(y, lane))
                for harmonic in range(size):
                    columns[harmonic * batch + gathered] = term * y[harmonic]
                gathered += 1
    if window.form == DENSE or gathered > windowing.most_factored:
        _add_batch(windowing, window, gathered)
    elif gathered:
        window.form = FACTORED
        integers(sparsity_at(window.to_points).spans)[3] = integers(sparsity_at(window.to_harmonics).spans)[1] = (
            gathered
        )


@kernel
def _reach_rad(window: Window) -> float:
    return window.half_width_rad * (4 if window.gaussian else 1)  # there a Gaussian is under 2e-5


@kernel
def _may_overlap(windowing: Windowing) -> bool:
    for number in range(windowing.count):
        for before in range(number):
            one, other = window_of(windowing, number), window_of(windowing, before)
            a, b, reach_rad = axis(one), axis(other), _reach_rad(one) + _reach_rad(other) + windowing.spacing_rad
            if a[0] * b[0] + a[1] * b[1] + a[2] * b[2] >= math.cos(min(math.pi, reach_rad)) - 1e-9:
                return True
    return False


@c_function
def place_windows(windowing: Windowing) -> None:
    """Make each window's `to_world` and `sampled`."""
    points = windowing.points if not windowing.exact or _may_overlap(windowing) else 0
    sample(windowing, vectors(windowing.directions), points, windowing.spacing_rad)
    for number in range(windowing.count):
        window = window_of(windowing, number)
        rotate(rotation_at(windowing.rotation), window.w, window.x, window.y, window.z, floats(window.to_world))
        _sum_points(windowing, window, points)


@kernel
def face_windows(windowing: Windowing, w: float, x: float, y: float, z: float) -> None:
    """Make each window's `from_head` for a head's pose H. It is D(Q⁻¹ H)."""
    for number in range(windowing.count):
        window = window_of(windowing, number)
        rotate(
            rotation_at(windowing.rotation),
            window.w * w + window.x * x + window.y * y + window.z * z,
            window.w * x - window.x * w - window.y * z + window.z * y,
            window.w * y + window.x * z - window.y * w - window.z * x,
            window.w * z - window.x * y + window.y * x - window.z * w,
            floats(window.from_head),
        )


@kernel
def add_zonal(windowing: Windowing, window: Window, source: Complexes, target: Complexes) -> None:
    """target += source D(head) D(Q)ᵀ Z D(Q), from a tile in the head's frame to one in the world's."""
    if windowing.exact:
        first, second = complexes(windowing.first), complexes(windowing.second)
        multiply_tile(source, floats(window.from_head), windowing.to_degree, first, 0.0)
        multiply_tile(first, floats(window.zonal), windowing.by_degree, second, 0.0)
        multiply_tile(second, floats(window.to_world), rotation_at(windowing.rotation).by_order, target, 1.0)


@kernel
def add_sampled(windowing: Windowing, window: Window, source: Complexes, target: Complexes) -> None:
    """target += source E, for tiles in the world's frame."""
    if window.form == DENSE:
        multiply_tile(source, floats(window.sampled), windowing.dense, target, 1.0)
    elif window.form == FACTORED:
        multiply_tile(source, floats(window.columns), window.to_points, complexes(windowing.second), 0.0)
        multiply_tile(complexes(windowing.second), floats(window.rows), window.to_harmonics, target, 1.0)
