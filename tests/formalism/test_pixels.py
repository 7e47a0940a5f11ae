"""Pixel windows, the joint window and the pair average, against closed forms, other programs and direct sums."""

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

import beamstudio as bs
from tests.support import (
    ARCMIN,
    direct_ring,
    gaussian_transform,
    grid,
    lopsided,
    ring_power,
    warned,
    wavevectors,
    window,
    write_log,
)

BEAM = "gauss:10arcmin"


def test_the_papers_fit_is_accurate_to_three_tenths_of_a_percent():
    curves = window(BEAM, pixel="5arcmin", lmax=3023)
    x = curves.ell * 5 * ARCMIN
    assert np.abs(np.exp(-(x**2.04) / 18.1) * (1 - 2.72e-2 * x**2) / curves.pixel2 - 1).max() < 3e-3


def test_the_square_window_matches_its_integral_far_past_nyquist():
    ell = np.array([3, 1234, 5000, 41_000])
    kx, ky = (k * 5 * ARCMIN / (2 * np.pi) for k in wavevectors(ell, 2000))
    np.testing.assert_allclose(
        window(BEAM, pixel="5arcmin", lmax=41_000).pixel2[ell], ring_power(np.sinc(kx) * np.sinc(ky)), rtol=1e-6
    )


@pytest.mark.parametrize("nside", [16, 512])
def test_healpix_matches_the_official_table(data, nside):
    official = fits.getdata(data / f"windows/pixel_window_n{nside:04d}.fits")["TEMPERATURE"] ** 2
    np.testing.assert_allclose(window(BEAM, pixel=f"healpix:{nside}", lmax=4 * nside).pixel2, official, rtol=1e-3)


def test_the_healpix_window_does_not_depend_on_lmax():
    short, long = (window(BEAM, pixel="healpix:64", lmax=lmax).pixel2 for lmax in (256, 2500))
    np.testing.assert_allclose(long[:257], short, rtol=1e-9)


def test_the_default_lmax_covers_a_healpix_map():
    assert window("gauss:1deg", pixel="healpix:1024").ell[-1] == 3071


@pytest.mark.parametrize("from_log", [False, True])
def test_car_agrees_with_pixell(tmp_path, from_log):
    from pixell import enmap

    shape, wcs = enmap.geometry(np.radians([[-51, 2], [-49, -2]]), res=0.5 * ARCMIN, proj="car")
    power, ell = np.outer(*enmap.calc_window(shape)) ** 2, np.asarray(enmap.modlmap(shape, wcs))
    scan = write_log(tmp_path / "log.fits", ra=np.arange(10.0), dec=-50.0, psi=0.0) if from_log else None
    curves = window(BEAM, scan=scan, pixel="car:0.5arcmin" + ("" if from_log else "@-50deg"), lmax=21_000)
    for middle in (5000, 12_000, 20_000):
        ring = np.abs(ell - middle) < 400
        assert curves.pixel2[np.rint(ell[ring]).astype(int)].mean() == pytest.approx(power[ring].mean(), rel=1e-3)


def test_hits_and_joint_match_a_direct_sum(tmp_path):
    generator, ell, count = np.random.default_rng(0), np.array([150, 900, 2100, 3000]), 24
    images = [lopsided(*grid(48, 1.4)), lopsided(*grid(48, 1.4)[::-1])]
    psi, weight, owner = generator.uniform(0, 140, count), generator.uniform(0.5, 2, count), np.arange(count) % 2
    # The offsets follow the orientation, so that beam and pixel do not factorise.
    dx, dy = 2.4 * np.cos(np.radians(2 * psi)), generator.uniform(-1, 2.4, count)
    x, y = (5 * generator.integers(-4, 4, count) + offset for offset in (dx, dy))
    scan = write_log(tmp_path / "log.fits", x=x, y=y, psi=psi, weight=weight, detector=np.array(["p", "q"])[owner])
    beams = [
        bs.beam_from_array(image, "1.4arcmin", name=name, centre="header")
        for image, name in zip(images, "pq", strict=True)
    ]
    curves = window(beams, scan=scan, pixel="5arcmin", pixel_window="hits", method="joint", lmax=3000)
    kx, ky = wavevectors(ell)
    shifts = (
        np.exp(-1j * ARCMIN * (np.multiply.outer(dx, kx) + np.multiply.outer(dy, ky)))
        * (weight / weight.sum())[:, None, None]
    )
    rings = np.array([direct_ring(images[i], 1.4, ell, np.radians(angle)) for i, angle in zip(owner, psi, strict=True)])
    np.testing.assert_allclose(curves.pixel2[ell], ring_power(shifts.sum(axis=0)), rtol=1e-4)
    np.testing.assert_allclose(curves.window2[ell], ring_power((shifts * rings).sum(axis=0)), rtol=1e-4)
    np.testing.assert_allclose(curves.b2_eff * curves.pixel2, curves.b2_joint, rtol=1e-12)
    assert abs(curves.b2_joint[2100] / (curves.b2_average * curves.pixel2)[2100] - 1) > 0.01


