"""Files as other programs and people write them, and the messages for those that fit no reader."""

import json

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import beamstudio as bs
from beamstudio.formats.identify import identify
from beamstudio.formats.spectrum import read_spectrum
from beamstudio.formats.windows.published import read_reference
from tests.formats import writers
from tests.formats.beams.test_beams import assert_is_the_beam
from tests.support import ARCMIN, ellipse, exported_blm, grid, round_power, warned, window, write_beam

ELL = np.arange(2001)
BL = np.sqrt(round_power(ELL, 10))


def test_a_beam_far_from_the_zenith_is_on_the_sphere(tmp_path):
    az, za = np.meshgrid(np.radians(np.arange(0, 360, 2.0)), np.radians(np.arange(91.0)))
    off_axis = np.degrees(np.arccos(np.clip(np.cos(za) * np.cos(np.pi / 6) - np.sin(za) * np.cos(az) / 2, -1, 1)))
    header = fits.Header({"CTYPE1": "AZIMUTH", "CTYPE2": "ZENANGLE", "CDELT1": 2.0, "CRVAL1": 0, "CRVAL2": 0})
    fits.writeto(tmp_path / "tilted.beamfits", ellipse(off_axis, 0, 10, 10)[None, None], header)
    theta = np.radians(np.linspace(0, 50, 5001))
    expected = hp.beam2bl(ellipse(np.degrees(theta), 0, 10, 10), theta, 20)
    assert window(tmp_path / "tilted.beamfits").b2_eff[20] == pytest.approx((expected[20] / expected[0]) ** 2, rel=1e-3)


@pytest.mark.parametrize("igrid", [1, 5])
def test_grasps_major_axis_keeps_its_phi(tmp_path, igrid):
    x, y = grid(65, 1.2)
    beam_frame = (x * (1 if igrid == 1 else -1) + 1j * y) * np.exp(-1j * np.radians(20))
    edge = x.max() * (ARCMIN if igrid == 1 else 1 / 60)
    rows = "".join(
        f"{a:.9E} 0 {a / 2:.9E} 0\n" for a in np.sqrt(ellipse(beam_frame.imag, beam_frame.real, 14, 7)).ravel()
    )
    (tmp_path / "b.grd").write_text(f"x\n++++\n1\n1 4 2 {igrid}\n0 0\n{-edge} {-edge} {edge} {edge}\n65 65 0\n{rows}")
    assert -np.degrees(np.angle(exported_blm(tmp_path / "b.grd")[2, 900])) / 2 == pytest.approx(20, abs=1e-3)


def test_a_celestial_scale_is_in_degrees_whatever_else_is_said(tmp_path):
    image = ellipse(*grid(41, 1), 8, 8)
    curves = window(write_beam(tmp_path / "a.fits", image, 60))
    assert curves.b2_ms[10] == pytest.approx(round_power(10, 480), rel=0.01) and not curves.warnings
    conflicting_units = write_beam(tmp_path / "b.fits", image, CDELT1=(-0.5, "[arcmin]"), CDELT2=(0.5, "[arcmin]"))
    assert warned(window(conflicting_units), "--scale 0.5x0.5arcmin")
    assert window(conflicting_units, scale="0.5arcmin").b2_ms[900] == pytest.approx(round_power(900, 4), rel=1e-3)


@pytest.mark.parametrize("write", [np.save, lambda path, image: np.save(path, np.asfortranarray(image)), np.savetxt])
def test_a_bare_matrix_asks_for_its_scale(tmp_path, write):
    write(tmp_path / "map.npy", writers.IMAGE)
    with pytest.raises(ValueError, match="--scale"):
        bs.read_beam(tmp_path / "map.npy")
    assert_is_the_beam(bs.read_beam(tmp_path / "map.npy", scale="1.2arcmin"), 1e-9)


def test_a_blank_in_a_healpix_main_lobe_is_filled_as_well_as_a_flat_maps(tmp_path):
    pixels = np.arange(hp.nside2npix(64))
    distance = np.degrees(np.arccos(np.clip(hp.ang2vec(1.2, 2.0) @ hp.pix2vec(64, pixels), -1, 1)))
    beam_map = ellipse(distance, 0, 4, 4)
    hp.write_map(tmp_path / "whole.fits", beam_map)
    expected = window(tmp_path / "whole.fits").b2_ms[:60]
    for rank in (0, 3, 12):
        hp.write_map(
            tmp_path / "hole.fits", np.where(pixels == np.argsort(distance)[rank], hp.UNSEEN, beam_map), overwrite=True
        )
        np.testing.assert_allclose(window(tmp_path / "hole.fits").b2_ms[:60], expected, rtol=2e-3)


def test_a_table_of_unknown_names_is_described_and_its_columns_can_be_assigned(cli):
    radius = np.arange(120) * 0.3
    Table({"n": 1 + 0 * radius, "Abstand": radius, "Leistung": ellipse(radius, 0, 10, 10)}).write("t.fits")
    message = cli("export", "t.fits", "-o", "w.fits", status=2).err
    assert "columns n, Abstand, Leistung" in message and "--beam-column" in message
    cli("export", "t.fits", "--beam-column", "radius=abstand:arcmin", "--beam-column", "value=Leistung", "-o", "s.toml")
    assert window("s.toml").b2_ms[1000] == pytest.approx(round_power(1000, 10), rel=1e-4)


