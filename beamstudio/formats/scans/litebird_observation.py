"""Observations that litebird_sim saves in HDF5.

=================================  ===========================================================================
the time-ordered data, as `tod`    shape (detector, sample). Only its attributes are used: `start_time`,
                                   `sampling_rate_hz`, and `detectors`, which is the focal plane as JSON.
pointing_provider_rot_quaternion   the boresight's quaternions, with a start time and a slower rate of their own
rot_quaternion_0000, ...           each detector's rotation from the boresight, which may vary in time likewise
pointings                          optional: θ, φ and ψ in radians, with shape (detector, sample, 3)
global_flags, flags_0000, ...      optional: flags for all detectors and for each, as run lengths and values
pointing_provider_hwp, hwp_angle   optional: the half-wave plate
=================================  ===========================================================================

Coordinates are ecliptic. The boresight's z axis is the line of sight, and β is the position angle of its x axis.
In `pointings`, θ is the colatitude and ψ runs from east to north, so that the position angle is 90° − ψ. That ψ
includes the rotation of the detector's own frame, but not its polarisation angle.

Where it can, the reader uses the boresight alone, from which each detector's pointing follows. It uses `pointings` if
there is no boresight, if detectors move in the focal plane, or if the two disagree. Without `pointings`, moving
detectors are followed by their quaternions.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, listing
from ...core.frames import CONVENTIONS
from ...core.notes import Remedy
from ...core.reading import Relevance
from ...scan.focal_plane import Detector, FocalPlane, offsets_from_quaternions, pointing_from_vectors
from ...scan.offset_pointing import pointing_axes
from ...scan.samples import Samples
from ...scan.spin_axis import litebird_axis
from ..accounting import assume, leave_detail, leave_part, use_detail, use_part
from ..detector_table import ANGLE_DECIMALS
from ..detectors.bands import band_labels, by_detector, top_hats
from ..focal_plane import gaussian_models, make_detectors
from ..tables.stores import decode_attribute, open_hdf5
from .hwp_state import HwpState, state_from_angles, state_from_speed
from .litebird_quaternions import QuaternionSeries, rotations_at, timed_series
from .observations import (
    SAMPLES_INSPECTED,
    Observation,
    SampleReader,
    boresight_samples,
    median_scan_speed,
    sample_ranges,
)

_BORESIGHT = "pointing_provider_rot_quaternion"
_HWP = "pointing_provider_hwp"
_SAMPLES_COMPARED = 64
"""Samples, spread over the observation, at which `pointings` is compared with the boresight. A judgement: an added
error that lasts for 2% of the time is found."""
_MAX_POINTING_DIFFERENCE = 1e-5
"""In radians (2 arcsec): twenty times the step of single precision at 2π, so rounding is not taken for an error."""
_IDEAL_HWP_MATRICES = {"mueller_hwp": np.diag([1, 1, -1, -1]).tolist(), "jones_hwp": np.diag([1, -1]).tolist()}
"""litebird_sim writes the first into each detector's record when it is given an ideal HWP."""
_RECORD_DEFAULTS = {
    "pol_angle_rad": 0.0,
    "pol_efficiency": 1.0,
    "net_ukrts": 0.0,
    "fwhm_arcmin": 0.0,
    "ellipticity": 1.0,
    "psi_rad": 0.0,
    "bandcenter_ghz": 0.0,
    "bandwidth_ghz": 0.0,
}
"""The numbers that are read from a detector's record, and their values if it has none. A NET or FWHM of 0 is unset."""

Record = dict[str, Any]
"""One detector's entry in the attribute `detectors`."""
DetectorPointing = Callable[[Any, slice], Array]
"""From an open file, the longitude, latitude and position angle of each detector's x axis in one row range.

They are in radians, with shape (3, detector, sample).
"""


def _find_tod(file: Any) -> Any:
    """The dataset of time-ordered data, whatever its name; or None."""
    return next((item for item in file.values() if _is_tod(item)), None)


def _is_tod(item: Any) -> bool:
    return "detectors" in getattr(item, "attrs", ()) and getattr(item, "ndim", 0) == 2


def is_litebird_observation(path: Path) -> bool:
    """Whether an HDF5 file has litebird_sim's detector indices and time-ordered data."""
    with open_hdf5(path) as file:
        return "det_idx" in file.attrs and _find_tod(file) is not None


