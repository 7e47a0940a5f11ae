"""Deprojection, against a regression of simulated samples and against pairs whose differences are known."""

import ducc0
import healpy as hp
import numpy as np
import pytest
from astropy.table import Table

import beamstudio as bs
from beamstudio.formats.spectrum import default_spectra
from tests.planets.polarised_telescope import write
from tests.support import ARCMIN, SIGMA, warned, window

SETTINGS = {"angles": [0, 20, 65], "polarised": True, "lmax": 300}
NAMES = ("gain", "x", "y", "width", "plus", "cross")
MISMATCHES = {"gain": "1%", "pointing": "10arcsec@70deg", "width": "1%", "ellipticity": "1%@20deg"}


@pytest.fixture
def without_te(tmp_path):
    ell, sky = np.arange(2, 1500), default_spectra()
    columns = {f"Cl_{name.upper()}": sky.at(name, ell) * (name != "te") for name in ("tt", "ee", "bb", "te")}
    Table({"ell": ell, **columns}).write(tmp_path / "sky.csv")
    return {"spectrum": tmp_path / "sky.csv", **SETTINGS}


def elliptical(x, y, sigma, ratio=1.0, angle=0.0, x0=0.0, y0=0.0):
    """A Gaussian of unit integral, with its major axis at `angle` counter-clockwise from +y."""
    along = (y - y0) * np.cos(angle) - (x - x0) * np.sin(angle)
    across = (x - x0) * np.cos(angle) + (y - y0) * np.sin(angle)
    return np.exp(-(along**2 / ratio + across**2 * ratio) / (2 * sigma**2)) / (2 * np.pi * sigma**2)


def regress_samples(beams, gamma, sigma, lmax):
    """The mean regression of (A − B)/2 on the six templates, and the part of it that comes from E.

    Each beam is a function of x and y. The sky has exactly the spectra TT and TE, so it has no cosmic variance, and the
    samples are a quadrature over all positions and orientations.
    """
    mmax, generator, sky = 6, np.random.default_rng(1), default_spectra()
    theta = np.arccos(np.polynomial.legendre.leggauss(lmax + 1)[0][::-1])
    phi = np.arange(2 * lmax + 2) * np.pi / (lmax + 1)
    # At ψ = 180° − β, HEALPix's φ = 0 is up, and is seen from the inside of the sphere.
    x, y = -theta[:, None] * np.sin(-phi), theta[:, None] * np.cos(phi)

    def blm(intensity, angle=None):
        options = {"lmax": lmax, "mmax": mmax, "geometry": "GL"}
        result = np.zeros((3, hp.Alm.getsize(lmax, mmax)), complex)
        result[:1] = ducc0.sht.analysis_2d(map=intensity[None], spin=0, **options)
        if angle is not None:
            polarised = intensity * np.exp(-2j * (angle + phi))
            result[1:] = ducc0.sht.analysis_2d(map=np.array([polarised.real, polarised.imag]), spin=2, **options)
        return result

    ell, unit = np.arange(lmax + 1), [1, 1j] @ generator.normal(size=(2, hp.Alm.getsize(lmax)))
    unit[: lmax + 1] = unit[: lmax + 1].real
    tt = np.maximum(sky.at("tt", ell), 1e-30)
    t = hp.almxfl(unit, np.sqrt(tt / hp.alm2cl(unit)))
    e = hp.almxfl(t, sky.at("te", ell) / tt)
    pointing = np.stack(np.meshgrid(theta, phi, np.arange(9) * 2 * np.pi / 9, indexing="ij"), -1).reshape(-1, 3)
    weight = np.repeat(np.sqrt(np.polynomial.legendre.leggauss(lmax + 1)[1]), 9 * len(phi))

    def samples(alm, beam):
        return (
            weight * ducc0.totalconvolve.Interpolator(alm, beam, False, lmax, mmax, epsilon=1e-6).interpol(pointing)[0]
        )

    u, v = x / sigma, y / sigma
    polynomials = (1, u, v, u**2 + v**2 - 2, v**2 - u**2, 2 * u * v)
    templates = np.transpose([samples(t[None], blm(each * elliptical(x, y, sigma))[:1]) for each in polynomials])
    difference = (blm(beams[0](x, y), gamma) - blm(beams[1](x, y), gamma + np.pi / 2)) / 2
    observed = [samples(np.array([temperature, e, 0 * e]), difference) for temperature in (t, 0 * t)]
    return np.linalg.lstsq(templates, np.transpose(observed), rcond=None)[0].T


