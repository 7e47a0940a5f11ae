"""The orientation β from what logs hold: azimuth and elevation, or the motion."""

import numpy as np

from ..core.arrays import Array


def parallactic_angle(az: Array, el: Array, latitude: float) -> Array:
    """q = atan2(−sin A cos φ, sin φ cos h − cos φ sin h cos A), with A from north through east."""
    sin, cos = np.sin(latitude), np.cos(latitude)
    return np.arctan2(-np.sin(az) * cos, sin * np.cos(el) - cos * np.sin(el) * np.cos(az))


def equatorial(az: Array, el: Array, mjd: Array, latitude: float, longitude: float) -> tuple[Array, Array]:
    """RA and dec on the equator of date, by the Earth's rotation angle. They group samples into cells."""
    sin, cos = np.sin(latitude), np.cos(latitude)
    dec = np.arcsin(np.clip(sin * np.sin(el) + cos * np.cos(el) * np.cos(az), -1, 1))
    hour_angle = np.arctan2(-np.sin(az) * np.cos(el), cos * np.sin(el) - sin * np.cos(el) * np.cos(az))
    rotation = 2 * np.pi * (0.7790572732640 + 1.00273781191135448 * (mjd - 51544.5))
    return (rotation + longitude - hour_angle) % (2 * np.pi), dec


def direction_of_motion(lon: Array, lat: Array, frame: str) -> Array:
    """The position angle of the motion, and NaN at rest.

    Each sample takes the shorter of its two steps, so that a jump to the next row or scan counts for nothing.
    """
    if len(lon) < 2:
        return np.full(len(lon), np.nan)
    left, up = -np.diff(lon), np.diff(lat)
    if frame == "sky":
        left = ((np.pi - left) % (2 * np.pi) - np.pi) * np.cos(lat[1:] - up / 2)
    length = np.hypot(left, up)
    length[np.isnan(length)] = np.inf
    before, after = np.append(np.inf, length), np.append(length, np.inf)
    step = np.minimum(np.arange(len(lon)) - (before < 0.8 * after), len(length) - 1)
    return np.where(np.isfinite(length[step]) & (length[step] > 1e-14), np.arctan2(left, up)[step], np.nan)
