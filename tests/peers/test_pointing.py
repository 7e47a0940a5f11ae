"""Pointing conventions, checked against the programs that define them. These need the `peers` extra."""

from datetime import UTC, datetime, timedelta

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table

from tests.support import moments_of

SITE = {"site": "-22.958deg"}
SCANS = [(0, 0.0, 120, 140), (1, 45.0, 220, 240), (2, -20.0, 150, 170)]


def write_radians(path, **columns):
    Table(columns, units=["rad"] * len(columns)).write(path)
    return path


def test_so3gs_roll_and_psi(tmp_path):
    proj = pytest.importorskip("so3g.proj")
    az = np.radians(np.concatenate([np.linspace(low, high, 50) for _, _, low, high in SCANS]))
    roll, el = np.radians(np.repeat([scan[1] for scan in SCANS], 50)), np.full(150, np.radians(50))
    site = proj.EarthlySite(lon=-67.786, lat=-22.958, elev=5200)
    sight = proj.CelestialSightLine.naive_az_el(1.7e9 + np.arange(150.0), az, el, roll=roll, site=site)
    ra, dec, psi = proj.quat.decompose_lonlat(sight.Q)
    peer_moments = moments_of(write_radians(tmp_path / "sky.fits", ra=ra, dec=dec, psi=psi), convention="sotodlib")
    azel_moments = moments_of(write_radians(tmp_path / "azel.fits", az=az, el=el, roll=roll), **SITE)
    np.testing.assert_allclose(azel_moments[:7], peer_moments[:7], atol=1e-5)


def test_toasts_schedule_gives_toasts_pointing(tmp_path):
    toast = pytest.importorskip("toast")
    start = datetime(2023, 1, 1, tzinfo=UTC)
    scans = [
        toast.schedule.GroundScan(
            name="p",
            start=start + timedelta(hours=hour),
            stop=start + timedelta(hours=hour, minutes=10),
            boresight_angle=roll * u.deg,
            az_min=low * u.deg,
            az_max=high * u.deg,
            el=50 * u.deg,
            scan_indx=hour,
        )
        for hour, roll, low, high in SCANS
    ]
    location = {"site_lat": -22.958 * u.deg, "site_lon": -67.786 * u.deg, "site_alt": 5200 * u.m}
    schedule = toast.schedule.GroundSchedule(scans, site_name="Atacama", telescope_name="SAT", **location)
    schedule.write(str(tmp_path / "schedule.txt"))
    site = toast.GroundSite("Atacama", *location.values())
    focal_plane = toast.instrument_sim.fake_hexagon_focalplane(n_pix=1, sample_rate=5 * u.Hz)
    data = toast.Data(toast.Comm())
    telescope = toast.Telescope("SAT", focalplane=focal_plane, site=site)
    toast.ops.SimGround(telescope=telescope, schedule=schedule, weather=None).apply(data)
    science = [obs.shared["boresight_radec"].data[obs.shared["flags"].data & 15 == 0] for obs in data.obs]
    theta, phi, psi = toast.qarray.to_iso_angles(np.concatenate(science))
    peer_moments = moments_of(
        write_radians(tmp_path / "sky.fits", ra=phi, dec=np.pi / 2 - theta, psi=psi), convention="toast"
    )
    # TOAST's x axis points down, and its coordinates are J2000's, which have precessed by 0.1°.
    np.testing.assert_allclose(
        moments_of(tmp_path / "schedule.txt")[:5], peer_moments[:5] * (-1) ** np.arange(5), atol=0.02
    )


def test_litebird_sims_psi(tmp_path):
    lbs = pytest.importorskip("litebird_sim")
    from scipy.spatial.transform import Rotation

    rotations = Rotation.from_euler("ZYZ", np.random.default_rng(0).uniform([0, 0.3, 0.2], [6, 2.8, 1.4], (30, 3)))
    pointing = np.empty((30, 3))
    lbs.all_compute_pointing_and_orientation(pointing, rotations.as_quat())
    sight, up = rotations.apply([0, 0, 1]), rotations.apply([1, 0, 0])
    east = np.cross([0, 0, 1], sight)
    beta = np.arctan2((up * east).sum(axis=1), (up * np.cross(sight, east)).sum(axis=1))
    peer_moments = moments_of(write_radians(tmp_path / "lbs.fits", psi=pointing[:, 2]), convention="litebird")
    np.testing.assert_allclose(
        peer_moments[:5], moments_of(write_radians(tmp_path / "x.fits", psi=beta))[:5], atol=1e-8
    )
