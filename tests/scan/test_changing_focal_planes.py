"""A focal plane that is rounded, renamed, rewith_offsets, or opened out of order."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from beamstudio.formats.detector_table import open_detector_table
from beamstudio.formats.focal_plane import read_focal_plane
from beamstudio.study.example import example_study
from beamstudio.study.open_request import OpenRequest, open_files
from beamstudio.study.record import Study
from tests.support import grid, round_power, write_log

POLARISED = ["--angles", "0", "--polarised", "--lmax", "400", "--advice", "-o", "out.ecsv"]


def write(name, header, *rows):
    Path(name).write_text("\n".join([f"name,x_deg,y_deg,{header}", *(",".join(map(str, row)) for row in rows)]))
    return name


def pairs(gap, angles=(0, 45) * 6):
    """All the first detectors are listed before any second one."""
    rows = [(f"d{n}{s}", n + s * gap, 0, a + 90 * s, 30) for s in (0, 1) for n, a in enumerate(angles)]
    return write("plane.csv", "pol_angle,fwhm_arcmin", *rows)


def test_pairs_need_not_share_their_last_digit(cli):
    assert not cli("export", "--focal-plane", pairs(1e-4), "--diff-gain", "0.1%", *POLARISED).err
    assert Table.read("out.ecsv")["w_tt_bb"][100] == pytest.approx((1e-3 / 2) ** 2 * round_power(100, 30), 1e-3)
    assert "gain (no pairs)" in cli("export", "--focal-plane", pairs(0.4), *POLARISED).out
    Path("plane.csv").write_text(Path(pairs(0)).read_text().rsplit("\n", 1)[0])
    assert (
        "4.3% of the weight is in detectors with no partner"
        in cli("export", "--focal-plane", "plane.csv", *POLARISED).err
    )


@pytest.mark.parametrize("beam", [[], ["gauss:33x30arcmin"]])
def test_a_new_focal_plane_leaves_nothing_of_the_old(cli, beam):
    write("old.csv", "fwhm_arcmin,weight,pol_efficiency", ("a", 0, 0, 30, 1, 0.9), ("b", 1, 0, 30, 3, 0.8))
    write("new.csv", "fwhm_arcmin", ("a", 0, 0, 33), ("b", 1, 0, 35), ("c", 2, 0, 40))
    cli("export", *beam, "--focal-plane", "old.csv", "--jitter", "1arcmin", "-o", "old.toml")
    tables = []
    for start in (["old.toml"], [*beam, "--jitter", "1arcmin"]):
        cli("export", *start, "--focal-plane", "new.csv", "--hwp", *POLARISED)
        tables.append(Table.read("out.ecsv"))
    np.testing.assert_array_equal(*tables)


@pytest.mark.parametrize(
    ("column", "role"), [("psi_pol", "pol_angle"), ("ellipticity", "axis_ratio"), ("ivar", "weight")]
)
def test_a_column_that_may_matter_is_asked_about(cli, column, role):
    values = {"pol_angle": (10, 60), "axis_ratio": (1.1, 1.2), "weight": (1, 5)}[role]
    for name, title in (("ambiguous.csv", column), ("standard.csv", role)):
        write(name, f"fwhm_arcmin,{title}", ("a", 0, 0, 30, values[0]), ("b", 1, 0, 35, values[1]))
    assert (
        f"--detector-column {role}={column}"
        in cli("export", "--focal-plane", "ambiguous.csv", *POLARISED, status=2).err
    )
    cli("export", "--focal-plane", "ambiguous.csv", "--detector-column", f"{role}={column}", "--hwp", *POLARISED)
    assigned = Table.read("out.ecsv")
    cli("export", "--focal-plane", "standard.csv", "--hwp", *POLARISED)
    np.testing.assert_array_equal(assigned, Table.read("out.ecsv"))


def test_a_summary_of_another_focal_plane_says_so(cli):
    x, y = grid(20, 10)
    write_log("log.fits", x=x, y=y, psi=x)
    for name, offset in (("near.csv", 0.1), ("far.csv", 8)):
        write(name, "fwhm_arcmin", ("a", 0, 0, 30), ("b", offset, 0, 35))
    cli("reduce", "log.fits", "--focal-plane", "near.csv", "--pixel", "10arcmin", "-o", "summary.fits")
    for name in ("near.csv", "far.csv"):
        warnings = cli("export", "--focal-plane", name, "--scan", "summary.fits", "-o", "w.fits").err
        assert ("with b elsewhere" in warnings) == (name == "far.csv")


@pytest.mark.parametrize("widths", [False, True])
def test_a_focal_plane_may_come_before_its_beams(cli, widths):
    cli("example", "demo")
    rows = [(name, at // 2, 0, 90 * at, 30)[: 4 + widths] for at, name in enumerate("abcd")]
    request = OpenRequest((write("plane.csv", "pol_angle" + ",fwhm_arcmin" * widths, *rows),))
    with_offsets, _ = open_files(Study() if widths else example_study(), request)
    assert [beam.pol_angle for beam in with_offsets.beams] == [0, 90, 180, 270] and bool(with_offsets.scans) != widths
    study, _ = open_files(with_offsets, OpenRequest(tuple(f"demo/{name}.fits" for name in "dcba")))
    assert [(Path(beam.source).name, beam.pol_angle) for beam in study.beams][::3] == [("d.fits", 270), ("a.fits", 0)]


def test_toasts_angles_are_the_same_as_a_table_of_detectors(data):
    path = data / "generated/toast_focalplane.h5"
    angles = [row["pol_angle"] for row in open_detector_table(path, polarised=True).rows.values()]
    assert angles == [detector.pol_angle for detector in read_focal_plane(path).detectors] and angles[0] == 305
