"""Published windows as beams, SACC files, SPT's joint modes, and the channels that beam files give."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from beamstudio import read_beam
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formats.beams.frequencies import channel_in_file_name
from beamstudio.formats.beams.part import BeamOptions
from beamstudio.formats.beams.recognise import read_beams
from beamstudio.formats.windows.published import parse_column, read_reference
from beamstudio.present.window_views import ratio_panel
from beamstudio.study.build import build_study
from beamstudio.study.open_request import OpenRequest, open_files
from beamstudio.study.record import Study
from tests.support import window

ACT = "windows/coadd_pa5_f090_night_beam_tform_jitter_cmb.txt"
SPT, SPT_MODES = "windows/spt3g_B_ell_300_4100.txt", "windows/spt3g_cov_eigenmodes_first9.npz"
SACC = "generated/sacc_tracers_pa5_f090_lmax1000.fits"
ELL = np.arange(401)


def gaussian(ell):
    return np.exp(-ell * (ell + 1) * 0.004**2 / 2)


def write(path, ell, *columns, header="ell B"):
    np.savetxt(path, np.column_stack([ell, *columns]), header=header)
    return str(path)


def beams_of(path):
    return read_beams(Path(path), ["all"], BeamOptions())


def test_acts_window_and_covariance_come_back(cli, data):
    assert not cli("export", data / ACT, "--errors", "--lmax", "5000", "-o", "b.txt").err
    table, exported = np.loadtxt(data / ACT)[:5001], np.loadtxt("b.txt")[:5001]
    b = table[:, 1] / table[0, 1]
    np.testing.assert_allclose(exported[:, 1], b, atol=1e-10)
    modes = ((table[:, 2:] - b[:, None] * table[0, 2:]) / table[0, 1])[100::100]
    ours, sigma = exported[100::100, 2:], np.linalg.norm(modes, axis=1)
    # The export keeps 99% of the variance.
    assert np.abs((ours @ ours.T - modes @ modes.T) / np.outer(sigma, sigma)).max() < 0.011


def test_errors_that_are_zero_at_the_monopole_reach_the_budget(tmp_path):
    mode = 1e-5 * ELL * gaussian(ELL)
    curves = window(write(tmp_path / "b.txt", ELL, gaussian(ELL), mode, header="ell B dB1"), errors=True, lmax=300)
    np.testing.assert_allclose(curves.b2_error, (2 * gaussian(ELL) * mode)[:301], rtol=1e-3, atol=1e-12)
    assert "published beam" in str(curves.error_budget) and "noise in" not in str(curves.error_budget)


def test_a_late_and_sparse_table_is_filled_and_continued(cli, tmp_path):
    path = write(tmp_path / "b.txt", ELL[100::20], 7 * gaussian(ELL[100::20]))
    messages = cli("export", path, "--lmax", "500", "-o", "w.ecsv").err
    assert "--normalise-at" in messages and "above ℓ = 400" in messages
    b = np.sqrt(Table.read("w.ecsv")["b2_eff"])
    np.testing.assert_allclose(b[:401], gaussian(ELL), rtol=1e-9)
    np.testing.assert_allclose(np.diff(np.log(b[400:])), -400 * 0.004**2, rtol=0.02)
    assert not cli("export", path, "--normalise-at", "200", "-o", "n.ecsv").err


def test_a_pixel_window_is_not_applied_twice_silently(cli):
    for name in ("w.ecsv", "w.fits", "w.txt"):
        cli("export", "gauss:3deg", "--pixel", "30arcmin", "-o", name)
    for name in ("w.ecsv", "w.fits"):
        assert not cli("export", name, "-o", f"{name}.ecsv").err
        np.testing.assert_allclose(Table.read(f"{name}.ecsv")["b2_eff"][:100], Table.read("w.ecsv")["b2_eff"][:100])
    assert "twice" in cli("export", "w.txt", "--pixel", "30arcmin", "-o", "again.ecsv").err


def test_other_functions_of_ell_are_no_beams(data, tmp_path):
    leakage = write(tmp_path / "gamma_t2e.txt", ELL, -1e-8 * ELL**2, header="ell gamma")
    others = {
        data / "windows/pixel_window_n0016.fits": "pixel window",
        data / SPT_MODES: "error modes",
        leakage: "leakage",
    }
    for path, words in others.items():
        with pytest.raises(ValueError, match=words):
            read_beam(path)


def test_spectra_are_no_beams(data):
    for path in (data / "spectra").iterdir():
        with pytest.raises(ValueError):
            beams_of(path)


def test_a_short_table_with_no_header_may_be_a_profile(cli, tmp_path):
    path = write(tmp_path / "b.txt", ELL, gaussian(ELL), header="")
    assert "--beam-column ell=col1" in cli("export", path, "-o", "w.ecsv", status=2).err
    assert not cli("export", path, "--beam-column", "ell=col1", "-o", "w.ecsv").err
    assert read_beams(Path(path), [None], BeamOptions(unit="arcsec"))[0].kind == "radial profile"


def test_several_windows_are_parts_with_channels(data, tmp_path):
    beams = beams_of(data / SPT)
    assert [beam.channel for beam in beams] == ["f090", "f150", "f220"]
    assert all("normalisation" in beam.notes[0].text for beam in beams)
    assert [beam.channel for beam in beams_of(data / "windows/beam_spider.npz")] == ["150a", "f150", "f090"]
    powers = {"030X030": 2, "030X044": 1.5, "044X044": 1}
    hdus = [fits.BinTableHDU(Table({"BL": gaussian(ELL) ** n}), name=f"BEAMWF_{pair}") for pair, n in powers.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "rimo.fits")
    beams = beams_of(tmp_path / "rimo.fits")
    assert [beam.channel for beam in beams] == ["f030", "f044"] and not beams[0].reading.warnings(polarised=False)
    np.testing.assert_allclose(beams[1].shape.b[0], gaussian(ELL))
    np.testing.assert_allclose(read_reference(tmp_path / "rimo.fits", channel="f044").b2, gaussian(ELL) ** 2)


def test_in_the_app_a_window_is_the_beam_only_if_there_is_no_other(tmp_path):
    request = OpenRequest((write(tmp_path / "b.txt", ELL, gaussian(ELL)),))
    alone, beside = (open_files(study, request)[0] for study in (Study(), build_study(["gauss:1deg"], {})))
    assert [beam.source for beam in alone.beams] == [entry.source for entry in beside.references] == [*request.paths]


def test_a_sacc_tracer_gives_acts_cmb_beam_and_index(cli, data):
    (beam,), table = beams_of(data / SACC), np.loadtxt(data / ACT)[:1001]
    assert (beam.channel, beam.has_passband) == ("dr6_pa5_f090", True) and not beam.reading.warnings(polarised=True)
    np.testing.assert_allclose(beam.shape.b[0], table[:, 1] / table[0, 1], atol=2e-4)
    # The header of ACT's monochromatic beam gives this α.
    assert beam.beam_index == pytest.approx(1.81, abs=0.005)
    np.testing.assert_allclose(read_reference(data / SACC).b2, beam.shape.b[0].real ** 2)
    options = "--polarised", "--angles", "uniform", "--spectrum", data / SACC
    assert "SACC" in cli("export", "gauss:1deg", *options, "-o", "w.fits", status=2).err


def test_spts_modes_are_chosen_by_channel_or_column(data):
    for choice in ({"channel": "f150"}, *({"assigned": [parse_column(name)]} for name in ("150", "f150", "col3"))):
        errors, published = (read_reference(data / name, **choice) for name in (SPT_MODES, SPT))
        assert errors.error[3000] / 2 == pytest.approx(0.0016, abs=5e-5)
        assert errors.channel == published.channel == "f150"
        assert not errors.reading.warnings(polarised=True) and not published.reading.warnings(polarised=True)
    assert read_reference(data / SPT_MODES).reading.warnings(polarised=False)


@pytest.mark.parametrize("names", [[SPT_MODES], [SPT_MODES, SPT]])
def test_spts_modes_are_a_band_about_their_window_or_ours(data, names):
    values = {"reference": [str(data / name) for name in names], "reference_column": ["150"], "lmax": 3000}
    evaluation = evaluate(build_study(["gauss:1.2arcmin"], values))
    (reference,), (band,) = evaluation.windows, ratio_panel(evaluation.result, evaluation.windows).errors
    assert reference.holds == ("beam" if SPT in names else "errors")
    assert band.high[3000] == pytest.approx(0.32, abs=0.01)


@pytest.mark.parametrize(
    ("header", "frequencies", "channels"),
    [
        ({"CTYPE3": "FREQ", "CRVAL3": 9e10, "CDELT3": 6e10, "CRPIX3": 1}, [90, 150], ["f090", "f150"]),
        ({"CTYPE3": "FREQ", "CUNIT3": "GHz", "CRVAL3": 90, "CDELT3": 0.25}, [90, 90.25], ["90GHz", "90.25GHz"]),
        ({"RESTFRQ": 1.5e11}, [150] * 2, ["f150"] * 2),
        ({"FREQ": (150, "[MHz]")}, [0.15] * 2, ["150MHz"] * 2),
        ({"FREQ": "143"}, [None] * 2, ["f143"] * 2),
        ({"BAND": "f090"}, [None] * 2, ["f090"] * 2),
        ({"BAND": "MF1"}, [None] * 2, ["MF1"] * 2),
        ({"BAND": 3}, [None] * 2, ["f220"] * 2),
    ],
)
def test_a_fits_header_gives_the_channel_before_the_name_does(tmp_path, header, frequencies, channels):
    hdu = fits.PrimaryHDU(np.array([np.outer(*[np.hanning(32)] * 2)] * 2))
    hdu.header.update({"CDELT1": 0.01, "CDELT2": 0.01, "CUNIT1": "deg", "CUNIT2": "deg", **header})
    hdu.writeto(tmp_path / "beam_f220.fits")
    beams = beams_of(tmp_path / "beam_f220.fits")
    assert [beam.frequency for beam in beams] == pytest.approx(frequencies)
    assert [beam.channel for beam in beams] == channels and channels[0] in str(beams[0].reading.assumed)


def test_optical_models_give_their_frequencies(data, tmp_path):
    assert beams_of(data / "beams/asymmetric_grid_ludwig.grd.gz")[0].frequency == 12
    header = fits.getheader(data / "beams/HERABEAM.FITS")
    axis = next(axis for axis in range(1, 8) if header.get(f"CTYPE{axis}") == "FREQ")
    (beam,) = read_beams(data / "beams/HERABEAM.FITS", ["0"], BeamOptions())
    assert beam.frequency == pytest.approx(header[f"CRVAL{axis}"] / 1e9)
    directions = [(theta, phi) for theta in range(12) for phi in range(0, 360, 45)]
    rows = [(nu, theta, phi, np.exp(-(theta**2) / 9)) for nu in (90, 150) for theta, phi in directions]
    Table(rows=rows, names=["Freq [GHz]", "Theta [deg]", "Phi [deg]", "GainTotal"]).write(tmp_path / "far.csv")
    assert [(beam.frequency, beam.channel) for beam in beams_of(tmp_path / "far.csv")] == [(90, "f090"), (150, "f150")]


def test_a_file_name_gives_a_channel_but_a_frame_number_does_not(tmp_path):
    (tmp_path / "frame_f041.fits").touch()
    channels = {"a_f090.fits": "f090", "150GHz.txt": "f150", "coadd_pa5_f090_night.txt": "pa5_f090"}
    channels |= dict.fromkeys(["map_f001.fits", "frame_f040.fits", "f090_x_f150.txt", "ref090.fits"])
    assert {name: channel_in_file_name(tmp_path / name) for name in channels} == channels
