"""Whether Ambisonic sound came through a real encoder, and if so, what that left of each order."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.analysis.orders.bands import Bands, measure_bands
from nearfield.dsp.analysis.orders.fit import MISSING_DB, fit_responses
from nearfield.dsp.arrays.array import AMBISONIC_KINDS, MicArray
from nearfield.dsp.arrays.encoder import supported_order
from nearfield.dsp.arrays.order_responses import OrderResponse

_RISE_DB = 10.0
_POOLED_BANDS = 4
_CLEAR_INTENSITY = 0.3  # a lone plane wave has 1
_LOST_INTENSITY, _KEPT_INTENSITY = 0.18, 0.5  # of order 1's
_WHOLE_DB = -3.0  # a correlated pair of ideal sources that takes so much intensity takes more than this from order 1
_HIGHEST_SECOND_HZ = 2500.0  # no microphone's order 2 begins later
_LEAST_STAGGER = {2: 0.0, 3: 1.65, 4: 2.2}  # an order's corner over order 2's; on a sphere it is more


def can_learn_orders(array: MicArray) -> bool:
    """Not at first order, where a room moves the two orders as far apart as a microphone would."""
    return array.kind in AMBISONIC_KINDS and supported_order(array) > 1 and not array.dead


def seconds_needed(array: MicArray) -> float:
    """How much sound to learn from. More channels tell more in the same time, and take longer to read."""
    return float(np.clip(200 / array.channels, 3, 10))


def learn_orders(pieces: Iterable[NDArray], array: MicArray, rate_hz: float) -> tuple[OrderResponse, ...]:
    """The responses from order 1 up, for pieces (frame, channel); none unless they show an encoder's limits."""
    bands = measure_bands(pieces, array, rate_hz) if can_learn_orders(array) else None
    return _responses(bands) if bands else ()


def _responses(bands: Bands) -> tuple[OrderResponse, ...]:
    """Ideal sound can lack an order too, so the loss must be of the kind that an encoder makes."""
    if not (_lacks_power(bands) or _lacks_intensity(bands)):
        return ()
    responses = fit_responses(bands)
    if responses[1].corner_hz > _HIGHEST_SECOND_HZ:
        return ()
    # A wide bass or a first-order bed loses every higher order at once. An encoder loses them one by one.
    # An order that never begins says nothing of that.
    begun = (n for n in _LEAST_STAGGER if n <= len(responses) and responses[n - 1].corner_hz < bands.freqs_hz[-1])
    n = max(begun, default=2)
    return responses if responses[n - 1].corner_hz > _LEAST_STAGGER[n] * responses[1].corner_hz else ()


def _lacks_power(bands: Bands) -> bool:
    """Whether some order is missing in the bass all the time, and is there higher up."""
    levels_db = bands.high_levels_db[2:]
    pairs_db = np.maximum(levels_db[:, 1:], levels_db[:, :-1])
    above_db = np.maximum.accumulate(levels_db[:, ::-1], axis=1)[:, ::-1]
    return bool(np.any((pairs_db < MISSING_DB) & (above_db[:, 1:] > np.maximum(pairs_db + _RISE_DB, MISSING_DB))))


def _lacks_intensity(bands: Bands) -> bool:
    """Whether the highest order shows no direction in bass that has a clear one, and does higher up.

    That finds an encoder whose leak is nearly as loud as the sound which it has lost.
    """
    first, last = (np.convolve(np.abs(row) ** 2, np.ones(_POOLED_BANDS), "valid") for row in bands.intensities[[0, -1]])
    whole = np.convolve(bands.levels_db[1], np.ones(_POOLED_BANDS), "valid") > _POOLED_BANDS * _WHOLE_DB
    clear = whole & (first > _POOLED_BANDS * _CLEAR_INTENSITY**2)
    shares = np.sqrt(last[clear] / first[clear])
    return bool(np.any((shares < _LOST_INTENSITY) & (np.maximum.accumulate(shares[::-1])[::-1] > _KEPT_INTENSITY)))
