"""Published windows: which column is read and as what, its error band, and what is said of the rest of the file."""

import json

import h5py
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from beamstudio.core.errors import InputError
from beamstudio.formats.windows.published import parse_column, read_reference
from tests.support import window

ELL = np.arange(601)


def gaussian(fwhm_arcmin):
    return hp.gauss_beam(np.radians(fwhm_arcmin / 60), ELL[-1])


BL = gaussian(30)
MODES = 3e-3 * BL * (1 - BL), 4e-3 * BL * (1 - BL)
BAND = 2 * 5e-3 * (1 - BL)


def read(path, *columns):
    return read_reference(path, [parse_column(entry) for entry in columns])


def told(reference):
    return " ".join(map(str, (*reference.notes, *reference.reading.warnings(polarised=True))))


def write_csv(path, columns, line_end="\n"):
    rows = [columns, *(map(repr, map(float, row)) for row in zip(*columns.values(), strict=True))]
    path.write_text("".join(",".join(row) + line_end for row in rows), "utf-8")
    return path


def write_rimo(path, names):
    hdus = [fits.PrimaryHDU(), fits.BinTableHDU(Table({"DETECTOR": ["a", "b"], "FWHM": [33.0, 13.0]}), name="CHANNELS")]
    for name, bl in zip(names, (gaussian(33), gaussian(13)), strict=True):
        hdus.append(fits.BinTableHDU(Table({"BL": bl, "EIGEN_1": 2e-3 * (bl - bl**3)}), name=name))
    fits.HDUList(hdus).writeto(path)
    return path


@pytest.mark.parametrize(
    ("names", "second"), [(("BEAMWF_030X030", "BEAMWF_070X070"), "BEAMWF_070X070"), (("WINDOW", "WINDOW"), "3")]
)
def test_one_of_several_tables_is_named_and_another_can_be_chosen(tmp_path, names, second):
    path = write_rimo(tmp_path / "rimo.fits", names)
    for first in (read(path), read(path, "BL")):
        np.testing.assert_allclose(first.b2, gaussian(33) ** 2)
        assert "several windows" in told(first) and f"b={second}/BL" in told(first) and "CHANNELS" not in told(first)
    chosen = read(path, f"b={second}/BL")
    np.testing.assert_allclose(chosen.b2, gaussian(13) ** 2)
    np.testing.assert_allclose(chosen.error, 4e-3 * (1 - gaussian(13) ** 2))
    assert not told(chosen) and second in chosen.name


def test_a_chosen_table_is_kept_in_a_study(cli, tmp_path):
    write_rimo(tmp_path / "rimo.fits", ("BEAMWF_030X030", "BEAMWF_070X070"))
    choice = "--reference-column", "b=beamwf_070x070/bl"
    assert not cli("export", "gauss:13arcmin", "--reference", "rimo.fits", *choice, "-o", "s.toml").err
    assert "beamwf_070x070/bl" in (tmp_path / "s.toml").read_text()
    assert json.loads(cli("info", "rimo.fits", "--json").out)["kind"] == "window"


def test_windows_in_hdf5_groups_or_of_other_lengths_are_named(tmp_path):
    with h5py.File(tmp_path / "w.h5", "w") as file:
        file.update({"f090/ell": ELL, "f090/bl": BL, "f150/ell": ELL, "f150/bl": gaussian(20)})
    assert "b=f150/bl" in told(read(tmp_path / "w.h5"))
    np.testing.assert_allclose(read(tmp_path / "w.h5", "f150/bl").b2, gaussian(20) ** 2)
    np.savez(tmp_path / "w.npz", wide=BL[:300], narrow=gaussian(20))
    assert "wide" in told(read(tmp_path / "w.npz"))


def test_eigenmodes_that_do_not_fall_with_the_window_are_fractions(tmp_path):
    Table({"NOMINAL": BL, "EIGEN_1": 1e-5 * ELL}, meta={"EXTNAME": "BEAMWF"}).write(tmp_path / "hfi.fits")
    Table({"BL": gaussian(60), "EIGEN_1": 1e-5 * ELL}, meta={"EXTNAME": "BEAMWF"}).write(tmp_path / "wide.fits")
    for name in ("hfi.fits", "wide.fits"):
        np.testing.assert_allclose(read(tmp_path / name).error, 2e-5 * ELL)


@pytest.mark.parametrize("name", ["B²", "B^2", "B_ell^2", "W_ell", "bl_sq", "B2", "beam**2", "W_ℓ"])
def test_a_power_is_not_squared_again(tmp_path, name):
    reference = read(write_csv(tmp_path / "w.csv", {"ell": ELL, name: BL**2}))
    np.testing.assert_allclose(reference.b2, BL**2)
    assert not told(reference)


