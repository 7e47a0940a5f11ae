"""Beam readers account for their whole file, and settle each convention from its keywords or its values."""

import copy
import pickle

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import beamstudio as bs
from beamstudio.beam.corrections import Corrections
from beamstudio.core.errors import InputError
from beamstudio.formats.beams import healpix_map
from beamstudio.formats.beams.part import BeamOptions
from beamstudio.formats.beams.recognise import read_beams, read_stokes
from beamstudio.planets.measurement import measure
from beamstudio.planets.polarised_response import PolarisedResponse
from beamstudio.planets.response import Response, beam_harmonics
from tests.formats import writers
from tests.support import SIGMA, ellipse, grid, round_power, sky_header, warned, window

X, Y = grid(41, 4.0)
BEAM = ellipse(X, Y, 30, 30)
AVAILABLE = "Q and U are available for a polarised study"


@pytest.fixture(autouse=True)
def interpolate_each_map_once(monkeypatch):
    """These tests read one file many times, and interpolating a HEALPix map about a pole takes half a second."""
    from_pixels, beams = healpix_map.from_pixels, {}

    def cached(*arguments, **keywords):
        key = pickle.dumps((arguments, keywords))
        if key not in beams:
            beams[key] = from_pixels(*arguments, **keywords)
        return copy.deepcopy(beams[key])

    monkeypatch.setattr(healpix_map, "from_pixels", cached)


def read(path, hdu=None, **options):
    return read_beams(path, [hdu], BeamOptions(**options))[0]


def warnings_of(path, hdu=None, polarised=True, **options):
    notes = read(path, hdu, **options).reading.warnings(polarised=polarised)
    return " ".join(f"{note.text} {note.remedy.words}" for note in notes)


def polarised(path, lmax, **keywords):
    return window(path, polarised=True, angles="uniform", lmax=lmax, **keywords)


def measured_beam(path):
    return measure(read(path), Corrections())


def polarisation_of(path, **options):
    """ρ e^(2iγ) of the whole beam."""
    measured = measured_beam(path)
    response = Response(measured, beam_harmonics(measured, 20.0), Corrections(), 20.0)
    return PolarisedResponse(response, read_stokes(path, [None], BeamOptions(**options))[0]).polarisation


@pytest.mark.parametrize("form", writers.BEAMS)
def test_a_clean_file_brings_no_warning(tmp_path, form):
    writers.BEAMS[form](tmp_path / "beam")
    beam = read(tmp_path / "beam")
    assert beam.reading.used and set(beam.assumed) <= set(beam.reading.assumed)
    assert not beam.reading.warnings(polarised=form != "beamfits field")


@pytest.mark.parametrize("keywords", [{}, {"polarised": True, "hwp": True, "pol_angles": [20]}])
def test_our_own_blm_bring_no_warning(tmp_path, keywords):
    window("gauss:90x60arcmin", angles=[0], lmax=600, **keywords).write(tmp_path / "blm.fits", "blm")
    assert not warnings_of(tmp_path / "blm.fits")
    assert (AVAILABLE in read(tmp_path / "blm.fits").reading.assumed) == bool(keywords)


def write_healpix(path, lon, lat, convention="COSMO", **keywords):
    """A 4° beam polarised 25° east of north, whose Q and U are 10% wider. At a pole, north is φ = 0."""
    axis = hp.ang2vec(lon, lat, lonlat=True)
    north = np.array([1.0, 0, 0]) if abs(lat) == 90 else np.array([0, 0, 1]) - axis[2] * axis
    north /= np.linalg.norm(north)
    direction = np.cos(np.radians(25)) * north + np.sin(np.radians(25)) * np.cross(north, axis)
    index = hp.query_disc(64, axis, np.radians(12))
    vectors, (theta, phi) = np.array(hp.pix2vec(64, index)), hp.pix2ang(64, index)
    # Ludwig's third definition, as a vector at each pixel.
    field = direction[:, None] - (direction @ vectors) / (1 + axis @ vectors) * (axis[:, None] + vectors)
    e_theta = np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    e_phi = np.array([-np.sin(phi), np.cos(phi), 0 * phi])
    phase = (np.sum(field * e_theta, axis=0) + 1j * np.sum(field * e_phi, axis=0)) ** 2
    radius = np.degrees(np.arccos(axis @ vectors))
    p = ellipse(radius, 0, 4.4, 4.4) / 1.21 * {"COSMO": phase, "IAU": phase.conj(), "Ludwig": 1 + 0j}[convention]
    columns = {"PIXEL": index, "TEMPERATURE": ellipse(radius, 0, 4, 4), "Q_POLARISATION": p.real, "U_STOKES": p.imag}
    Table(columns, meta={"NSIDE": 64, "ORDERING": "RING"} | keywords).write(path)
    return path


