"""One listener hears each extracted source through the head's own response, at its new place."""

import math
from typing import Annotated

import numpy as np

from nearfield.dsp.focus.rendering.extractor import Extractor, extractor_at
from nearfield.dsp.focus.rendering.head_table import head_table_at, look_up
from nearfield.dsp.focus.rendering.stem_mixer import place_of
from nearfield.dsp.focus.request import Request, WindowRequest, request_at, window_of
from nearfield.dsp.focus.timing import Timing
from nearfield.dsp.focus.triple_buffer import buffers_at, filter_set
from nearfield.dsp.kernels.primitives.complex_simd import re
from nearfield.dsp.kernels.primitives.jit import c_function, kernel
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
from nearfield.dsp.kernels.primitives.simd import LANES, load, store
from nearfield.dsp.kernels.stream.convolver import ease
from nearfield.dsp.sphere.scene import FARTHEST_M, MAX_WINDOWS, NEAREST_M

PLACER = fields("""
    extractor: EXTRACTOR*
    length: int          # frames in a response
    lean_rise: float     # the largest factor by which leaning raises a level in a block, once it has doubled it
    voices: VOICE*       # (window)
    lines: float32*      # (window, length + block + 2 × LANES): each source's last frames
    responses: float32*  # (window, 2, ear, length): the one fading in, and the one fading out
    heard: float32*      # (2, ear, block + 2 × LANES): work space
""")
Placer = Annotated[Struct, PLACER]
VOICE = fields("""
    sounding: int     # whether it has a response yet
    serial: int       # of the request that its response was made for
    newest: int       # which of its two responses fades in
    fade: int         # frames
    faded: int        # frames of that so far
    x: float          # the source's direction that it was made for: a unit vector
    y: float
    z: float
    lean_gain: float  # linear: what leaning adds
    rising: int       # whether that gain has further to go
""")
Voice = Annotated[Struct, VOICE]
placer_at, _voice_at, _VOICE_BYTES = cast_to(Placer), cast_to(Voice), VOICE.itemsize
_LEAN_DB_S = 20.0


def make_placer(timing: Timing, extractor: Record, length: int) -> Record:
    return Record(
        PLACER,
        extractor=extractor,
        length=length,
        lean_rise=10 ** (_LEAN_DB_S / 20 * timing.block / timing.rate_hz),
        voices=buffer(MAX_WINDOWS, dtype=VOICE),
        lines=buffer(MAX_WINDOWS, length + timing.block + 2 * LANES),
        responses=buffer(MAX_WINDOWS, 2, 2, length),
        heard=buffer(2, 2, timing.block + 2 * LANES),
    )


@kernel
def _respond(placer: Placer, voice: Voice, asked: Request, window: WindowRequest, out: Floats) -> None:
    """The response for a source, moved as its window asks, seen from where the listener is and looks."""
    azimuth, elevation = window.heard_azimuth_rad, window.heard_elevation_rad
    azimuth = math.atan2(voice.y, voice.x) if math.isinf(azimuth) else azimuth
    elevation = math.atan2(voice.z, math.hypot(voice.x, voice.y)) if math.isinf(elevation) else elevation
    flat_m = window.distance_m * math.cos(elevation)
    x, y = flat_m * math.cos(azimuth) - asked.front_m, flat_m * math.sin(azimuth) - asked.left_m
    z = window.distance_m * math.sin(elevation) - asked.up_m
    distance_m = min(max(math.sqrt(x * x + y * y + z * z), NEAREST_M), FARTHEST_M)
    wanted = (window.distance_m / distance_m) ** asked.distance_gain
    voice.lean_gain = min(wanted, max(2.0, voice.lean_gain * placer.lean_rise))
    voice.rising = voice.lean_gain < wanted
    # Into the head's frame: v − 2w (q × v) + 2 q × (q × v).
    cx, cy, cz = asked.y * z - asked.z * y, asked.z * x - asked.x * z, asked.x * y - asked.y * x
    x, y = x + 2 * (asked.y * cz - asked.z * cy - asked.w * cx), y + 2 * (asked.z * cx - asked.x * cz - asked.w * cy)
    z += 2 * (asked.x * cy - asked.y * cx - asked.w * cz)
    look_up(head_table_at(asked.head), x, y, z, distance_m, window.gain * voice.lean_gain, out)


