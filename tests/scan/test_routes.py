"""One experiment has one answer, by whatever route its pointing and its detectors are given."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import beamstudio as bs
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.study.open_request import OpenRequest, open_files
from beamstudio.study.record import Study
from tests.scan.test_experiments import saved_study
from tests.support import warned, window, write_log

BEAM = "gauss:40x24arcmin@20deg"


def edited(data, path, rotation=0.0, **changes):
    """litebird_sim's observation, with its boresight rotated and its two detectors changed."""
    shutil.copyfile(data / "generated/litebird_obs_quats_only.h5", path)
    with h5py.File(path, "r+") as file:
        record, rows = file["pointing_provider_rot_quaternion"], json.loads(file["tod"].attrs["detectors"])
        record[:] = (Rotation.from_quat(record[:]) * Rotation.from_euler("z", rotation, True)).as_quat()
        for at, row in enumerate(rows):
            row.update({"quat": [0, 0, 0, 1], **{key: values[at] for key, values in changes.items()}})
        file["tod"].attrs["detectors"] = json.dumps(rows)
    return path


@pytest.mark.parametrize("route", ["direct", "reversed", "reduced", "merged"])
@pytest.mark.parametrize("nets", [(3.0, 3.0), (3.0, 1.5)])
def test_each_observation_counts_by_its_own_nets(cli, data, route, nets):
    scans = [edited(data, "quiet.h5", net_ukrts=(1.0, 1.0)), edited(data, "noisy.h5", 70, net_ukrts=nets)]
    if route == "merged":
        for scan in scans:
            cli("reduce", scan, "-o", f"{scan}.fits")
        scans = [f"{scan}.fits" for scan in scans]
    if route in ("reduced", "merged"):
        cli("reduce", *scans, "-o", "summary.fits")
        scans = ["summary.fits"]
    beams = [
        bs.gaussian_beam("40arcmin", "24arcmin", angle, name=name) for name, angle in (("A", "0deg"), ("B", "50deg"))
    ]
    observed = window(beams, scan=scans[::-1] if route == "reversed" else scans, method="average", lmax=400)

    # Rotating the boresight is the same as rotating the beams.
    rotated_beams = [f"gauss:40x24arcmin@{angle}deg" for angle in (0, 50, -70, -20)]
    truth = window(
        rotated_beams, scan=boresight_log(data), weights=[1, 1, *np.power(nets, -2)], method="average", lmax=400
    )
    assert observed.b2_average[400] == pytest.approx(truth.b2_average[400], rel=1e-5)
    assert not warned(observed, "disagree")


def boresight_log(data):
    """The pointing that litebird_sim stored for its detector on the boresight."""
    with h5py.File(data / "generated/litebird_obs_full.h5") as file:
        return bs.read_scan(write_log("own.fits", psi=np.degrees(file["pointings"][0, :, 2])), convention="litebird")


def test_observations_that_disagree_say_so(cli, data):
    first, second = edited(data, "a.h5", fwhm_arcmin=(30, 30)), edited(data, "b.h5", fwhm_arcmin=(30, 40))
    assert warned(window(scan=[first, second], lmax=200), "scans disagree on the width of B")
    alone = window(scan=edited(data, "c.h5", pol_angle_rad=(0.7, 0)), lmax=200)
    alone.write("study.toml")
    assert not warned(alone, "disagree") and not warned(window("study.toml"), "disagree")
    assert warned(window("study.toml", scan=first), "focal plane disagree on the polarisation angle of A")
    assert "unknown size" in window("study.toml", scan=second).verdict


def test_h_maps_do_not_count_a_detectors_rotation_twice(cli, data):
    """The second detector's quaternion is twisted by 90°, and its maps are the first's, rotated by as much."""
    quats = [Rotation.from_euler("z", angle, True).as_quat().tolist() for angle in (0, 90)]
    observation = edited(data, "twisted.h5", quat=quats, pol_angle_rad=(0, 0))
    Path("h").mkdir()
    for name, angle in (("A", 0), ("B", np.pi / 2)):
        shutil.copyfile(data / "generated/litebird_h_maps_det_A.h5", path := f"h/h_maps_det_{name}.h5")
        with h5py.File(path, "r+") as file:
            file.attrs["det"] = name
            for key, group in file.items():
                h = (group["Re"][:] + 1j * group["Im"][:]) * np.exp(1j * int(key.split(",")[0]) * angle)
                group["Re"][:], group["Im"][:] = h.real, h.imag
    direct = window(BEAM, scan=observation, cell="healpix:8", lmax=200, hwp=False)
    direct.write("study.toml")
    moments = window("study.toml", scan="h")
    assert moments.b2_local[200] == pytest.approx(direct.b2_local[200], rel=1e-4) and not warned(
        moments, "rotated from"
    )
    assert warned(window(BEAM, scan="h", pol_angles=[0, 90], lmax=200), "h maps of B are rotated")
    untwisted = data / "generated/litebird_h_maps_det_*.h5"
    assert not warned(window(BEAM, scan=untwisted, pol_angles=[0, 90], lmax=200), "are rotated")


