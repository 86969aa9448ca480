"""Running the signal path against automation."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from nearfield.engine.chain.signal_path import SignalPath
from nearfield.engine.files.projects.automation import read_events
from nearfield.engine.scene.automation import Automation
from nearfield.engine.scene.ramps import Event


class AutomatedPath:
    """An event acts from the first block that starts at or after its time.

    `held` names the settings that the automation may not move. The stream's first frame is `origin` frames into the
    automation, which is a whole number of blocks.
    """

    def __init__(
        self, path: SignalPath, events: Iterable[Event] | None = None, held: Collection[str] = (), origin: int = 0
    ) -> None:
        if events is None:
            events = read_events(path.settings.automation, path.controls.state)
        self._path, self._origin = path, origin
        self.automation = Automation(events, path.controls, path.settings, held)
        self.due_frame: float = 0
        """When the next event acts; infinite after the last."""
        self._advance()

    def play_until(self, frame: int) -> None:
        """Set the controls as they stand at a frame."""
        while self.due_frame <= frame:
            self.automation.step()
            self._advance()

    def process(self, capsules: NDArray) -> NDArray:
        """Run (frame, input) through the path, stopping for each event."""
        if self.due_frame == math.inf:
            return self._path.process(capsules)
        stream, parts = self._path.stream, []
        while True:
            self.play_until(stream.frame)
            count = int(min(len(capsules), self.due_frame - stream.frame))
            parts.append(self._path.process(capsules[:count]))
            if count == len(capsules):
                return parts[0] if len(parts) == 1 else np.concatenate(parts)
            capsules = capsules[count:]

    def render(self, chunks: Iterable[NDArray]) -> Iterator[NDArray]:
        """A whole recording's ear signals, aligned with it and followed by the filters' tail."""
        stream, early = self._path.stream, self._path.latency_frames
        tail = np.zeros((self._path.tail_frames, stream.inputs), np.float32)
        for chunk in itertools.chain(chunks, [tail]):
            yield self.process(chunk[:, : stream.inputs])[early:]
            early = max(0, early - len(chunk))

    def _advance(self) -> None:
        self.due_frame = acting_frame(self.automation.due_s, self._path.rate_hz, self._path.stream.block) - self._origin


def acting_frame(seconds: float, rate_hz: int, block: int) -> float:
    """The start of the first block at or after a time, which may be infinite."""
    return block * math.ceil(round(min(seconds, 1e9) * rate_hz) / block) if seconds < math.inf else math.inf