@kernel
def _begin_block(placer: Placer, extractor: Extractor, request: int, number: int, line: Floats) -> None:
    buffers, asked, window = buffers_at(extractor.buffers), request_at(request), window_of(request, number)
    voice, own = _voice_at(placer.voices + number * _VOICE_BYTES), filter_set(buffers, extractor.heard, number)
    for at in range(0, placer.length, LANES):
        store(line, at, load(line, buffers.block + at) if voice.sounding else re(0))
    active, x, y, z = own.active, own.x, own.y, own.z
    if extractor.mixer and place_of(extractor.mixer, number)[0] > 0.5 * active:
        stem = place_of(extractor.mixer, number)
        active, x, y, z = 1, stem[1], stem[2], stem[3]
    if not window.share or not active or (voice.sounding and voice.faded < voice.fade):
        return
    nearness = voice.x * x + voice.y * y + voice.z * z
    if voice.sounding and voice.serial == asked.serial and nearness > 1 - 1e-9 and not voice.rising:
        return
    fade = min(asked.fade_frames, buffers.hop) if voice.serial != asked.serial else buffers.block
    voice.fade, voice.faded = 0 if not voice.sounding else buffers.hop if nearness < 0.995 else fade, 0
    voice.sounding, voice.serial, voice.newest = 1, asked.serial, 1 - voice.newest
    voice.x, voice.y, voice.z = x, y, z
    _respond(
        placer, voice, asked, window, shifted(floats(placer.responses), (2 * number + voice.newest) * 2 * placer.length)
    )


@kernel
def _convolve(line: Floats, response: Floats, length: int, frames: int, out: Floats, stride: int) -> None:
    """out (ear, stride), two vectors at a time. The second needs the samples that the first did sixteen taps before."""
    for first in range(0, frames, 2 * LANES):
        a = b = c = d = re(0)
        for phase in range(LANES):
            later = load(line, first + LANES - phase)
            for tap in range(phase, length, LANES):
                now, left, right = load(line, first - tap), response[tap], response[length + tap]
                a, b, c, d, later = a + left * now, b + right * now, c + left * later, d + right * later, now
        store(out, first, a)
        store(out, stride + first, b)
        store(out, first + LANES, c)
        store(out, stride + first + LANES, d)


@c_function
def place(address: int, request: int, ears: Floats, frames: int) -> None:
    """Add the sources just extracted to ears (frame, ear)."""
    placer = placer_at(address)
    extractor = extractor_at(placer.extractor)
    block, length, heard = buffers_at(extractor.buffers).block, placer.length, floats(placer.heard)
    stride = block + 2 * LANES
    for number in range(MAX_WINDOWS):
        voice = _voice_at(placer.voices + number * _VOICE_BYTES)
        line = shifted(floats(placer.lines), number * (length + stride))
        if not (extractor.running and integers(extractor.tail_frames)[number]):
            voice.sounding, voice.lean_gain = 0, 1.0
            continue
        if not extractor.offset:
            _begin_block(placer, extractor, request, number, line)
        if not voice.sounding:
            continue
        line = shifted(line, length + extractor.offset)
        for frame in range(frames):
            line[frame] = floats(extractor.taken)[frame * LANES + number]
        for side in range(2 if voice.faded < voice.fade else 1):
            response = shifted(floats(placer.responses), (2 * number + (voice.newest + side) % 2) * 2 * length)
            _convolve(line, response, length, frames, shifted(heard, 2 * side * stride), stride)
        for frame in range(frames):
            left, right = heard[frame], heard[stride + frame]
            if voice.faded + frame < voice.fade:
                old = ease(np.float32(1) - np.float32(voice.faded + frame + 1) / np.float32(voice.fade))
                left += old * (heard[2 * stride + frame] - left)
                right += old * (heard[3 * stride + frame] - right)
            ears[2 * frame] += left
            ears[2 * frame + 1] += right
        voice.faded = min(voice.fade, voice.faded + frames)
