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
metadata/noise_model        optional: the map maker's weights, which toast_noise.py reads
==========================  ==================================================================================

The boresight's z axis is the line of sight, and its x axis points down, so β is the position angle of −x. Coordinates
are equatorial for a telescope on the ground. For a satellite they are found from its orbit, in shared/position and
shared/velocity, which TOAST writes in the same coordinates as the pointing.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core import frames
from ...core.arrays import Array
from ...core.errors import InputError, listing, missing_library
from ...core.notes import Remedy
from ...core.reading import Relevance
from ...core.units import DEGREE
from ...scan.focal_plane import Detector, FocalPlane
from ...scan.samples import Samples
from ..accounting import assume, leave_detail, leave_part, use_detail, use_part
from ..detector_table import ANGLE_DECIMALS
from ..focal_plane import focal_plane_from_table
from ..tables.arrays import tables_in_group
from ..tables.names import words_of
from ..tables.stores import decode_attribute, import_h5py, open_groups, open_hdf5
from ..tables.table import Table, find_column, read_column
from .hwp_state import HwpState, state_from_angles
from .observations import (
    SAMPLES_INSPECTED,
    Observation,
    boresight_samples,
    median_scan_speed,
    sample_ranges,
)
from .toast_noise import with_map_maker_weights

_NEWEST_VERSION = 2
_SHARED_MASK = 0b1111
"""TOAST's `shared_mask_nonscience`: its map maker drops a sample that has any of these bits in the shared flags."""
_DETECTOR_MASK = 0b111
"""TOAST's `det_mask_nonscience`: the same for a detector's flags, at each sample or for the whole observation."""
_BORESIGHT = "shared/boresight_radec"
_HWP = "shared/hwp_angle"
_FOCAL_PLANE = "instrument/focalplane"
_DEMODULATED_PREFIXES = ("demod0_", "demod4r_", "demod4i_")
"""What TOAST's Demodulate puts before detectors' names."""
_ECLIPTIC_POLE_ERROR = 2 * DEGREE
"""An orbit's pole this near to the ecliptic's is taken to be it. The three systems put it at least 23° apart."""


class _Instrument(NamedTuple):
    """A focal plane, the names of the detectors whose samples are all dropped, and what was assumed."""

    plane: FocalPlane
    cut_names: set[str]
    assumed: list[str]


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
        raise missing_library("its flags are compressed with FLAC, and so need flacarray", "flacarray") from None
    return np.reshape(read_array(flags, stream_slice=row_range), (-1, sample_count))


def _is_flagged(file: Any, row_range: slice) -> Array:
    if "shared/flags" in file:
        return np.asarray((file["shared/flags"][row_range] & _SHARED_MASK) != 0)
    return np.zeros(row_range.stop - row_range.start, bool)


def _read_samples(names: Sequence[str], cut_names: set[str], interval: float, file: Any, row_range: slice) -> Samples:
    """`cut_names` are the detectors that are flagged for the whole observation, or have no weight."""
    usable = {
        name.casefold(): ((flags & _DETECTOR_MASK) == 0) & (name not in cut_names)
        for name, flags in zip(names, _read_detector_flags(file, len(names), row_range), strict=True)
    }
    is_flagged = _is_flagged(file, row_range)
    return boresight_samples(file[_BORESIGHT][row_range], is_flagged, usable, interval, x_axis_is_up=False)


def _detector_names(file: Any) -> list[str]:
    return list(json.loads(decode_attribute(file.attrs["observation_detectors"])))


def _sample_interval(file: Any) -> float:
    """In seconds."""
    if "shared/times" not in file:
        raise InputError("this TOAST observation has no shared/times. Save it with them.")
    use_part("shared/times", "the sampling interval", "s")
    times = file["shared/times"][:SAMPLES_INSPECTED]
    interval = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    if not interval > 0:
        raise InputError("its shared/times do not increase, so its samples have no duration. Correct them.")
    return interval


def _unflagged_hwp_angles(file: Any) -> Iterator[Array]:
    for row_range in sample_ranges(len(file[_HWP])):
        yield file[_HWP][row_range][~_is_flagged(file, row_range)]


def _hwp_state(file: Any, names: Sequence[str], interval: float) -> HwpState:
    if all(name.startswith(_DEMODULATED_PREFIXES) for name in names):
        return HwpState("the data are demodulated, so the HWP rotates, and is treated as ideal", rotates=True)
    if _HWP not in file:
        return HwpState()
    use_part(_HWP, "the HWP's angle", "rad")
    middle = max(len(file[_HWP]) - SAMPLES_INSPECTED, 0) // 2
    quaternions = file[_BORESIGHT][middle : middle + SAMPLES_INSPECTED] if _BORESIGHT in file else np.zeros((0, 4))
    state = state_from_angles(_unflagged_hwp_angles(file), interval, median_scan_speed(quaternions, interval))
    state.warn_if_approximate(_HWP)
    return state


