"""Bands that only the detectors' names or widths reveal."""

from pathlib import Path

import numpy as np
import pytest

from beamstudio.core.channels import channels_in_names
from beamstudio.formats.scans.observation_planes import open_focal_plane
from tests.support import warned, window


@pytest.mark.parametrize(
    ("names", "bands"),
    [
        ("070_90a_A 070_90b_A 069_150a_A 069_150b_A", "f090 f090 f150 f150"),
        ("w1_f090_1 w1_f150_2 dark_3", "f090 f150 -"),
        ("a_090 b_090 a_150 b_150", "f090 f090 f150 f150"),
        ("95GHz-a 150GHz-a", "f095 f150"),
        ("000_001_QA_040_T 000_001_QA_040_B 000_002_QA_060_T 000_002_QA_060_B", "f040 f040 f060 f060"),
        ("det_90 det_150", "- -"),
        ("px_090_a px_090_b px_093_a px_093_b", "- - - -"),
        ("px_090_a px_090_b px_151_a px_151_b", "- - - -"),
        ("f030_a f030_b f031_a f031_b", "- - - -"),
        ("90_30 90_40 150_30 150_40", "- - - -"),
    ],
)
def test_names_give_bands_only_if_they_cannot_be_counters(names, bands):
    assert [band or "-" for band in channels_in_names(names.split())] == bands.split()


def test_the_s4_wafer_has_two_channels(data):
    bands = open_focal_plane(data / "detectors" / "s4_SAT_MF2_wafer.txt", np.radians(1)).bands
    assert len(bands) == 672 and set(bands.values()) == {"f090", "f150"}
    assert all((band == "f090") == ("_90" in name) for name, band in bands.items())


def plane(folder, names, fwhms):
    rows = (f"{name},{index / 10},0,{fwhm}" for index, (name, fwhm) in enumerate(zip(names, fwhms, strict=True)))
    (path := Path(folder, "plane.csv")).write_text("\n".join(["name,x [deg],y [deg],fwhm [arcmin]", *rows]))
    return path


def test_coded_bands_bring_the_warning_and_can_be_chosen(tmp_path):
    path = plane(tmp_path, ["1_90a", "1_90b", "1_150a", "1_150b"], [30, 30, 18, 18])
    assert warned(window(focal_plane=path, lmax=300), "2 channels (f090, f150)")
    chosen = window(focal_plane=path, channel="f150", lmax=300)
    assert np.allclose(chosen.window2, window("gauss:18arcmin", lmax=300).window2) and not chosen.warnings


def test_a_study_from_before_channels_takes_them_from_its_names(tmp_path):
    beams = "".join(f'[[beams]]\nsource = "gauss:30arcmin"\nname = "{name}"\n' for name in ("a_f090", "a_f150"))
    (tmp_path / "study.toml").write_text(f"format = 1\n{beams}")
    assert warned(window(tmp_path / "study.toml", lmax=50), "2 channels (f090, f150)")


def test_separate_groups_of_widths_bring_a_warning_and_a_broad_scatter_does_not(tmp_path):
    names, scatter = [f"d{index}" for index in range(20)], np.random.default_rng(0).normal(size=20)

    def is_warned(fwhms):
        return warned(window(focal_plane=plane(tmp_path, names, fwhms), lmax=50), "separate groups")

    assert is_warned(np.repeat([11, 9], 10) * (1 + 0.02 * scatter))
    assert not is_warned(10 * (1 + 0.15 * scatter))
    assert not is_warned([10] * 19 + [15])
