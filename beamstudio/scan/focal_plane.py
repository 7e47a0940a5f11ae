"""The description of a focal plane: where each detector points relative to the boresight, and its properties.

`offset_groups` decides which detectors share one pointing, and `offset_pointing` computes that pointing. What the
rest of the package needs from those two modules can also be imported from here.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import frames
from ..core.arrays import Array
from ..core.errors import InputError
from .offset_groups import MAX_SHARED_OFFSETS as MAX_SHARED_OFFSETS
from .offset_groups import SharedOffset as SharedOffset
from .offset_groups import group_by_offset as group_by_offset
from .offset_groups import representative_offsets as representative_offsets
from .offset_pointing import OffsetPointing as OffsetPointing
from .offset_pointing import pointing_from_vectors as pointing_from_vectors

_MAX_NORM_ERROR = 1e-3
"""How far a quaternion's length may be from 1. This admits one that was written to four decimals."""
_DECIMALS = 10
"""Angles in degrees are rounded to this, so that detectors with the same offset compare equal despite rounding."""


class Detector(NamedTuple):
    """One detector of a focal plane. Whatever its file does not state is None.

    Angles are in degrees, in the viewer's frame of the boresight: x to the right and y up, looking along the line of
    sight. With the boresight at β = 0, +x is west and +y is north. The boresight's axes are brought to the detector
    by parallel transport along the great circle between them.

    Attributes
    ----------
    x, y
        The offset from the boresight. hypot(x, y) is the true angle between the two.
    turn
        The rotation, counter-clockwise, of the frame in which its beam is defined.
    pol_angle
        The polarisation angle γ, counter-clockwise from +y.
    pol_efficiency
        The polarisation efficiency ρ.
    weight
        Its relative weight in the map.
    net, time
        Its noise-equivalent temperature and observing time, which give a weight of time/NET².
    model
        Its beam as a "gauss:" model, if the file gives a width.
    """

    name: str
    x: float | None = None
    y: float | None = None
    turn: float | None = None
    pol_angle: float | None = None
    pol_efficiency: float | None = None
    weight: float | None = None
    net: float | None = None
    time: float | None = None
    model: str | None = None


@dataclass(frozen=True)
class FocalPlane:
    """The detectors that share one boresight.

    Attributes
    ----------
    hwp
        Whether they observe through a rotating half-wave plate.
    axis
        "toast" if the offsets came from TOAST, whose boresight x axis points down and not up. Otherwise empty.
    """

    detectors: tuple[Detector, ...]
    hwp: bool = False
    axis: str = ""


def offsets_from_quaternions(quaternions: Array) -> tuple[Array, Array, Array]:
    """Detectors' offsets and rotations, from their quaternions.

    Parameters
    ----------
    quaternions
        Shape (detector, 4), with the scalar last. Each rotates the boresight's axes onto a detector's. Both frames are
        right-handed, with z along the line of sight. The boresight's x axis is up, so its y axis is to the right.

    Returns
    -------
    x, y
        The offset to the right and up, in degrees, as in `Detector`.
    rotation
        The angle of the detector's x axis, counter-clockwise from up, from 0 to 360 degrees.
    """
    from scipy.spatial.transform import Rotation

    if not np.all(np.abs(np.linalg.norm(quaternions, axis=1) - 1) < _MAX_NORM_ERROR):
        raise InputError("a detector's quaternion is not of unit length. Write the focal plane again.")
    line_of_sight = Rotation.from_quat(quaternions).apply([0, 0, 1])
    x, y = frames.HEALPIX.to_viewer(*frames.polar_offsets(line_of_sight))
    # The rotation about z that remains once the line of sight is taken back to the boresight along the great circle.
    twist = 2 * np.arctan2(quaternions[:, 2], quaternions[:, 3])
    rotation = frames.HEALPIX.handedness * np.degrees(twist)
    return np.degrees(x).round(_DECIMALS), np.degrees(y).round(_DECIMALS), rotation.round(_DECIMALS) % 360
