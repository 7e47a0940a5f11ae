"""Observations in HDF5, as TOAST and litebird_sim write them: a boresight, a focal plane, and flags."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.frames import CONVENTIONS
from ...core.notes import Note, Remedy
from ...scan.focal_plane import Detector, FocalPlane, placed_by, pointing_of
from ...scan.samples import Samples
from .. import files
from ..fitsfile import foreign
from ..focal_plane import detectors_of, from_table, models
from ..tables.arrays import tables_of
from ..tables.stores import attribute, h5py, open_groups

_MOST_ROWS, _MOST_FLAGS = 1 << 17, 1 << 25
_NOT_SCIENCE = 15
Reader = Callable[[Any, slice], Samples]


@dataclass(frozen=True, eq=False)
class Observation:
    """`reader` takes the open file and a run of its samples."""

    name: str
    kind: str
    count: int
    reader: Reader
    plane: FocalPlane
    system: str
    has_flags: bool
    assumed: tuple[str, ...]
    notes: tuple[Note, ...] = ()
    frame: str | None = "sky"
    is_schedule: bool = False

    @cached_property
    def gains(self) -> dict[str, float]:
        """1/NET² of each detector, if all have one. NETs change from night to night, so they weight the samples."""
        nets = {detector.name.casefold(): detector.net for detector in self.plane.detectors}
        return {name: net**-2 for name, net in nets.items() if net} if all(nets.values()) else {}

    @property
    def weighting(self) -> str:
        return "duration over NET²" if self.gains else "duration"

    @property
    def keeps_detectors_apart(self) -> bool:
        return self.has_flags or len(set(self.gains.values())) > 1

    def row_ranges(self) -> Sequence[slice]:
        step = min(_MOST_ROWS, _MOST_FLAGS // len(self.plane.detectors))
        return [slice(first, min(first + step, self.count)) for first in range(0, self.count, step)]

    def read(self, row_range: slice) -> Samples:
        with foreign(self.kind), h5py().File(files.plain(Path(self.name)), "r") as file:
            return _weighted(self.reader(file, row_range), self.gains)

    def describe(self) -> dict[str, Any]:
        facts = {"format": self.kind, "half_wave_plate": self.plane.hwp, "assumed": list(self.assumed)}
        return facts | {"focal_plane": f"{len(self.plane.detectors)} detectors"}


def _weighted(samples: Samples, gains: dict[str, float]) -> Samples:
    """From weights that are durations."""
    if samples.detector is None:
        exposure = {name: float(samples.weight @ usable) for name, usable in (samples.usable or {}).items()}
        factor: Any = np.mean(list(gains.values())) if gains else 1.0
        samples = replace(samples, gains={name: float(gain / factor) for name, gain in gains.items()})
    else:
        names = [name.casefold() for name in samples.names]
        exposure = dict(zip(names, np.bincount(samples.detector, samples.weight, len(names)).tolist(), strict=True))
        factor = np.array([gains.get(name, 1.0) for name in names])[samples.detector]
    sensitivity = {name: time * gains[name] for name, time in exposure.items() if name in gains}
    return replace(samples, weight=samples.weight * factor, exposure=exposure, sensitivity=sensitivity)


def _boresight(quaternions: Array, flagged: Array, step: float, usable: dict[str, Array] | None, up: int) -> Samples:
    """z is the line of sight. The x axis is up or, if `up` is −1, down."""
    from scipy.spatial.transform import Rotation

    broken = ~(np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 1e-3) & ~flagged
    good, dropped = (
        ~(flagged | broken),
        +Counter({"flagged": int(flagged.sum()), "with no pointing": int(broken.sum())}),
    )
    axes = Rotation.from_quat(quaternions[good]).as_matrix().T if good.any() else np.zeros((3, 3, 0))
    lon, lat, beta = pointing_of(axes[2], up * axes[0])
    usable = usable and {name: flags[good] for name, flags in usable.items()}
    return Samples(beta, np.full(len(beta), step), lon, lat, dropped=dropped, usable=usable)


def _toast_flags(flags: Any, row_range: slice) -> Array:
    if not isinstance(flags, h5py().Group):
        return np.asarray(flags[:, row_range])
    try:
        from flacarray.hdf5 import read_array
    except ImportError:
        raise InputError(
            "its flags are packed as FLAC. Install the reader with: pip install 'beamstudio[flac]'"
        ) from None
    return np.reshape(read_array(flags, stream_slice=row_range), (-1, row_range.stop - row_range.start))


def _read_toast(names: Sequence[str], cut: set[str], step: float, file: Any, row_range: slice) -> Samples:
    shared, count = file["shared"], row_range.stop - row_range.start
    flagged = shared["flags"][row_range] & _NOT_SCIENCE != 0 if "flags" in shared else np.zeros(count, bool)
    flags = (
        _toast_flags(file["detdata/flags"], row_range)
        if "detdata/flags" in file
        else np.zeros((len(names), count), np.uint8)
    )
    usable = {
        name.casefold(): (flag & _NOT_SCIENCE == 0) & (name not in cut) for name, flag in zip(names, flags, strict=True)
    }
    return _boresight(shared["boresight_radec"][row_range], flagged, step, usable, -1)


def _toast(path: Path, file: Any) -> Observation:
    if (version := int(attribute(file.attrs["toast_format_version"]))) > 2:
        raise InputError(
            f"this is version {version} of TOAST's format, and only 1 and 2 are read. Write it as one of those."
        )
    if "shared/boresight_radec" not in file:
        raise InputError("this TOAST observation has no boresight_radec. Save it with its shared pointing.")
    names = json.loads(attribute(file.attrs["observation_detectors"]))
    whole = json.loads(attribute(file.attrs.get("observation_detector_flags", "{}")))
    plane = from_table(
        next(table for group in open_groups(path) for table in tables_of(group) if table.name.endswith("focalplane"))
    )
    shared, observed = file["shared"], set(names)
    hwp = "hwp_angle" in shared and np.ptp(shared["hwp_angle"][:1000]) > 0
    plane = replace(
        plane, detectors=tuple(detector for detector in plane.detectors if detector.name in observed), hwp=bool(hwp)
    )
    times = shared["times"][:1000]
    reader = partial(
        _read_toast,
        names,
        {name for name, flag in whole.items() if flag & _NOT_SCIENCE},
        float(np.median(np.diff(times))) if len(times) > 1 else 1.0,
    )
    on_the_ground = "site_lat_deg" in file["instrument"].attrs
    assumed = ("TOAST's x axis points down", *("a satellite's coordinates are not known",) * (not on_the_ground))
    count = len(shared["boresight_radec"])
    return Observation(str(path), "TOAST observation", count, reader, plane, "C" * on_the_ground, True, assumed)


def _unrolled(coded: Any, count: int, row_range: slice) -> Array:
    """Which samples are flagged, from run lengths and values."""
    runs, values = coded[:]
    if (ends := np.cumsum(runs, dtype=np.int64))[-1] != count:
        raise InputError(
            "its flags do not cover its samples, as when long runs overflow their type. Save them as uint32."
        )
    return np.asarray(values[np.searchsorted(ends, np.arange(row_range.start, row_range.stop), "right")] != 0)


def _litebird_flags(file: Any, names: Sequence[str], row_range: slice) -> tuple[Array, dict[str, Array]]:
    count, clear = _litebird_tod(file).shape[1], np.zeros(row_range.stop - row_range.start, bool)
    from_file = (
        _unrolled(file[key], count, row_range) if key in file else clear
        for key in (f"flags_{at:04}" for at in range(len(names)))
    )
    usable = {name.casefold(): ~flagged for name, flagged in zip(names, from_file, strict=True)}
    return _unrolled(file["global_flags"], count, row_range) if "global_flags" in file else clear, usable


def _litebird_tod(file: Any) -> Any:
    return next((item for item in file.values() if "detectors" in getattr(item, "attrs", ()) and item.ndim == 2), None)


def _litebird_quaternions(file: Any, row_range: slice) -> Array:
    """The boresight at the samples' times, from its slower record."""
    from scipy.spatial.transform import Rotation, Slerp

    tod, record = _litebird_tod(file).attrs, file["pointing_provider_rot_quaternion"]
    if len(record) == 1:
        return np.repeat(record[:], row_range.stop - row_range.start, axis=0)
    start, record_start = tod["start_time"], attribute(record.attrs["start_time"])
    if isinstance(record_start, str):
        from astropy.time import Time

        record_start = Time(record_start).mjd
    offset = (start - record_start) * (86400 if tod.get("mjd_time") else 1)
    at = (offset + np.arange(row_range.start, row_range.stop) / tod["sampling_rate_hz"]) * record.attrs[
        "sampling_rate_hz"
    ]
    if at[0] < -0.01 or at[-1] > len(record):
        raise InputError("its boresight does not cover its samples' times. Save it with its full pointings.")
    first = min(int(max(at[0], 0)), len(record) - 2)
    rows = record[first : max(int(at[-1]) + 2, first + 2)]
    return np.asarray(
        Slerp(first + np.arange(len(rows)), Rotation.from_quat(rows))(at.clip(first, first + len(rows) - 1)).as_quat()
    )


