"""`beamstudio simulate`, against `ducc0.totalconvolve` with explicit binning."""

import re
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import beamstudio as bs
from beamstudio.core import limits, progress
from beamstudio.formats.spectrum import default_spectra
from beamstudio.scan import cells
from tests.formalism.exact.convolved import beam_blm, binned_map, random_scan, write_scan
from tests.support import evaluated, window

NSIDE, LMAX, MMAX, BEAM_LMAX = 8, 14, 5, 40
ASSUMED = [(10, 1.0), (95, 0.9), (50, 0.95)]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def random_sky(generator, lmax=LMAX):
    ell, m = hp.Alm.getlm(lmax)
    alm = generator.normal(size=(3, len(ell), 2)) @ [1, 1j] * [[3], [1], [0.5]] / (1 + ell)
    alm[1:, ell < 2] = 0
    return np.where(m > 0, alm, alm.real)


def write_study(blms, assumed, mmax):
    entries = ""
    for number, (blm, (gamma, rho)) in enumerate(zip(blms, assumed, strict=False)):
        hp.write_alm(f"b{number}.fits", list(blm), lmax=BEAM_LMAX, mmax=mmax, mmax_in=mmax, overwrite=True)
        entries += f'[[beams]]\nsource = "b{number}.fits"\npol_angle = {gamma}\npol_efficiency = {rho}\n'
        entries += 'centre = "header"\nnormalisation = "levels"\n'
    Path("study.toml").write_text(f"format = 2\n{entries}")


def truth(alm, blms, assumed, mmax, scan):
    cut = [np.array([hp.resize_alm(part, BEAM_LMAX, mmax, LMAX, min(mmax, LMAX)) for part in blm]) for blm in blms]
    detectors = [(blm, *each) for blm, each in zip(cut, assumed, strict=False)]
    return binned_map(alm, detectors, LMAX, min(mmax, LMAX), NSIDE, *scan)


def simulated(cli, *words, sky="sky.fits"):
    printed = cli("simulate", *words, *(["--sky", sky] if sky else []), "-o", "out.fits")
    return hp.read_map("out.fits", field=None), printed


def assert_matches(ours, expected, accuracy=1e-6):
    errors = np.abs(ours[:3] - expected).max(axis=1) / np.abs(expected).max(axis=1)
    print(errors)
    assert errors.max() < accuracy


@pytest.fixture
def problem(cli):
    """A random sky with a monopole and a dipole, three random polarised beams, and a random scan; and their map."""
    generator = np.random.default_rng(0)
    alm, scan = random_sky(generator), random_scan(NSIDE, 6, generator)
    blms = [beam_blm(20, gamma, BEAM_LMAX, MMAX, generator) for gamma, _ in ASSUMED]
    write_study(blms, ASSUMED, MMAX)
    write_scan("scan.fits", NSIDE, *scan)
    hp.write_alm("sky.fits", list(alm))
    return alm, blms, scan, truth(alm, blms, ASSUMED, MMAX, scan)


def test_the_map_is_that_of_totalconvolve_from_any_form_of_the_sky(cli, problem):
    alm, _, _, expected = problem
    maps, printed = simulated(cli, "study.toml", "--scan", "scan.fits", "--pixel", "healpix:8")
    assert_matches(maps, expected)
    assert "m = 0 to 5" in printed.out and "states no unit" in printed.out and "taken to be equatorial" in printed.err
    beams = Table.read("out.fits", "SPECTRA")
    smoothed = [hp.almxfl(part, beams[name]) for part, name in zip(alm, ("BEAM_T", "BEAM_P", "BEAM_P"), strict=True)]
    assert_matches(maps[:3] - maps[3:], hp.alm2map(smoothed, NSIDE))

    iau = hp.reorder(hp.alm2map(alm, 16) * [[1], [1], [-1]], r2n=True)
    hp.write_map("iau.fits", iau, nest=True, coord="C", column_units="mK_CMB", extra_header=[("POLCCONV", "IAU")])
    maps, printed = simulated(cli, "study.toml", "--scan", "scan.fits", "--pixel", "healpix:8", sky="iau.fits")
    assert_matches(maps, expected)
    header = fits.getheader("out.fits", 1)
    assert [header[key] for key in ("TUNIT6", "COORDSYS", "POLCCONV")] == ["mK_CMB", "C", "COSMO"]
    assert "coordinate" not in printed.err


