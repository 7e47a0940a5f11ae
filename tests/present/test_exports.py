import csv
import hashlib
import os
from pathlib import Path

import ducc0
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import beamstudio as bs
from beamstudio.evaluation.inputs import detectors
from beamstudio.formats.windows.published import read_reference
from tests.support import ARCMIN, grid, lopsided, round_power, window, write_beam

COLUMNS = [
    "ell",
    "window2",
    "b2_eff",
    "pixel2",
    "b2_sm",
    "b2_ms",
    "b2_mid",
    "b2_average",
    "ioa",
    "ioca",
    "dcl_plus",
    "dcl_minus",
]
SETTINGS = ("--pixel", "5arcmin", "--epsilon", "5%", "--angles", "0,40", "--lmax", "900")


@pytest.fixture
def beam(tmp_path):
    return write_beam(tmp_path / "planet.fits", lopsided(*grid(64, 1.2)), 1.2)


@pytest.mark.parametrize(("ending", "holds"), [("fits", "B_ell"), ("txt", "B_ell"), ("ecsv", "B^2"), ("csv", "B^2")])
def test_each_form_holds_the_window_and_says_what_it_is(cli, beam, ending, holds):
    line, limit = cli("export", beam, *SETTINGS, "-o", f"w.{ending}").out.splitlines(keepends=True)
    assert limit.startswith("Window accurate to 1% up to ℓ = ")
    assert (
        line.count("\n") == 1
        and "pixel window included" in line
        and "method average" in line
        and ("B²" in line) == (holds == "B^2")
    )
    read = {
        "fits": lambda: hp.read_cl("w.fits") ** 2,
        "txt": lambda: np.loadtxt("w.txt")[:-1, 1] ** 2,
        "ecsv": lambda: Table.read("w.ecsv")["window2"],
        "csv": lambda: Table.read("w.csv", comment="#")["window2"],
    }
    expected = window(beam, pixel="5arcmin", angles=[0, 40], lmax=900).window2
    np.testing.assert_allclose(read[ending](), expected, rtol=1e-10)
    content = Path(f"w.{ending}").read_bytes().decode("latin-1")
    digest = hashlib.sha256(beam.read_bytes()).hexdigest()
    assert all(
        fact in content for fact in (holds, "included (5 arcmin", "average", bs.__version__, "epsilon = 0.05", digest)
    )
    reference = read_reference(Path(f"w.{ending}"))
    assert reference.holds == "both"
    np.testing.assert_allclose(reference.b2[:901], expected, rtol=1e-10)


def test_the_columns_are_the_public_ones(cli, beam):
    cli("export", beam, "gauss:9arcmin", *SETTINGS, "-o", "w.fits")
    assert Table.read("w.fits", "CURVES").colnames == [
        *COLUMNS,
        "ioa_planet",
        "b2_planet",
        "ioa_gauss",
        "b2_gauss",
        "b2_apart",
    ]
    assert fits.getdata("w.fits", 1).names == ["TEMPERATURE"] and fits.getval("w.fits", "MAX-LPOL", 1) == 900


def test_the_text_has_epsilon_as_an_error_mode_and_a_row_for_pspy(cli):
    cli("export", "gauss:10arcmin", "--epsilon", "0.05", "--lmax", "1000", "-o", "w.txt")
    ell, amplitude, mode = np.loadtxt("w.txt", unpack=True)
    np.testing.assert_array_equal(ell, np.arange(1002))
    np.testing.assert_allclose((amplitude + mode) ** 2, round_power(ell, 10.5), rtol=1e-8)


def test_normalising_at_an_ell(cli):
    cli("export", "gauss:10arcmin", "--pixel", "3arcmin", "--normalise-at", "800", "-o", "w.fits")
    table = Table.read("w.fits", "CURVES")
    assert hp.read_cl("w.fits")[800] == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(table["b2_eff"] * table["pixel2"], table["window2"])


