"""The slow rise: live, no change makes the sound from any direction more than 12 dB louder at once.

It works on states, not on samples. While the wanted state is too loud, the one that is heard has lower gains, which
climb at 20 dB a second. A take records those like any other change, and so renders to what was heard.

Its clock counts only the time for which there was sound. So a rise waits through any silence, and a state that came
and went unheard leaves no mark.
"""

import math
import operator
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.kernels.synthesis.levels import (
    BACKGROUND,
    DIRECTIONS,
    HEAD_LOCKED,
    SILENT_DB,
    estimate,
    make_levels,
    settle,
)
from nearfield.dsp.sphere.geometry import unit_vectors
from nearfield.engine.scene.state import State, level_db
from nearfield.engine.settings import PARAMETERS

AT_ONCE_DB = 12.0
RISE_DB_S = 20.0
STEP_S = 0.005
IDLE_STEP_S = 0.025  # while its clock stands still
_LONGEST_STEP_S = 0.05  # a late step does not make up for lost time
_ROUNDING_DB = 1e-4
_PLACES = HEAD_LOCKED + 1
_JUDGED = operator.itemgetter("azimuth", "elevation", "width", "distance", "solo")

Window = dict[str, Any]


def make_last_heard() -> NDArray:
    """(2, place) in dB: the levels that were last heard, and those that the listener was used to. NaN is none yet."""
    return np.full((2, _PLACES), np.nan, np.float32)


class SlowRise:
    """Turns each wanted state into the one to be heard. While it is `rising`, ask again after `step_s`.

    It starts from `last_heard` if that holds levels, and else from the state. It keeps that array up to date.
    `louder_db` is what filters and faders add to the state. `evenly` lowers all directions alike, by `hold_db`.
    """

    def __init__(
        self,
        state: State,
        head_locked: bool,
        now_s: float = 0.0,
        last_heard: NDArray | None = None,
        *,
        louder_db: float = 0.0,
        evenly: bool = False,
    ) -> None:
        self.rising, self.step_s, self.hold_db = False, STEP_S, 0.0
        self._louder_db, self._most_db = louder_db, math.inf
        self._then_s, self._evenly = now_s, evenly
        self._windows = self._acting(state)
        self._record = make_levels(head_locked)
        self._scene, self._described = self._record.view("gain_db", 5), self._record["windows"].data
        self._heard_db, self._settled_db = self._record["heard"], self._record["settled"]
        """The second is what the listener is used to. It follows a fall at once, and a rise at 20 dB a second."""
        self._take(state, self._windows, math.inf)
        self._settled_db[:] = self._heard_db
        self._over: NDArray | None = None
        """Where the last state was too loud, if anywhere."""
        self._lingering: dict[int, Window] = {}
        self._last_heard = make_last_heard() if last_heard is None else last_heard
        now_db = (self._heard_db[:_PLACES], self._settled_db[:_PLACES])
        self._copies = [[each.data.cast("B") for each in pair] for pair in zip(self._last_heard, now_db, strict=True)]
        """As memoryviews, since with cold caches one call to numpy would cost as much as all the rest."""
        self._last_scene: tuple[dict[int, Window], dict[int, Window], NDArray | None] = (self._windows, {}, None)
        self._taken_over = bool(np.isfinite(self._last_heard).all())
        """Whether it is still coming back from levels whose windows it never saw, so that none can linger."""
        if not self._taken_over:
            self._remember()
        self._recall()

    def filters_changed(self, louder_db: float) -> None:
        """New filters play the same state so much louder."""
        for levels_db in (self._heard_db[:_PLACES], self._settled_db[:_PLACES], self._last_heard):
            levels_db -= louder_db

    def heard(self, state: State, now_s: float, louder_db: float = 0.0) -> State:
        """The state itself, unless it is too loud for now."""
        passed_s, self._then_s = now_s - self._then_s, now_s
        self.step_s = STEP_S if passed_s else IDLE_STEP_S
        if passed_s:
            if self._over is not None:  # a rise that was interrupted by the mute waits there
                passed_s = min(passed_s, _LONGEST_STEP_S) * self.rising
            settle(self._record.address, RISE_DB_S * passed_s)
            self._remember()
            self._taken_over &= self.rising
            # An even hold only ever ends slowly: it is a fader, which would open before quieter filters had faded in.
            holding = self._evenly and self.rising
            self._most_db = self._louder_db - self.hold_db + RISE_DB_S * passed_s if holding else math.inf
        else:
            self._recall()
        self._louder_db, self.hold_db = louder_db, max(0.0, louder_db - self._most_db)
        if state.values["mute"]:  # nothing is heard, so unmuting is judged against the sound before the mute
            self.rising = False
            return state
        windows = self._acting(state)
        if not (self._lingering or self.hold_db) and self._take(state, windows, AT_ONCE_DB):
            self.rising, self._over, self._windows = False, None, windows
            return state
        lingering = self._linger(state, windows)
        levels_db = self._levels_db(state, windows | lingering)
        holds_db = self._holds_db(levels_db)
        if self._evenly:
            holds_db[:] = self.hold_db = max(self.hold_db, float(holds_db.max()))
        self._heard_db[:] = (levels_db - holds_db[:, None]).max(axis=0, initial=SILENT_DB)
        settle(self._record.address, 0.0)
        self.rising = bool(holds_db.any())
        window_holds_db = dict(zip(windows | lingering, holds_db[1:].tolist(), strict=True))
        lingering = {n: window for n, window in lingering.items() if window_holds_db[n]}
        self._lingering = lingering
        self._windows = windows
        return _held(state, windows | lingering, float(holds_db[0]), window_holds_db) if self.rising else state

    def _remember(self) -> None:
        for kept, now in self._copies:
            kept[:] = now
        self._last_scene = (self._windows, self._lingering, self._over)

    def _recall(self) -> None:
        for kept, now in self._copies:
            now[:] = kept
        self._windows, self._lingering, self._over = self._last_scene

    def _acting(self, state: State) -> dict[int, Window]:
        enabled = {} if state.values["bypass"] else dict(state.enabled_windows())
        if self._evenly:  # it judges what another has held, where an idle window does not hide one that lingers
            idle = _idle(state).items()
            enabled = {n: w for n, w in enabled.items() if not idle <= w.items()}
        return {n: window for n, window in enabled.items() if window["solo"]} or enabled

    def _holds_db(self, levels_db: NDArray) -> NDArray:
        """How far to lower the background, and then each window."""
        excess_db = levels_db.max(axis=0) - self._settled_db - AT_ONCE_DB
        # The larger a slip, the less of it comes at once: from 24 dB up, none.
        forfeit_db = excess_db.clip(0, AT_ONCE_DB) * (1 if self._over is None else ~self._over)
        self._settled_db[:] = np.maximum(self._settled_db - forfeit_db, self._heard_db - AT_ONCE_DB)
        over = excess_db > _ROUNDING_DB
        self._over = over if over.any() else None
        over_db = levels_db - self._settled_db - AT_ONCE_DB
        if not self._taken_over:
            over_db[0, :BACKGROUND] = 0  # or all of it would dip for the sake of one direction; see `_linger`
        over_db[1:, BACKGROUND] = 0
        holds_db = over_db.max(axis=1)
        return np.where(holds_db > _ROUNDING_DB, holds_db, 0)

    def _linger(self, state: State, windows: dict[int, Window]) -> dict[int, Window]:
        """A quiet window that has gone stays on, until it has risen to the background's level.

        One that is bypassed keeps its place and its focus, so that only its own source rises. Any other becomes a plain
        window in a free place.
        """
        if any(window["solo"] for window in windows.values()):
            return {}
        gone = [(n, window) for n, window in self._lingering.items() if not (n in windows and window["focus"])]
        if left := [(n, window) for n, window in self._windows.items() if window != windows.get(n)]:
            too_loud = self._levels_db(state, windows)[0] > self._settled_db + AT_ONCE_DB
            aims = (unit_vectors(window["azimuth"], window["elevation"]) for _, window in left)
            gone += [each for each, aim in zip(left, aims, strict=True) if too_loud[np.argmax(DIRECTIONS @ aim)]]
        if state.values["bypass"]:
            return {n: window | _idle(state) for n, window in gone}
        like_background = _idle(state) | {"focus": 0.0, "follow": False}
        free = sorted(set(range(len(state.windows))) - set(windows), key=lambda n: (state.windows[n]["enable"], -n))
        return {n: window | like_background for n, (_, window) in zip(free, gone, strict=False)}

    def _levels_db(self, state: State, windows: dict[int, Window]) -> NDArray:
        """(background and each window, place): an estimate of each one's gain to the nearer ear."""
        self._take(state, windows, -math.inf)
        return self._record["levels"][: 1 + len(windows)]

    def _take(self, state: State, windows: dict[int, Window], allowed_db: float) -> bool:
        """Count the state as heard, unless it is anywhere more than so much over what has settled."""
        values, described = state.values, list[float]()
        scene = (values["gain"] + self._louder_db, state.room_db, _background_m(state), state.unedited_m)
        struct.pack_into("5d", self._scene, 0, *scene, values["distance_gain"])
        for window in windows.values():
            described += (*_JUDGED(window), level_db(window))
        struct.pack_into(f"{len(described)}d", self._described, 0, *described)
        return estimate(self._record.address, len(windows), allowed_db)


