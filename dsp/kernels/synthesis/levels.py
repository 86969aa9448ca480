"""A rough level for each direction of a scene, by which a rise in loudness is judged.

It runs for every change of a control, and with cold caches a dozen of numpy's calls would cost more than the filters.
"""

import math
from typing import Annotated

import numpy as np

from nearfield.dsp.kernels.primitives.angles import angle_rad
from nearfield.dsp.kernels.primitives.complex_simd import at_least, at_most, in_groups, vectors
from nearfield.dsp.kernels.primitives.jit import entry, kernel
from nearfield.dsp.kernels.primitives.memory import (
    Record,
    Struct,
    buffer,
    cast_to,
    doubles,
    fields,
    floats,
    shifted,
)
from nearfield.dsp.kernels.primitives.simd import LANES, largest, splat
from nearfield.dsp.sphere import grids
from nearfield.dsp.sphere.scene import HEAD_RADIUS_M, MAX_WINDOWS

DIRECTIONS = grids.fibonacci(63 * LANES)
BACKGROUND, HEAD_LOCKED = len(DIRECTIONS), len(DIRECTIONS) + 1
"""Levels are kept for each direction, and then for these."""
SILENT_DB = -80.0  # a rise from further down starts here
_LEAK_DB = 24.0  # about how far an array keeps a window and its surroundings apart
_SKIRT_DB_DEG = 0.5  # and how quickly, from the window's edge
_GROUPS = len(DIRECTIONS) // LANES
_PLACES = len(DIRECTIONS) + LANES

LEVELS = fields("""
    gain_db: float        # the scene, from here
    room_db: float        # the background's own gain
    background_m: float   # and its distance
    unedited_m: float     # the distance at which there is no distance gain
    distance_gain: float  # the share of it that applies
    windows: float64*     # (window, 6): azimuth, elevation and width in degrees, distance in metres, solo, gain in dB
    head_locked: int      # 1 if there is such a pair
    directions: vector*   # (direction / 16, 3): unit vectors
    levels: float32*      # (background and each window, place): the result, in dB
    loudest: float32*     # (place): the largest of those
    heard: float32*       # (place): what is being played, in dB
    settled: float32*     # (place): what the listener is used to, in dB
""")
Levels = Annotated[Struct, LEVELS]
levels_at = cast_to(Levels)


def make_levels(head_locked: bool) -> Record:
    spaces = {name: buffer(_PLACES) for name in ("loudest", "heard", "settled")}
    levels, windows = buffer(1 + MAX_WINDOWS, _PLACES), np.zeros((MAX_WINDOWS, 6))
    levels[:] = -np.inf
    directions = in_groups(DIRECTIONS.T)
    return Record(LEVELS, directions=directions, head_locked=int(head_locked), windows=windows, levels=levels, **spaces)


@entry
def settle(address: int, rise_db: float) -> None:
    """Let `settled` follow `heard`: down at once, and up by so much."""
    heard, settled = vectors(levels_at(address).heard), vectors(levels_at(address).settled)
    for group in range(_GROUPS + 1):
        settled[group] = at_most(settled[group] + rise_db, heard[group])


@kernel
def _level_db(record: Levels, distance_m: float) -> float:
    """The gain, the distance gain, and what a sphere of radius a adds on the side of a source at r.

    That is 2 / (1 − x) + ln(1 − x) / x with x = a / r: the sum of its series in the bass, where it is largest.
    """
    x = HEAD_RADIUS_M / distance_m
    nearness = (record.unedited_m / distance_m) ** record.distance_gain * (2 / (1 - x) + math.log(1 - x) / x)
    return record.gain_db + 20 * math.log10(nearness)


@entry
def estimate(address: int, windows: int, allowed_db: float) -> bool:
    """Fill `levels`. If they are nowhere more than `allowed_db` over `settled`, they become `heard`, and it says so."""
    record = levels_at(address)
    levels, loudest = vectors(record.levels), vectors(record.loudest)
    open_db, soloed = _level_db(record, record.background_m), False
    for number in range(windows):
        soloed |= doubles(record.windows)[6 * number + 4] != 0
    background_db = -math.inf if soloed else open_db + record.room_db
    for group in range(_GROUPS):
        levels[group] = splat(background_db)
    for row in range(1, 1 + windows):
        w = shifted(doubles(record.windows), 6 * (row - 1))
        azimuth, elevation, width_deg, distance_m, gain_db = math.radians(w[0]), math.radians(w[1]), w[2], w[3], w[5]
        own_db = _level_db(record, distance_m) + gain_db
        x, y, z = math.cos(elevation) * math.cos(azimuth), math.cos(elevation) * math.sin(azimuth), math.sin(elevation)
        half_deg = max(width_deg / 2, 15)  # no array draws a narrower one
        slope_db_deg, edge_deg = max(_SKIRT_DB_DEG, _LEAK_DB / half_deg), half_deg if half_deg < 180 else 540
        for group in range(_GROUPS):
            depth_deg = edge_deg - angle_rad(vectors(record.directions), group, x, y, z) * (180 / math.pi)
            levels[row * (_GROUPS + 1) + group] = own_db + _SKIRT_DB_DEG * at_most(depth_deg, 0)
            levels[group] = at_most(levels[group], background_db - slope_db_deg * depth_deg)
        leaks = soloed or record.room_db < -_LEAK_DB  # what leaks past is where the background comes back from
        floats(levels)[row * _PLACES + BACKGROUND] = min(own_db, open_db) - _LEAK_DB if leaks else -math.inf
    background = excess = splat(-math.inf)
    for group in range(_GROUPS):
        background = at_least(levels[group], background)
    floats(levels)[BACKGROUND] = largest(background)
    floats(levels)[HEAD_LOCKED] = record.gain_db if record.head_locked else -math.inf
    for group in range(_GROUPS + 1):
        loudest[group] = splat(SILENT_DB)
        for row in range(1 + windows):
            loudest[group] = at_least(levels[row * (_GROUPS + 1) + group], loudest[group])
        excess = at_least(loudest[group] - vectors(record.settled)[group], excess)
    if largest(excess) > allowed_db:
        return False
    for group in range(_GROUPS + 1):
        vectors(record.heard)[group] = loudest[group]
        vectors(record.settled)[group] = at_most(vectors(record.settled)[group], loudest[group])
    return True
