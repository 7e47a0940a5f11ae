"""The Gaussian fit, and the transforms to azimuthal modes, against direct sums, closed forms and other programs."""

import ducc0
import healpy as hp
import numpy as np
import pytest

import beamstudio as bs
from beamstudio.beam.fit import fit_gaussian
from beamstudio.beam.image import Image
from beamstudio.beam.sphere import SphericalModes
from tests.support import (
    ARCMIN,
    direct_ring,
    ellipse,
    grid,
    lopsided,
    ring_asymmetry,
    ring_power,
    round_power,
    warned,
    window,
)

ELL = np.array([1, 2, 37, 300, 777, 1300, 1900])


@pytest.mark.parametrize("centre", [(0.0, 0.0), (2.3, -1.1)])
def test_every_column_matches_a_direct_sum_for_lopsided_beams(centre):
    x, y = grid(56, 1.2)
    images = [lopsided(x - 1.7, y + 0.4), lopsided(y, x) + 1e-3 * np.random.default_rng(1).standard_normal(x.shape)]
    zeta, angles, chi = np.array([0.7, 0.3]), [13.37, 71.1, 200.0], np.array([0.5, 0.2, 0.3])
    beams = [bs.beam_from_array(image, "1.2arcmin", name=name) for image, name in zip(images, "pq", strict=True)]
    curves = window(
        beams,
        weights=zeta,
        angles=angles,
        angle_weights=chi,
        epsilon=0.07,
        lmax=1900,
        centre="{},{}arcmin".format(*centre),
    )

    def average(ell):
        rings = [[direct_ring(image, 1.2, ell, beta, centre) for beta in np.radians(angles)] for image in images]
        return np.einsum("i,t,itlp->lp", zeta, chi, rings)

    rings = np.array([direct_ring(image, 1.2, ELL, centre=centre) for image in images])
    sm, ms = (zeta @ rings.mean(axis=-1).real) ** 2, (zeta @ np.sqrt(ring_power(rings))) ** 2
    mean = average(ELL)
    powers = {
        "b2_sm": sm,
        "b2_ms": ms,
        "b2_mid": 2 / (1 / sm + 1 / ms),
        "b2_average": ring_power(mean),
        "b2_q": ring_power(rings[1]),
    }
    for name, expected in powers.items():
        np.testing.assert_allclose(getattr(curves, name)[ELL], expected, rtol=1e-5, err_msg=name)
    indices = {"ioa": ring_asymmetry(mean), "ioa_p": ring_asymmetry(rings[0]), "ioca": np.sqrt(1 - sm / ms)}
    for name, scale in (("dcl_plus", 1.07), ("dcl_minus", 0.93)):
        indices[name] = ring_power(average(np.sqrt(ELL * (ELL + 1) * scale**2 + 0.25) - 0.5)) / ring_power(mean) - 1
    for name, expected in indices.items():
        np.testing.assert_allclose(getattr(curves, name)[ELL], expected, atol=1e-5, rtol=0, err_msg=name)


def test_a_map_of_a_gaussian_matches_its_closed_form_about_the_fitted_centre():
    image = ellipse(*grid(200, 0.7), 20, 5, 30, 3.21, -1.5)
    mapped, closed = (
        window([beam, "gauss:9x6arcmin@70deg"], angles=[0], lmax=3000)
        for beam in (bs.beam_from_array(image, "0.7arcmin"), "gauss:20x5arcmin@30deg")
    )
    for name in ("b2_ms", "b2_sm", "b2_average", "ioa"):
        np.testing.assert_allclose(getattr(mapped, name), getattr(closed, name), rtol=1e-5, atol=1e-7)


def test_a_circular_model_matches_healpy():
    np.testing.assert_allclose(
        window("gauss:10arcmin", lmax=3000).window2, hp.gauss_beam(10 * ARCMIN, 3000) ** 2, rtol=1e-9
    )


