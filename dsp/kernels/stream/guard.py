"""What keeps ears and arithmetic safe: broken samples are zeroed on the way in; a fade and a limiter follow."""

from typing import Annotated

import numpy as np

from nearfield.dsp.kernels.primitives.jit import kernel
from nearfield.dsp.kernels.primitives.memory import Floats, Integers, Record, Struct, cast_to, fields
from nearfield.dsp.kernels.primitives.simd import LANES, if_less, load, magnitude, splat, store, total
from nearfield.dsp.kernels.stream.broken import HUGE
from nearfield.dsp.kernels.stream.convolver import ease
from nearfield.dsp.kernels.stream.limiter import limit, limiter_at

_TINY = 1e-15  # smaller input counts as zero, so that no product is denormal, and slow
_DUCK_S, _RETURN_S = 0.0005, 0.01

GUARD = fields("""
    limiter: LIMITER*   # the last stage
    silent_frames: int  # how long a bad sample rings in the filters
    silent: int         # frames of that still to come
    closing: int        # 1 to fade out
    opening: float      # the fade, from 0 to 1
    rise: float         # its step per frame: one of the next two
    first_rise: float   # at the start
    return_rise: float  # after a bad sample, and for closing
    fall: float         # at a bad sample
    left_peak: float    # the meters, linear
    right_peak: float   # likewise
""")
Guard = Annotated[Struct, GUARD]
guard_at = cast_to(Guard)


def make_guard(rate_hz: float, fade_in_s: float, silent_frames: int, limiter: Record) -> Record:
    rise = 1 / max(1.0, fade_in_s * rate_hz)
    return Record(
        GUARD,
        limiter=limiter,
        silent_frames=silent_frames,
        rise=rise,
        first_rise=rise,
        return_rise=1 / (_RETURN_S * rate_hz),
        fall=1 / (_DUCK_S * rate_hz),
    )


@kernel
def sanitise(
    source: Floats, stride: int, channels: int, frames: int, clean: Floats, lanes: int, peaks: Floats, bad: Integers
) -> int:
    """Copy (frame, channel) with broken and tiny samples as zeros. Marks and counts the frames that were broken."""
    zero, one, tiny, huge = splat(0.0), splat(1.0), splat(_TINY), splat(HUGE)
    whole = channels // LANES * LANES
    for frame in range(frames):
        for channel in range(whole, channels):
            clean[frame * lanes + channel] = source[frame * stride + channel]
    broken = zero
    for lane in range(0, lanes, LANES):
        given, step = (source, stride) if lane < whole else (clean, lanes)
        peak = load(peaks, lane)
        for frame in range(frames):
            value = load(given, frame * step + lane)
            size = magnitude(value)
            broken += if_less(size, huge, zero, one)
            size = if_less(size, huge, size, zero)
            store(clean, frame * lanes + lane, if_less(tiny, size, value, zero))
            peak = if_less(peak, size, size, peak)
        store(peaks, lane, peak)
    count = 0
    for frame in range(frames):
        bad[frame] = 0
    for frame in range(frames if total(broken) else 0):
        for channel in range(channels):
            bad[frame] |= not abs(source[frame * stride + channel]) < HUGE
        count += bad[frame]
    return count


@kernel
def protect(guard: Guard, ears: Floats, frames: int, bad: Integers, out: Floats, stride: int) -> None:
    """Copy (frame, ear) through the fade and the limiter."""
    limiter, opening, silent, closing = limiter_at(guard.limiter), guard.opening, guard.silent, guard.closing
    left_peak, right_peak = guard.left_peak, guard.right_peak
    for frame in range(frames):
        left, right = 1.0 * ears[2 * frame], 1.0 * ears[2 * frame + 1]
        if not abs(left) + abs(right) < np.inf:
            left = right = 0.0
        if bad[frame]:
            silent = guard.silent_frames
            if opening == 1:
                guard.rise = guard.return_rise
        if silent or closing or opening < 1:
            step = -guard.fall if silent else -guard.return_rise if closing else guard.rise
            opening = min(max(opening + step, 0.0), 1.0)
            silent = max(0, silent - 1)
            left, right = left * ease(opening), right * ease(opening)
        left, right = limit(limiter, left, right)
        out[frame * stride], out[frame * stride + 1] = left, right
        left_peak, right_peak = max(left_peak, abs(left)), max(right_peak, abs(right))
    guard.opening, guard.silent, guard.left_peak, guard.right_peak = opening, silent, left_peak, right_peak
