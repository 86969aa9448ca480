"""Whole recordings taken apart, against the sounds that they were made of."""

import numpy as np
import pytest
from scipy import signal

from nearfield.dsp.studio import chunks
from support import measured, rooms, studio
from support.studio import ratio_db, separated, write

slow = pytest.mark.slow


def apart(capsules, array="ambix", rate_hz=16_000):
    """Each source's azimuths over time, and its stem at the rooms' rate. A low rate is quicker."""
    capsules = signal.resample_poly(capsules, rate_hz, rooms.RATE_HZ)
    with separated(write(capsules, rate_hz=rate_hz), array) as sources:
        stems = [sources.stem(number, 0, len(capsules)) for number in range(len(sources))]
        x, y, _ = np.moveaxis(sources.paths.directions, -1, 0)
    return np.degrees(np.arctan2(y, x)), signal.resample_poly(stems, rooms.RATE_HZ, rate_hz, axis=1)


def clarities_db(found, sounds, places_deg):
    """It must have found these sources."""
    azimuths_deg, stems = found
    order = [np.abs(azimuths_deg.mean(axis=1) - place_deg).argmin() for place_deg in places_deg]
    assert len(stems) == len(sounds)
    assert azimuths_deg[order].mean(axis=1) == pytest.approx(places_deg, abs=8)
    return np.array([rooms.clarity_db(stems[number], sound, 0) for number, sound in zip(order, sounds, strict=True)])


def talkers(count, seconds=6):
    return [rooms.talker(seconds, 110 + 90 * number / count, number) for number in range(count)]


@pytest.mark.parametrize(
    ("array", "rate_hz"),
    [("tetra", 16_000), *(pytest.param(*case, marks=slow) for case in (("zm1", 22_050), ("em32", 16_000)))],
)
def test_capsules_that_differ_give_talkers_far_clearer_than_the_room(array, rate_hz):
    sounds, places_deg = talkers(2), (50, -70)
    capsules = rooms.record(array, *((x, az, 0, 0.4) for x, az in zip(sounds, places_deg, strict=True)), spread_db=0.4)
    heard_db = max(rooms.clarity_db(capsules.mean(axis=1), sound, 0) for sound in sounds)
    assert clarities_db(apart(capsules, array, rate_hz), sounds, places_deg).min() > heard_db + 9


@slow
def test_a_high_voice_takes_no_bass_from_the_low_ones_beside_it(data):
    voices, places_deg = studio.readers(data, "booth", (65, 172, -10), 12)[0], (-100, -135, 10)
    sources = ((voice, azimuth_deg, 0, 1.0) for voice, azimuth_deg in zip(voices, places_deg, strict=True))
    azimuths_deg, stems = apart(rooms.record("em32", *sources, spread_db=0.2), "em32")
    high = stems[np.abs(azimuths_deg[:, 0] - places_deg[0]).argmin()]
    bass = signal.butter(8, (95, 145), "band", fs=rooms.RATE_HZ, output="sos")
    assert ratio_db(*signal.sosfilt(bass, [high, voices[1] + voices[2]])) < -15


@slow
def test_a_measured_array_on_no_sphere_will_do():
    measured.write_measurement("array.sofa", "scattered")
    sounds, places_deg = talkers(2, 4), (50, -70)
    taps = np.fft.irfft(measured.respond("scattered", rooms.truth.toward(places_deg), 2.0, np.linspace(0, 24_000, 129)))
    heard = [signal.oaconvolve(x[:, None], np.roll(h, 64, -1).T, axes=0) for x, h in zip(sounds, taps, strict=True)]
    assert clarities_db(apart(sum(heard)[64:], "array.sofa"), sounds, places_deg).min() > 15


@slow
def test_eight_talkers_are_counted_and_parted():
    sounds, places_deg = talkers(8), np.arange(-150, 170, 42)
    capsules = rooms.record("ambix4", *zip(sounds, places_deg, strict=True))
    assert clarities_db(apart(capsules), sounds, places_deg).min() > 20


