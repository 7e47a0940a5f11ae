"""Scan logs, schedules, moment maps and summaries account for their whole files."""

import json
import os
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from beamstudio.core.errors import InputError
from beamstudio.core.reading import Reading, Relevance, UnusedItem
from beamstudio.formats.scans.options import ScanOptions
from beamstudio.formats.scans.readers import open_scan
from beamstudio.formats.scans.summary_file import write_summary
from beamstudio.scan.reduce import reduce_scans
from beamstudio.scan.summary import SummaryRecipe
from tests.support import direct_moments, moments_of, warned, window, write_log

SAMPLES = Path(__file__).parents[2] / "samples"
RANDOM = np.random.default_rng(0)
PSI, WEIGHT, FLAG = RANDOM.uniform(0, 90, 60), RANDOM.uniform(0.5, 3, 60), RANDOM.integers(0, 2, 60)
AZ_EL = {"az": np.linspace(100, 160, 60), "el": 50.0}
SCHEDULE = "SITE TEL -23.0 -67.8 5200.0\n2027-06-01 00:00:00 2027-06-01 01:00:00 {} patch 100 140 50 0 0\n"


def told(path, *columns, polarised=False, **options):
    """Every warning from opening a scan."""
    scan = open_scan(Path(path), ScanOptions(columns=columns, **options))
    return " ".join(map(str, [*scan.notes, *scan.reading.warnings(polarised=polarised)]))


@pytest.mark.parametrize(
    ("known", "values", "role"),
    [({"psi": PSI}, WEIGHT, "weight"), ({"psi": PSI}, FLAG, "flag"), (AZ_EL, PSI - 45, "boresight")],
)
def test_an_unknown_column_that_could_fill_a_lacking_role_warns_until_it_is_settled(tmp_path, known, values, role):
    log, site = write_log(tmp_path / "log.fits", **known, q7=values), "-23deg"
    assert f"--column {role}=none" in told(log, site=site) and "'q7'" in told(log, site=site)
    assert told(log, f"{role}=none", site=site) == ""
    assert "not used" not in told(log, f"{role}=q7", site=site)


def test_housekeeping_and_row_numbers_are_quiet(tmp_path):
    rows = np.arange(60)
    columns = {
        "Unnamed: 0": rows,
        "leg": rows // 9,
        "pwv": WEIGHT,
        "Ch0": 840 + WEIGHT,
        "k": 0 * rows + 3,
        "d": PSI - 9,
    }
    assert told(write_log(tmp_path / "log.ecsv", psi=PSI, **columns)) == ""


def test_names_with_a_prefix_or_a_band_fill_roles_but_never_displace_a_plain_one(tmp_path):
    log = write_log(tmp_path / "log.fits", det_psi_deg=PSI, weight_150=WEIGHT, det_flags=FLAG)
    np.testing.assert_allclose(moments_of(log)[:9], direct_moments(PSI, WEIGHT * (1 - FLAG)), atol=1e-8)
    assert "weight_90, weight_150" in told(write_log(log, psi=PSI, weight_90=WEIGHT, weight_150=WEIGHT))
    write_log(log, **AZ_EL, scan_angle_deg=PSI, det_psi_deg=PSI, scan_flag=FLAG)
    assert open_scan(log, ScanOptions(site="-23deg")).roles.keys() == {"az", "el"}


def test_further_flags_a_channel_and_a_lone_coordinate_are_named(tmp_path):
    log = write_log(tmp_path / "log.fits", psi=PSI, flags=FLAG, sun_flag=FLAG[::-1], channel=FLAG, ra=PSI)
    assert all(words in told(log) for words in ("--select sun_flag=0", "detector=channel", "no column for dec"))
    assert told(log, "flag=flags", "detector=none", "ra=none") == ""


