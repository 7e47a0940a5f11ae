"""The polarised forms hold the same matrix, and each opens again as a reference."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from beamstudio.core.resources import resource
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formats.windows.published import read_reference
from beamstudio.present.polarised_views import element_panel
from beamstudio.present.window_views import ratio_panel
from beamstudio.study.build import build_study
from tests.support import window

PAIR = ["gauss:31x29arcmin@20deg", "gauss:30arcmin", "--angles", "0,45,70", "--pixel", "10arcmin", "--lmax", "400"]
POLARISED = [*PAIR, "--polarised", "--pol-angles", "0,90"]


@pytest.fixture
def curves(cli):
    cli("export", *POLARISED, "-o", "all.ecsv")
    return Table.read("all.ecsv")


def test_healpy_reads_t_e_and_b(cli, curves):
    cli("export", *POLARISED, "-o", "b.fits")
    np.testing.assert_allclose(
        hp.read_cl("b.fits") ** 2, [curves[f"w_{x}_{x}"] for x in ("tt", "ee", "bb")], 1e-6, 1e-12
    )
    assert read_reference(Path("b.fits")).elements["w_ee_ee"][300] == pytest.approx(
        curves["w_ee_ee"][300] / curves["pixel2"][300]
    )


def test_the_matrix_and_the_leakage_have_no_pixel_window(cli, curves):
    cli("export", *POLARISED, "--format", "wl", "-o", "wl.fits")
    cli("export", *POLARISED, "--format", "leakage", "-o", "g_t2e.txt")
    expected = curves["w_tt_te"][300] / curves["pixel2"][300]
    assert abs(expected) > 1e-4
    assert fits.getdata("wl.fits", "TT")["TT_2_TE"][0, 300] == pytest.approx(expected)
    assert read_reference(Path("wl.fits")).elements["w_tt_te"][300] == pytest.approx(expected)
    for field in "eb":
        gamma = curves[f"w_tt_t{field}"][300] / curves["w_te_te"][300]
        assert np.loadtxt(f"g_t2{field}.txt")[300] == pytest.approx([300, gamma])
        assert read_reference(Path(f"g_t2{field}.txt")).elements[f"gamma_{field}"][300] == pytest.approx(gamma)
    assert "--polarised" in cli("export", *PAIR, "--format", "wl", "-o", "none.fits", status=2).err


def test_acts_leakage_is_a_reference(data):
    path = data / "windows/act_pa5_f090_gamma_t2e.txt.gz"
    np.testing.assert_array_equal(read_reference(path).elements["gamma_e"], np.loadtxt(path)[:, 1])


def test_angles_from_a_table_are_those_from_options_and_do_nothing_until_polarised(cli, curves):
    Path("angles.csv").write_text("name,pol_angle\ngauss,0\ngauss_2,90\n")
    cli("export", *PAIR, "--detector-table", "angles.csv", "--polarised", "-o", "table.ecsv")
    np.testing.assert_array_equal(Table.read("table.ecsv"), curves)
    cli("export", *PAIR, "--detector-table", "angles.csv", "-o", "off.ecsv")
    cli("export", *PAIR, "-o", "plain.ecsv")
    np.testing.assert_array_equal(Table.read("off.ecsv"), Table.read("plain.ecsv"))


def test_a_short_or_unlikely_spectrum_says_so(cli):
    rows = np.loadtxt(resource("spectrum.txt"))[:, :5]
    files = {"": rows, "ends at ℓ = 100": rows[rows[:, 0] <= 100], "unlike the CMB": rows * [1, *[1e-6] * 4]}
    for words, own in files.items():
        np.savetxt("sky.txt", own, header="L TT EE BB TE")
        said = cli("export", *POLARISED, "--spectrum", "sky.txt", "--advice", "-o", "w.fits")
        assert words in said.err and ("sky.txt" in said.err) == bool(words)
        assert ("(ℓ = 20–100)" in said.out) == words.startswith("ends")


@pytest.mark.parametrize("name", ["own.fits", "own.ecsv"])
def test_a_polarised_export_with_its_pixel_window_compares_as_itself(cli, name):
    settings = {"angles": "uniform", "pixel": "healpix:512", "polarised": True}
    window("gauss:30arcmin", **settings).write(name)
    evaluation = evaluate(build_study(["gauss:30arcmin"], {"reference": [name], **settings}))
    assert np.nanmax(np.abs(ratio_panel(evaluation.result, evaluation.references).lines[0].y)) < 1e-6
    ours, theirs = element_panel(evaluation, "w_ee_ee")[1].lines
    np.testing.assert_allclose(theirs.y[:500], ours.y[:500], rtol=1e-8)


@pytest.mark.parametrize("suffix", ["fits", "csv", "txt"])
def test_the_command_line_and_the_header_list_what_if_values(cli, tmp_path, suffix):
    path, values = tmp_path / f"out.{suffix}", "differential pointing 5arcsec along 30deg"
    options = ["--angles", "0,45", "--polarised", "--diff-pointing", "5arcsec@30deg"]
    assert f"It includes what-if values: {values}." in str(cli("export", "gauss:3deg", *options, "-o", path))
    assert values.encode() in path.read_bytes()
