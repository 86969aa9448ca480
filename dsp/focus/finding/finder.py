"""Finding sources: each bin's direction of arrival, and the tracks that they make."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.focus.finding.steered_response import estimate_directions, make_steered_response, steered_response_at
from nearfield.dsp.focus.finding.tracking import update_tracks
from nearfield.dsp.focus.finding.tracks import SURE_S, make_tracks, mend_tracks, tracks_at
from nearfield.dsp.focus.stft import make_stft, stft_at, to_bins
from nearfield.dsp.focus.timing import Timing
from nearfield.dsp.kernels.primitives.complex_simd import Complexes, complexes
from nearfield.dsp.kernels.primitives.jit import entry, kernel
from nearfield.dsp.kernels.primitives.memory import Record, Struct, buffer, cast_to, fields, floats
from nearfield.dsp.kernels.primitives.simd import LANES, padded
from nearfield.dsp.sphere.geometry import angles_deg

FINDER = fields("""
    channels: int    # how many are analysed
    srp: STEERED_RESPONSE*
    tracks: TRACKS*
""")
FinderState = Annotated[Struct, FINDER]
finder_at = cast_to(FinderState)
_SHOWN_PAUSE_S = 4.0


class Source(NamedTuple):
    number: int
    """From 1 to 8. It stays the same while the source moves and pauses."""
    azimuth_deg: float
    elevation_deg: float
    strength: float
    """Its share of the direct sound's time and frequency, against the strongest source's."""


class Finder:
    """`tables` come from `design_steered_response`. `state` is all that it remembers."""

    def __init__(self, timing: Timing, tables: dict[str, NDArray]) -> None:
        _, self._channels, bins = tables["encoder"].shape
        self._size, self._groups = timing.size, bins // LANES
        self.state = {"usual": buffer(self._groups, LANES)}
        self.record = Record(
            FINDER,
            channels=self._channels,
            srp=make_steered_response(tables, self.state["usual"]),
            tracks=make_tracks(timing.hop / timing.rate_hz, float(tables["resolution_rad"]), self.state),
        )
        self._stft = make_stft(timing.size, self._channels)
        self._frame = buffer(timing.size, padded(self._channels))
        self._spectra = buffer(self._groups, self._channels, 2, LANES)

    def hear(self, frame: NDArray) -> None:
        """Take a whole frame (time, channel), one hop after the last. The analysis has its own spectra instead."""
        self._frame[:, : self._channels] = frame
        _hear(self.record.address, self._stft.address, self._frame.ctypes.data, self._spectra.ctypes.data)

    def make_safe(self) -> None:
        """After `state` has been read from a file."""
        mend_tracks(self.state)

    def sources(self) -> list[Source]:
        """Those that have lately been heard, or that a window holds, the strongest first. Any thread may ask."""
        found = self.state["sources"].copy()
        shares = found["strength"] / found["strength"].max(initial=1e-9)
        azimuths, elevations = angles_deg(np.column_stack([found["x"], found["y"], found["z"]]))
        sure = (found["serial"] > 0) & (found["heard_s"] > SURE_S)
        clear = sure & ((found["silent_s"] < _SHOWN_PAUSE_S) | (found["held"] > 0))
        shown = [
            Source(
                n + 1,
                round(float(azimuths[n]), 1),
                round(float(elevations[n]), 1),
                max(0.1, round(float(shares[n]), 1)),
            )
            for n in np.flatnonzero(clear).tolist()
        ]
        return sorted(shown, key=lambda source: -source.strength)


@kernel
def find(finder: FinderState, spectra: Complexes) -> None:
    """Take one hop's spectra (group, channel)."""
    srp, tracks = steered_response_at(finder.srp), tracks_at(finder.tracks)
    estimate_directions(srp, spectra, finder.channels)
    update_tracks(tracks, floats(srp.result), srp.groups * LANES)


@entry
def _hear(address: int, stft: int, frame: int, spectra: int) -> None:
    finder = finder_at(address)
    channels, groups = finder.channels, steered_response_at(finder.srp).groups
    lanes = (channels + LANES - 1) // LANES * LANES
    to_bins(stft_at(stft), floats(frame), lanes, channels, groups, complexes(spectra))
    find(finder, complexes(spectra))
