"""The analysis: hops of sound in, filters out. It counts hops and never looks at a clock."""

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.arrays.array import AMBISONIC_KINDS, MicArray
from nearfield.dsp.arrays.encoder import channel_gains, supported_order
from nearfield.dsp.focus.estimating.background import BATCH, make_background
from nearfield.dsp.focus.estimating.binding import BINDING, bind
from nearfield.dsp.focus.estimating.channel_errors import make_channel_errors
from nearfield.dsp.focus.estimating.filter_update import publish_filters
from nearfield.dsp.focus.estimating.learning import observe
from nearfield.dsp.focus.estimating.migration import earlier_state, migrate
from nearfield.dsp.focus.estimating.model import LEARNT, MODEL, model_at, update_model
from nearfield.dsp.focus.estimating.prediction import make_prediction
from nearfield.dsp.focus.estimating.steering_errors import make_steering_errors
from nearfield.dsp.focus.estimating.taps import make_fir
from nearfield.dsp.focus.estimating.trust import STATISTICS
from nearfield.dsp.focus.estimating.wiener import SLOTS, make_wiener
from nearfield.dsp.focus.field import chosen_channels, diffuse_covariance, principal_components
from nearfield.dsp.focus.finding.finder import Finder, finder_at
from nearfield.dsp.focus.finding.tracks import tracks_at
from nearfield.dsp.focus.regressors import MOST_COMPONENTS
from nearfield.dsp.focus.stft import make_stft
from nearfield.dsp.focus.timing import Timing
from nearfield.dsp.focus.triple_buffer import HOPS, buffers_at, hop_request, hop_samples, make_buffers
from nearfield.dsp.kernels.primitives.complex_simd import in_groups
from nearfield.dsp.kernels.primitives.jit import c_function, entry
from nearfield.dsp.kernels.primitives.memory import Record, acquire, buffer, integers, shifted
from nearfield.dsp.kernels.primitives.simd import LANES, padded
from nearfield.dsp.sphere.harmonics import orders
from nearfield.dsp.sphere.radial import wavenumbers
from nearfield.dsp.sphere.scene import MAX_WINDOWS

NEVER = 1 << 62
_COMPONENTS_HZ = (500.0, 2000.0)


