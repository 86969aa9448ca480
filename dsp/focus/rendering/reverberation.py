"""On the audio thread: the predicted reverberation in each window's estimate, by weighted overlap-add.

A frame is predicted from frames that ended three steps or more before it. So it can be made as it falls due, and the
weights serve as the analysis fitted them. The overlap fades from one set of weights to the next.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.focus.regressors import (
    SHORTEST_STEPS,
    STEPS,
    components_at,
    count_of,
    gather,
    make_regressors,
    regressors_at,
)
from nearfield.dsp.focus.stft import analysis_window, frames_at, frames_to_bins, make_stft, put_frame, stft_at, to_time
from nearfield.dsp.focus.timing import Timing
from nearfield.dsp.focus.triple_buffer import Buffers, filter_address, filter_set
from nearfield.dsp.kernels.primitives.complex_simd import cartesian, complexes, in_groups, re, vectors
from nearfield.dsp.kernels.primitives.hermitian import product
from nearfield.dsp.kernels.primitives.jit import c_function, kernel
from nearfield.dsp.kernels.primitives.matrix import multiply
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
from nearfield.dsp.kernels.primitives.simd import LANES, Vector, load
from nearfield.dsp.sphere.scene import MAX_WINDOWS

REVERBERATION = fields("""
    channels: int             # how many are analysed
    mixes: float32*           # (channel, LANES): from those to the principal components
    input: vector*            # (frame size): a ring of the components
    stft: STFT*               # for the components
    inverse: STFT*            # for the windows
    regressors: REGRESSORS*
    gathered: complex*        # (regressor): work space
    spectra: complex*         # (group, window): work space
    synthesis: vector*        # (frame size / 2): the window on a predicted frame, for two frames in each vector
    offset: int               # frames from a step to the start of the frame that is predicted at it; may be negative
    output: float32*          # (output_mask + 1, window): a ring of the sum, `offset` frames early
    output_mask: int          # a power of two, less one
""")
Reverberation = Annotated[Struct, REVERBERATION]
reverberation_at = cast_to(Reverberation)


def make_reverberation(timing: Timing, mixes: NDArray) -> Record:
    """`mixes` is (channel, component)."""
    size, step, regressors = timing.size, timing.hop // 2, make_regressors(mixes.shape[1], timing.freqs_hz)
    offset = SHORTEST_STEPS * step - size + timing.lookahead
    # With a short look-ahead, a frame's first samples are past by the time that it can be predicted.
    first = max(0, -offset)
    synthesis = np.r_[np.zeros(first), analysis_window(size - first)]
    synthesis /= np.tile((synthesis * analysis_window(size)).reshape(-1, step).sum(axis=0), size // step)
    wide, length = buffer(len(mixes), LANES), 1 << (max(0, offset) + size - 1).bit_length()
    wide[:, : mixes.shape[1]] = np.where(np.abs(mixes) > 1e-9, mixes, 0)
    return Record(
        REVERBERATION,
        channels=len(mixes),
        mixes=wide,
        input=buffer(size, LANES),
        stft=make_stft(size, mixes.shape[1]),
        inverse=make_stft(size, MAX_WINDOWS),
        regressors=regressors,
        gathered=buffer(len(regressors["delay_steps"]), 2, LANES),
        spectra=buffer(regressors["groups"], MAX_WINDOWS, 2, LANES),
        synthesis=in_groups(np.repeat(synthesis, MAX_WINDOWS)),
        offset=offset,
        output=buffer(length + 1, MAX_WINDOWS),  # the last frame is read as a whole vector
        output_mask=length - 1,
    )


@c_function
def clear(reverberation: Reverberation) -> None:
    regressors = regressors_at(reverberation.regressors)
    for at in range(STEPS * regressors.groups * regressors.components):
        complexes(regressors.past)[at] = cartesian(0, 0)
    for at in range(stft_at(reverberation.stft).size):
        vectors(reverberation.input)[at] = re(0)
    for at in range((reverberation.output_mask + 1) // 2):
        vectors(reverberation.output)[at] = re(0)


@kernel
def take_channels(reverberation: Reverberation, channels: Floats, lanes: int, frames: int, frame: int) -> None:
    """Keep the components of channels (frames, lanes), which start at the stream's `frame` and stay within a step."""
    out = shifted(floats(reverberation.input), frame % stft_at(reverberation.stft).size * LANES)
    multiply(channels, lanes, floats(reverberation.mixes), out, LANES, frames, reverberation.channels, LANES, 0.0)


@c_function
def predict(reverberation: Reverberation, buffers: Buffers, playing: int, frame: int) -> None:
    """As a step begins, at the stream's `frame`: add one more predicted frame to the output."""
    stft, regressors = stft_at(reverberation.stft), regressors_at(reverberation.regressors)
    inverse, step = stft_at(reverberation.inverse), 4 * frame // stft.size + STEPS
    for time in range(stft.size):
        sample = vectors(reverberation.input)[(frame + time) & (stft.size - 1)]
        put_frame(stft, time, floats(stft.window)[time] * sample)
    frames_to_bins(
        stft, regressors.components, regressors.groups, components_at(regressors, 0, step), regressors.components
    )
    gathered, spectra = complexes(reverberation.gathered), complexes(reverberation.spectra)
    for group in range(regressors.groups):
        gather(regressors, group, step + SHORTEST_STEPS, gathered)
        for number in range(MAX_WINDOWS):
            own = filter_set(buffers, playing, number)
            weights = complexes(filter_address(buffers.late, buffers.late_bytes, own.late, number))
            count = count_of(regressors, group) if own.active else 0
            spectra[group * MAX_WINDOWS + number] = product(
                shifted(weights, integers(regressors.starts)[group]), gathered, count
            )
    to_time(inverse, spectra, MAX_WINDOWS, MAX_WINDOWS, regressors.groups)
    output = vectors(reverberation.output)
    for time in range(0, stft.size, 2):
        at = ((frame + time) & reverberation.output_mask) // 2
        earlier = output[at] if 4 * time < 3 * stft.size else re(0)  # no earlier frame reaches the last step
        output[at] = earlier + vectors(reverberation.synthesis)[time // 2] * frames_at(inverse, time)


@kernel
def output_at(reverberation: Reverberation, frame: int) -> Vector:
    """Every window's, at the stream's `frame`. The lanes beyond them hold nothing of use."""
    at = (frame - reverberation.offset) & reverberation.output_mask
    return load(floats(reverberation.output), at * MAX_WINDOWS)
