"""Focal planes, observations, moment maps and scan strategies, each against pointing that is written out in full."""

import shutil
from pathlib import Path

import h5py
import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.spatial.transform import Rotation

import beamstudio as bs
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.formats.focal_plane import read_focal_plane
from beamstudio.scan import strategy
from beamstudio.scan.offset_groups import group_by_offset
from beamstudio.scan.offset_pointing import OffsetPointing
from beamstudio.scan.pixel import Pixel
from beamstudio.scan.reduce import reduce_scans
from beamstudio.scan.summary import SummaryRecipe
from beamstudio.study.build import build_study
from tests.support import grid, lopsided, warned, window, write_beam, write_log

PLANE = {"name": list("abcd"), "x": [0.0, 0.0, 3.0, -1.0], "y": [0.0, 0.0, 1.5, -4.0], "pol_angle": [0.0, 90, 40, 110]}
UNITS = {"x": "deg", "y": "deg", "pol_angle": "deg"}


def assert_same(first, second, rtol=1e-6):
    names = [name for name in first.table().colnames if name.startswith(("w_", "b2_local", "b2_average", "leak_"))]
    assert "b2_local" in names
    for name in names:
        np.testing.assert_allclose(
            getattr(first, name),
            getattr(second, name),
            rtol=rtol,
            atol=rtol * np.abs(getattr(second, name)).max() + 1e-12,
            err_msg=name,
        )


def saved_study(curves):
    """The study behind some curves, by way of the file that they save it in."""
    curves.write("saved.toml")
    return build_study(["saved.toml"], {})


def boresight(seed=0):
    generator = np.random.default_rng(seed)
    ra, dec = generator.uniform(0, 40, 6000), generator.uniform(55, 75, 6000)
    return {"ra": ra, "dec": dec, "psi": ra + 50 * generator.integers(0, 3, 6000)}


def written_out(path, pointing, plane):
    """By quaternions, in HEALPix's convention."""
    euler = np.transpose([pointing["ra"], 90 - pointing["dec"], 180 - pointing["psi"]])
    rows = []
    for x, y in zip(plane["x"], plane["y"], strict=True):
        # The frame's first axis is up, and its second to the right.
        phi, theta, psi = (
            (Rotation.from_euler("ZYZ", euler, True) * Rotation.from_rotvec([-x, y, 0], True)).as_euler("ZYZ", True).T
        )
        rows.append([phi, 90 - theta, 180 - psi])
    ra, dec, psi = np.transpose(rows, (1, 0, 2))
    return write_log(path, ra=ra, dec=dec, psi=psi, detector=np.array(plane["name"])[:, None])


@pytest.mark.parametrize("frame", ["focal-plane", "polarisation"])
def test_a_focal_plane_is_its_pointing_written_out_and_can_be_reduced(cli, request, frame):
    if frame == "focal-plane":
        request.getfixturevalue("matrix_alone")
    Table(PLANE, units=UNITS).write("plane.ecsv")
    write_log("boresight.fits", **boresight())
    write_beam("beam.fits", lopsided(*grid(41, 1.2)), 9)
    settings = {"polarised": True, "lmax": 120, "pixel": "healpix:16", "centre": "header"}
    with_offsets = window("beam.fits", focal_plane="plane.ecsv", scan="boresight.fits", beam_frame=frame, **settings)
    rotations = np.array(PLANE["pol_angle"]) * (frame == "polarisation")
    log = Table.read(written_out("full.fits", boresight(), PLANE))
    log["psi"] += np.repeat(rotations, 6000)
    log.write("full.fits", overwrite=True)
    beams = [bs.read_beam("beam.fits", name=name) for name in PLANE["name"]]
    assert_same(
        with_offsets, window(beams, scan="full.fits", pol_angles=PLANE["pol_angle"] - rotations, **settings), 1e-5
    )
    cli("reduce", "boresight.fits", "--focal-plane", "plane.ecsv", "--pixel", "healpix:16", "-o", "summary.fits")
    assert_same(with_offsets, window("beam.fits", scan="summary.fits", beam_frame=frame, **settings), 1e-5)
    with_offsets.write("study.toml")
    assert_same(with_offsets, window("study.toml"))
    cli("reduce", "boresight.fits", "--cell", "healpix:16", "-o", "bare.fits")
    assert warned(window("beam.fits", focal_plane="plane.ecsv", scan="bare.fits"), "holds the boresight alone")


