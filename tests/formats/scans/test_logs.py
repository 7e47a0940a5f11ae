"""Scan logs in every container, encoding and layout; their times; and TOAST schedules."""

import gzip
import json

import h5py
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable, Table

import beamstudio as bs
from beamstudio.formats.scans import times
from beamstudio.formats.tables import text
from beamstudio.scan.orientation import parallactic_angle
from tests.support import direct_moments, moments_of, warned, window, write_log

PSI, WEIGHT = np.array([10.5, 47.25, 200.0, -33.125]), np.array([1.0, 2.5, 0.5, 4.0])
ROWS = [f"{p},{w},dét" for p, w in zip(PSI, WEIGHT, strict=True)]
CSV = "psi_deg,weight,note\n" + "\n".join(ROWS) + "\n"
TEXT_VARIANTS = {
    "plain": CSV.encode(),
    "BOM and CRLF": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": CSV.replace("\n", "\r").encode(),
    "UTF-16": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CSV.encode("utf-16-le"),
    "code page": CSV.replace("psi_deg", "PSI (°)").encode("cp1252"),
    "semicolons": CSV.replace(",", ";").replace(".", ",").encode(),
    "title and empty rows": ("Run 12,,\n,,\n" + CSV.replace("\n", "\n,,\n\n")).encode(),
    "quoted": "\n".join(",".join(f'"{f}"' for f in line.split(",")) for line in CSV.split()).encode(),
    "whitespace": (
        "# a comment\n# Psi [degrees]  weight note\n" + "\n".join("  " + r.replace(",", " \t ") for r in ROWS)
    ).encode(),
    "units row": CSV.replace("psi_deg,weight,note", "psi,weight,note\ndeg,,").encode(),
    "dashes for units": CSV.replace("note\n", "note\n-,-,-\n").encode(),
    "open quote in a note": CSV.replace("dét", '"windy', 1).encode(),
    "two files joined": (CSV + CSV).encode(),
    "true minus": CSV.replace("-", "−").encode(),
    "gzip": gzip.compress(CSV.encode()),
}


@pytest.mark.parametrize("variant", TEXT_VARIANTS)
def test_every_encoding_and_layout_of_text_gives_the_same_moments(tmp_path, variant):
    (tmp_path / "log").write_bytes(TEXT_VARIANTS[variant])
    np.testing.assert_allclose(moments_of(tmp_path / "log")[:9], direct_moments(PSI, WEIGHT), atol=1e-8)


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["scan/weight"] = WEIGHT
        file.create_dataset("scan/psi", data=np.radians(PSI)).attrs["unit"] = "radians"


def write_vector_cells_in_second_hdu(path):
    tables = (
        Table({"gain": [1.0]}),
        Table({"PSI": PSI.reshape(2, 2), "SIGMA": WEIGHT.reshape(2, 2) ** -0.5}, units=["deg", None]),
    )
    fits.HDUList([fits.PrimaryHDU(), *map(fits.table_to_hdu, tables)]).writeto(path)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("log.ecsv", lambda path: write_log(path, psi=PSI, weight=WEIGHT)),
        ("log.fits", write_vector_cells_in_second_hdu),
        ("log.npz", lambda path: np.savez(path, psi_rad=np.radians(PSI), weight=WEIGHT)),
        ("log.npz", lambda path: np.savez_compressed(path, rows=Table({"psi": PSI, "w": WEIGHT}).as_array())),
        ("log.h5", write_hdf5),
    ],
)
def test_binary_and_labelled_tables(tmp_path, name, write):
    write(tmp_path / name)
    np.testing.assert_allclose(moments_of(tmp_path / name)[:9], direct_moments(PSI, WEIGHT), atol=1e-8)


@pytest.mark.parametrize("range_bytes", [7, 16, 64])
def test_every_line_falls_in_exactly_one_row_range(tmp_path, monkeypatch, range_bytes):
    monkeypatch.setattr(text, "_RANGE_BYTES", range_bytes)
    psi = np.arange(60) ** 2 / 7
    (tmp_path / "log.csv").write_text("psi_deg,x\n" + "\n".join(f"{p},1" for p in psi))
    np.testing.assert_allclose(moments_of(tmp_path / "log.csv")[:9], direct_moments(psi), atol=1e-8)


def test_dropped_rows_are_counted_by_reason(cli, tmp_path):
    rows = ["10,1,0,SCAN", "50,1,0,scan", "20,1,4,SCAN", "30,0,0,SCAN", ",1,0,SCAN", "999,1,0,SCAN", "40,1,0,SLEW"]
    (tmp_path / "log.csv").write_text("\n".join(["psi_deg,weight,flag,type", *rows]))
    dropped = json.loads(cli("info", "log.csv", "--select", "type=SCAN", "--json").out)["dropped"]
    assert dropped == {
        "flagged": 1,
        "not selected": 1,
        "with a blank or impossible angle": 2,
        "with no positive weight": 1,
    }
    np.testing.assert_allclose(moments_of("log.csv", select={"type": "SCAN"})[:9], direct_moments([10, 50]), atol=1e-8)


