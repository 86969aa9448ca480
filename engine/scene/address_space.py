"""The one control vocabulary, shared by OSC, automation, the page and the Python API."""

import dataclasses
import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

from nearfield.dsp.sphere.geometry import AHEAD, Quaternion, compose, inverse, pose_from_ypr, pose_matrix, ypr_from_pose
from nearfield.dsp.sphere.scene import MAX_WINDOWS
from nearfield.engine.errors import NearfieldError, suggest
from nearfield.engine.scene.state import LIVE_PARAMETERS, ROOM_LEVELS, Position, State
from nearfield.engine.settings import PARAMETERS, Settings
from nearfield.engine.settings.parameter import Parameter
from nearfield.engine.settings.window import AUTO, WINDOW_PARAMETERS, is_auto

PREFIX = "/nearfield/"
_ANGLE = Parameter(0.0, float, "yaw, pitch and roll", unit="deg", low=-180, high=180, wraps=True, name="ypr")
_ANGLES = [
    dataclasses.replace(PARAMETERS["yaw"], live=True),
    dataclasses.replace(PARAMETERS["pitch"], live=True, low=-90, high=90, wraps=False),
    dataclasses.replace(PARAMETERS["roll"], live=True),
]
_PART = Parameter(0.0, float, "w, x, y and z of the head's rotation", name="quaternion")
_PLACE = Parameter(0.0, float, "front, left and up, with --lean", unit="m", low=-10, high=10, name="position")
_BUTTON = Parameter(False, bool, "take the present pose as straight ahead", name="zero")


class Route(NamedTuple):
    """What an address reaches."""

    section: str
    """`values`, `window` or `head`."""
    number: int
    """Which window or listener, from 0."""
    row: Parameter
    arguments: int = 1


def routes(listeners: int = 1) -> dict[str, Route]:
    """Every address. The first listener's head is at both `head/` and `listener/1/head/`."""
    found = {PREFIX + name.replace("_", "-"): Route("values", 0, row) for name, row in LIVE_PARAMETERS.items()}
    heads = [(PREFIX, 0), *((f"{PREFIX}listener/{n + 1}/", n) for n in range(listeners))]
    for prefix, n in heads:
        for row, arguments in ((_ANGLE, 3), (_PART, 4), (_PLACE, 3), (_BUTTON, 1), *((angle, 1) for angle in _ANGLES)):
            found[f"{prefix}head/{row.name}"] = Route("head", n, row, arguments)
    for n in range(MAX_WINDOWS):
        for name, row in WINDOW_PARAMETERS.items():
            found[f"{PREFIX}window/{n + 1}/{name.replace('_', '-')}"] = Route("window", n, row)
    return found


def head_address(listener: int, name: str = "quaternion") -> str:
    """The usual address of a listener's head, counting listeners from 0."""
    return f"{PREFIX}listener/{listener + 1}/head/{name}" if listener else f"{PREFIX}head/{name}"


def snapshot(state: State) -> dict[str, tuple[Any, ...]]:
    """The messages that make up a state's sound. Comparing two snapshots tells what changed."""
    values = state.values | {"distance": state.distance_m}
    messages: dict[str, tuple[Any, ...]] = {
        PREFIX + name.replace("_", "-"): (AUTO if v is None else v,) for name, v in values.items()
    }
    for n, window in enumerate(state.windows, 1):
        for name, value in window.items():
            if name != "name":
                messages[f"{PREFIX}window/{n}/{name.replace('_', '-')}"] = (AUTO if value is None else value,)
    for n in range(len(state.heads)):
        messages |= listener_snapshot(state, n)
    return messages


def listener_snapshot(state: State, listener: int) -> dict[str, tuple[Any, ...]]:
    """The messages for one listener's head."""
    return {
        head_address(listener): state.heads[listener],
        head_address(listener, "position"): state.positions_m[listener],
    }


