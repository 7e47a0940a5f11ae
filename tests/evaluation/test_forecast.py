"""`beamstudio forecast`, against published figures, CAMB and a direct Fisher matrix."""

import warnings
from pathlib import Path

import astropy.units as u
import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from scipy.special import i0e

import beamstudio as bs
from beamstudio.formats.derivatives import fiducial_cosmology
from beamstudio.formats.spectrum import default_spectra
from tests.evaluation.fisher import CAMB_REFIT, DirectFit, gaussian
from tests.planets.polarised_telescope import stokes_maps, write
from tests.support import ARCMIN, SIGMA, ellipse, grid, window


def forecast(beams="gauss:5arcmin", **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return bs.forecast(beams, **keywords)


def said(table, key, words):
    return any(words in line for line in table.meta[key])


@pytest.fixture(scope="module")
def fit():
    return DirectFit(lambda ell: gaussian(ell, 5))


def test_a_wider_beam_gives_the_reference_values_and_those_of_camb():
    table = forecast(epsilon="0.2%")
    assert list(table["parameter"]) == ["H0", "ombh2", "omch2", "tau", "logA", "ns", "nnu"]
    # From an independent calculation with CAMB.
    np.testing.assert_allclose(table["sigma"], [0.70, 1.25e-4, 1.67e-3, 0.0061, 0.0126, 0.0051, 0.092], rtol=0.015)
    np.testing.assert_allclose(table["shift_epsilon"], [0.65, 0.20, 0.78, -0.11, 0.06, 0.07, 0.86], atol=0.015)
    np.testing.assert_allclose(table["shift_epsilon"], CAMB_REFIT, atol=0.01)
    for cause in ("asymmetry", "leakage", "reference"):
        assert not table[f"shift_{cause}"].any()
    assert sum("the shift is 0" in line for line in table.meta["assumed"]) == 3 and not table.meta["warnings"]


def test_the_table_is_for_the_built_in_sky():
    sky = fiducial_cosmology().between(30, 5000)
    np.testing.assert_allclose(sky.spectra[0], default_spectra().at("tt", sky.ell), rtol=0.005)


def test_the_settings_and_the_pixel_window_enter_the_noise():
    pixel2 = window("gauss:5arcmin", pixel="4arcmin", lmax=2500).pixel2
    direct = DirectFit(lambda ell: gaussian(ell, 5) * pixel2[ell], 100, 2500, noise=20, fsky=0.1)
    settings = {"fsky": "10%", "noise_level": 0.02 * u.mK * u.arcmin, "ell_range": (100, 2500), "pixel": "4arcmin"}
    for pixel_window in ("tophat", "off"):
        table = forecast(pixel_window=pixel_window, **settings)
        np.testing.assert_allclose(table["sigma"], direct.sigma, rtol=1e-5)
    assert np.array_equal(table["sigma"], table["sigma_marginalised"]) and said(table, "assumed", "no error modes")


def test_calibration_removes_the_error_at_its_multipole(fit):
    def ratio(ell):
        return gaussian(ell, 5.01) / gaussian(ell, 5)

    table = forecast(epsilon="0.2%", normalise_at=1500)
    np.testing.assert_allclose(table["sigma"], fit.sigma, rtol=1e-5)
    expected = fit.shift(fit.spectra * (ratio(fit.ell) / ratio(1500) - 1))
    np.testing.assert_allclose(table["shift_epsilon"], expected, atol=1e-4)


def test_marginalising_matches_a_joint_fit_with_the_exported_modes():
    image = ellipse(*grid(64, 1), 5, 5) + np.random.default_rng(0).normal(0, 3e-4, (64, 64))
    beam = bs.beam_from_array(image, "1arcmin", taper="12,15arcmin")
    settings = {"epsilon": "0.1%", "errors": True, "lmax": 3000, "normalise_at": 500}
    curves, table = window(beam, **settings).table(), forecast(beam, **settings)
    direct = DirectFit(lambda ell: np.array(curves["window2"][ell] / curves["window2"][0]))
    modes = [(2 * curves[name] / np.sqrt(curves["window2"]))[direct.ell] for name in curves.colnames if "mode_" in name]
    expected = direct.joint_sigma(modes) / direct.sigma - 1
    assert len(modes) > 2 and np.any(expected > 1.1 * (direct.joint_sigma(modes[:1]) / direct.sigma - 1))
    np.testing.assert_allclose(table["sigma_marginalised"] / table["sigma"] - 1, expected, rtol=0.02, atol=1e-4)
    assert said(forecast(beam, lmax=3000), "warnings", "Turn on --errors")


def test_ignoring_asymmetry_uses_the_radial_profile():
    major, minor = (np.array([5.5, 4.5]) * ARCMIN * SIGMA) ** 2

    def half_range(ell):
        return ell * (ell + 1) * (major - minor) / 2

    direct = DirectFit(lambda ell: gaussian(ell, 4.5) * i0e(half_range(ell)))
    z = half_range(direct.ell)
    expected = direct.shift(direct.spectra * (i0e(z) / i0e(z / 2) ** 2 - 1))
    table = forecast("gauss:5.5x4.5arcmin", angles=[0])
    np.testing.assert_allclose(table["shift_asymmetry"], expected, rtol=1e-3, atol=1e-3)
    assert said(table, "warnings", "only indicative") == (np.abs(expected).max() > 3)
    assert np.abs(forecast("gauss:5.5x4.5arcmin", angles="uniform")["shift_asymmetry"]).max() < 1e-4


def test_leakage_follows_the_exported_leakage_beam(fit):
    settings = {"polarised": True, "angles": [0, 45, 90, 135], "diff_ellipticity": "0.1%@0deg", "lmax": 3000}
    curves, shift = window("gauss:5arcmin", **settings).table()[fit.ell], forecast(**settings)["shift_leakage"]
    gamma, (tt, ee, te) = np.array(curves["gamma_te"]), fit.spectra
    into_polarisation = fit.shift([0 * tt, 2 * gamma * te + gamma**2 * tt, gamma * tt])
    assert np.abs(into_polarisation).max() > 0.5
    np.testing.assert_allclose(shift, into_polarisation, atol=0.02)
    # The rest is the leakage of polarisation into T.
    into_tt = (curves["w_te_tt"] * te + curves["w_ee_tt"] * ee) / curves["w_tt_tt"]
    into_te = curves["w_ee_te"] * ee / curves["w_te_te"]
    np.testing.assert_allclose(shift, into_polarisation + fit.shift([into_tt, 0 * tt, into_te]), atol=1e-4)


def test_each_reference_is_compared_with_what_it_holds(fit, tmp_path):
    ell = np.arange(3500)
    narrow, short, both = (tmp_path / name for name in ("narrow.txt", "short.txt", "both.fits"))
    np.savetxt(narrow, np.c_[ell, 7e-7 * np.sqrt(gaussian(ell, 4.99))])
    hp.write_cl(tmp_path / "amplitude.fits", np.sqrt(gaussian(ell, 4.99)))
    np.savetxt(short, np.c_[ell, np.sqrt(gaussian(ell, 4.99))][:2001])
    table = forecast(reference=[tmp_path / "amplitude.fits", short, narrow])
    change = fit.spectra * (gaussian(fit.ell, 5) / gaussian(fit.ell, 4.99) - 1)
    for column in ("shift_reference", "shift_reference_3"):
        np.testing.assert_allclose(table[column], fit.shift(change), atol=1e-3)
    part = DirectFit(lambda ell: gaussian(ell, 5), high=2000)
    expected = part.shift(change[:, : len(part.ell)]) * part.sigma / fit.sigma
    np.testing.assert_allclose(table["shift_reference_2"], expected, atol=1e-3)
    assert said(table, "warnings", "covers only ℓ = 0–2000")
    window("gauss:5arcmin", pixel="3arcmin").write(both)
    assert np.abs(forecast(pixel="3arcmin", pixel_window="off", reference=both)["shift_reference"]).max() < 1e-4


def test_the_window_is_followed_as_far_as_the_map_has_signal():
    table = forecast("gauss:20arcmin", noise_level="1uK-arcmin")
    direct = DirectFit(lambda ell: gaussian(ell, 20), noise=1)
    np.testing.assert_allclose(table["sigma"], direct.sigma, rtol=1e-4)
    assert said(table, "assumed", "the window ends") and not table.meta["warnings"]
    assert said(forecast(ell_range="30-100"), "warnings", "barely constrain")
    assert said(forecast(lmax=1500), "warnings", "Raise --lmax")
    assert forecast("gauss:1.5arcmin", ell_range="0-9000", lmax=7000).meta["ell_max"] == 6000


@pytest.mark.parametrize("suffix", [".ecsv", ".csv", ".fits", ".txt"])
def test_every_format_says_what_it_is(cli, suffix):
    printed = cli("forecast", "gauss:10arcmin", "--epsilon", "0.1%", "--fsky", "0.2", "-o", f"out{suffix}").out
    reading = {".csv": {"comment": "#"}, ".txt": {"format": "ascii.basic"}}.get(suffix, {})
    table = Table.read(f"out{suffix}", **reading)
    assert len(table) == 7 and f"{table['shift_epsilon'][6]:+.3f}" in printed
    assert "one channel with no foregrounds" in printed and "one channel with no foregrounds" in str(table.meta)


def test_a_study_keeps_the_settings(cli):
    cli("export", "gauss:10arcmin", "--fsky", "0.2", "--noise-level", "5uK-arcmin", "--ell-range=2-999", "-o", "a.toml")
    meta = forecast("a.toml").meta
    assert (meta["fsky"], meta["noise"], meta["ell_min"], meta["ell_max"]) == (0.2, "5uK-arcmin", 2, 999)
    assert "cross-spectrum" in cli("forecast", "a.toml", "--cross", "a.toml", status=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--fsky 40", "fsky 40 is out of range"),
        ("--fsky 0", "out of range"),
        ("--fsky nan", "not a fraction"),
        ("--noise-level 10", "needs a number and a unit"),
        ("--noise-level 10uK", "needs a number and a unit"),
        ("--noise-level -1uK-arcmin", "out of range"),
        ("--ell-range 3000-30", "from low to high"),
        ("--ell-range 30-300,400-500", "one range"),
        ("--ell-range 7000-8000", "cannot constrain"),
        ("--normalise-at 9000", "past its end"),
        ("-o out.png", "written as a table"),
        ("--reference b.txt -o b.txt", "one of the inputs"),
        ("--reference b.txt --ell-range 600-2000", "shift_reference"),
    ],
)
def test_bad_input_is_refused(cli, words, message):
    np.savetxt("b.txt", np.c_[np.arange(500), np.sqrt(gaussian(np.arange(500), 10))])
    assert message in cli("forecast", "gauss:10arcmin", "-o", "out.ecsv", *words.split(), status=2).err
    assert [path.name for path in Path().iterdir()] == ["b.txt"]


