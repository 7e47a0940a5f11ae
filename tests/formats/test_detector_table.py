"""Tables of detectors' weights, as given to --detector-table."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.spatial.transform import Rotation

from beamstudio.core.errors import InputError
from beamstudio.formats.detector_table import open_detector_table, parse_column
from beamstudio.formats.focal_plane import read_focal_plane
from tests.support import round_power, window


@pytest.mark.parametrize("units", ["", ",-,-\n", ",uK*sqrt(s),s\n", "-,µK√s,h\n", "[name],[K rtsec],[s]\n"])
def test_a_row_of_units_is_not_a_detector(tmp_path, units):
    (tmp_path / "nets.csv").write_text(f"Name,NET,Time\n{units}A,80,3\nb,90.5,4\n", encoding="utf-8")
    assert open_detector_table(tmp_path / "nets.csv", polarised=True).rows == {
        "a": {"net": 80, "time": 3},
        "b": {"net": 90.5, "time": 4},
    }


@pytest.mark.parametrize(("rows", "cause"), [("a,1\nA,2\n", "listed twice"), ("a,\nb,2\nc,3\n", "'a' lacks a number")])
def test_a_repeated_or_incomplete_row_is_named(tmp_path, rows, cause):
    (tmp_path / "weights.csv").write_text(f"name,weight\n{rows}")
    with pytest.raises(ValueError, match=cause):
        open_detector_table(tmp_path / "weights.csv", polarised=True)


def warnings(table, polarised=True):
    return " ".join(note.text for note in table.reading.warnings(polarised=polarised))


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("efficiency", 35, 40),
        ("rho", -1, -2),
        ("rho", "high", "low"),
        ("gamma", 1.5, 2.5),
        ("gamma", 1e4, 2e4),
        ("pol_angle", 0, ""),
        ("pol_angle", "H", "V"),
        ("quat", 1, 2),
    ],
)
def test_unusable_polarisation_matters_only_when_polarised(tmp_path, column, first, second):
    path = tmp_path / "table.csv"
    path.write_text(f"name,weight,{column}\na,2,{first}\nb,1,{second}\n")
    table = open_detector_table(path, polarised=False)
    assert table.rows == {"a": {"weight": 2}, "b": {"weight": 1}}
    assert not warnings(table, polarised=False) and repr(column) in warnings(table)
    with pytest.raises(InputError):
        open_detector_table(path, polarised=True)
    declined = open_detector_table(
        path, list(map(parse_column, ["pol_angle=none", "pol_efficiency=none"])), polarised=True
    )
    assert declined.rows == table.rows and not warnings(declined)


@pytest.mark.parametrize(
    "extra",
    [
        "flag",
        "sigma",
        "psi",
        "ellipticity",
        "x_mm",
        "det_weight",
        "phi_uv",
        "net_rj",
        "sample_time",
        "det_id",
        "net_mK",
        "time_150",
    ],
)
def test_no_further_column_stops_or_changes_a_table_of_nets(tmp_path, extra):
    (tmp_path / "table.csv").write_text(f"channel,{extra},net\na,0,2\ntotal,1.5,1\n")
    assert open_detector_table(tmp_path / "table.csv", polarised=False).rows == {"a": {"net": 2}, "total": {"net": 1}}


def test_weights_are_found_after_a_table_of_angles(tmp_path):
    angles, nets = Table({"name": ["a"], "gamma": [10.0]}), Table({"name": ["a"], "net": [3.0]})
    hdus = [fits.PrimaryHDU(), fits.BinTableHDU(angles, name="ANGLES"), fits.BinTableHDU(nets, name="NOISE")]
    fits.HDUList(hdus).writeto(tmp_path / "two.fits")
    table = open_detector_table(tmp_path / "two.fits", polarised=False)
    assert table.rows == {"a": {"net": 3}} and not warnings(table, False) and "ANGLES" in warnings(table)
    assert "NOISE" in warnings(open_detector_table(tmp_path / "two.fits", polarised=True))


def test_plancks_angles_and_leakage_give_what_its_focal_plane_gives(tmp_path):
    columns = {"DETECTOR": ["M", "S"], "PHI_UV": [0.0, 0], "THETA_UV": [0.0, 0], "PSI_UV": [20.0, 20]}
    path = tmp_path / "rimo.fits"
    Table(columns | {"PSI_POL": [0.0, 90], "EPSILON": [0.03, 0.03], "NET": [2e-4, 2e-4]}).write(path)
    table = open_detector_table(path, polarised=True)
    expected = {"net": 2e-4, "pol_angle": -110, "pol_efficiency": 0.97 / 1.03, "turn": -20}
    assert table.rows["s"] == pytest.approx(expected) and not warnings(table)
    unpolarised = open_detector_table(path, polarised=False)
    assert (
        "turn" not in unpolarised.rows["s"] and not warnings(unpolarised, False) and "PSI_UV" in warnings(unpolarised)
    )
    beams = "".join(f'[[beams]]\nsource = "gauss:{w}arcmin"\nname = "{n}"\n' for w, n in (("36x30", "M"), (30, "S")))
    (tmp_path / "study.toml").write_text(f'format = 1\npolarised = true\nangles = "uniform"\nlmax = 600\n{beams}')
    exported = []
    for option in ("detector_table", "focal_plane"):
        window(tmp_path / "study.toml", **{option: path}).write(tmp_path / f"{option}.ecsv")
        exported.append(Table.read(tmp_path / f"{option}.ecsv")["w_tt_te"])
    np.testing.assert_allclose(*exported, atol=1e-12)
    assert exported[0][300] == pytest.approx(-0.0172, abs=1e-4)


def test_toasts_quaternions_and_leakage_are_enough(tmp_path):
    quaternions = Rotation.from_euler("z", [[30], [120]], degrees=True).as_quat()
    Table({"name": ["a", "b"], "quat": quaternions, "pol_leakage": [0.0, 0.25]}).write(tmp_path / "toast.fits")
    rows = open_detector_table(tmp_path / "toast.fits", polarised=True).rows
    assert rows == {"a": {"pol_angle": 330, "pol_efficiency": 1}, "b": {"pol_angle": 240, "pol_efficiency": 0.6}}


@pytest.mark.parametrize(
    "name",
    [
        "detectors/RIMO_LFI_npipe5_symmetrized.fits",
        "detectors/LFI_FPDB_DX11D_R2.2.fits",
        "generated/toast_focalplane.h5",
    ],
)
def test_real_tables_agree_with_their_focal_planes(data, name):
    table = open_detector_table(data / name, [parse_column("band=none")], polarised=True)
    assert not warnings(table)
    for detector in read_focal_plane(data / name).detectors:
        fields = {key: getattr(detector, key) for key in ("net", "pol_angle", "pol_efficiency", "turn")}
        assert table.rows[detector.name.casefold()] == {key: v for key, v in fields.items() if v is not None}


def test_a_flagged_detector_gets_no_weight(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("name,net,bad\na,,1\nb,1,0\nc,2,0\n")
    (tmp_path / "study.toml").write_text(
        "format = 1\n"
        + "".join(
            f'[[beams]]\nsource = "gauss:{w}arcmin"\nname = "{n}"\n' for w, n in zip((9, 20, 30), "abc", strict=True)
        )
    )
    flagged = window(tmp_path / "study.toml", detector_table=path, detector_column=["flag=bad"], lmax=300)
    expected = window(["gauss:20arcmin", "gauss:30arcmin"], weights=[4, 1], lmax=300)
    np.testing.assert_allclose(flagged.b2_eff, expected.b2_eff, rtol=1e-6)
    path.write_text("name,net,bad\na,3,1\nb,1,0\n")
    assert "'bad'" in warnings(open_detector_table(path, polarised=False), False)


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_a_table_of_names_and_channels_needs_no_numbers(tmp_path, delimiter):
    (path := tmp_path / "bands.txt").write_text("name,channel\ngauss,low\ngauss_2,high\n".replace(",", delimiter))
    curves = window(["gauss:30arcmin", "gauss:20arcmin"], detector_table=path, channel="high", lmax=300)
    assert curves.b2_eff[300] == pytest.approx(round_power(300, 20), rel=1e-6)
