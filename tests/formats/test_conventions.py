"""One scan gives the same result in every scan-log format and angle convention, and assumptions are reported."""

import json

import h5py
import numpy as np
import pytest
from astropy.table import Table

import beamstudio as bs
from beamstudio.scan.orientation import parallactic_angle
from tests.formats import writers
from tests.formats.beams.test_beams import ARRAY
from tests.support import direct_moments, exported_blm, moments_of, warned, window, write_log

AZ, ROLL = np.tile(100.125 + 0.25 * np.arange(160), 2), np.repeat([35.0, -10.0], 160)
Q = np.degrees(parallactic_angle(np.radians(AZ), np.radians(50), np.radians(-23)))
BETA = Q - ROLL
SITE = {"site": "-23deg"}


def table(**columns):
    return Table(columns, units=dict.fromkeys(columns, "deg"))


def schedule(path):
    lines = (f"2027-06-01 0{h}:00:00 2027-06-01 0{h}:30:00 {r} p 100 140 50 0 0\n" for h, r in ((1, 35), (2, -10)))
    parked = "2027-06-01 03:00:00 2027-06-01 09:00:00 0 cooler_cycle 180 180 60 0 0\n"
    path.write_text("SITE TEL -23.0 -67.8 5200.0\n" + "".join(lines) + parked)


def write_linked_hdf5(path):
    with h5py.File(path.with_name("flags.h5"), "w") as file:
        file["bad"] = np.arange(330) >= 320
    with h5py.File(path, "w") as file:
        file["raw/angle_3"] = np.r_[BETA, np.zeros(10)]
        file["psi_deg"], file["flag"] = h5py.SoftLink("/raw/angle_3"), h5py.ExternalLink("flags.h5", "/bad")


def fits_log(**columns):
    return lambda path: table(**columns).write(path, format="fits")


SCAN_LOGS = {
    "iau": (fits_log(psi=BETA), {}),
    "healpix": (fits_log(psi=180 - BETA), {"convention": "healpix"}),
    "litebird": (fits_log(psi=90 - BETA), {"convention": "litebird"}),
    "sotodlib": (fits_log(psi=-BETA), {"convention": "sotodlib"}),
    "roll": (fits_log(az=AZ, el=50 + 0 * AZ, roll=ROLL), SITE),
    "TOAST's angle": (fits_log(par_angle=Q, boresight_angle=ROLL), {}),
    "Simons encoder": (fits_log(az=AZ, el=50 + 0 * AZ, boresight=-ROLL), SITE),
    "a deck, by option": (fits_log(par_angle=Q, deck=ROLL), {"boresight_sign": "minus"}),
    "schedule": (schedule, {}),
    "CSV": (lambda path: Table({"psi_deg": BETA}).write(path, format="ascii.csv"), {}),
    "NPZ": (writers.npz(psi_rad=np.radians(BETA)), {}),
    "astropy's HDF5": (lambda path: table(psi=BETA).write(path, format="hdf5", path="t", serialize_meta=True), {}),
    "HDF5 links": (write_linked_hdf5, {}),
}


@pytest.mark.parametrize("form", SCAN_LOGS)
def test_every_scan_log_rotates_the_beam_alike(tmp_path, form):
    write, keywords = SCAN_LOGS[form]
    write(tmp_path / "log")
    np.testing.assert_allclose(moments_of(tmp_path / "log", **keywords)[:9], direct_moments(BETA), atol=1e-7)
    rotated = exported_blm(ARRAY, scan=bs.read_scan(tmp_path / "log", **keywords))
    np.testing.assert_allclose(rotated, exported_blm(ARRAY, angles=BETA), atol=1e-6)


def test_a_broken_link_is_an_error(tmp_path):
    write_linked_hdf5(tmp_path / "log.h5")
    (tmp_path / "flags.h5").unlink()
    with pytest.raises(ValueError, match=r"'flag' is a link to flags\.h5, which is missing"):
        bs.read_scan(tmp_path / "log.h5")


def test_an_ambiguous_boresight_sign_brings_a_warning_until_it_is_given(cli, tmp_path):
    fits_log(par_angle=Q, deck=ROLL)(tmp_path / "log.fits")
    assert "plus column 'deck'" in cli("info", "log.fits").out
    assert warned(window("gauss:9arcmin", scan="log.fits"), "--boresight-sign")
    assert not window("gauss:9arcmin", scan="log.fits", boresight_sign="plus").warnings


def test_info_says_how_a_beams_axes_were_taken_and_an_option_changes_that(cli, tmp_path):
    columns = [writers.X.ravel(), writers.Y.ravel(), writers.right_handed(writers.X, writers.Y).ravel()]
    Table(columns, names=["xi_arcmin", "eta_arcmin", "power"]).write("beam.csv")
    assumed = json.loads(cli("info", "beam.csv", "--json").out)["beams"][0]["assumed"]
    assert assumed == ["'xi_arcmin' points right, and 'eta_arcmin' up", "the beam is column 'power'"]
    np.testing.assert_allclose(exported_blm(bs.read_beam("beam.csv", axes="up,right")), exported_blm(ARRAY), atol=1e-7)


def test_rows_that_the_user_left_out_bring_no_warning(tmp_path):
    log = write_log(tmp_path / "log.fits", psi=[10.0, 20.0, 30.0], type=["SCAN", "SLEW", "SCAN"])
    assert not window("gauss:9arcmin", scan=log, select="type=SCAN").warnings


def test_a_net_column_is_suggested_as_the_noise_level(tmp_path):
    log = write_log(tmp_path / "log.fits", psi=[10.0, 20.0], NET=[1.0, 2.0])
    assert warned(window("gauss:9arcmin", scan=log), "--column sigma=NAME")
