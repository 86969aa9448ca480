"""From settings to designed filters."""

import dataclasses
import functools
import math
import warnings

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.arrays.array import AMBISONIC_KINDS, MicArray
from nearfield.dsp.arrays.encoder import channel_gains, modes
from nearfield.dsp.arrays.order_responses import order_gains
from nearfield.dsp.methods.beamformer.filters import BeamformerFilters
from nearfield.dsp.methods.harmonic.filters import HarmonicFilters
from nearfield.dsp.methods.harmonic.least_squares import design_ls, design_virtual_speakers
from nearfield.dsp.methods.harmonic.magls import design_magls
from nearfield.dsp.methods.measured.design import MeasuredDesign, design_freqs_hz, design_measured
from nearfield.dsp.methods.measured.filters import MeasuredFilters
from nearfield.dsp.methods.specification import Filters, FilterSpec, HarmonicDesign
from nearfield.dsp.sphere import grids
from nearfield.dsp.sphere.geometry import is_ring
from nearfield.dsp.sphere.harmonics import count
from nearfield.engine.chain.compiling import BEAMFORMER, HARMONIC, MEASURED
from nearfield.engine.chain.order import choose_order
from nearfield.engine.errors import NearfieldError, NearfieldWarning
from nearfield.engine.files import limits
from nearfield.engine.files.cache import cached
from nearfield.engine.files.heads.loading import HeadSource
from nearfield.engine.settings import PARAMETERS, SoundSettings
from nearfield.engine.settings.sound import DesignSettings

_DESIGNERS = {"magls": design_magls, "ls": design_ls, "virtual-speakers": design_virtual_speakers}
_NOT_FOR_MEASURED = ("method", "order", "fit", "window_grid")
_ONLY_FOR = {
    "speakers": ("virtual-speakers", "beamformer"),
    "order_rule": ("ls", "virtual-speakers"),
    "virtual_microphones": ("beamformer",),
    "stage": ("beamformer",),
    "fit": tuple(_DESIGNERS),
    "order": tuple(_DESIGNERS),
    "window_grid": tuple(_DESIGNERS),
}


