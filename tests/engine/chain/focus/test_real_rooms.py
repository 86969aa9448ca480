"""Focus in long and measured rooms, through microphones that depart from their model, and with nothing to pull."""

import functools

import numpy as np
import pytest

from support import disturbances, halls, rooms
from support.listening import rendered
from support.rooms import clarity_db, split_db

PLAIN = "az=72,width=30,distance=0.25"
FOCUSED = PLAIN + ",focus=1"
WANTED, OTHER = rooms.talker(12, 170, 3), rooms.talker(12, 120, 4)
LEARNT_S = 6
LIFT_DB = 16.5


def imperfect(capsules):
    """Each channel leaks into the others 22 dB down, by a short filter of its own, so errors depend on direction."""
    count = capsules.shape[1]
    leaks = np.random.default_rng(3).normal(0, 0.08 / np.sqrt(12), (12, count, count))
    leaks[0] += np.eye(count)
    return sum(np.roll(capsules, tap, axis=0) @ leak.astype("f4") for tap, leak in enumerate(leaks))


def left(capsules, array="ambix1", **settings):
    return rendered(capsules, array=array, method="magls", **settings)[:, 0]


def pulled(capsules, sound, focused=FOCUSED):
    """The clarity that focus adds to a plain window's, and how far its worst octave is from the right lift."""
    ears = [left(capsules, window=window) for window in (focused, focused.removesuffix(",focus=1"))]
    lifts_db = split_db(ears[0], sound, LEARNT_S)[0] - split_db(left(capsules), sound, LEARNT_S)[0]
    return np.subtract(*(clarity_db(ear, sound, LEARNT_S) for ear in ears)), np.abs(lifts_db - LIFT_DB).max()


def test_a_long_room_is_dried_through_an_imperfect_microphone():
    gained_db, off_db = pulled(imperfect(rooms.record("ambix1", (WANTED, 70, 0, 1.8))), WANTED)
    assert gained_db > 4.3
    assert off_db < 3


def test_a_talker_is_pulled_out_of_a_measured_church(data):
    voice, heard = halls.talking(data, "church", (117, -31), 12)
    gained_db, off_db = pulled(heard, voice, "az=119,width=30,distance=0.25,focus=1")
    assert gained_db > 4.5
    assert off_db < 4


def test_a_source_is_removed_as_the_microphone_really_hears_it():
    capsules = imperfect(rooms.record("ambix1", (WANTED, 70), (OTHER, -30)))
    before, after = left(capsules), left(capsules, window="az=72,width=30,distance=1.5,focus=1,gain=-120")
    gone_db, kept_db = (split_db(after, x, LEARNT_S)[0] - split_db(before, x, LEARNT_S)[0] for x in (WANTED, OTHER))
    assert gone_db.mean() < -25
    assert np.abs(kept_db).max() < 2


@functools.cache
def disturbance(kind, array):
    channels = rooms.response(array, 0).shape[0]
    return disturbances.applause(array, 5) if kind == "applause" else getattr(disturbances, kind)(channels, 5)


ARRAYS = ["ambix1", pytest.param("zm1", marks=pytest.mark.slow)]


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("kind", ["wind", "handling", "applause"])
def test_a_disturbance_alone_is_hardly_louder_than_through_a_plain_window(kind, array):
    plain, focused = (left(disturbance(kind, array), array, window=w, limiter=False) for w in (PLAIN, FOCUSED))
    assert focused.std() < 1.19 * plain.std()
    assert np.abs(focused).max() < 1.26 * np.abs(plain).max()


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("kind", ["wind", "handling", "applause"])
@pytest.mark.slow
def test_a_talker_in_a_disturbance_is_no_less_clear_than_through_a_plain_window(kind, array):
    sound = WANTED[: 5 * 48_000]
    capsules = rooms.record(array, (sound, 70, 0, 0.45), spread_db=0.3) + 2 * disturbance(kind, array)
    plain, focused = (left(capsules, array, window=window) for window in (PLAIN, FOCUSED))
    assert clarity_db(focused, sound, 1) > clarity_db(plain, sound, 1)