def _behind_parked_hwp(
    file: Any, table: Table, detectors: Sequence[Detector], hwp_angle: float
) -> tuple[Detector, ...]:
    """The detectors, each with the polarisation angle that it has on the sky when the HWP stands at χ, in radians.

    TOAST's StokesWeights adds 2(χ − γ), right-handed about the line of sight and so clockwise. γ is the column
    `gamma`: the detector's own angle, in the HWP's frame.
    """
    angles = np.array([detector.pol_angle for detector in detectors])
    gamma = -angles
    if column := find_column(table, "gamma"):
        use_part(_FOCAL_PLANE, "angles in the HWP's frame", column=column.name)
        by_name = dict(zip(_row_names(file, table), read_column(table, column), strict=True))
        gamma = np.array([by_name[detector.name] for detector in detectors]) * (column.radians or 1.0) / DEGREE
    reflected = (angles - 2 * (hwp_angle / DEGREE - gamma)).round(ANGLE_DECIMALS) % 360
    return tuple(d._replace(pol_angle=angle) for d, angle in zip(detectors, reflected.tolist(), strict=True))


def _focal_plane_table(path: Path) -> Table:
    tables = (table for group in open_groups(path) for table in tables_in_group(group))
    table = next((table for table in tables if table.name.endswith("focalplane")), None)
    if table is None:
        raise InputError(f"this TOAST observation has no {_FOCAL_PLANE}. Save it again with TOAST.")
    if lacking := [name for name in ("name", "quat") if name not in [column.name for column in table.columns]]:
        raise InputError(f"its {_FOCAL_PLANE} has no column {listing(lacking)}. Save it again with TOAST.")
    use_detail(f"array {_FOCAL_PLANE}", "the focal plane")
    leave_part("instrument", "not needed")
    return table


def _row_names(file: Any, table: Table) -> list[str]:
    return [decode_attribute(name).strip() for name in file[table.name]["name"]]


def _read_instrument(path: Path, file: Any, names: Sequence[str], interval: float) -> _Instrument:
    """Every detector of the focal plane, with the map maker's weights, and the HWP. `names` are those with samples."""
    table = _focal_plane_table(path)
    plane = focal_plane_from_table(table)
    detectors = plane.detectors
    if unknown := sorted(set(names) - set(_row_names(file, table))):
        raise InputError(f"{listing(unknown, 4)} has samples, but no row in {_FOCAL_PLANE}. Save it again with TOAST.")
    hwp = _hwp_state(file, names, interval)
    if hwp.parked_angle is not None:
        detectors = _behind_parked_hwp(file, table, detectors, hwp.parked_angle)

    observation_flags = json.loads(decode_attribute(file.attrs.get("observation_detector_flags", "{}")))
    cut_names = {name for name, flag in observation_flags.items() if flag & _DETECTOR_MASK}
    net_column = find_column(table, "psdnet")
    detectors, weightless_names, weight_source = with_map_maker_weights(
        file, detectors, set(names) - cut_names, interval, net_column.unit if net_column else ""
    )
    assume(weight_source, hwp.description or f"there is no {_HWP}, and so no HWP")
    assumed = ["TOAST's x axis points down"]
    if hwp.is_approximate or hwp.parked_angle is not None:
        assumed.append(hwp.description)
    return _Instrument(replace(plane, detectors=detectors, hwp=hwp.rotates), cut_names | weightless_names, assumed)


def _satellite_system(file: Any) -> str:
    """The coordinate system in which the orbit's pole, position × velocity, is the ecliptic's; or "" if none is."""
    keys = ("shared/position", "shared/velocity")
    if not all(key in file and file[key].shape[1:] == (3,) and len(file[key]) for key in keys):
        return ""
    pole = np.cross(*(file[key][0] for key in keys))
    lon, lat = np.arctan2([pole[1]], pole[0]), np.arctan2([pole[2]], np.hypot(pole[0], pole[1]))
    for system in frames.SYSTEMS:
        if frames.convert_coordinates(lon, lat, system, "E")[1][0] > np.pi / 2 - _ECLIPTIC_POLE_ERROR:
            for key in keys:
                use_part(key, "the orbit, which shows the coordinate system")
            return system
    return ""


def _holds_bytes(item: Any) -> bool:
    """Whether a dataset, or a group that FLAC has compressed, holds integers of one byte, as TOAST's flags are."""
    dtype = item.dtype if hasattr(item, "dtype") else np.dtype(decode_attribute(item.attrs.get("dtype", "d")))
    return bool(dtype.kind in "biu" and dtype.itemsize == 1)


