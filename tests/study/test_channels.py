"""Choosing channels, exporting their pairs, and the error modes that they share."""

import shutil
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table

from beamstudio.study.command import as_command
from beamstudio.study.inputs import with_file_relocated, without_detectors
from beamstudio.study.toml_file import read_study
from tests.planets.polarised_telescope import write
from tests.support import ARCMIN, ellipse, grid, warned, window

BEAMS = {"a": ("12x9arcmin@20deg", "f090"), "b": ("11x10arcmin", "f090"), "c": ("8x6arcmin@70deg", "f150")}


def study(path, names="abc", top="", each=""):
    entries = (
        f'[[beams]]\nsource = "gauss:{BEAMS[name][0]}"\nname = "{name}"\nchannel = "{BEAMS[name][1]}"\n{each}\n'
        for name in names
    )
    path.write_text(f"format = 2\n{top}\n{''.join(entries)}")
    return path


def amplitude_and_modes(path):
    table = np.loadtxt(path)
    return table[:, 1], table[:, 2:].T


@pytest.mark.parametrize(("channel", "names"), [("f090", "ab"), ("150", "c"), ("150 GHz", "c")])
def test_a_channel_is_the_study_of_its_detectors_alone(tmp_path, channel, names):
    settings = {"scan": "example:scan", "epsilon": 0.01, "map_weight": "hits"}
    chosen = window(study(tmp_path / "all.toml"), channel=channel, **settings)
    alone = window(study(tmp_path / "one.toml", names), **settings)
    assert chosen.table().colnames == alone.table().colnames
    assert chosen.window2 == pytest.approx(alone.window2, rel=1e-9)
    assert (chosen.accurate_to, chosen.warnings) == (alone.accurate_to, alone.warnings)


@pytest.mark.parametrize(
    "settings", [{"scan": "example:scan", "pixel": "4arcmin"}, {"angles": [0, 40], "polarised": True}]
)
def test_two_channels_give_the_cross_spectrum_of_their_studies(tmp_path, settings):
    top = "angles = [0, 40]" if "angles" in settings else ""
    scan = '[[scans]]\nsource = "example:scan"' if "scan" in settings else ""
    other = study(tmp_path / "c.toml", "c", top, scan)
    crossed = window(study(tmp_path / "ab.toml", "ab"), cross=other, lmax=1500, **settings)
    paired = window(study(tmp_path / "all.toml"), channel=("f090", "f150"), lmax=1500, **settings)
    assert paired.window2 == pytest.approx(crossed.window2, rel=1e-9)
    assert paired.table().meta["channel"] == "f090 x f150"


def test_with_no_choice_all_are_averaged_with_a_warning(tmp_path):
    mixed = window(study(tmp_path / "all.toml"))
    assert np.array_equal(mixed.window2, window([f"gauss:{model}" for model, _ in BEAMS.values()]).window2)
    assert warned(mixed, "2 channels (f090, f150)")
    assert "not counted" in mixed.verdict
    assert not window(tmp_path / "all.toml", channel="f150").warnings


@pytest.mark.parametrize(
    ("channel", "words"), [("f220", "f090, f150"), ("f090,f150,f220", "one channel or two"), ("all", "exported")]
)
def test_a_bad_choice_is_refused(tmp_path, channel, words):
    with pytest.raises(ValueError, match=words):
        window(study(tmp_path / "all.toml"), channel=channel)


def test_a_name_is_given_to_one_map_but_never_passes_for_a_choice():
    assert window("gauss:2arcmin", channel="deep", lmax=10).table().meta["channel"] == "deep"
    with pytest.raises(ValueError, match="no detector has one"):
        window(["gauss:2arcmin", "gauss:1arcmin"], channel="f150")


