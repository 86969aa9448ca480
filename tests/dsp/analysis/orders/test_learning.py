import functools

import numpy as np
import pytest
import soundfile
from scipy import signal

from nearfield.dsp.analysis.orders.learning import learn_orders
from nearfield.dsp.arrays.order_responses import order_gains
from nearfield.engine.files.arrays.loading import load_array
from support import encoders, rooms

FREQS_HZ = np.geomspace(100, 6000, 30)
SECONDS = 2
VOICE, TUNE, BASS = rooms.talker(SECONDS), rooms.notes(SECONDS, [440, 590, 520]), rooms.notes(SECONDS, [55, 82], 0, 0.5)


def learnt(field):
    return learn_orders([field], load_array("ambix", field.shape[1]), 48_000)


def third_order(*sources):
    return rooms.record("ambix3", *sources)


@functools.cache
def talk(decay_s=0.3):
    return third_order((VOICE, 40, 10, decay_s), (rooms.talker(SECONDS, 210, 1), -75, 0, decay_s))


@pytest.mark.parametrize(("kind", "limit_db"), [*((kind, 25) for kind in encoders.KINDS), ("tikhonov", 10)])
def test_an_encoder_s_gains_and_phases_are_learnt(kind, limit_db):
    gains = order_gains(learnt(encoders.encoded(talk(), kind, limit_db, mismatch_db=0.3)), 3, FREQS_HZ)
    assert np.sqrt(np.mean(np.abs(gains - encoders.passed(kind, 3, FREQS_HZ, limit_db)) ** 2)) < 0.15


@pytest.mark.parametrize("limit_db", [12, 15])
def test_a_late_corner_is_not_taken_for_a_low_level(limit_db):
    kind = "linkwitz-riley"
    responses = learnt(encoders.encoded(talk(), kind, limit_db, mismatch_db=0.3))
    assert [response.level_db for response in responses] == [0, 0, 0]
    gains, passed = order_gains(responses, 3, FREQS_HZ), encoders.passed(kind, 3, FREQS_HZ, limit_db)
    assert np.sqrt(np.mean(np.abs(gains - passed) ** 2)) < 0.15


def test_held_notes_feign_no_phase():
    field = third_order((TUNE, 40, 10, 0.3), (BASS, -75, 0, 0.3))
    assert [response.phase_deg for response in learnt(encoders.encoded(field, "tikhonov", 20))] == [0, 0, 0]


def test_an_order_that_is_turned_down_has_its_level_learnt():
    field = encoders.encoded(talk(), "tikhonov") * np.repeat([1, 1, 1, 0.5], [1, 3, 5, 7])
    assert [response.level_db for response in learnt(field)] == pytest.approx([0, 0, -6], abs=1)


def test_an_order_is_usable_only_above_its_leak():
    clean, leaky = (learnt(encoders.encoded(talk(), "tikhonov", 42, spread_db))[2] for spread_db in (0, 1))
    modes = encoders.sphere_modes(3, np.array([leaky.usable_hz]))
    # There the errors of 32 capsules, 1 dB apart, are as strong as the order's own signal, to half an octave.
    assert 20 * np.log10(modes[3] / modes[0] * np.sqrt(32) * 8.686) == pytest.approx(0, abs=9)
    assert leaky.usable_hz > 1.25 * clean.usable_hz


IDEAL = {
    "one source": lambda: third_order((VOICE, 40, 10)),
    "a room": talk,
    "music in a room": lambda: third_order((TUNE, 40, 10, 0.3), (BASS, -75, 0, 0.3)),
    "a phantom centre": lambda: third_order((VOICE, 30), (VOICE, -30)),
    "a wide pair of basses": lambda: third_order((BASS, 60), (BASS, -60), (TUNE, 0)),
    "a pair with a delay": lambda: third_order((VOICE, 60), (np.roll(VOICE, 8), -60)),
    "a pair in opposite phase": lambda: third_order((BASS, 30), (-BASS, -30), (TUNE, 100)),
    "bass all round": lambda: third_order(*((BASS, azimuth) for azimuth in (0, 30, -30, 110, -110)), (TUNE, 30)),
    "mono bass": lambda: third_order((TUNE, 30)) + np.outer(BASS, np.arange(16) == 0),
    "first order in more channels": lambda: talk() * (np.arange(16) < 4),
    "a first-order bed": lambda: third_order((TUNE, 30)) + talk() * (np.arange(16) < 4),
    "an impulse response": lambda: rooms.response("ambix3", 40, 10, 0.3).T,
    "silence": lambda: np.zeros((48_000, 16)),
    "broken samples": lambda: np.full((48_000, 16), np.nan),
    "a click": lambda: np.ones((10, 16)),
}


@pytest.mark.parametrize("name", IDEAL)
def test_ideal_sound_is_left_alone(name):
    field = IDEAL[name]()
    assert (learnt(field), learnt(field[:, :9])) == ((), ())


def test_a_fourth_order_that_is_faint_throughout_is_no_sign_of_an_encoder():
    bed = np.pad(talk()[:, :4], ((0, 0), (0, 21)))
    max_re = np.repeat(np.cos(np.arange(5) * np.pi / 10), [1, 3, 5, 7, 9])
    assert learnt((rooms.record("ambix4", (TUNE, 30)) + 0.45 * bed) * max_re) == ()


def test_an_encoder_is_learnt_from_sound_that_ends_below_its_fourth_order():
    field = rooms.record("ambix4", (VOICE, 40, 10, 0.3), (rooms.talker(SECONDS, 210, 1), -75, 0, 0.3))
    dull = signal.sosfilt(signal.ellip(12, 1, 100, 1800, fs=48_000, output="sos"), field, axis=0)
    gains = order_gains(learnt(encoders.encoded(dull, "tikhonov", 25)), 4, FREQS_HZ[:18])
    assert np.sqrt(np.mean(np.abs(gains - encoders.passed("tikhonov", 4, FREQS_HZ[:18], 25)) ** 2)) < 0.15


@pytest.mark.parametrize("name", ["recordings/beach_ambix4.wav", "rooms/order4_az103.wav"])
def test_measured_eigenmikes_have_about_the_maker_s_bands(data, name):
    usable_hz = np.array([response.usable_hz for response in learnt(soundfile.read(data / name)[0])])
    assert usable_hz[0] == 0
    assert np.abs(np.log2(usable_hz[1:] / (400, 1000, 1800))).max() < 1
