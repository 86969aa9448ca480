"""Focus on the audio thread: it delays the channels, estimates each window's source, and takes it out of them."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.focus.rendering.multiply_accumulate import add_early, list_filters
from nearfield.dsp.focus.rendering.reverberation import (
    clear,
    make_reverberation,
    output_at,
    predict,
    reverberation_at,
    take_channels,
)
from nearfield.dsp.focus.rendering.stem_mixer import mixer_at, replace_estimates
from nearfield.dsp.focus.rendering.subtraction import make_subtraction, subtract, subtraction_at
from nearfield.dsp.focus.request import FOCUSED, UNUSED, WORDS, request_at, window_of
from nearfield.dsp.focus.timing import Timing
from nearfield.dsp.focus.triple_buffer import (
    HOPS,
    Buffers,
    buffers_at,
    copy_request,
    filter_set,
    hop_request,
    hop_samples,
)
from nearfield.dsp.kernels.primitives.complex_simd import at_least, at_most, cartesian, complexes, re, root, vectors
from nearfield.dsp.kernels.primitives.fft import at_time, backward, make_plan, plan_at
from nearfield.dsp.kernels.primitives.jit import c_function, kernel
from nearfield.dsp.kernels.primitives.memory import (
    Floats,
    Record,
    Struct,
    buffer,
    call,
    cast_to,
    exchange,
    fields,
    floats,
    integers,
    shifted,
)
from nearfield.dsp.kernels.primitives.simd import LANES, if_less, load, magnitude, store, total
from nearfield.dsp.kernels.stream.convolver import (
    History,
    advance,
    ease,
    history_at,
    make_history,
    transform,
    write_pointer,
)
from nearfield.dsp.kernels.stream.ring import put
from nearfield.dsp.sphere.scene import MAX_WINDOWS

EXTRACTOR = fields("""
    running: int         # whether it does anything. It starts and stops on the edges of hops
    steady: int          # whether the delay stays when no window has focus
    idle_hops: int       # since a window had a use for it
    unfocused_hops: int  # since a window had focus
    linger_hops: int     # how long it waits before it gives the delay up
    room_delay: int      # frames by which the channels are delayed
    delayed: int         # frames, up to a hop: how far the fade to the delayed channels has come
    frames: int          # since it started
    late_hops: int       # how many hops found no new filters
    analyse: function*   # (analysis), where the analysis is to run on this thread; else 0
    analysis: MODEL*
    buffers: BUFFERS*
    request: REQUEST*    # a copy of the first listener's, as the block began
    playing: int         # the set of filters that fades in
    previous: int        # and the one that fades out
    heard: int           # the one that was playing as the block began
    channels: int        # how many are analysed
    chosen: int64*       # (channel): their numbers in the array
    trims: float32*      # (lanes): their linear gains
    weights: float32*    # (lanes): take the channels' powers to that of the field
    line: float32*       # (room_delay, all lanes): the delay line
    early: HISTORY*      # of the analysed channels, in blocks
    reverberation: REVERBERATION*
    sources: HISTORY*    # of what is taken out, one window in each lane
    subtraction: SUBTRACTION*
    plan: PLAN*          # for two blocks
    terms: int64*        # (window, 6): work space, for a list of the filters in use
    older: complex*      # (block + 1): the products of the past blocks, for a block that comes in pieces
    sums: complex*       # (block + 1): work space
    shares: float32*     # (5, LANES): each window's, as _FROM, _TO, _FADED, _STEP and its estimate's power
    tail_frames: int64*  # (window): frames until its last sound has left every filter
    whole_tail: int      # frames: what `tail_frames` is while a window sounds
    levels: float32*     # (block): the field's smoothed power
    level: float         # the last of those
    forgetting: float    # the factor by which that power decays in a frame
    estimates: float32*  # (block, LANES): each window's source, before its share
    mixer: STEM_MIXER*   # of stems that replace those, or 0
    stems: RING*         # of the estimates, or 0
    offset: int          # frames: where in the block those just taken began
    taken: float32*      # (frame, LANES): their sources, for the listeners