def test_every_pair_is_exported_with_joint_error_modes(cli, tmp_path):
    errors = 'jitter = "30arcsec"\njitter_error = "5arcsec"\nmeasured_on = "rj"\nbeam_index_error = 1'
    path = study(tmp_path / "all.toml", top='component = "radio"\nerrors = true', each=errors)
    bands = ["--passband", "f090=90GHz,40%", "--passband", "f150=150GHz,40%"]
    cli("export", path, *bands, "--channel", "all", "--lmax", 1200, "-o", "w.txt")
    (first, first_modes), (second, second_modes), (cross, cross_modes) = (
        amplitude_and_modes(f"w_{name}.txt") for name in ("f090", "f150", "f090xf150")
    )
    # The jitter is shared. Each channel has its own α, which is the larger error here.
    from_jitter = np.expm1(-0.5 * 1000 * 1001 * (35**2 - 30**2) * (ARCMIN / 60) ** 2)
    covariance = first_modes[:, 1000] @ second_modes[:, 1000] / (first[1000] * second[1000])
    assert covariance == pytest.approx(from_jitter**2, rel=0.02)
    for name, amplitude, modes in (("f090", first, first_modes), ("f090,f150", cross, cross_modes)):
        cli("export", path, *bands, "--channel", name, "--lmax", 1200, "-o", "one.ecsv")
        sigma = np.linalg.norm(modes[:, 1000])
        assert 2 * amplitude[1000] * sigma == pytest.approx(Table.read("one.ecsv")["b2_error"][1000], rel=0.01)
        assert sigma > 2 * abs(from_jitter) * amplitude[1000]
    assert cross_modes[:, 1000] / cross[1000] == pytest.approx(
        (first_modes[:, 1000] / first[1000] + second_modes[:, 1000] / second[1000]) / 2
    )


def test_the_files_of_all_pairs_are_written_together_or_not_at_all(cli, tmp_path):
    Path("w_f150.txt").mkdir()
    cli("export", study(tmp_path / "all.toml"), "--channel", "all", "--lmax", 100, "-o", "w.txt", status=2)
    assert not Path("w_f090.txt").exists()


def test_maps_of_different_channels_are_never_stacked_together(tmp_path):
    for name, fwhm in (("f090", 3), ("f150", 2)):
        for night in (1, 2):
            write(tmp_path / f"mars{night}_{name}.fits", ellipse(*grid(61, 0.4), fwhm, fwhm))
    chosen = window(tmp_path, stack=True, channel="f150", lmax=2000)
    assert chosen.window2 == pytest.approx(window("gauss:2arcmin", lmax=2000).window2, rel=1e-5)


def test_a_saved_study_keeps_its_channels_and_follows_its_passbands(cli, tmp_path):
    (folder := tmp_path / "here").mkdir()
    np.savetxt(
        band := folder / "band.txt", [[70, 0], [80, 1], [90, 0.9], [100, 0.8], [110, 0]], header="nu_GHz passband"
    )
    options = ["--passband", f"f090={band}", "--passband", "f150=150GHz,25%", "--measured-on", "uranus", "--lmax", 900]
    cli("export", study(folder / "in.toml"), *options, "--channel", "f150", "-o", folder / "out.toml")
    before = window(folder / "out.toml", channel="f090").window2
    moved = Path(shutil.move(folder, tmp_path / "there"))
    assert np.array_equal(window(moved / "out.toml", channel="f090").window2, before)
    saved = read_study(moved / "out.toml")
    assert saved.channel == "f150"
    assert all(beam.enabled and beam.band.measured_on == "uranus" for beam in saved.beams)
    assert without_detectors(saved, [2]).channel is None
    assert as_command(saved) is None
    assert with_file_relocated(saved, str(moved / "band.txt"), "/b.txt").passband_files() == ["/b.txt"]
    assert "input" in cli("export", moved / "out.toml", "-o", moved / "band.txt", status=2).err
    with open(moved / "band.txt", "a") as file:
        file.write("120 0\n")
    assert warned(window(moved / "out.toml", channel="f090"), "has changed")


