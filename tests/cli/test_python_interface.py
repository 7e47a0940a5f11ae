"""The Python interface: its examples run, and its keywords stay in step with the table of options."""

import doctest
import inspect
import re
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits

import beamstudio as bs
from beamstudio.formats.scans.options import SCAN_ONLY_OPTIONS
from beamstudio.study import options
from tests.support import ellipse, grid, window


def option_names(*owners):
    return {option.name for owner in owners for option in options.owned_by(owner)}


READ_BEAM_KEYWORDS = option_names("beam", "corrections") | {"hdu", "name", "stack"}
FORECAST_KEYWORDS = {"fsky", "noise_level", "ell_range"}
KEYWORDS = {
    "forecast": FORECAST_KEYWORDS | {"reference", "reference_column"},
    "simulate": {"sky", "seed", "mmax", "output"},
    "read_beam": READ_BEAM_KEYWORDS,
    "gaussian_beam": READ_BEAM_KEYWORDS,
    "beam_from_array": option_names("corrections") | {"name", "values", "invert", "weights"},
    "read_scan": {*SCAN_ONLY_OPTIONS, "hdu", "unit"},
    "effective_window": {option.name for option in options.OPTIONS} - {"scan_hdu", "scan_unit", *FORECAST_KEYWORDS}
    | {"scan", "hdu", "detector_table", "detector_column", "polarized"},
}


@pytest.mark.parametrize("name", bs.__all__)
def test_the_keywords_are_those_of_the_option_table(name):
    parameters = inspect.signature(getattr(bs, name)).parameters.values()
    assert {p.name for p in parameters if p.kind is p.KEYWORD_ONLY} == KEYWORDS[name]
    assert all(p.annotation is not p.empty for p in parameters)
    # These two also pass on the keywords of `effective_window`.
    assert any(p.kind is p.VAR_KEYWORD for p in parameters) == (name in ("forecast", "simulate"))


def test_an_omitted_keyword_sets_nothing():
    parameters = inspect.signature(bs.effective_window).parameters
    assert {name: p.default for name, p in parameters.items() if p.default is not None} == {"hdu": ...}


@pytest.mark.parametrize("name", bs.__all__)
def test_every_parameter_is_documented_in_order(name):
    function = getattr(bs, name)
    section = re.search(r"Parameters\n-+\n(.*?)\n\nReturns", inspect.getdoc(function), re.DOTALL)[1]
    documented = [word for line in section.splitlines() if not line.startswith(" ") for word in line.split(", ")]
    assert documented == list(inspect.signature(function).parameters)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [*bs.__all__, "Curves"])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(bs, name)), {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted and not failed


@pytest.mark.parametrize(
    ("name", "typo", "meant"),
    [
        ("read_beam", "tapper", "taper"),
        ("beam_from_array", "center", "centre"),
        ("gaussian_beam", "jiter", "jitter"),
        ("read_scan", "colum", "column"),
        ("effective_window", "pixl", "pixel"),
        ("forecast", "pixl", "pixel"),
        ("forecast", "f_sky", "fsky"),
    ],
)
def test_an_unknown_keyword_gets_a_suggestion(name, typo, meant):
    with pytest.raises(TypeError, match=f"Did you mean '{meant}'"):
        getattr(bs, name)("gauss:10arcmin", **{typo: None})


@pytest.mark.parametrize("keyword", [{"scale": "1arcmin"}, {"invert": False}, {"hdu": 0}, {"convention": "iau"}])
def test_a_keyword_for_reading_needs_a_path(keyword):
    with pytest.raises(TypeError, match="given as a path"):
        bs.effective_window(bs.gaussian_beam("10arcmin"), **keyword)


def test_none_keeps_a_saved_setting_and_false_turns_it_off(cli):
    cli("export", "gauss:10arcmin", "--lmax", "300", "--epsilon", "5%", "--errors", "-o", "study.toml")
    for curves in (window("study.toml"), window("study.toml", errors=None, lmax=None)):
        assert len(curves.ell) == 301 and "b2_error" in dir(curves)
    assert "b2_error" not in dir(window("study.toml", errors=False))


def test_a_stack_reads_every_part_unless_hdu_is_given(tmp_path):
    parts = [fits.ImageHDU(ellipse(*grid(64, 1), fwhm, fwhm), name=f"NIGHT{fwhm}") for fwhm in (8, 9)]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(tmp_path / "maps.fits")
    settings = {"scale": "1arcmin", "stack": True, "lmax": 300}
    every_part = window(tmp_path / "maps.fits", hdu="all", **settings)
    np.testing.assert_array_equal(window(tmp_path / "maps.fits", **settings).window2, every_part.window2)
    with pytest.raises(ValueError, match="hdu"):
        window(tmp_path / "maps.fits", hdu=None, **settings)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(UserWarning) as caught:
        bs.effective_window("gauss:10arcmin", cell="5arcmin", lmax=100)
    assert {warning.filename for warning in caught} == {__file__}


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, beamstudio; sys.exit('numpy' in sys.modules or 'beamstudio.api' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_unit_applies_to_a_scan_that_is_given_as_a_path(tmp_path):
    (log := tmp_path / "log.csv").write_text("psi\n0\n1\n")
    expected = bs.effective_window("gauss:20x5arcmin", angles=[0, np.degrees(1)], lmax=500).window2
    for beam in ("gauss:20x5arcmin", bs.gaussian_beam("20arcmin", "5arcmin")):
        assert np.allclose(bs.effective_window(beam, scan=log, unit="rad", lmax=500).window2, expected)