""")
Extractor = Annotated[Struct, EXTRACTOR]
extractor_at = cast_to(Extractor)
_FROM, _TO, _FADED, _STEP, _POWER = range(5)
_LINGER_S = 2.0
_LEVEL_S = 0.01
_LOUDEST_SOURCE = 4.0  # in power, over the whole field. No direct sound can be that, so more is a fault


def make_extractor(
    timing: Timing, buffers: Record, chosen: NDArray, trims: NDArray, mixes: NDArray, weights: NDArray
) -> Record:
    block, plan = timing.block, make_plan(2 * timing.block)
    plan["work"] = buffer(2 * block + 1, LANES)  # the old filters' lanes are read half a vector on
    linger_hops = round(_LINGER_S * timing.rate_hz / timing.hop)
    sources = make_history(MAX_WINDOWS, buffers["image_partitions"] * block, block)
    tail_frames = buffer(MAX_WINDOWS, dtype=np.int64)
    return Record(
        EXTRACTOR,
        linger_hops=linger_hops,
        idle_hops=linger_hops,
        unfocused_hops=linger_hops,
        room_delay=timing.room_delay,
        buffers=buffers,
        request=buffer(WORDS, dtype=np.int64),
        channels=len(chosen),
        chosen=chosen.astype(np.int64),
        trims=np.pad(trims[chosen], (0, buffers["lanes"] - len(chosen))).astype(np.float32),
        weights=np.pad(weights, (0, buffers["lanes"] - len(weights))).astype(np.float32),
        line=buffer(timing.room_delay, buffers["all_lanes"]),
        early=make_history(len(chosen), buffers["early_partitions"] * block, block),
        reverberation=make_reverberation(timing, mixes),
        sources=sources,
        subtraction=make_subtraction(buffers, sources, tail_frames),
        plan=plan,
        terms=buffer(MAX_WINDOWS, 6, dtype=np.int64),
        older=buffer(block + 1, 2, LANES),
        sums=buffer(block + 1, 2, LANES),
        shares=buffer(5, LANES),
        tail_frames=tail_frames,
        whole_tail=timing.size + timing.delay,
        levels=buffer(block),
        forgetting=math.exp(-1 / (_LEVEL_S * timing.rate_hz)),
        estimates=buffer(block, LANES),
    )


@kernel
def _empty(history: History) -> None:
    for at in range((history.block + 1) * history.partitions * history.lanes // LANES):
        complexes(history.spectra)[at] = cartesian(0, 0)
    for at in range(history.block * history.lanes // LANES):
        vectors(history.previous)[at] = re(0)


@kernel
def _begin_hop(extractor: Extractor, buffers: Buffers, first: bool) -> None:
    """Start or stop, as the windows need."""
    used = focused = bool(extractor.steady)
    for number in range(MAX_WINDOWS):
        used |= window_of(extractor.request, number).role != UNUSED
        focused |= window_of(extractor.request, number).role == FOCUSED
    extractor.idle_hops = 0 if used else extractor.idle_hops + 1
    extractor.unfocused_hops = 0 if focused else extractor.unfocused_hops + 1
    if extractor.idle_hops < extractor.linger_hops and not extractor.running:
        extractor.running, extractor.frames, extractor.level = 1, 0, 0.0
        extractor.delayed = buffers.hop if first and extractor.unfocused_hops < extractor.linger_hops else 0
        _empty(history_at(extractor.early))
        clear(reverberation_at(extractor.reverberation))
        pending = exchange(integers(extractor.buffers), 0) if first else 0
        if pending:
            extractor.playing = extractor.previous = pending - 1
    elif extractor.idle_hops > extractor.linger_hops and not extractor.delayed:
        extractor.running = 0


@kernel
def _begin_block(extractor: Extractor, buffers: Buffers, fade_frames: int) -> None:
    """Aim each window's share at what is asked. Windows that hold one source divide it."""
    shares = floats(extractor.shares)
    for number in range(MAX_WINDOWS):
        own, asked, claimed = filter_set(buffers, extractor.playing, number), window_of(extractor.request, number), 0.0
        for other in range(MAX_WINDOWS):
            if (
                filter_set(buffers, extractor.playing, other).active
                and filter_set(buffers, extractor.playing, other).slot == own.slot
            ):
                claimed += window_of(extractor.request, other).share
        wanted = np.float32(asked.share / max(1.0, claimed))
        start, end = shares[_FROM * LANES + number], shares[_TO * LANES + number]
        if wanted != end:
            shares[_FROM * LANES + number] = start = start + (end - start) * ease(shares[_FADED * LANES + number])
            shares[_TO * LANES + number], shares[_FADED * LANES + number] = wanted, 0
            shares[_STEP * LANES + number] = 1 / max(1, fade_frames)
        if wanted > 0 or (start > 0 and shares[_FADED * LANES + number] < 1):
            integers(extractor.tail_frames)[number] = extractor.whole_tail
        else:
            integers(extractor.tail_frames)[number] = max(0, integers(extractor.tail_frames)[number] - buffers.block)


