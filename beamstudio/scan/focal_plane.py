"""The description of a focal plane: where each detector points relative to the boresight, and its properties.

`offset_groups` decides which detectors share one pointing, and `offset_pointing` computes that pointing. What the
rest of the package needs from those two modules can also be imported from here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core import frames
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.reading import Reading
from .offset_groups import MAX_SHARED_OFFSETS as MAX_SHARED_OFFSETS
from .offset_groups import SharedOffset as SharedOffset
from .offset_groups import group_by_offset as group_by_offset
from .offset_groups import representative_offsets as representative_offsets
from .offset_pointing import OffsetPointing as OffsetPointing
from .offset_pointing import pointing_from_vectors as pointing_from_vectors

MAX_POL_ANGLE_DEGREES = 720
"""A judgement: a larger polarisation angle is a fill value, or another quantity."""
MAX_POL_EFFICIENCY = 1.05
"""A judgement: a measured efficiency may exceed 1 by its error, but a larger one is a percentage or a fill value."""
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
        The program whose frame the offsets are in, such as "toast": see spin_axis.py. Empty for a plain table.
    reading
        What was made of the file of `--focal-plane`. It is not stored in summaries.
    bands
        Each known channel, such as "f150", by the detector's case-folded name.
    passbands
        Likewise, the centre and full width of each known top-hat passband, such as "150GHz,38GHz".
    """

    detectors: tuple[Detector, ...]
    hwp: bool = False
    axis: str = ""
    reading: Reading | None = field(default=None, compare=False, repr=False)
    bands: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    passbands: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)


def offsets_from_sines(xi: Array, eta: Array) -> tuple[Array, Array]:
    """Detectors' offsets x and y in degrees, as in `Detector`, from so3g's ξ and η.

    ξ and η are the components of the unit line of sight to the right and up (`so3g.proj.quat.rotation_xieta`). So the
    detector is θ = arcsin √(ξ² + η²) from the boresight, and (x, y) = (ξ, η) θ / sin θ.
    """
    sine = np.hypot(xi, eta)
    if np.any(sine > 1):
        raise InputError(
            f"ξ and η are sines, as in so3g, but √(ξ² + η²) reaches {np.nanmax(sine):.3g} in radians. Check their unit."
        )
    stretch = 1 / np.sinc(np.arcsin(sine) / np.pi)
    return np.degrees(xi * stretch).round(_DECIMALS), np.degrees(eta * stretch).round(_DECIMALS)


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
