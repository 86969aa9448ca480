"""Everything that can change while sound runs, as one immutable value."""

import itertools
import math
import operator
from typing import Any, NamedTuple

from nearfield.dsp.sphere.geometry import AHEAD, Quaternion, pose_from_ypr
from nearfield.dsp.sphere.scene import FARTHEST_M, MAX_WINDOWS, Outline, Region, Scene
from nearfield.engine.settings import PARAMETERS, SoundSettings
from nearfield.engine.settings.window import Window

Position = tuple[float, float, float]
CENTRE: Position = (0.0, 0.0, 0.0)
LIVE_PARAMETERS = {name: row for name, row in PARAMETERS.items() if row.live}
ROOM_LEVELS = ("room_gain", "room_mute")

# An edit smaller than this, in nepers, counts as partly idle.
_FULL_EDIT = 0.05
_MUTED_DB = -120.0
_ENABLED = operator.itemgetter("enable")


def level_db(window: dict[str, Any], key: str = "gain") -> float:
    """A window's gain, or its reverb, with its mute."""
    return _MUTED_DB if window["mute"] else window[key]


class State(NamedTuple):
    """Threads share it by swapping the reference, so its dicts are copied, never changed."""

    values: dict[str, Any]
    """The live parameters. A distance or a fitted distance of None follows the source distance."""
    windows: tuple[dict[str, Any], ...]
    """All eight, enabled or not."""
    heads: tuple[Quaternion, ...]
    """Each listener's pose, after zeroing."""
    positions_m: tuple[Position, ...] = ()
    """Each listener's position, likewise."""

    @classmethod
    def from_settings(cls, settings: SoundSettings) -> "State":
        spare = (Window(enable=False),) * (MAX_WINDOWS - len(settings.window))
        return cls(
            {name: getattr(settings, name) for name in LIVE_PARAMETERS},
            tuple(dict(vars(window)) for window in (*settings.window, *spare)),
            (pose_from_ypr(settings.yaw, settings.pitch, settings.roll),) * len(settings.hrtfs),
            (CENTRE,) * len(settings.hrtfs),
        )

    @property
    def unedited_m(self) -> float:
        """The distance at which nothing is edited. Beyond the range, a head sounds the same."""
        return min(self.values["source_distance"], FARTHEST_M)

    @property
    def distance_m(self) -> float:
        """Where the background is heard."""
        return self.values["distance"] or self.unedited_m

    @property
    def room_db(self) -> float:
        """The background's own gain."""
        values = self.values
        return 0.0 if values["bypass"] else _MUTED_DB if values["room_mute"] else values["room_gain"]

    @property
    def design_values(self) -> tuple[float, float, str]:
        """What the filters must be fitted for: the source distance in metres, the noise gain and the distance model."""
        values = self.values
        return values["fitted_distance"] or values["source_distance"], values["noise_gain"], values["distance_model"]

    def enabled_windows(self) -> list[tuple[int, dict[str, Any]]]:
        """With their numbers, from 0."""
        return list(itertools.compress(enumerate(self.windows), map(_ENABLED, self.windows)))

    def uses(self, *keys: str) -> bool:
        """Whether any enabled window has `focus`, or `follow`."""
        for window in filter(_ENABLED, self.windows):
            for key in keys:
                if window[key]:
                    return True
        return False

    def preset(self) -> dict[str, Any]:
        """The scene as settings. The level is left out, so that recalling it is never a shock."""
        used = max((n + 1 for n, window in enumerate(self.windows) if window["enable"]), default=0)
        scene = {name: self.values[name] for name in ("distance", "distance_gain", "source_distance", *ROOM_LEVELS)}
        return scene | {"window": tuple(Window(**window) for window in self.windows[:used])}

    def scene(self) -> Scene:
        """The scene for a head that looks ahead: gains made linear, idle windows dropped."""
        values = self.values
        level = 0.0 if values["mute"] else 10 ** (values["gain"] / 20)
        reference_deg = (values["reference_azimuth"], values["reference_elevation"])
        fitted_m, source_m = values["fitted_distance"], values["source_distance"]
        carried_m = (fitted_m, source_m) if fitted_m and fitted_m != source_m else None
        unedited_m, distance_m, share = self.unedited_m, self.distance_m, values["distance_gain"]
        if values["bypass"]:
            return Scene(unedited_m, level, (), AHEAD, reference_deg, carried_m)
        windows = self.enabled_windows()
        soloed = [(number, window) for number, window in windows if window["solo"]]
        background = 10 ** (self.room_db / 20) * (unedited_m / distance_m) ** share
        regions = []
        for number, w in soloed or windows:
            window_m = w["distance"]
            gain = 10 ** (level_db(w) / 20) * (unedited_m / window_m) ** share
            edit = abs(math.log(window_m / distance_m)) + abs(math.log(gain / background))
            moved = w["focus"] and (values["lean"] or (w["heard_azimuth"], w["heard_elevation"]) != (None, None))
            if strength := 1.0 if edit >= _FULL_EDIT or soloed or moved else edit / _FULL_EDIT:
                outline = Outline(w["azimuth"], w["elevation"], w["width"], w["shape"], strength)
                regions.append(Region(outline, window_m, level * gain, number))
        return Scene(distance_m, 0.0 if soloed else level * background, tuple(regions), AHEAD, reference_deg, carried_m)
