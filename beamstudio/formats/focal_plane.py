"""Focal planes: plain tables, TOAST's, and Planck's two forms."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..beam.model import model_text
from ..core import frames, limits, units
from ..core.arrays import Array
from ..core.errors import InputError, Question, about
from ..scan.focal_plane import Detector, FocalPlane, placed_by
from .detector_table import NAMES, POLARISATION, figures, in_degrees
from .tables.assigned import Assignment, column_names, with_roles
from .tables.recognise import open_tables
from .tables.table import Column, Table, find, read_labels, read_whole

_X, _Y = ("x", "xi", "xoffset", "dx", "offsetx"), ("y", "eta", "yoffset", "dy", "offsety")
_WIDTHS, _RATIOS = ("fwhm", "beamfwhm"), ("axisratio", "ellipticity")
_LOOKALIKES = {
    "pol_angle": (
        r"psi(pol)?|pol|angle|orientation|pol.*ang.*|ang.*pol",
        "the polarisation's angle, counter-clockwise from up",
    ),
    "pol_efficiency": (
        r"eta(pol|p)|.*leakage|.*crosspol.*|xpol|epsilon|pol.*eff.*",
        "the efficiency ρ, with 1 for ideal",
    ),
    "axis_ratio": (r".*ellip.*|.*eccentric.*|ratio", "the beam's long width over its short one"),
    "beam_angle": (r"psiell|tilt|(beam)?pa|posang", "the angle of the beam's long axis, counter-clockwise from up"),
    "weight": (r"i(nv)?var|wgt|w", "the weight"),
    "net": (r"sigma|noise|rms", "the noise level"),
}
_FLAGS = r"flags?|(is)?(bad|good|valid|cut|dead)"
Columns = dict[str, Any]


def _degrees(table: Table, column: Column, unit: float | None, flag: str) -> Array:
    if not (radians := column.radians or unit):
        raise Question(
            f"the angles in column {column.name!r} have no unit.",
            f"Give it with {flag}.",
            "unit",
            ("deg", "rad", "arcmin", "arcsec"),
        )
    return np.asarray(read_whole(table, [column.name])[0] * (radians / units.DEGREE))


def models(fwhm: Array, ratio: Array | float = 1.0, angle: Array | float = 0.0) -> list[str]:
    """From mean widths in arcminutes, axis ratios, and the long axes' angles in degrees."""
    rows = np.transpose(np.broadcast_arrays(fwhm, ratio, angle))
    if not np.all((rows[:, 0] > 0) & (rows[:, 1] > 0) & (rows[:, 1] < 100)):
        raise InputError("a width or an axis ratio is not a positive number. Fill it in, or remove its column.")
    return [model_text(width, "arcmin", ratio, round(turn % 180, 6) * (ratio != 1)) for width, ratio, turn in rows]


def _efficiency(table: Table, *names: str) -> Columns:
    """A cross-polar leakage ε gives ρ = (1 − ε)/(1 + ε)."""
    if not (column := find(table, *names)):
        return {}
    (leakage,) = read_whole(table, [column.name])
    return {"pol_efficiency": (1 - leakage) / (1 + leakage)}


def _toast(table: Table) -> Columns:
    """Its quaternions hold the polarisation's angle. Its x axis points down, so its offsets are turned by 180°."""
    (quaternions,) = read_whole(table, [find(table, "quat").name])  # type: ignore[union-attr]
    x, y, angle = placed_by(quaternions.reshape(-1, 4))
    columns = {
        **_efficiency(table, "polleakage"),
        **figures(table, angles=False),
        "x": -x + 0.0,
        "y": -y + 0.0,
        "pol_angle": angle,
    }
    if width := find(table, "fwhm"):
        columns["model"] = models(60 * _degrees(table, width, None, "the column's own unit"))
    return columns


def _planck(table: Table) -> Columns:
    """A detector's frame is ZYZ by φ, θ and ψ − φ.

    Whatever their labels say, angles are degrees and widths arcminutes.
    """

    def values(*names: str) -> Array | None:
        return read_whole(table, [column.name])[0] if (column := find(table, *names)) else None

    phi, theta, psi, pol = (values(name) for name in ("phiuv", "thetauv", "psiuv", "psipol"))
    if phi is None or theta is None or psi is None or pol is None:
        raise InputError("a Planck focal plane needs PHI_UV, THETA_UV, PSI_UV and PSI_POL. Check that it is complete.")
    x, y = frames.LEVELS.to_viewer(theta * np.cos(np.radians(phi)), theta * np.sin(np.radians(phi)))
    hand, columns = frames.LEVELS.hand, {**_efficiency(table, "epsilon"), **figures(table, angles=False)}
    columns |= {"x": x, "y": y, "turn": hand * psi, "pol_angle": (hand * (psi + pol)).round(10)}
    if (fwhm := values(*_WIDTHS)) is not None:
        ratio, angle = values(*_RATIOS), values("posang", "psiell")
        columns["model"] = models(fwhm) if ratio is None or angle is None else models(fwhm, ratio, hand * angle)
    return columns


