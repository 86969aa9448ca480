"""The one signal path behind `render`, `live` and the API: controls in, filters out, sound through."""

import math
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.arrays.array import MicArray
from nearfield.dsp.arrays.simulate import convolved
from nearfield.dsp.kernels.stream.stream import Stream
from nearfield.dsp.methods.specification import Filters, capsule_taps
from nearfield.dsp.sphere.geometry import turn_rad
from nearfield.dsp.sphere.scene import Scene, fade_s
from nearfield.engine.chain.calibration.input_stage import InputStage
from nearfield.engine.chain.design import make_spec
from nearfield.engine.chain.design_thread import Designer
from nearfield.engine.chain.focus import requests
from nearfield.engine.chain.focus.controller import FocusController, choose_timing
from nearfield.engine.chain.slow_rise import SlowRise
from nearfield.engine.errors import NearfieldError
from nearfield.engine.files import limits
from nearfield.engine.files.heads.headphones import read_headphone_filter
from nearfield.engine.scene.address_space import Controls
from nearfield.engine.scene.state import CENTRE, State
from nearfield.engine.settings import SoundSettings

if TYPE_CHECKING:
    from nearfield.dsp.studio.sources import Sources

_FADE_IN_S = 0.005
_LOOK_AHEAD_S = 0.005
_FLOAT32 = np.dtype(np.float32)


class Entry(NamedTuple):
    """A state that was handed to one listener's convolver, for the recorder."""

    state: State
    listener: int
    serial: int | None
    """None where the sound did not change; then `frame` tells when."""
    frame: int


class _Published(NamedTuple):
    """All that one listener's filters stand for."""

    scene: Scene
    request: requests.Request | None
    locked_gain: float

    def fade_s(self, before: "_Published | None") -> float:
        seconds = fade_s(before.scene if before else None, self.scene)
        return (
            max(seconds, requests.fade_s(before.request if before else None, self.request)) if self.request else seconds
        )


