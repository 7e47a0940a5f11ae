"""Small observations in TOAST's and litebird_sim's layouts, and what beamstudio makes of any observation."""

import json
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from astropy.table import Table
from scipy.spatial.transform import Rotation

from beamstudio.evaluation.inputs.offsets import apply_offsets
from beamstudio.formats.accounting import accounting
from beamstudio.formats.scans.options import ScanOptions
from beamstudio.formats.scans.readers import dedicated_reader
from beamstudio.study.record import ScanInput


def quaternions(axes, *angles):
    """From intrinsic Euler angles in degrees, which are broadcast together."""
    return Rotation.from_euler(axes, np.stack(np.broadcast_arrays(*angles), -1), degrees=True).as_quat()


def along_the_equator(psi, degrees_per_sample=0.01):
    return quaternions("ZYZ", degrees_per_sample * np.arange(len(psi)), 90.0, psi)


def noise_model(weights, unit="1 / K2"):
    return np.array(list(weights.items()), [("f0", "S16"), ("f1", "f4")]), {"unit": unit}


def _write_arrays(file, arrays):
    for key, value in arrays.items():
        values, attributes = value if isinstance(value, tuple) else (value, {})
        file.create_dataset(key, data=values).attrs.update(attributes)


def write_toast(path, boresight, arrays=(), *, interval=0.1, cut=(), on_the_ground=True, **columns):
    """By default, an orthogonal pair on the boresight. Each of `arrays` is values, or values and attributes."""
    columns = {"name": ["A", "B"], "quat": quaternions("Z", [0.0, 90.0])} | columns
    count = len(columns["name"])
    table = Table({"fwhm": [40.0] * count, "psd_net": [5e-5] * count} | columns, units={"fwhm": "arcmin"})
    table["psd_net"].unit = "K s(1/2)"
    with h5py.File(path, "w") as file:
        file.attrs.update(toast_format_version=2, observation_detectors=json.dumps(columns["name"]))
        file.attrs["observation_detector_flags"] = json.dumps(dict(cut))
        times = 1.7e9 + interval * np.arange(len(boresight))
        _write_arrays(file, {"shared/boresight_radec": boresight, "shared/times": times} | dict(arrays))
        table.write(file, path="instrument/focalplane", serialize_meta=True)
        if on_the_ground:
            file["instrument"].attrs["site_lat_deg"] = -23.0
    return Path(path)


def write_litebird(path, boresight, records, arrays=(), *, count=None, rate=1.0, step=1.0, start=0.0, first_row=0.0):
    """The boresight has a row every `step` seconds from `first_row`, and the samples run from `start`."""
    with h5py.File(path, "w") as file:
        file.attrs["det_idx"] = json.dumps(list(range(len(records))))
        timing = {"start_time": start, "mjd_time": isinstance(start, bytes), "sampling_rate_hz": rate}
        tod = np.zeros((len(records), count or len(boresight) - 1), "f4"), timing | {"detectors": json.dumps(records)}
        rows = boresight, {"start_time": first_row, "sampling_rate_hz": 1 / step}
        _write_arrays(file, {"tod": tod, "pointing_provider_rot_quaternion": rows} | dict(arrays))
    return Path(path)


def record(name, quaternion=(0, 0, 0, 1.0), **values):
    fixed = {"start_time": None, "sampling_rate_hz": None, "quats": [list(quaternion)]}
    return {"name": name, "fwhm_arcmin": 60.0, "quat": fixed} | values


def opened(path):
    """The observation, and its reading."""
    with accounting(Path(path), "scan") as account:
        observation = dedicated_reader(Path(path), "hdf5")(Path(path))
    return observation, account.reading()


def warnings_of(path, polarised=True):
    return [str(note) for note in opened(path)[1].warnings(polarised=polarised)]


class OnTheSky(NamedTuple):
    """One detector's kept samples. Angles are in radians, and the last two are IAU position angles."""

    lon: np.ndarray
    lat: np.ndarray
    weight: np.ndarray
    polarisation: np.ndarray
    major_axis: np.ndarray


def on_the_sky(scan, plane):
    """By detector name, the samples that the window function is made from."""
    offsets = tuple((detector.name, detector.x, detector.y) for detector in plane.detectors)
    (scan,), _ = apply_offsets([scan], [ScanInput(scan.name, ScanOptions())], offsets, plane.axis, None)
    parts = [dict(scan.read(row_range).by_detector()) for row_range in scan.row_ranges()]
    result = {}
    for detector in plane.detectors:
        group = getattr(scan, "members", {}).get(detector.name.casefold(), [""])[0]
        if own := [samples for part in parts for name, samples in part.items() if name in (detector.name, group)]:
            lon, lat, weight, beta = (
                np.concatenate([getattr(samples, field) for samples in own])
                for field in ("lon", "lat", "weight", "beta")
            )
            ellipse = float((detector.model or "").partition("@")[2].removesuffix("deg") or 0) + (detector.turn or 0)
            angles = beta + np.radians(detector.pol_angle), beta + np.radians(ellipse)
            result[detector.name] = OnTheSky(lon, lat, weight, *angles)
    return result


def assert_same_angles(actual, expected, period=2 * np.pi, atol=1e-7):
    np.testing.assert_allclose((actual - np.asarray(expected) + period / 2) % period - period / 2, 0, atol=atol)