@pytest.mark.parametrize(
    ("content", "fragment"),
    [
        ("psi\n0.1\n3.0\n999\n", "within ±2π.*--unit"),
        ("a,b\n1,2\n", "--column psi=NAME"),
        ("psi_deg,pa_deg\n1,2\n", "could each be psi"),
        ("az,el\n100,45\n", "--site"),
        ("x,y,psi\n100,45,30\n", "'x' has no unit"),
        ("psi_deg,w\n1,2\n3\n4,5\n", "line 3 has 1 fields"),
        ("psi_deg,w\n1,2\n3,x\n4,5\n", "line 3, column 'w'"),
        ("psi_deg,w\n1,2\n#DIV/0!,3\n4,5\n", "line 3, column 'psi_deg'"),
        ("psi_deg,flag\n1,1\n", "every row was dropped"),
        ("psi_deg\tw\n1,234\t1\n", "thousands separator"),
        ("psi_deg,detector\n1,other\n", "no samples for gauss"),
    ],
)
def test_an_ambiguous_or_broken_scan_log_is_refused_with_the_reason(tmp_path, content, fragment):
    (tmp_path / "log.csv").write_text(content)
    with pytest.raises(ValueError, match=fragment):
        window("gauss:10arcmin", scan=tmp_path / "log.csv")


def test_a_unit_for_offsets_is_not_applied_to_the_orientation(tmp_path):
    (tmp_path / "log.csv").write_text("x,y,psi\n1,2,40\n3,4,70\n")
    np.testing.assert_allclose(moments_of(tmp_path / "log.csv", unit="arcmin")[:9], direct_moments([40, 70]), atol=1e-8)


def test_a_log_with_no_detector_column_applies_to_every_beam(tmp_path):
    beams = [bs.gaussian_beam("20arcmin", "5arcmin", name="p"), bs.gaussian_beam("12arcmin", "9arcmin", name="q")]
    for_all, by_detector = (
        write_log(tmp_path / "all.fits", psi=[10.0]),
        write_log(tmp_path / "own.fits", psi=[70.0, 5.0], detector=["p", "z"]),
    )
    spelt_out = write_log(tmp_path / "each.fits", psi=[10.0, 10.0, 70.0], detector=["p", "q", "p"])
    curves = window(beams, scan=[for_all, by_detector])
    np.testing.assert_allclose(curves.window2, window(beams, scan=spelt_out).window2, rtol=1e-8)
    assert warned(curves, "rows for z match no beam")


def test_times_in_every_form():
    from astropy.time import Time

    instant = Time("2017-11-10T11:41:19.3")
    from_numbers = [
        times.mjd_from_numbers(np.array([value]))[0]
        for value in (instant.mjd, instant.jd, instant.unix, 20171110114119.3)
    ]
    np.testing.assert_allclose(
        [*from_numbers, *times.mjd_from_iso(["2017-11-10 11:41:19.3Z"])], instant.mjd, atol=1e-7, rtol=0
    )


SITE = "# a comment\nSITE TEL -23.0 -67.8 5200.0\n"
SCANS = [
    ("2027-06-01 00:00:00", "2027-06-01 01:00:00", 45, 100, 140, 50),
    ("2027-06-01 02:00:00", "2027-06-01 05:00:00", 0, 340, 20, 60),
]


def write_schedule(path, form):
    if form == "ecsv":
        names = ["start_time", "stop_time", "boresight_angle", "azmin", "azmax", "el"]
        site = {"site_lat": -23.0 * u.deg, "site_lon": -67.8 * u.deg, "site_alt": 5200 * u.m}
        QTable(rows=SCANS, names=names, units=[None, None] + ["deg"] * 4, meta=site).write(path, format="ascii.ecsv")
        return
    line = {
        "short": "{} {} {} patch {} {} {} 0 0\n",
        "ctime": "{} {} 61557.0 61557.1 {} 12 {} {} {} S 1 2 3 4 5 6 7 8 0.1 0 0 0.058\n",
        "partial": "{} {} {} patch {} {} {} -1 0\n",
        "bars": "{}|{}|{}|a patch 2|{}|{}|{}|0|0\n",
        "long": "{} {} 61557.0 61557.1 {} patch {} {} {} R 1 2 3 4 5 6 7 8 0.1 0 0\n",
    }[form]
    path.write_text(SITE + "".join(line.format(*scan) for scan in SCANS) + "SPECIAL anything\n")


@pytest.mark.parametrize("form", ["short", "bars", "long", "ctime", "partial", "ecsv"])
def test_schedules_weight_each_scan_by_its_duration(tmp_path, form):
    write_schedule(tmp_path / "schedule", form)
    fraction = (np.arange(4000) + 0.5) / 4000
    beta = [
        np.degrees(parallactic_angle(np.radians(low + 40 * fraction), np.radians(el), np.radians(-23))) - roll
        for _, _, roll, low, _, el in SCANS
    ]
    np.testing.assert_allclose(
        moments_of(tmp_path / "schedule")[:9], direct_moments(np.ravel(beta), np.repeat([1, 3], 4000)), atol=1e-4
    )