class SignalPath:
    """Set `controls` from any thread. One thread calls `update`, and one runs the `stream`.

    `offline` says that delay is free, so the limiter looks ahead. `live` says that `on_redesigned` will be set.
    """

    def __init__(
        self, settings: SoundSettings, array: MicArray, rate_hz: int, *, offline: bool = False, live: bool = False
    ) -> None:
        if not limits.LOWEST_RATE_HZ <= rate_hz <= limits.HIGHEST_RATE_HZ:
            raise NearfieldError(f"The rate is {rate_hz} Hz. Give {limits.LOWEST_RATE_HZ} to {limits.HIGHEST_RATE_HZ}.")
        self.settings, self.array, self.rate_hz = settings, array, rate_hz
        self.spec = make_spec(settings, array, rate_hz)
        self.controls = Controls(State.from_settings(settings))
        self.journal: deque[Entry] | None = None
        equaliser = read_headphone_filter(Path(settings.headphone_eq), rate_hz) if settings.headphone_eq else None
        self._equaliser = equaliser
        self.input_stage = InputStage(settings, array, rate_hz)
        self.focus = FocusController(settings, array.channels, choose_timing(settings, array, self.spec), offline, live)
        self.designer = Designer(settings, array, self.spec, self.focus.timing, self.focus.needed_at_once)
        steady_frames = self.focus.timing.room_delay if self.focus.steady else 0
        look_ahead_s = _LOOK_AHEAD_S * offline if settings.look_ahead is None else settings.look_ahead
        self.stream = Stream(
            array.channels,
            self.spec.taps,
            settings.block,
            rate_hz,
            encoder=self.filters[0].encoder,
            listeners=len(self.filters),
            equaliser=equaliser,
            fade_in_s=_FADE_IN_S if settings.fade_in is None else settings.fade_in,
            ceiling_db=settings.ceiling if settings.limiter else math.inf,
            look_ahead_frames=round(look_ahead_s * rate_hz) if settings.limiter else 0,
            head_locked_delay=self.spec.lead + steady_frames if settings.head_locked else None,
            input_stage=self.input_stage.record,
        )
        self._use_design()
        self._least_latency = self.spec.lead + self.stream.look_ahead_frames
        self._least_latency += 0 if equaliser is None else int(np.abs(equaliser).max(1).argmax())
        self._seen = self._wanted = self.heard = self.controls.state
        self._rise: SlowRise | None = None
        self._rise_frame = math.inf
        self._filters_db: tuple[list[Filters], float] | None = None
        self.starting = False
        """Set it before another thread starts the stream: a change then waits for the first block, and is faded."""
        self._published: list[_Published | None] = [None] * len(self.filters)
        self._before = list(self._published)
        self._serial = 0
        self._set_scene(self.heard)
        self._publish(self.heard)

    @property
    def filters(self) -> list[Filters]:
        """Each listener's designed method."""
        return self.designer.design.filters

    @property
    def latency_frames(self) -> int:
        """From the array's centre to the head's. It is longer while a window has focus."""
        return self._least_latency + self.focus.delay_frames(self.heard)

    @property
    def tail_frames(self) -> int:
        """How long the sound goes on after the input."""
        return self.stream.memory_frames + self.stream.look_ahead_frames + self.focus.delay_frames(self.heard)

    @property
    def step_frame(self) -> float:
        """When a slow rise, or a window that follows, next needs an `update`."""
        return min(self._rise_frame, self.focus.follow_frame)

    @property
    def rising(self) -> bool:
        """Whether a slow rise is holding the level back."""
        return self._rise_frame < math.inf

    @property
    def filters_db(self) -> float:
        """The gain of the design in use for an unedited scene, with unrelated noise in each input."""
        if not self._filters_db or self._filters_db[0] is not self.filters:
            plain = self.heard._replace(values=self.heard.values | {"gain": 0.0, "mute": False, "bypass": True})
            gains = [np.linalg.norm(self._capsule_taps(filters, plain.scene())) for filters in self.filters]
            self._filters_db = (self.filters, 20 * math.log10(max(gains) + 1e-12))
        return self._filters_db[1]

    @property
    def stale(self) -> bool:
        """Whether `update` has anything to do."""
        changed = self.controls.state is not self._seen or self.designer.finished is not None
        frame = self.stream.frame
        if self.starting and not frame:
            return False
        return changed or frame >= self._rise_frame or frame >= self.focus.follow_frame

    def only_turned_within(self, angle_rad: float) -> bool:
        """Whether all that `update` has to do is to turn heads by less than this."""
        state, seen = self.controls.state, self._seen
        if (
            state.values is not seen.values
            or state.windows is not seen.windows
            or state.positions_m != seen.positions_m
        ):
            return False
        due = self.designer.finished is not None or self.stream.frame >= self.step_frame
        return not due and max(map(turn_rad, state.heads, seen.heads)) < angle_rad

    @property
    def on_redesigned(self) -> Callable[[], None] | None:
        """When set, the path is live: designs and the analysis get threads, and this is called when a design ends."""
        return self.designer.on_finished

    @on_redesigned.setter
    def on_redesigned(self, call: Callable[[], None]) -> None:
        self.designer.on_finished = call
        self.focus.go_live()
        if not self.focus.stage and self.heard.uses("focus", "follow"):  # its windows are plain until it is compiled
            self._wanted = self.heard = self.designer.heard(self.heard)
            self._set_scene(self.heard)
            self._publish(self.heard)

    def use_sources(self, sources: "Sources | None", origin: int = 0) -> None:
        """Offline, before any sound: the recording's analysis, and its frame at which the stream begins."""
        if sources is not None:
            stems = self.focus.add_stems()
            stems.origin, stems.wanted = origin, True
            stems.use(sources)
            self.refresh()

    def refresh(self) -> None:
        """Before any sound: let the windows take their stems, so that they have them from the first frame."""
        self._set_scene(self.heard)
        self._publish(self.heard)

    def close(self) -> None:
        """End the threads of a live path."""
        self.focus.close()

    def rise_slowly(self, sounded_s: Callable[[], float] | None = None, last_heard: NDArray | None = None) -> None:
        """From now on, spread every large rise in level over time. It is for when someone is listening.

        `sounded_s` is its clock, by default the stream's. With `last_heard`, the level comes back from there.
        """
        self._sounded_s = sounded_s or (lambda: self.stream.frame / self.rate_hz)
        self._rise = SlowRise(self.heard, bool(self.settings.head_locked), self._sounded_s(), last_heard)
        if last_heard is not None:
            self._rise_frame = self.stream.frame

    def update(self) -> None:
        """Hand the newest state to the audio thread. Whatever came between is never worked out."""
        if not self.stale:
            return
        rebound = self.focus.follow(self.controls, self.stream.frame)
        seen, state = self._seen, self.controls.state
        design, self._seen = self.designer.design, state
        edited = state.values is not seen.values or state.windows is not seen.windows or self.designer.finished
        if edited:
            self._wanted = self.designer.heard(state)
            if self.designer.design is not design:
                self._use_design()
                self._published = [None] * len(self.filters)
                self._before = list(self._published)
        heard = self._wanted if edited else self.heard
        if self._rise and (edited or self.stream.frame >= self._rise_frame):
            heard = self._risen(self._rise, self._wanted, design.filters)
        if heard is not self.heard or edited or rebound:
            self._set_scene(heard)
        self.heard = State(heard.values, heard.windows, state.heads, state.positions_m)
        self._publish(self.heard)

    def process(self, capsules: NDArray) -> NDArray:
        """Update, and turn (frame, input) into (frame, output), all on the calling thread."""
        ears, first = np.empty((len(capsules), self.stream.outputs), _FLOAT32), 0
        if capsules.dtype != _FLOAT32 or not capsules.flags.c_contiguous:
            with np.errstate(over="ignore"):
                capsules = np.ascontiguousarray(capsules, np.float32)
        self.update()
        if self.step_frame == math.inf and not self.focus.stems:
            self.stream.process(capsules, ears)
            return ears
        while True:
            end = first + math.ceil(min(len(capsules) - first, self.step_frame - self.stream.frame))
            if self.focus.stems:
                end = first + self.focus.stems.keep_up(self.stream.frame, end - first)
            self.stream.process(capsules[first:end], ears[first:end])
            if (first := end) == len(capsules):
                return ears
            self.update()

    def capsule_filters(self) -> NDArray:
        """(tap, ear, capsule): what the stream runs for the present scene, as one matrix. Every window is plain."""
        self.update()
        return self._capsule_taps(self.filters[0], self._scene.facing(self.heard.heads[0]))

    def _capsule_taps(self, filters: Filters, scene: Scene) -> NDArray:
        taps = self.input_stage.folded_into(capsule_taps(filters, scene, self.array))
        return taps if self._equaliser is None else convolved(taps, self._equaliser[..., None])

    def _use_design(self) -> None:
        self.focus.use(self.designer.design.stage, self.designer.design.tables, self.stream)

    def _risen(self, rise: SlowRise, state: State, filters_before: list[Filters]) -> State:
        if self.filters is not filters_before:
            scene = state._replace(values=state.values | {"mute": False}).scene()
            old, new = (np.linalg.norm(capsule_taps(f[0], scene, self.array)) for f in (filters_before, self.filters))
            rise.filters_changed(20 * math.log10((new + 1e-12) / (old + 1e-12)))
        state = rise.heard(state, self._sounded_s())
        self._rise_frame = self.stream.frame + rise.step_s * self.rate_hz if rise.rising else math.inf
        return state

    def _set_scene(self, state: State) -> None:
        self._scene = state.scene()
        self._plain = requests.plain_part(state, self._scene) if self.focus.stage else self._scene
        held = self.focus.held(state, self.stream.frame)
        self._window_requests = requests.window_requests(state, self._scene, held) if self.focus.stage else ()
        locked = self.settings.head_locked and not state.values["mute"]
        self._locked_gain = 10 ** (state.values["gain"] / 20) if locked else 0.0
        self.input_stage.switch_high_pass(state.values["high_pass"])
        self.focus.expect(state, self.stream.frame)

    def _publish(self, state: State) -> None:
        serial, whole, frame = self._serial, self._scene, self.stream.frame
        journal, stage = self.journal, self.focus.stage
        for listener, head in enumerate(state.heads):
            scene, request = whole.facing(head), None
            if stage:
                position_m = state.positions_m[listener] if state.values["lean"] else CENTRE
                request = requests.Request(self._window_requests, head, position_m, state.values["distance_gain"])
            wanted = _Published(scene, request, self._locked_gain)
            if wanted == self._published[listener]:
                continue
            taps = self.filters[listener].taps(scene if self._plain is whole else self._plain.facing(head))
            bank = self.stream.banks[listener]
            if not bank.retract():
                self._before[listener] = self._published[listener]
            self._serial += 1
            fade_frames = math.ceil(wanted.fade_s(self._before[listener]) * self.rate_hz - 1e-6) if frame else 0
            if self.settings.head_locked:
                self.stream.set_head_locked_gain(listener, self._locked_gain)
            if stage and request:
                stage.write_request(listener, bank.record, request, fade_frames, self._serial, at_start=not frame)
            bank.publish(taps, fade_frames, self._serial)
            self._published[listener] = wanted
            if journal is not None:
                journal.append(Entry(state, listener, self._serial, frame))
        if journal is not None and serial == self._serial:
            journal.append(Entry(state, 0, None, frame))
