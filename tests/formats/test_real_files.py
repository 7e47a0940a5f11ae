"""Files from real instruments and programs. These tests need the folder that BEAMSTUDIO_TEST_DATA names."""

import json
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table

import beamstudio as bs
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formats.detector_table import open_detector_table
from beamstudio.formats.spectrum import read_spectrum
from beamstudio.formats.windows.published import read_reference
from beamstudio.study.toml_file import read_study
from tests.support import moments_of, warned, window

REQUIRED_OPTIONS = {
    "NIKA_beam_Run5_best1mm.fits": ("--unit", "arcsec"),
    "grasp10_spherical_polar_linear_nearfield.cut": ("--unit", "deg"),
    "herschel-pacs160-vesta.fits": ("--scale", "2.4arcsec"),
    "pyoof_example0.fits": ("--unit", "rad"),
    "act_profile_AR1_2009_planetmap_130224.txt": ("--unit", "deg"),
    "mopc_beam_example.txt": ("--unit", "rad"),
    "aste_mars_raster_20171110114116.ant": ("--site", "-22.97deg"),
}
SPT_MODES = "spt3g_cov_eigenmodes_first9.npz"
REFUSAL_REASONS = {
    "aztec_53701_out_beam_maps.sav": "IDL save file",
    "square_aperture.grd": "in lengths, and not a beam",
    "toast_pole_schedule_sat.pruned.over2mm.txt": "no scans",
}


@pytest.mark.parametrize("folder", ["beams", "scans"])
def test_every_file_opens_asks_or_is_refused_for_its_reason(cli, data, folder):
    for path in sorted((data / folder).iterdir()):
        options = REQUIRED_OPTIONS.get(path.name, ())
        inputs = (path, "--hdu", "all") if folder == "beams" else ("gauss:20x10arcmin", "--scan", path)
        if options or path.name in REFUSAL_REASONS:
            message = cli("export", *inputs, "-o", "out.fits", status=2).err
            assert path.name in message and (REFUSAL_REASONS.get(path.name) or options[0]) in message
        if path.name not in REFUSAL_REASONS:
            cli("export", *inputs, *options, "--lmax", "200", "-o", "out.fits")
            assert hp.read_cl("out.fits")[0] == pytest.approx(1)
            assert json.loads(cli("info", path, *options, "--json").out)["kind"] == folder[:-1]


@pytest.mark.parametrize(
    ("name", "ell", "b2", "tolerance"),
    [
        (
            "SPIRE_250_Small.fits.gz",
            [1000, 5000, 10000, 20000, 40000],
            [0.978934, 0.816707, 0.640021, 0.361713, 0.0835947],
            1e-5,
        ),
        ("irac_ch4_flight.fits", [20000, 100000, 200000], [0.942665, 0.438624, 0.131174], 1e-5),
        ("mb_lfi_30_27_x_rescaled.alm", [100, 300, 500, 700], [0.854997, 0.256292, 0.0248711, 0.000651605], 1e-5),
        ("asymmetric_grid_ludwig.grd.gz", [20, 50, 100, 150], [0.8139, 0.3477, 0.07288, 0.01302], 1e-3),
    ],
)
def test_real_beams_give_their_reference_windows(data, name, ell, b2, tolerance):
    np.testing.assert_allclose(window(data / "beams" / name, lmax=ell[-1]).b2_ms[ell], b2, rtol=tolerance)


def test_plancks_horn_has_its_asymmetry_and_its_channels_window(data):
    curves = window(data / "beams/mb_lfi_30_27_x_rescaled.alm")
    np.testing.assert_allclose(curves.ioa[[100, 300, 500, 700]], [0.0160042, 0.147202, 0.384502, 0.627274], atol=1e-5)
    published = read_reference(data / "windows/Bl_TEB_npipe6v20_030GHzx030GHz.fits")
    np.testing.assert_allclose(np.sqrt(curves.b2_sm[:301]), np.sqrt(published.b2[:301]), rtol=8e-3)


def test_acts_profile_has_the_shape_of_its_published_window(data):
    amplitude = np.sqrt(window(bs.read_beam(data / "beams/mopc_beam_example.txt", unit="rad"), lmax=10000).b2_ms[500:])
    ratio = amplitude / np.loadtxt(data / "windows/act_dr5_beam_f150_daynight.txt")[500:10001, 1]
    assert np.ptp(ratio) / 2 / ratio.mean() < 3e-3


def test_acts_solid_angle(cli, data):
    printed = cli("info", data / "beams/act_profile_AR1_2009_planetmap_130224.txt", "--unit", "deg", "--json").out
    assert json.loads(printed)["beams"][0]["solid_angle_sr"] == pytest.approx(212.0e-9, abs=0.05e-9)


def test_a_malformed_card_still_gives_its_scale(cli, data):
    assert json.loads(cli("info", data / "beams/herschel-spire250.fits", "--json").out)["beams"][0][
        "pixel_arcmin"
    ] == pytest.approx(0.06)


def test_three_cuts_are_mirrored_with_a_warning(data):
    assert warned(
        window(bs.read_beam(data / "beams/grasp10_spherical_polar_linear_farfield.cut", hdu=0)), "mirror symmetry"
    )


def test_astes_slews_and_sentinel_are_accounted_for(cli, data):
    arguments = "info", data / "scans/aste_mars_raster_20171110114116.ant", "--site", "-22.97deg", "--json"
    all_rows, raster = (json.loads(cli(*arguments, *more).out) for more in ((), ("--select", "type=SCAN")))
    assert (all_rows["samples"], sum(all_rows["dropped"].values()), raster["samples"]) == (4231, 1, 840)
    assert any("--select type=" in note for note in all_rows["warnings"])