def test_the_scan_is_rotated_to_the_skys_coordinates(cli, problem):
    alm, _, (pixel, beta, weight), expected = problem
    lon, lat = hp.pix2ang(NSIDE, pixel, lonlat=True)
    centres = SkyCoord(lon, lat, unit="deg", frame="galactic")
    ahead = centres.directional_offset_by(beta * SkyCoord(1, 0, unit="rad").ra, SkyCoord(1, 0, unit="deg").ra).icrs
    columns = {"ra": centres.icrs.ra, "dec": centres.icrs.dec, "psi": centres.icrs.position_angle(ahead).to("deg")}
    Table(columns | {"weight": weight}).write("equatorial.fits")
    hp.write_map("galaxy.fits", hp.alm2map(alm, NSIDE), coord="G")
    assert_matches(simulated(cli, "study.toml", "--scan", "equatorial.fits", sky="galaxy.fits")[0], expected)
    assert fits.getheader("out.fits", 1)["COORDSYS"] == "G"

    # A summary's fine cells are summed into the rotated pixels.
    cli("reduce", "equatorial.fits", "--pixel", "healpix:1024", "--all-pixels", "--mmax", 7, "-o", "summary.fits")
    maps, printed = simulated(cli, "study.toml", "--scan", "summary.fits", "--pixel", "healpix:8", sky="galaxy.fits")
    assert_matches(maps, expected, 1e-3)
    assert "nearest cells" in printed.err


def test_a_strategys_leakage_does_not_depend_on_the_skys_coordinates(cli, monkeypatch):
    for name in ("_TOTAL_SAMPLES", "_MIN_SAMPLES_PER_OFFSET"):
        monkeypatch.setattr(f"beamstudio.scan.strategy_summary.{name}", 1000)
    alm = random_sky(np.random.default_rng(1), 8) * [[1], [0], [0]]
    hp.write_map("E.fits", hp.alm2map(alm, 16), coord="E")
    rotator = hp.Rotator(coord="EG")
    hp.write_map("G.fits", hp.alm2map(rotator.rotate_alm(alm), 16), coord="G")
    options = {"scan": "satellite:litebird", "diff_gain": "1%", "cell": "healpix:16"}
    residuals = {
        name: hp.map2alm([bs.simulate("gauss:1deg", sky=f"{name}.fits", **options)[f"{x}_RESIDUAL"] for x in "TQU"], 12)
        for name in "EG"
    }
    difference = rotator.rotate_alm(residuals["E"]) - residuals["G"]
    assert np.linalg.norm(difference) < 0.1 * np.linalg.norm(residuals["G"])


@pytest.mark.parametrize(("fwhm", "roughness"), [(20, 0), (10, 0.05), (20, 0.05)])
def test_a_half_wave_plate_makes_four_detectors_of_one(cli, problem, fwhm, roughness):
    """Behind a plate, the sphere's curvature enters an asymmetric polarised beam only to leading order in its width."""
    alm, _, scan, _ = problem
    four = [(gamma, 1.0) for gamma in (0, 45, 90, 135)]
    intensity, power = (
        beam_blm(fwhm, 0, BEAM_LMAX, MMAX, np.random.default_rng(3), each)[0] for each in (0.05, roughness)
    )
    phi, pattern = hp.pix2ang(32, np.arange(12 * 32**2))[1], hp.alm2map(power, 32, lmax=BEAM_LMAX, mmax=MMAX)
    copolar = []
    for gamma, _ in four:
        angle = -2 * (phi + np.radians(gamma))
        copolar.append(hp.map2alm([pattern, pattern * np.cos(angle), pattern * np.sin(angle)], BEAM_LMAX, MMAX + 2, 10))
        copolar[-1][0] = hp.resize_alm(intensity, BEAM_LMAX, MMAX, BEAM_LMAX, MMAX + 2)
    write_study(copolar[:1], four, MMAX + 2)
    maps, printed = simulated(cli, "study.toml", "--hwp", "--scan", "scan.fits", "--pixel", "healpix:8")
    expected = truth(alm, copolar, four, MMAX + 2, scan)
    assert_matches(maps, expected, 1e-6 + roughness * np.radians(fwhm) ** 2)
    error = np.abs(maps[1:3] - expected[1:]).max() / np.abs(expected[1:]).max()
    told = re.findall(r"Q and U can be off by about ([\d.]+)%", printed.err)
    assert [float(each) / 100 for each in told] == pytest.approx([error] if error > 1e-3 else [], rel=0.3)