def test_other_tables_and_arrays_that_could_be_logs_or_weights_are_named(tmp_path):
    with h5py.File(path := tmp_path / "log.h5", "w") as file:
        file.update({"a/psi_deg": PSI, "a/ra_deg": PSI, "a/dec_deg": PSI / 2, "b/psi_deg": PSI[:7], "hk/v": PSI[:5]})
    assert "array b/psi_deg (it may belong to another scan log)" in told(path) and "hk/v" not in told(path)
    assert told(path, hdu="a") == ""
    tables = Table({"psi_deg": PSI}), Table({"weight": WEIGHT})
    fits.HDUList([fits.PrimaryHDU(), *map(fits.table_to_hdu, tables)]).writeto(path := tmp_path / "log.fits")
    assert "'weight'" in told(path) and told(path, "weight=none") == ""


STEP = np.arange(6000)


def circle(opening, axis_dec, step):
    """RA, dec and the position angle of the motion, in degrees, round an axis at RA 0."""
    opening, axis_dec, phase = np.radians(opening), np.radians(axis_dec), np.radians(step) * STEP[:, None]
    axis, east = np.array([np.cos(axis_dec), 0, np.sin(axis_dec)]), np.array([0, 1, 0])
    third = np.cross(axis, east)
    ahead = np.cos(opening) * axis + np.sin(opening) * (np.cos(phase) * east + np.sin(phase) * third)
    motion = -np.sin(phase) * east + np.cos(phase) * third
    ra, dec = np.arctan2(ahead[:, 1], ahead[:, 0]), np.arcsin(ahead[:, 2])
    psi = np.arctan2(motion[:, 1] * np.cos(ra) - motion[:, 0] * np.sin(ra), motion[:, 2] / np.cos(dec))
    return {"ra": np.degrees(ra), "dec": np.degrees(dec), "psi": np.degrees(psi)}


@pytest.mark.parametrize(("spin", "period"), [(110.4, 360), (-7.2, 360), (28.9, 180), (110.4 * (STEP > 1800), 360)])
def test_a_psi_that_includes_the_hwps_angle_brings_a_warning(tmp_path, spin, period):
    scan = circle(50, 45, 0.06)
    log = write_log(tmp_path / "log.fits", **scan | {"psi": (scan["psi"] + spin * STEP) % period})
    assert "spins steadily" in told(log)
    assert told(log, "hwp=none") == ""


def test_a_spin_is_found_from_times_alone_and_in_interleaved_detectors(tmp_path):
    assert "every 0.05 s" in told(write_log(tmp_path / "a.fits", psi=29.0 * STEP % 360, time=1.8e9 + STEP / 20))
    assert told(write_log(tmp_path / "b.fits", psi=6.0 * STEP % 360, time=1.8e9 + STEP)) == ""
    scan = {name: values[:, None] for name, values in circle(50, 45, 0.06).items()}
    pair = scan | {"psi": scan["psi"] + [0, 90]}
    assert told(write_log(tmp_path / "c.fits", **pair)) == ""
    pair["psi"] = (pair["psi"] + 29 * STEP[:, None]) % 360
    assert "by 29°" in told(write_log(tmp_path / "d.fits", **pair, detector=["a", "b"]))


@pytest.mark.parametrize(
    "geometry", [(85, 5.001, 0.5), (1, 90, 5), (10, 80.1, 3), (85, 0, 37)], ids=["pole", "round it", "narrow", "sparse"]
)
@pytest.mark.parametrize("rows", [STEP, RANDOM.permutation(STEP)], ids=["in order", "shuffled"])
def test_a_telescopes_own_motion_is_not_taken_for_a_spin(tmp_path, geometry, rows):
    scan = {name: values[rows] for name, values in circle(*geometry).items()}
    assert told(write_log(tmp_path / "log.fits", **scan)) == ""


@pytest.mark.parametrize(("chi", "hwp"), [(29.0 * np.arange(60) % 360, False), (0 * PSI + 10, True)])
def test_a_column_of_the_hwps_angle_is_checked_against_a_polarised_study(cli, chi, hwp):
    cli("reduce", write_log("log.fits", psi=PSI, hwp_angle_deg=chi), "-o", "summary.fits")
    keywords = {"beams": "gauss:60arcmin", "lmax": 40, "scan": "summary.fits"}
    assert warned(window(**keywords, polarised=True, hwp=hwp), "'hwp_angle_deg'")
    assert not warned(window(**keywords, polarised=True, hwp=not hwp), "hwp_angle")
    assert not warned(window(**keywords), "hwp_angle")


