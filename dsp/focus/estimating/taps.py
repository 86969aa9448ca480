"""From weights in each bin to causal filters, partitioned as the audio thread runs them.

They are cut short by a taper. The best causal filter, by conjugate gradients, gains 0.5 dB for several times the work.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.focus.stft import frame_at, frames_to_bins, make_stft, put_frame, stft_at, to_time
from nearfield.dsp.focus.timing import Timing
from nearfield.dsp.focus.triple_buffer import EARLY_TAIL, Buffers
from nearfield.dsp.kernels.primitives.complex_simd import Complexes, re, vectors
from nearfield.dsp.kernels.primitives.fft import forward, make_plan, plan_at
from nearfield.dsp.kernels.primitives.jit import kernel
from nearfield.dsp.kernels.primitives.memory import Record, Struct, buffer, cast_to, fields, floats, shifted
from nearfield.dsp.kernels.primitives.simd import LANES

FIR = fields("""
    lookahead: int          # frames that the `early` filter sees ahead
    array_lead: int         # frames before an `image` filter's peak at the centre
    stft: STFT*             # for an analysis frame
    plan: PLAN*             # for two blocks
    early_taper: float32*   # (early partitions × block): a window on the taps
    image_taper: float32*   # (image partitions × block): a window on the taps
    taps: vector*           # (partitions × block): work space
""")
Fir = Annotated[Struct, FIR]
fir_at = cast_to(Fir)


def make_fir(timing: Timing, buffers: Record) -> Record:
    size, block, lookahead = timing.size, timing.block, timing.lookahead
    ahead, tail = min(lookahead, size // 2), EARLY_TAIL * size
    lags = np.arange(buffers["early_partitions"] * block) - lookahead
    tail = min(tail, lags[-1] + 1)
    image = np.arange(buffers["image_partitions"] * block)
    return Record(
        FIR,
        lookahead=lookahead,
        array_lead=timing.array_lead,
        stft=make_stft(size, buffers["all_channels"]),
        plan=make_plan(2 * block),
        early_taper=_taper(lags, -ahead - 0.5, -ahead / 2, tail / 2, tail),
        image_taper=_taper(image, -0.5, timing.array_lead / 3, len(image) / 2, len(image)),
        taps=buffer(max(len(lags), len(image)), LANES),
    )


def _taper(at: NDArray, *corners: float) -> NDArray:
    return (np.sin(np.pi / 2 * np.interp(at, corners, (0, 1, 1, 0))) ** 2).astype(np.float32)


@kernel
def partition(fir: Fir, channels: int, partitions: int, width: int, out: Complexes) -> None:
    """out (bin, partition, width)[:, :, 0] from the channels in `taps`, in partitions of a block."""
    plan, taps = plan_at(fir.plan), vectors(fir.taps)
    work, length = vectors(plan.work), plan.pairs
    for index in range(partitions):
        for tap in range(length):
            work[tap], work[length + tap] = taps[index * length + tap], re(0)
        forward(plan, floats(shifted(out, index * width)), 2 * LANES * partitions * width, channels)


@kernel
def truncate(
    fir: Fir, buffers: Buffers, spectra: Complexes, stride: int, channels: int, groups: int, image: bool
) -> None:
    """Fill `taps` with up to 16 channels of an `early` or `image` filter, from spectra[group × stride + channel]."""
    stft, taps = stft_at(fir.stft), vectors(fir.taps)
    to_time(stft, spectra, stride, channels, groups)
    partitions = buffers.image_partitions if image else buffers.early_partitions
    taper, lead = floats(fir.image_taper if image else fir.early_taper), fir.array_lead if image else fir.lookahead
    for tap in range(partitions * buffers.block):
        taps[tap] = taper[tap] * frame_at(stft, (tap - lead) & (stft.size - 1))


@kernel
def realised_spectra(fir: Fir, buffers: Buffers, channels: int, groups: int, out: Complexes, stride: int) -> None:
    """out[group × stride + channel]: the spectra of the `early` filter in `taps`, which cutting it has changed."""
    stft, length = stft_at(fir.stft), buffers.early_partitions * buffers.block
    for time in range(stft.size):
        tap = fir.lookahead + (time if 2 * time < stft.size else time - stft.size)
        put_frame(stft, time, vectors(fir.taps)[tap] if 0 <= tap < length else re(0))
    frames_to_bins(stft, channels, groups, out, stride)
