"""Observations that TOAST saves in HDF5, in versions 1 and 2 of its format.

==========================  ==================================================================================
root attributes             `toast_format_version`; and as JSON, `observation_detectors` (the names) and
                            `observation_detector_flags` (one flag for each detector, for the whole observation)
instrument                  its attributes include `site_lat_deg` if the telescope is on the ground
instrument/focalplane       an astropy table, which formats/focal_plane.py reads
shared/boresight_radec      the boresight's quaternions, with shape (sample, 4)
shared/times                in seconds
shared/flags                optional: flags for all detectors
shared/hwp_angle            optional: the half-wave plate's angle
detdata/flags               optional: flags with shape (detector, sample); a group, if compressed with FLAC
==========================  ==================================================================================

The boresight's z axis is the line of sight, and its x axis points down, so β is the position angle of −x. Coordinates
are equatorial for a telescope on the ground. For a satellite, the file does not say what they are.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...scan.focal_plane import FocalPlane
from ...scan.samples import Samples
from ..focal_plane import focal_plane_from_table
from ..tables.arrays import tables_in_group
from ..tables.stores import decode_attribute, import_h5py, open_groups, open_hdf5
from .observations import SAMPLES_INSPECTED, Observation, boresight_samples

_NEWEST_VERSION = 2
_NON_SCIENCE_BITS = 0b1111
"""TOAST's science data have these bits of the shared flags clear. The same mask is applied to detectors' flags."""


def is_toast_observation(path: Path) -> bool:
    """Whether an HDF5 file has the root attributes of a TOAST observation."""
    with open_hdf5(path) as file:
        return "toast_format_version" in file.attrs and "observation_detectors" in file.attrs


def _read_detector_flags(file: Any, detector_count: int, row_range: slice) -> Array:
    """Flags with shape (detector, sample), which are zero if the file has none."""
    sample_count = row_range.stop - row_range.start
    if "detdata/flags" not in file:
        return np.zeros((detector_count, sample_count), np.uint8)
    flags = file["detdata/flags"]
    if not isinstance(flags, import_h5py().Group):
        return np.asarray(flags[:, row_range])
    try:
        from flacarray.hdf5 import read_array
    except ImportError:
        raise InputError(
            "its flags are compressed with FLAC. Install the reader with: pip install 'beamstudio[flac]'"
        ) from None
    return np.reshape(read_array(flags, stream_slice=row_range), (-1, sample_count))


def _read_samples(names: Sequence[str], cut_names: set[str], interval: float, file: Any, row_range: slice) -> Samples:
    """`cut_names` are the detectors that are flagged for the whole observation."""
    shared = file["shared"]
    if "flags" in shared:
        is_flagged = (shared["flags"][row_range] & _NON_SCIENCE_BITS) != 0
    else:
        is_flagged = np.zeros(row_range.stop - row_range.start, bool)
    usable = {
        name.casefold(): ((flags & _NON_SCIENCE_BITS) == 0) & (name not in cut_names)
        for name, flags in zip(names, _read_detector_flags(file, len(names), row_range), strict=True)
    }
    return boresight_samples(shared["boresight_radec"][row_range], is_flagged, usable, interval, x_axis_is_up=False)


def _read_focal_plane(path: Path, file: Any, observing_names: set[str]) -> FocalPlane:
    """The detectors that were observing. A half-wave plate counts only if it rotates."""
    tables = (table for group in open_groups(path) for table in tables_in_group(group))
    focal_plane = focal_plane_from_table(next(table for table in tables if table.name.endswith("focalplane")))
    observing = tuple(detector for detector in focal_plane.detectors if detector.name in observing_names)
    hwp_rotates = "shared/hwp_angle" in file and np.ptp(file["shared/hwp_angle"][:SAMPLES_INSPECTED]) > 0
    return replace(focal_plane, detectors=observing, hwp=bool(hwp_rotates))


def _check_readable(file: Any) -> None:
    if (version := int(decode_attribute(file.attrs["toast_format_version"]))) > _NEWEST_VERSION:
        raise InputError(
            f"this is version {version} of TOAST's format, and only 1 and 2 are read. Write it as one of those."
        )
    if "shared/boresight_radec" not in file:
        raise InputError("this TOAST observation has no boresight_radec. Save it with its shared pointing.")


def open_toast_observation(path: Path) -> Observation:
    """Read an observation's focal plane and metadata. Its samples are read later, one row range at a time."""
    with open_hdf5(path) as file:
        _check_readable(file)
        names = json.loads(decode_attribute(file.attrs["observation_detectors"]))
        observation_flags = json.loads(decode_attribute(file.attrs.get("observation_detector_flags", "{}")))
        cut_names = {name for name, flag in observation_flags.items() if flag & _NON_SCIENCE_BITS}
        focal_plane = _read_focal_plane(path, file, set(names))
        times = file["shared/times"][:SAMPLES_INSPECTED]
        interval = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
        is_on_the_ground = "site_lat_deg" in file["instrument"].attrs
        assumed = ["TOAST's x axis points down"]
        if not is_on_the_ground:
            assumed.append("a satellite's coordinates are not known")
        return Observation(
            str(path.absolute()),
            "TOAST observation",
            len(file["shared/boresight_radec"]),
            partial(_read_samples, names, cut_names, interval),
            focal_plane,
            system="C" if is_on_the_ground else "",
            has_flags=True,
            assumed=tuple(assumed),
        )