def test_the_blm_convolves_a_sky_as_the_beam_itself_does(cli, beam):
    """Against a sum in real space, with ψ in HEALPix's convention: this pins every sign and mirror."""
    cli("export", beam, "--angles", "0", "--centre", "header", "--lmax", "300", "--format", "blm", "-o", "blm.fits")
    blm, mmax = hp.read_alm("blm.fits", return_mmax=True)
    sky = np.random.default_rng(0).standard_normal((hp.Alm.getsize(300), 2)).view(complex)[:, 0]
    sky[:301] = sky[:301].real
    convolver = ducc0.totalconvolve.Interpolator(
        sky[None], blm[None].astype(complex), False, 300, int(mmax), epsilon=1e-8
    )
    x, y = grid(64, 1.2)
    turned = (x + 1j * y).ravel() * np.exp(0.7j) * ARCMIN
    loc = np.stack([np.pi / 2 - turned.imag, 1 - turned.real], axis=1)
    seen = ducc0.sht.synthesis_general(alm=sky[None], spin=0, lmax=300, loc=loc, epsilon=1e-9)[0]
    assert convolver.interpol(np.array([[np.pi / 2, 1, np.pi - 0.7]]))[0, 0] == pytest.approx(
        np.average(seen, weights=lopsided(x, y).ravel()), abs=0.01
    )


def test_one_file_for_each_detector(cli):
    cli("export", "gauss:10arcmin", "gauss:12arcmin", "--weights", "1,3", "--per-detector", "-o", "w.fits")
    assert hp.read_cl("w_gauss_2.fits")[900] ** 2 == pytest.approx(round_power(900, 12))


def test_hundreds_of_detectors_fit_in_fits(tmp_path):
    window(["gauss:10arcmin"] * 520, lmax=20).write(tmp_path / "w.fits")
    assert sum(len(fits.getdata(tmp_path / "w.fits", name).names) for name in ("CURVES", "CURVES2")) == 13 + 2 * 520


@pytest.mark.parametrize(("ending", "start"), [("pdf", b"%PDF"), ("png", b"\x89PNG"), ("svg", b"<?xml")])
def test_figures(tmp_path, ending, start):
    beams = [bs.gaussian_beam("10arcmin", name=name) for name in ("$\\frac{$", "_x")]
    window(beams, pixel="5arcmin", epsilon=0.05).write(tmp_path / f"w.{ending}")
    assert (tmp_path / f"w.{ending}").read_bytes().startswith(start)


def test_names_stay_text_and_never_take_a_columns_place(tmp_path):
    curves = window(
        [bs.gaussian_beam("10arcmin", name=n) for n in ("=1+1", "<b>x</b>", "a,=2", "ms", "é", "É")], lmax=9
    )
    for ending in ("csv", "ecsv", "fits"):
        curves.write(tmp_path / f"w.{ending}")
    assert {"b2_=1+1", "b2_<b>x</b>", "b2_ms_2", "b2_É_2"} <= set(Table.read(tmp_path / "w.ecsv").colnames)
    with open(tmp_path / "w.csv", encoding="utf-8") as file:
        assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)


def test_an_input_is_never_overwritten(cli, beam):
    before = beam.read_bytes()
    os.symlink(beam, "link.fits")
    for output in (beam, "link.fits"):
        assert "never overwritten" in cli("export", beam, "-o", output, status=2).err
    assert beam.read_bytes() == before


def test_a_failure_leaves_the_old_file_whole(cli, tmp_path, monkeypatch):
    Path("w.txt").write_text("old")

    def full_disk(path, *arguments, **keywords):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savetxt", full_disk)
    assert "No space left" in cli("export", "gauss:10arcmin", "-o", "w.txt", status=2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_text_says_how_other_programs_would_misread_it(cli):
    printed = cli("export", "gauss:10arcmin", "--epsilon", "2%", "--normalise-at", "80", "-o", "w.txt").out
    assert all(
        words in text for words in ("PolSpice", "pspy's reader") for text in (printed, Path("w.txt").read_text())
    )
    assert "PolSpice" not in cli("export", "gauss:10arcmin", "-o", "w.txt").out + Path("w.txt").read_text()


def test_the_first_three_tables_of_a_blm_are_t_e_and_b(cli):
    cli("export", "gauss:12x8arcmin", "--format", "blm", "-o", "blm.fits")
    t, e, b = hp.read_alm("blm.fits", (1, 2, 3))
    assert t[0] == pytest.approx((4 * np.pi) ** -0.5) and not e.any() and not b.any()


def test_a_read_only_file_is_not_replaced(cli):
    Path("w.fits").write_text("precious")
    Path("w.fits").chmod(0o444)
    assert "read-only" in cli("export", "gauss:10arcmin", "-o", "w.fits", status=2).err
    assert Path("w.fits").read_text() == "precious"


def test_too_many_values_are_refused_before_any_transform(monkeypatch):
    monkeypatch.setattr(detectors, "beam_harmonics", None)
    for keywords in ({"lmax": 900_000}, {}):
        with pytest.raises(ValueError, match="detectors × multipoles"):
            window([bs.gaussian_beam("1arcsec")] * 300, **keywords)