def test_the_coefficients_are_those_of_a_regression_of_simulated_samples():
    first, second, offset = np.radians(4.04) * SIGMA, np.radians(3.96) * SIGMA, 3 * ARCMIN
    models = [bs.gaussian_beam(f"{4.04 * 1.02}deg", f"{4.04 / 1.02}deg", "25deg"), "gauss:3.96deg"]
    settings = {"pol_angles": [35, 125], "diff_gain": "1%", "diff_pointing": "6arcmin@60deg", "angle_error": "3deg"}
    (row,) = window(models, deproject="all", **settings, **SETTINGS | {"lmax": 30}).deprojection
    x0, y0 = -offset * np.sin(np.pi / 3), offset * np.cos(np.pi / 3)
    beams = (
        lambda x, y: 1.005 * elliptical(x, y, first, 1.02**2, np.radians(25), x0, y0),
        lambda x, y: 0.995 * elliptical(x, y, second, 1, 0, -x0, -y0),
    )
    total, te_bias = regress_samples(beams, np.radians(38), row["sigma"], 110)
    np.testing.assert_allclose([row[name] for name in NAMES], total, atol=2e-5)
    np.testing.assert_allclose([row[f"te_bias_{name}"] for name in NAMES], te_bias, atol=2e-5)
    assert np.abs(total).min() > 1e-3 and np.abs(te_bias[4:]).min() > 1e-4


def test_te_biases_the_ellipticity_along_the_polarisation_axes():
    curves = window(["gauss:30arcmin"] * 4, pol_angles=[0, 90, 25, 115], deproject="all", **SETTINGS)
    table, two_gamma = curves.deprojection, np.radians([0, 50])
    size = table["te_bias_plus"][0]
    np.testing.assert_allclose(table["plus"], size * np.cos(two_gamma), atol=1e-12)
    np.testing.assert_allclose(table["cross"], -size * np.sin(two_gamma), atol=1e-12)
    assert abs(size) > 1e-4 and table["diff_ellipticity"].max() < 1e-12 and np.abs(curves.w_tt_te).max() > 1e-5


@pytest.mark.parametrize("mode", MISMATCHES)
def test_a_mismatch_is_measured_and_removed_by_its_own_templates_alone(mode, without_te):
    settings = {f"diff_{mode}": MISMATCHES[mode], **without_te}
    before, after = window("gauss:30arcmin", **settings), window("gauss:30arcmin", deproject=mode, **settings)
    assert abs(after.delta_r) < 1e-8 * before.delta_r and before.deprojection is None
    (row,) = after.deprojection
    assert row[f"diff_{mode}"] == pytest.approx(ARCMIN / 6 if mode == "pointing" else 0.01, rel=1e-3)
    if direction := {"pointing": 70, "ellipticity": 20}.get(mode):
        assert row[f"{mode}_angle"] == pytest.approx(direction)
        others = [other for other in MISMATCHES if other != mode]
        assert window("gauss:30arcmin", deproject=others, **settings).delta_r == pytest.approx(before.delta_r, 1e-3)


