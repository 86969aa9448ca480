"""Read speech in measured rooms, as first-order AmbiX (frame, channel). It imports nothing from nearfield."""

import functools

import numpy as np
import soundfile
from scipy import signal

from support.rooms import LEVEL, RATE_HZ

PLACES_DEG = {"church": (117, 21, -116, -31), "booth": (65, -10, 172)}
"""The azimuths at which each room was measured."""
READERS = ("reader1.flac", "voice1.ogg", "reader2.flac", "voice2.ogg", "reader3.flac", "voice3.ogg")
_BEFORE_DIRECT = 128


@functools.cache
def _speech(path):
    sound, rate_hz = soundfile.read(path, dtype="float32")
    return signal.resample_poly(sound * LEVEL / sound.std(), RATE_HZ, rate_hz)


def speech(data, reader, seconds, from_s=0.0):
    return np.resize(np.roll(_speech(data / "dry" / READERS[reader]), -round(from_s * RATE_HZ)), seconds * RATE_HZ)


def paused(sound, from_s, to_s):
    times_s = np.arange(len(sound)) / RATE_HZ
    return sound * ((times_s < from_s) | (times_s > to_s))


def standing(data, room, azimuth_deg, sound):
    response = soundfile.read(data / "rooms" / f"{room}_az{azimuth_deg}.flac", dtype="float32")[0]
    return signal.oaconvolve(sound[:, None], response, axes=0)[: len(sound)]


def talking(data, room, azimuths_deg, seconds):
    """The first of up to three readers, and the field of them all, with the direct sound at about that one's time."""
    voices = [speech(data, reader, seconds) for reader in (3, 5, 1)]
    padded = (np.pad(voice, (0, _BEFORE_DIRECT)) for voice in voices)
    fields = (standing(data, room, *each) for each in zip(azimuths_deg, padded, strict=False))
    return voices[0], sum(fields)[_BEFORE_DIRECT:]


def walking(data, room, sound, path, place=0):
    """`path` is rows of seconds and azimuth. The field of one measured place is turned, reverberation and all."""
    measured_deg = PLACES_DEG[room][place]
    w, y, z, x = standing(data, room, measured_deg, sound).T
    turn_rad = np.radians(np.interp(np.arange(len(sound)) / RATE_HZ, *np.transpose(path)) - measured_deg)
    cosine, sine = np.cos(turn_rad, dtype="f4"), np.sin(turn_rad, dtype="f4")
    return np.column_stack([w, cosine * y + sine * x, z, cosine * x - sine * y])