def _decode_flags(file: Any, key: str, sample_count: int, row_range: slice) -> Array:
    """A mask of the flagged samples in a row range, from the run lengths and values in the dataset `key`, if any."""
    if key not in file:
        return np.zeros(row_range.stop - row_range.start, bool)
    if file[key].ndim != 2 or len(file[key]) != 2 or not file[key].size:
        raise InputError(f"its {key} is not a row of run lengths and a row of values. Save it again with litebird_sim.")
    run_lengths, values = file[key][:]
    run_ends = np.cumsum(run_lengths, dtype=np.int64)
    if run_ends[-1] != sample_count:
        raise InputError(
            "its flags do not cover its samples, as when long runs overflow their type. Save them as uint32."
        )
    runs = np.searchsorted(run_ends, np.arange(row_range.start, row_range.stop), "right")
    return np.asarray(values[runs] != 0)


def _read_flags(file: Any, names: Sequence[str], row_range: slice) -> tuple[Array, dict[str, Array]]:
    """A mask of the samples flagged for all detectors; and by case-folded name, a mask of those that each can use."""
    sample_count = _find_tod(file).shape[1]
    usable = {
        name.casefold(): ~_decode_flags(file, f"flags_{index:04}", sample_count, row_range)
        for index, name in enumerate(names)
    }
    return _decode_flags(file, "global_flags", sample_count, row_range), usable


def _sample_times(row_range: slice, interval: float) -> Array:
    return interval * np.arange(row_range.start, row_range.stop)


def _read_boresight_samples(
    names: Sequence[str], boresight: QuaternionSeries, interval: float, file: Any, row_range: slice
) -> Samples:
    is_flagged, usable = _read_flags(file, names, row_range)
    quaternions = rotations_at(file, boresight, _sample_times(row_range, interval)).as_quat()
    return boresight_samples(quaternions, is_flagged, usable, interval, x_axis_is_up=True)


def _stored_pointing(file: Any, row_range: slice) -> Array:
    theta, phi, psi = file["pointings"][:, row_range].astype(float).transpose(2, 0, 1)
    return np.array([phi, np.pi / 2 - theta, CONVENTIONS["litebird"].beta(psi)])


def _pointing_from_quaternions(
    boresight: QuaternionSeries, detectors: Sequence[QuaternionSeries], interval: float, file: Any, row_range: slice
) -> Array:
    seconds = _sample_times(row_range, interval)
    axes = (rotations_at(file, boresight, seconds, detector).as_matrix().T for detector in detectors)
    return np.stack([pointing_from_vectors(z_axis, x_axis) for x_axis, _, z_axis in axes], axis=1)


def _read_detector_samples(
    detectors: Sequence[Detector], read_pointing: DetectorPointing, interval: float, file: Any, row_range: slice
) -> Samples:
    """Each detector's own samples.

    The rotation of each detector's frame is subtracted from β, since its beam and its polarisation angle already
    include it.
    """
    names = tuple(detector.name for detector in detectors)
    is_flagged, usable = _read_flags(file, names, row_range)
    lon, lat, beta = read_pointing(file, row_range)
    beta -= np.radians([detector.turn or 0.0 for detector in detectors])[:, None]
    is_unflagged = np.array(list(usable.values())) & ~is_flagged
    is_kept = is_unflagged & np.isfinite(lon + lat + beta)
    counts = {"flagged": int((~is_unflagged).sum()), "with no pointing": int((is_unflagged & ~is_kept).sum())}
    return Samples(
        beta[is_kept],
        np.full(is_kept.sum(), interval),
        lon=lon[is_kept],
        lat=lat[is_kept],
        detector=np.nonzero(is_kept)[0],
        names=names,
        dropped=+Counter(counts),
    )


