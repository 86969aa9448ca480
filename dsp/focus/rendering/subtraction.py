"""On the audio thread: each source's image, which is what the channels hear of it, is taken out of them."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.focus.triple_buffer import Buffers, buffers_at, filter_address, filter_set
from nearfield.dsp.kernels.primitives.fft import at_time, backward, plan_at
from nearfield.dsp.kernels.primitives.jit import c_function, kernel
from nearfield.dsp.kernels.primitives.memory import (
    Floats,
    Integers,
    Record,
    Struct,
    buffer,
    cast_to,
    fields,
    floats,
    integers,
    shifted,
)
from nearfield.dsp.kernels.primitives.products import add_product, imag_sum, no_products, real_sum
from nearfield.dsp.kernels.primitives.simd import LANES, PART_LANES, load, splat_part, store
from nearfield.dsp.kernels.stream.convolver import History, history_at
from nearfield.dsp.sphere.scene import MAX_WINDOWS

SUBTRACTION = fields("""
    buffers: BUFFERS*
    sources: HISTORY*    # of what is taken out, one window in each lane
    tail_frames: int64*  # (window): it is passed over while this is 0
    terms: int64*        # (window, image partition, 2): work space
    sums: complex*       # (block + 1): work space
""")
Subtraction = Annotated[Struct, SUBTRACTION]
subtraction_at = cast_to(Subtraction)


def make_subtraction(buffers: Record, sources: Record, tail_frames: NDArray) -> Record:
    terms = buffer(MAX_WINDOWS, buffers["image_partitions"], 2, dtype=np.int64)
    sums = buffer(buffers["block"] + 1, 2, LANES)
    return Record(SUBTRACTION, buffers=buffers, sources=sources, tail_frames=tail_frames, terms=terms, sums=sums)


@kernel
def _list_images(
    buffers: Buffers, history: History, sets: tuple[int, int], tail_frames: Integers, terms: Integers
) -> int:
    """Fill terms (term, 2) with each partition's address, and its source's offset in a bin of the history."""
    count, partitions = 0, buffers.image_partitions
    for number in range(MAX_WINDOWS):
        own = filter_set(buffers, sets[0] if filter_set(buffers, sets[0], number).active else sets[1], number)
        for partition in range(partitions if tail_frames[number] > 0 and own.active else 0):
            terms[2 * count] = (
                filter_address(buffers.image, buffers.image_bytes, own.image, number)
                + partition * buffers.all_lanes * 8
            )
            terms[2 * count + 1] = (history.slot + partition) % partitions * 2 * LANES + number
            count += 1
    return count


@kernel
def _add_images(history: History, terms: Integers, count: int, first: int, lanes: int, sums: Floats) -> None:
    """Σ source × image, for the part that lies `first` floats into each bin of an image."""
    for index in range(history.block + 1):
        sources = shifted(floats(history.spectra), 2 * index * history.partitions * LANES)
        products = no_products()
        for term in range(count):
            at, image = terms[2 * term + 1], shifted(floats(terms[2 * term]), 2 * index * history.partitions * lanes)
            products = add_product(products, splat_part(sources[at]), splat_part(sources[at + LANES]), image, first)
        store(sums, 2 * index * LANES, real_sum(products))
        store(sums, (2 * index + 1) * LANES, imag_sum(products))


@c_function
def subtract(subtraction: Subtraction, playing: int, previous: int, channels: Floats, frames: int) -> None:
    """Take the sources from channels (frame, lane), fading over a hop from one set's images to the other's."""
    buffers, history = buffers_at(subtraction.buffers), history_at(subtraction.sources)
    tail_frames, terms, sums = integers(subtraction.tail_frames), integers(subtraction.terms), floats(subtraction.sums)
    plan, width = plan_at(history.plan), buffers.all_lanes // LANES
    fading, into_hop = False, history.frame % buffers.hop
    for number in range(MAX_WINDOWS):
        changed = filter_set(buffers, playing, number).image != filter_set(buffers, previous, number).image
        fading |= changed and tail_frames[number] > 0
    for side in range(1 + fading):
        count = _list_images(buffers, history, (previous, playing) if side else (playing, previous), tail_frames, terms)
        for vector in range(width):
            for lane in range(0, min(LANES, buffers.all_channels), PART_LANES):
                _add_images(history, terms, count, 2 * vector * LANES + lane, buffers.all_lanes, shifted(sums, lane))
            backward(plan, sums, buffers.all_channels)
            for frame in range(frames):
                share = np.float32((into_hop + frame + 1) / buffers.hop) if fading else np.float32(1)
                taken = load(
                    floats(plan.work), at_time(integers(plan.reversal), buffers.block + history.filled + frame)
                )
                at = frame * buffers.all_lanes + vector * LANES
                store(channels, at, load(channels, at) - (1 - share if side else share) * taken)