def test_999_arcsec_is_an_offset_only_where_the_scan_passes_through_it(tmp_path):
    def kept(x):
        log = open_scan(write_log(tmp_path / "log.fits", x_arcsec=x, y_arcsec=0.0, psi=10.0), ScanOptions())
        return len(log.read(0))

    assert kept(np.tile(np.arange(-999.0, 1000, 111), 3)) == 57
    assert kept(np.arange(900.0, 1100)) == 200
    assert kept(np.insert(np.arange(-300.0, 300), 50, [999, 999])) == 600
    assert kept(np.insert(np.arange(-1500.0, 1500, 10), 50, 999)) == 300


def test_a_fixed_orientation_is_said_plainly(tmp_path):
    log = open_scan(write_log(tmp_path / "log.fits", ra=PSI, dec=0.0), ScanOptions(orientation="fixed"))
    assert log.assumed == log.reading.assumed[:1] == ("β is fixed at zero",)


def test_scans_that_a_schedule_skips_are_named(tmp_path):
    scan_line = SCHEDULE.format(0).splitlines()[1]
    (path := tmp_path / "schedule.txt").write_text(f"{SCHEDULE.format(0)}##{scan_line}\nSPECIAL tuning\n# remark\n")
    assert told(path) == ""
    path.write_text(f"{SCHEDULE.format(0)}#{scan_line}\n{scan_line.replace('patch', 'SPECIAL_1')}\n")
    assert "line 3 " in told(path) and "line 4 " in told(path)


def as_written_by_1_0(path, inputs):
    with fits.open(SAMPLES / "summary-1.fits") as hdus:
        about = json.loads(hdus["ABOUT"].data.tobytes()) | {"inputs": inputs}
        hdus["ABOUT"].data = np.frombuffer(json.dumps(about).encode(), np.uint8)
        hdus.writeto(path, checksum=True, overwrite=True)


def test_a_summary_from_1_0_warns_once_even_after_merging_unless_its_input_was_read_rightly(cli):
    Path("schedule.txt").write_text(SCHEDULE.format(45))
    as_written_by_1_0("old.fits", ["schedule.txt"])
    assert "That input has one" in told("old.fits")
    cli("reduce", "old.fits", "-o", "new.fits")
    cli("reduce", "new.fits", "-o", "newer.fits")
    os.remove("schedule.txt")
    assert told("newer.fits").count("reduced by beamstudio 1.0") == 1
    Path("schedule.txt").write_text(SCHEDULE.format(0))
    write_log("plain.fits", psi=PSI)
    write_log("roll.fits", **AZ_EL, roll=PSI)
    as_written_by_1_0("old.fits", ["schedule.txt", "plain.fits"])
    assert told("old.fits") == ""
    as_written_by_1_0("old.fits", ["roll.fits", "plain.fits"])
    assert "roll.fits in this summary" in told("old.fits")


def test_a_summary_keeps_the_warnings_of_its_inputs_readings(cli):
    cli("reduce", write_log("log.fits", psi=PSI, q7=WEIGHT), "-o", "first.fits")
    cli("reduce", "first.fits", "-o", "second.fits")
    assert told("second.fits").count("'q7'") == 1
    assert fits.getval("second.fits", "FORMAT") == 1
    assert not reduce_scans([open_scan(Path("log.fits"), ScanOptions())], SummaryRecipe()).notes


def test_warnings_for_polarised_studies_are_stored_as_format_2(tmp_path):
    sample = open_scan(SAMPLES / "summary-2.fits", ScanOptions())
    assert [column[1:] for column in sample.hwp_columns] == [("hwp_angle_deg", True)]
    reading = Reading("obs.h5", "scan", unused=(UnusedItem("array q7", "it may be an angle", Relevance.IF_POLARISED),))
    write_summary(path := tmp_path / "summary.fits", replace(sample, input_readings=(reading,)), [])
    assert (fits.getval(path, "FORMAT"), told(path)) == (2, "")
    assert "array q7 in obs.h5" in told(path, polarised=True)


