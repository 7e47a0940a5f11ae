"""The errors of the pixel window's model, against direct sums and against maps binned from a simulated sky."""

import ducc0
import healpy as hp
import numpy as np
import pytest
from scipy.special import j0

from beamstudio.formats.spectrum import default_spectra
from beamstudio.scan.pixel import Pixel
from tests.support import ARCMIN, gaussian_transform, ring_power, warned, wavevectors, window, write_log

ELL = np.array([500, 1000, 1500])


def size_of(curves, words):
    (size,) = (row["size"] for row in curves.error_budget if words in row["source"])
    return size


def top_hat(width, height):
    kx, ky = wavevectors(ELL)
    return np.sinc(kx * width * ARCMIN / (2 * np.pi)) * np.sinc(ky * height * ARCMIN / (2 * np.pi))


def raster(columns, rows, pixel=4.0):
    """x and y in arcminutes, from positions in pixels."""
    return dict(zip("xy", np.meshgrid(pixel * columns, pixel * rows), strict=True))


def evenly(pixels, per_pixel):
    return (np.arange(pixels * per_pixel) + 0.5) / per_pixel - 0.5


def healpix_window(pixels, split):
    """The mean J_0 of the distances between the split² sub-pixels of each pixel at nside 512."""
    inner = pixels[:, None] * split**2 + np.arange(split**2)
    vectors = np.array(hp.pix2vec(512 * split, inner, nest=True)).transpose(1, 2, 0)
    counts, edges = np.histogram(np.sqrt(np.maximum(2 - 2 * vectors @ vectors.transpose(0, 2, 1), 0)), 2000)
    return j0(np.outer(ELL + 0.5, edges[1:] + edges[:-1]) / 2) @ counts / counts.sum()


def healpix_disc(ra, dec):
    """Its pixels at nside 512, and 16 positions in each."""
    pixels = hp.query_disc(512, hp.ang2vec(ra, dec, lonlat=True), np.radians(0.7), nest=True)
    return pixels, hp.pix2ang(2048, (pixels[:, None] * 16 + np.arange(16)).ravel(), nest=True, lonlat=True)


@pytest.mark.parametrize("centre", [(3, -57.5), (30, 0)])
def test_the_shapes_of_a_healpix_patch_are_counted(tmp_path, centre):
    pixels, (ra, dec) = healpix_disc(*centre)
    settings = {"scan": write_log(tmp_path / "log.fits", ra=ra, dec=dec, psi=0), "pixel": "healpix:512", "lmax": 1535}
    standard, off = (window("gauss:15arcmin", pixel_window=source, **settings) for source in ("tophat", "off"))
    error = np.abs(np.log(standard.pixel2[ELL] / healpix_window(pixels[::5], 16)))
    np.testing.assert_allclose(np.log1p(size_of(standard, "shapes")[ELL]), error, rtol=0.15)
    assert warned(standard, "--pixel-window hits") and standard.accurate_to < 800
    assert warned(off, "standard pixel window is off") and off.accurate_to == 1535


def test_the_hits_window_follows_a_mask(tmp_path):
    (pixels, inside), (_, outside) = healpix_disc(3, -57.5), healpix_disc(30, 0)
    # Outside the mask the pixels have other shapes, and are sampled only at their centres.
    outside = hp.pix2ang(512, hp.ang2pix(512, *outside, lonlat=True), lonlat=True)
    ra, dec = np.hstack([inside, outside])
    hp.write_map(tmp_path / "mask.fits", hp.pix2ang(8, np.arange(768), lonlat=True)[1] < -30, coord="C", dtype=float)
    log, mask = write_log(tmp_path / "log.fits", ra=ra, dec=dec, psi=0), str(tmp_path / "mask.fits")
    curves = window("gauss:15arcmin", scan=log, pixel="healpix:512", pixel_window="hits", map_weight=mask, lmax=1535)
    np.testing.assert_allclose(curves.pixel2[ELL], healpix_window(pixels, 4), rtol=2e-3)
    assert not warned(curves, "is off by")


def test_a_scan_with_no_true_samples_gets_the_top_hat_of_its_footprint(cli):
    pixels, (ra, dec) = healpix_disc(3, -57.5)
    write_log("log.fits", ra=ra, dec=dec, psi=0)
    cli("reduce", "log.fits", "--cell", "healpix:512", "-o", "cells.fits")
    curves = window("gauss:15arcmin", scan="cells.fits", pixel="healpix:512", pixel_window="hits", lmax=1535)
    np.testing.assert_allclose(curves.pixel2[ELL], healpix_window(pixels[::3], 16), rtol=5e-3)


def test_the_sample_of_the_whole_sphere_gives_the_standard_window():
    from beamstudio.formalism.pixel_shapes import whole_sphere
    from beamstudio.formalism.tophat import tophat_window

    pixel = Pixel.healpix(512)
    np.testing.assert_allclose(whole_sphere(pixel).window(1.0 * ELL), tophat_window(pixel, 1.0 * ELL), rtol=1e-3)


def test_a_car_pixel_is_at_the_masks_declination(tmp_path):
    ra, dec = np.meshgrid(20 + np.arange(4) / 15, np.r_[-900:-880, 0:20] / 15)
    hp.write_map(tmp_path / "mask.fits", hp.pix2ang(8, np.arange(768), lonlat=True)[1] < -30, coord="C", dtype=float)
    log = write_log(tmp_path / "log.fits", ra=ra, dec=dec, psi=0)
    curves = window("gauss:10arcmin", scan=log, pixel="car:4arcmin", map_weight=str(tmp_path / "mask.fits"), lmax=1500)
    np.testing.assert_allclose(curves.pixel2[ELL], ring_power(top_hat(4 * np.cos(np.radians(59.37)), 4)), rtol=1e-4)


