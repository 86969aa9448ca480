"""Focus's transforms against numpy's, however many frames share a vector."""

import numba
import numpy as np
import pytest

from nearfield.dsp.focus.stft import analysis_window, frame_at, frames_to_bins, make_stft, stft_at, to_bins, to_time
from nearfield.dsp.kernels.primitives.complex_simd import complexes, in_groups, vectors
from nearfield.dsp.kernels.primitives.memory import buffer, floats
from nearfield.dsp.kernels.primitives.simd import padded
from support import truth

SHAPES = [(1024, 27), (1024, 10), (1024, 32), (128, 4), (256, 1)]


@numba.njit
def _forward(stft, samples, lanes, channels, groups, out):
    to_bins(stft_at(stft), floats(samples), lanes, channels, groups, complexes(out))


@numba.njit
def _backward(stft, spectra, channels, groups, out):
    to_time(stft_at(stft), complexes(spectra), channels, channels, groups)
    for time in range(stft_at(stft).size):
        vectors(out)[time] = frame_at(stft_at(stft), time)


@pytest.mark.parametrize("channels", [3, 4, 6, 9, 19])
@pytest.mark.parametrize(("size", "groups"), SHAPES)
def test_a_frame_goes_to_its_bins(size, groups, channels):
    frames_to_bins.load()
    stft, samples = make_stft(size, channels), buffer(size, padded(channels))
    samples[:, :channels] = np.random.default_rng(0).standard_normal((size, channels))
    got = buffer(groups, channels, 2, 16)
    _forward(stft.address, samples.ctypes.data, samples.shape[1], channels, groups, got.ctypes.data)
    want = in_groups(np.fft.rfft(samples.T[:channels] * analysis_window(size))[:, : 16 * groups])
    assert truth.ratio_db(got - want, want) < -120


@pytest.mark.parametrize("channels", [3, 4, 6, 9, 16])
@pytest.mark.parametrize(("size", "groups"), SHAPES)
def test_bins_go_back_to_their_frame_with_silence_in_the_spare_lanes(size, groups, channels):
    to_time.load()
    spectra = np.random.default_rng(0).standard_normal((channels, 32 * groups)).view(complex)
    stft, given, got = make_stft(size, channels), in_groups(spectra), buffer(size, 16)
    _backward(stft.address, given.ctypes.data, channels, groups, got.ctypes.data)
    want = np.pad(np.fft.irfft(spectra, size), ((0, 16 - channels), (0, 0))).T
    assert truth.ratio_db(got - want, want) < -120
