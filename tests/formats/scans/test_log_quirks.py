"""Scan logs that could be silently misread: each gives the right window, a warning or a refusal."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.table import Table

import beamstudio as bs
from tests.support import direct_moments, moments_of, round_power, warned, window, write_log

BEAM = "gauss:20x5arcmin"
RA, DEC = np.random.default_rng(0).uniform([[100], [-31]], [[102], [-29]], (2, 8000))
PSI = 90 * RA


def curves_of(tmp_path, **columns):
    Table(columns).write(tmp_path / "log.csv", overwrite=True)
    return window(BEAM, scan=tmp_path / "log.csv", pixel="healpix:512", lmax=1600)


@pytest.mark.parametrize(
    "positions",
    [
        {"RA (h)": RA / 15, "Dec (deg)": DEC},
        {"glon": RA, "glat": DEC},
        {"phi_rad": np.radians(RA), "theta_rad": np.radians(90 - DEC)},
    ],
)
def test_positions_in_hours_galactic_coordinates_or_colatitude(tmp_path, positions):
    in_degrees = curves_of(tmp_path, psi_deg=PSI, ra_deg=RA, dec_deg=DEC)
    curves = curves_of(tmp_path, psi_deg=PSI, **positions)
    np.testing.assert_allclose(curves.b2_local, in_degrees.b2_local, rtol=1e-6)


@pytest.mark.parametrize(
    ("columns", "fragment"),
    [
        ({"psi_deg": PSI, "is_bad": RA > 101}, "no flags are used, though it has is_bad"),
        ({"psi_deg": PSI, "net": 1 + 0 * PSI}, "no weights are used"),
        ({"psi_deg": PSI, "lon": RA, "lat": DEC}, "no positions are used"),
        ({"pa_deg": PSI, "deck_deg": PSI}, "--column boresight=deck_deg"),
        ({"psi": PSI % 6.3 + 0.05}, "psi=psi:rad"),
        ({"psi_deg": PSI, "ra": RA / 15, "dec": DEC}, "ra=ra:hours"),
    ],
)
def test_an_assumption_or_an_unused_column_brings_a_warning(tmp_path, columns, fragment):
    assert warned(curves_of(tmp_path, **columns), fragment)


def test_a_plain_log_brings_no_warning_and_info_lists_what_is_unused(cli, tmp_path):
    assert curves_of(tmp_path, psi=[0, 90], volts=[1, 2]).warnings == ()
    assert json.loads(cli("info", "log.csv", "--json").out)["unused_columns"] == ["volts"]


def test_hdf5_groups_of_one_length_are_one_log(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["pointing/psi_deg"], file["noise/weight"], file["flags"] = [10, 50, 80], [1, 3, 5], [0, 0, 1]
    np.testing.assert_allclose(moments_of(tmp_path / "log.h5")[:9], direct_moments([10, 50], [1, 3]), atol=1e-8)


def test_motion_needs_rows_in_order(tmp_path):
    log = write_log(tmp_path / "log.fits", ra=RA, dec=DEC, time=RA)
    with pytest.raises(ValueError, match="order of time"):
        window(BEAM, scan=log, orientation="motion")


def test_log_options_that_have_no_effect_bring_a_warning(cli, tmp_path):
    cli("reduce", write_log(tmp_path / "log.fits", psi=PSI), "-o", "summary.fits")
    assert "had no effect" in cli("export", BEAM, "--scan", "summary.fits", "--select", "a=1", "-o", "w.fits").err
    assert "there is none" in cli("export", BEAM, "--convention", "toast", "-o", "w.fits", status=2).err


def test_logs_weighted_in_different_ways_bring_a_warning(tmp_path):
    logs = [write_log(tmp_path / "a.fits", psi=PSI), write_log(tmp_path / "b.fits", psi=PSI, sigma=1e-3)]
    assert warned(window(BEAM, scan=logs), "not on one scale")


@pytest.mark.parametrize(
    ("convention", "column", "warns"),
    [("toast", "detector", True), ("healpix", "detector", False), ("toast", "", False)],
)
def test_toasts_psi_of_each_detector_is_questioned(cli, convention, column, warns):
    Path("log.csv").write_text(f"psi_deg,{column}\n10,gauss\n50,gauss\n" if column else "psi_deg\n10\n50\n")
    printed = cli("export", BEAM, "--scan", "log.csv", "--convention", convention, "--lmax", 100, "-o", "w.fits")
    assert ("includes its polarisation angle" in printed.err) == warns


@pytest.mark.parametrize(("keywords", "first"), [({"net": [1, 2]}, 12 / 13), ({"net": [1, 2], "time": [1, 1]}, 4 / 5)])
def test_a_net_with_no_time_takes_the_time_from_a_log_that_names_its_detectors(tmp_path, keywords, first):
    (log := tmp_path / "log.csv").write_text("psi_deg,detector\n0,p\n0,p\n0,p\n0,q\n")
    beams = [bs.gaussian_beam("29arcmin", name="p"), bs.gaussian_beam("35arcmin", name="q")]
    amplitude = first * round_power(300, 29) ** 0.5 + (1 - first) * round_power(300, 35) ** 0.5
    assert window(beams, scan=log, lmax=300, **keywords).b2_eff[300] == pytest.approx(amplitude**2, rel=1e-6)