@kernel
def _take_in(extractor: Extractor, buffers: Buffers, channels: Floats, frames: int, start: int) -> None:
    """Copy the analysed channels to the filters and the analysis, and leave all of them delayed."""
    early = write_pointer(history_at(extractor.early))
    ring = shifted(hop_samples(buffers, buffers.hops_written), start % buffers.hop * buffers.lanes)
    chosen, trims = integers(extractor.chosen), floats(extractor.trims)
    width, level = buffers.all_lanes // LANES, extractor.level
    analysed = channels
    if buffers.lanes != buffers.all_lanes or chosen[extractor.channels - 1] != extractor.channels - 1:
        analysed = early
        for frame in range(frames):
            for channel in range(extractor.channels):
                early[frame * buffers.lanes + channel] = channels[frame * buffers.all_lanes + chosen[channel]]
    for frame in range(frames):
        field = re(1e-25)
        for lane in range(0, buffers.lanes, LANES):
            values = load(analysed, frame * buffers.lanes + lane) * load(trims, lane)
            store(early, frame * buffers.lanes + lane, values)
            store(ring, frame * buffers.lanes + lane, values)
            field += load(floats(extractor.weights), lane) * values * values
        floats(extractor.levels)[frame] = level = extractor.forgetting * level + (1 - extractor.forgetting) * total(
            field
        )
        if extractor.unfocused_hops >= extractor.linger_hops:
            extractor.delayed = max(0, extractor.delayed - 1)
        elif extractor.frames >= extractor.room_delay:
            extractor.delayed = min(buffers.hop, extractor.delayed + 1)
        line = shifted(vectors(extractor.line), extractor.frames % extractor.room_delay * width)
        now = shifted(vectors(channels), frame * width)
        late = ease(np.float32(extractor.delayed / buffers.hop))
        for vector in range(width):
            line[vector], now[vector] = now[vector], (1 - late) * now[vector] + late * line[vector]
        extractor.frames += 1
    extractor.level = level
    take_channels(reverberation_at(extractor.reverberation), early, buffers.lanes, frames, start)


@kernel
def _filter_early(extractor: Extractor, buffers: Buffers, frames: int) -> bool:
    """Leave the estimates by the new and the old filters in the plan's work space. Says whether any are wanted."""
    early, older, sums = history_at(extractor.early), complexes(extractor.older), complexes(extractor.sums)
    terms, wanted = integers(extractor.terms), 0
    for number in range(MAX_WINDOWS):
        wanted |= bool(integers(extractor.tail_frames)[number] or extractor.stems) << number
    count = list_filters(buffers, (extractor.playing, extractor.previous), wanted, terms)
    transform(early, frames)
    # The past blocks' products are kept, so that a block that comes in pieces costs little more.
    pieces = frames < buffers.block
    if pieces and not early.filled:
        for index in range(buffers.block + 1):
            older[index] = cartesian(0, 0)
        add_early(early, 1, buffers.early_partitions, terms, count, floats(older))
    for index in range(buffers.block + 1):
        sums[index] = older[index] if pieces else cartesian(0, 0)
    add_early(early, 0, 1 if pieces else buffers.early_partitions, terms, count, floats(sums))
    backward(plan_at(extractor.plan), floats(sums), 2 * MAX_WINDOWS)
    return wanted != 0


