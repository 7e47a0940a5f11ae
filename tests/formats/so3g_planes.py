"""One focal plane in so3g's ξ, η and γ, stored in the ways that people do; and its detectors' pointing."""

import h5py
import numpy as np
from astropy.table import Table

import beamstudio as bs
from beamstudio.scan.focal_plane import OffsetPointing, SharedOffset
from beamstudio.study.build import build_study
from beamstudio.study.inputs import load_scan

NAMES = ["a", "b", "c", "d"]
XI, ETA, GAMMA = np.radians([[0, 10, -16, 3], [0, 12, 5, -17], [22.5, 112.5, 67, -31]])
AZ, EL, ROLL = np.radians([[130, 40, 250], [50, 65, 35], [0, 30, -45]])
TIMES = 1.7e9 + np.arange(3.0)
LATITUDE, LONGITUDE = -22.958, -67.786
STORAGES = [
    *("radians.ecsv", "degrees.ecsv", "radians.fits", "astropy.h5", "sotodlib.h5", "arrays.h5", "arrays.npz"),
    *("bare_radians.csv", "bare_degrees.csv", "assigned.csv", "fitted.csv", "greek.csv", "mixed.csv"),
]


def write_plane(folder, storage):
    """Write the focal plane, and return the options that read it."""
    path, angles = folder / storage, {"xi": XI, "eta": ETA, "gamma": GAMMA}
    degrees = {name: np.degrees(values) for name, values in angles.items()}
    options = {"focal_plane": str(path)}
    if storage in ("radians.ecsv", "radians.fits", "astropy.h5"):
        keywords = {"path": "plane", "serialize_meta": True} if storage == "astropy.h5" else {}
        Table({"name": NAMES} | angles, units=dict.fromkeys(angles, "rad")).write(path, **keywords)
    elif storage == "degrees.ecsv":
        Table({"name": NAMES} | degrees, units=dict.fromkeys(angles, "deg")).write(path)
    elif storage == "sotodlib.h5":
        names = {"dets:det_id": np.array(NAMES, "S")}
        with h5py.File(path, "w") as file:
            file["ufm/focal_plane"] = Table(names | angles | {"padded": [False] * 4}).as_array()
            file["ufm/focal_plane_full"] = Table(names | {"xi_t": XI, "eta_t": ETA, "weights": [1, 2, 3, 4]}).as_array()
            file["ufm/transform/affine"] = np.eye(3)
    elif storage == "arrays.h5":
        with h5py.File(path, "w") as file:
            file.update({"det_id": np.array(NAMES, "S")} | angles)
    elif storage == "arrays.npz":
        np.savez(path, name=NAMES, **angles)
    else:
        columns = {
            "bare_degrees.csv": degrees,
            "fitted.csv": {"xi0": XI, "eta0": ETA, "gamma": GAMMA},
            "greek.csv": dict(zip(("ξ (deg)", "η (deg)", "γ (deg)"), degrees.values(), strict=True)),
            "mixed.csv": {"xi_rad": XI, "eta_rad": ETA, "gamma": degrees["gamma"]},
        }.get(storage, angles)
        rows = [["name", *columns], *zip(NAMES, *columns.values(), strict=True)]
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    if storage == "assigned.csv":
        options["detector_column"] = ["x=xi:rad", "y=eta:rad", "pol_angle=gamma:rad"]
    elif storage.startswith(("bare", "arrays", "fitted")):
        options["unit"] = "deg" if "degrees" in storage else "rad"
    return options


def write_horizon_log(path):
    columns = {"az": AZ, "el": EL, "roll": ROLL}
    Table(columns | {"ctime": TIMES}, units=dict.fromkeys(columns, "rad")).write(path)
    return {"site": f"{LATITUDE}deg,{LONGITUDE}deg"}


def product_pointing(options, log, **log_options):
    """Each detector's RA, declination and polarisation position angle in degrees: shape (detector, 3, sample)."""
    beams = build_study(["gauss:30arcmin"], options).beams
    offsets = tuple(SharedOffset(beam.name, *np.radians(beam.offset), (beam.name,)) for beam in beams)
    source = OffsetPointing(load_scan(bs.read_scan(log, **log_options)._inputs[0]), offsets)
    samples = dict(source.read(source.row_ranges()[0]).by_detector())
    return np.array(
        [
            np.degrees([samples[b.name].lon, samples[b.name].lat, samples[b.name].beta + np.radians(b.pol_angle)])
            for b in beams
        ]
    )


def largest_difference(first, second):
    """In degrees. Polarisation angles are compared modulo 180°."""
    periods = np.array([360, 360, 180])[:, None]
    return np.abs((np.subtract(first, second) + periods / 2) % periods - periods / 2).max()
