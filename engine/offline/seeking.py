"""Where a render may begin, so that a later excerpt comes out as it does in a render of the whole."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING

from nearfield.dsp.sphere.scene import Scene, fade_s
from nearfield.engine.chain.automated_path import acting_frame
from nearfield.engine.chain.focus.stems import holds_one_source
from nearfield.engine.files.projects.automation import load_automation
from nearfield.engine.scene.state import State
from nearfield.engine.settings import SoundSettings

if TYPE_CHECKING:
    from nearfield.dsp.studio.sources import Sources

SETTLING_S = 0.5
"""By then the lowest high-pass has forgotten its start to 200 dB, and every fade of the input stage has ended."""
CALM_S = 1.2
"""The limiter's hold and its whole release take 1.08 s, from any depth."""


def latest_origin(
    settings: SoundSettings,
    held: Collection[str],
    rate_hz: int,
    latest: int,
    end: float,
    sources: "Sources | None" = None,
) -> int:
    """The last frame, up to `latest`, from which a new signal path makes the same fades up to `end` as an old one.

    It is 0 where a window has focus or follows, since those learn from all that came before, unless it can only ever
    hold one of the analysed `sources`.
    """
    if settings.focus_state or latest <= (settings.fade_in or 0) * rate_hz:
        return 0
    if _has_a_past(State.from_settings(settings), sources):
        return 0
    block, origin = settings.block, 0
    states = _states(settings, held, rate_hz, end)
    _, state = next(states)
    banks = [_Fades(scene, rate_hz, block) for scene in _scenes(state)]
    changed = 0.0
    for frame, new in itertools.chain(states, [(math.inf, state)]):
        if _has_a_past(state, sources):
            return 0
        if changed <= latest:
            # A new path takes the state at its first block with no fade, so the old one must be at rest after it.
            candidate = min(frame - block, latest // block * block)
            if candidate >= changed and all(bank.at_rest(candidate + block) for bank in banks):
                origin = int(candidate)
        if frame <= latest:
            redesigned = state.design_values != new.design_values
            for bank, scene in zip(banks, _scenes(new), strict=True):
                bank.publish(scene, frame, redesigned)
        state, changed = new, frame
    return origin if origin > (settings.fade_in or 0) * rate_hz else 0


def _has_a_past(state: State, sources: "Sources | None") -> bool:
    windows = [window for window in state.windows if window["enable"] and (window["focus"] or window["follow"])]
    return any(sources is None or window["follow"] or not holds_one_source(window, sources) for window in windows)


def _states(settings: SoundSettings, held: Collection[str], rate_hz: int, end: float) -> Iterator[tuple[float, State]]:
    """The state at frame 0, and at each later frame where the automation acts."""
    automation, frame = load_automation(settings, held), 0.0
    while frame < end:
        while (due := acting_frame(automation.due_s, rate_hz, settings.block)) <= frame:
            automation.step()
        yield frame, automation.controls.state
        frame = due


def _scenes(state: State) -> Iterable[Scene]:
    scene = state.scene()
    return map(scene.facing, state.heads)


class _Fades:
    """One listener's filters in time alone: new ones wait for the running fade, and newer ones replace them."""

    def __init__(self, scene: Scene, rate_hz: int, block: int) -> None:
        self._rate_hz, self._block = rate_hz, block
        self._before: Scene | None = scene
        self._offered = scene
        self._begins, self._ends = -1.0, 0.0

    def at_rest(self, frame: float) -> bool:
        return self._ends <= frame

    def publish(self, scene: Scene, frame: float, redesigned: bool) -> None:
        if scene == self._offered and not redesigned:
            return
        if self._begins < frame:
            self._before, self._begins = self._offered, max(frame, self._ends)
        self._before, self._offered = None if redesigned else self._before, scene
        fade_frames = math.ceil(fade_s(self._before, scene) * self._rate_hz - 1e-6)
        self._ends = self._begins + self._block * math.ceil(fade_frames / self._block)
