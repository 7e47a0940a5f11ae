"""Focal planes: every column and table is used, harmless, or named in a message."""

import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

from beamstudio.core.errors import InputError, Question, ReaderFailure
from beamstudio.formats.detector_table import open_detector_table, parse_column
from beamstudio.formats.focal_plane import read_focal_plane
from beamstudio.formats.scans.observation_planes import open_focal_plane
from beamstudio.scan.focal_plane_merge import merge_focal_planes
from tests.formats import so3g_planes
from tests.support import window, write_log

SO3G_BORESIGHT = {
    "ra": [1.134888, -25.212558, -102.442957],
    "dec": [-42.784993, -3.176392, -28.796613],
    "psi": [73.968702, 173.645197, -144.118541],
}
SO3G_DETECTORS = [
    [[1.134888, -25.212558, -102.442957], [-42.784993, -3.176392, -28.796613], [-96.468702, 163.854803, 121.618541]],
    [[-20.424631, -16.205223, -84.394184], [-47.23794, -16.286017, -31.501351], [-171.119083, 72.319237, 22.494612]],
    [[0.705169, -42.005177, -116.020106], [-25.776723, -6.241593, -41.760544], [-140.723971, 120.743774, 85.035026]],
    [[25.066916, -20.201839, -110.192084], [-48.138028, 13.639254, -12.812039], [-60.167951, -142.18307, 177.90155]],
]
"""RA, declination and position angle from so3g 0.2.9, by tests/peers/test_so3g_focal_plane.py."""


def write(path, columns):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


@pytest.fixture
def pair(tmp_path):
    """Read a focal plane of two detectors, with these further columns and assignments."""

    def read(columns, *assigned):
        base = {"name": "ab", "x_deg": (0, 1), "y_deg": (0, 0), "fwhm_arcmin": (30, 33)}
        return read_focal_plane(write(tmp_path / "plane.csv", base | columns), None, list(map(parse_column, assigned)))

    return read


def warnings(result, polarised=True):
    return " ".join(f"{note.text} {note.remedy.words}" for note in result.reading.warnings(polarised=polarised))


def values(focal_plane, field):
    return [getattr(detector, field) for detector in focal_plane.detectors]


@pytest.mark.parametrize("storage", so3g_planes.STORAGES)
def test_so3gs_detectors_point_where_so3g_points_them(tmp_path, storage):
    options, log = so3g_planes.write_plane(tmp_path, storage), write_log(tmp_path / "log.fits", **SO3G_BORESIGHT)
    pointing = so3g_planes.product_pointing(options, log, convention="sotodlib")
    assert so3g_planes.largest_difference(pointing, SO3G_DETECTORS) < 3e-6
    assigned = list(map(parse_column, options.get("detector_column", ())))
    assert not warnings(read_focal_plane(tmp_path / storage, np.radians(1) if "deg" in storage else 1.0, assigned))
    table = open_detector_table(tmp_path / storage, assigned, polarised=True)
    assert [row["pol_angle"] for row in table.rows.values()] == pytest.approx([-22.5, -112.5, -67, 31])
    assert not warnings(table)


def test_so3gs_gamma_leaks_temperature_into_b(tmp_path):
    """A differential ellipticity at 45° to the polarisation gives TB and no TE."""
    columns = {"name": "ab", "xi_deg": (0, 0), "eta_deg": (0, 0), "gamma": (22.5, 112.5)}
    path = write(tmp_path / "plane.csv", columns)
    options = {"angles": "0,45,20", "polarised": True, "diff_ellipticity": "2%@22.5deg", "lmax": 400}
    window("gauss:30arcmin", focal_plane=path, **options).write(tmp_path / "out.ecsv")
    row = Table.read(tmp_path / "out.ecsv")[200]
    assert (row["leak_te"], row["leak_tb"]) == pytest.approx((0, -2.42e-3), abs=1e-5)


