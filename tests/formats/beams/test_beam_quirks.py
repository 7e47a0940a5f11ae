"""Beam files that are easy to misread silently. Each must give the right window, a warning or an error."""

import re

import astropy.units
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import beamstudio as bs
from tests.support import SIGMA, ellipse, grid, lopsided, round_power, warned, window

X, Y = grid(101, 0.8)
SYMMETRIC, ELL = ellipse(X, Y, 10, 10), np.array([200, 600, 1000, 1500])


def assert_symmetric_window(curves, tolerance=1e-5):
    np.testing.assert_allclose(curves.b2_eff[ELL], round_power(ELL, 10), rtol=tolerance)


@pytest.mark.parametrize("colatitude", [0, 0.7, 180])
def test_a_healpix_beam_at_a_pole_matches_its_closed_form(tmp_path, colatitude):
    axis = hp.ang2vec(np.radians(colatitude), 1.0)
    angle = np.degrees(np.arccos((axis @ hp.pix2vec(256, np.arange(12 * 256**2))).clip(-1, 1)))
    hp.write_map(tmp_path / "map.fits", np.exp(-0.5 * (angle / SIGMA) ** 2), dtype=float)
    ell = np.array([100, 200, 300])
    np.testing.assert_allclose(window(tmp_path / "map.fits", lmax=300).b2_ms[ell], round_power(ell, 60), rtol=2e-4)


@pytest.mark.parametrize("rows", [[50], [43], [30, 31, 32, 33]])
def test_dropped_rows_are_interpolated_even_if_they_touch_the_edge(rows):
    image = SYMMETRIC.copy()
    image[rows] = np.nan
    curves = window(bs.beam_from_array(image, "0.8arcmin"), lmax=1500)
    assert warned(curves, "interpolated")
    assert_symmetric_window(curves, 1e-3)


def test_a_blank_surround_that_truncates_the_beam_is_reported():
    with pytest.raises(ValueError, match="core is blank"):
        window(bs.beam_from_array(np.where(X > -0.1, np.nan, SYMMETRIC), "0.8arcmin"))
    assert warned(window(bs.beam_from_array(np.where(X > 9, np.nan, SYMMETRIC), "0.8arcmin")), "cuts the beam off")


def test_a_glitch_is_reported():
    image = SYMMETRIC.copy()
    image[10, 20] = 0.9
    assert warned(window(bs.beam_from_array(image, "0.8arcmin")), "lone pixel at 21,11")


@pytest.mark.parametrize(("names", "sign"), [(("az_deg", "el_deg"), 1), (("ra_deg", "dec_deg"), -1)])
def test_a_table_in_coordinates_is_scaled_by_the_cosine(tmp_path, names, sign):
    beam = lopsided(X, Y)
    Table([(120 + sign * X / 30).ravel(), (60 + Y / 60).ravel(), beam.ravel()], names=[*names, "power"]).write(
        tmp_path / "raster.csv"
    )
    expected = bs.beam_from_array(beam, "0.8arcmin")
    alone, mixed = (window([expected, other], angles=[0], lmax=1500) for other in (expected, tmp_path / "raster.csv"))
    np.testing.assert_allclose(mixed.b2_average, alone.b2_average, atol=5e-4)


@pytest.mark.parametrize(
    "columns", [{"amplitude": SYMMETRIC**0.5, "phase": 0 * X}, {"nhits": 1 + 0 * X, "T": SYMMETRIC}]
)
def test_the_value_column_of_a_point_table(tmp_path, columns):
    Table({name: v.ravel() for name, v in {"x_arcmin": X, "y_arcmin": Y, **columns}.items()}).write(tmp_path / "b.csv")
    assert_symmetric_window(window(tmp_path / "b.csv", lmax=1500))


def test_a_profile_in_bins_uses_the_bin_centres(tmp_path):
    middle = np.arange(0.1, 40, 0.2)
    Table({"r_min": middle - 0.1, "r_max": middle + 0.1, "B": ellipse(middle, 0, 10, 10)}).write(tmp_path / "p.csv")
    assert_symmetric_window(window(tmp_path / "p.csv", unit="arcmin", lmax=1500), 1e-4)


