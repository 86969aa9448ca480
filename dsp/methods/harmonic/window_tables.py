"""The records through which the kernels see a scene's windows."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.kernels.primitives.block_sparse import make_sparsity
from nearfield.dsp.kernels.primitives.complex_simd import in_groups
from nearfield.dsp.kernels.primitives.memory import Record, buffer
from nearfield.dsp.kernels.primitives.simd import LANES, padded
from nearfield.dsp.kernels.synthesis.centring import CENTRING, window_matrices
from nearfield.dsp.kernels.synthesis.rotation import block_matrix, make_rotation, order_blocks
from nearfield.dsp.kernels.synthesis.windowing import WINDOW, WINDOWING
from nearfield.dsp.methods.window_weights import describe
from nearfield.dsp.sphere import grids, windows
from nearfield.dsp.sphere.geometry import angles_deg
from nearfield.dsp.sphere.harmonics import count, harmonics, orders
from nearfield.dsp.sphere.scene import MAX_WINDOWS, Outline

Grid = tuple[NDArray, NDArray]
"""Unit vectors (point, 3), and areas (point,) that add up to 1."""
_LEAST_BATCH = 64
_REGULARISATION = 0.7  # against a beam's gain of (order + 1)²; it bounds the beams where probes crowd or G is small


class WindowTables:
    """With a `grid`, windows are sampled on it (paper 4, Fig. 3, top). Without one they are exact."""

    def __init__(self, order: int, passband: NDArray, grid: Grid | None, centring: bool) -> None:
        """`passband` (row, order + 1) is the share of each order that the encoder passes, in each row of the tiles."""
        size, lanes, self._order, self._centred = count(order), padded(count(order)), order, centring
        points = padded(len(grid[1]) if grid else windows.OVERLAP_POINTS)
        self._zonal = functools.lru_cache(4 * MAX_WINDOWS)(_ZonalMatrices(order))
        self._outlines: list[Outline | None] = [None] * MAX_WINDOWS
        batch = max(_LEAST_BATCH, size // 2)
        self.sampled = buffer(MAX_WINDOWS, size + 1, lanes)
        self._windows = [
            Record(
                WINDOW,
                to_world=block_matrix(order),
                from_head=block_matrix(order),
                sampled=sampled,
                rows=buffer(batch + 1, lanes),
                columns=buffer(size + 1, batch),
                to_points=make_sparsity(batch, [(range(size), range(batch))]),
                to_harmonics=make_sparsity(lanes, [(range(batch), range(size))]),
                weights=buffer(points),
            )
            for sampled in self.sampled
        ]
        self.windowing = _make_windowing(order, self._windows, grid, batch)
        self.centring = _make_centring(order, passband)

    def set_passband(self, passband: NDArray) -> None:
        """The windows must be placed again afterwards."""
        _fill_passband(self.centring, passband)

    def place(self, outlines: Sequence[Outline]) -> None:
        """Describe these windows to the kernels, which do the rest."""
        for number, outline in enumerate(outlines):
            if outline != self._outlines[number]:
                self._describe(number, outline)
        if len(outlines) != self.windowing["count"]:
            self.windowing["count"], self.centring["probes"] = len(outlines), 2 * len(outlines) * self._centred
            blocks, probes = order_blocks(self._order), 2 * len(outlines)
            beams = [range(n * LANES, n * LANES + probes) for n in range(len(blocks))]
            self.centring["analysis"] = make_sparsity(LANES, zip(blocks, beams, strict=True))
            self.centring["synthesis"] = make_sparsity(padded(len(blocks[-1])), zip(beams, blocks, strict=True))

    def _describe(self, number: int, outline: Outline) -> None:
        window, before, self._outlines[number] = self._windows[number], self._outlines[number], outline
        describe(window, outline)
        if not before or before[2:] != outline[2:]:
            window["zonal"] = self._zonal(*outline[2:])

    def matrices(self, outlines: Sequence[Outline]) -> NDArray:
        """W (window, harmonic, harmonic) for these windows, centred for frequencies at which every order passes."""
        size, identity = count(self._order), in_groups(np.eye(count(self._order), dtype=complex))
        out = buffer(len(outlines), *identity.shape)
        self.place(outlines)
        window_matrices(
            self.centring.address, self.windowing.address, identity.ctypes.data, len(identity), out.ctypes.data
        )
        return out[:, :, :, 0].swapaxes(2, 3).reshape(len(outlines), -1, size)[:, :size]

    def probes(self) -> tuple[NDArray, NDArray, NDArray]:
        """After `matrices`: P (probe, harmonic), each window's weights (window, probe), and (Σ |G| G Γ + Λ)⁻¹.

        The last is (row, probe, probe), for each row of the passband, and padded to whole vectors.
        """
        centring, probes = self.centring, self.centring["probes"]
        parts = centring["inverses"][1:, :probes, :probes].transpose(3, 0, 4, 1, 2).reshape(2, -1, probes, probes)
        return centring["turned"][:, :probes].T, centring["wanted"][: probes // 2, :probes], parts[0] + 1j * parts[1]


class _ZonalMatrices:
    """Z[(n, m), (n′, m)] = Σₚ aₚ w(θₚ) Pₙᵐ(θₚ) Pₙ′ᵐ(θₚ), for a window on the z axis.

    Only its Legendre series up to twice the order counts, so Gauss's rule makes this exact (paper 4, Eq. 5).
    """

    def __init__(self, order: int) -> None:
        heights, areas = np.polynomial.legendre.leggauss(2 * order + 1)
        meridian = harmonics(order, np.stack([np.sqrt(1 - heights**2), 0 * heights, heights], axis=1))
        n, m = orders(order), np.abs(_degrees(order))
        self._legendre = np.zeros((order + 1, order + 1, len(heights)))
        self._legendre[m, n - m] = (meridian[:, n * n + n + m] / np.where(m, np.sqrt(2), 1)).T
        self._from_series = np.polynomial.legendre.legvander(heights, 2 * order) * areas[:, None] / 2
        self._order, self._rows = order, (m[_by_degree(order)], (n - m)[_by_degree(order)])

    def __call__(self, width_deg: float, shape: str, strength: float) -> NDArray:
        weights = self._from_series @ windows.legendre_series(2 * self._order, width_deg, shape)
        blocks = self._legendre * (strength * weights) @ self._legendre.swapaxes(1, 2)
        matrix = block_matrix(self._order)
        matrix[:-1, : self._order + 1] = blocks[self._rows].round(10)
        return matrix


def _degrees(order: int) -> NDArray:
    n = orders(order)
    return np.arange(len(n)) - n * n - n


def _by_degree(order: int) -> NDArray:
    """The ACN channels, sorted by degree and then by order."""
    return np.argsort(_degrees(order), kind="stable")


def _make_windowing(order: int, records: list[Record], grid: Grid | None, batch: int) -> Record:
    size, lanes, rotation = count(order), padded(count(order)), make_rotation(order)
    directions, areas = grid or (grids.fibonacci(windows.OVERLAP_POINTS), 1 / windows.OVERLAP_POINTS)
    azimuths_deg, elevations_deg = angles_deg(directions)
    patches = np.lexsort((azimuths_deg, elevations_deg // 12))  # so that most vectors of points can be skipped whole
    points, blocks = padded(len(directions)), order_blocks(order)
    basis, padded_areas = buffer(points, lanes), buffer(points)
    basis[: len(patches), :size] = harmonics(order, directions[patches]).round(9)
    padded_areas[: len(patches)] = np.broadcast_to(areas, len(patches))[patches]
    ends = np.cumsum(np.bincount(_degrees(order) + order))
    degrees = [range(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]
    return Record(
        WINDOWING,
        windows=np.array([record.address for record in records], np.int64),
        rotation=rotation,
        lanes=lanes,
        to_degree=make_sparsity(rotation["stride"], zip(blocks, blocks, strict=True), np.argsort(_by_degree(order))),
        by_degree=make_sparsity(rotation["stride"], zip(degrees, degrees, strict=True), _by_degree(order)),
        dense=make_sparsity(lanes, [(range(size), range(size))]),
        exact=grid is None,
        points=points,
        directions=in_groups(directions[patches].T),
        areas=padded_areas,
        harmonics=basis,
        spacing_rad=windows.spacing_rad(len(directions)),
        scales=buffer(points),
        batch=batch,
        most_factored=size // 2,
        first=buffer(size, 2, LANES),
        second=buffer(size, 2, LANES),
    )


def _make_centring(order: int, passband: NDArray) -> Record:
    size, beams = count(order), (order + 1) * LANES
    record = Record(
        CENTRING,
        regularisation=_REGULARISATION,
        directions=buffer(3, LANES),
        turned=buffer(size, LANES),
        negated=buffer(size + 1, LANES),
        beams=buffer(beams + 1, padded(2 * order + 1)),
        gram=buffer(beams, LANES),
        wanted=buffer(MAX_WINDOWS, LANES),
        aimed=buffer(MAX_WINDOWS * size + 1, LANES),
        residual=buffer(beams, 2, LANES),
        scratch=buffer(2, padded(size), 2, LANES),
    )
    _fill_passband(record, passband)
    return record


def _fill_passband(record: Record, passband: NDArray) -> None:
    rows = np.vstack([np.ones((LANES, passband.shape[1]), complex), passband]).T.round(9)
    record["passband"], record["beam_gains"] = in_groups(rows), in_groups(np.minimum(np.abs(rows), 1))
    record["low_tiles"] = len(record["passband"]) - 1
    record["inverses"] = buffer(len(record["passband"]), LANES, LANES, 2, LANES)
