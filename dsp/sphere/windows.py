"""The geometry and the Legendre series of windows on the sphere (paper 4). Their weights are a kernel's work."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.sphere.geometry import unit_vectors
from nearfield.dsp.sphere.scene import Outline

OVERLAP_POINTS = 4000


def centres(outlines: Sequence[Outline]) -> NDArray:
    """Unit vectors (window, 3)."""
    return unit_vectors([o.azimuth_deg for o in outlines], [o.elevation_deg for o in outlines])


def spacing_rad(points: int) -> float:
    """The distance between neighbours in an even grid."""
    return float(np.sqrt(4 * np.pi / points))


@functools.cache
def _rule(points: int) -> tuple[NDArray, NDArray]:
    nodes, areas = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, areas / 2


@functools.lru_cache(maxsize=64)
def legendre_series(order: int, width_deg: float, shape: str) -> NDArray:
    """wₙ = (n + ½) ∫ w(θ) Pₙ(cos θ) sin θ dθ, so that w = Σ wₙ Pₙ(cos θ)."""
    end_rad = min(np.pi, np.radians(width_deg) * (3 if shape == "gauss" else 0.5))
    nodes, areas = _rule(order + 32)
    angles_rad = nodes * end_rad
    weights = np.exp2(-((2 * angles_rad / np.radians(width_deg)) ** 2)) if shape == "gauss" else 1.0
    values = weights * np.sin(angles_rad) * areas * end_rad
    return values @ np.cos(np.outer(angles_rad, np.arange(order + 1))) @ _cosine_terms(order)


@functools.cache
def _cosine_terms(order: int) -> NDArray:
    """(k, n): (n + ½) Pₙ(cos θ) as a sum of cos kθ, which is quicker to evaluate than the recurrence."""
    angles_rad = np.linspace(0, np.pi, order + 1)
    legendre = np.polynomial.legendre.legvander(np.cos(angles_rad), order) * (np.arange(order + 1) + 0.5)
    return np.linalg.solve(np.cos(np.outer(angles_rad, np.arange(order + 1))), legendre)
