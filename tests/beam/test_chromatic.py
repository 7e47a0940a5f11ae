"""Chromatic beams, against band averages that scipy integrates from astropy's black body."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.physical_models import BlackBody
from scipy.integrate import simpson

import beamstudio as bs
from beamstudio.evaluation.window.band_beams import band_beam
from tests.support import ARCMIN, SIGMA, evaluated, grid, warned, window

ELL = np.array([0, 1, 30, 1000, 3000, 5000])
K = np.sqrt(ELL * (ELL + 1.0))
NU = np.linspace(75, 105, 401)
BAND = "90GHz,30GHz"


def black_body(kelvin, nu):
    return BlackBody(kelvin * u.K)(nu * u.GHz).value


def spectrum(name, nu=NU):
    cmb, x = black_body(2.72549, nu) - black_body(2.72547, nu), nu / 56.7897
    return {
        "cmb": cmb,
        "tsz": cmb * (x * (np.exp(x) + 1) / (np.exp(x) - 1) - 4),
        "dust": nu**1.5 * black_body(19.6, nu),
        "cib": nu**2.2 * black_body(9.6, nu),
        "radio": nu**-0.5,
        "rj": nu**2,
        "uranus": nu**1.6,
        "1.5": nu**3.5,
    }[name]


def band_average(mono, name, alpha=2, nu=NU, centre=None):
    centre = centre or simpson(nu**3, x=nu) / simpson(nu**2, x=nu)
    weight = spectrum(name, nu)
    return simpson(mono((nu / centre) ** (-alpha / 2)) * weight, x=nu) / simpson(weight, x=nu)


def gaussian(fwhm, k=K):
    return lambda width: np.exp(-0.5 * (np.multiply.outer(k, width) * fwhm * SIGMA * ARCMIN) ** 2)


@pytest.mark.parametrize("component", ["cmb", "dust", "cib", "radio", "tsz"])
def test_a_monochromatic_beam_is_averaged_over_the_band(component):
    curves = window("gauss:2arcmin", passband=BAND, measured_on="mono", beam_index=1.7, component=component, lmax=5000)
    assert np.sqrt(curves.window2[ELL]) == pytest.approx(band_average(gaussian(2), component, 1.7), rel=1e-5)


def test_a_beam_at_a_stated_frequency_is_not_moved_to_the_bands_centre():
    curves = window("gauss:2arcmin", passband=BAND, measured_on="100GHz", lmax=5000)
    assert np.sqrt(curves.window2[ELL]) == pytest.approx(band_average(gaussian(2), "cmb", centre=100), rel=1e-5)


def planet_map(source, fwhm=2.0):
    x, y = grid(81, 0.25)

    def mono(width):
        return np.exp(-0.5 * (np.hypot(x, y)[..., None] / (width * fwhm * SIGMA)) ** 2) / width**2

    return bs.beam_from_array(band_average(mono, source, nu=NU[::10]), scale="0.25arcmin")


@pytest.mark.parametrize(("source", "component"), [("uranus", "radio"), ("rj", "cmb"), ("1.5", "cmb"), ("cmb", "cib")])
def test_a_planets_beam_is_converted_to_another_spectrums(source, component):
    converted = window(planet_map(source), passband=BAND, measured_on=source, component=component, lmax=5000)
    truth = band_average(gaussian(2), component)
    assert np.sqrt(converted.window2[ELL]) == pytest.approx(truth, rel=2e-5)
    assert abs(band_average(gaussian(2), source)[-1] / truth[-1] - 1) > 1e-3


def test_the_conversion_does_not_depend_on_lmax():
    short, long = (
        window(planet_map("uranus"), passband=BAND, measured_on="uranus", component="cib", lmax=lmax).window2[1000]
        for lmax in (1000, 6000)
    )
    assert short == pytest.approx(long, rel=1e-6)


def test_a_passband_alone_changes_nothing():
    plain, banded = (window("gauss:3x2arcmin", lmax=3000, **band) for band in ({}, {"passband": BAND}))
    assert np.array_equal(plain.window2, banded.window2)
    assert not banded.warnings


def test_every_azimuthal_mode_is_converted_and_the_jitter_is_not():
    curves = window(
        bs.gaussian_beam("3arcmin", "2arcmin", jitter="20arcsec"), passband=BAND, measured_on="mono", lmax=5000
    )
    phi = np.linspace(0, np.pi, 32, endpoint=False)
    ring = [band_average(gaussian(np.hypot(3 * np.cos(angle), 2 * np.sin(angle))), "cmb") for angle in phi]
    expected = np.mean(np.square(ring), axis=0) * np.exp(-((K * ARCMIN / 3) ** 2))
    assert curves.b2_ms[ELL] == pytest.approx(expected, rel=3e-5)


@pytest.mark.parametrize(
    ("error", "other"),
    [({"beam_index_error": 0.2}, {"beam_index": 2.2}), ({"band_centre_error": "2GHz"}, {"passband": "92GHz,30GHz"})],
)
def test_the_errors_of_the_band_are_the_change_with_the_measured_beam_held_fixed(error, other):
    common = {"passband": BAND, "measured_on": "uranus", "component": "radio", "lmax": 4000}
    stated, shifted = (window("gauss:2arcmin", **common | keywords) for keywords in (error, other))
    change = np.abs(shifted.window2 - stated.window2)
    assert stated.b2_error[1000:] == pytest.approx(change[1000:], rel=0.01)
    (row,) = stated.error_budget[stated.error_budget["category"] == "beam_uncertainty"]
    assert row["size"][3000] == pytest.approx(2 * change[3000] / stated.window2[3000], rel=0.01)


def test_the_sz_null_is_warned_of_until_the_bands_error_is_counted():
    keywords = {"passband": "222GHz,30%", "component": "tsz", "lmax": 3000}
    assert warned(window("gauss:1arcmin", **keywords), "changes sign within the passband")
    assert not warned(window("gauss:1arcmin", band_centre_error="1GHz", **keywords), "changes sign")
    assert not window("gauss:1arcmin", **keywords | {"passband": "150GHz,30%"}).warnings


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"component": "dust"}, "no passband"),
        ({"measured_on": "uranus"}, "no passband"),
        ({"passband": BAND, "measured_on": "mars"}, "measured on"),
        ({"passband": BAND, "measured_on": 95}, "measured on"),
        ({"passband": BAND, "beam_index": -2}, "beam index"),
        ({"passband": BAND, "band_centre_error": "1"}, "needs a frequency"),
        ({"passband": BAND, "component": "synchrotron"}, "component"),
        ({"passband": BAND, "channel": "f150"}, "150"),
    ],
)
def test_bad_settings_are_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        window("gauss:2arcmin", lmax=100, **keywords)


@pytest.mark.parametrize(
    ("beam", "settings", "accuracy"),
    [
        ("gauss:2arcmin", {"jitter": "15arcsec"}, 1e-6),
        ("gauss:2.2x1.8arcmin", {"angles": [0, 30]}, 1e-5),
        ("gauss:2.1x1.9arcmin", {}, 1e-4),
    ],
)
def test_the_beam_across_the_band_averages_to_each_components_window(beam, settings, accuracy):
    keywords = {"passband": BAND, "measured_on": "uranus", "lmax": 4000, **settings}
    evaluation = evaluated(beam, **keywords)
    band = band_beam(evaluation.channel)
    by_frequency, nu = band.beam(np.sqrt(evaluation.result.columns["b2_eff"]))[:-1], band.passband.nu
    for component in ("cmb", "radio", "cib"):
        averaged = np.trapezoid(by_frequency * spectrum(component, nu), nu) / np.trapezoid(spectrum(component, nu), nu)
        assert averaged**2 == pytest.approx(window(beam, component=component, **keywords).window2, rel=accuracy)


def test_detectors_with_different_passbands_share_one_mean_band(tmp_path):
    entries = "".join(
        f'[[beams]]\nsource = "gauss:{fwhm}arcmin"\npassband = "{centre}GHz,25%"\n'
        for fwhm, centre in ((2, 88), (1.9, 92))
    )
    (study := tmp_path / "study.toml").write_text(f'format = 2\nmeasured_on = "rj"\nlmax = 3000\n{entries}')
    band = band_beam(evaluated(study).channel)
    assert band.passband.centre == pytest.approx(90.9, abs=0.2)
    ratio = window(study, component="dust").window2[3000] / window(study).window2[3000]
    # The mean band also weights each detector by its response to dust, which the window of dust does not.
    assert np.interp(3000, band.ell, band.power_ratio("dust")) == pytest.approx(ratio, abs=3e-3)