def test_joint_on_healpix_matches_a_direct_sum(tmp_path):
    generator, ell = np.random.default_rng(2), np.array([300, 900, 1500])
    ra, dec = generator.uniform(0, 360, 200), generator.uniform(-70, 70, 200)
    ra0, dec0 = hp.pix2ang(512, hp.ang2pix(512, ra, dec, lonlat=True), lonlat=True)
    west, north = -np.radians((ra - ra0 + 180) % 360 - 180) * np.cos(np.radians(dec)), np.radians(dec - dec0)
    beta = np.arctan2(north, west) + 0.4
    curves = window(
        "gauss:20x5arcmin",
        scan=write_log(tmp_path / "log.fits", ra=ra, dec=dec, psi=np.degrees(beta)),
        pixel="healpix:512",
        method="joint",
    )
    kx, ky = wavevectors(ell)
    ring = np.mean(
        [
            gaussian_transform(kx, ky, 20, 5, b) * np.exp(-1j * (kx * w + ky * n))
            for b, w, n in zip(beta, west, north, strict=True)
        ],
        axis=0,
    )
    np.testing.assert_allclose(curves.b2_joint[ell], ring_power(ring), rtol=1e-3)


@pytest.mark.slow
def test_the_pair_average_on_the_papers_map():
    curves = window("gauss:20x5arcmin", angles=[0], pixel="5arcmin", method="pairs", footprint="10x10deg", lmax=2000)
    departure = np.abs(curves.b2_pairs / curves.b2_ms - 1)
    assert np.mean(departure < 0.01) > 0.93 and departure.max() < 0.04
    np.testing.assert_allclose(curves.sigma_pairs[[500, 900, 1500]], [0.49, 1.21, 1.87], atol=0.01)
    (warning,) = curves.warnings
    assert "both the beam and the pixels are asymmetric" in warning


def test_the_pair_average_on_a_logs_footprint_matches_a_sum_over_pairs(tmp_path):
    from scipy.special import j0, j1

    x, y = np.meshgrid(np.arange(30) * 5.0, np.arange(4) * 5.0)
    observed = (y < 10) | (x < 30)
    curves = window(
        "gauss:20x5arcmin",
        scan=write_log(tmp_path / "log.fits", x=x[observed], y=y[observed], psi=20.0),
        pixel="5arcmin",
        method="pairs",
        lmax=900,
    )
    dx, dy = (np.subtract.outer(v[observed], v[observed]).ravel() * ARCMIN for v in (x, y))
    (kx,), (ky,) = wavevectors(np.array([700]), 256)
    mean = np.mean(
        gaussian_transform(kx, ky, 20, 5, np.radians(20)) ** 2 * np.cos(np.outer(dx, kx) + np.outer(dy, ky)), axis=1
    )
    z = kx[0] * np.hypot(dx, dy)
    terms = (mean / j0(z))[np.abs(j0(z)) >= 0.2 * np.hypot(j0(z), j1(z))]
    assert (curves.b2_pairs[700], curves.sigma_pairs[700]) == pytest.approx(
        (terms.mean(), terms.std() / terms.mean()), rel=1e-4
    )
    assert warned(curves, "footprint is irregular")