def _background_m(state: State) -> float:
    return state.unedited_m if state.values["bypass"] else state.distance_m


def _idle(state: State) -> Window:
    """What makes a window sound as the background does."""
    return {
        "distance": _background_m(state),
        "gain": state.room_db,
        "mute": False,
        "reverb": 0.0,
        "solo": False,
        "heard_azimuth": None,
        "heard_elevation": None,
    }


def _held(state: State, windows: dict[int, Window], hold_db: float, window_holds_db: dict[int, float]) -> State:
    """The state with its background, and each window, lowered by so much."""
    gain = PARAMETERS["gain"]
    # Lowering the output raises the windows that are not held. What would take one out of range comes off the room.
    spare_db = min((gain.high - w["gain"] + window_holds_db[n] for n, w in windows.items()), default=math.inf)
    room_hold_db = 0.0 if state.values["bypass"] else max(0.0, hold_db - spare_db)
    values = state.values | {
        "gain": gain.clamp(state.values["gain"] - hold_db + room_hold_db),
        "room_gain": gain.clamp(state.values["room_gain"] - room_hold_db),
    }
    others = state.windows
    if values["bypass"] and windows:  # a lingering window must be heard, so the bypass is spelled out
        values |= {"bypass": False, "distance": None, "lean": False, "room_gain": 0.0, "room_mute": False}
        others = tuple(window | _idle(state) for window in others)
    lowered_db = state.values["gain"] - values["gain"]
    held = {n: w | {"gain": gain.clamp(w["gain"] + lowered_db - window_holds_db[n])} for n, w in windows.items()}
    return state._replace(values=values, windows=tuple(held.get(n, window) for n, window in enumerate(others)))