@pytest.mark.parametrize("names", [("B1", "B2"), ("B", "B_other"), ("beam_day", "beam_night"), ("bl_090", "bl_150")])
def test_a_second_window_is_named(tmp_path, names):
    reference = read(write_csv(tmp_path / "w.csv", {"ell": ELL, names[0]: BL, names[1]: gaussian(20)}))
    np.testing.assert_allclose(reference.b2, BL**2)
    assert f"b={names[1]}" in told(reference)


def test_a_trailing_comma_or_an_index_keeps_the_error_band(tmp_path):
    columns = {"ell": ELL, "B": BL, "dB1": MODES[0], "dB2": MODES[1]}
    for path in (write_csv(tmp_path / "a.csv", columns, ",\n"), write_csv(tmp_path / "b.csv", {"": ELL} | columns)):
        np.testing.assert_allclose(read(path).error, BAND)
        assert not told(read(path))


@pytest.mark.parametrize(
    ("header", "error", "columns"),
    [
        ("Column 3 = fractional 1-sigma uncertainty in b_l", 0.005, ()),
        ("ell B frac_err", 0.005, ()),
        ("ell B error[%]", 0.5, ()),
        ("", 0.005, ("fractional_error=col3",)),
    ],
)
def test_a_fractional_error_is_not_additive(tmp_path, header, error, columns):
    np.savetxt(tmp_path / "w.txt", np.c_[ELL, BL, error + 0 * BL], header=header)
    reference = read(tmp_path / "w.txt", *columns)
    np.testing.assert_allclose(reference.error, 0.01)
    assert not told(reference)


def test_an_error_of_unknown_kind_is_told_and_can_be_settled(tmp_path):
    np.savetxt(path := tmp_path / "w.txt", np.c_[ELL, BL, 0.005 + 0 * BL])
    assert "fractional_error=" in told(read(path))
    np.testing.assert_allclose(read(path, "error=col3").error, 0.01 / BL)
    assert read(path, "error=none").error is None and not told(read(path, "error=none")) + told(
        read(path, "error=col3")
    )


def test_an_error_that_is_not_numbers_is_named(tmp_path):
    (tmp_path / "w.csv").write_text("ell,B,dB1\n" + "".join(f"{ell},{BL[ell]},~0.001\n" for ell in ELL))
    assert "'dB1' (it holds text)" in told(read(tmp_path / "w.csv"))


def test_bins_are_not_silently_counted_from_zero(tmp_path):
    path = write_csv(tmp_path / "w.csv", {"centre": ELL[::20], "amp": BL[::20]})
    assert "ell=centre" in told(read(path, "amp")) and not told(read(path, "amp", "ell=centre"))


def test_a_leakage_into_b_is_told_by_its_column(tmp_path):
    gamma = 1e-8 * ELL**2
    path = write_csv(tmp_path / "leakage.csv", {"ell": ELL, "gamma_TE": gamma, "gamma_TB": -gamma / 2})
    assert "gamma_TB" in told(read(path)) and list(read(path).elements) == ["gamma_e"]
    np.testing.assert_allclose(read(path, "gamma_TB").elements["gamma_b"], -gamma / 2)


@pytest.mark.parametrize("polarised", [False, True])
def test_our_own_exports_bring_no_warning(tmp_path, polarised):
    curves = window(["gauss:1deg", "gauss:70arcmin"], angles="uniform", epsilon=0.01, polarised=polarised, lmax=200)
    for ending in ("fits", "txt", "csv", "ecsv"):
        curves.write(tmp_path / f"w.{ending}")
        reference = read(tmp_path / f"w.{ending}")
        np.testing.assert_allclose(reference.b2[:201], curves.window2, rtol=1e-9)
        assert not told(reference) and (ending != "txt" or reference.error is not None)


@given(
    order=st.permutations(["ell", "B", "dB1", "dB2", "extra"]),
    renamed=st.sampled_from([None, "B", "dB1", "dB2"]),
    extra=st.sampled_from([None, gaussian(12), 1e-3 * np.cos(ELL), 50.0 + 0 * ELL]),
)
def test_a_changed_table_gives_the_same_result_or_names_the_change(tmp_path, order, renamed, extra):
    values = {"ell": ELL, "B": BL, "dB1": MODES[0], "dB2": MODES[1], "extra": extra}
    columns = {"quux" if name == renamed else name: values[name] for name in order if values[name] is not None}
    try:
        reference = read(write_csv(tmp_path / "w.csv", columns))
    except InputError:
        assert renamed == "B" and extra is not None
        return
    is_same = np.allclose(reference.b2, BL**2) and reference.error is not None and np.allclose(reference.error, BAND)
    assert is_same or "quux" in told(reference) or "extra" in told(reference)
    assert ("extra" in told(reference)) == (extra is not None) or renamed == "B"
    assert is_same or renamed or extra is not None