@kernel
def _finish(extractor: Extractor, buffers: Buffers, frames: int, start: int) -> None:
    """Fade between the filters, hold down any burst, and apply the shares."""
    plan, shares, taken = plan_at(extractor.plan), vectors(extractor.shares), vectors(extractor.taken)
    into_hop, memory = start % buffers.hop, np.float32(extractor.forgetting**4)
    for frame in range(frames):
        at = at_time(integers(plan.reversal), buffers.block + extractor.offset + frame)
        new, old = load(floats(plan.work), at), load(floats(plan.work), at + MAX_WINDOWS)
        value = old + (into_hop + frame + 1) / buffers.hop * (new - old)
        value += output_at(reverberation_at(extractor.reverberation), start + frame)
        value = if_less(magnitude(value), re(1e12), if_less(re(1e-15), magnitude(value), value, re(0)), re(0))
        shares[_POWER] = memory * shares[_POWER] + (1 - memory) * (value * value + 1e-25)
        value *= root(at_most(_LOUDEST_SOURCE * floats(extractor.levels)[frame] / shares[_POWER], 1))
        shares[_FADED] = x = at_least(at_most(shares[_FADED] + shares[_STEP], 1), 0)
        vectors(extractor.estimates)[frame] = value
        taken[frame] = value * (shares[_FROM] + (shares[_TO] - shares[_FROM]) * x * x * (3 - 2 * x))


@c_function
def extract(address: int, request: int, channels: Floats, frames: int, frame: int) -> None:
    """Work on channels (frame, lane) in place. They start at the stream's `frame`, and stay within one block."""
    extractor = extractor_at(address)
    buffers = buffers_at(extractor.buffers)
    into_hop, extractor.offset = frame % buffers.hop, frame % buffers.block
    if not extractor.offset:
        fade_frames = buffers.hop
        if request_at(request).serial != request_at(extractor.request).serial:
            copy_request(request, extractor.request)
            fade_frames = request_at(request).fade_frames
        if not into_hop:
            _begin_hop(extractor, buffers, frame == 0)
        extractor.heard = extractor.playing
        if extractor.running:
            _begin_block(extractor, buffers, fade_frames)
    if not extractor.running:
        return
    sources = history_at(extractor.sources)
    extractor.taken = sources.current + 4 * LANES * sources.filled
    if 2 * into_hop % buffers.hop == 0:
        predict(reverberation_at(extractor.reverberation), buffers, extractor.playing, frame)
    _take_in(extractor, buffers, channels, frames, frame)
    wanted = _filter_early(extractor, buffers, frames)
    _finish(extractor, buffers, frames, frame)
    if extractor.mixer:
        replace_estimates(extractor.mixer, floats(extractor.taken), floats(extractor.estimates), frames)
        extractor.taken = mixer_at(extractor.mixer).taken
    if extractor.stems:
        put(extractor.stems, floats(extractor.estimates), frames)
    transform(sources, frames)
    if wanted:
        subtract(subtraction_at(extractor.subtraction), extractor.playing, extractor.previous, channels, frames)
    advance(history_at(extractor.early), frames)
    advance(sources, frames)
    if into_hop + frames == buffers.hop:
        pending = exchange(integers(extractor.buffers), 0)
        extractor.previous, extractor.playing = extractor.playing, pending - 1 if pending else extractor.playing
        extractor.late_hops += not pending and extractor.frames > buffers.hop
        copy_request(extractor.request, hop_request(buffers, buffers.hops_written))
        integers(buffers.ends)[buffers.hops_written % HOPS] = frame + frames
        exchange(shifted(integers(extractor.buffers), 1), buffers.hops_written + 1)
        if extractor.analyse:
            call(extractor.analyse, (extractor.analysis,))