def test_the_columns_of_a_table_of_detectors_can_be_assigned(cli):
    Table({"id": ["gauss", "gauss_2"], "noise": [1.0, 2.0], "time": [1.0, 12.0]}).write("t.csv")
    beams = ["gauss:9arcmin", "gauss:12arcmin"]
    assert "this has id, noise" in cli("export", *beams, "--detector-table", "t.csv", "-o", "w.fits", status=2).err
    curves = window(beams, detector_table="t.csv", detector_column={"name": "id", "net": "noise"})
    np.testing.assert_allclose(curves.b2_eff, window(beams, weights=[1, 3]).b2_eff)


@pytest.mark.parametrize(
    ("cards", "fragment"),
    [
        ({"CTYPE1": "THETA", "CUNIT1": "deg", "CTYPE2": "FREQ", "CUNIT2": "Hz"}, "angle by frequency"),
        ({"CTYPE1": "PIX_IND", "CTYPE2": "FREQ"}, "HEALPix pixel by frequency"),
    ],
)
def test_an_image_that_is_no_map_is_not_asked_for_a_scale(cli, cards, fragment):
    fits.writeto("x.fits", np.exp(-(np.outer(np.arange(1, 31), np.arange(60) / 40) ** 2)), fits.Header(cards))
    for scale_option in ((), ("--scale", "1deg")):
        message = cli("export", "x.fits", *scale_option, "-o", "w.fits", status=2).err
        assert fragment in message and "--" not in message


def test_warnings_do_not_advise_options_that_are_already_set(tmp_path):
    x, y = grid(81, 1)
    noisy = ellipse(x, y, 10, 10) + 4e-3 * np.random.default_rng(0).normal(size=x.shape) + 1e-5 * np.hypot(x, y) ** 2
    beam = bs.beam_from_array(noisy, "1arcmin", baseline="constant", baseline_ring="20,25arcmin", subtract_noise=True)
    notes = window(beam).warnings
    assert notes and not [note for note in notes if "--baseline constant" in note or "--subtract-noise" in note]


def test_info_says_what_limits_a_beam_and_keeps_its_json_key(cli):
    write_beam("b.fits", ellipse(*grid(41, 1), 8, 8), 1 / 60)
    limit = json.loads(cli("info", "b.fits", "--json").out)["beams"][0]["trusted_lmax"]
    printed = cli("info", "b.fits").out
    assert f"trusted_lmax: {limit}\n" in printed and "own sampling, noise or map defects take over" in printed


REFERENCES = {
    "NPZ": writers.npz(ell=ELL, bl=BL),
    "NPZ, B first": writers.npz(bl=BL, ell=ELL),
    "NPZ, no ℓ": writers.npz(beam150=BL),
    "NPZ matrix": writers.npz(beam=np.c_[ELL, BL]),
    "image of four rows": lambda path: fits.writeto(path, np.array([BL, BL**2, BL**2, BL**1.5])),
    "image of one row": lambda path: fits.writeto(path, BL),
    "bare text": lambda path: np.savetxt(path, BL),
    "with modes": lambda path: np.savetxt(path, np.c_[ELL, 7e-8 * BL, 1e-9 * BL]),
}


@pytest.mark.parametrize("form", REFERENCES)
def test_a_reference_window_is_read_from_bare_arrays(tmp_path, form):
    REFERENCES[form](tmp_path / "bl")
    reference = read_reference(tmp_path / "bl")
    assert reference.b2[1000] == pytest.approx(round_power(1000, 10)) and identify(tmp_path / "bl") == "window"
    assert not reference.notes and bool(reference.reading.warnings(polarised=True)) == ("four" in form)


def test_a_reference_of_unknown_names_can_be_assigned(cli):
    Table({"power": BL[::50] ** 2, "centre": ELL[::50]}).write("t.csv")
    assert "--reference-column" in cli("export", "gauss:9arcmin", "--reference", "t.csv", "-o", "w.fits", status=2).err
    printed = cli("info", "t.csv", "--reference-column", "ell=centre", "--reference-column", "b2=power", "--json").out
    assert json.loads(printed)["lmax"] == 2000 and json.loads(printed)["assumed"] == ["column 'power' is B² (power)"]


@pytest.mark.parametrize(
    ("header", "order", "unit", "warns"),
    [
        ("L TT EE BB TE", "tt ee bb te", 1, False),
        ("", "tt ee bb te", 1, False),
        ("", "tt ee te", 1e-12, False),
        ("dimensionless total [l(l+1)/2pi] C_l's\n1:l 2:TT 3:EE 4:TE 5:BB", "tt ee te bb", 2.7255e6**-2, False),
        ("", "tt ee te", 2.7255e6**-2, True),
    ],
)
def test_spectra_come_out_in_microkelvin(tmp_path, header, order, unit, warns):
    ell, dl = ELL[2:], {"tt": 1000.0, "ee": 20.0, "bb": 0.1, "te": -50.0}
    np.savetxt(tmp_path / "cl.dat", np.c_[ell, np.outer(ell * 0 + unit, [dl[k] for k in order.split()])], header=header)
    spectra = read_spectrum(tmp_path / "cl.dat")
    assert {kind: cl[98] * 100 * 101 / (2 * np.pi) for kind, cl in spectra.power.items()} == pytest.approx(
        {kind: dl[kind] for kind in order.split()}
    )
    assert bool(spectra.notes) == warns
