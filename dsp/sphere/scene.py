"""What one listener should hear now: all that a method needs to make its filters."""

from typing import NamedTuple

from nearfield.dsp.sphere.geometry import AHEAD, Quaternion, turn_rad

HEAD_RADIUS_M = 0.0875
NEAREST_M = 0.15
FARTHEST_M = 10.0
MAX_WINDOWS = 8
_SHORTEST_FADE_S = 128 / 48_000


class Outline(NamedTuple):
    """Where a window lies in the world. The width is the full angle, to half weight for `gauss`."""

    azimuth_deg: float
    elevation_deg: float
    width_deg: float
    shape: str
    strength: float = 1.0
    """Scales the weight. It falls to 0 as the window becomes idle, so that it yields where others overlap."""


class Region(NamedTuple):
    """A window and what is done to the sound inside it. The gain is linear and includes everything."""

    outline: Outline
    distance_m: float
    gain: float
    window: int = 0
    """Its number, from 0."""


class Scene(NamedTuple):
    """The output is background + Σ window × (region − background)."""

    distance_m: float
    gain: float = 1.0
    regions: tuple[Region, ...] = ()
    head: Quaternion = AHEAD
    reference_deg: tuple[float, float] = (0.0, 0.0)
    """Azimuth and elevation, in the world, of the source that virtual microphones assume."""
    carried_m: tuple[float, float] | None = None
    """Where they differ, the source distance that the filters were fitted for, and the present one."""

    def facing(self, head: Quaternion) -> "Scene":
        """The same, for another pose."""
        distance_m, gain, regions, _, reference_deg, carried_m = self
        return Scene(distance_m, gain, regions, head, reference_deg, carried_m)


def fade_s(before: Scene | None, after: Scene) -> float:
    """How long a change takes: 2.7 ms for a tracker's small steps, and up to 10.7 ms for a jump."""
    if before is None or len(before.regions) != len(after.regions) or before[4:] != after[4:]:
        return 4 * _SHORTEST_FADE_S
    # Roughly the size of the step at an ear, relative to the signal.
    step = turn_rad(before.head, after.head) + _edit_step(before, after)
    for old, new in zip(before.regions, after.regions, strict=True) if before.regions is not after.regions else ():
        if old != new:
            step += _edit_step(old, new)
            a, b = old.outline, new.outline
            moved_deg = abs(a.azimuth_deg - b.azimuth_deg) + abs(a.elevation_deg - b.elevation_deg)
            step += (moved_deg + abs(a.width_deg - b.width_deg)) / 30 + (a.shape != b.shape)
    return _SHORTEST_FADE_S * (1 if step < 0.1 else 2 if step < 0.4 else 4)


def _edit_step(before: Scene | Region, after: Scene | Region) -> float:
    if before.distance_m == after.distance_m and before.gain == after.gain:
        return 0.0
    nearness = NEAREST_M * abs(1 / before.distance_m - 1 / after.distance_m)
    return nearness + abs(before.gain - after.gain) / max(before.gain, after.gain, 1e-9)