def test_widths_need_no_beam_and_units_are_never_guessed(cli, tmp_path):
    (tmp_path / "plane.csv").write_text("name,x,y,fwhm (arcmin),net\nA,0,0,10,2\nB,1,0,12,1\n")
    assert "--unit" in cli("export", "--focal-plane", "plane.csv", "-o", "w.csv", status=2).err
    curves = window(focal_plane="plane.csv", unit="deg", lmax=1000)
    np.testing.assert_allclose(
        curves.b2_eff, window(["gauss:10arcmin", "gauss:12arcmin"], weights=[1, 4], lmax=1000).b2_eff
    )
    (tmp_path / "odd.txt").write_text("id az el\nA 0 0\nB 30 0\n")
    assert (
        "--detector-column" in cli("export", "gauss:9arcmin", "--focal-plane", "odd.txt", "-o", "w.csv", status=2).err
    )
    columns = ["name=id", "x=az:arcmin", "y=el:arcmin"]
    assert saved_study(window("gauss:9arcmin", focal_plane="odd.txt", detector_column=columns)).beams[1].x == 0.5
    with pytest.raises(ValueError, match="gives no widths"):
        window(focal_plane="odd.txt", detector_column=columns)


@pytest.mark.parametrize("name", ["RIMO_LFI_npipe5_symmetrized", "LFI_FPDB_DX11D_R2.2"])
def test_plancks_focal_plane_has_its_rotations_and_its_measured_ellipse(data, name):
    path = data / f"detectors/{name}.fits"
    detector, row = (
        next(entry for entry in rows if "LFI27M" in str(entry[0]))
        for rows in (read_focal_plane(path).detectors, fits.getdata(path, 1))
    )
    rotation = Rotation.from_euler(
        "ZYZ", [row["phi_uv"], row["theta_uv"], row["psi_uv"] + row["psi_pol"] - row["phi_uv"]], True
    )
    from_offsets = Rotation.from_rotvec([-detector.x, detector.y, 0], True) * Rotation.from_euler(
        "z", -detector.pol_angle, True
    )
    assert (rotation * from_offsets.inv()).magnitude() < 1e-9
    model, real = (
        evaluate(build_study([str(beam)], {"lmax": 300})).channel.detectors.responses[0].measured.fit
        for beam in (detector.model, data / "beams/mb_lfi_30_27_x_rescaled.alm")
    )
    assert (model.angle, model.axis_ratio, model.fwhm) == pytest.approx(
        (real.angle, real.axis_ratio, real.fwhm), rel=0.04
    )


def toast_pointing_log(path, truth, flags):
    good = (flags == 0) & (truth["det_flags"] == 0)
    names = np.broadcast_to(truth["names"][:, None], good.shape)
    return write_log(path, **{key: np.degrees(truth[key][good]) for key in ("ra", "dec", "psi")}, detector=names[good])


@pytest.mark.parametrize("name", ["v1", "v2", "v2_flac"])
def test_a_toast_observation_is_toast_pointing_log_pointing(cli, data, request, name):
    if name != "v2":
        request.getfixturevalue("matrix_alone")
    path, truth = data / f"generated/toast_ground_{name}.h5", np.load(data / "generated/toast_ground_truth.npz")
    with h5py.File(path) as file:
        log = toast_pointing_log("own.fits", truth, file["shared/flags"][:])
    write_beam("beam.fits", lopsided(*grid(41, 1.2)), 12)
    settings = {"polarised": True, "lmax": 120, "cell": "1deg", "centre": "header"}
    actual = window("beam.fits", scan=path, beam_frame="polarisation", **settings)
    beams = [bs.read_beam("beam.fits", name=str(detector)) for detector in truth["names"]]
    log_settings = {
        "scan": bs.read_scan(log, convention="toast"),
        "pol_angles": [0] * 14,
        "pol_efficiency": 0.98 / 1.02,
    }
    assert saved_study(actual).hwp
    assert_same(actual, window(beams, hwp=True, **log_settings, **settings), 1e-5)
    assert_same(
        window("beam.fits", scan=path, beam_frame="polarisation", hwp=False, **settings),
        window(beams, **log_settings, **settings),
        1e-5,
    )
    assert window(scan=path).b2_eff[300] == pytest.approx(window("gauss:30arcmin").b2_eff[300])