def test_the_sense_of_other_angles_beside_xi_and_eta(tmp_path):
    base = {"name": "ab", "xi_deg": (0, 1), "eta_deg": (0, 0), "pol_angle": (10, 100)}
    both = read_focal_plane(write(tmp_path / "both.csv", base | {"gamma": (10, 100)}))
    assert values(both, "pol_angle") == [-10, -100] and not warnings(both)
    alone = read_focal_plane(write(tmp_path / "alone.csv", base))
    assert values(alone, "pol_angle") == [10, 100] and "clockwise" in warnings(alone) and not warnings(alone, False)
    assert not warnings(read_focal_plane(tmp_path / "alone.csv", None, [parse_column("pol_angle=pol_angle")]))
    with pytest.raises(InputError, match="are sines"):
        read_focal_plane(write(tmp_path / "far.csv", {"name": "ab", "xi": (0, 10), "eta": (0, 0)}), 1.0)


@pytest.mark.parametrize(
    ("columns", "field", "expected"),
    [
        ({"net_150": (300, 900)}, "net", [300, 900]),
        ({"pol_angle": ("0°", "90°")}, "pol_angle", [0, 90]),
        ({"pol_angle": ("0", "1.5 rad")}, "pol_angle", [0, np.degrees(1.5)]),
        ({"pol_efficiency (%)": (95, 90)}, "pol_efficiency", [0.95, 0.9]),
        ({"x_mm": (0, 14), "x_arcmin": (0, 60)}, "x", [0, 1]),
        ({"weight": (4, 1), "net": (100, 200)}, "weight", [4, 1]),
        ({"wafer": (1, 2), "serial": (70, 31), "time": (60001.2, 60002.5), "note": "xy"}, "weight", [None, None]),
    ],
)
def test_columns_that_settle_their_meaning_are_quiet(pair, columns, field, expected):
    focal_plane = pair(columns)
    assert values(focal_plane, field) == pytest.approx(expected) and not warnings(focal_plane)


@pytest.mark.parametrize(
    ("columns", "named", "assignment", "field", "expected", "silencer"),
    [
        (
            {"theta_pol": (0, 90), "net": (1, 1)},
            "theta_pol",
            "pol_angle=theta_pol",
            "pol_angle",
            [0, 90],
            "pol_angle=none",
        ),
        ({"chi": ("0°", "90°"), "net": (1, 1)}, "chi", "pol_angle=chi", "pol_angle", [0, 90], "pol_angle=none"),
        ({"sens": (400, 900)}, "sens", "net=sens", "net", [400, 900], "weight=none"),
        ({"net_90": (1, 2), "net_150": (3, 1)}, "net_90", "net=net_150", "net", [3, 1], "net=none"),
        ({"time": (10, 30)}, "time", "time=time", "time", [10, 30], "time=none"),
        ({"net": (1, 2), "time_on_sky": (1, 3)}, "time_on_sky", "time=time_on_sky", "time", [1, 3], "time=none"),
        ({"weight": (1, 1), "net": (1, 2)}, "net", "net=net", "net", [1, 2], "net=none"),
        (
            {"pol_angle": (0, 90), "gamma": (10, 100)},
            "gamma",
            "pol_angle=gamma",
            "pol_angle",
            [10, 100],
            "pol_angle=pol_angle",
        ),
        ({"status": ("ok", "dead")}, "status", "flag=status", "name", ["a"], "flag=none"),
        ({"good": ("False", "True")}, "good", "flag=good", "name", ["b"], "flag=none"),
    ],
)
def test_a_column_that_could_matter_is_named_and_its_remedies_work(
    pair, columns, named, assignment, field, expected, silencer
):
    try:
        message = warnings(pair(columns))
    except Question as question:
        message = str(question)
    assert repr(named) in message and "--detector-column" in message
    assigned = pair(columns, assignment)
    assert values(assigned, field) == expected and not warnings(assigned)
    assert not warnings(pair(columns, silencer))


