"""From the model to a set of filters for the audio thread."""

from nearfield.dsp.focus.estimating.binding import binding_of
from nearfield.dsp.focus.estimating.model import HEARD, Model, trust_of
from nearfield.dsp.focus.estimating.prediction import prediction_at, through_weights
from nearfield.dsp.focus.estimating.steering import aim, steer, steering_at
from nearfield.dsp.focus.estimating.taps import fir_at, partition, realised_spectra, truncate
from nearfield.dsp.focus.estimating.trust import TRUST
from nearfield.dsp.focus.estimating.wiener import prepare_filters, prominence, source_vector, weights, wiener_at
from nearfield.dsp.focus.regressors import regressors_at
from nearfield.dsp.focus.request import FOCUSED, request_at, window_of
from nearfield.dsp.focus.triple_buffer import SETS, Buffers, buffers_at, filter_address, filter_set
from nearfield.dsp.kernels.primitives.complex_simd import (
    Complexes,
    at_least,
    at_most,
    complexes,
    power,
    root,
    vectors,
)
from nearfield.dsp.kernels.primitives.hermitian import product
from nearfield.dsp.kernels.primitives.jit import c_function, kernel
from nearfield.dsp.kernels.primitives.memory import doubles, exchange, floats, integers, shifted
from nearfield.dsp.kernels.primitives.simd import LANES
from nearfield.dsp.sphere.scene import MAX_WINDOWS

_EARLY_HOPS, _LATE_HOPS, _IMAGE_HOPS = 2, 4, 32  # between new filters
_MAKE_UP_RATE, _MOST_MAKE_UP = 0.1, 1.26
_WITH_NO_SOURCE = 0.7  # there is nothing to restore, and a plain first-order window passes about this much