def test_an_offset_needs_no_dates_to_change_the_parallactic_angle(tmp_path):
    (plane := tmp_path / "plane.csv").write_text("name,x_deg,y_deg\na,0,-15\n")
    az, settings = np.linspace(140, 220, 400), {"site": "-23deg", "lmax": 400}
    boresight, lower = (write_log(tmp_path / f"{el}.fits", az=az, el=0 * az + el) for el in (60, 45))
    with_offset = window(BEAM, scan=boresight, focal_plane=plane, **settings)
    np.testing.assert_allclose(with_offset.b2_average, window(BEAM, scan=lower, **settings).b2_average, rtol=1e-7)
    assert not warned(with_offset, "no positions")
    bare = write_log(tmp_path / "psi.fits", psi=az)
    assert warned(window(BEAM, scan=bare, focal_plane=plane, lmax=400), "given the boresight's orientation")


def test_a_lag_needs_the_angles_that_polmoments_include(data):
    settings = {"scan": data / "generated/quickpol", "time_constant": "50ms", "scan_speed": "1deg/s", "lmax": 200}
    assert warned(window(BEAM, **settings), "applied along its polarisation")
    assert not warned(window(BEAM, pol_angles=[22, 112, -22, 68], **settings), "applied along")


def test_an_observation_of_other_detectors_names_them(cli, data):
    window(scan=data / "generated/litebird_obs_full.h5", lmax=100).write("study.toml")
    refusal = cli("export", "study.toml", "--scan", data / "generated/toast_ground_v2.h5", "-o", "w.csv", status=2).err
    assert "its detectors are D0A-150" in refusal and "the study's are A, B" in refusal


@pytest.mark.parametrize("scale", [1.0, 7.0])
def test_stated_nets_set_the_weight_fractions_whatever_the_observations_say(cli, data, scale):
    scans = [edited(data, "a.h5", net_ukrts=(1.0, 2.0)), edited(data, "b.h5", net_ukrts=(3.0, 1.0))]
    from_files, stated = window(scan=scans, lmax=50), window(scan=scans, net=[scale, 2 * scale], lmax=50)
    timed = window(scan=scans, time=[scale, scale], lmax=50)
    expected = np.array([1 + 1 / 9, 1 / 4 + 1]) / (2 + 13 / 36)
    for curves, zeta in ((from_files, expected), (stated, [0.8, 0.2]), (timed, expected)):
        np.testing.assert_allclose(evaluate(saved_study(curves)).channel.weight_fractions.zeta, zeta)
    Path("plane.csv").write_text("name,x_deg,y_deg,net\nA,0,0,1\nB,0,0,2\n")
    assert "NETs vary" in cli("reduce", *scans, "--focal-plane", "plane.csv", "-o", "summary.fits").err
    assert warned(stated, "NETs vary") and not warned(from_files, "NET")
    one_by_one = open_files(open_files(Study(), OpenRequest((scans[0],)))[0], OpenRequest((scans[1],)))[0]
    np.testing.assert_allclose(evaluate(one_by_one).channel.weight_fractions.zeta, expected)


def test_each_detector_is_exported_from_the_observations_that_have_it(cli, data):
    first, second = edited(data, "a.h5", net_ukrts=(1, 2)), edited(data, "b.h5", 40, name="CD", net_ukrts=(1, 2))
    cli("export", BEAM, "--scan", first, "--scan", second, "--lmax", "200", "--per-detector", "-o", "w.txt")
    alone = window(bs.gaussian_beam("40arcmin", "24arcmin", "20deg", name="C"), scan=second, lmax=200)
    np.testing.assert_allclose(np.loadtxt("w_C.txt")[:201, 1] ** 2, alone.window2, rtol=1e-6)
