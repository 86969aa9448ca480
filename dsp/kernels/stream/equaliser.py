"""A fixed filter of any length for each ear, by overlap-save in two sizes of partition (Gardner 1995).

The head of the filter has the stream's block, and adds no delay. The tail has partitions as long as the head, so each
is due only when its input is complete. With just two channels, the lanes hold eight partitions of both ears.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.kernels.primitives.complex_simd import cartesian, complexes, in_groups
from nearfield.dsp.kernels.primitives.fft import at_time, backward, forward, make_plan, plan_at
from nearfield.dsp.kernels.primitives.jit import c_function, kernel
from nearfield.dsp.kernels.primitives.memory import Floats, Record, Struct, buffer, cast_to, fields, floats, integers
from nearfield.dsp.kernels.primitives.simd import LANES, load, store, total

SEGMENT = fields("""
    size: int             # frames in a partition
    lanes: int            # partitions × ears, padded to whole vectors
    plan: PLAN*           # for two partitions
    filters: complex*     # (bin, vector)
    delay_line: float32*  # (bin, part, 2 × lanes): the input's spectra, in a ring that is stored twice
    newest: int           # the lane at which the ring begins; older partitions follow
    input: float32*       # (2 × size + 8, ear): the last whole partition, then the one that is being filled
    filled: int           # frames in that one
    spectrum: complex*    # (bin): work space
    left: float32*        # (17): 1, 0, 1 …, which picks the left ear's lanes
    output: float32*      # (size, ear)
""")
Segment = Annotated[Struct, SEGMENT]
EQUALISER = fields("""
    run: function*  # (equaliser, ears, frames); it comes first, for the stream
    head: SEGMENT*  # the first taps
    tail: SEGMENT*  # or 0
""")
segment_at, equaliser_at = cast_to(Segment), cast_to(Annotated[Struct, EQUALISER])
_MOST_BLOCKS = 64  # up to this, more partitions cost less than a second pair of transforms


def make_equaliser(impulses: NDArray, block: int) -> Record:
    """For impulse responses (tap, ear)."""
    if len(impulses) <= _MOST_BLOCKS * block:
        return Record(EQUALISER, run=_run.address, head=_make_segment(impulses, block))
    size = 2 ** int(math.log2(block * len(impulses)) / 2)  # which gives both about as many partitions
    head, tail = _make_segment(impulses[:size], block), _make_segment(impulses[size:], size)
    return Record(EQUALISER, run=_run.address, head=head, tail=tail)


def _make_segment(impulses: NDArray, size: int) -> Record:
    parts = np.pad(impulses, ((0, -len(impulses) % size), (0, 0))).reshape(-1, size, 2)
    groups = in_groups(np.fft.rfft(parts, 2 * size, axis=1).swapaxes(0, 1).reshape(size + 1, -1))
    filters, lanes = buffer(size + 1, len(groups), 2, LANES), len(groups) * LANES
    filters[...] = groups.swapaxes(0, 1)
    return Record(
        SEGMENT,
        size=size,
        lanes=lanes,
        plan=make_plan(2 * size),
        filters=filters,
        delay_line=buffer(size + 1, 2, 2 * lanes),
        input=buffer(2 * size + LANES // 2, 2),
        spectrum=buffer(size + 1, 2, LANES),
        left=np.resize(np.array([1, 0], np.float32), LANES + 1),
        output=buffer(size, 2),
    )


@kernel
def _convolve(segment: Segment, first: int, end: int) -> None:
    """Fill those frames of `output`, from the input as it stands."""
    plan, size, lanes = plan_at(segment.plan), segment.size, segment.lanes
    work, spectrum = floats(plan.work), floats(segment.spectrum)
    line, newest = floats(segment.delay_line), segment.newest
    for frame in range(2 * size):  # only the first two lanes matter
        store(work, frame * LANES, load(floats(segment.input), 2 * frame))
    forward(plan, spectrum, 2 * LANES, 2)
    for row in range(2 * size + 2):
        at = 2 * row * lanes + newest
        line[at] = line[at + lanes] = spectrum[row * LANES]
        line[at + 1] = line[at + lanes + 1] = spectrum[row * LANES + 1]
    filters, vectors = complexes(segment.filters), lanes // LANES
    for index in range(size + 1):
        summed = cartesian(0, 0)
        for vector in range(vectors):
            at = 4 * index * lanes + newest + vector * LANES
            summed += cartesian(load(line, at), load(line, at + 2 * lanes)) * filters[index * vectors + vector]
        complexes(spectrum)[index] = summed
    backward(plan, spectrum, LANES)
    left, right, output = load(floats(segment.left), 0), load(floats(segment.left), 1), floats(segment.output)
    for frame in range(first, end):
        partitions = load(work, at_time(integers(plan.reversal), size + frame))
        output[2 * frame], output[2 * frame + 1] = total(partitions * left), total(partitions * right)


@kernel
def _append(segment: Segment, ears: Floats, frames: int) -> None:
    samples, at = floats(segment.input), 2 * (segment.size + segment.filled)
    for index in range(2 * frames):
        samples[at + index] = ears[index]
    segment.filled += frames


@kernel
def _next_partition(segment: Segment) -> None:
    samples, count = floats(segment.input), 2 * segment.size
    for index in range(count):
        samples[index], samples[count + index] = samples[count + index], 0
    segment.filled, segment.newest = 0, (segment.newest + segment.lanes - 2) % segment.lanes


@c_function
def _run(address: int, ears: Floats, frames: int) -> None:
    """Filter (frame, ear) in place. The frames lie within one block."""
    equaliser = equaliser_at(address)
    head, tail = segment_at(equaliser.head), segment_at(equaliser.tail)
    first = head.filled
    _append(head, ears, frames)
    _convolve(head, first, head.filled)
    if equaliser.tail:
        for index in range(2 * frames):
            floats(head.output)[2 * first + index] += floats(tail.output)[2 * tail.filled + index]
        _append(tail, ears, frames)
        if tail.filled == tail.size:
            _convolve(tail, 0, tail.size)
            _next_partition(tail)
    for index in range(2 * frames):
        ears[index] = floats(head.output)[2 * first + index]
    if head.filled == head.size:
        _next_partition(head)
