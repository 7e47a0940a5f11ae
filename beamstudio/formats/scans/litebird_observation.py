"""Observations that litebird_sim saves in HDF5.

=================================  ===========================================================================
the time-ordered data, as `tod`    shape (detector, sample). Only its attributes are used: `start_time`,
                                   `sampling_rate_hz`, and `detectors`, which is the focal plane as JSON.
pointing_provider_rot_quaternion   the boresight's quaternions, with a start time and a slower rate of their own
pointings                          optional: θ, φ and ψ in radians, with shape (detector, sample, 3)
global_flags, flags_0000, ...      optional: flags for all detectors and for each, as run lengths and values
pointing_provider_hwp, hwp_angle   optional: the half-wave plate
=================================  ===========================================================================

Coordinates are ecliptic. The boresight's z axis is the line of sight, and β is the position angle of its x axis.
In `pointings`, θ is the colatitude and ψ runs from east to north, so that the position angle is 90° − ψ. That ψ
includes the rotation of the detector's own frame, but not its polarisation angle.

Where it can, the reader uses the boresight alone, from which each detector's pointing follows. It uses `pointings` if
there is no boresight, if detectors move in the focal plane, or if the two disagree.
"""

import json
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.frames import CONVENTIONS
from ...core.notes import Note, Remedy
from ...scan.focal_plane import Detector, FocalPlane, offsets_from_quaternions
from ...scan.samples import Samples
from ..detector_table import ANGLE_DECIMALS
from ..focal_plane import gaussian_models, make_detectors
from ..tables.stores import decode_attribute, open_hdf5
from .observations import SAMPLES_INSPECTED, Observation, SampleReader, boresight_samples
from .times import SECONDS_PER_DAY

_BORESIGHT = "pointing_provider_rot_quaternion"
_START_ROUNDING = 0.01
"""A judgement: the fraction of a boresight interval by which samples may start early, as times are rounded."""
_SAMPLES_COMPARED = 64
"""Samples at which `pointings` is compared with the boresight. A judgement: an added error should show in any."""
_MAX_POINTING_DIFFERENCE = 1e-5
"""In radians (2 arcsec): twenty times the step of single precision at 2π, so rounding is not taken for an error."""


def _find_tod(file: Any) -> Any:
    """The dataset of time-ordered data, whatever its name; or None."""
    return next((item for item in file.values() if "detectors" in getattr(item, "attrs", ()) and item.ndim == 2), None)


def is_litebird_observation(path: Path) -> bool:
    """Whether an HDF5 file has litebird_sim's detector indices and time-ordered data."""
    with open_hdf5(path) as file:
        return "det_idx" in file.attrs and _find_tod(file) is not None


def _decode_flags(file: Any, key: str, sample_count: int, row_range: slice) -> Array:
    """A mask of the flagged samples in a row range, from the run lengths and values in the dataset `key`, if any."""
    if key not in file:
        return np.zeros(row_range.stop - row_range.start, bool)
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


def _boresight_rows(file: Any, row_range: slice) -> Array:
    """Each sample's time, as a fractional row of the boresight's quaternions."""
    tod, boresight = _find_tod(file).attrs, file[_BORESIGHT].attrs
    boresight_start = decode_attribute(boresight["start_time"])
    if isinstance(boresight_start, str):
        from astropy.time import Time

        boresight_start = Time(boresight_start).mjd
    delay_seconds = (tod["start_time"] - boresight_start) * (SECONDS_PER_DAY if tod.get("mjd_time") else 1)
    seconds = delay_seconds + np.arange(row_range.start, row_range.stop) / tod["sampling_rate_hz"]
    return np.asarray(seconds * boresight["sampling_rate_hz"])


def _interpolate_boresight(file: Any, row_range: slice) -> Array:
    """The boresight's quaternions at the samples' times, with shape (sample, 4), by spherical linear interpolation."""
    from scipy.spatial.transform import Rotation, Slerp

    stored = file[_BORESIGHT]
    if len(stored) == 1:
        return np.repeat(stored[:], row_range.stop - row_range.start, axis=0)
    rows = _boresight_rows(file, row_range)
    if rows[0] < -_START_ROUNDING or rows[-1] > len(stored):
        raise InputError("its boresight does not cover its samples' times. Save it with its full pointings.")
    start = min(int(max(rows[0], 0)), len(stored) - 2)
    knots = stored[start : max(int(rows[-1]) + 2, start + 2)]
    interpolate = Slerp(start + np.arange(len(knots)), Rotation.from_quat(knots))
    return np.asarray(interpolate(rows.clip(start, start + len(knots) - 1)).as_quat())


def _read_boresight_samples(names: Sequence[str], interval: float, file: Any, row_range: slice) -> Samples:
    is_flagged, usable = _read_flags(file, names, row_range)
    return boresight_samples(_interpolate_boresight(file, row_range), is_flagged, usable, interval, x_axis_is_up=True)