def test_toasts_focal_plane_on_a_boresight_log_in_either_convention(cli, data):
    truth = np.load(data / "generated/toast_ground_truth.npz")
    with h5py.File(data / "generated/toast_ground_v2.h5") as file:
        ra, theta, psi = Rotation.from_quat(file["shared/boresight_radec"][:]).as_euler("ZYZ", True).T
    log = toast_pointing_log("own.fits", {**truth, "det_flags": 0 * truth["det_flags"]}, 0)
    settings = {"lmax": 400, "cell": "1deg"}
    expected = window(
        [bs.gaussian_beam("40arcmin", "25arcmin", name=str(n)) for n in truth["names"]],
        scan=bs.read_scan(log, convention="toast"),
        **settings,
    )
    for convention, angle in (("toast", psi), ("iau", -psi)):
        scan = bs.read_scan(write_log("b.fits", ra=ra, dec=90 - theta, psi=angle), convention=convention)
        assert_same(
            window(
                "gauss:40x25arcmin",
                scan=scan,
                focal_plane=data / "generated/toast_focalplane.h5",
                beam_frame="polarisation",
                **settings,
            ),
            expected,
        )


def test_litebird_sims_observations_and_h_maps_are_its_own_pointing(cli, data, tmp_path):
    folder = data / "generated"
    with h5py.File(folder / "litebird_obs_full.h5") as file:
        theta, phi, psi = np.degrees(file["pointings"][:]).transpose(2, 0, 1)
    log = bs.read_scan(
        write_log("own.fits", ra=phi, dec=90 - theta, psi=psi, detector=[["A"], ["B"]]), convention="litebird"
    )
    beams = [
        bs.gaussian_beam("40arcmin", "36arcmin", rotation, name=name)
        for name, rotation in (("A", "20deg"), ("B", "75deg"))
    ]
    settings = {"lmax": 300, "cell": "healpix:8", "polarised": True, "hwp": False}
    expected = window(beams, scan=log, pol_angles=[0, -30], **settings)
    shutil.copy(folder / "litebird_obs_full.h5", "pointings_only.h5", follow_symlinks=True)
    (tmp_path / "pointings_only.h5").chmod(0o644)
    with h5py.File("pointings_only.h5", "r+") as file:
        del file["pointing_provider_rot_quaternion"]
    for path in (folder / "litebird_obs_full.h5", folder / "litebird_obs_quats_only.h5", "pointings_only.h5"):
        assert_same(window(beams, scan=path, **settings), expected, 1e-5)
    moments = window(beams, scan=folder / "litebird_h_maps_det_*.h5", lmax=300)
    np.testing.assert_allclose(moments.b2_local, expected.b2_local, rtol=2e-4)
    with h5py.File("pointings_only.h5", "r+") as file:
        file["flags_0001"], file["global_flags"] = [[1000, 2000], [1, 0]], [[2500, 500], [0, 1]]
    np.testing.assert_allclose(
        evaluate(saved_study(window(beams, scan="pointings_only.h5"))).channel.weight_fractions.zeta, [5 / 8, 3 / 8]
    )


QUICKPOL = {
    "w_tt_tt": 0.2507,
    "w_ee_ee": 0.2528,
    "w_tt_te": 0.04933,
    "w_tt_tb": -0.01839,
    "w_tt_ee": 0.009706,
    "w_tt_bb": 0.001350,
}


