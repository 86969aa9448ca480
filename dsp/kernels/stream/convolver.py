"""Uniformly partitioned overlap-save convolution, from many channels to two ears (Wefers 2015, ch. 5).

A History holds the input's spectra, and any number of Banks filter it. A block that is only partly
there is transformed as it stands, and again when more arrives, so no frame count adds any delay.

A Bank is a triple buffer of filters: the set playing, the one fading out, and one for the control thread
to write. `pending` is the only word that both threads write, and they swap it atomically.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.kernels.primitives.fft import at_time, backward, forward, make_plan, plan_at
from nearfield.dsp.kernels.primitives.jit import c_function, entry, kernel
from nearfield.dsp.kernels.primitives.memory import (
    Floats,
    Record,
    Struct,
    buffer,
    cast_to,
    exchange,
    fields,
    floats,
    integers,
    shifted,
)
from nearfield.dsp.kernels.primitives.products import add_product, imag_sum, no_products, real_sum
from nearfield.dsp.kernels.primitives.simd import (
    LANES,
    PART_LANES,
    four_totals,
    load,
    load_part,
    padded,
    splat,
    store,
)

HISTORY = fields("""
    block: int          # frames in a partition
    channels: int       # of the input
    lanes: int          # those, padded to whole vectors
    partitions: int     # of the filters
    plan: PLAN*         # for two blocks
    previous: float32*  # (block, lane): the last whole block
    current: float32*   # (block, lane): the one that is being filled
    spectra: complex*   # (bin, partition, vector): the frequency-domain delay line, a ring of partitions
    filled: int         # frames in `current`
    slot: int           # the newest partition; older ones follow it
    frame: int          # frames since the start
""")
History = Annotated[Struct, HISTORY]
BANK = fields("""
    pending: int       # 0, or the published set, its fade and its serial, packed. Both threads swap it atomically
    history: HISTORY*  # the input that it filters
    taps: int          # the filters' length
    filters: complex*  # (set, bin, partition, vector, ear)
    size: int          # floats in one set
    sums: complex*     # (bin): the new filters' ears in lanes 0 and 1, and the old ones' in 2 and 3
    plan: PLAN*        # the control thread's own
    written: int       # the set that the control thread wrote last
    playing: int       # the set that the audio thread fades in
    fade: int          # frames
    faded: int         # frames of that so far
    started: int64*    # (REMEMBERED_SERIALS): the frame at which each published set began, or −1
""")
history_at, bank_at = cast_to(History), cast_to(Annotated[Struct, BANK])
REMEMBERED_SERIALS = 4096
_SETS = 3
_LONGEST_FADE = 1 << 20


def make_history(channels: int, taps: int, block: int) -> Record:
    """Spectra lie as (bin, partition, vector, part, lane), the order in which they are read."""
    lanes, partitions = padded(channels), -(-taps // block)
    return Record(
        HISTORY,
        block=block,
        channels=channels,
        lanes=lanes,
        partitions=partitions,
        plan=make_plan(2 * block),
        previous=buffer(block, lanes),
        current=buffer(block, lanes),
        spectra=buffer(block + 1, partitions, 2 * lanes),
    )


class Bank:
    """The control thread's side of one pair of ears."""

    def __init__(self, history: Record, taps: int) -> None:
        block = history["block"]
        filters = buffer(_SETS, block + 1, history["partitions"], 4 * history["lanes"])
        self._shape = (taps, 2, history["lanes"])
        self._taps, self._taps_address = np.empty(0), 0
        self._started = buffer(REMEMBERED_SERIALS, dtype=np.int64)
        self.record = Record(
            BANK,
            history=history,
            taps=taps,
            filters=filters,
            size=filters[0].size,
            sums=buffer(block + 1, 2, LANES),
            plan=make_plan(2 * block),
            started=self._started,
        )

    def retract(self) -> bool:
        """Take back the last published set, if the audio thread has not begun on it. Call it before each `publish`."""
        return _retract(self.record.address)

    def publish(self, taps: NDArray, fade_frames: int, serial: int = 0) -> None:
        """Fade to float32 filters (tap, ear, lane) from the first block that finds no fade running."""
        if taps is not self._taps:  # a method uses one array again and again
            if (taps.shape, taps.dtype, taps.flags.c_contiguous) != (self._shape, np.float32, True):
                raise ValueError(f"filters must be contiguous float32 of shape {self._shape}")
            self._taps, self._taps_address = taps, taps.ctypes.data
        _publish(self.record.address, self._taps_address, fade_frames, serial)

    def started_at(self, serial: int) -> int | None:
        """The frame at which a recent set began to be heard; None while it waits, or if it was retracted."""
        frame = int(self._started[serial % REMEMBERED_SERIALS])
        return None if frame < 0 else frame


@entry
def _retract(address: int) -> bool:
    if not exchange(integers(address), 0):
        return False
    bank = bank_at(address)
    bank.written = (bank.written + _SETS - 1) % _SETS
    return True