def _read_litebird(names: Sequence[str], step: float, file: Any, row_range: slice) -> Samples:
    flagged, usable = _litebird_flags(file, names, row_range)
    return _boresight(_litebird_quaternions(file, row_range), flagged, step, usable, +1)


def _read_pointings(names: Sequence[str], turns: Array, step: float, file: Any, row_range: slice) -> Samples:
    """Each detector's own, less the turn of its frame, which its beam and its polarisation already hold."""
    (flagged, usable), (theta, phi, psi) = (
        _litebird_flags(file, names, row_range),
        file["pointings"][:, row_range].transpose(2, 0, 1),
    )
    good = np.array(list(usable.values())) & ~flagged & np.isfinite(theta + phi + psi)
    beta = CONVENTIONS["litebird"].beta(psi.astype(float)) - np.radians(turns)[:, None]
    dropped = +Counter({"flagged": int(good.size - good.sum())})
    where = phi[good].astype(float), np.pi / 2 - theta[good].astype(float)
    return Samples(beta[good], np.full(good.sum(), step), *where, np.nonzero(good)[0], tuple(names), dropped)


def _follows_its_boresight(file: Any, quaternions: Array, count: int) -> bool:
    """Stored pointings may hold errors that were added after the boresight was recorded."""
    from scipy.spatial.transform import Rotation

    if "pointings" not in file:
        return True
    row_range = slice(count // 2, min(count // 2 + 64, count))
    boresight, (theta, phi, _) = (
        Rotation.from_quat(_litebird_quaternions(file, row_range)),
        file["pointings"][:, row_range].transpose(2, 0, 1),
    )
    ours = np.array([boresight.apply(ahead) for ahead in Rotation.from_quat(quaternions).apply([0, 0, 1])])
    return bool(
        np.abs(ours - np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)).max()
        < 1e-5
    )