def test_quickpols_folder_gives_quickpols_matrix(cli, data):
    beam, folder = data / "beams/mb_lfi_30_27_x_rescaled.alm", data / "generated/quickpol"
    options = ["--polarised", "--pol-efficiency", "1", "--map-weight", "uniform", "--centre", "header", "--lmax", "500"]
    cli(
        "export",
        beam,
        "--scan",
        folder,
        "--weights",
        "401640,401640,369000,369000",
        *options,
        "--format",
        "wl",
        "-o",
        "wl.fits",
    )
    with fits.open("wl.fits") as actual, fits.open(folder / "Wl_test_030GHzx030GHz.fits") as expected:
        for table, name in [(1, f"TT_2_{spectrum}") for spectrum in ("TT", "EE", "BB", "TE", "TB", "EB", "ET")] + [
            (2, "EE_2_EE"),
            (3, "BB_2_BB"),
            (4, "TE_2_TE"),
        ]:
            np.testing.assert_allclose(
                *(hdus[table].data[name][0][[100, 300, 500]] for hdus in (actual, expected)), rtol=1e-3, err_msg=name
            )
        assert [actual[at].columns.names for at in range(1, 5)] == [expected[at].columns.names for at in range(1, 5)]


@pytest.mark.parametrize("stored", [False, True])
def test_polmoments_and_a_focal_plane_do_not_count_the_angle_twice(cli, stored):
    gammas, betas, band = {"a": 22.0, "b": 112.0, "c": -30.0}, [0, 25, 70], hp.query_strip(16, 1.5, 1.64)
    for name, gamma in gammas.items():
        psi, hits = np.radians(180 - gamma - np.array(betas)), np.isin(np.arange(12 * 16**2), band) * 1.0
        sums = {
            f"SUM_{f.__name__.upper()}_{s}_PSI": f(s * psi).sum() * hits for s in range(1, 7) for f in (np.cos, np.sin)
        }
        hp.write_map(f"polmoments_{name}.fits", list(sums.values()), column_names=list(sums), dtype=float)
        hp.write_map(f"polmoments_{name}_hits.fits", 3 * hits, dtype=float)
    rows = (f"{name},0,0,{gamma},{30 + at},1.1,{40 * at}" for at, (name, gamma) in enumerate(gammas.items()))
    Path("plane.csv").write_text("\n".join(["name,x_deg,y_deg,pol_angle,fwhm_arcmin,axis_ratio,beam_angle", *rows]))
    scan = [f"polmoments_{name}.fits" for name in gammas]
    if stored:
        cli("reduce", *scan, "-o", "summary.fits")
    settings = {"focal_plane": "plane.csv", "polarised": True, "diff_gain": "1%", "lmax": 400}
    actual, from_angles = (
        window([], scan="summary.fits" if stored else scan, **settings),
        window([], angles=betas, **settings),
    )
    for name in ("w_tt_tt", "w_tt_bb", "w_tt_tb", "w_ee_bb", "b2_average"):
        assert getattr(actual, name)[400] == pytest.approx(getattr(from_angles, name)[400], rel=1e-3), name

    log = write_log("a.fits", ra=[10.0, 20.0], dec=[0.0, 0.0], psi=[0.0, 5.0], detector=["a", "a"])
    assert "Give one kind" in cli("reduce", scan[0], log, "-o", "both.fits", status=2).err


def test_plancks_ellipses_stay_in_their_own_frame(data):
    plane = data / "detectors/RIMO_LFI_npipe5_symmetrized.fits"
    curves = [
        window([], focal_plane=plane, angles=[0], lmax=300, beam_frame=f) for f in ("focal-plane", "polarisation")
    ]
    np.testing.assert_array_equal(curves[0].window2, curves[1].window2)


def test_plancks_beam_on_wmaps_scan_strategy_gives_quickpols_values(data):
    beam = bs.read_beam(data / "beams/mb_lfi_30_27_x_rescaled.alm", centre="header")
    curves = window(
        [beam] * 2,
        scan="satellite:wmap",
        polarised=True,
        pol_angles=[0, 90],
        beam_frame="polarisation",
        pol_efficiency=1,
        map_weight="uniform",
        lmax=400,
    )
    assert {name: getattr(curves, name)[300] for name in QUICKPOL} == pytest.approx(QUICKPOL, rel=3e-4)