@pytest.mark.parametrize(
    ("lat", "convention", "keywords"),
    [(90, "COSMO", {}), (90, "IAU", {}), (-90, "COSMO", {}), (75, "COSMO", {"POLCCONV": "COSMO"})],
)
def test_a_healpix_beams_q_and_u_are_used(tmp_path, lat, convention, keywords):
    path = write_healpix(tmp_path / "b.fits", 45, lat, convention, **keywords)
    assert not warnings_of(path)
    assert polarisation_of(path) == pytest.approx(np.exp(2j * np.radians(25)), abs=0.02)
    assert polarised(path, 50).w_ee_ee[50] == pytest.approx(round_power(50, 264), rel=0.01)


@pytest.mark.parametrize(("lat", "convention", "advice"), [(20, "COSMO", "POLCCONV"), (90, "Ludwig", "exp(−2iφ)")])
def test_healpix_q_and_u_of_unproved_convention_bring_a_warning(tmp_path, lat, convention, advice):
    path = write_healpix(tmp_path / "b.fits", 45, lat, convention)
    assert advice in warnings_of(path) and "Q_POLARISATION" in warnings_of(path)
    assert not warnings_of(path, polarised=False) and read_stokes(path, [None], BeamOptions()) == [None]


@pytest.mark.parametrize(("x0", "y0"), [(0.3, 0.3), (-0.3, 0.3)])
def test_the_frame_at_the_south_pole_does_not_depend_on_the_brightest_pixel(tmp_path, x0, y0):
    x, y, z = hp.pix2vec(64, np.arange(12 * 64**2))
    # From inside the sphere, with +x up, +y is to the left.
    hp.write_map(tmp_path / "b.fits", (z < 0) * ellipse(np.degrees(-y), np.degrees(x), 7, 4, 30, x0, y0), dtype=float)
    fit = measured_beam(tmp_path / "b.fits").fit
    assert np.degrees([fit.angle, fit.x, fit.y]) == pytest.approx([30, x0, y0], abs=0.05)


def test_the_columns_of_a_healpix_map(tmp_path):
    theta = np.degrees(hp.pix2ang(32, np.arange(12 * 32**2))[0])
    maps = [1 + theta, ellipse(theta, 0, 8, 8), ellipse(theta, 0, 10, 10)]
    hp.write_map(path := tmp_path / "b.fits", maps, column_names=["HITS", "F090", "F040"], dtype=float)
    assert "'F040'" in warnings_of(path, polarised=False) and not warnings_of(path, "F090")
    for hdu, fwhm in ((None, 480), ("F040", 600)):
        assert window(path, hdu=hdu, lmax=20).b2_ms[20] == pytest.approx(round_power(20, fwhm), rel=5e-3)


def write_cube(path, q=0.6, u=0.8, **cards):
    fits.writeto(path, np.array([BEAM, q * BEAM, u * BEAM]), sky_header(4, 41, **cards))
    return path


@pytest.mark.parametrize(("cards", "sign"), [({}, 1), ({"POLCONV": "COSMO"}, -1), ({"POLCCONV": "COSMO"}, -1)])
def test_either_keyword_gives_the_sign_of_u(tmp_path, cards, sign):
    path = write_cube(tmp_path / "b.fits", CTYPE3="STOKES", **cards)
    assert polarisation_of(path) == pytest.approx(0.6 + 0.8j * sign, abs=1e-4)
    assert AVAILABLE in read(path).reading.assumed and not warnings_of(path)


