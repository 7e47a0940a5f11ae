"""The description of a focal plane: where each detector points relative to the boresight, and its properties.

`offset_groups` decides which detectors share one pointing, and `offset_pointing` computes that pointing. What the
rest of the package needs from those two modules can also be imported from here.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..core import frames
from ..core.arrays import Array
from ..core.errors import InputError, listing
from ..core.notes import Remedy
from ..core.reading import Reading, Relevance, UnusedItem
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
_BANDS_ITEM = "the division into frequency bands"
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
        What was made of the file of `--focal-plane`. It is not stored in summaries, and nor is `bands`.
    bands
        Each known frequency band, such as "150 GHz", by the detector's case-folded name.
    """

    detectors: tuple[Detector, ...]
    hwp: bool = False
    axis: str = ""
    reading: Reading | None = field(default=None, compare=False, repr=False)
    bands: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)


def mixed_bands(bands: Iterable[str]) -> list[UnusedItem]:
    """The entry of a reading that warns of detectors in these bands, if they are not all in one."""
    labels = sorted(set(bands), key=lambda label: (float(m[0]) if (m := re.match(r"\d+", label)) else 0, label))
    if len(labels) < 2:
        return []
    reason = f"there are {len(labels)}: {listing(labels, 16)}; a study averages all its detectors into one window"
    words = "Keep only one band's detectors, or give --detector-column band=none to average the bands."
    return [UnusedItem(_BANDS_ITEM, reason, Relevance.ALWAYS, Remedy(words))]


def reading_for_detectors(reading: Reading, bands: Mapping[str, str], names: Iterable[str]) -> Reading:
    """A table's reading for a study that uses only the detectors with these `names`, and so perhaps fewer `bands`."""
    others = (entry for entry in reading.unused if entry.item != _BANDS_ITEM)
    used_bands = (bands[name.casefold()] for name in names if name.casefold() in bands)
    return replace(reading, unused=(*others, *mixed_bands(used_bands)))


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