def _check_unused(table: Table, columns: Columns) -> None:
    """A column that looks like a role which nothing fills. Its sense cannot be guessed, and it would matter."""
    has = {*columns, *(role for role in ("axis_ratio", "beam_angle") if find(table, role.replace("_", "")))}
    has |= {"weight", "net"} if has & {"weight", "net"} else set()
    has |= set() if "model" in columns else {"axis_ratio", "beam_angle"}
    for column in (column for column in table.columns if not column.is_text):
        for role, (pattern, meaning) in _LOOKALIKES.items():
            if role not in has and re.fullmatch(pattern, column.key):
                raise Question(
                    f"column {column.name!r} may be {meaning}.",
                    f"If it is, give --detector-column {role}={column.name}. Otherwise convert it, or take it out.",
                    "detector_column",
                )
        if re.fullmatch(_FLAGS, column.key) and np.ptp(read_whole(table, [column.name])[0]):
            raise InputError(f"column {column.name!r} seems to mark bad detectors. Take out their rows, or the column.")


def _plain(table: Table, unit: float | None) -> Columns:
    x, y, width, ratio = (find(table, *keys) for keys in (_X, _Y, _WIDTHS, ("axisratio",)))
    assert x and y
    columns: Columns = {
        name: _degrees(table, column, unit, "--unit deg, rad, arcmin or arcsec")
        for name, column in (("x", x), ("y", y))
    }
    columns |= figures(table)
    if width:
        assign = f"--detector-column fwhm={width.name}:arcmin"
        fwhm = 60 * _degrees(table, width, unit, assign)
        if not width.radians and fwhm.max() > 300:
            raise InputError(f"in the offsets' unit, the beams would be over 5° wide. Give theirs, as in {assign}.")
        angle = find(table, "beamangle")
        turns = in_degrees(angle, read_whole(table, [angle.name])[0]) if angle else 0.0
        columns["model"] = models(fwhm, read_whole(table, [ratio.name])[0] if ratio else 1.0, turns)
    _check_unused(table, columns)
    return columns


def _headed(table: Table) -> Table:
    """With no header, the columns are name, x, y and the polarisation's angle."""
    columns = table.columns
    if not (
        len(columns) in (3, 4)
        and columns[0].name == "col1"
        and [c.is_text for c in columns][:3] == [True, False, False]
    ):
        return table
    roles = zip(("name", "x", "y", "pol_angle"), columns, strict=False)
    return with_roles([table], [Assignment(role, column.name, None) for role, column in roles], "detector_column")[0]


def _has_places(table: Table) -> bool:
    return bool(find(table, *NAMES) and (find(table, "quat", "phiuv") or (find(table, *_X) and find(table, *_Y))))


def is_focal_plane(table: Table) -> bool:
    """A log may have names and offsets too, but it repeats its names."""
    table = _headed(table)
    if not (_has_places(table) and len(table.row_ranges()) == 1):
        return False
    names = read_labels(table, find(table, *NAMES).name)  # type: ignore[union-attr]
    return len(set(names)) == len(names) and not find(table, "psi", "mjd")


def _check_names(names: Sequence[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if not name.strip():
            raise InputError("a detector has no name. Give each row one.")
        if name.casefold() in ("total", "sum", "mean", "average"):
            raise InputError(f"its row {name!r} seems to sum up the others. Remove it, or rename that detector.")
        if name.casefold() in seen:
            raise InputError(f"detector {name!r} is listed twice. Give each one row.")
        seen.add(name.casefold())


def detectors_of(names: Sequence[str], columns: Columns) -> tuple[Detector, ...]:
    if len(names) > limits.DETECTORS:
        raise InputError(f"it has {len(names):,} detectors, and the limit is {limits.DETECTORS:,}. Split it.")
    _check_names(names)
    for field, values in columns.items():
        if field != "model" and not (known := np.isfinite(values)).all():
            raise InputError(f"detector {names[int(known.argmin())]!r} lacks a number for {field}. Fill in its row.")
    if "x" in columns and np.hypot(columns["x"], columns["y"]).max() > 90:
        raise InputError("a detector lies over 90° from the boresight. Check the unit of the offsets.")
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    return tuple(Detector(name, **dict(zip(columns, row, strict=True))) for name, row in zip(names, rows, strict=True))


def from_table(table: Table, unit: float | None = None) -> FocalPlane:
    toast = bool(find(table, "quat"))
    columns = _toast(table) if toast else _planck(table) if find(table, "phiuv") else _plain(table, unit)
    names = read_labels(table, find(table, *NAMES).name)  # type: ignore[union-attr]
    return FocalPlane(detectors_of(names, columns), axis="toast" * toast)


def _assigned(table: Table, assigned: Sequence[Assignment]) -> Table:
    """The columns that are not assigned keep their own names."""
    given = {each.role for each in assigned}
    others = [c for c in table.columns if c.name not in {each.name for each in assigned} and c.key not in given]
    usual = {"name": NAMES, "x": _X, "y": _Y, "fwhm": _WIDTHS, **POLARISATION}
    usual |= {"axis_ratio": ("axisratio",), "beam_angle": ("beamangle",)}
    roles = {next((role for role, keys in usual.items() if c.key in keys), c.key): c.name for c in others}
    more = [Assignment(role, name, None) for role, name in roles.items() if role not in given]
    return with_roles([table], [*assigned, *more], "detector_column")[0]


def read_focal_plane(path: Path, unit: float | None = None, assigned: Sequence[Assignment] = ()) -> FocalPlane:
    with about(path):
        tables = open_tables(path)
        ready = (_assigned(table, assigned) if assigned else _headed(table) for table in tables)
        if table := next(filter(_has_places, ready), None):
            return from_table(table, unit)
        has = f", and this has {column_names(tables[0])}" if tables else ""
        raise Question(
            f"a focal plane needs the columns name, x and y{has}.",
            "Add a header, or assign them as in --detector-column name=ID --detector-column x=AZ:deg.",
            "detector_column",
        )