def test_each_frequency_and_hdu_has_its_own_q_and_u(tmp_path):
    planes = np.array([[BEAM, BEAM, 0 * BEAM], [BEAM, 0 * BEAM, BEAM]])
    hdus = [fits.ImageHDU(planes, sky_header(4, 41, CTYPE3="STOKES", CTYPE4="FREQ"), name=name) for name in "AB"]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path := tmp_path / "b.fits")
    beams = read_beams(path, ["all"], BeamOptions())
    assert [beam.name for beam in beams] == ["A:plane0", "A:plane3", "B:plane0", "B:plane3"]
    assert all(read_stokes(path, ["all"], BeamOptions())) and beams[0].reading is beams[3].reading


def test_unlabelled_planes_that_may_be_q_and_u(tmp_path):
    path = write_cube(tmp_path / "b.fits")
    assert "CTYPE3 = 'STOKES'" in warnings_of(path, "0") and not warnings_of(path, "0", polarised=False)
    assert not warnings_of(write_cube(tmp_path / "named.fits", CTYPE3="DETECTOR"), "0")
    assert not warnings_of(write_cube(tmp_path / "three.fits", 1, 1), "0")
    np.save(tmp_path / "b.npy", fits.getdata(path))
    assert "may be Q and U" in warnings_of(tmp_path / "b.npy", "0", scale="4arcmin")


def test_a_planets_leakage_is_not_taken_for_a_polarised_response(tmp_path):
    leakage = 0.004 * BEAM * (X + 1j * Y) ** 2 / 30**2 + 0.002 * BEAM
    maps = {"I": BEAM, "Q": leakage.real, "U": leakage.imag}
    hdus = fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(v, sky_header(4, 41), name=n) for n, v in maps.items())])
    hdus.writeto(path := tmp_path / "b.fits")
    assert not warnings_of(path) and read(path).is_source and read_stokes(path, [None], BeamOptions()) == [None]
    assert polarised(path, 200).w_ee_ee[200] == pytest.approx(round_power(200, 30), rel=1e-3)
    assert not warnings_of(path, stokes="response")
    assert polarisation_of(path, stokes="response") == pytest.approx(0.002, rel=0.01)


def test_sotodlibs_planet_map_is_one_beam(data):
    path = data / "generated/sotodlib_sim_f090_solved.fits"
    assert read(path).is_source and read(path, "plane0").is_source and not warnings_of(path)


def write_cuts(path, azimuths, cross_polar, angle=0.0):
    theta, rows = np.linspace(-18, 18, 61), []
    for phi in azimuths:
        co = ellipse(theta, 0, 9, 9)
        field = (co + 1j * cross_polar * co * theta**2 * np.sin(np.radians(2 * phi))) * np.exp(1j * np.radians(angle))
        rows += ["cut", f"-18 0.6 61 {phi} 3 1 2", *(f"{value.real:.9E} 0 {value.imag:.9E} 0" for value in field)]
    path.write_text("\n".join(rows))
    return path


@pytest.mark.parametrize(("cross_polar", "angle"), [(0.006, 0), (0, 30)])
def test_mirrored_cuts_reverse_the_cross_polar_u(tmp_path, cross_polar, angle):
    mirrored, complete = (
        read_stokes(write_cuts(tmp_path / f"{len(phi)}.cut", phi, cross_polar, angle), [None], BeamOptions())[0]
        for phi in ((0, 45, 90), (0, 45, 90, 135))
    )
    for filled, measured in zip(mirrored.plus, complete.plus, strict=True):
        np.testing.assert_allclose(filled.shape.values, measured.shape.values, atol=1e-8)


THETA, PHI = (axis.ravel() for axis in np.meshgrid(np.arange(0, 3, 0.1), np.arange(0, 360, 45.0)))
LOG_POWER = -((THETA / SIGMA) ** 2) / 2 / np.log(10)
"""log₁₀ of a Gaussian of 1°."""


def write_hfss(path, columns):
    Table({"Phi [deg]": PHI, "Theta [deg]": THETA} | columns).write(path, format="ascii.csv")
    return path


