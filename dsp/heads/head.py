"""A head as a function of direction and frequency, whatever grid it was measured on."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.heads.hrir import HrirSet
from nearfield.dsp.sphere.geometry import unit_vectors
from nearfield.dsp.sphere.grids import fibonacci, icosahedral
from nearfield.dsp.sphere.mixing import mix
from nearfield.dsp.sphere.radial import sphere_pressure, wavenumbers
from nearfield.dsp.sphere.scene import HEAD_RADIUS_M

EARS = unit_vectors([90, -90])
_MOST_DIRECTIONS = 3000  # the spline costs the cube of this


@dataclass(frozen=True)
class SphereHead:
    """A rigid sphere with ears at ±90°. It is exact at every distance."""

    speed_m_s: float = 343.0
    radius_m: float = HEAD_RADIUS_M
    distance_m: float = 1.5

    @property
    def directions(self) -> NDArray:
        """Where it counts as measured: the 1,962 points of papers 2 and 3."""
        return icosahedral(14)

    def response(self, directions: NDArray, freqs_hz: NDArray) -> NDArray:
        """(direction, ear, frequency) for sources at `distance_m`; time 0 is the head's centre."""
        k = wavenumbers(freqs_hz, self.speed_m_s)
        return sphere_pressure(directions @ EARS.T, k, self.radius_m, self.distance_m)


@dataclass(frozen=True)
class MeasuredHead:
    """Measured responses, with the same interface as the sphere."""

    hrirs: HrirSet
    speed_m_s: float = 343.0

    @property
    def distance_m(self) -> float:
        return self.hrirs.distance_m

    @property
    def directions(self) -> NDArray:
        """Where it was measured."""
        return self._thinned.directions

    @cached_property
    def radius_m(self) -> float:
        """The radius of the sphere whose interaural phase from 300 to 700 Hz fits best."""
        hrirs, freqs_hz = self._thinned, np.linspace(300, 700, 5)

        def interaural(spectra: NDArray) -> NDArray:
            return np.exp(1j * np.angle(spectra[:, 0] * spectra[:, 1].conj()))

        measured = interaural(hrirs.spectra(freqs_hz))
        spheres = [SphereHead(self.speed_m_s, a, self.distance_m) for a in np.linspace(0.07, 0.1, 31)]
        fits = [np.vdot(interaural(s.response(hrirs.directions, freqs_hz)), measured).real for s in spheres]
        return float(spheres[int(np.argmax(fits))].radius_m)

    @property
    def sphere(self) -> SphereHead:
        """The sphere that is most like this head."""
        return SphereHead(self.speed_m_s, self.radius_m, self.distance_m)

    @cached_property
    def centred(self) -> HrirSet:
        """The set with its common delay removed, so that time 0 is the head's centre."""
        hrirs = self._thinned
        cosines = hrirs.directions @ EARS.T
        peaks_s = np.abs(hrirs.impulses).argmax(-1) / hrirs.rate_hz + hrirs.delays_s
        common_s = np.median((peaks_s + cosines * self.radius_m / self.speed_m_s)[cosines > -0.1])
        return dataclasses.replace(hrirs, delays_s=hrirs.delays_s - common_s)

    def response(self, directions: NDArray, freqs_hz: NDArray) -> NDArray:
        """(direction, ear, frequency) for sources at `distance_m`; time 0 is the head's centre.

        What is interpolated is the ratio to a sphere's delay and shadow, which varies slowly with
        direction. So sparse sets keep their interaural delay, and a missing cap is filled sensibly.
        Magnitudes are interpolated apart, lest they sag where neighbours disagree in phase.
        """
        hrirs = self.centred
        ratio = hrirs.spectra(freqs_hz) / self._guide(hrirs.directions, freqs_hz)
        weights = (_ring_weights if hrirs.horizontal else _spline_weights)(hrirs.directions, directions)
        size = np.abs(ratio)
        floor = 1e-3 * size.mean(axis=0) + 1e-12
        size = np.exp(np.tensordot(weights, np.log(size + floor), 1)).clip(max=size.max(axis=0) + floor)
        return (size - floor).clip(0) * np.exp(1j * np.angle(mix(weights, ratio))) * self._guide(directions, freqs_hz)

    def _guide(self, directions: NDArray, freqs_hz: NDArray) -> NDArray:
        # The sphere's bright spot and its ripples are not where a real head has them, so above
        # 1 kHz only Woodworth's ray delay goes on.
        cosines = (directions @ EARS.T)[..., None]
        delay_s = np.where(cosines > 0, -cosines, np.arcsin(-cosines.clip(-1, 1))) * self.radius_m / self.speed_m_s
        low_hz = np.minimum(freqs_hz, 1000.0)
        return self.sphere.response(directions, low_hz) * np.exp(-2j * np.pi * delay_s * (freqs_hz - low_hz))

    @cached_property
    def _thinned(self) -> HrirSet:
        """The set without repeated directions, and no denser than the spline can afford."""
        hrirs = self.hrirs
        keep = np.unique(np.round(hrirs.directions, 4) + 0.0, axis=0, return_index=True)[1]
        if len(keep) > _MOST_DIRECTIONS:
            from scipy.spatial import cKDTree

            keep = keep[np.unique(cKDTree(hrirs.directions[keep]).query(fibonacci(_MOST_DIRECTIONS))[1])]
        return hrirs.subset(keep)


Head = SphereHead | MeasuredHead


def _spline_weights(known: NDArray, wanted: NDArray) -> NDArray:
    """(wanted, known): a thin-plate spline in the chord length, smoothed just enough for close pairs."""

    def kernel(a: NDArray, b: NDArray) -> NDArray:
        squared = np.maximum(2 - 2 * a @ b.T, 1e-30)
        return squared * np.log(squared)

    def trend(a: NDArray) -> NDArray:
        return np.column_stack([np.ones(len(a)), a])

    system = np.block(
        [
            [kernel(known, known) + 1e-5 * np.eye(len(known)), trend(known)],
            [trend(known).T, -1e-9 * np.eye(4)],
        ]
    )
    return np.linalg.solve(system, np.hstack([kernel(wanted, known), trend(wanted)]).T).T[:, : len(known)]


def _ring_weights(known: NDArray, wanted: NDArray) -> NDArray:
    """(wanted, known) for a horizontal set: a blend of the front and back of each cone of confusion."""
    azimuths = np.arctan2(known[:, 1], known[:, 0])
    lateral = np.arcsin(wanted[:, 1].clip(-1, 1))
    front = (1 + np.cos(np.arctan2(wanted[:, 2], wanted[:, 0])))[:, None] / 2

    def along_ring(angles: NDArray) -> NDArray:
        return np.stack([np.interp(angles, azimuths, one, period=2 * np.pi) for one in np.eye(len(known))], 1)

    return front * along_ring(lateral) + (1 - front) * along_ring(np.pi - lateral)
