"""so3g's focal-plane frame, checked against its own `CelestialSightLine.coords`. This needs the `peers` extra."""

import numpy as np
import pytest
from astropy.table import Table

import beamstudio as bs
from tests.formats import so3g_planes as plane
from tests.support import window, write_log

proj = pytest.importorskip("so3g.proj")


def so3g_pointing(times, az, el, roll):
    """The boresight's RA, declination and ψ; and each detector's, with the IAU position angle. All in degrees."""
    site = proj.EarthlySite(lon=plane.LONGITUDE, lat=plane.LATITUDE, elev=5200)
    sight = proj.CelestialSightLine.naive_az_el(times, az, el, roll=roll, site=site)
    coords = np.array(sight.coords(proj.FocalPlane.from_xieta(plane.XI, plane.ETA, plane.GAMMA)))
    # The last two are cos ψ and sin ψ, though so3g's docstring says 2ψ. ψ runs from north to west.
    detectors = np.stack([coords[..., 0], coords[..., 1], -np.arctan2(coords[..., 3], coords[..., 2])], axis=1)
    return dict(zip(("ra", "dec", "psi"), np.degrees(proj.quat.decompose_lonlat(sight.Q)), strict=True)), np.degrees(
        detectors
    )


@pytest.mark.parametrize("storage", plane.STORAGES)
def test_each_detector_points_where_so3g_points_it(tmp_path, storage):
    boresight, expected = so3g_pointing(plane.TIMES, plane.AZ, plane.EL, plane.ROLL)
    options = plane.write_plane(tmp_path, storage)
    from_sky = plane.product_pointing(options, write_log(tmp_path / "sky.fits", **boresight), convention="sotodlib")
    assert plane.largest_difference(from_sky, expected) < 1e-6
    site = plane.write_horizon_log(tmp_path / "horizon.fits")
    from_horizon = plane.product_pointing(options, tmp_path / "horizon.fits", **site)
    # The two programs reckon sidereal time from different equinoxes, which shifts every RA alike.
    from_horizon[:, 0] += expected[0, 0, 0] - from_horizon[0, 0, 0]
    assert plane.largest_difference(from_horizon, expected) < 1e-5


def test_the_polarised_window_is_that_of_so3gs_pointing_written_out(tmp_path):
    rng = np.random.default_rng(0)
    az, el, roll = np.radians(rng.uniform([100, 40, -30], [140, 60, 30], (4000, 3))).T
    boresight, detectors = so3g_pointing(1.7e9 + np.arange(4000.0), az, el, roll)
    settings = {"polarised": True, "lmax": 300, "cell": "healpix:8", "beam_frame": "polarisation"}
    log = bs.read_scan(write_log(tmp_path / "boresight.fits", **boresight), convention="sotodlib")
    from_plane = window("gauss:36x30arcmin@20deg", scan=log, **plane.write_plane(tmp_path, "sotodlib.h5"), **settings)
    ra, dec, psi = detectors.transpose(1, 0, 2)
    write_log(tmp_path / "each.fits", ra=ra, dec=dec, psi=psi, detector=np.array(plane.NAMES)[:, None])
    beams = [bs.read_beam("gauss:36x30arcmin@20deg", name=name) for name in plane.NAMES]
    written_out = window(beams, scan=tmp_path / "each.fits", pol_angles=[0] * 4, **settings)
    from_plane.write(tmp_path / "plane.csv")
    written_out.write(tmp_path / "each.csv")
    first, second = (Table.read(tmp_path / name, comment="#") for name in ("plane.csv", "each.csv"))
    assert np.abs(first["leak_bb"]).max() > 0
    for name in first.colnames:
        np.testing.assert_allclose(
            first[name], second[name], atol=1e-6 * np.abs(second[name]).max() + 1e-12, err_msg=name
        )
