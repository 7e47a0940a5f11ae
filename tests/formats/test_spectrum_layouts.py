"""Tables that resemble a theory spectrum but hold more, less or something else."""

import numpy as np
import pytest
from astropy.table import Table

from beamstudio.core.resources import resource
from beamstudio.formats.identify import identify
from beamstudio.formats.spectrum import read_spectrum
from beamstudio.formats.windows.published import read_reference

ELL, TT, EE, BB, TE = np.loadtxt(resource("spectrum.txt"))[:600, :5].T
POTENTIAL = 1e-7 / (1 + ELL / 100)


def write(tmp_path, header, *columns, ell=ELL):
    np.savetxt(tmp_path / "table.txt", np.column_stack([ell, *columns]), header=header, encoding="utf-8")
    return tmp_path / "table.txt"


def told(result):
    return " ".join(map(str, (*result.notes, *result.reading.warnings(polarised=True))))


@pytest.mark.parametrize("header", ["ell Dl_90 err_90 sigma_90", "l Dl -dDl +dDl"])
def test_error_bars_are_not_polarisation(tmp_path, header):
    spectra = read_spectrum(write(tmp_path, header, TT, TT / 20, TT / 30))
    assert list(spectra.power) == ["tt"] and not told(spectra)


def test_another_band_taken_as_ee_is_named(tmp_path):
    spectra = read_spectrum(write(tmp_path, "ell Dl_90 err_90 Dl_150 err_150", TT, TT / 20, 0.9 * TT, TT / 30))
    assert "'Dl_150' as EE" in told(spectra)


def test_edges_of_bins_taken_as_spectra_are_named(tmp_path):
    assert "'col3' as EE" in told(read_spectrum(write(tmp_path, "", ELL + 10, ELL + 20, BB)))


def test_named_spectra_may_have_any_ratio(tmp_path):
    assert not told(read_spectrum(write(tmp_path, "ell TT EE BB", TT, TT, TT)))


@pytest.mark.parametrize(
    "extra",
    [(TT / 50, EE / 50, BB, -TE / 50), (TE / 100, TE / 1000), (TE / 100, TE / 100, TE / 100)],
    ids=["tensors", "TB and EB", "three cross-spectra"],
)
def test_further_unnamed_spectra_are_named(tmp_path, extra):
    assert "'col6'" in told(read_spectrum(write(tmp_path, "", TT, EE, BB, TE, *extra)))


@pytest.mark.parametrize(
    "columns",
    [
        (TT, EE, BB, TE, POTENTIAL, TE / 1e4, TE / 1e6),
        (TT, EE, TE, 7e12 * POTENTIAL, 100 * TE),
        (TT, TE, EE, BB, POTENTIAL),
    ],
    ids=["lenspotentialCls", "scalCls", "Planck"],
)
def test_an_unnamed_lensing_potential_is_harmless(tmp_path, columns):
    assert not told(read_spectrum(write(tmp_path, "", *columns)))


def test_bb_after_te_is_not_taken_for_the_lensing_potential(tmp_path):
    assert "may be BB" in told(read_spectrum(write(tmp_path, "", TT, EE, TE, BB, POTENTIAL)))


@pytest.mark.parametrize("comment", ["", "in uK^2\n", "in muK^2\n", "in mK^2\n"])
def test_a_faint_spectrum_needs_its_unit(tmp_path, comment):
    spectra = read_spectrum(write(tmp_path, f"{comment}ell Dl_TT", TT / 1e6))
    assert ("If it is in mK²" in told(spectra)) == (not comment)


@pytest.mark.parametrize(("name", "is_spectrum"), [("Cl_150", True), ("D_ell", True), ("B_ell", False)])
def test_bandpowers_given_as_a_reference_are_named(tmp_path, name, is_spectrum):
    ell = np.arange(400.5, 3000, 50)
    reference = read_reference(write(tmp_path, f"ell {name}", np.exp(-ell / 900), ell=ell))
    assert ("named as a power spectrum" in told(reference)) == is_spectrum


def test_the_long_names_of_healpix_are_read(tmp_path):
    names = ["Temperature C_l", "E-mode C_l", "B-mode C_l", "T-E cross corr."]
    cl = 2 * np.pi * np.array([TT, EE, BB, TE]) / (ELL * (ELL + 1))
    Table(np.pad(cl, ((0, 0), (2, 0))).T, names=names).write(tmp_path / "sky.fits")
    spectra = read_spectrum(tmp_path / "sky.fits")
    assert np.allclose([spectra.power[kind] for kind in ("tt", "ee", "bb", "te")], cl, 1e-9, 0) and not told(spectra)
    assert identify(tmp_path / "sky.fits") == "window"
