"""Fitting a high-pass and a leak to each order, by trying every one on a grid. Costs are negative log likelihoods."""

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.analysis.orders.bands import Bands
from nearfield.dsp.arrays.order_responses import STEEPEST_DB, OrderResponse, high_pass, leak_share

MISSING_DB = -12.0
"""Ideal sources that are correlated can take 6 dB from an order, but hardly this."""
_ABSENT_DB = -30.0  # levels under this are all alike
_LEVEL_DOUBT_DB = 1.5
_TREBLE_BANDS = 4
_CORNERS_HZ = np.r_[0, np.geomspace(40, 8000, 70).round()]
_SLOPES_DB = np.array([6.0, 9, 12, 18])  # for each order: a limited noise gain needs 6, and Tikhonov's has 12
_LEAKS = np.r_[0, np.geomspace(0.35, 4, 18)]  # over the corner
_MOST_PHASE_DEG, _PHASE_STEP_DEG = 90, 10  # for each order, either way
_EVIDENCE = 4.0  # what a corner or a phase must explain to be believed; half as much for a leak


def fit_responses(bands: Bands) -> tuple[OrderResponse, ...]:
    """From order 1 up.

    An encoder shifts the phase of all its orders or of none. The highest tells which, since the low orders' corners lie
    in a few bins, where one held note or a room's mode can feign any phase.
    """
    responses = _fit_in_turn(bands, _MOST_PHASE_DEG)
    return responses if responses[-1].phase_deg else _fit_in_turn(bands, 0)


def _fit_in_turn(bands: Bands, most_phase_deg: int) -> tuple[OrderResponse, ...]:
    """Each intensity holds the response of the order before, so that one comes first."""
    responses, before = [], np.ones(len(bands.freqs_hz), complex)
    true, weight = np.abs(bands.intensities[0]), np.full(len(before), 0.01)
    for n, intensity in enumerate(bands.intensities, 1):
        responses.append(found := _fit_order(bands, n, before.conj() * true, n * most_phase_deg))
        gains = found.gains(bands.freqs_hz)
        # Where a pair of orders passes, it tells more of the true intensity. This is a running least-squares fit.
        pair, before = before.conj() * gains, gains
        summed, weight = weight * true + n * (pair.conj() * intensity).real, weight + n * np.abs(pair) ** 2
        true = summed.clip(0) / weight
    return tuple(responses)


def _fit_order(bands: Bands, n: int, ideal: NDArray, most_phase_deg: int) -> OrderResponse:
    """`ideal` (band,) is the intensity that an ideal order n would give.

    A weak treble may be the order's level, or the skirt of a late corner, so both are tried.
    """
    treble_db = round(float(np.median(bands.levels_db[n, -_TREBLE_BANDS:])), 1)
    levels_db = (0.0, treble_db) if n > 1 and MISSING_DB < treble_db < -_LEVEL_DOUBT_DB else (0.0,)
    return min(_fit_at_level(bands, n, ideal, most_phase_deg, level_db) for level_db in levels_db)[1]


def _fit_at_level(
    bands: Bands, n: int, ideal: NDArray, most_phase_deg: int, level_db: float
) -> tuple[float, OrderResponse]:
    """The least cost, and the response that has it."""
    slopes_db = np.minimum(n * _SLOPES_DB, STEEPEST_DB)
    phases_deg = np.arange(-most_phase_deg, most_phase_deg + 1, _PHASE_STEP_DEG)
    gains = 10 ** (level_db / 20) * high_pass(bands.freqs_hz, _CORNERS_HZ[:, None, None], slopes_db[:, None], 0).real
    by_leak = _level_costs(bands, n, gains)
    # The true intensity is first taken from order 1 itself, so there only the phase can be tested.
    by_phase = _intensity_costs(bands, n, ideal * (gains if n > 1 else np.ones_like(gains)), phases_deg)
    costs = by_leak.min(axis=-1) + by_phase.min(axis=-1) + _EVIDENCE * (_CORNERS_HZ > 0)[:, None]
    corner, slope = best = np.unravel_index(costs.argmin(), costs.shape)
    if not corner:
        return costs[best], OrderResponse(level_db=level_db)
    corner_hz, phase_deg = float(_CORNERS_HZ[corner]), float(phases_deg[by_phase[best].argmin()])
    leak_hz = float(round(corner_hz * _LEAKS[by_leak[best].argmin()]))
    return costs[best], OrderResponse(corner_hz, float(slopes_db[slope]), level_db, phase_deg, leak_hz)


def _level_costs(bands: Bands, n: int, gains: NDArray) -> NDArray:
    """(corner, slope, leak), for magnitudes (corner, slope, band)."""
    ratios = _LEAKS if n > 1 else _LEAKS[:1]  # order 1's leak lies below the lowest band
    leaks = leak_share(bands.freqs_hz, (_CORNERS_HZ[:, None] * ratios)[:, None, :, None], n)
    modelled_db = 10 * np.log10(gains[:, :, None] ** 2 * (1 + leaks))
    heard_db = bands.levels_db[n].clip(_ABSENT_DB)
    misses = (modelled_db.clip(_ABSENT_DB) - heard_db) / (_LEVEL_DOUBT_DB * np.sqrt(1 + 4 / bands.bins))
    # Below where an order is missing, only noise can have raised it again.
    trusted = np.arange(len(heard_db)) >= (heard_db.argmin() if heard_db.min() < MISSING_DB else 0)
    # Student's t forgives a band that holds a room's mode.
    return 2 * np.log1p(misses**2 / 3) @ trusted + _EVIDENCE / 2 * (ratios > 0)


def _intensity_costs(bands: Bands, n: int, modelled: NDArray, phases_deg: NDArray) -> NDArray:
    """(corner, slope, phase), for the intensities (corner, slope, band) that would be heard with no shift of phase."""
    turns = high_pass(bands.freqs_hz, _CORNERS_HZ[:, None, None], 0, phases_deg[:, None])
    heard = bands.intensities[n - 1]
    weights = np.sqrt(bands.bins) / (0.1 + 10 ** (bands.levels_db[n - 1 : n + 1].sum(axis=0) / 10))
    errors = np.abs(modelled[:, :, None] * (turns / np.abs(turns))[:, None] - heard) ** 2 @ weights
    # How far the room disturbs an intensity is not known, so each fit has the variance that suits it best.
    return len(heard) / 2 * np.log(errors + 1e-3 * weights.sum()) + _EVIDENCE * (phases_deg != 0)