def _litebird_detectors(rows: list[dict[str, Any]], quaternions: Array) -> tuple[Detector, ...]:
    def values(key: str, default: float) -> Array:
        return np.array([default if row.get(key) is None else row[key] for row in rows], float)

    x, y, turn = placed_by(quaternions)
    columns: dict[str, Any] = {"x": x, "y": y, "turn": turn, "pol_efficiency": values("pol_efficiency", 1)}
    columns["pol_angle"] = (turn - np.degrees(values("pol_angle_rad", 0))).round(10)
    if np.all((net := values("net_ukrts", 0)) > 0):
        columns["net"] = net
    if np.all((fwhm := values("fwhm_arcmin", 0)) > 0):
        ratio = values("ellipticity", 1)
        columns["model"] = models(fwhm, np.where(ratio > 0, ratio, 1), -np.degrees(values("psi_rad", 0)))
    return detectors_of([row["name"] for row in rows], columns)


def _litebird(path: Path, file: Any) -> Observation:
    tod = _litebird_tod(file)
    rows, count, step = json.loads(attribute(tod.attrs["detectors"])), tod.shape[1], 1 / tod.attrs["sampling_rate_hz"]
    records = [
        np.reshape(row["quat"]["quats"] if isinstance(row["quat"], dict) else row["quat"], (-1, 4)) for row in rows
    ]
    quaternions, steady = np.array([record[0] for record in records]), all(len(record) == 1 for record in records)
    detectors = _litebird_detectors(rows, quaternions)
    hwp = "pointing_provider_hwp" in file or ("hwp_angle" in file and np.ptp(file["hwp_angle"][:1000]) > 0)
    names, notes = [detector.name for detector in detectors], []
    reader: Reader = partial(_read_litebird, names, step)
    if "pointings" in file and not (
        "pointing_provider_rot_quaternion" in file and steady and _follows_its_boresight(file, quaternions, count)
    ):
        reader = partial(_read_pointings, names, np.array([detector.turn for detector in detectors]), step)
    elif "pointing_provider_rot_quaternion" not in file:
        raise InputError("this litebird_sim observation has no pointing. Call prepare_pointings before it is written.")
    elif not steady:
        text = "its detectors move in the focal plane, and are taken where they start."
        notes.append(Note("moving detectors", text, Remedy("Save it with its full pointings.")))
    has_flags = any(key.startswith("flags_") for key in file)
    plane, assumed = FocalPlane(detectors, bool(hwp)), ("the boresight's x axis is up",)
    return Observation(
        str(path), "litebird_sim observation", count, reader, plane, "E", has_flags, assumed, tuple(notes)
    )


def _opener(file: Any) -> Callable[[Path, Any], Observation] | None:
    if "toast_format_version" in file.attrs and "observation_detectors" in file.attrs:
        return _toast
    return _litebird if "det_idx" in file.attrs and _litebird_tod(file) is not None else None


def is_observation(path: Path) -> bool:
    with foreign("HDF5"), h5py().File(files.plain(path), "r") as file:
        return _opener(file) is not None


def open_observation(path: Path) -> Observation:
    with foreign("HDF5"), h5py().File(files.plain(path), "r") as file:
        opener = _opener(file)
        assert opener
        return opener(path.absolute(), file)