def test_a_far_sidelobe_is_picked_up_and_too_few_modes_bring_a_warning(cli, problem):
    alm, _, scan, _ = problem
    generator = np.random.default_rng(2)
    blm = beam_blm(20, 10, BEAM_LMAX, BEAM_LMAX, generator, roughness=0)
    lobe = hp.Rotator(rot=(30, 80, 0), inv=True).rotate_alm(beam_blm(15, 0, BEAM_LMAX, BEAM_LMAX, generator, 0)[0])
    blm[0] = blm[0] + 1e-3 * lobe
    blm /= 1.001
    blms = [blm, *(beam_blm(20, gamma, BEAM_LMAX, BEAM_LMAX, generator, 0) for gamma, _ in ASSUMED[1:])]
    write_study(blms, ASSUMED, BEAM_LMAX)
    words = "study.toml", "--pixel", "healpix:8", "--scan"
    maps, printed = simulated(cli, *words, "scan.fits")
    assert_matches(maps, truth(alm, blms, ASSUMED, BEAM_LMAX, scan))
    assert "too few" not in printed.err and np.abs(maps[3]).max() > 1e-4

    # With one orientation in each pixel, the stated size is the true one.
    write_study([blm], ASSUMED, BEAM_LMAX)
    hp.write_alm("sky.fits", alm[0], overwrite=True)
    one_angle = "study.toml", "--pixel", "healpix:8", "--angles", "20"
    whole = simulated(cli, *one_angle)[0]
    cut, printed = simulated(cli, *one_angle, "--mmax", 4)
    stated, advised = re.search(r"an rms of (\S+) to T.*Give --mmax (\d+)", printed.err).groups()
    assert float(stated) == pytest.approx(np.std(whole[0] - cut[0]), rel=0.25)
    assert "too few" not in simulated(cli, *one_angle, "--mmax", advised)[1].err
    assert "only T is mapped" in printed.err and np.all(cut[[1, 2, 4, 5]] == hp.UNSEEN)

    cli("reduce", "scan.fits", "--pixel", "healpix:8", "--mmax", 6, "-o", "summary.fits")
    printed = simulated(cli, *words, "summary.fits")[1]
    assert "m = 0 to 4" in printed.out and "Reduce the scan logs again with --all-pixels --mmax" in printed.err