class Controls:
    """Holds the newest `state`. Any thread but the audio thread may change it, and reading needs no lock."""

    def __init__(self, state: State) -> None:
        self.state, self.routes = state, routes(len(state.heads))
        self._lock = threading.Lock()
        self._sensed = list(self.state.heads)
        self._zeros = [(AHEAD, AHEAD)] * len(self._sensed)
        self._sensed_m, self._origins_m = list(self.state.positions_m), list(self.state.positions_m)

    def route(self, address: str) -> Route:
        """Look an address up exactly; `/nearfield/` may be left off."""
        route = self.routes.get(address) or self.routes.get(PREFIX + address)
        if route is None:
            raise NearfieldError(f"There is no address {address!r:.80}. {self.likely_address(address)}")
        return route

    def likely_address(self, unknown: str) -> str:
        """A sentence on what may have been meant. It takes milliseconds."""
        mend = suggest(unknown[:80] if unknown.startswith("/") else PREFIX + unknown[:80], self.routes)
        return f"Addresses look like {PREFIX}distance." if mend.startswith("Choose") else mend

    def get(self, address: str) -> tuple[Any, ...]:
        """The present values of an address."""
        section, number, row, _ = self.route(address)
        state = self.state
        if section == "window":
            value = state.windows[number][row.name]
            return (state.windows[number][row.name.removeprefix("heard_")] if value is None else value,)
        if section == "values":
            followed = {"distance": state.distance_m, "fitted_distance": state.design_values[0]}
            return (followed.get(row.name, state.values[row.name]),)
        if row is _BUTTON:
            return ()
        if row is _PART:
            return state.heads[number]
        if row is _PLACE:
            return state.positions_m[number]
        angles = ypr_from_pose(state.heads[number])
        return angles if row is _ANGLE else (angles[_ANGLES.index(row)],)

    def set(self, address: str, arguments: Sequence[Any]) -> None:
        """Apply a message whole, or raise NearfieldError and change nothing. Ranges clamp."""
        section, number, row, expected = self.route(address)
        if row is _BUTTON and not arguments:
            arguments = (1,)
        if len(arguments) != expected:
            plural = "s" * (expected > 1)
            raise NearfieldError(f"{address} takes {expected} value{plural}, not {len(arguments)}.")
        unset = section != "head" and row.default is None and is_auto(arguments[0])
        values: list[Any] = [None] if unset else [row.clamp(argument) for argument in arguments]
        with self._lock:
            state = self.state
            if section == "values":
                if state.values[row.name] != values[0]:
                    self.state = State(state.values | {row.name: values[0]}, state.windows, *state[2:])
            elif section == "window":
                if state.windows[number][row.name] != values[0]:
                    window = state.windows[number] | {row.name: values[0]}
                    self.state = State(state.values, _with(state.windows, number, window), *state[2:])
            elif row is _PLACE:
                self._move(number, (values[0], values[1], values[2]))
            elif row.live:
                angles = _with(ypr_from_pose(self._sensed[number]), _ANGLES.index(row), values[0])
                self._turn(number, pose_from_ypr(*angles))
            elif row is not _BUTTON:
                self._turn(number, pose_from_ypr(*values) if row is _ANGLE else normalised(values))
            elif values[0]:
                self._zero(number)

    def recall(self, values: dict[str, Any]) -> None:
        """Take a preset's scene in one step. The level, and all else it leaves out, stays as it is."""
        scene = State.from_settings(Settings().changed(**values))
        names = {*values, "distance", *ROOM_LEVELS}
        taken = {name: value for name, value in scene.values.items() if name in names}
        with self._lock:
            self.state = State(self.state.values | taken, scene.windows, *self.state[2:])

    def steer(self, number: int, seen: dict[str, Any], azimuth_deg: float, elevation_deg: float) -> None:
        """Move a window after its source, unless someone has changed the window since it was `seen`."""
        with self._lock:
            if self.state.windows[number] is seen:
                window = seen | {"azimuth": azimuth_deg, "elevation": elevation_deg}
                self.state = self.state._replace(windows=_with(self.state.windows, number, window))

    def face(self, listener: int, pose: Quaternion) -> None:
        """Turn a head to a pose as it is heard, whatever the zeroing."""
        with self._lock:
            heading, tilt = self._zeros[listener]
            self._turn(listener, pose if heading is AHEAD else compose(inverse(heading), compose(pose, inverse(tilt))))

    def _move(self, listener: int, sensed_m: Position) -> None:
        """A tracker's position is turned with its heading, so that leaning forwards stays forwards."""
        self._sensed_m[listener], heading = sensed_m, self._zeros[listener][0]
        offset_m = [at - origin for at, origin in zip(sensed_m, self._origins_m[listener], strict=True)]
        x, y, z = offset_m if heading is AHEAD else (pose_matrix(heading) @ offset_m).tolist()
        if (x, y, z) != self.state.positions_m[listener]:
            self.state = self.state._replace(positions_m=_with(self.state.positions_m, listener, (x, y, z)))

    def _turn(self, listener: int, sensed: Quaternion) -> None:
        self._sensed[listener] = sensed
        heading, tilt = self._zeros[listener]
        pose = sensed if heading is AHEAD else compose(heading, compose(sensed, tilt))
        state = self.state
        if pose != state.heads[listener]:
            self.state = State(state.values, state.windows, _with(state.heads, listener, pose), state.positions_m)

    def _zero(self, listener: int) -> None:
        # The heading is undone in the world's frame and the tilt in the sensor's, so that nodding
        # stays pitch and turning stays yaw, wherever one faced and however the sensor sits.
        sensed = self._sensed[listener]
        heading = pose_from_ypr(-ypr_from_pose(sensed)[0], 0, 0)
        self._zeros[listener] = (heading, inverse(compose(heading, sensed)))
        self._turn(listener, sensed)
        self._origins_m[listener] = self._sensed_m[listener]
        self._move(listener, self._sensed_m[listener])


def _with(items: tuple[Any, ...], index: int, item: Any) -> tuple[Any, ...]:
    changed = list(items)
    changed[index] = item
    return tuple(changed)


def normalised(parts: Sequence[float]) -> Quaternion:
    """A unit quaternion from one that a sender has rounded."""
    length = math.hypot(*parts)
    if not 1e-6 < length < math.inf:
        raise NearfieldError("This quaternion is no rotation. Send w x y z with a length of 1.")
    w, x, y, z = parts
    return (w / length, x / length, y / length, z / length)