def test_one_row_through_each_pixel_is_counted_and_even_filling_is_not(tmp_path):
    settings = {"pixel": "4arcmin", "lmax": 1500}
    rows = write_log(tmp_path / "rows.fits", **raster(evenly(12, 16), np.arange(12)), psi=0)
    curves, remedied = (window("gauss:10arcmin", scan=rows, pixel_window=s, **settings) for s in ("tophat", "hits"))
    error = ring_power(top_hat(4, 0)) / curves.pixel2[ELL] - 1
    np.testing.assert_allclose(size_of(curves, "uneven")[ELL], error, rtol=0.01)
    assert warned(curves, "--pixel-window hits") and 400 < curves.accurate_to < 420
    even = write_log(tmp_path / "even.fits", **raster(evenly(12, 16), evenly(12, 16)), psi=0)
    for good in remedied, window("gauss:10arcmin", scan=even, **settings):
        assert good.accurate_to == 1500 and not good.warnings


@pytest.mark.parametrize("source", ["tophat", "off"])
def test_the_cross_term_of_beam_and_pixel(source):
    curves = window("gauss:9x6arcmin", angles=[90], pixel="car:4arcmin@-60deg", pixel_window=source, lmax=1500)
    beam, pixel = gaussian_transform(*wavevectors(ELL), 9, 6, np.pi / 2), top_hat(2, 4)
    error = ring_power(beam) * ring_power(pixel) / ring_power(beam * pixel) - 1
    np.testing.assert_allclose(size_of(curves, "joint asymmetry")[ELL], error, rtol=0.01)
    assert warned(curves, "--method joint") and curves.accurate_to == pytest.approx(1081, abs=5)


def test_the_joint_method_removes_the_cross_term(tmp_path):
    log = write_log(tmp_path / "log.fits", **raster(evenly(12, 8), np.arange(12)), psi=0)
    settings = {"scan": log, "pixel": "4arcmin", "pixel_window": "hits", "lmax": 1500}
    product, joint = (window("gauss:9x6arcmin", method=method, **settings) for method in ("local", "joint"))
    error = product.window2[ELL] / joint.window2[ELL] - 1
    np.testing.assert_allclose(size_of(product, "joint asymmetry")[ELL], error, rtol=0.01)
    assert warned(product, "Use --method joint.") and joint.accurate_to == 1500 and not joint.warnings


SIDE = 48


def excess_power(x, y, pixel, fwhm, size, ell):
    """The power that binning adds near `ell` on a periodic map, over the sky's; and the budget's `size` there.

    The mean over skies is exact: each sky mode k′ puts |Σ_t χ_t e^(i(k′·x_t − k·x_p))|² into the map's mode k.
    """
    x, y = x.ravel() / pixel, y.ravel() / pixel
    column, row = np.rint(x).astype(int), np.rint(y).astype(int)
    owner = row % SIDE * SIDE + column % SIDE
    step = 2 * np.pi / (SIDE * pixel * ARCMIN)
    modes = np.meshgrid(*[np.fft.fftfreq(2 * SIDE, 1 / (2 * SIDE))] * 2, indexing="ij")
    k = step * np.hypot(*modes)
    sky = default_spectra().at("tt", k) * gaussian_transform(k, 0 * k, fwhm, fwhm, 0) ** 2
    ring = np.argwhere((np.abs(k - ell) < step / 2) & ((modes[0] > 0) | ((modes[0] == 0) & (modes[1] > 0))))
    added, signal = 0.0, []
    for i, j in ring:
        phases = np.exp(-2j * np.pi * (i * column + modes[1][i, j] * row) / SIDE) / np.bincount(owner)[owner] / SIDE**2
        coupling = ducc0.nufft.nu2u(
            points=phases,
            coord=np.c_[x, y] * 2 * np.pi / SIDE,
            forward=False,
            epsilon=1e-6,
            out=np.empty(k.shape, complex),
            fft_order=True,
        )
        power = np.abs(coupling) ** 2 * sky
        added += power.sum() - power[i, j]
        signal.append(power[i, j])
    at = np.rint(k[tuple(ring.T)]).astype(int)
    return added / sum(signal), np.average(size[at], weights=signal)


@pytest.mark.parametrize(
    ("pattern", "fwhm", "words", "ell"),
    [("random", 10, "off centre", 1100), ("beating", 10, "off centre", 1400), ("even", 4, "aliasing", 1950)],
)
def test_added_power_has_the_size_that_a_binned_sky_shows(tmp_path, pattern, fwhm, words, ell):
    positions = raster(evenly(SIDE, 3), evenly(SIDE, 3), 5)
    if pattern == "random":
        generator = np.random.default_rng(0)
        centres = raster(np.arange(SIDE).repeat(2), np.arange(SIDE), 5)
        positions = {axis: values + generator.uniform(-2.5, 2.5, values.shape) for axis, values in centres.items()}
    elif pattern == "beating":
        positions = raster(evenly(SIDE, 3), evenly(67, 1) * SIDE / 67, 5)
    log = write_log(tmp_path / "log.fits", **positions, psi=0)
    curves = window(f"gauss:{fwhm}arcmin", scan=log, pixel="5arcmin", pixel_window="hits", map_weight="uniform")
    true, counted = excess_power(*positions.values(), 5, fwhm, size_of(curves, words), ell)
    assert true > 0.03 and counted == pytest.approx(true, rel=0.25)
    assert curves.accurate_to < ell