def test_each_detector_of_the_chosen_channel_gets_its_own_file(cli, tmp_path):
    cli("export", study(tmp_path / "all.toml"), "--channel", "f090", "--per-detector", "-o", "w.fits")
    assert sorted(path.name for path in tmp_path.glob("w*")) == ["w.fits", "w_a.fits", "w_b.fits"]


def test_plancks_three_channels_are_told_apart(data):
    keywords = {"focal_plane": data / "detectors/RIMO_LFI_npipe5_symmetrized.fits", "lmax": 400}
    assert warned(window(**keywords), "3 channels (f030, f044, f070)")
    curves = window(channel="30", **keywords)
    assert [name for name in curves.table().colnames if name.startswith("ioa_")] == [
        f"ioa_LFI{horn}{arm}" for horn in (27, 28) for arm in "SM"
    ]
    published = hp.read_cl(data / "windows/Bl_TEB_npipe6v20_030GHzx030GHz.fits")[0]
    # Gaussians of the listed widths only approximate the real beams. The mean of all three channels is 50% higher.
    assert np.sqrt(curves.window2[300]) == pytest.approx(published[300] / published[0], rel=0.1)


def test_a_focal_plane_gives_channels_and_top_hats_even_through_a_scan_summary(cli):
    Path("plane.csv").write_text(
        "name,x_deg,y_deg,fwhm_arcmin,channel,bandcenter_ghz,bandwidth_ghz\na,0,0,90,low,90,30\nb,1,0,60,high,150,40\n"
    )
    cli("reduce", "satellite:litebird", "--focal-plane", "plane.csv", "--cell", "healpix:4", "-o", "scan.fits")
    settings = {"component": "cib", "lmax": 200, "method": "ms"}
    alone = window("gauss:60arcmin", passband="150GHz,40GHz", **settings)
    for source in ({"focal_plane": "plane.csv"}, {"scan": "scan.fits"}):
        assert window(channel="high", **source, **settings).window2 == pytest.approx(alone.window2, rel=1e-9)
        assert warned(window(**source, **settings), "2 channels")


def test_acts_cmb_beam_follows_from_its_monochromatic_one(data):
    mono, cmb = (data / f"windows/coadd_pa5_f090_night_beam_tform_jitter_{kind}.txt" for kind in ("mono", "cmb"))
    published = np.loadtxt(cmb, usecols=1)
    for band in ("AdvACT_Passbands.h5.gz", "passband_dr6_pa5_f090.dat"):
        curves = window(mono, passband=data / "passbands" / band, measured_on="mono", beam_index=1.81, lmax=3000)
        assert np.sqrt(curves.window2) == pytest.approx(published[:3001] / published[0], rel=3e-4)
        assert not curves.warnings
    assert warned(window(mono, passband="96GHz,30%", measured_on="mono", lmax=100), "--beam-index 1.81")
    # The real mflike gives these for chromatic over achromatic power.
    for component, ratio in {"radio": 0.984425, "cib": 1.016580, "dust": 1.012811, "tsz": 0.996019}.items():
        other = window(
            mono,
            passband=data / "passbands" / band,
            measured_on="mono",
            beam_index=1.81,
            lmax=3000,
            component=component,
        )
        assert other.window2[3000] / curves.window2[3000] == pytest.approx(ratio, abs=1e-5)


def test_our_sacc_opens_again_with_its_channels_and_bands(cli, tmp_path):
    bands = [
        "--passband",
        "f090=90GHz,30%",
        "--passband",
        "f150=150GHz,25%",
        "--beam-index",
        1.5,
        "--angles",
        "uniform",
    ]
    cli("export", study(tmp_path / "all.toml"), *bands, "--lmax", 2500, "--channel", "f090", "-o", "s.toml")
    cli("export", "s.toml", "--format", "sacc", "-o", "beams.fits")
    direct = window("s.toml", channel="f150", component="dust", lmax=1000)
    again = window("beams.fits", hdu="all", channel="f150", component="dust", lmax=1000)
    assert again.window2 == pytest.approx(direct.window2, rel=2e-5)
