"""Windows' weights in given directions, for the methods that do not work on harmonics."""

import math
import struct
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nearfield.dsp.kernels.primitives.complex_simd import in_groups
from nearfield.dsp.kernels.primitives.memory import Record, buffer
from nearfield.dsp.kernels.primitives.simd import padded
from nearfield.dsp.kernels.synthesis.windowing import WINDOW, WINDOWING, sample_at
from nearfield.dsp.sphere.geometry import pose_from_ypr
from nearfield.dsp.sphere.scene import MAX_WINDOWS, Outline

_OUTLINE = struct.Struct("5dqd")  # a WINDOW's first fields


def describe(window: Record, outline: Outline) -> None:
    """Fill in a WINDOW's place and shape."""
    azimuth_deg, elevation_deg, width_deg, shape, strength = outline
    half_width_rad = 2 * math.pi if shape == "cap" and width_deg >= 360 else math.radians(width_deg) / 2
    pose = pose_from_ypr(azimuth_deg, elevation_deg - 90, 0)
    _OUTLINE.pack_into(window.view("w", 7), 0, *pose, half_width_rad, shape == "gauss", strength)


class WindowWeights:
    """For unit vectors (direction, 3). A cap's edge is blurred over `blur_rad`, which suits a grid of that spacing."""

    def __init__(self, directions: NDArray, blur_rad: float = 1e-4) -> None:
        self._count, points = len(directions), padded(len(directions))
        self._weights = buffer(MAX_WINDOWS, points)
        self._windows = [Record(WINDOW, weights=weights) for weights in self._weights]
        self._record = Record(
            WINDOWING,
            windows=np.array([window.address for window in self._windows], np.int64),
            points=points,
            directions=in_groups(directions.T),
            spacing_rad=blur_rad,
            scales=buffer(points),
        )

    def __call__(self, outlines: Sequence[Outline]) -> NDArray:
        """(window, direction), scaled down where windows overlap so that they add up to at most 1."""
        for window, outline in zip(self._windows, outlines, strict=False):
            describe(window, outline)
        self._record["count"] = len(outlines)
        sample_at(self._record.address)
        return (self._weights[: len(outlines)] * self._record["scales"])[:, : self._count].astype(float)
