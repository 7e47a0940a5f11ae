"""The orientation β: its moments, its conventions, and its derivation from az and el or from the motion."""

import numpy as np
import pytest
from astropy.io import fits

from beamstudio.scan.orientation import equatorial, parallactic_angle
from tests.support import direct_moments, moments_of, write_log


def test_moments_are_exact_at_high_m(tmp_path):
    psi, weight = np.random.default_rng(0).uniform(0, [[360], [1]], (2, 50))
    moments = moments_of(write_log(tmp_path / "log.fits", psi=psi, weight=weight))
    np.testing.assert_allclose(moments, direct_moments(psi, weight, len(moments)), atol=1e-8)


@pytest.mark.parametrize(
    ("convention", "beta"), [("iau", 25), ("healpix", 155), ("toast", 155), ("litebird", 65), ("sotodlib", -25)]
)
def test_conventions(tmp_path, convention, beta):
    log = write_log(tmp_path / "log.fits", psi=[25.0])
    np.testing.assert_allclose(moments_of(log, convention=convention)[:9], direct_moments([beta]), atol=1e-8)


def test_medicinas_parallactic_angles_follow_from_az_and_el(data):
    path = data / "scans/medicina_med_data.fits"
    rows, header = fits.getdata(path, "DATA TABLE"), fits.getheader(path)
    site = header["SiteLatitude"], header["SiteLongitude"]
    np.testing.assert_allclose(parallactic_angle(rows["az"], rows["el"], site[0]), rows["par_angle"], atol=1e-6)
    np.testing.assert_allclose(
        moments_of(path, orientation="parallactic")[:9], direct_moments(np.degrees(rows["par_angle"])), atol=1e-5
    )
    ra, dec = equatorial(rows["az"], rows["el"], rows["time"], *site)
    assert np.abs(ra - rows["raj2000"]).max() < 0.005 and np.abs(dec - rows["decj2000"]).max() < 0.005


def test_the_parallactic_angle_is_the_position_angle_of_the_zenith():
    from astropy.coordinates import position_angle

    az, el = np.random.default_rng(0).uniform([[-1], [0.2]], [[7], [1.4]], (2, 20))
    source, zenith = (equatorial(az, height, np.array(60000.3), -0.4, 1.0) for height in (el, el + 1e-2))
    difference = position_angle(*source, *zenith).rad - parallactic_angle(az, el, -0.4)
    np.testing.assert_allclose(np.exp(1j * difference), 1, atol=1e-6)


def test_the_boresight_angle_adds_to_the_parallactic_angle(tmp_path):
    log = write_log(tmp_path / "log.fits", az=[-80.0, 400.0], el=50.0, boresight=[30.0, -45.0])
    beta = np.degrees(parallactic_angle(np.radians([280, 40]), np.radians(50), np.radians(-23))) + np.array([30, -45])
    np.testing.assert_allclose(moments_of(log, site="-23deg")[:9], direct_moments(beta), atol=1e-8)


def test_the_direction_of_motion_ignores_jumps_between_rows(tmp_path):
    x, y = np.meshgrid(np.arange(10.0), 7 * np.arange(4.0))
    flat = write_log(tmp_path / "flat.fits", x=x, y=y)
    np.testing.assert_allclose(moments_of(flat, orientation="motion")[:9], direct_moments([-90]), atol=1e-8)
    steps = 1e-4 * np.arange(-5, 5)
    sky = write_log(tmp_path / "sky.fits", ra=2 * steps % 360, dec=60 + steps)
    np.testing.assert_allclose(moments_of(sky, orientation="motion")[:9], direct_moments([45]), atol=1e-4)