def test_a_question_can_be_answered_with_none(pair):
    for columns, answer in (({"ellipticity": (0.1, 0.2)}, "axis_ratio=none"), ({"flag": (0, 1)}, "flag=none")):
        with pytest.raises(Question, match=answer):
            pair(columns | {"net": (1, 2)})
        assert len(pair(columns | {"net": (1, 2)}, answer).detectors) == 2
    assert values(pair({"flag": (0, 1), "net": (1, "")}, "flag=flag"), "name") == ["a"]


@pytest.mark.parametrize("header", ["x_mm,y_mm", "x (µm),y (µm)", "x_um,y_um", "x [cm],y [cm]", "x_microns,y_microns"])
@pytest.mark.parametrize("unit", [None, 1.0])
def test_lengths_need_a_plate_scale(tmp_path, header, unit):
    (tmp_path / "plane.csv").write_text(f"name,{header}\na,0,0\nb,0.1,0\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"plane.csv: column 'x.* plate scale"):
        read_focal_plane(tmp_path / "plane.csv", unit)


@pytest.mark.parametrize(
    ("columns", "channels"),
    [
        ({"band": ("f090", "f150")}, "f090 f150"),
        ({"frequency [Hz]": (1.5e11, 9e10)}, "f150 f090"),
        ({"band": ("MF1", "MF2"), "bandcenter": (93, 145)}, "MF1 MF2"),
        ({"channel": ("pa5_f090", "pa5_f150")}, "pa5_f090 pa5_f150"),
        ({"channel": (90, 150)}, "f090 f150"),
        ({"name": ("100-1a", "143-5")}, "f100 f143"),
        ({"name": ("LFI27M", "LFI24S")}, "f030 f044"),
        ({"bandcenter": (147.2, 151.9)}, "f150 f150"),
        ({"bandpass": ("f090", "NC")}, "f090"),
        ({"band": (0, 5), "channel": (17, 301), "bandpass": ("f090", "f150")}, "f090 f150"),
        ({"band": (0, 5), "channel": (17, 301)}, ""),
        ({"channel": ("ch01", "ch02")}, ""),
        ({"freq_MHz": (4100, 5900)}, ""),
    ],
)
def test_each_detector_has_its_channel(pair, columns, channels):
    focal_plane = pair(columns)
    assert list(focal_plane.bands.values()) == channels.split() and not warnings(focal_plane)
    assert not pair(columns, "band=none").bands and not pair(columns, "channel=none").bands


def test_a_column_of_names_is_not_one_of_channels(tmp_path):
    assert not open_detector_table(write(tmp_path / "t.csv", {"channel": "ab", "net": (1, 2)}), polarised=False).bands


def test_a_centre_and_a_plausible_width_give_a_passband(pair):
    focal_plane = pair({"bandcenter": (150, 90), "bandwidth": (38, 0.25), "tube": ("MF2", "MF1")}, "band=tube")
    merged = merge_focal_planes([focal_plane, pair({"bandcenter": (220, 280)})])
    assert (merged.bands, merged.passbands) == ({"a": "MF2", "b": "MF1"}, {"a": "150GHz,38GHz"})
    assert "the passband of b" in [entry.item for entry in focal_plane.reading.unused]


@pytest.mark.parametrize("name", ["toast_ground_v2.h5", "toast_focalplane.h5"])
def test_observations_give_their_channels_and_passbands(data, name):
    focal_plane = open_focal_plane(data / "generated" / name)
    assert (focal_plane.bands["d0a-150"], focal_plane.passbands["d0a-150"]) == ("f150", "150GHz,20GHz")


def test_litebirds_records_give_their_channels_and_passbands(data, tmp_path):
    h5py, path = pytest.importorskip("h5py"), tmp_path / "observation.h5"
    path.write_bytes((data / "generated/litebird_obs_full.h5").read_bytes())
    with h5py.File(path, "r+") as file:
        first, second = json.loads(file["tod"].attrs["detectors"])
        first |= {"bandcenter_ghz": 40.0, "bandwidth_ghz": 12.0, "channel": "L1-040"}
        file["tod"].attrs["detectors"] = json.dumps([first, second | {"bandcenter_ghz": 140.0}])
    focal_plane = open_focal_plane(path)
    assert (focal_plane.bands, focal_plane.passbands) == ({"a": "L1-040", "b": "f140"}, {"a": "40GHz,12GHz"})


def test_a_further_focal_plane_is_named(tmp_path):
    plane = Table({"name": ["a", "b"], "x_deg": [0, 1.0], "y_deg": [0, 0.0]})
    tables = {"W1": plane, "W2": plane, "PASSBAND": Table({"nu": [1.0, 2], "weight": [1.0, 2]})}
    fits.HDUList([fits.PrimaryHDU(), *(fits.BinTableHDU(t, name=name) for name, t in tables.items())]).writeto(
        tmp_path / "plane.fits"
    )
    for name in ("W1", "W2"):
        plane.write(tmp_path / "plane.h5", path=f"{name}/plane", append=True)
    for name in ("plane.fits", "plane.h5"):
        message = warnings(read_focal_plane(tmp_path / name))
        assert "W2" in message and "W1" not in message and "PASSBAND" not in message


def test_real_focal_planes_bring_no_warning(data):
    for name in ("RIMO_LFI_npipe5_symmetrized.fits", "LFI_FPDB_DX11D_R2.2.fits"):
        assert not read_focal_plane(data / "detectors" / name).reading.warnings(polarised=True)
    quiet = ("toast_focalplane.h5", "toast_plane_8deg.h5", "toast_ground_v1.h5", "toast_ground_v2_flac.h5")
    for name in (*(f"generated/{name}" for name in quiet), "detectors/s4_SAT_MF2_wafer.txt"):
        assert not warnings(read_focal_plane(data / name, np.radians(1)))


VALID = {
    "name": "abc",
    "x_deg": (0, 1, 2),
    "y_deg": (0.5, 0, -1),
    "fwhm_arcmin": (30, 31, 32),
    "axis_ratio": (1.1, 1.2, 1.05),
    "beam_angle": (10, 20, 130),
    "pol_angle": (0, 90, 45),
    "pol_efficiency": (0.9, 0.95, 0.99),
    "net": (300, 400, 900),
}
TRACE_OF_A_DROPPED_COLUMN = {
    "fwhm_arcmin": "no beam widths",
    "axis_ratio": "circularly symmetric",
    "beam_angle": "major axis points up",
    "pol_angle": "no polarisation angles",
    "pol_efficiency": "no polarisation efficiencies",
    "net": "no weights",
}


@settings(max_examples=50)
@given(
    order=st.permutations(list(VALID)),
    change=st.sampled_from(["reorder", "rename", "add", "drop"]),
    new_name=st.sampled_from(["quux", "psi", "gamma", "weight", "sigma", "rho", "net_90", "dx", "time", "flag", "e1"]),
    as_table=st.booleans(),
)
def test_a_changed_column_changes_nothing_or_is_named(tmp_path, order, change, new_name, as_table):
    def read(columns):
        path = write(tmp_path / "plane.csv", columns)
        return open_detector_table(path, polarised=True) if as_table else read_focal_plane(path)

    target, columns = order[0], {name: VALID[name] for name in order}
    if change != "reorder":
        columns[new_name] = columns.pop(target) if change != "add" else (7, 11, 2)
    if change == "drop":
        del columns[new_name]
    try:
        result = read(columns)
    except InputError as error:
        assert not isinstance(error, ReaderFailure)
        assert change != "reorder" and (new_name in str(error) or target.partition("_")[0] in str(error))
        return
    if result == read(VALID):
        return
    was_given_a_role = any(repr(new_name) in entry.item for entry in result.reading.used)
    if change == "drop" or (change == "rename" and (was_given_a_role or target == "fwhm_arcmin")):
        assert was_given_a_role or TRACE_OF_A_DROPPED_COLUMN[target] in " ".join(result.reading.assumed)
    else:
        assert was_given_a_role or repr(new_name) in warnings(result)