@entry
def _publish(address: int, taps: int, fade_frames: int, serial: int) -> None:
    bank = bank_at(address)
    history, plan = history_at(bank.history), plan_at(bank.plan)
    block, lanes, partitions = history.block, history.lanes, history.partitions
    source, work = floats(taps), floats(plan.work)
    bank.written = (bank.written + 1) % _SETS
    filters = shifted(floats(bank.filters), bank.written * bank.size)
    for partition in range(partitions):
        first = partition * block
        count = min(block, bank.taps - first)
        for lane in range(0, lanes, LANES):
            for ear in range(2):
                for tap in range(count):
                    store(work, tap * LANES, load(source, ((first + tap) * 2 + ear) * lanes + lane))
                for tap in range(count, 2 * block):
                    store(work, tap * LANES, splat(0.0))
                place = 4 * (partition * lanes + lane) + 2 * ear * LANES
                forward(plan, shifted(filters, place), 4 * partitions * lanes, history.channels - lane)
    integers(bank.started)[serial % REMEMBERED_SERIALS] = -1
    exchange(integers(address), 1 + bank.written + _SETS * (fade_frames + _LONGEST_FADE * serial))


@kernel
def write_pointer(history: History) -> Floats:
    """Where the next frames (frame, lane) of input go."""
    return shifted(floats(history.current), history.filled * history.lanes)


@c_function
def transform(history: History, frames: int) -> None:
    """Bring the newest spectrum up to date with the frames just written at `write_pointer`."""
    plan = plan_at(history.plan)
    block, lanes, known = history.block, history.lanes, history.filled + frames
    previous, current, work = floats(history.previous), floats(history.current), floats(plan.work)
    for lane in range(0, lanes, LANES):
        for frame in range(block):
            store(work, frame * LANES, load(previous, frame * lanes + lane))
        for frame in range(known):
            store(work, (block + frame) * LANES, load(current, frame * lanes + lane))
        for frame in range(known, block):
            store(work, (block + frame) * LANES, splat(0.0))
        newest = shifted(floats(history.spectra), 2 * (history.slot * lanes + lane))
        forward(plan, newest, 2 * history.partitions * lanes, history.channels - lane)


@kernel
def _accumulate(history: History, filters: Floats, sums: Floats) -> None:
    """Σ input × filter over partitions and channels, into lanes 0 and 1 of `sums` (bin, part, lane)."""
    span = 2 * history.partitions * history.lanes
    newest, channels = 2 * history.slot * history.lanes, history.channels
    for index in range(history.block + 1):
        spectra, taps = shifted(floats(history.spectra), index * span), shifted(filters, 2 * index * span)
        left = right = no_products()
        at = newest
        for tap in range(0, 2 * span, 4 * LANES):
            for lane in range(0, LANES, PART_LANES):
                if lane < channels:
                    real, imag = load_part(spectra, at + lane), load_part(spectra, at + LANES + lane)
                    left = add_product(left, real, imag, taps, tap + lane)
                    right = add_product(right, real, imag, taps, tap + 2 * LANES + lane)
            at += 2 * LANES
            if at == span:
                at = 0
        out = shifted(sums, 2 * index * LANES)
        out[0], out[1], out[LANES], out[LANES + 1] = four_totals(
            real_sum(left), real_sum(right), imag_sum(left), imag_sum(right)
        )


@kernel
def consume_pending(address: int) -> None:
    """Begin on new filters, if a block starts here and no fade is running. Call it before `convolve`."""
    bank = bank_at(address)
    history = history_at(bank.history)
    if history.filled == 0 and bank.faded >= bank.fade:
        # The pending word carries all its details, so that none can be overwritten while it is read.
        pending = exchange(integers(address), 0) - 1
        if pending >= 0:
            bank.playing, bank.fade, bank.faded = pending % _SETS, pending // _SETS % _LONGEST_FADE, 0
            integers(bank.started)[pending // (_SETS * _LONGEST_FADE) % REMEMBERED_SERIALS] = history.frame


@kernel
def convolve(address: int, frames: int, ears: Floats) -> None:
    """Write (frame, ear) for the frames just transformed."""
    bank = bank_at(address)
    history = history_at(bank.history)
    filters, sums, plan = floats(bank.filters), floats(bank.sums), plan_at(history.plan)
    fade, faded = bank.fade, bank.faded
    _accumulate(history, shifted(filters, bank.playing * bank.size), sums)
    if faded < fade:
        _accumulate(history, shifted(filters, (bank.playing + _SETS - 1) % _SETS * bank.size), shifted(sums, 2))
    backward(plan, sums, 4)
    work, reversal, first = floats(plan.work), integers(plan.reversal), history.block + history.filled
    for frame in range(frames):
        at = at_time(reversal, first + frame)
        left, right = work[at], work[at + 1]
        if faded + frame < fade:
            old = ease(np.float32(1.0) - np.float32(faded + frame + 1) / np.float32(fade))
            left, right = left + old * (work[at + 2] - left), right + old * (work[at + 3] - right)
        ears[2 * frame], ears[2 * frame + 1] = left, right
    bank.faded = min(fade, faded + frames)


@kernel
def ease(x: float | np.float32) -> float | np.float32:
    """From 0 to 1 with no slope at either end, so that a fade's spectrum falls 18 dB an octave."""
    return x * x * (np.float32(3.0) - np.float32(2.0) * x)


@kernel
def advance(history: History, frames: int) -> None:
    """Finish with these frames, once every bank has convolved them."""
    history.frame += frames
    history.filled += frames
    if history.filled == history.block:
        history.filled = 0
        history.previous, history.current = history.current, history.previous
        history.slot = (history.slot + history.partitions - 1) % history.partitions