@pytest.mark.parametrize(
    ("name", "factor"),
    [("dB20(GainTotal) []", 20), ("dB10(rETotal) []", 5), ("dB20normalize(rETotal) []", 10), ("dB(rETotal) []", 10)],
)
def test_hfss_decibels(tmp_path, name, factor):
    path = write_hfss(tmp_path / "b.csv", {name: factor * LOG_POWER})
    for columns in ([], ["theta=Theta", "phi=Phi", f"value={name}"]):
        assert window(path, beam_column=columns, lmax=100).b2_ms[100] == pytest.approx(round_power(100, 60), rel=1e-3)


def test_each_hfss_frequency_is_a_part(tmp_path):
    columns = {f"dB(GainTotal) [] - Freq='{nu}GHz' w='2mm'": 10 * LOG_POWER * (nu / 90) ** 2 for nu in (90, 120)}
    path = write_hfss(tmp_path / "b.csv", columns)
    with pytest.raises(InputError, match=r"90GHz, 120GHz.*--hdu"):
        read(path)
    assert window(path, hdu="120GHz", lmax=100).b2_ms[100] == pytest.approx(round_power(100, 45), rel=1e-3)
    assert not warnings_of(path, "120GHz")


def test_a_small_raster_on_a_pedestal(tmp_path):
    x, y = (axis.ravel() for axis in np.meshgrid(5.5 * np.arange(-5, 6), 3.6 * np.arange(-5, 3)))
    Table({"x_arcmin": x, "y_arcmin": y, "power": 0.7 + ellipse(x, y, 13, 9, 90)}).write(path := tmp_path / "b.csv")
    measured = measured_beam(path)
    assert 60 * np.degrees([measured.fit.major, measured.fit.minor]) == pytest.approx([13, 9], rel=0.01)
    (remedy,) = (note.remedy for note in measured.notes if "baseline of 70%" in note.text)
    assert not warned(window(path, **remedy.ready), "baseline")


@pytest.mark.parametrize("side", [1, 2, 3, 4])
def test_a_map_of_a_few_pixels_does_not_crash(side):
    image = np.zeros((41, 41))
    image[20 : 20 + side, 20 : 20 + side] = 1
    try:
        assert window(bs.beam_from_array(image, "1arcmin")).warnings
    except InputError as error:
        assert "does not resolve" in str(error)


RADIUS = np.linspace(0, 80, 41)
TABLES = [
    {"x_arcmin": X[::2, ::2].ravel(), "y_arcmin": Y[::2, ::2].ravel(), "power": BEAM[::2, ::2].ravel()},
    {"radius_arcmin": RADIUS, "beam": ellipse(RADIUS, 0, 30, 30)},
    {"Theta [deg]": THETA, "Phi [deg]": PHI, "GainTotal": 10**LOG_POWER},
]


@settings(max_examples=40)
@given(
    layout=st.sampled_from(range(len(TABLES))),
    name=st.sampled_from(["gain", "response", "Q", "other", "signal", "value", "DirTotal_2"]),
    change=st.sampled_from(["add", "rename", "drop", "reorder"]),
    random=st.randoms(),
)
def test_a_changed_table_reads_alike_or_the_change_is_named(tmp_path_factory, layout, name, change, random):
    columns = TABLES[layout]
    folder, changed, victim = tmp_path_factory.mktemp("table"), dict(columns), random.choice(list(columns))
    if change == "add":
        changed[name] = list(columns.values())[-1] ** 2
    elif change != "reorder":
        values = changed.pop(victim)
        changed |= {name: values} if change == "rename" else {}
    Table(columns).write(folder / "before.csv")
    Table({key: changed[key] for key in random.sample(list(changed), len(changed))}).write(folder / "after.csv")
    try:
        after = read(folder / "after.csv")
    except InputError as error:
        assert "failed" not in str(error) and (change != "reorder")
        return
    before = read(folder / "before.csv").shape.values
    if not np.array_equal(before, after.shape.values):
        assert after.notes or after.reading.warnings(polarised=False)
    elif change == "add":
        assert repr(name) in warnings_of(folder / "after.csv")
