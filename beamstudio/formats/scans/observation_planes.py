"""The focal plane of a TOAST or litebird_sim observation, for use with another scan."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...scan.focal_plane import FocalPlane
from .. import files
from ..accounting import accounting, leave_part
from ..focal_plane import read_focal_plane
from ..tables.assignments import Assignment
from .litebird_observation import is_litebird_observation, read_litebird_focal_plane
from .toast_observation import is_toast_observation, read_toast_focal_plane


def observation_focal_plane(path: Path) -> FocalPlane | None:
    """An observation's detectors, with their NETs and its half-wave plate; or None if the file is no observation.

    The observation needs no pointing. Within `accounting`, this accounts for the whole file.
    """
    if files.container_format(path) != "hdf5":
        return None
    if is_toast_observation(path):
        focal_plane = read_toast_focal_plane(path)
    elif is_litebird_observation(path):
        focal_plane = read_litebird_focal_plane(path)
    else:
        return None
    leave_part("", "not part of the focal plane")
    return focal_plane


def open_focal_plane(path: Path, unit: float | None = None, assigned: Sequence[Assignment] = ()) -> FocalPlane:
    """The focal plane in an observation or in a table. The arguments are those of `read_focal_plane`."""
    if not assigned:
        with accounting(path, "focal plane") as account:
            if focal_plane := observation_focal_plane(path):
                return replace(focal_plane, reading=account.reading())
    return read_focal_plane(path, unit, assigned)