def test_an_angle_error_counts_although_it_is_on_the_diagonal(fit):
    table = forecast(polarised=True, angles="uniform", angle_error="2deg", lmax=3000)
    (tt, ee, te), cos = fit.spectra, np.cos(np.radians(4))
    bb = default_spectra().at("bb", fit.ell)
    expected = fit.shift([0 * tt, (1 - cos**2) * (bb - ee), (cos - 1) * te])
    np.testing.assert_allclose(table["shift_leakage"], expected, atol=1e-3)
    assert table.meta["verdict"].startswith("The beam matters.")


def test_leakage_that_is_not_examined_is_not_said_to_be_absent(tmp_path):
    path = write(tmp_path / "mars.fits", stokes_maps(*grid(41, 0.4)))
    table = forecast(path, angles="uniform", lmax=3000)
    assert "not examined, although the Q and U maps of mars.fits" in table.meta["verdict"]
    assert said(table, "warnings", "Give --polarised") and "Leakage was not examined" in forecast().meta["verdict"]


def test_the_truth_is_the_best_window_whatever_is_exported():
    beam = "gauss:5.5x4.5arcmin"
    aligned, exported = forecast(beam, angles=[0]), forecast(beam, angles=[0], method="sm")
    for column in ("shift_asymmetry", "shift_method"):
        np.testing.assert_allclose(exported[column], aligned["shift_asymmetry"], atol=1e-6)
    assert "shift_method" not in aligned.colnames
    assert "Using --method ms shifts" in forecast(beam, angles="uniform", method="ms").meta["verdict"]
    # With no orientations, the aligned beam is the worst case.
    beam = "gauss:5.1x4.9arcmin"
    worst, verdict = np.abs(forecast(beam, angles=[0])["shift_asymmetry"]).max(), forecast(beam).meta["verdict"]
    assert f"optimal symmetric beam; it reaches {worst:.2f}σ" in verdict and "may matter" in verdict
