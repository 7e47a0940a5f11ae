"""The beam's orientation β for a scan log that does not record it: from azimuth and elevation, or from the motion.

All angles are in radians. Azimuth runs from north through east, and a site's longitude is positive to the east.
"""

import numpy as np

from ..core.arrays import Array

# The IAU's definition of the Earth rotation angle, in revolutions: its value at J2000, and its rate per UT1 day.
_J2000_MJD = 51544.5
_EARTH_ROTATION_AT_J2000 = 0.7790572732640
_EARTH_ROTATION_RATE = 1.00273781191135448

_JUMP_RATIO = 0.8
"""A sample uses the step before it only if that is shorter than this fraction of the step after it. Nearer to 1,
ordinary changes of speed would decide; nearer to 0, short jumps would be mistaken for scanning."""
_MIN_STEP = 1e-14
"""In radians. A smaller step is about ten rounding errors of an angle near 2π, so the telescope is at rest."""


def parallactic_angle(az: Array, el: Array, latitude: float) -> Array:
    """The position angle q of the zenith, from north through east, at azimuth A and elevation h from latitude φ.

    q = atan2(−sin A cos φ, sin φ cos h − cos φ sin h cos A)

    This is β for a beam whose +y axis points to the zenith. It is positive west of the meridian.

    All angles are in radians, and the azimuth counts from north through east.
    """
    sin_lat, cos_lat = np.sin(latitude), np.cos(latitude)
    return np.arctan2(-np.sin(az) * cos_lat, sin_lat * np.cos(el) - cos_lat * np.sin(el) * np.cos(az))


def equatorial(az: Array, el: Array, mjd: Array, latitude: float, longitude: float) -> tuple[Array, Array]:
    """RA (from 0 to 2π) and dec on the equator of date, for a site at this latitude and longitude.

    RA = Earth rotation angle + longitude − hour angle, with `mjd` taken as UT1. Precession, nutation, aberration and
    refraction are ignored: the positions serve only to group samples into cells.
    """
    sin_lat, cos_lat = np.sin(latitude), np.cos(latitude)
    dec = np.arcsin(np.clip(sin_lat * np.sin(el) + cos_lat * np.cos(el) * np.cos(az), -1, 1))
    hour_angle = np.arctan2(-np.sin(az) * np.cos(el), cos_lat * np.sin(el) - sin_lat * np.cos(el) * np.cos(az))
    earth_rotation = 2 * np.pi * (_EARTH_ROTATION_AT_J2000 + _EARTH_ROTATION_RATE * (mjd - _J2000_MJD))
    return (earth_rotation + longitude - hour_angle) % (2 * np.pi), dec


def direction_of_motion(lon: Array, lat: Array, frame: str) -> Array:
    """The direction in which each of these time-ordered samples moves, or NaN where the telescope is at rest.

    The angle runs counter-clockwise from up: from north through east on the "sky", and from +y through −x in the
    "flat" frame. A sample uses the step to the next sample, unless the step from the previous one is clearly shorter.
    A jump to the next row or scan is therefore ignored.
    """
    if len(lon) < 2:
        return np.full(len(lon), np.nan)
    leftward, upward = -np.diff(lon), np.diff(lat)
    if frame == "sky":
        lon_step = (np.pi - leftward) % (2 * np.pi) - np.pi
        leftward = lon_step * np.cos(lat[1:] - upward / 2)
    length = np.hypot(leftward, upward)
    length[np.isnan(length)] = np.inf
    length_before, length_after = np.append(np.inf, length), np.append(length, np.inf)
    sample = np.arange(len(lon))
    step = np.where(length_before < _JUMP_RATIO * length_after, sample - 1, sample)
    step = np.minimum(step, len(length) - 1)
    is_moving = np.isfinite(length[step]) & (length[step] > _MIN_STEP)
    return np.where(is_moving, np.arctan2(leftward, upward)[step], np.nan)
