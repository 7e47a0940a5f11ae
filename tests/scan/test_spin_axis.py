"""A TOAST or litebird_sim focal plane under a scan strategy. The peers' values are from the runs in tests/peers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from beamstudio.core.errors import InputError
from beamstudio.evaluation.inputs.offsets import apply_offsets
from beamstudio.evaluation.inputs.scan_focal_planes import unknown_spin_axis_notes
from beamstudio.formats.scans.observation_planes import observation_focal_plane
from beamstudio.formats.scans.options import ScanOptions
from beamstudio.formats.scans.summary_file import read_summary
from beamstudio.scan.offset_groups import group_by_offset
from beamstudio.scan.offset_pointing import OffsetPointing
from beamstudio.scan.pixel import Pixel
from beamstudio.scan.reduce import reduce_scans
from beamstudio.scan.spin_axis import spin_axis_angle
from beamstudio.scan.strategy import TOWARDS_SPIN_AXIS, parse_strategy, strategy_cell_notes
from beamstudio.scan.summary import SummaryRecipe
from beamstudio.study.build import build_study
from beamstudio.study.record import ScanInput
from tests.scan.observation_files import (
    along_the_equator,
    assert_same_angles,
    on_the_sky,
    opened,
    quaternions,
    record,
    write_litebird,
    write_toast,
)

pytestmark = pytest.mark.usefixtures("cli")
STRATEGY = "satellite:45deg,50deg,10min,97min"
STILL = along_the_equator(np.zeros(20))


def toast_file(**arrays):
    quats = quaternions("ZYZ", [25.0, 25.0], 8.0, [10.0, 100.0])
    return write_toast("toast.h5", STILL, arrays, quat=quats)


def litebird_file(roll=0.0, seconds=1500, **arrays):
    """With the chain of rotations that litebird_sim documents: precession, tilt, spin, opening angle and roll."""
    time = np.arange(0.0, seconds, 10)
    spin_frame = Rotation.from_quat(quaternions("XYZ", 360 * time / 5820, 45.0, 360 * time / 600))
    boresight = (spin_frame * Rotation.from_quat(quaternions("YZ", 50.0, roll))).as_quat()
    detector = record("A", quaternions("ZYZ", 25.0, 8.0, 37.0), pol_angle_rad=0.2)
    return write_litebird("litebird.h5", boresight, [detector], arrays, step=10.0)


@pytest.mark.parametrize(
    ("write", "anti_sun", "moment"),
    [
        (toast_file, 0.5182, 0.0966 - 0.0766j),
        (litebird_file, 0.3817, 0.0194 - 0.0571j),
        (lambda: litebird_file(roll=30.0), 0.4068, -0.01 - 0.0676j),
    ],
    ids=["toast", "litebird", "rolled litebird"],
)
def test_an_offset_detector_scans_as_in_its_own_program(write, anti_sun, moment):
    """The means of the cosine of the anti-Sun distance, and of sin(lat) e^(i × the polarisation's position angle)."""
    actual = on_the_sky(parse_strategy(STRATEGY, 58200.0), observation_focal_plane(write()))["A"]
    assert np.mean(np.cos(actual.lat) * np.cos(actual.lon)) == pytest.approx(anti_sun, abs=2e-3)
    assert np.mean(np.sin(actual.lat) * np.exp(1j * actual.polarisation)) == pytest.approx(moment, abs=2e-3)


@pytest.mark.parametrize(
    ("roll", "seconds", "axis"), [(0, 100, "litebird"), (-90, 400, "litebird@90"), (3, 900, "litebird@183")]
)
def test_the_spin_axis_is_measured_from_litebird_sims_boresight(roll, seconds, axis):
    assert observation_focal_plane(litebird_file(roll, seconds)).axis == axis


def test_a_long_strategy_turns_with_its_spin_axis():
    """Rotating the spin axis and a detector together about the boresight changes only β."""
    strategy, recipe, angle = parse_strategy(STRATEGY, 10 * 86400.0), SummaryRecipe(Pixel.healpix(4), 3), 0.7
    turned = (5 + 8j) * np.exp(1j * angle)
    plain, rotated = (
        reduce_scans([OffsetPointing(scan, group_by_offset([("a", x, y)], keep_separate=True))], recipe)
        for scan, x, y in ((strategy, 5, 8), (strategy.with_spin_axis_at(angle), turned.real, turned.imag))
    )
    expected = plain.cells["a"].sums * np.exp(1j * angle * np.arange(3))
    np.testing.assert_allclose(rotated.cells["a"].sums, expected, atol=1e-6)
    assert rotated.totals["a"].moments[4] == pytest.approx(plain.totals["a"].moments[4] * np.exp(4j * angle))


def test_a_parked_hwp_gives_each_programs_polarisation_angle():
    """At the boresight's β = 0, with the angles of TOAST's StokesWeights and of litebird_sim's scan_map."""
    arrays = {"shared/hwp_angle": np.full(20, 0.3)}
    toast, _ = opened(write_toast("toast.h5", STILL, arrays, gamma=[0.1, 0.1 + np.pi / 2]))
    assert_same_angles(np.radians(toast.plane.detectors[0].pol_angle), -2 * (0.3 - 0.1), np.pi)
    (detector,) = opened(litebird_file(hwp_angle=np.full(149, 0.4)))[0].plane.detectors
    assert_same_angles(np.radians(detector.pol_angle - detector.turn), -(2 * 0.4 - 0.2), np.pi)


def test_a_study_records_the_frame_and_an_older_one_is_put_right_or_warned(cli):
    cli("export", "--scan", litebird_file(), "-o", "study.toml")
    study = build_study(["study.toml"], {"scan": [STRATEGY]})
    assert study.boresight_axis == "litebird" and not unknown_spin_axis_notes(study.beams, study.boresight_axis)
    older = replace(study, boresight_axis="")
    assert "wrong by 180°" in str(*unknown_spin_axis_notes(older.beams, ""))
    assert not unknown_spin_axis_notes(older.beams, "up")
    assert not unknown_spin_axis_notes((replace(older.beams[0], name="LFI27M"),), "")
    assert build_study([], {"scan": ["litebird.h5"]}, start=older).boresight_axis == "litebird"
    with pytest.raises(InputError, match="boresight_axis 'down'"):
        spin_axis_angle("down")


def test_a_summary_with_a_rotated_focal_plane_says_so(cli, tmp_path):
    options = ["--duration", "20min", "--cell", "healpix:4", "--mmax", "4"]
    cli("reduce", STRATEGY, "--focal-plane", toast_file(), *options, "-o", "summary.fits")
    summary, entries = read_summary(tmp_path / "summary.fits"), [ScanInput("summary.fits", ScanOptions())]
    offsets = tuple((detector.name, detector.x, detector.y) for detector in summary.plane.detectors)
    assert not apply_offsets([summary], entries, offsets, "toast", None)[1]
    older = replace(summary, assumed=(TOWARDS_SPIN_AXIS,))
    assert "by 180°" in str(*apply_offsets([older], entries, offsets, "toast", None)[1])


def test_a_cell_that_a_strategy_cannot_have_is_named():
    assert not strategy_cell_notes(None) and not strategy_cell_notes(Pixel.healpix(128))
    (note,) = strategy_cell_notes(Pixel.healpix(256))
    assert "healpix:128, and not healpix:256" in note.text


def test_the_command_line_gives_both_warnings(cli, tmp_path):
    cli("export", "--scan", litebird_file(), "--lmax", "50", "-o", "study.toml")
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace('boresight_axis = "litebird"', ""))
    options = ["--duration", "20min", "--cell", "healpix:2"]
    warnings = cli("export", study, "--scan", STRATEGY, *options, "-o", "window.fits").err
    assert "wrong by 180°" in warnings and "and not healpix:2" in warnings
    assert "and not healpix:2" in cli("reduce", STRATEGY, *options, "-o", "summary.fits").err
