"""Every beam format gives the same beam, and a file that cannot be read gets one clear message."""

import gzip
from functools import cache

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import beamstudio as bs
from beamstudio.core import limits
from beamstudio.formats.identify import identify
from tests.formats import writers
from tests.formats.writers import IMAGE
from tests.support import ellipse, exported_blm, round_power, sky_header, warned, window, write_beam, write_log

ARRAY = bs.beam_from_array(IMAGE, "1.2arcmin")


@cache
def array_alone():
    """The window of `ARRAY` averaged with itself, and its exported b_ℓm."""
    return window([ARRAY, ARRAY], angles=[0], lmax=1200), exported_blm(ARRAY)


def assert_is_the_beam(beam, tolerance):
    """Check `beam` against `ARRAY` by averaging the two, which exposes any rotation, reflection or change of scale."""
    alone, mixed = array_alone()[0], window([ARRAY, beam], angles=[0], lmax=1200)
    for name in ("b2_ms", "b2_average", "ioa"):
        np.testing.assert_allclose(getattr(mixed, name), getattr(alone, name), atol=tolerance, err_msg=name)


@pytest.mark.parametrize("form", writers.BEAMS)
def test_every_format_gives_the_same_beam(tmp_path, form):
    writers.BEAMS[form](tmp_path / "beam.dat")
    beam, tolerance = bs.read_beam(tmp_path / "beam.dat"), 1e-4 if "HEALPix" in form else 3e-5
    assert_is_the_beam(beam, tolerance)
    # The fitted centre moves with the sampling, by 1e-4 of the width. A mirror image would be off by 0.02.
    np.testing.assert_allclose(exported_blm(beam), array_alone()[1], atol=1e-4)
    assert identify(tmp_path / "beam.dat") == "beam"


def test_an_exported_blm_reads_back_as_the_beam(tmp_path):
    window(ARRAY, angles=[0], lmax=4000).write(tmp_path / "blm.fits", "blm")
    assert_is_the_beam(bs.read_beam(tmp_path / "blm.fits"), 3e-5)


def test_a_wide_beam_off_its_axis_is_rotated_to_its_centre(tmp_path):
    axis = hp.ang2vec(np.radians(4), 1.0)
    alm = hp.gauss_beam(np.radians(6), 128) * np.sqrt((2 * np.arange(129) + 1) / (4 * np.pi))
    sky = hp.alm2map(alm.astype(complex), 64, lmax=128, mmax=0)
    rotated = hp.Rotator(rot=(1.0, np.radians(4), 0), deg=False, eulertype="Y").rotate_alm(hp.map2alm(sky, 128))
    hp.write_alm(tmp_path / "blm.fits", rotated)
    hp.write_map(
        tmp_path / "map.fits", np.exp(-0.5 * (np.arccos(axis @ hp.pix2vec(64, np.arange(49152))) / 0.04447) ** 2)
    )
    for name in ("blm.fits", "map.fits"):
        curves = window(tmp_path / name, lmax=50)
        np.testing.assert_allclose(curves.b2_sm, round_power(curves.ell, 360), atol=1e-3)
        # The fit, made on a flat picture, misses so wide a beam's centre by 0.01°. Left off centre, ϖ would be 0.97.
        assert curves.ioa[30] < 0.01


@pytest.mark.parametrize("form", ["labelled", "bare", "uneven", "dB", "vector cells"])
def test_radial_profiles(tmp_path, form):
    path, radius = (
        tmp_path / "profile",
        np.linspace(0, 1, 150) ** (1.5 if form == "uneven" else 1) * 35 + 0.1 * (form == "uneven"),
    )
    beam = ellipse(radius, 0, 10, 10)
    if form == "vector cells":
        padded = [np.append(values, [np.nan] * 5)[None] for values in (radius * 60, beam)]
        Table(padded, names=["RADIUS", "PROFILE"], units=["arcsec", None]).write(path, format="fits")
    else:
        header = {"bare": "", "dB": "theta[arcmin] gain[dB]"}.get(form, "theta_arcmin beam error")
        np.savetxt(
            path,
            np.transpose([radius, 10 * np.log10(beam)] if form == "dB" else [radius, beam, 0 * beam]),
            header=header,
        )
    curves = window(bs.read_beam(path, unit="arcmin" if form == "bare" else None), lmax=2000)
    np.testing.assert_allclose(curves.b2_ms, round_power(curves.ell, 10), rtol=1e-4)