def test_oblong_pixels_with_no_unit_are_not_made_square(tmp_path):
    fits.writeto(tmp_path / "b.fits", ellipse(X, 0.75 * Y, 10, 10), fits.Header({"CDELT1": 0.8, "CDELT2": 0.6}))
    with pytest.raises(ValueError, match=r"0\.8 by 0\.6"):
        bs.read_beam(tmp_path / "b.fits", scale="0.8arcmin")
    for answer in ({"unit": "arcmin"}, {"scale": "0.8x0.6arcmin"}):
        assert_symmetric_window(window(tmp_path / "b.fits", lmax=1500, **answer))


def test_the_headers_centre_on_linear_axes_is_where_they_are_zero(tmp_path):
    cards = {
        f"{key}{axis}": v
        for axis in "12"
        for key, v in (("CDELT", 0.8), ("CUNIT", "arcmin"), ("CRPIX", 1), ("CRVAL", -40))
    }
    fits.writeto(tmp_path / "b.fits", SYMMETRIC, fits.Header(cards))
    assert_symmetric_window(window(tmp_path / "b.fits", centre="header", lmax=1500))
    assert warned(window(tmp_path / "b.fits", centre="40,40"), "counts as asymmetry")


def test_arrays_of_decibels_and_of_fields():
    assert_symmetric_window(
        window(bs.beam_from_array(10 * np.log10(SYMMETRIC) * astropy.units.dB, "0.8arcmin"), lmax=1500)
    )
    with pytest.raises(ValueError, match="complex"):
        bs.beam_from_array(SYMMETRIC + 0j, "0.8arcmin")


@pytest.mark.parametrize("radius", [30, 45])
def test_zero_padding_is_left_out_of_the_baseline(radius):
    image = np.where(np.hypot(X, Y) < radius, SYMMETRIC + 0.002, 0)
    assert warned(window(bs.beam_from_array(image, "0.8arcmin")), "baseline")
    assert_symmetric_window(window(bs.beam_from_array(image, "0.8arcmin", baseline="constant"), lmax=1500), 1e-4)


def test_zeros_in_the_main_lobe_and_noise_in_the_integral_are_reported():
    generator = np.random.default_rng(0)
    with_zeros, noisy = SYMMETRIC * (generator.random(X.shape) > 0.05), SYMMETRIC + generator.normal(0, 0.01, X.shape)
    assert warned(window(bs.beam_from_array(with_zeros, "0.8arcmin")), "exact zeros")
    (note,) = (w for w in window(bs.beam_from_array(noisy, "0.8arcmin")).warnings if "integral leaves" in w)
    assert float(re.search(r"([\d.]+)%", note)[1]) == pytest.approx(200 * 0.01 * 101 / SYMMETRIC.sum(), rel=0.15)


def grasp_fields(power):
    return "".join(f"{value:.10E} 0 0 0\n" for value in np.sqrt(power).ravel())


def test_a_narrow_beam_far_off_a_uv_grids_axis_keeps_its_size(tmp_path):
    u0, steps = np.sin(np.radians(15)), np.radians(0.016) * np.arange(-40, 41)
    u, v = np.meshgrid(u0 + steps, steps)
    angle = 60 * np.degrees(np.arccos(np.minimum(u * u0 + np.sqrt((1 - u * u - v * v) * (1 - u0 * u0)), 1)))
    header = f"x\n++++\n1\n1 3 2 1\n0 0\n{u.min()} {v.min()} {u.max()} {v.max()}\n81 81 0\n"
    (tmp_path / "b.grd").write_text(header + grasp_fields(ellipse(angle, 0, 10, 10)))
    assert_symmetric_window(window(tmp_path / "b.grd", lmax=1500, hdu=0), 1e-4)


@pytest.mark.parametrize("offset", [0, 6])
def test_too_few_cuts_for_the_beam_are_reported(tmp_path, offset):
    theta = np.linspace(-42, 42, 85)
    cuts = {
        phi: ellipse(theta * np.cos(np.radians(phi)) - offset, theta * np.sin(np.radians(phi)), 10, 10)
        for phi in (0, 45, 90, 135)
    }
    (tmp_path / "b.cut").write_text(
        "".join(f"cut\n-0.7 {1 / 60} 85 {phi} 3 1 2\n{grasp_fields(cut)}" for phi, cut in cuts.items())
    )
    assert warned(window(tmp_path / "b.cut"), "too few directions") == bool(offset)