def test_a_wide_beam_goes_through_the_sphere():
    x, y = (axis * np.pi / 180 for axis in grid(121, 0.4))
    theta, image = np.hypot(x, y), ellipse(x, y, 0.16, 0.11, 20)
    loc = np.stack([theta.ravel(), np.arctan2(y, x).ravel() % (2 * np.pi)], axis=1)
    weights = (image * np.sinc(theta / np.pi)).reshape(1, -1)
    alm = ducc0.sht.adjoint_synthesis_general(map=weights, spin=0, lmax=50, loc=loc, epsilon=1e-11)[0]
    expected = hp.alm2cl(alm) / hp.alm2cl(alm)[0]
    np.testing.assert_allclose(window(bs.beam_from_array(image, "0.4deg"), lmax=50).b2_ms, expected, rtol=1e-6)
    assert abs(ring_power(direct_ring(image, 24, np.array([40])))[0] / expected[40] - 1) > 1e-3


@pytest.mark.parametrize("pixel", [0.2, 1.0, 2.5])
def test_the_fit_recovers_an_ellipse(pixel):
    fit = fit_gaussian(Image.square(3 * ellipse(*grid(int(80 / pixel), pixel), 14, 9, 115, 2.2, -3.1), pixel))
    np.testing.assert_allclose(
        [fit.major, fit.minor, np.degrees(fit.angle), fit.x, fit.y, fit.peak], [14, 9, 115, 2.2, -3.1, 3], rtol=1e-4
    )


def test_the_fit_passes_over_a_hot_pixel():
    image = ellipse(*grid(101, 1), 10, 10)
    image[7, 90] = 5
    assert fit_gaussian(Image.square(image, 1.0)).major == pytest.approx(10, rel=1e-3)


def test_past_nyquist_the_gaussian_takes_over_from_the_alias():
    curves = window(bs.beam_from_array(ellipse(*grid(31, 3), 10, 10), "3arcmin"), lmax=8000)
    assert np.all(np.diff(curves.b2_ms[3601:]) <= 0)
    assert curves.b2_ms[7200] / curves.b2_ms[3700] == pytest.approx(
        round_power(7200, 10) / round_power(3700, 10), rel=0.02
    )
    assert warned(curves, "Nyquist") and curves.table().meta["trusted_lmax"] < 3600


@pytest.mark.parametrize("beam", ["gauss:2deg", "gauss:60x20arcmin"])
def test_no_column_holds_a_nan_where_the_power_underflows(beam):
    table = window(beam, lmax=40000, epsilon=0.2, pixel="healpix:64", angles=[0, 30]).table()
    assert table["b2_ms"][-1] == 0
    assert all(np.isfinite(column).all() for column in table.itercols())
    assert table["ioa"].max() <= 1 and table["dcl_plus"].min() >= -1


@pytest.mark.parametrize(("x", "y"), [(0.02, -0.01), (-0.5, 0.9)])
def test_centring_on_the_sphere_is_a_wigner_rotation(x, y):
    lmax, generator = 150, np.random.default_rng(0)
    b = (
        generator.normal(size=(lmax + 1, lmax + 1, 2))
        @ [1, 1j]
        * np.tri(lmax + 1).T
        * (np.arange(lmax + 1) < 6)[:, None]
    )
    b[0], b[0, 0] = b[0].real, 1
    phi = np.arctan2(x, y)
    rotated_alm = ducc0.sht.rotate_alm(SphericalModes(b).alm(), lmax, -phi, -np.hypot(x, y), phi)
    expected, actual = SphericalModes.from_alm(rotated_alm, lmax, lmax).b, SphericalModes(b[:6]).recentre(x, y, 0.1).b
    m_count = min(len(expected), len(actual))
    np.testing.assert_allclose(actual[:m_count], expected[:m_count], atol=1e-6)
    np.testing.assert_allclose(expected[m_count:], 0, atol=1e-5)
