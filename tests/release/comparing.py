"""Whether an answer still holds what a release answered: its numbers, names and statuses, in whatever words."""

import re
from typing import TypedDict

import numpy as np
import pytest

from tests.release.changes import CORRECTED, NEARLY

NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?")


class Column(TypedDict):
    """Its length, and some of its values."""

    rows: int
    values: list[float]


def figures(text):
    return list(map(float, NUMBER.findall(text)))


def _unless_text(value):
    return None if isinstance(value, str) else value


def _pixel_window(value):
    """A study's setting; or, from an export's statement, whether the window is in."""
    if value in ("tophat", "hits", "off", True, False):
        return value
    return not re.match(r"no|off|excluded", value)


def _holds(value):
    return next((word for word in ("amplitude", "power", "leakage") if word in value), value)


def _map_weight(value):
    """A study's setting is one word or a path. An export describes it."""
    found = re.search(r"\S+\.fits|hits|uniform", value or "")
    return found and found[0]


def _false_r(value):
    return (figures(value) or [None])[0] if isinstance(value, str) else value


def _cross(value):
    return re.search(r"\S+\.toml", value)[0]


def _spectrum(value):
    return value if value and value.endswith((".txt", ".fits")) else None


PROSE = {
    **dict.fromkeys(("warnings", "assumed", "creator", "CREATOR"), lambda _: None),
    **dict.fromkeys(("format", "made_for", "focal_plane", "verdict", "VERDICT", "patch", "PATCH"), _unless_text),
    **dict.fromkeys(("pixel_window", "PIXWIN"), _pixel_window),
    **dict.fromkeys(("holds", "HOLDS"), _holds),
    **dict.fromkeys(("map_weight", "MAPWT"), _map_weight),
    **dict.fromkeys(("false_r", "FALSER"), _false_r),
    **dict.fromkeys(("cross", "CROSS"), _cross),
    **dict.fromkeys(("spectrum", "SPECTRUM"), _spectrum),
    "orientation": lambda value: value if value in ("column", "parallactic", "motion", "fixed") else None,
    "dropped": lambda value: sum(value.values()) if isinstance(value, dict) else value,
    "solid_angle_added_by": lambda value: list(value.values()) if isinstance(value, dict) else value,
}
"""Keys whose values are put in words, each with what a program can take from them."""


def gist(key, value):
    return PROSE[key](value) if key in PROSE else value


def _closeness(where):
    return next((own for start, own in NEARLY.items() if where.startswith(start)), 1e-6)


def _assert_column(found, recorded, where):
    assert found["rows"] == recorded["rows"], where
    name = where.rpartition("/")[2]
    # Verify works in single precision.
    close = 1e-3 if where.startswith("verify") else _closeness(where)
    # Errors are small differences of windows, so a fit's last digits weigh more in them.
    close = 1e-4 if re.fullmatch(r"mode_\d+|b2_error", name) else close
    # A column may be all rounding error, and an index of asymmetry is the root of one.
    least = 2e-3 if name.startswith("bias") else 1e-7 if name.startswith(("ioa", "ioca")) else 1e-12
    floor = max(close * np.nanmax(np.abs(recorded["values"])), least)
    np.testing.assert_allclose(found["values"], recorded["values"], rtol=close, atol=floor, err_msg=where)


def _assert_number(found, recorded, where):
    if where.endswith(("false_r", "FALSER")):
        # It is written to four digits.
        assert found == pytest.approx(recorded, rel=1e-3, abs=1e-12), where
    elif where.endswith(("centre_x_arcmin", "centre_y_arcmin")):
        # A millionth of a beam's width.
        assert found == pytest.approx(recorded, rel=1e-6, abs=1e-5), where
    else:
        floor = 2e-3 if "bias" in where else 0 if where.endswith("_sr") else 1e-7
        assert found == pytest.approx(recorded, rel=_closeness(where), abs=floor), where


def assert_holds(found, recorded, where):
    """All that was recorded is still there, in its order. Keys and inputs may be added, and a version may rise."""
    if any(re.fullmatch(pattern, where) for pattern in CORRECTED):
        return
    if isinstance(recorded, dict) and recorded.keys() == Column.__required_keys__:
        _assert_column(found, recorded, where)
    elif isinstance(recorded, dict):
        assert [key for key in found if key in recorded] == list(recorded), where
        for key, value in recorded.items():
            assert_holds(gist(key, found[key]), gist(key, value), f"{where}/{key}")
    elif where.endswith("/format") and isinstance(recorded, int):
        assert found >= recorded, where
    elif isinstance(recorded, list):
        may_grow = where.endswith("/meta/inputs") and len(found) > len(recorded)
        assert len(found) == len(recorded) or may_grow, f"{where}: {found} for {recorded}"
        for at, value in enumerate(recorded):
            assert_holds(found[at], value, f"{where}/{at}")
    elif isinstance(recorded, float):
        _assert_number(found, recorded, where)
    elif isinstance(recorded, str):
        assert NUMBER.sub("#", found) == NUMBER.sub("#", recorded), where
        assert figures(found) == pytest.approx(figures(recorded), rel=1e-4, abs=1e-7), where
    else:
        assert found == recorded, where
