"""A damaged file may be read or refused, but it never raises anything other than `InputError`."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamstudio.core.errors import InputError
from beamstudio.formats.spectrum import read_spectrum
from beamstudio.present.describe import describe
from tests.formats import test_ordinary_files, writers
from tests.formats.scans import test_logs
from tests.support import ellipse, grid, write_log

RADIUS = np.arange(24) * 1.5
X, Y = grid(11, 3.5)
CUTS = [axis.ravel() for axis in np.meshgrid(RADIUS, [0, 90, 180, 270])]


def grasp_fields(power):
    return "".join(f"{a:.4E} 0.0 0.0 0.0\n" for a in np.sqrt(power).ravel())


def rows(header, *columns):
    return header + "".join(" ".join(f"{value:.5g}" for value in row) + "\n" for row in zip(*columns, strict=True))


STUDY = """format = 1
pixel = "5arcmin"
angles = [0, 45.5]
bands = [[10, 20]]
[[beams]]
source = "gauss:10arcmin"
weight = 2
taper = "30,40arcmin"
[[scans]]
source = "example:scan"
columns = ["psi=psi"]
"""
TEXTS = {
    "grd": "grid\n++++\n1\n1 3 2 1\n0 0\n-0.005 -0.005 0.005 0.005\n11 11 0\n" + grasp_fields(ellipse(X, Y, 12, 10)),
    "cut": "".join(
        f"cut\n0.0 0.025 24 {phi} 3 1 2\n" + grasp_fields(ellipse(RADIUS, 0, 10, 10)) for phi in (0, 90, 180, 270)
    ),
    "profile": rows("# theta_arcmin beam\n", RADIUS, ellipse(RADIUS, 0, 10, 10)),
    "points": rows("x_arcmin y_arcmin power\n", X.ravel(), Y.ravel(), ellipse(X, Y, 12, 10).ravel()),
    "window": rows("# ell B\n", range(20), 1 / (1 + np.arange(20))),
    "csv": "time,az_deg,el_deg,psi_deg,sigma,flag,detector\n" + "2027-01-01 00:00:00,100,50,12.5,2,0,a\n" * 6,
    "detectors": "name,net,time\na,1.5,20\nb,2.5,30\n",
    "focal_plane": "name,x_deg,y_deg,pol_angle,fwhm_arcmin,axis_ratio\na,0.5,1,45,10,1.1\nb,-1,2,135,11,1.2\n",
    "toml": STUDY,
    "cst": rows(writers.CST + "\n", *CUTS, *[-(CUTS[0] ** 2) / 10] * 3),
    "matrix": rows("", *ellipse(*grid(17, 2.5), 12, 10)),
    "class": rows("# dimensionless\n# 1:l 2:TT 3:EE 4:TE\n", range(2, 26), *[1e-10 / (1 + RADIUS)] * 3),
}
WRITERS = {name: lambda path, text=text: path.write_text(text) for name, text in TEXTS.items()} | {
    "ecsv": lambda path: write_log(path, psi=np.arange(9.0), ra=1.0, dec=2.0),
    "schedule": lambda path: test_logs.write_schedule(path, "long"),
    "ctime": lambda path: test_logs.write_schedule(path, "ctime"),
    "npz": writers.npz(beam=ellipse(X, Y, 12, 10), x_arcmin=X[0], y_arcmin=Y[:, 0]),
    "h5": writers.hdf5,
    "beamfits": writers.beamfits(False),
    "bl.fits": test_ordinary_files.REFERENCES["image of four rows"],
    "schedule.ecsv": lambda path: test_logs.write_schedule(path, "ecsv"),
}
JUNK = [
    b"",
    b"\n",
    b" ",
    b",",
    b"-",
    b"0",
    b"9",
    b"e99",
    b"nan",
    b"inf",
    b'"',
    b"#",
    b"\x00",
    b"\xff",
    b"99999999999",
    b"=",
    b"|",
]
# Each edit is a fractional position in the file, a number of bytes to remove, and the bytes to insert.
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(JUNK)), max_size=3)


@pytest.mark.parametrize("form", WRITERS)
def test_a_damaged_file_raises_only_input_error(tmp_path, form):
    clean = tmp_path / f"clean.{form}"
    WRITERS[form](clean)
    values = {"scale": "2.5arcmin"} if form == "matrix" else {}
    assert form == "class" or describe(str(clean), values)["kind"]
    file_numbers = iter(range(10**6))

    @settings(max_examples=40)
    @given(EDITS, st.none() | st.floats(0, 1))
    def check(edits, kept_fraction):
        content = clean.read_bytes()
        for position, removed, junk in edits:
            # Squaring favours the headers, where damage changes the most.
            offset = int(position**2 * len(content))
            content = content[:offset] + junk + content[offset + (len(junk) if b"\0" in content else removed) :]
        path = tmp_path / f"{next(file_numbers)}.{form}"
        path.write_bytes(content[: None if kept_fraction is None else int(kept_fraction * len(content))])
        with suppress(InputError):
            describe(str(path), values)
        with suppress(InputError):
            read_spectrum(path)

    check()
