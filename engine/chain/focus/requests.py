"""From the controls' state to what the plain filters do, and what focus is asked to."""

import functools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

from nearfield.dsp.focus.request import FOCUSED, FOLLOWED, UNUSED
from nearfield.dsp.sphere.geometry import Quaternion
from nearfield.dsp.sphere.scene import MAX_WINDOWS, Region, Scene
from nearfield.engine.scene.state import Position, State, level_db

NO_SOURCE = -1
_WHOLE_SOURCE_AT = 0.25  # of focus. From there on the source is moved whole, and only what comes with it lessens
_JUMP_S, _SMALL_STEP, _SMALL_STEP_M = 512 / 48_000, 0.02, 0.01
_ONSET_S = 0.12  # the first filters take 30 ms to come, and the plain window must last until then
_ASKED = operator.itemgetter(
    "focus", "follow", "azimuth", "elevation", "width", "distance", "heard_azimuth", "heard_elevation"
)


class WindowRequest(NamedTuple):
    """A WINDOW_REQUEST record's fields, and then the focus that they stand for."""

    role: int = UNUSED
    follow: bool = False
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    half_width_rad: float = 0.0
    share: float = 0.0
    gain: float = 0.0
    distance_m: float = 1.0
    heard_azimuth_rad: float = math.inf
    heard_elevation_rad: float = math.inf
    source: int = NO_SOURCE
    reverb: float = 1.0
    focus: float = 0.0


class Request(NamedTuple):
    """All that focus needs to know for one listener."""

    windows: tuple[WindowRequest, ...]
    head: Quaternion
    position_m: Position
    distance_gain: float


_UNUSED_WINDOW = WindowRequest()


def plain_part(state: State, scene: Scene) -> Scene:
    """The scene with each window weakened by its focus, and without those that have it all."""
    if not state.uses("focus"):
        return scene
    regions = []
    for region in scene.regions:
        if strength := region.outline.strength * (1 - state.windows[region.window]["focus"]):
            regions.append(region._replace(outline=region.outline._replace(strength=strength)))
    return scene._replace(regions=tuple(regions))


def window_requests(state: State, scene: Scene, held: Sequence[int] = ()) -> tuple[WindowRequest, ...]:
    """A window that is idle, bypassed or not soloed goes on learning, with no share. `held` are their stems."""
    regions = {region.window: region for region in scene.regions}
    asked = [_UNUSED_WINDOW] * len(state.windows)
    for number, window in state.enabled_windows():
        asked[number] = _window_request(regions.get(number), *_ASKED(window))
    for number, source in enumerate(held):
        if source != NO_SOURCE:
            window = state.windows[number]
            acting = min(1.0, window["focus"] / _WHOLE_SOURCE_AT) * (not state.values["bypass"])
            reverb = 1 + acting * (10 ** (level_db(window, "reverb") / 20) - 1)
            asked[number] = asked[number]._replace(source=source, reverb=reverb)
    return tuple(asked)


@functools.lru_cache(4 * MAX_WINDOWS)  # a gesture changes one window, and leaves the others
def _window_request(
    region: Region | None,
    focus: float,
    follow: bool,
    azimuth_deg: float,
    elevation_deg: float,
    width_deg: float,
    distance_m: float,
    *heard_deg: float | None,
) -> WindowRequest:
    if not (focus or follow):
        return _UNUSED_WINDOW
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    aim = (math.cos(elevation) * math.cos(azimuth), math.cos(elevation) * math.sin(azimuth), math.sin(elevation))
    share = region.outline.strength * min(1.0, focus / _WHOLE_SOURCE_AT) if region else 0.0
    heard_azimuth, heard_elevation = [math.inf if angle is None else math.radians(angle) for angle in heard_deg]
    role, half_width = FOCUSED if focus else FOLLOWED, math.radians(width_deg) / 2
    gain = region.gain if region else 0.0
    return WindowRequest(
        role, follow, *aim, half_width, share, gain, distance_m, heard_azimuth, heard_elevation, focus=focus
    )


def fade_s(before: Request | None, after: Request) -> float:
    """The least time that a change needs, beyond what the scene's own change does."""
    seconds, empty = 0.0, [_UNUSED_WINDOW] * len(after.windows)
    if before and math.dist(before.position_m, after.position_m) > _SMALL_STEP_M:
        seconds = _JUMP_S
    for old, new in zip(before.windows if before else empty, after.windows, strict=True):
        if new is old:
            continue
        if new.role == FOCUSED and old.role != FOCUSED:
            return _ONSET_S
        turned = (old.heard_azimuth_rad, old.heard_elevation_rad) != (new.heard_azimuth_rad, new.heard_elevation_rad)
        if turned or old.role != new.role or abs(old.focus - new.focus) > _SMALL_STEP:
            seconds = _JUMP_S
    return seconds