def test_a_file_of_several_beams_asks_which(cli, tmp_path):
    names = {"LEFT": 9, "RIGHT": 12, "ERROR": 30}
    hdus = [
        fits.ImageHDU(ellipse(writers.X, writers.Y, w, w), sky_header(1.2, 65), name=name) for name, w in names.items()
    ]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("two.fits")
    assert "LEFT, RIGHT. Choose one with --hdu" in cli("export", "two.fits", "-o", "w.fits", status=2).err
    write_beam("cube.fits", np.array([hdu.data for hdu in hdus[:2]]), 1.2)
    for path, hdu in (("two.fits", "right"), ("two.fits", 2), ("cube.fits", 1)):
        assert window(bs.read_beam(path, hdu=hdu)).b2_ms[900] == pytest.approx(round_power(900, 12), rel=1e-5)
    write_log("log.fits", psi=[0.0, 10.0, 20.0], detector=["left", "right", "right"])
    cli("export", "two.fits", "--scan", "log.fits", "-o", "w.ecsv")
    expected = (np.sqrt(round_power(900, 9)) / 3 + 2 * np.sqrt(round_power(900, 12)) / 3) ** 2
    assert Table.read("w.ecsv")["window2"][900] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "cards", [{}, {"PIXSCALE": 72.0}, {"CDELT1": 0.02, "CDELT2": 0.02}, {"SECPIX": 72.0, "PIXSCALE": (1.0, "arcsec")}]
)
def test_a_missing_scale_is_never_guessed(tmp_path, cards):
    writers.bare(**cards)(tmp_path / "beam.fits")
    with pytest.raises(ValueError, match=r"beam\.fits: .*--scale"):
        bs.read_beam(tmp_path / "beam.fits")
    assert_is_the_beam(bs.read_beam(tmp_path / "beam.fits", scale="72arcsec"), 1e-9)


def test_scale_applies_only_to_the_files_that_lack_one(cli):
    write_beam("says.fits", IMAGE, 1.2)
    fits.writeto("silent.fits", IMAGE)
    cli("export", "says.fits", "silent.fits", "--scale", "2.4arcmin", "-o", "w.ecsv")
    table = Table.read("w.ecsv")
    assert table["b2_silent"][500] == pytest.approx(table["b2_says"][1000], rel=3e-3)
    assert warned(window(bs.read_beam("says.fits", scale="2.4arcmin")), "overrules the header's")


def test_unlabelled_decibels_are_asked_about(tmp_path):
    write_beam(tmp_path / "beam.fits", 10 * np.log10(IMAGE), 1.2)
    with pytest.raises(ValueError, match="--values db"):
        bs.read_beam(tmp_path / "beam.fits")
    assert_is_the_beam(bs.read_beam(tmp_path / "beam.fits", values="db"), 1e-9)


def write_truncated(path):
    path.write_bytes(write_beam(path, IMAGE).read_bytes()[:9000])


def write_huge_header(path):
    header = fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 2, "NAXIS1": 60_000, "NAXIS2": 60_000})
    path.write_bytes(header.tostring().encode() + bytes(2880))


@pytest.mark.parametrize(
    ("write", "fragment"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "folder"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_bytes(bytes(range(256)) * 9), "not FITS, text"),
        (lambda path: path.write_text("Dear colleague,\nhere is the beam.\n"), "no rows of numbers"),
        (lambda path: path.write_bytes(gzip.compress(IMAGE.tobytes())[:900]), "truncated"),
        (write_truncated, "truncated"),
        (write_huge_header, "8192×8192"),
        (lambda path: write_beam(path, 0 * IMAGE), "zero"),
        (lambda path: write_beam(path, np.nan * IMAGE), "blank"),
        (lambda path: write_beam(path, 1 + 0 * IMAGE), "no main lobe"),
        (lambda path: write_beam(path, np.random.default_rng(0).normal(size=(99, 99))), "no main lobe"),
        (lambda path: write_log(path, psi=[1.0, 20.0], ra=1.0, dec=2.0), "--scan"),
        (lambda path: hp.write_cl(path, 1 / (1.0 + np.arange(200)) ** 2), "like a spectrum"),
    ],
)
def test_bad_beams_get_one_message(cli, tmp_path, write, fragment):
    write(tmp_path / "bad.fits")
    message = cli("export", "bad.fits", "-o", "out.fits", status=2).err
    assert "bad.fits" in message and fragment in message and message.count("\n") == 1
    assert not (tmp_path / "out.fits").exists()


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(bytes(10**7)))
    with pytest.raises(ValueError, match="unpacks to more than"):
        bs.read_beam(tmp_path / "bomb.gz")
