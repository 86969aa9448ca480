"""One array, head and method, and what it gives for sources all round."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.analysis import metrics
from nearfield.dsp.arrays.array import MicArray
from nearfield.dsp.arrays.encoder import channel_gains
from nearfield.dsp.arrays.simulate import heard_through
from nearfield.dsp.heads.head import SphereHead
from nearfield.dsp.heads.hrir import HrirSet
from nearfield.dsp.methods.specification import capsule_taps
from nearfield.dsp.sphere import grids
from nearfield.dsp.sphere.geometry import pose_matrix
from nearfield.dsp.sphere.scene import FARTHEST_M, NEAREST_M
from nearfield.engine.chain.compiling import compiling, kernels
from nearfield.engine.chain.design import fitted_for, make_filters, make_spec, method_part
from nearfield.engine.files.heads.loading import HeadSource
from nearfield.engine.scene.state import State
from nearfield.engine.settings import SoundSettings

RATE_HZ = 48_000
FREQS_HZ = np.arange(2, 355) * RATE_HZ / 1024
"""Up to paper 3's 16.6 kHz, and finer than the filters' own bins, so that the response between those counts."""
_MOST_DIRECTIONS = 6000


class Reference(NamedTuple):
    """The truth: spectra (direction, ear, FREQS_HZ), with directions as the head sees them."""

    name: str
    directions: NDArray
    distance_m: float
    spectra: NDArray

    @property
    def rendered_m(self) -> float:
        """The nearest distance that the engine can give."""
        return min(max(self.distance_m, NEAREST_M), FARTHEST_M)

    @classmethod
    def sphere(cls, directions: NDArray, distance_m: float, speed_m_s: float = 343.0) -> "Reference":
        spectra = SphereHead(speed_m_s, distance_m=distance_m).response(directions, FREQS_HZ)
        return cls("exact sphere", directions, distance_m, spectra)

    @classmethod
    def measured(cls, hrirs: HrirSet) -> "Reference":
        hrirs = hrirs.subset(np.arange(0, len(hrirs.directions), 1 + len(hrirs.directions) // _MOST_DIRECTIONS))
        return cls(hrirs.name, hrirs.directions, hrirs.distance_m, hrirs.spectra(FREQS_HZ))


class BinauralSystem:
    """It holds the very filters that the engine hands to its convolver, finite length and float32 included."""

    def __init__(self, settings: SoundSettings, array: MicArray, rate_hz: int = RATE_HZ, keep: bool = False) -> None:
        self.settings, self.array = dataclasses.replace(settings, distance_gain=0.0, gain=0.0, mute=False), array
        self.spec = make_spec(settings, array, rate_hz)
        fitted = fitted_for(self.spec, State.from_settings(settings).design_values)
        head = HeadSource.load(settings.hrtf, settings)
        with compiling(kernels(method_part(settings, array))):
            self._filters = make_filters(settings, array, head, fitted, keep)
        # The array file's calibration tells how its capsules are, so they are scored with those faults.
        flagged = dataclasses.replace(array, trims_db=settings.trim, inverted=tuple(n - 1 for n in settings.invert))
        self._sensitivities = channel_gains(flagged) / channel_gains(array)

    def filters(self, **changes: Any) -> NDArray:
        """(capsule, ear, FREQS_HZ) for the settings, with changes to the scene or the pose."""
        state = State.from_settings(self.settings.changed(**changes))
        taps = capsule_taps(self._filters, state.scene().facing(state.heads[0]), self.array).T
        turns = np.outer(np.arange(taps.shape[-1]) - self.spec.lead, FREQS_HZ) * 2 * np.pi / self.spec.rate_hz
        return (np.tensordot(taps, np.cos(turns), 1) - 1j * np.tensordot(taps, np.sin(turns), 1)).astype(complex)

    def hear(self, directions: NDArray, **changes: Any) -> NDArray:
        """(direction, ear, FREQS_HZ) for sources at the source distance, in directions as the head sees them."""
        pose = State.from_settings(self.settings.changed(**changes)).heads[0]
        world, k = directions @ pose_matrix(pose).T, self.spec.k(FREQS_HZ)
        filters = self.filters(**changes) * self._sensitivities[:, None, None]
        return heard_through(filters, self.array, world, k, self.spec.source_distance_m)

    def compare(self, reference: Reference, **changes: Any) -> "Comparison":
        return Comparison(self.hear(reference.directions, distance=reference.rendered_m, **changes), reference)


@dataclass
class Comparison:
    """The papers' measures, for one set of responses."""

    got: NDArray
    reference: Reference

    def curves(self) -> dict[str, NDArray]:
        """RMS errors over directions at each frequency (paper 3, Eq. 13), and the spherical correlation."""
        got, want, areas = self.got, self.reference.spectra, grids.voronoi_weights(self.reference.directions)
        return {
            "monaural_db": metrics.rms_over_directions(metrics.monaural_error_db(got, want), areas),
            "ild_db": metrics.rms_over_directions(metrics.ild_error_db(got, want), areas),
            "group_delay_ms": 1000
            * metrics.rms_over_directions(metrics.group_delay_error_s(got, want, FREQS_HZ), areas),
            "correlation": metrics.spherical_correlation(got, want),
        }

    def distortion_db(self) -> float:
        """The mean spectral distortion on the left ear's shadowed side, below 8 kHz, as in paper 1."""
        bins = band(100, 8000)
        distortion = metrics.spectral_distortion_db(self.got[..., bins], self.reference.spectra[..., bins])
        return float(distortion[self.reference.directions[:, 1] < -1e-6].mean())

    def correlation(self) -> float:
        """The mean spherical correlation below 1.5 kHz, as in paper 1."""
        return float(metrics.spherical_correlation(self.got, self.reference.spectra)[band(100, 1500)].mean())


def band(low_hz: float, high_hz: float) -> NDArray:
    """Which of FREQS_HZ lie in a band."""
    return (low_hz <= FREQS_HZ) & (high_hz > FREQS_HZ)
