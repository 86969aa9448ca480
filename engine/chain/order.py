"""The order of the harmonics. The exports choose it too, and need none of the kernels that a design loads."""

import math
import warnings

from nearfield.dsp.arrays.array import AMBISONIC_KINDS, MicArray
from nearfield.dsp.arrays.encoder import supported_order, working_channels
from nearfield.engine.errors import NearfieldError, NearfieldWarning
from nearfield.engine.settings.sound import DesignSettings

_HIGHEST_MAGLS_ORDER = 20


def choose_order(settings: DesignSettings, array: MicArray) -> int:
    """The settings' order if the array can bear it, or else the array's own."""
    supported = supported_order(array)
    if settings.order is None:
        if not supported:
            raise NearfieldError(
                f"The capsules of {array.name} do not surround the sphere, so harmonics cannot be fitted. "
                "Use --method beamformer."
            )
        return min(supported, _HIGHEST_MAGLS_ORDER) if settings.method == "magls" else supported
    highest = supported if array.kind in AMBISONIC_KINDS else math.isqrt(len(working_channels(array))) - 1
    if settings.order > highest:
        raise NearfieldError(f"Order {settings.order} is too high for {array.name}. Give at most {highest}.")
    if settings.method == "magls" and settings.order > _HIGHEST_MAGLS_ORDER:
        raise NearfieldError(f"magls goes up to order {_HIGHEST_MAGLS_ORDER}. Above that, use --method ls.")
    if settings.order > supported:
        warnings.warn(f"{array.name} resolves order {supported}; the rest will be weak.", NearfieldWarning, 2)
    return settings.order
