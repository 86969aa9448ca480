"""Focus for one signal path."""

import itertools
import operator
import struct
from collections import deque

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.arrays.array import MicArray
from nearfield.dsp.arrays.encoder import channel_gains
from nearfield.dsp.focus.estimating.analysis import Analysis, analyse
from nearfield.dsp.focus.estimating.binding import SETTLED_S
from nearfield.dsp.focus.rendering.extractor import extract, make_extractor
from nearfield.dsp.focus.rendering.placer import make_placer, place
from nearfield.dsp.focus.rendering.stem_mixer import subtract_images
from nearfield.dsp.focus.request import REQUEST, WINDOW_REQUEST, WORDS
from nearfield.dsp.focus.timing import Timing
from nearfield.dsp.kernels.primitives.memory import Record
from nearfield.dsp.kernels.stream.focus_hooks import make_hooks, next_request
from nearfield.dsp.sphere.scene import MAX_WINDOWS
from nearfield.engine.chain.focus.design import Tables, finder_tables
from nearfield.engine.chain.focus.requests import Request

_HEAD, _WINDOW = (
    "".join("d" if kind[n].kind == "f" else "q" for n in kind.names or ()) for kind in (REQUEST, WINDOW_REQUEST)
)
_REQUEST = struct.Struct(_HEAD + MAX_WINDOWS * _WINDOW)
_WITHOUT_FOCUS = operator.itemgetter(slice(-1))
_COUNTS = ("idle_hops", "unfocused_hops")
_KEPT_TABLES = 3  # the audio thread and the analysis may still be reading the ones before


class FocusStage:
    """The analysis, the audio thread's part, and the tables of both."""

    def __init__(self, array: MicArray, timing: Timing, speed_m_s: float, tables: Tables) -> None:
        self.timing, self._tables = timing, deque([tables], _KEPT_TABLES)
        self.analysis = analysis = Analysis(array, timing, speed_m_s, finder_tables(array, timing, speed_m_s))
        self.extractor = make_extractor(
            timing, analysis.buffers, analysis.chosen, channel_gains(array), analysis.mixes, analysis.power_weights
        )
        self.extractor["analysis"] = analysis.record
        self._restored: dict[str, NDArray] | None = None
        self._placers = [make_placer(timing, self.extractor, head["length"]) for head in tables.heads]
        self.hooks = make_hooks(timing.block, extract.address, self.extractor, place.address, self._placers, WORDS)
        self.analyse_in_line(True)

    def analyse_in_line(self, on: bool) -> None:
        """Whether the analysis runs inside the stream, as it does wherever the stream can wait for it."""
        self.extractor["analyse"] = analyse.address if on else 0

    def mix_in(self, mixer: Record) -> None:
        """Before the stream has the hooks: let stems take the place of the estimates."""
        self.hooks["subtract"], self.hooks["mixer"], self.extractor["mixer"] = subtract_images.address, mixer, mixer

    def use(self, tables: Tables) -> None:
        """From the next request on."""
        if tables is not self._tables[-1]:
            self._tables.append(tables)

    @property
    def lingering(self) -> bool:
        """Whether the delay is in, since a window has or lately had focus."""
        return self.extractor["unfocused_hops"] < self.extractor["linger_hops"]

    def write_request(
        self, listener: int, bank: Record, request: Request, fade_frames: int, serial: int, at_start: bool
    ) -> None:
        """Write what goes with a bank's next filters. At the start, filters for it are made at once."""
        tables, words = self._tables[-1], next_request(self.hooks, listener, bank)
        head = (serial, fade_frames, tables.steering.address, tables.heads[listener].address, tables.loading)
        rows = itertools.chain.from_iterable(map(_WITHOUT_FOCUS, request.windows))
        _REQUEST.pack_into(words.data, 0, *head, *request.head, *request.position_m, request.distance_gain, *rows)
        if at_start and not listener:
            self.analysis.prime(words.ctypes.data)
            self.restore(self._restored)

    def learnt_state(self) -> dict[str, NDArray]:
        """All that has been learnt: the analysis's own arrays, and how long focus has been out of use."""
        return self.analysis.state | {"unused_hops": np.array([self.extractor[name] for name in _COUNTS], np.int64)}

    def restore(self, learnt: dict[str, NDArray] | None) -> None:
        """Before any sound: go on from a `learnt_state`."""
        self._restored = learnt
        if learnt:
            self.analysis.restore(learnt)
            for name, count in zip(_COUNTS, np.ravel(learnt.get("unused_hops", ())).tolist(), strict=False):
                self.extractor[name] = min(max(count, 0), self.extractor["linger_hops"])

    def followed(self, number: int) -> tuple[NDArray, NDArray] | None:
        """Where a window's source is, and the aim that the analysis last saw; None until it has settled on one."""
        b = self.analysis.state["bindings"][number].copy()
        if not b["serial"] or b["still_s"] < SETTLED_S:
            return None
        return np.array([b["x"], b["y"], b["z"]]), np.array([b["aim_x"], b["aim_y"], b["aim_z"]])