def _account_for_flags(file: Any, group: str, mask: int, owner: str) -> None:
    """The map maker reads only the array named `flags`. If there is none, any that looks like it brings a warning."""
    key = f"{group}/flags"
    if key in file:
        use_part(key, f"{owner} flags")
        assume(f"a sample is dropped if {key} & {mask} is not 0, as by TOAST's map maker")
        return
    assume(f"there is no {key}, so no sample has {owner} flags")
    remedy = Remedy(f"If so, save it as {key}. If not, save the observation without it.")
    for name, item in file.get(group, {}).items():
        if _holds_bytes(item) or "flags" in words_of(name):
            leave_part(f"{group}/{name}", f"it may be {owner} flags", Relevance.ALWAYS, remedy)


def _account_for_samples(file: Any) -> None:
    use_part(_BORESIGHT, "the boresight's pointing")
    _account_for_flags(file, "shared", _SHARED_MASK, "shared")
    _account_for_flags(file, "detdata", _DETECTOR_MASK, "detector")
    for name in file["shared"]:
        if _HWP not in file and "hwp" in words_of(name):
            remedy = Remedy(f"If so, save it as {_HWP}. If not, save the observation without it.")
            leave_part(f"shared/{name}", "it may be the HWP's angle", Relevance.IF_POLARISED, remedy)
    if "shared/flags" not in file and "intervals/turnaround" in file and file["intervals/turnaround"].size:
        reason = "with no shared/flags, the turnarounds count as science data"
        leave_part("intervals/turnaround", reason, Relevance.ALWAYS, Remedy("Save the observation with its flags."))
    leave_part("shared", "not needed")
    leave_part("detdata", "the detectors' data")
    leave_part("intervals", "the flags select the samples")
    for group in ("metadata", "attr"):
        leave_part(group, "metadata")


def _check_version(file: Any) -> None:
    if (version := int(decode_attribute(file.attrs["toast_format_version"]))) > _NEWEST_VERSION:
        raise InputError(
            f"this is version {version} of TOAST's format, and only 1 and 2 are read. Write it as one of those."
        )


def _check_samples(file: Any, names: Sequence[str]) -> None:
    if _BORESIGHT not in file:
        raise InputError("this TOAST observation has no boresight_radec. Save it with its shared pointing.")
    if not names:
        raise InputError("this TOAST observation has no detectors. Leave it out.")
    count = len(file[_BORESIGHT])
    shapes = {_BORESIGHT: (count, 4), "shared/flags": (count,), _HWP: (count,), "detdata/flags": (len(names), count)}
    for key, expected in shapes.items():
        if (shape := getattr(file.get(key), "shape", expected)) != expected:
            raise InputError(f"its {key} has the shape {shape}, where {expected} is needed. Save it again with TOAST.")


def read_toast_focal_plane(path: Path) -> FocalPlane:
    """An observation's whole focal plane, including any detectors that were not observing."""
    with open_hdf5(path) as file:
        _check_version(file)
        # Without times, weights cannot be turned into NETs on an absolute scale, but their ratios stay right.
        interval = _sample_interval(file) if "shared/times" in file else 1.0
        instrument = _read_instrument(path, file, _detector_names(file), interval)
    assume(*instrument.assumed)
    return instrument.plane


def open_toast_observation(path: Path) -> Observation:
    """Read an observation's focal plane and metadata. Its samples are read later, one row range at a time."""
    with open_hdf5(path) as file:
        _check_version(file)
        names = _detector_names(file)
        _check_samples(file, names)
        interval = _sample_interval(file)
        plane, cut_names, assumed = _read_instrument(path, file, names, interval)
        observing_names = set(names)
        if idle := [detector.name for detector in plane.detectors if detector.name not in observing_names]:
            leave_detail(f"the rows of {_FOCAL_PLANE} for {listing(idle, 4)}", "they have no samples")
        observing = tuple(detector for detector in plane.detectors if detector.name in observing_names)

        if "instrument" in file and "site_lat_deg" in file["instrument"].attrs:
            system = "C"
        elif system := _satellite_system(file):
            assumed.append(f"the coordinates are {frames.SYSTEMS[system]}, as the satellite's orbit shows")
        else:
            assumed.append("a satellite's coordinates are not known")
        assume(*assumed)
        _account_for_samples(file)
        return Observation(
            str(path.absolute()),
            "TOAST observation",
            len(file[_BORESIGHT]),
            partial(_read_samples, names, cut_names, interval),
            replace(plane, detectors=observing),
            system=system,
            has_flags=True,
            assumed=tuple(assumed),
        )
