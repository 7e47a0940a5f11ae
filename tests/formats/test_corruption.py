"""Damaged text may be read or refused, but only ever with our own error."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamstudio.core.errors import InputError
from beamstudio.formats.spectrum import read_spectrum
from beamstudio.present.describe import describe
from tests.formats import test_logs
from tests.support import ellipse, grid, write_log

RADIUS = np.arange(24) * 1.5
X, Y = grid(11, 3.5)


def fields(power):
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
    "grd": "grid\n++++\n1\n1 3 2 1\n0 0\n-0.005 -0.005 0.005 0.005\n11 11 0\n" + fields(ellipse(X, Y, 12, 10)),
    "cut": "".join(
        f"cut\n0.0 0.025 24 {phi} 3 1 2\n" + fields(ellipse(RADIUS, 0, 10, 10)) for phi in (0, 90, 180, 270)
    ),
    "profile": rows("# theta_arcmin beam\n", RADIUS, ellipse(RADIUS, 0, 10, 10)),
    "points": rows("x_arcmin y_arcmin power\n", X.ravel(), Y.ravel(), ellipse(X, Y, 12, 10).ravel()),
    "window": rows("# ell B\n", range(20), 1 / (1 + np.arange(20))),
    "csv": "time,az_deg,el_deg,psi_deg,sigma,flag,detector\n" + "2027-01-01 00:00:00,100,50,12.5,2,0,a\n" * 6,
    "detectors": "name,net,time\na,1.5,20\nb,2.5,30\n",
    "toml": STUDY,
}
WRITERS = {name: lambda path, text=text: path.write_text(text) for name, text in TEXTS.items()} | {
    "ecsv": lambda path: write_log(path, psi=np.arange(9.0), ra=1.0, dec=2.0),
    "schedule": lambda path: test_logs.write_schedule(path, "long"),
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
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(JUNK)), max_size=3)


@pytest.mark.parametrize("form", WRITERS)
def test_damaged_text_meets_only_our_own_error(tmp_path, form):
    clean = tmp_path / f"clean.{form}"
    WRITERS[form](clean)
    assert describe(str(clean), {})["kind"]
    names = iter(range(10**6))

    @settings(max_examples=60)
    @given(EDITS, st.none() | st.floats(0, 1))
    def check(edits, kept):
        content = clean.read_bytes()
        for where, removed, junk in edits:
            # Squaring favours the headers, where damage changes the most.
            at = int(where**2 * len(content))
            content = content[:at] + junk + content[at + removed :]
        path = tmp_path / f"{next(names)}.{form}"
        path.write_bytes(content[: None if kept is None else int(kept * len(content))])
        with suppress(InputError):
            describe(str(path), {})
        with suppress(InputError):
            read_spectrum(path)

    check()