def test_h_maps_with_their_own_pixel_bring_no_warning(tmp_path):
    with h5py.File(path := tmp_path / "h_maps_det_A.h5", "w") as file:
        for key in ("0,0", "1,0", "2,0", "3,0", "4,0", "2,4"):
            file[f"{key}/Re"], file[f"{key}/Im"] = np.full(192, 9 if key == "0,0" else 0.1), np.zeros(192)
    assert told(path, polarised=True) == ""
    assert not warned(window("gauss:20deg", scan=path, pixel="healpix:4", lmax=8), "was made for")
    assert warned(window("gauss:20deg", scan=path, pixel="healpix:8", lmax=8), "was made for")


def test_polmoments_are_read_by_name_in_any_order(tmp_path):
    psi = np.radians(25)
    columns = {f"SUM_{f.__name__.upper()}_{m}_PSI": [f(m * psi)] * 12 for m in (4, 3, 2, 1) for f in (np.sin, np.cos)}
    Table(columns).write(path := tmp_path / "polmoments_A.fits")
    Table({"hits": [1.0] * 12}).write(tmp_path / "polmoments_A_hits.fits")
    moments = open_scan(path, ScanOptions()).totals["A"].moments
    np.testing.assert_allclose(moments[:5] / 12, direct_moments([180 - 25], m_count=5), atol=1e-12)
    assert told(path) == ""


def test_real_files_leave_nothing_that_warns(data, tmp_path):
    patterns = (
        "scans/*",
        "generated/*schedule.txt",
        "generated/*.ecsv",
        "generated/*h_maps*",
        "generated/*/polm*[SM].fits",
    )
    for path in (path for pattern in patterns for path in data.glob(pattern) if "pruned" not in path.name):
        scan = open_scan(path, ScanOptions(site="-23deg" if "aste" in path.name or "azel" in path.name else None))
        assert scan.reading.used and not scan.reading.warnings(polarised=True), path
        assert {str(note.kind) for note in scan.notes} <= {"mixed modes", "stationary scans"}, path


VALID = {"psi_deg": PSI, "ra_deg": PSI / 3, "dec_deg": WEIGHT, "weight": WEIGHT[::-1], "flag": FLAG}
ASSUMED_WITHOUT = {"weight": "same weight", "flag": "no row is flagged"}


@given(
    order=st.permutations(list(VALID)),
    name=st.sampled_from(list(VALID)),
    change=st.sampled_from(["rename", "add", "drop", "prefix", "reorder"]),
    suffix=st.sampled_from(["csv", "fits", "npz"]),
)
def test_a_changed_column_leaves_the_samples_alone_or_is_named(tmp_path, order, name, change, suffix):
    columns = {key: VALID[key] for key in order}
    new_name = f"det_{name}" if change == "prefix" else "q7_deg" if name.endswith("deg") else "q7"
    if change in ("rename", "prefix", "drop"):
        del columns[name]
    if change in ("rename", "prefix", "add"):
        columns[new_name] = VALID[name]
    path = tmp_path / f"log.{suffix}"
    np.savez(path, **columns) if suffix == "npz" else Table(columns).write(path, overwrite=True)
    try:
        log = open_scan(path, ScanOptions())
    except InputError as error:
        assert name == "psi_deg" and "--column psi=NAME" in str(error)
        return
    samples, is_kept = log.read(log.row_ranges()[0]), FLAG == 0
    expected = [np.radians(PSI), WEIGHT[::-1], np.radians(PSI / 3), np.radians(WEIGHT)]
    found = [samples.beta, samples.weight, samples.lon, samples.lat]
    if change == "rename":
        assert new_name in told(path)
    elif change == "drop":
        assert ASSUMED_WITHOUT.get(name, "no positions") in " ".join(log.reading.assumed)
    else:
        np.testing.assert_allclose(found, np.array(expected)[:, is_kept])