def test_other_definitions_of_ellipticity_and_width(without_te):
    """The factors in the manual's table, for axis ratios of 1.01 and 1, and mean widths that differ by 0.5%."""
    (row,) = window(
        ["gauss:30.3x30arcmin", "gauss:30arcmin"], pol_angles=[0, 90], deproject="all", **without_te
    ).deprojection
    assert row["diff_ellipticity"] == pytest.approx(30.3 / 30 - 1, rel=0.01)
    assert row["diff_ellipticity"] == pytest.approx(2 * 0.3 / 60.3, rel=0.01)
    assert row["diff_width"] == pytest.approx(0.005, rel=0.01)


def test_a_mismatch_outside_the_templates_remains(without_te):
    y, x = np.mgrid[-30:31, -30:31] * 0.25
    core = np.exp(-(x**2 + y**2) / 2)
    images = [core * (1 + sign * 0.002 * (x**3 - 3 * x * y**2)) for sign in (1, -1)]
    beams = [bs.beam_from_array(image, "3arcmin", centre="0,0arcmin") for image in images]
    before, after = (window(beams, pol_angles=[0, 90], deproject=modes, **without_te) for modes in (None, "all"))
    assert after.delta_r == pytest.approx(before.delta_r, rel=1e-4) and before.delta_r > 1e-6


def test_the_exact_spectra_of_a_scan_are_deprojected_too(without_te):
    scan = {"angles": None, "scan": "satellite:litebird", "duration": "30day", "pixel": "healpix:8", "lmax": 40}
    settings = without_te | scan | {"pol_angles": [0, 90], "r_range": "2-15", "diff_gain": "1%"}
    beams = ["gauss:8.04x8deg@30deg", "gauss:8deg"]
    before, after = (window(beams, deproject=modes, **settings) for modes in (None, "all"))
    assert after._evaluation.polarisation.exact and abs(after.delta_r) < 1e-4 * before.delta_r


def test_the_fit_is_exported_and_does_not_depend_on_lmax(tmp_path):
    y, x = np.mgrid[-30:31, -30:31] * 0.25
    beam = bs.beam_from_array((1 + (x**2 + 1.1 * y**2) / 10) ** -6, "3arcmin")
    settings = {"deproject": "all", "diff_width": "2%", **SETTINGS}
    short, full = (window(beam, **settings | {"lmax": lmax}) for lmax in (50, None))
    for name in NAMES:
        assert short.deprojection[name][0] == pytest.approx(full.deprojection[name][0], abs=1e-8)
    short.write(tmp_path / "out.fits")
    short.write(tmp_path / "out.ecsv")
    assert Table.read(tmp_path / "out.fits", hdu="DEPROJECTION")["width"] == short.deprojection["width"]
    meta = Table.read(tmp_path / "out.ecsv").meta
    assert meta["deprojected_pairs"]["width"] == list(short.deprojection["width"])
    assert 'deproject = "all"' in meta["study"] and meta["deprojection"].startswith("gain,pointing,width,ellipticity")
    assert "Bias from TE" in short.verdict


@pytest.mark.parametrize("change", [{"hwp": True}, {"pol_angles": [0]}, {"polarised": False}])
def test_it_says_so_when_nothing_is_deprojected(change):
    curves = window("gauss:30arcmin", deproject="all", **SETTINGS | change)
    assert curves.deprojection is None and warned(curves, "nothing is deprojected")


def test_an_unknown_mode_is_refused():
    with pytest.raises(ValueError, match="'angle' is not a mode"):
        window("gauss:30arcmin", deproject="gain,angle", **SETTINGS)


def test_a_uniform_leakage_on_a_planet_is_removed_as_a_gain(tmp_path):
    y, x = np.mgrid[-20:21, -20:21] * 0.4
    path = write(tmp_path / "mars.fits", np.multiply.outer([1, 0.01, 0.004], np.exp(-(x**2 + y**2) / 2)))
    before, after = (window(path, polarised=True, lmax=300, deproject=modes) for modes in (None, "gain"))
    np.testing.assert_allclose(
        np.abs(after.deprojection["gain"] - after.deprojection["te_bias_gain"]), [0.01, 0.004], 1e-3
    )
    assert after.delta_r < 1e-5 * before.delta_r
