"""Directions and head poses. x is front, y left, z up; azimuth runs counter-clockwise."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Quaternion = tuple[float, float, float, float]
"""w, x, y, z. Plain floats: at control rate they are ten times quicker than arrays."""

AHEAD: Quaternion = (1.0, 0.0, 0.0, 0.0)
_HALF_RAD_DEG = math.pi / 360


def unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> NDArray:
    """Unit vectors (..., 3) of broadcast angles."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    flat = np.cos(elevation)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)


def angles_deg(vectors: NDArray) -> tuple[NDArray, NDArray]:
    """Azimuth and elevation of vectors (..., 3) of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def is_ring(directions: NDArray) -> bool:
    """Whether unit vectors (direction, 3) all lie on the horizon."""
    return bool(np.abs(directions[:, 2]).max() < 1e-3)


def compose(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation R(a) R(b)."""
    aw, ax, ay, az = a
    bw, bx, by, bz = b
    return (
        aw * bw - ax * bx - ay * by - az * bz,
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
    )


def inverse(q: Quaternion) -> Quaternion:
    """The opposite rotation of a unit quaternion."""
    return (q[0], -q[1], -q[2], -q[3])


def pose_from_ypr(yaw_deg: float, pitch_deg: float, roll_deg: float) -> Quaternion:
    """H = Rz(yaw) Ry(−pitch) Rx(roll): yaw to the left, pitch up, roll right ear down."""
    yaw, pitch, roll = yaw_deg * _HALF_RAD_DEG, pitch_deg * _HALF_RAD_DEG, roll_deg * _HALF_RAD_DEG
    cy, sy, cp, sp = math.cos(yaw), math.sin(yaw), math.cos(pitch), math.sin(pitch)
    w, x, y, z, cr, sr = cy * cp, sy * sp, -cy * sp, sy * cp, math.cos(roll), math.sin(roll)
    return (w * cr - x * sr, w * sr + x * cr, y * cr + z * sr, z * cr - y * sr)


def ypr_from_pose(pose: Quaternion) -> tuple[float, float, float]:
    """Yaw, pitch and roll in degrees. Looking straight up or down, the roll is counted as yaw."""
    h = pose_matrix(pose)
    level = math.hypot(h[0, 0], h[1, 0])
    if level < 1e-7:
        yaw, roll = math.atan2(-h[0, 1], h[1, 1]), 0.0
    else:
        yaw, roll = math.atan2(h[1, 0], h[0, 0]), math.atan2(h[2, 1], h[2, 2])
    return math.degrees(yaw), math.degrees(math.atan2(h[2, 0], level)), math.degrees(roll)


def pose_matrix(pose: Quaternion) -> NDArray:
    """H (3, 3), from the head's frame to the world's. A world direction d is heard at d @ H."""
    w, x, y, z = pose
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
        ]
    )


def turn_rad(a: Quaternion, b: Quaternion) -> float:
    """The angle between two poses; q and −q are the same pose."""
    return 2 * math.acos(min(1.0, abs(a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3])))