def make_spec(settings: SoundSettings, array: MicArray, rate_hz: float) -> FilterSpec:
    """Fill in what the settings leave to the method, and check that they go together."""
    for name, methods in _ONLY_FOR.items():
        if settings.method not in methods and getattr(settings, name) != PARAMETERS[name].default:
            raise NearfieldError(f"{PARAMETERS[name].flag} needs --method {' or '.join(methods)}.")
    for name in _NOT_FOR_MEASURED if array.responses else ():
        if getattr(settings, name) != PARAMETERS[name].default:
            raise NearfieldError(
                f"{array.name} is measured, and has a fit of its own. Leave {PARAMETERS[name].flag} out."
            )
    if len(settings.stage) not in (0, 3) or (settings.stage and settings.stage[2] < 5):
        raise NearfieldError("--stage takes an azimuth, an elevation and a width of 5° or more, like 0,0,60.")
    # Only magls is fitted to its own length; the others are cut to theirs, and need more room.
    short, scale = settings.method == "magls" and not array.responses, rate_hz / 48_000
    taps = settings.taps or max(256, 2 ** round(math.log2((256 if short else 512) * scale)))
    lead = settings.lead or max(16, round(40 * scale) if short else 3 * taps // 16)
    if lead > taps // 2:
        raise NearfieldError(f"A lead of {lead} is over half of {taps} taps. Lower --lead or raise --taps.")
    order = 0 if settings.method == "beamformer" or array.responses else choose_order(settings, array)
    weighted = settings.fit == "weighted" or (settings.fit is None and settings.method == "virtual-speakers")
    spec = FilterSpec(
        float(rate_hz),
        taps,
        lead,
        order,
        settings.source_distance,
        settings.noise_gain,
        settings.distance_model,
        settings.speed_of_sound,
        settings.fit_epsilon if weighted else None,
        settings.order_rule,
        settings.speakers or _usual_speakers(settings, array, order),
        settings.virtual_microphones,
        (settings.stage[0], settings.stage[1], settings.stage[2]) if settings.stage else None,
        settings.capsule_spread if short and array.kind not in AMBISONIC_KINDS else 0.0,
    )
    _check_size(settings, array, spec)
    return spec


def fitted_for(spec: FilterSpec, design_values: tuple[float, float, str]) -> FilterSpec:
    """The specification with a state's `design_values`."""
    distance_m, noise_gain_db, model = design_values
    return dataclasses.replace(spec, source_distance_m=distance_m, noise_gain_db=noise_gain_db, distance_model=model)


def make_design(
    settings: SoundSettings, array: MicArray, head: HeadSource, spec: FilterSpec, keep: bool = True
) -> dict[str, NDArray]:
    """The slow part of any method but the beamformer. With `keep`, it goes through the disk cache."""
    # No design depends on a calibration's numbers, so one serves for them all.
    bare = dataclasses.replace(array, trims_db=(), inverted=(), corner_offsets_hz=(), order_responses=())

    def design() -> dict[str, NDArray]:
        designer = design_measured if array.responses else _DESIGNERS[settings.method]
        return designer(bare, head.build(), spec)._asdict()

    return cached([settings.method, bare, head, spec], design) if keep else design()


def method_part(settings: DesignSettings, array: MicArray) -> str:
    """Which kernels `make_filters` needs."""
    return BEAMFORMER if settings.method == "beamformer" else MEASURED if array.responses else HARMONIC


def make_filters(
    settings: SoundSettings, array: MicArray, head: HeadSource, spec: FilterSpec, keep: bool = True
) -> Filters:
    """Design a method."""
    if settings.method == "beamformer":
        return BeamformerFilters(array, head.build(), spec)
    arrays = make_design(settings, array, head, spec, keep)
    if array.responses:
        return MeasuredFilters(MeasuredDesign(**arrays), array, spec, settings.window_centring)
    grid = None
    if settings.window_grid:
        directions = _grid(settings.window_grid)
        grid = (directions, grids.voronoi_weights(directions))
    array_modes = functools.partial(
        modes, dataclasses.replace(array, order_responses=()), spec.k(spec.freqs_hz()), order=spec.order
    )
    trimmed = arrays | {"encoder": arrays["encoder"] * channel_gains(array)[:, None]}
    # An Ambisonic encoder's phase is undone. Undoing its limits would raise its noise, so windows work round those.
    gains = order_gains(array.order_responses, spec.order, spec.freqs_hz()).T
    if array.order_responses:
        trimmed["radial"] = arrays["radial"] * np.exp(-1j * np.angle(gains))
    return HarmonicFilters(HarmonicDesign(**trimmed), grid, settings.window_centring, array_modes, np.abs(gains))


def _usual_speakers(settings: SoundSettings, array: MicArray, order: int) -> str:
    if settings.method == "virtual-speakers":
        return "ico1002" if order <= 14 else "ico1962"
    if settings.method != "beamformer" or array.kind in AMBISONIC_KINDS:
        return ""
    if is_ring(array.directions):
        return "ring120"
    return "ico362" if array.channels + settings.virtual_microphones <= 128 else "ico642"


def _grid(name: str) -> NDArray:
    try:
        return grids.named(name)
    except ValueError as error:
        raise NearfieldError(str(error)) from None


def _check_size(settings: DesignSettings, array: MicArray, spec: FilterSpec) -> None:
    if settings.method == "beamformer" and array.kind in AMBISONIC_KINDS:
        raise NearfieldError("The beamformer needs capsules, and Ambisonics has none. Use --method magls or ls.")
    speakers = len(_grid(spec.speakers)) if spec.speakers else 0
    if settings.method == "virtual-speakers" and speakers < count(spec.order):
        warnings.warn(f"Order {spec.order} needs {count(spec.order)} loudspeakers or more.", NearfieldWarning, 2)
    per_bin = {
        "beamformer": (array.channels + spec.virtual_microphones) * speakers + 50_000,
        "magls": 50 * max(2000, 6 * count(spec.order)) + 40 * count(min(spec.order, 7)) ** 2,
    }.get(settings.method, 40 * count(spec.order) + 50_000)
    if array.responses:
        per_bin = 2000 * array.channels * len(design_freqs_hz(spec)) // len(spec.freqs_hz()) + 2 * spec.taps
    if (size := 8 * per_bin * len(spec.freqs_hz())) > limits.DESIGN_BYTES:
        raise NearfieldError(
            f"This design would take about {size / 2**30:.1f} GiB, and the limit is {limits.DESIGN_BYTES >> 30}. "
            "Lower --taps, --order, --speakers or --virtual-microphones."
        )