class Analysis:
    """`state` holds all that it has learnt, as plain arrays, so that a take can start from the same."""

    def __init__(self, array: MicArray, timing: Timing, speed_m_s: float, finder_tables: dict[str, NDArray]) -> None:
        freqs_hz, self.chosen = timing.freqs_hz, chosen_channels(array)
        channels, groups = len(self.chosen), len(freqs_hz) // LANES
        diffuse = diffuse_covariance(array, self.chosen, wavenumbers(freqs_hz, speed_m_s))
        middle = (freqs_hz > _COMPONENTS_HZ[0]) & (freqs_hz < _COMPONENTS_HZ[1])
        self.mixes = principal_components(diffuse[middle], MOST_COMPONENTS)
        counted = np.arange(channels) < (1 if array.kind in AMBISONIC_KINDS else channels)
        self.power_weights = counted / (np.diag(diffuse[middle][0]).real @ counted)
        self.finder = Finder(timing, finder_tables)
        own = {
            "bindings": buffer(MAX_WINDOWS, dtype=BINDING),
            "frames": buffer(5 * timing.size // 4, padded(channels)),
            "counts": buffer(2, dtype=np.int64),
            "aimed": buffer(SLOTS, 4, dtype=float),
            "make_up": buffer(MAX_WINDOWS, groups, LANES),
        }
        own["bindings"]["doubt"], own["make_up"][:] = 1, 1
        self.state = own | self.finder.state
        prediction, self._predictors = make_prediction(self.mixes, freqs_hz, self.state)
        predicted = prediction["groups"]
        self.state["trust"] = buffer(predicted, STATISTICS, LANES)
        self.buffers = make_buffers(timing, channels, array.channels, prediction["regressors"]["starts"][-1])
        unknown_orders = array.kind in AMBISONIC_KINDS and not array.order_responses
        n = orders(supported_order(array))[self.chosen] if unknown_orders else None
        analysed = np.full(array.channels, -1, np.int64)
        analysed[self.chosen] = range(channels)
        self.record = Record(
            MODEL,
            until_frame=NEVER,
            channels=channels,
            all_channels=array.channels,
            groups=groups,
            chosen=self.chosen.astype(np.int64),
            numbers=np.arange(array.channels, dtype=np.int64),
            analysed=analysed,
            untrimmed=(1 / channel_gains(array)).astype(np.float32),
            band_edge=in_groups(timing.band_edge(freqs_hz)),
            late_edge=in_groups(np.sin(np.pi / 2 * np.minimum(np.arange(predicted * LANES, 0, -1) / 8, 1)) ** 2),
            buffers=self.buffers,
            finder=self.finder.record,
            channel_errors=make_channel_errors(diffuse, freqs_hz, n, self.state),
            steering_errors=make_steering_errors(SLOTS, channels, predicted, self.state),
            background=make_background(diffuse, predicted, self.state),
            prediction=prediction,
            wiener=make_wiener(channels, groups, self.state),
            fir=make_fir(timing, self.buffers),
            stft=make_stft(timing.size, channels),
            weights=buffer(MAX_WINDOWS, groups, channels, 2, LANES),
            spectra=buffer(groups, channels, 2, LANES),
            trust=self.state["trust"],
            pair=buffer(2, channels, 2, LANES),
            column=buffer(max(groups * LANES, 2 * channels), 2, LANES),
            **own,
        )

    def step(self) -> None:
        """Catch up with the audio thread, and publish new filters. Only one thread may call this."""
        analyse(self.record.address)

    @property
    def stored_state(self) -> dict[str, NDArray]:
        """Arrays shaped as those that `restore` can take."""
        return self.state | earlier_state(self.record["prediction"])

    def restore(self, stored: dict[str, NDArray]) -> None:
        """Go on from a state that was read from a file. Nothing in it may point outside an array."""
        for name, array in self.state.items():
            array[...] = stored.get(name, array)
        self.state["bindings"]["slot"] %= SLOTS
        self.state["waiting"] %= BATCH + 1
        self.record["modelled"] = -1
        self.finder.make_safe()
        np.clip(self.state["counts"], 0, 1 << 40, out=self.state["counts"])
        for name in ("bindings", "sources"):
            for axis in "xyz":
                np.clip(self.state[name][axis], -1, 1, out=self.state[name][axis])
        if "sums" in stored:
            migrate(self.record["prediction"], self._predictors, stored["sums"], self.state["counts"][LEARNT])

    def prime(self, request: int) -> None:
        """Before any sound: publish filters for the request at an address, from what is known so far."""
        self.buffers["sets"][-1]["active"] = 0
        _prime(self.record.address, request)


@c_function
def analyse(address: int) -> None:
    """Catch up with the audio thread, and publish filters."""
    model = model_at(address)
    buffers, began = buffers_at(model.buffers), model.done
    for _ in range(HOPS):
        written = acquire(shifted(integers(model.buffers), 1))
        if written - model.done > HOPS - 4:
            model.lost_hops, model.done = model.lost_hops + written - 1 - model.done, written - 1
        if model.done == written or integers(buffers.ends)[model.done % HOPS] > model.until_frame:
            break
        observe(model, hop_samples(buffers, model.done), buffers.lanes, hop_request(buffers, model.done))
        model.done += 1
    if model.done > began:
        publish_filters(model, hop_request(buffers, model.done - 1))


@entry
def _prime(address: int, request: int) -> None:
    model = model_at(address)
    bind(model.bindings, tracks_at(finder_at(model.finder).tracks), request)
    update_model(model, request, True)
    publish_filters(model, request)
