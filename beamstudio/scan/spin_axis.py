"""Where a satellite's spin axis lies in its focal plane, which depends on the program that defined the focal plane.

`FocalPlane.axis` and `Study.boresight_axis` record that program, as one of these values.

================  ====================================================================================================
"" or "up"        A plain table, or Planck's: the spin axis is towards +y.
"toast"           TOAST's SimSatellite has the spin axis towards its x axis, which is −y here.
"litebird"        litebird_sim has it opposite to its x axis, and so also towards −y.
"litebird@150"    litebird_sim with a rotated boresight: the spin axis is at 150°, counter-clockwise from +y.
================  ====================================================================================================
"""

import re

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.units import DEGREE

_MIN_PRECESSION = 0.01
"""If the angular velocity varies by a smaller fraction, its mean is within 0.6° of the spin axis, and is used."""
_FIT_ERROR_DEGREES = 1.0
"""A measured direction this near to litebird_sim's default is the default. It covers the 0.6° above."""
_SHORT_ARC_ERROR_DEGREES = 10.0
"""The same for under half a spin, when only the mean is known. LiteBIRD's precession moves that by up to 5.2°."""


def spin_axis_angle(axis: str) -> float:
    """The direction from the boresight to the spin axis, in radians counter-clockwise from the focal plane's +y."""
    if axis in ("", "up"):
        return 0.0
    if axis in ("toast", "litebird"):
        return np.pi
    if match := re.fullmatch(r"litebird@(-?\d+(\.\d*)?)", axis):
        return float(match[1]) * DEGREE
    raise InputError(f"boresight_axis {axis!r} is not known. Use up, toast, litebird, or a form such as litebird@150.")


def litebird_axis(quaternions: Array) -> str:
    """The `axis` of a litebird_sim focal plane, from the boresight's quaternions at equal steps, of shape (time, 4).

    In the boresight's own frame, precession makes the angular velocity trace a circle about the spin axis. So that axis
    is the normal to the circle's plane. Of its two ends, the one nearer to the boresight is meant.
    """
    from scipy.spatial.transform import Rotation

    if len(quaternions) < 2:
        return "litebird"
    rotations = Rotation.from_quat(quaternions)
    steps = (rotations[:-1].inv() * rotations[1:]).as_rotvec()
    spin_axis = steps.mean(axis=0)
    mean_step = np.linalg.norm(spin_axis)
    covers_half_a_spin = mean_step * len(steps) > np.pi
    if covers_half_a_spin and np.linalg.norm(steps.std(axis=0)) > _MIN_PRECESSION * mean_step:
        spin_axis = np.linalg.eigh(np.cov(steps.T))[1][:, 0]
    if not spin_axis[2]:
        return "litebird"
    up, right = spin_axis[:2] * np.sign(spin_axis[2])
    degrees = np.arctan2(-right, up) / DEGREE % 360
    error = _FIT_ERROR_DEGREES if covers_half_a_spin else _SHORT_ARC_ERROR_DEGREES
    return "litebird" if abs(degrees - 180) < error else f"litebird@{round(degrees, 1) % 360:g}"