def test_every_published_window_is_read(data):
    windows = [path for path in (data / "windows").iterdir() if path.name != SPT_MODES]
    references = {path.name: read_reference(path) for path in windows}
    assert not any(reference.notes for reference in references.values())
    assert [name for name in sorted(references) if references[name].reading.warnings(polarised=True)] == [
        "beam_spider.npz",
        "spt3g_B_ell_300_4100.txt",
    ]
    assert references.pop("act_pa5_f090_gamma_t2e.txt.gz").holds == "leakage"
    assert read_reference(data / "windows" / SPT_MODES).holds == "errors"
    assert all(reference.b2[0] == 1 and reference.b2[-1] < 0.5 for reference in references.values())
    assert [name for name in sorted(references) if references[name].holds == "pixel"] == [
        "pixel_window_n0016.fits",
        "pixel_window_n0512.fits",
    ]
    table = np.loadtxt(data / "windows/coadd_pa5_f090_night_beam_tform_jitter_cmb.txt")
    np.testing.assert_allclose(
        references["coadd_pa5_f090_night_beam_tform_jitter_cmb.txt"].b2, (table[:, 1] / table[0, 1]) ** 2
    )


def test_one_of_several_published_windows_is_named_and_can_be_chosen(cli, data):
    path = data / "windows/spt3g_B_ell_300_4100.txt"
    assert "column 'col2' is the one" in cli("export", "gauss:1arcmin", "--reference", path, "-o", "w.fits").err
    assert not cli("export", "gauss:1arcmin", "--reference", path, "--reference-column", "col4", "-o", "s.toml").err
    (reference,) = evaluate(read_study(Path("s.toml"))).references
    np.testing.assert_allclose(reference.b2, (np.loadtxt(path)[:, 3] / np.loadtxt(path)[0, 3]) ** 2)


@pytest.mark.parametrize(
    "command",
    [
        "export {} -o w.fits",
        "export {} --unit deg --hdu all -o w.fits",
        "export gauss:1deg --reference {} -o w.fits",
        "export gauss:1deg --polarised --angles uniform --spectrum {} -o w.fits",
    ],
)
def test_a_passband_in_the_wrong_place_is_named_for_what_it_is(cli, data, command):
    for path in (data / "passbands").iterdir():
        message = cli(*(word.format(path) for word in command.split()), status=2).err
        assert path.name in message and "--passband" in message


def test_healpys_spectrum_is_read_whole(data):
    path = data / "spectra/Cls_Planck2018_for_PTEP_2020_r0.fits"
    spectra = read_spectrum(path)
    np.testing.assert_allclose(list(spectra.power.values()), hp.read_cl(path)[:, 2:])
    assert not spectra.notes and not spectra.reading.unused[1:] and not spectra.reading.warnings(polarised=True)


def test_a_spectrum_is_not_a_beam_window(cli, data):
    path = data / "spectra/Cls_Planck2018_for_PTEP_2020_r0.fits"
    assert "not a beam window" in cli("export", "gauss:1arcmin", "--reference", path, "-o", "w.png", status=2).err


def test_grasps_total_power_is_the_same_beam_and_its_near_field_brings_a_warning(data):
    power, linear, near = (
        window(bs.read_beam(data / f"beams/grasp10_spherical_polar_{name}field.cut", hdu=1, unit="deg"), lmax=150)
        for name in ("power_far", "linear_far", "linear_near")
    )
    np.testing.assert_allclose(power.b2_ms, linear.b2_ms, atol=1e-7)
    assert warned(near, "near field") and not warned(linear, "near field")


@pytest.mark.parametrize(
    ("name", "column", "first"),
    [
        ("detectors/RIMO_LFI_npipe5_symmetrized.fits", "NET", "lfi18s"),
        ("detectors/LFI_FPDB_DX11D_R2.2.fits", "net_rj", "lfi18s"),
        ("generated/toast_focalplane.h5", "psd_net", "d0a-150"),
    ],
)
def test_instruments_own_tables_are_tables_of_detectors(cli, data, name, column, first):
    described = json.loads(cli("info", data / name, "--json").out)
    table = Table.read(data / name, **({"path": "focalplane"} if "toast" in name else {"hdu": 1}))
    assert described["kind"] == "focal plane"
    assert next(iter(described["detectors"].values()))["net"] == table[column][0]
    assert open_detector_table(data / name, polarised=True).rows[first]["net"] == table[column][0]


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("toast_roll_schedule.txt", {}),
        ("so3g_roll_azel.ecsv", {"site": "-22.958deg"}),
        ("toast_roll_pointing.ecsv", {"convention": "toast"}),
        ("so3g_roll_pointing.ecsv", {"convention": "sotodlib"}),
    ],
)
def test_the_boresight_rotates_as_in_toast_and_so3g(data, name, keywords):
    curves = window("gauss:20x10arcmin", scan=data / "generated" / name, method="average", cell="2deg", **keywords)
    assert curves.b2_eff[1000] == pytest.approx(0.0423, abs=1e-4) and not warned(curves, "boresight")


def test_cooler_cycles_are_left_out(data, tmp_path):
    path = data / "generated/toast_cooler_schedule.txt"
    (tmp_path / "scans.txt").write_text("".join(line for line in path.open() if "cooler" not in line))
    np.testing.assert_allclose(moments_of(path), moments_of(tmp_path / "scans.txt"))
    assert warned(window("gauss:1deg", scan=path), "do not move")
    assert abs(moments_of(data / "generated/toast_partial_schedule.txt")[1]) > 0.1