def _pointings_match_boresight(
    file: Any, boresight: QuaternionSeries, detectors: Sequence[QuaternionSeries], interval: float
) -> bool:
    """Whether `pointings` follows from the boresight. It does not if errors in position or angle were added later."""
    from scipy.spatial.transform import Rotation

    sample_count = _find_tod(file).shape[1]
    rows = slice(0, sample_count, max(sample_count // _SAMPLES_COMPARED, 1))
    rotations = rotations_at(file, boresight, interval * np.arange(sample_count)[rows])
    for detector, pointing in zip(detectors, _stored_pointing(file, rows).swapaxes(0, 1), strict=True):
        x_axis, _, z_axis = (rotations * Rotation.from_quat(detector.rows(file)[0])).as_matrix().T
        _, up, ahead = pointing_axes(*pointing)
        if not np.abs([up - x_axis, ahead - z_axis]).max() < _MAX_POINTING_DIFFERENCE:
            return False
    return True


def _read_records(tod: Any) -> list[Record]:
    records = list(json.loads(decode_attribute(tod.attrs["detectors"])))
    if not records or len(records) != len(tod) or not all(record.get("name") for record in records):
        raise InputError(
            f"the attribute `detectors` does not name each of the {len(tod)} rows of its data. "
            "Create the observation from a list of DetectorInfo."
        )
    use_detail(f"attribute detectors of {tod.name.strip('/')}", "the focal plane")
    return records


def _sample_interval(tod: Any) -> float:
    if not tod.attrs.get("sampling_rate_hz", 0) > 0:
        raise InputError("its data have no sampling_rate_hz. Save it again with litebird_sim.")
    return float(1 / tod.attrs["sampling_rate_hz"])


def _boresight_series(file: Any) -> QuaternionSeries:
    stored = file[_BORESIGHT]
    if stored.shape[1:] != (4,) or not len(stored):
        raise InputError(f"its {_BORESIGHT} is not a list of quaternions. Save it again with litebird_sim.")
    if len(stored) == 1:
        return QuaternionSeries(_BORESIGHT)
    return timed_series(_BORESIGHT, stored.attrs, _find_tod(file).attrs)


def _detector_series(file: Any, index: int, record: Record) -> QuaternionSeries:
    """A detector's rotation from the boresight. It has one row if the detector is fixed.

    The record holds fewer than 32 quaternions itself. More are only in the detector's own dataset.
    """
    key, entry = f"rot_quaternion_{index:04}", record.get("quat")
    timing: Record = entry if isinstance(entry, dict) else {"quats": entry}
    stored: str | Array
    if timing.get("quats") is not None:
        stored = rows = np.reshape(timing["quats"], (-1, 4))
        leave_part(key, "a copy of the quaternions in the attribute detectors")
    elif key in file:
        stored, rows, timing = key, np.reshape(file[key][:], (-1, 4)), timing | dict(file[key].attrs)
        use_part(key, "a detector's offset and rotation")
    else:
        raise InputError(f"detector {record['name']!r} has no quaternion, and {key} is missing. Save it again.")
    if np.all(rows == rows[0]):
        return QuaternionSeries(rows[:1])
    return timed_series(stored, timing, _find_tod(file).attrs)


def _record_values(records: Sequence[Record], key: str) -> Array:
    return np.array([_RECORD_DEFAULTS[key] if record.get(key) is None else record[key] for record in records], float)


def _is_set_for_all(records: Sequence[Record], key: str, otherwise: str) -> bool:
    """Whether every detector has a positive value. If only some do, theirs are left out, with a warning."""
    is_set = _record_values(records, key) > 0
    if not is_set.all():
        assume(f"not every detector has {key}, so {otherwise}")
    if is_set.any() and not is_set.all():
        lacking = listing([record["name"] for record, has in zip(records, is_set, strict=True) if not has], 4)
        relevance = Relevance.ALWAYS if key == "net_ukrts" else Relevance.NEVER
        remedy = Remedy(f"Give every DetectorInfo its {key}, or none.")
        leave_detail(f"the detectors' {key}", f"{lacking} has none, so {otherwise}", relevance, remedy)
    return bool(is_set.all())


def _detectors_from_records(records: Sequence[Record], quaternions: Array, hwp: HwpState) -> tuple[Detector, ...]:
    """Detectors from their JSON records and their quaternions, with shape (detector, 4).

    litebird_sim's angles are right-handed about the line of sight, which is clockwise as the sky is seen, so they
    change sign. Behind an HWP at the angle χ, its polarisation angle is 2χ − `pol_angle_rad`.
    """
    values = partial(_record_values, records)
    x, y, rotation = offsets_from_quaternions(quaternions)
    pol_angle = values("pol_angle_rad")
    if hwp.parked_angle is not None:
        pol_angle = 2 * hwp.parked_angle - pol_angle
    fields: dict[str, Any] = {"x": x, "y": y, "turn": rotation, "pol_efficiency": values("pol_efficiency")}
    fields["pol_angle"] = (rotation - np.degrees(pol_angle)).round(ANGLE_DECIMALS)
    if _is_set_for_all(records, "net_ukrts", "the detectors have equal weights"):
        fields["net"] = values("net_ukrts")
    if _is_set_for_all(records, "fwhm_arcmin", "a beam must be given"):
        axis_ratio, angle = values("ellipticity"), -np.degrees(values("psi_rad"))
        fields["model"] = gaussian_models(values("fwhm_arcmin"), np.where(axis_ratio > 0, axis_ratio, 1), angle)
    for key in ("pol_angle_rad", "pol_efficiency", "ellipticity", "psi_rad"):
        if any(record.get(key) is None for record in records):
            assume(f"a detector with no {key} has {_RECORD_DEFAULTS[key]:g}")
    return make_detectors([record["name"] for record in records], fields)


def _hwp_state(file: Any, interval: float) -> HwpState:
    """litebird_sim records an HWP whatever its speed, so that is checked."""
    sample_count = _find_tod(file).shape[1]
    scan_speed = 0.0
    if _BORESIGHT in file and (rate := file[_BORESIGHT].attrs.get("sampling_rate_hz")):
        scan_speed = median_scan_speed(file[_BORESIGHT][:SAMPLES_INSPECTED], 1 / rate)
    if _HWP in file and "ang_speed_radpsec" in (attributes := file[_HWP].attrs):
        use_detail(_HWP, "the HWP's speed", "rad/s")
        leave_part("hwp_angle", "it follows from the HWP's speed")
        speed, start_angle = float(attributes["ang_speed_radpsec"]), float(attributes.get("start_angle_rad", 0))
        if "hwp_angle" in file:
            start_angle = float(file["hwp_angle"][0])
        item, state = _HWP, state_from_speed(speed, start_angle, sample_count * interval, interval, scan_speed)
    elif "hwp_angle" in file:
        use_part("hwp_angle", "the HWP's angle", "rad")
        angles = (
            file["hwp_angle"][rows][~_decode_flags(file, "global_flags", sample_count, rows)]
            for rows in sample_ranges(sample_count)
        )
        item, state = "hwp_angle", state_from_angles(angles, interval, scan_speed)
    elif _HWP in file:
        use_part(_HWP, "the presence of an HWP")
        return HwpState("the HWP's speed is not recorded, and it is treated as an ideal rotating one", rotates=True)
    else:
        return HwpState()
    state.warn_if_approximate(item)
    return state


def _warn_of_non_ideal_hwp(records: Sequence[Record]) -> None:
    for key, ideal in _IDEAL_HWP_MATRICES.items():
        if any(record.get(key) not in (None, ideal) for record in records):
            remedy = Remedy("The leakage from a non-ideal HWP needs a simulation of its own.")
            leave_detail(f"the detectors' {key}", "the HWP is treated as ideal", Relevance.IF_POLARISED, remedy)


def _read_instrument(
    file: Any, records: Sequence[Record], interval: float
) -> tuple[FocalPlane, list[QuaternionSeries], list[str]]:
    """The focal plane at its detectors' first quaternions; each detector's quaternions; and what was assumed."""
    series = [_detector_series(file, index, record) for index, record in enumerate(records)]
    hwp = _hwp_state(file, interval)
    assume(hwp.description or f"there is no {_HWP} or hwp_angle, and so no HWP")
    assumed = ["the boresight's x axis is up"]
    if hwp.is_approximate or hwp.parked_angle is not None:
        assumed.append(hwp.description)
    if hwp.description:
        _warn_of_non_ideal_hwp(records)
    detectors = _detectors_from_records(records, np.array([each.rows(file)[0] for each in series]), hwp)
    axis = litebird_axis(file[_BORESIGHT][:SAMPLES_INSPECTED] if _BORESIGHT in file else np.zeros((0, 4)))
    assume(*assumed)
    names, centres = [detector.name for detector in detectors], _record_values(records, "bandcenter_ghz")
    labels = zip(records, band_labels(centres), strict=True)
    bands = by_detector(names, [str(record.get("channel") or label) for record, label in labels])
    passbands = top_hats(names, centres, _record_values(records, "bandwidth_ghz"))
    return FocalPlane(detectors, hwp.rotates, axis, bands=bands, passbands=passbands), series, assumed


def _are_fixed(file: Any, series: Sequence[QuaternionSeries]) -> bool:
    return all(len(each.rows(file)) == 1 for each in series)


def _choose_reader(
    file: Any, detectors: Sequence[Detector], series: Sequence[QuaternionSeries], interval: float
) -> SampleReader:
    has_pointings = "pointings" in file
    if has_pointings and file["pointings"].shape != (expected := (*_find_tod(file).shape, 3)):
        raise InputError(f"its pointings have the shape {file['pointings'].shape}, and not {expected}. Save it again.")
    if not has_pointings and _BORESIGHT not in file:
        raise InputError(
            f"this litebird_sim observation has no pointing, in {_BORESIGHT} or pointings. "
            "Call prepare_pointings before it is written."
        )
    if _BORESIGHT in file and _are_fixed(file, series):
        try:
            boresight = _boresight_series(file)
            is_enough = not has_pointings or _pointings_match_boresight(file, boresight, series, interval)
        except InputError:
            # A boresight whose times cannot be read is no loss if the full pointings are there.
            if not has_pointings:
                raise
            is_enough = False
        if is_enough:
            use_part(_BORESIGHT, "the boresight's pointing")
            leave_part("pointings", "it agrees with the boresight and the focal plane")
            return partial(_read_boresight_samples, [detector.name for detector in detectors], boresight, interval)
    if has_pointings:
        use_part("pointings", "each detector's pointing", "rad")
        leave_part(_BORESIGHT, "the full pointings are used")
        return partial(_read_detector_samples, detectors, _stored_pointing, interval)
    use_part(_BORESIGHT, "the boresight's pointing")
    read_pointing = partial(_pointing_from_quaternions, _boresight_series(file), series, interval)
    return partial(_read_detector_samples, detectors, read_pointing, interval)


def _account_for_samples(file: Any, detector_count: int) -> None:
    """Anything else in the file is not litebird_sim's own, and is left to bring a warning."""
    use_part("global_flags", "flags for all detectors")
    for key, item in file.items():
        if _is_tod(item):
            leave_part(key, "the detectors' data")
        elif (match := re.fullmatch(r"flags_(\d{4,})", key)) and int(match[1]) < detector_count:
            use_part(key, "a detector's flags")
    keys = ["global_flags", *(f"flags_{index:04}" for index in range(detector_count))]
    if absent := [key for key in keys if key not in file]:
        assume(f"no sample is flagged by {listing(absent, 4)}, which the file does not have")


def read_litebird_focal_plane(path: Path) -> FocalPlane:
    """An observation's focal plane. Detectors that move in it are given their first offsets, with a warning."""
    with open_hdf5(path) as file:
        tod = _find_tod(file)
        plane, series, _ = _read_instrument(file, _read_records(tod), _sample_interval(tod))
        if _BORESIGHT in file:
            use_part(_BORESIGHT, "the direction of the spin axis")
        else:
            assume("the boresight's x axis points away from the spin axis, as it does by default")
        if not _are_fixed(file, series):
            reason = "each keeps its first offset and rotation"
            leave_detail("the detectors' motion", reason, Relevance.ALWAYS, Remedy("To follow it, give it as --scan."))
        return plane


def open_litebird_observation(path: Path) -> Observation:
    """Read an observation's focal plane and metadata. Its samples are read later, one row range at a time."""
    with open_hdf5(path) as file:
        tod = _find_tod(file)
        records, interval = _read_records(tod), _sample_interval(tod)
        plane, series, assumed = _read_instrument(file, records, interval)
        reader = _choose_reader(file, plane.detectors, series, interval)
        _account_for_samples(file, len(records))
        return Observation(
            str(path.absolute()),
            "litebird_sim observation",
            tod.shape[1],
            reader,
            plane,
            system="E",
            has_flags=any(key.startswith("flags_") for key in file),
            assumed=tuple(assumed),
            notes=(),
        )