@pytest.mark.parametrize("rate_hz", [44_100, pytest.param(96_000, marks=slow)])
def test_in_open_air_a_stem_is_the_sound_itself_over_the_whole_band(rate_hz):
    hiss = np.random.default_rng(0).normal(0, rooms.LEVEL, 3 * rooms.RATE_HZ)
    sounds = rooms.talker(3), hiss * (np.arange(len(hiss)) % 20_000 < 12_000)
    azimuths_deg, stems = apart(rooms.record("ambix1", (sounds[0], 60), (sounds[1], -20)), rate_hz=rate_hz)
    audible = signal.butter(8, 18_000, fs=rooms.RATE_HZ, output="sos")
    for stem, sound in zip(stems[np.argsort(-azimuths_deg[:, 0])], sounds, strict=True):
        assert ratio_db(sound, signal.sosfilt(audible, stem - sound)) > 22


@pytest.mark.parametrize("decay_s", [pytest.param(0, marks=slow), 0.5])
@pytest.mark.slow
def test_held_and_struck_notes_are_parted_and_keep_their_level(decay_s):
    sounds = rooms.notes(6, [196, 220, 175]), rooms.notes(6, [523, 659, 587, 784] * 3, decay_s=0.3)
    azimuths_deg, stems = apart(rooms.record("ambix2", (sounds[0], 70, 0, decay_s), (sounds[1], -40, 0, decay_s)))
    assert np.sort(azimuths_deg.mean(axis=1)) == pytest.approx([-40, 70], abs=8)
    for stem, sound in zip(stems[np.argsort(-azimuths_deg[:, 0])], sounds, strict=True):
        assert abs(ratio_db(stem, sound)) < 4
        # A room gives each steady partial a gain and a phase of its own, which nothing can tell from the note's.
        assert ratio_db(sound, stem - sound) > (1.5 if decay_s else 15)


def test_a_walker_is_one_source_from_end_to_end():
    walker, sitter = talkers(2)
    capsules = rooms.walking("ambix1", walker, np.linspace(20, 130, 40)) + rooms.record("ambix1", (sitter, -70))
    azimuths_deg, stems = found = apart(capsules)
    assert clarities_db(found, (walker, sitter), (75, -70)).min() > 15
    number = azimuths_deg[:, 0].argmax()
    assert azimuths_deg[number, [3, -1]] == pytest.approx([36, 128], abs=8)
    assert max(abs(ratio_db(*pair)) for pair in zip(np.split(stems[number], 6), np.split(walker, 6), strict=True)) < 1


def test_chunks_join_with_no_swap_and_no_step_in_level(monkeypatch):
    monkeypatch.setattr(chunks, "_LONGEST_S", 4.0)
    voices, recordings = studio.duet(11)
    for stem, voice in zip(apart(sum(recordings))[1], voices, strict=True):
        for part, wanted in list(zip(np.split(stem, 11), np.split(voice, 11), strict=True))[1:]:
            assert abs(ratio_db(part, wanted)) < 2
            assert ratio_db(wanted, part - wanted) > 4


def test_broken_samples_and_digital_silence_spoil_nothing_else():
    voices, recordings = studio.duet()
    capsules = signal.resample_poly(sum(recordings), 1, 3)
    capsules[20_000, 1], capsules[30_000], capsules[-32_000:] = np.nan, np.inf, 0
    with separated(write(capsules, rate_hz=16_000)) as sources:
        assert np.isfinite(sources.images(0, 0, len(capsules))).all()
        stem = signal.resample_poly(sources.stem(0, 0, 80_000), 3, 1)
    assert ratio_db(stem, stem - voices[0][: len(stem)]) > 4


@slow
@pytest.mark.parametrize(("places_deg", "least_db"), [((-31,), 11), ((117, -116, 21), 7)])
def test_readers_in_a_measured_church(data, places_deg, least_db):
    voices, recordings = studio.readers(data, "church", places_deg, 14)
    assert clarities_db(apart(sum(recordings)), voices, places_deg).min() > least_db