@pytest.mark.parametrize("offset", [(0.0, 0.0), (5.0, -8.0)])
def test_a_long_scan_strategy_is_the_sum_of_its_samples(offset):
    """A long strategy is convolved with rings, and a short one is sampled. Both match a chain of rotations."""
    long, recipe = (
        strategy.parse_strategy("satellite:30deg,60deg,61s,9h", 3 * 86400.0),
        SummaryRecipe(Pixel.healpix(32), 5),
    )
    shared_offsets = group_by_offset([("a", *offset)], keep_separate=True)
    time = np.arange(0.25, long.duration, 0.5)
    euler = [
        ("z", 2 * np.pi * time / strategy.YEAR),
        ("x", 2 * np.pi * time / long.precession_period),
        ("y", np.pi / 2 - long.precession_angle),
    ]
    euler += [
        ("z", 2 * np.pi * time / long.spin_period + np.pi),
        ("y", long.boresight_angle),
        ("z", np.pi),
    ]
    # The matrix has shape (row, column, time). SciPy takes several seconds to compose so many rotations.
    matrix = Rotation.from_rotvec([-offset[0], offset[1], 0], True).as_matrix()[..., None] + 0 * time
    for axis, angle in euler[::-1]:
        i, j = {"x": (1, 2), "y": (2, 0), "z": (0, 1)}[axis]
        cos, sin = np.cos(angle), np.sin(angle)
        matrix[i], matrix[j] = cos * matrix[i] - sin * matrix[j], sin * matrix[i] + cos * matrix[j]
    phi, theta = np.arctan2(matrix[1, 2], matrix[0, 2]), np.arccos(matrix[2, 2])
    psi = np.arctan2(matrix[2, 1], -matrix[2, 0])
    cells = reduce_scans([OffsetPointing(long, shared_offsets)], recipe).cells["a"]
    coarse = hp.ang2pix(2, theta, phi, nest=True)
    for m in range(5):
        direct, actual = np.zeros((2, 48), complex)
        np.add.at(direct, coarse, 0.5 * np.exp(-1j * m * (np.pi - psi)))
        np.add.at(actual, cells.index // 256, cells.sums[:, m])
        assert np.linalg.norm(actual - direct) < 0.08 * np.linalg.norm(direct), m
    short = strategy.parse_strategy(long.name, 2 * long.spin_period)
    samples, sample_times = (
        next(OffsetPointing(short, shared_offsets).read(0).by_detector())[1],
        np.arange(0.5, 4096) * 61 / 2048,
    )
    np.testing.assert_allclose(np.interp(time[:200], sample_times, samples.lat), np.pi / 2 - theta[:200], atol=1e-4)


def test_a_spreadsheets_total_is_no_detector(cli):
    Path("plane.csv").write_text("name,x_deg,y_deg,fwhm_arcmin\na,1,0,10\nb,0,1,10\nTotal,1,1,20\n")
    assert "sum up" in cli("export", "--focal-plane", "plane.csv", "-o", "w.fits", status=2).err


def test_a_bad_scan_strategy_says_what_is_needed(cli):
    for scan, words in (
        ("satellite:hubble", "litebird, pico"),
        ("satellite:45deg,50deg,3h,20min", "shorter period"),
        ("satellite:45,50,1min,1h", "unit"),
    ):
        assert words in cli("export", "gauss:1deg", "--scan", scan, "-o", "w.fits", status=2).err
    assert (
        "scan strategy"
        in cli("export", "gauss:1deg", "--scan", "example:scan", "--duration", "1yr", "-o", "w.fits", status=2).err
    )


def test_parquet_in_a_folder_and_by_a_pattern(cli, tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs/notes.txt").write_text("These are the first two nights.")
    for seed in (0, 1):
        Table.read(write_log(f"{seed}.fits", **boresight(seed))).write(f"logs/{seed}.parquet")
    plain = window("gauss:30x20arcmin", scan=["0.fits", "1.fits"], cell="healpix:16")
    for scan in ("logs", "logs/*.parquet"):
        assert_same(window("gauss:30x20arcmin", scan=scan, cell="healpix:16"), plain)
    cli("reduce", "logs", "--cell", "healpix:16", "-o", "summary.fits")
    assert_same(window("gauss:30x20arcmin", scan="summary.fits"), plain)
    assert "Check the folder or the pattern" in cli("reduce", "logs/*.h5", "-o", "s.fits", status=2).err