def test_a_summary_with_all_pixels_stays_whole(cli, problem, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELL_MOMENTS", 4000)
    reduce = "reduce", "scan.fits", "--pixel", "healpix:8", "--mmax", 7
    cli(*reduce, "-o", "sampled.fits")
    cli(*reduce, "--all-pixels", "-o", "whole.fits")
    cli("reduce", "whole.fits", "scan.fits", "-o", "merged.fits")
    for scan in ("merged.fits", "scan.fits"):
        assert_matches(simulated(cli, "study.toml", "--scan", scan, "--pixel", "healpix:8")[0], problem[3])
    assert not evaluated("gauss:20deg", ["whole.fits", "merged.fits"]).channel.summary.level
    assert window("gauss:20deg", scan="sampled.fits").method
    for words in (("simulate", "study.toml", "--scan", "sampled.fits"), ("reduce", "whole.fits", "sampled.fits")):
        assert re.search("sampled.fits: .*--all-pixels", cli(*words, "-o", "x.fits", status=2).err)
    monkeypatch.setattr(limits, "ALL_PIXEL_MOMENTS", 5000)
    assert "the limit is" in cli(*reduce, "--all-pixels", "-o", "x.fits", status=2).err


def test_moment_maps_stay_whole(cli, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELL_MOMENTS", 2000)
    sums = {f"SUM_{part}_{m}_PSI": np.zeros(768) for m in range(1, 7) for part in ("COS", "SIN")}
    hp.write_map("polmoments_a.fits", list(sums.values()), column_names=list(sums), dtype=float)
    hp.write_map("polmoments_a_hits.fits", np.full(768, 10.0), dtype=float)
    cli("reduce", "polmoments_a.fits", "--all-pixels", "-o", "summary.fits")
    for scan in ("polmoments_a.fits", "summary.fits"):
        maps = simulated(cli, "gauss:2deg", "--scan", scan, sky=None)[0]
        assert maps.shape == (6, 768) and np.all(maps != hp.UNSEEN) and np.abs(maps[3:]).max() < 1e-6


def test_the_spectra_and_delta_r_of_a_drawn_sky(cli):
    # With these two angles, a rotation by δ turns E into B with the amplitude sin 2δ.
    options = {"angles": [0, 45], "pixel": "healpix:32", "angle_error": "1deg", "lmax": 64}
    maps = bs.simulate("gauss:2deg", seed=3, **options)
    spectra, ell, cmb = maps.meta["spectra"], np.arange(20, 65), default_spectra()
    direct = hp.anafast([maps[name] for name in "TQU"], lmax=64, iter=0)
    assert np.array([spectra[name][2:] for name in ("TT", "EE", "BB")]) == pytest.approx(direct[:3, 2:], rel=1e-3)
    assert np.mean(spectra["TE"][ell] / spectra["BEAM_T"][ell] ** 2) == pytest.approx(
        cmb.at("te", ell).mean(), abs=2e-3
    )
    mean_delta_r = window("gauss:2deg", polarised=True, r_range="20-64", **options).delta_r
    assert maps.meta["delta_r"] == pytest.approx(mean_delta_r, rel=0.15)
    assert np.array_equal(maps["Q"], bs.simulate("gauss:2deg", seed=3, **options)["Q"])

    hp.write_map("mask.fits", np.clip(3 * np.abs(hp.pix2vec(32, np.arange(12288))[2]) - 0.6, 0, 1))
    masked = bs.simulate("gauss:2deg", seed=3, map_weight="mask.fits", **options).meta
    assert masked["delta_r"] == pytest.approx(maps.meta["delta_r"], rel=0.15)
    assert np.mean(masked["spectra"]["TT"][ell] / spectra["TT"][ell]) == pytest.approx(1, abs=0.1)


def test_blank_pixels_and_unused_columns_are_reported(cli):
    values = np.ones((2, 768))
    values[:, :100] = hp.UNSEEN
    hp.write_map("sky.fits", values, partial=True, column_names=["I_STOKES", "DUST"], column_units="MJy/sr")
    maps, printed = simulated(cli, "gauss:10deg", "--angles", "0,45")
    assert np.array_equal(maps[0] == hp.UNSEEN, values[0] == hp.UNSEEN) and np.abs(maps[3:, 100:]).max() < 1e-9
    assert "13% of its pixels are blank" in printed.err and "DUST" in printed.err and "MJy/sr, is not" in printed.out


@pytest.mark.parametrize("words", [("--pixel", "healpix:2048"), ("--lmax", 5000), ("--mmax", 127)])
def test_a_request_past_a_limit_is_refused(cli, words):
    assert "limit" in cli("simulate", "gauss:1deg", *words, "-o", "out.fits", status=2).err


def test_it_can_be_cancelled(tmp_path):
    def cancel(label, _):
        if label == "Observing the sky":
            raise progress.Cancelled

    with pytest.raises(progress.Cancelled), progress.listening(cancel):
        bs.simulate("gauss:10deg", angles=[0, 45], output=tmp_path / "out.fits")
    assert not list(tmp_path.iterdir())
