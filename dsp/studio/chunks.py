"""Separating a recording in overlapping chunks, so that memory does not grow with its length."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.studio import colouration, images
from nearfield.dsp.studio.array_model import ArrayModel
from nearfield.dsp.studio.prediction import reverberance
from nearfield.dsp.studio.regression import adjoint, power
from nearfield.dsp.studio.separation import SHARING_BINS, Effort, components, fixed_beams, held_still, separate
from nearfield.dsp.studio.stft import Map, Stft

FADE_FRAMES = 32
LONGEST_LAG = 24
_MARGIN_FRAMES = FADE_FRAMES // 2 + LONGEST_LAG + 2  # so that nothing near a chunk's ends is heard
_LONGEST_S, _SHORTEST_S, _MOST_SAMPLES = 40.0, 4.0, 26_000_000
_EMPTY = 1e-5  # of the chunk's power: a weaker band only gets fixed beams
_STILL = math.cos(math.radians(6))
_MOVING_FRAMES = 32


class _Band(NamedTuple):
    top_hz: float
    effort: Effort | None


# Air and walls soon take the treble, so it needs less.
_BANDS = (
    _Band(2000, Effort(96, 8, True)),
    _Band(4000, Effort(64, 6, True)),
    _Band(6000, Effort(40, 4, True)),
    _Band(8000, Effort(32, 4, False)),
    *(_Band(top_hz, Effort(24, 3, False)) for top_hz in (11_000, 14_000, 17_000, 20_000)),
    _Band(math.inf, None),
)


class Chunk(NamedTuple):
    """It stands for the frames from `first` to before `end`, and fades into its neighbours round those two."""

    first: int
    end: int
    total: int
    """Frames in the recording."""

    @property
    def analysed(self) -> range:
        """The frames that it is worked out from."""
        return range(max(-1, self.first - _MARGIN_FRAMES), min(self.total + 1, self.end + _MARGIN_FRAMES))

    def shares(self, frames: NDArray) -> NDArray:
        """Its weight at these times, which may lie between frames. The chunks' weights add up to 1."""
        rise, fall = (np.clip((frames - edge) / FADE_FRAMES + 0.5, 0, 1) for edge in (self.first, self.end))
        return ((rise if self.first else 1) - fall * (self.end < self.total)).astype(np.float32)


class Separated(NamedTuple):
    stems: NDArray
    """(sample, source), over the same samples as the input."""
    corrections: NDArray
    """(bin, source, channel): added to the model's steering, it gives the direct sound."""
    filters: list[NDArray]
    """For each band in turn (bin, source, channel, lag): they give the reverberation."""


def lay_out(samples: int, channels: int, stft: Stft) -> list[Chunk]:
    """Chunks of equal length. The longer, the more there is to learn from, so only memory and change limit them."""
    seconds = min(_LONGEST_S, max(_SHORTEST_S, _MOST_SAMPLES / (channels * stft.rate_hz)))
    total = math.ceil(samples / stft.hop)
    edges = np.linspace(0, total, 1 + math.ceil(total * stft.hop_s / seconds)).round().astype(int).tolist()
    return [Chunk(first, end, total) for first, end in itertools.pairwise(edges)]


def separate_chunk(samples: NDArray, directions: NDArray, model: ArrayModel, stft: Stft, each: Map) -> Separated:
    """Samples (sample, channel) are as `Stft.forward` takes them, and directions are (source, frame, 3)."""
    scale = float(max(samples.max(), -samples.min())) / 10 + 1e-30
    spectra = stft.forward(samples, 1 / scale, each)
    edges = [0, *np.searchsorted(stft.freqs_hz, [band.top_hz for band in _BANDS]).tolist()]
    bands = [
        (slice(*ends), band) for ends, band in zip(itertools.pairwise(edges), _BANDS, strict=True) if ends[0] < ends[1]
    ]
    powers = np.array([power(row[0]).sum() for row in spectra])
    bands = [(bins, band if powers[bins].sum() > _EMPTY * powers.sum() else _BANDS[-1]) for bins, band in bands]

    def stems_in(bins: slice, band: _Band) -> tuple[int, *tuple[NDArray, ...]]:
        whitened, steering = components(*_whitened(spectra[bins], directions, model, bins))
        beams = adjoint(steering) @ whitened / power(steering).sum(axis=1)[..., None]
        late, sureness = np.ones(beams.shape[:2], np.float32), np.zeros(beams.shape[:2], np.float32)
        if not band.effort:
            return 1, fixed_beams(whitened, steering), beams, late, sureness
        in_room = reverberance(whitened, len(directions))
        stems, gains, lags = separate(whitened, steering, in_room, band.effort)
        if band.effort.joint and lags:
            late, sureness = colouration.late_power(whitened, steering, stems)
        # A room's response is longer than its inverse.
        return min(LONGEST_LAG, 2 * lags + 1), gains * stems, beams, late, in_room * sureness

    last_lags, *parts = zip(*each(stems_in, *zip(*bands, strict=True)), strict=True)
    stems, beams, *late = map(np.concatenate, parts)
    equaliser = colouration.equaliser(*late)[..., None]
    stems = stft.forward(stft.inverse(stems * equaliser))
    sounds = stft.inverse(stems * colouration.make_up(beams * equaliser, stems)[..., None])
    # The filters are fitted to the very spectra that they will be run on.
    stems = stft.forward(sounds)

    def filters_in(bins: slice, last_lag: int) -> NDArray:
        direct = np.zeros_like(spectra[bins])
        for source, path in enumerate(directions):
            direct += images.steering_along(model, path, bins) * stems[bins, source, None]
        return images.fit_filters(spectra[bins], direct, stems[bins], last_lag)

    filters = list(each(filters_in, [bins for bins, _ in bands], last_lags))
    corrections = images.direct_correction(np.concatenate([part[..., :2] for part in filters]), stems)
    for (bins, _), part in zip(bands, filters, strict=True):
        part[..., -images.FIRST_LAG] -= corrections[bins]
    return Separated(scale * sounds, corrections, filters)


def _whitened(spectra: NDArray, directions: NDArray, model: ArrayModel, bins: slice) -> tuple[NDArray, NDArray]:
    """One band's spectra with every source held still, and the sources' steering (bin, channel, source)."""
    whitened = model.whitened(spectra, bins)
    trust, centres = model.trust[bins], directions[:, directions.shape[1] // 2]
    steering = trust * model.whitened(model.steering(centres, bins), bins)
    moving = np.flatnonzero((directions @ centres[..., None]).min(axis=(1, 2)) < _STILL)
    some, still = slice(bins.start, bins.stop, SHARING_BINS), steering[::SHARING_BINS]
    for first in range(0, directions.shape[1] if len(moving) else 0, _MOVING_FRAMES):
        frames = slice(first, first + _MOVING_FRAMES)
        now = np.repeat(still[:, None], whitened[..., frames].shape[-1], axis=1)
        for source in moving:
            along = model.whitened(model.steering(directions[source, frames], some), some)
            now[..., source] = (model.trust[some] * along).swapaxes(1, 2)
        whitened[..., frames] = held_still(whitened[..., frames], now, still)
    return whitened, steering