@c_function
def _write_image(model: Model, buffers: Buffers, request: int, number: int, out: Complexes) -> None:
    """The filters that put a window's source back on every channel, as those really respond."""
    newest, steering = filter_set(buffers, SETS, number), steering_at(request_at(request).steering)
    spectra, wiener, fir = complexes(model.column), wiener_at(model.wiener), fir_at(model.fir)
    slot, width = binding_of(model.bindings, number).slot, buffers.all_lanes // LANES
    aim(steering, newest.x, newest.y, newest.z)
    for first in range(0, model.all_channels, LANES):
        count = min(LANES, model.all_channels - first)
        steer(steering, model.numbers + 8 * first, count, model.groups, spectra)
        for channel in range(count):
            analysed = integers(model.analysed)[first + channel]
            for group in range(model.groups):
                value = spectra[group * count + channel]
                if analysed >= 0:
                    value = source_vector(wiener, wiener.learnt, slot, group)[analysed]
                gain = vectors(model.band_edge)[group] * floats(model.untrimmed)[first + channel]
                spectra[group * count + channel] = value * gain
        truncate(fir, buffers, spectra, count, count, model.groups, True)
        partition(fir, count, buffers.image_partitions, width, shifted(out, first // LANES))


@kernel
def _make_up(model: Model, number: int, slot: int) -> None:
    """A Wiener filter thins a weak source, and a short one colours the bass. Slowly undo both, where it sounds."""
    wiener = wiener_at(model.wiener)
    wanted = 1 - (1 - _WITH_NO_SOURCE) * binding_of(model.bindings, number).doubt
    for group in range(model.groups):
        at = number * model.groups + group
        realised = shifted(complexes(model.weights), at * model.channels)
        passed = product(realised, source_vector(wiener, wiener.learnt, slot, group), model.channels)
        residual = wanted * vectors(model.band_edge)[group] - root(power(passed))
        gain = vectors(model.make_up)[at] + _MAKE_UP_RATE * prominence(wiener, slot, group) * residual
        vectors(model.make_up)[at] = at_most(at_least(gain, 1 / _MOST_MAKE_UP), _MOST_MAKE_UP)


@kernel
def _is_due(model: Model, number: int, hops: int) -> bool:
    """Whether a window's filter is to be made now, given the hops between its renewals."""
    newest = filter_set(buffers_at(model.buffers), SETS, number)
    changed = not newest.active or newest.slot != binding_of(model.bindings, number).slot
    return changed or integers(model.counts)[HEARD] % hops == 0


@c_function
def _weigh(model: Model, request: int) -> None:
    """Make the `weights` that are due. The windows go together, and so share each pass over a table."""
    wiener = wiener_at(model.wiener)
    for group in range(model.groups):
        prepared = False
        for number in range(MAX_WINDOWS):
            if window_of(request, number).role != FOCUSED or not _is_due(model, number, _EARLY_HOPS):
                continue
            if not prepared:
                prepare_filters(wiener, group)
            at, prepared = number * model.groups + group, True
            row, gain = shifted(complexes(model.weights), at * model.channels), vectors(model.band_edge)[group]
            weights(wiener, group, binding_of(model.bindings, number).slot, gain * vectors(model.make_up)[at], row)


@c_function
def _write_early(model: Model, buffers: Buffers, number: int, which: int, checking: bool) -> None:
    """From a window's `weights`. When `checking`, those become what was realised, and its make-up gain takes a step."""
    fir, width = fir_at(model.fir), buffers.lanes // LANES
    early = complexes(filter_address(buffers.early, buffers.early_bytes, which, number))
    for vector in range(width):
        spectra = shifted(complexes(model.weights), number * model.groups * model.channels + vector * LANES)
        count = min(LANES, model.channels - vector * LANES)
        truncate(fir, buffers, spectra, model.channels, count, model.groups, False)
        if checking:
            realised_spectra(fir, buffers, count, model.groups, spectra, model.channels)
        partition(fir, count, buffers.early_partitions, width, shifted(early, vector))
    if checking:
        _make_up(model, number, binding_of(model.bindings, number).slot)


@c_function
def _write_late(model: Model, buffers: Buffers, due: int) -> None:
    """For the windows with a bit in `due`: cancel what their `weights` pass of the predicted reverberation."""
    prediction = prediction_at(model.prediction)
    starts = integers(regressors_at(prediction.regressors).starts)
    for group in range(prediction.groups):
        for number in range(MAX_WINDOWS):
            if due >> number & 1:
                late = filter_address(buffers.late, buffers.late_bytes, filter_set(buffers, SETS, number).late, number)
                realised = shifted(complexes(model.weights), (number * model.groups + group) * model.channels)
                gain = 0 - vectors(model.late_edge)[group] * trust_of(model, group)[TRUST]
                through_weights(prediction, group, realised, gain, shifted(complexes(late), starts[group]))


@kernel
def _free(used: int, also_used: int) -> int:
    """The lowest of 0, 1 and 2 that is neither."""
    return 0 if used and also_used else 1 if used != 1 and also_used != 1 else 2


@kernel
def _write_window(model: Model, buffers: Buffers, request: int, number: int) -> None:
    """Make those of a window's filters that are due, in places that the audio thread's two sets do not use."""
    slot, newest = binding_of(model.bindings, number).slot, filter_set(buffers, SETS, number)
    one = filter_set(buffers, (model.written + 1) % SETS, number)
    other = filter_set(buffers, (model.written + 2) % SETS, number)
    # The direction is the one that the steering vector has, which moves in small steps.
    aimed, late = shifted(doubles(model.aimed), 4 * slot), _is_due(model, number, _LATE_HOPS)
    if late:
        newest.late = _free(one.late, other.late)
    if _is_due(model, number, _EARLY_HOPS):
        newest.early = _free(one.early, other.early)
        _write_early(model, buffers, number, newest.early, late)
    if _is_due(model, number, _IMAGE_HOPS) or (newest.x, newest.y, newest.z) != (aimed[1], aimed[2], aimed[3]):
        newest.image, newest.x, newest.y, newest.z = _free(one.image, other.image), aimed[1], aimed[2], aimed[3]
        image = complexes(filter_address(buffers.image, buffers.image_bytes, newest.image, number))
        _write_image(model, buffers, request, number, image)
    own, newest.slot = filter_set(buffers, model.written, number), slot
    own.slot, own.early, own.late, own.image = slot, newest.early, newest.late, newest.image
    own.x, own.y, own.z = newest.x, newest.y, newest.z


@c_function
def publish_filters(model: Model, request: int) -> None:
    """Write the next set of filters, and publish it."""
    buffers = buffers_at(model.buffers)
    if not exchange(integers(model.buffers), 0):  # a set that was never taken is written over
        model.written = (model.written + 1) % SETS
    _weigh(model, request)
    late = 0
    for number in range(MAX_WINDOWS):
        filter_set(buffers, model.written, number).active = focused = window_of(request, number).role == FOCUSED
        if focused:
            late |= _is_due(model, number, _LATE_HOPS) << number
            _write_window(model, buffers, request, number)
        filter_set(buffers, SETS, number).active = focused
    _write_late(model, buffers, late)
    exchange(integers(model.buffers), 1 + model.written)
