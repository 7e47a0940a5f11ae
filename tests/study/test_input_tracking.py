"""Every file that is opened is an input: never overwritten, with its checksum exported and any change reported."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from beamstudio.cli.main import main
from beamstudio.formats.spectrum import default_spectra
from beamstudio.study.toml_file import read_study
from tests.support import warned, window

BEAMS = ["gauss:30x24arcmin", "gauss:28arcmin"]
COMMON = ["--angles", "0,45", "--lmax", "200"]


def write_spectrum(path, factor=1.0):
    ell = np.arange(2, 400)
    sky = {
        name.upper(): default_spectra().at(name, ell) * ell * (ell + 1) / (2 * np.pi)
        for name in ("tt", "ee", "bb", "te")
    }
    Table({"L": ell} | {name: factor * power for name, power in sky.items()}).write(path, overwrite=True)


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """A saved study that names one file of each kind other than a beam or a scan."""
    monkeypatch.chdir(tmp_path)
    Path("plane.csv").write_text("name,x_deg,y_deg,pol_angle_deg,fwhm_arcmin\na,0,0,0,30\nb,0,0,90,31\n")
    Path("nets.csv").write_text("name,net\na,100\nb,150\n")
    Path("published.csv").write_text("ell,B\n" + "".join(f"{ell},{np.exp(-(ell**2) / 1e5)}\n" for ell in range(300)))
    Path("other.toml").write_text('format = 1\nangles = [20, 65]\n[[beams]]\nsource = "gauss:25arcmin"\n')
    write_spectrum("sky.csv")
    options = "--focal-plane plane.csv --detector-table nets.csv --reference published.csv --spectrum sky.csv"
    assert main(["export", *options.split(), "--cross", "other.toml", "--polarised", *COMMON, "-o", "study.toml"]) == 0
    return ["plane.csv", "nets.csv", "published.csv", "sky.csv", "other.toml"]


def test_no_input_of_a_saved_study_is_overwritten(inputs, capsys):
    curves = window("study.toml")
    for name in [*inputs, "study.toml"]:
        before = Path(name).read_bytes()
        assert main(["export", "study.toml", "-o", name]) == 2
        assert "never overwritten" in capsys.readouterr().err
        with pytest.raises(ValueError, match="never overwritten"):
            curves.write(name)
        assert Path(name).read_bytes() == before


def test_an_input_that_an_option_replaces_is_still_protected(inputs, capsys):
    shutil.copy("plane.csv", "new.csv")
    assert main(["export", "study.toml", "--focal-plane", "new.csv", "-o", "plane.csv"]) == 2
    assert "never overwritten" in capsys.readouterr().err


@pytest.mark.parametrize("keyword", ["focal_plane", "detector_table"])
def test_python_protects_a_table(inputs, keyword):
    Path("in.csv").write_text("name,x_deg,y_deg,net\ngauss,0,0,100\ngauss_2,1,0,150\n")
    with pytest.raises(ValueError, match="never overwritten"):
        window(BEAMS, angles=[0], lmax=200, **{keyword: "in.csv"}).write("in.csv")


def test_a_focal_plane_named_in_a_study_written_by_hand_is_protected(inputs):
    Path("mine.toml").write_text('format = 1\nangles = [0]\nlmax = 200\nfocal_plane = "plane.csv"\n')
    assert main(["export", "mine.toml", "-o", "plane.csv"]) == 2


def test_an_export_has_the_checksum_of_every_input(inputs):
    assert main(["export", "study.toml", "-o", "out.ecsv"]) == 0
    listed = {entry["source"]: entry["sha256"] for entry in Table.read("out.ecsv").meta["inputs"]}
    for name in [*inputs, "study.toml"]:
        assert listed[name] == hashlib.sha256(Path(name).read_bytes()).hexdigest()


def test_a_change_to_any_input_is_reported_and_only_that(inputs):
    assert not warned(window("study.toml"), "has changed")
    for name in inputs:
        original = Path(name).read_bytes()
        Path(name).write_bytes(original + b"\n")
        (warning,) = [text for text in window("study.toml").warnings if "has changed" in text]
        assert name in warning
        Path(name).write_bytes(original)


def test_a_study_keeps_copied_values_and_needs_their_files_no_more(inputs):
    before = window("study.toml")
    Path("nets.csv").write_text("name,net\na,100\nb,900\n")
    changed = window("study.toml")
    assert np.array_equal(changed.window2, before.window2) and warned(changed, "keeps the values")
    reopened = window("study.toml", detector_table="nets.csv")
    assert not np.allclose(reopened.b2_ms, before.b2_ms, rtol=1e-4) and not warned(reopened, "has changed")
    Path("nets.csv").unlink()
    Path("plane.csv").unlink()
    assert window("study.toml").warnings == before.warnings


def test_a_replaced_spectrum_is_not_said_to_have_changed(inputs):
    write_spectrum("new.csv")
    write_spectrum("sky.csv", 2)
    assert warned(window("study.toml"), "has changed")
    assert not warned(window("study.toml", spectrum="new.csv"), "has changed")


def test_beams_listed_before_a_study_are_added_to_it(inputs):
    Path("one.toml").write_text('format = 1\nangles = [0]\nlmax = 200\n[[beams]]\nsource = "gauss:25arcmin"\n')
    both = window(["gauss:25arcmin", "gauss:40arcmin"], angles=[0], lmax=200)
    assert np.allclose(window(["gauss:40arcmin", "one.toml"]).window2, both.window2, rtol=1e-12)


def test_a_reading_reaches_info_and_every_export_and_outlives_saving(inputs, capsys):
    Path("plane.csv").write_text("name,x_deg,y_deg,fwhm_arcmin,sensitivity\na,0,0,30,100\nb,1,0,40,250\n")
    assert main(["info", "plane.csv", "--json"]) == 0
    described = json.loads(capsys.readouterr().out)
    (reading,) = described["readings"]
    assert len(reading["used"]) == 4 and "sensitivity" in reading["unused"][0]["item"] + described["warnings"][0]
    assert main(["export", "--focal-plane", "plane.csv", *COMMON, "-o", "saved.toml"]) == 0
    Path("plane.csv").unlink()
    assert warned(window("saved.toml"), "sensitivity")
    for ending in ("txt", "csv", "fits", "ecsv"):
        assert main(["export", "saved.toml", "-o", f"out.{ending}"]) == 0
    assert Table.read("out.ecsv").meta["readings"] == [reading | {"source": "plane.csv"}]
    assert all(
        b"plane.csv, read as a focal plane" in Path(f"out.{ending}").read_bytes() for ending in ("txt", "csv", "fits")
    )


def test_the_sample_of_format_2_opens_with_its_reading():
    study = read_study(Path(__file__).parents[1] / "samples/study-2.toml")
    (entry,) = study.tracked
    assert [beam.x for beam in study.beams] == [0, 1] and "sensitivity" in str(*entry.reading.warnings(polarised=False))


def test_info_shows_how_a_spectrum_is_read(inputs, capsys):
    assert main(["info", "sky.csv"]) == 0
    assert "the values are D_ℓ" in capsys.readouterr().out
