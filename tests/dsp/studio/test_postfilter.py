"""Telling a stem's own sound from a neighbour's, by when each sounds."""

import numpy as np

from nearfield.dsp.studio.postfilter import own_shares


def magnitudes(envelopes, bins=96):
    return (np.random.default_rng(0).rayleigh(size=(bins, *envelopes.shape)) * envelopes).astype(np.float32)


def test_bins_that_hold_a_neighbour_are_turned_down_while_it_sounds_and_the_rest_are_kept():
    talking = np.repeat(np.random.default_rng(1).random((2, 60)) < 0.5, 8, axis=1)
    stems = magnitudes(talking + 0.01)
    stems[:10, 0] = stems[:10, 1]
    shares = own_shares(stems)
    assert shares[:8, 0, talking[1] & ~talking[0]].max() < 0.1
    assert shares[12:, 0, talking[0]].min() > 0.9 and shares[:, 1, talking[1]].min() > 0.9


def test_steady_sources_and_silence_are_left_nearly_alone():
    stems = magnitudes(np.ones((3, 300)) * [[1], [1e-3], [0]])
    shares = own_shares(stems)
    assert np.isfinite(shares).all() and shares[:, :2].min() > 0.7