def _read_detector_samples(
    names: Sequence[str], frame_rotations: Array, interval: float, file: Any, row_range: slice
) -> Samples:
    """Each detector's own samples, from `pointings`.

    The rotation of each detector's frame, in degrees, is subtracted from β, since its beam and its polarisation angle
    already include it.
    """
    is_flagged, usable = _read_flags(file, names, row_range)
    theta, phi, psi = file["pointings"][:, row_range].transpose(2, 0, 1)
    is_kept = np.array(list(usable.values())) & ~is_flagged & np.isfinite(theta + phi + psi)
    beta = CONVENTIONS["litebird"].beta(psi.astype(float)) - np.radians(frame_rotations)[:, None]
    dropped_count = int(is_kept.size - is_kept.sum())
    return Samples(
        beta[is_kept],
        np.full(is_kept.sum(), interval),
        lon=phi[is_kept].astype(float),
        lat=np.pi / 2 - theta[is_kept].astype(float),
        detector=np.nonzero(is_kept)[0],
        names=tuple(names),
        dropped=Counter({"flagged": dropped_count} if dropped_count else {}),
    )


def _pointings_match_boresight(file: Any, detector_quaternions: Array) -> bool:
    """Whether `pointings` follows from the boresight. It does not if pointing errors were simulated afterwards."""
    from scipy.spatial.transform import Rotation

    sample_count = _find_tod(file).shape[1]
    row_range = slice(sample_count // 2, min(sample_count // 2 + _SAMPLES_COMPARED, sample_count))
    boresight = Rotation.from_quat(_interpolate_boresight(file, row_range))
    lines_of_sight = Rotation.from_quat(detector_quaternions).apply([0, 0, 1])
    predicted = np.array([boresight.apply(direction) for direction in lines_of_sight])
    theta, phi, _ = file["pointings"][:, row_range].transpose(2, 0, 1)
    stored = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)
    return bool(np.abs(predicted - stored).max() < _MAX_POINTING_DIFFERENCE)


def _quaternion_history(record: dict[str, Any]) -> Array:
    """A detector's rotation relative to the boresight, with shape (time, 4). A fixed detector has one row."""
    quaternions = record["quat"]
    return np.reshape(quaternions["quats"] if isinstance(quaternions, dict) else quaternions, (-1, 4))


def _detectors_from_records(records: list[dict[str, Any]], quaternions: Array) -> tuple[Detector, ...]:
    """Detectors from their JSON records and their quaternions, with shape (detector, 4).

    litebird_sim's angles are right-handed about the line of sight, which is clockwise as the sky is seen, so they
    change sign. NETs and beams are used only if every detector has them.
    """

    def values(key: str, default: float) -> Array:
        return np.array([default if record.get(key) is None else record[key] for record in records], float)

    x, y, rotation = offsets_from_quaternions(quaternions)
    fields: dict[str, Any] = {"x": x, "y": y, "turn": rotation, "pol_efficiency": values("pol_efficiency", 1)}
    fields["pol_angle"] = (rotation - np.degrees(values("pol_angle_rad", 0))).round(ANGLE_DECIMALS)
    if np.all((net := values("net_ukrts", 0)) > 0):
        fields["net"] = net
    if np.all((fwhm := values("fwhm_arcmin", 0)) > 0):
        axis_ratio, angle = values("ellipticity", 1), -np.degrees(values("psi_rad", 0))
        fields["model"] = gaussian_models(fwhm, np.where(axis_ratio > 0, axis_ratio, 1), angle)
    return make_detectors([record["name"] for record in records], fields)


def _has_hwp(file: Any) -> bool:
    if "pointing_provider_hwp" in file:
        return True
    return bool("hwp_angle" in file and np.ptp(file["hwp_angle"][:SAMPLES_INSPECTED]) > 0)


def open_litebird_observation(path: Path) -> Observation:
    """Read an observation's focal plane and metadata. Its samples are read later, one row range at a time."""
    with open_hdf5(path) as file:
        tod = _find_tod(file)
        records, interval = json.loads(decode_attribute(tod.attrs["detectors"])), 1 / tod.attrs["sampling_rate_hz"]
        histories = [_quaternion_history(record) for record in records]
        quaternions = np.array([history[0] for history in histories])
        detectors_are_fixed = all(len(history) == 1 for history in histories)
        detectors = _detectors_from_records(records, quaternions)
        names = [detector.name for detector in detectors]

        reader: SampleReader = partial(_read_boresight_samples, names, interval)
        notes = []
        if "pointings" in file:
            if not (_BORESIGHT in file and detectors_are_fixed and _pointings_match_boresight(file, quaternions)):
                frame_rotations = np.array([detector.turn for detector in detectors])
                reader = partial(_read_detector_samples, names, frame_rotations, interval)
        elif _BORESIGHT not in file:
            raise InputError(
                "this litebird_sim observation has no pointing. Call prepare_pointings before it is written."
            )
        elif not detectors_are_fixed:
            text = "its detectors move in the focal plane, but their initial offsets are used throughout."
            notes.append(Note("moving detectors", text, Remedy("Save it with its full pointings.")))
        return Observation(
            str(path.absolute()),
            "litebird_sim observation",
            tod.shape[1],
            reader,
            FocalPlane(detectors, _has_hwp(file)),
            system="E",
            has_flags=any(key.startswith("flags_") for key in file),
            assumed=("the boresight's x axis is up",),
            notes=tuple(notes),
        )
