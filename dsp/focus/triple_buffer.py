"""What passes between the audio thread and the analysis: hops of sound one way, sets of filters the other.

At the end of each hop the audio thread takes the pending set, if there is one, and only then publishes the hop. So
filters made from one hop fade in during the next but one, whether the analysis runs beside it or in its place.

Each window has three filters. `early` is the Wiener filter. `late` cancels the predicted reverberation that it lets
through. `image` takes the source back to every channel.
"""

from typing import Annotated

import numpy as np

from nearfield.dsp.focus.request import WORDS
from nearfield.dsp.focus.timing import Timing
from nearfield.dsp.kernels.primitives.jit import kernel
from nearfield.dsp.kernels.primitives.memory import (
    Floats,
    Record,
    Struct,
    buffer,
    cast_to,
    fields,
    floats,
    integers,
    shifted,
)
from nearfield.dsp.kernels.primitives.simd import LANES, padded
from nearfield.dsp.sphere.scene import MAX_WINDOWS

BUFFERS = fields("""
    pending: int           # 1 + the published set, or 0. Both threads swap it atomically
    hops_written: int      # how many hops the audio thread has finished
    hop: int               # frames from one set of filters to the next
    block: int             # frames in a short partition
    lanes: int             # analysed channels, padded
    all_channels: int      # how many the array has
    all_lanes: int         # those, padded
    samples: float32*      # (HOPS, hop, lanes): a ring of the analysed channels
    requests: int64*       # (HOPS, WORDS): the request in force as each hop ended
    ends: int64*           # (HOPS): the stream's frame as each hop ended
    sets: FILTER_SET*      # (SETS + 1, window); the last is the analysis's own copy of the newest
    early_partitions: int  # each a block long
    early: complex*        # (SETS, window, block + 1, partition, vector): on the analysed channels
    late: complex*         # (SETS, window, regressor): weights on the regressors of all groups, end to end
    image_partitions: int  # each a block long
    image: complex*        # (SETS, window, block + 1, partition, vector): from a source to all channels
    early_bytes: int       # in one window's `early` filter
    late_bytes: int        # likewise
    image_bytes: int       # likewise
""")
Buffers = Annotated[Struct, BUFFERS]
FILTER_SET = fields("""
    active: int  # whether this set has filters for the window
    slot: int    # of its source; two windows may hold the same
    early: int   # which of the window's three `early` filters it has. Sets share those that did not change
    late: int    # likewise
    image: int   # likewise
    x: float     # the source's direction: a unit vector
    y: float
    z: float
""")
FilterSet = Annotated[Struct, FILTER_SET]
buffers_at, _filter_set_at = cast_to(Buffers), cast_to(FilterSet)
HOPS, SETS = 32, 3
EARLY_TAIL, IMAGE_LENGTH = 5 / 16, 1 / 4  # lengths, in analysis frames
_LEAST_EARLY_TAIL = 0.3  # the tail is cut to this rather than begin another partition
_SET_BYTES = FILTER_SET.itemsize


def make_buffers(timing: Timing, channels: int, all_channels: int, regressors: int) -> Record:
    size, block, lookahead = timing.size, timing.block, timing.lookahead
    early = -(-max(timing.hop, lookahead + int(_LEAST_EARLY_TAIL * size)) // block)
    image = -(-max(int(IMAGE_LENGTH * size), 3 * timing.array_lead) // block)
    lanes, all_lanes, each = padded(channels), padded(all_channels), (SETS, MAX_WINDOWS, block + 1)
    tables = {
        "early": buffer(*each, early, 2 * lanes),
        "late": buffer(SETS, MAX_WINDOWS, regressors, 2, LANES),
        "image": buffer(*each, image, 2 * all_lanes),
    }
    return Record(
        BUFFERS,
        hop=timing.hop,
        block=block,
        lanes=lanes,
        all_channels=all_channels,
        all_lanes=all_lanes,
        samples=buffer(HOPS, timing.hop, lanes),
        requests=buffer(HOPS, WORDS, dtype=np.int64),
        ends=buffer(HOPS, dtype=np.int64),
        sets=buffer(SETS + 1, MAX_WINDOWS, dtype=FILTER_SET),
        early_partitions=early,
        image_partitions=image,
        **{f"{name}_bytes": table[0, 0].nbytes for name, table in tables.items()},
        **tables,
    )


@kernel
def filter_set(buffers: Buffers, which: int, number: int) -> FilterSet:
    return _filter_set_at(buffers.sets + (which * MAX_WINDOWS + number) * _SET_BYTES)


@kernel
def filter_address(table: int, size_bytes: int, which: int, number: int) -> int:
    """One of a window's three filters in `early`, `late` or `image`."""
    return table + (which * MAX_WINDOWS + number) * size_bytes


@kernel
def hop_samples(buffers: Buffers, hop: int) -> Floats:
    return shifted(floats(buffers.samples), hop % HOPS * buffers.hop * buffers.lanes)


@kernel
def hop_request(buffers: Buffers, hop: int) -> int:
    return buffers.requests + hop % HOPS * WORDS * 8


@kernel
def copy_request(source: int, out: int) -> None:
    for word in range(WORDS):
        integers(out)[word] = integers(source)[word]
