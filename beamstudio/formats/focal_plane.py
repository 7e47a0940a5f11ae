"""Focal planes: tables with one row for each detector, giving its offset from the boresight, polarisation and beam.

Every form is converted to one frame: the sky as it is seen at β = 0, with x to the right and y up. Offsets and angles
are then in degrees, and angles run counter-clockwise from up. Each form may also have the columns of weights and
polarisation that detector_table.py describes.

**Plain tables**, in any container, are already in that frame. They have `name`, `x` and `y`, and perhaps `fwhm` (the
geometric mean of the two widths), `axis_ratio` and `beam_angle` (of the major axis). Offsets and widths need a unit;
other angles are in degrees unless labelled. With no header, the columns are name, x, y and the polarisation angle.

**TOAST's** table has `name`, `quat`, and perhaps `fwhm` and `pol_leakage`. Each quaternion (x, y, z, w) rotates the
boresight's frame, whose x axis points down, into the detector's, whose x axis is along its polarisation.

**Planck's** RIMO and LevelS focal-plane database give each detector's frame as the ZYZ rotation by PHI_UV, THETA_UV and
PSI_UV − PHI_UV. PSI_POL, and POSANG for the beam's major axis, are measured from that frame's x axis. These angles are
right-handed about the line of sight, which is clockwise on the sky. ELLIPTICITY is the axis ratio, and EPSILON the
cross-polar leakage. Angles are in degrees and widths in arcminutes, even where a label says otherwise.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..beam.model import model_text
from ..core import frames, limits, units
from ..core.arrays import Array
from ..core.errors import InputError, Question, errors_about
from ..scan.focal_plane import Detector, FocalPlane, offsets_from_quaternions
from .detector_table import (
    ANGLE_DECIMALS,
    NAME_KEYS,
    POLARISATION_KEYS,
    angles_in_degrees,
    has_one_row_per_name,
    read_names,
    read_weights_and_polarisation,
)
from .tables.assignments import Assignment, assign_roles, list_column_names
from .tables.readers import open_tables
from .tables.table import Column, Table, find_column, read_column

_X_KEYS = ("x", "xi", "xoffset", "dx", "offsetx")
_Y_KEYS = ("y", "eta", "yoffset", "dy", "offsety")
_FWHM_KEYS = ("fwhm", "beamfwhm")
_KEYS_BY_ROLE = {
    "name": NAME_KEYS,
    "x": _X_KEYS,
    "y": _Y_KEYS,
    "fwhm": _FWHM_KEYS,
    **POLARISATION_KEYS,
    "axis_ratio": ("axisratio",),
    "beam_angle": ("beamangle",),
}
"""The accepted names of a plain table's columns, as values of `Column.key`."""
_AMBIGUOUS_NAMES = {
    "pol_angle": (
        r"psi(pol)?|pol|angle|orientation|pol.*ang.*|ang.*pol",
        "the polarisation angle, counter-clockwise from up",
    ),
    "pol_efficiency": (
        r"eta(pol|p)|.*leakage|.*crosspol.*|xpol|epsilon|pol.*eff.*",
        "the polarisation efficiency ρ, which is 1 for an ideal detector",
    ),
    "axis_ratio": (r".*ellip.*|.*eccentric.*|ratio", "the beam's axis ratio, major over minor"),
    "beam_angle": (r"psiell|tilt|(beam)?pa|posang", "the angle of the beam's major axis, counter-clockwise from up"),
    "weight": (r"i(nv)?var|wgt|w", "the weight"),
    "net": (r"sigma|noise|rms", "the noise level"),
}
"""For each role: names that suggest it but do not fix its definition, and the definition to put to the user."""
_FLAG_NAMES = r"flags?|(is)?(bad|good|valid|cut|dead)"

_ARCMIN_PER_DEGREE = 60
_MAX_AXIS_RATIO = 100
"""A judgement: no beam is this elongated, so such a value is a fill value or another quantity."""
_MAX_UNLABELLED_FWHM_DEGREES = 5
"""A judgement: a width with no label gets the offsets' unit, but a result this large suggests that it had another."""
_MAX_OFFSET_DEGREES = 90
"""A detector further than this from the boresight would look backwards, so the unit must be wrong."""
_MODEL_ANGLE_DECIMALS = 6
"""Decimals kept in a beam's angle in degrees, so that rounding error does not appear in the model's text."""

DetectorFields = dict[str, Any]
"""By the name of a field of `Detector`, a sequence with one value for each detector."""


def gaussian_models(fwhm: Array, axis_ratio: Array | float = 1.0, angle: Array | float = 0.0) -> list[str]:
    """Each detector's elliptical Gaussian beam as text, such as "gauss:12x10arcmin@30deg".

    Parameters
    ----------
    fwhm
        The geometric mean of the major and minor FWHM, in arcminutes.
    axis_ratio
        The major width over the minor.
    angle
        The angle of the major axis in degrees, counter-clockwise from up.
    """
    widths, ratios, angles = np.broadcast_arrays(fwhm, axis_ratio, angle)
    if not np.all((widths > 0) & (ratios > 0) & (ratios < _MAX_AXIS_RATIO)):
        raise InputError("a width or an axis ratio is not a positive number. Fill it in, or remove its column.")
    return [
        model_text(width, "arcmin", ratio, 0.0 if ratio == 1 else round(degrees % 180, _MODEL_ANGLE_DECIMALS))
        for width, ratio, degrees in zip(widths, ratios, angles, strict=True)
    ]


def _read_optional(table: Table, *keys: str) -> Array | None:
    column = find_column(table, *keys)
    return read_column(table, column) if column else None


def _read_degrees(table: Table, column: Column, default_unit: float | None, how_to_give_unit: str) -> Array:
    """A column of offsets or widths in degrees. Its unit must be in its label, or else in `default_unit` (radians)."""
    if not (unit := column.radians or default_unit):
        raise Question(
            f"the angles in column {column.name!r} have no unit.",
            f"Give it with {how_to_give_unit}.",
            "unit",
            ("deg", "rad", "arcmin", "arcsec"),
        )
    return np.asarray(read_column(table, column) * (unit / units.DEGREE))


def _efficiency_from_leakage(table: Table, key: str) -> DetectorFields:
    """The polarisation efficiency ρ = (1 − ε)/(1 + ε), if the table has the cross-polar leakage ε under `key`."""
    leakage = _read_optional(table, key)
    return {} if leakage is None else {"pol_efficiency": (1 - leakage) / (1 + leakage)}


def _toast_fields(table: Table, quaternions: Column) -> DetectorFields:
    x, y, pol_angle = offsets_from_quaternions(read_column(table, quaternions).reshape(-1, 4))
    fields = _efficiency_from_leakage(table, "polleakage") | read_weights_and_polarisation(table, with_pol_angle=False)
    # TOAST's x axis points down, so offsets are rotated by 180°. Adding zero avoids −0.0.
    fields |= {"x": -x + 0.0, "y": -y + 0.0, "pol_angle": pol_angle}
    if fwhm := find_column(table, "fwhm"):
        fwhm_arcmin = _ARCMIN_PER_DEGREE * _read_degrees(table, fwhm, None, "the column's own unit")
        fields["model"] = gaussian_models(fwhm_arcmin)
    return fields


def _planck_fields(table: Table) -> DetectorFields:
    phi, theta, psi, psi_pol = (_read_optional(table, key) for key in ("phiuv", "thetauv", "psiuv", "psipol"))
    if phi is None or theta is None or psi is None or psi_pol is None:
        raise InputError("a Planck focal plane needs PHI_UV, THETA_UV, PSI_UV and PSI_POL. Check that it is complete.")
    x, y = frames.LEVELS.to_viewer(theta * np.cos(np.radians(phi)), theta * np.sin(np.radians(phi)))
    sign = frames.LEVELS.handedness
    fields = _efficiency_from_leakage(table, "epsilon") | read_weights_and_polarisation(table, with_pol_angle=False)
    fields |= {"x": x, "y": y, "turn": sign * psi, "pol_angle": (sign * (psi + psi_pol)).round(ANGLE_DECIMALS)}
    if (fwhm := _read_optional(table, *_FWHM_KEYS)) is not None:
        axis_ratio = _read_optional(table, "axisratio", "ellipticity")
        angle = _read_optional(table, "posang", "psiell")
        if axis_ratio is None or angle is None:
            fields["model"] = gaussian_models(fwhm)
        else:
            fields["model"] = gaussian_models(fwhm, axis_ratio, sign * angle)
    return fields


def _check_ambiguous_columns(table: Table, fields: DetectorFields) -> None:
    """Stop at a column that seems to flag detectors, or to hold a quantity that has not been read.

    Ignoring it would change the result, and its definition cannot be guessed: "ellipticity" has several.
    """
    settled_roles = set(fields)
    if settled_roles & {"weight", "net"}:
        settled_roles |= {"weight", "net"}
    for role in ("axis_ratio", "beam_angle"):
        if "model" not in fields or find_column(table, *_KEYS_BY_ROLE[role]):
            settled_roles.add(role)
    for column in table.columns:
        if column.is_text:
            continue
        for role, (pattern, definition) in _AMBIGUOUS_NAMES.items():
            if role not in settled_roles and re.fullmatch(pattern, column.key):
                raise Question(
                    f"column {column.name!r} may be {definition}.",
                    f"If it is, give --detector-column {role}={column.name}. Otherwise convert it, or take it out.",
                    "detector_column",
                )
        if re.fullmatch(_FLAG_NAMES, column.key) and np.ptp(read_column(table, column)):
            raise InputError(f"column {column.name!r} seems to mark bad detectors. Take out their rows, or the column.")


def _plain_beam_models(table: Table, fwhm: Column, default_unit: float | None) -> list[str]:
    assignment = f"--detector-column fwhm={fwhm.name}:arcmin"
    fwhm_degrees = _read_degrees(table, fwhm, default_unit, assignment)
    if not fwhm.radians and fwhm_degrees.max() > _MAX_UNLABELLED_FWHM_DEGREES:
        raise InputError(
            f"in the offsets' unit, the beams would be over {_MAX_UNLABELLED_FWHM_DEGREES}° wide. "
            f"Give the unit of the widths, as in {assignment}."
        )
    angle_column = find_column(table, *_KEYS_BY_ROLE["beam_angle"])
    angle = angles_in_degrees(angle_column, read_column(table, angle_column)) if angle_column else 0.0
    axis_ratio = _read_optional(table, *_KEYS_BY_ROLE["axis_ratio"])
    return gaussian_models(_ARCMIN_PER_DEGREE * fwhm_degrees, 1.0 if axis_ratio is None else axis_ratio, angle)


def _plain_fields(table: Table, default_unit: float | None) -> DetectorFields:
    x, y = find_column(table, *_X_KEYS), find_column(table, *_Y_KEYS)
    assert x and y
    fields: DetectorFields = {
        field: _read_degrees(table, column, default_unit, "--unit deg, rad, arcmin or arcsec")
        for field, column in (("x", x), ("y", y))
    }
    fields |= read_weights_and_polarisation(table)
    if fwhm := find_column(table, *_FWHM_KEYS):
        fields["model"] = _plain_beam_models(table, fwhm, default_unit)
    _check_ambiguous_columns(table, fields)
    return fields


def _with_default_header(table: Table) -> Table:
    """Name the columns of a table that has no header, if they fit name, x, y and perhaps the polarisation angle."""
    columns = table.columns
    is_headerless = len(columns) in (3, 4) and columns[0].name == "col1"
    if not (is_headerless and [column.is_text for column in columns[:3]] == [True, False, False]):
        return table
    roles = zip(("name", "x", "y", "pol_angle"), columns, strict=False)
    return assign_roles([table], [Assignment(role, column.name, None) for role, column in roles], "detector_column")[0]


def _apply_assignments(table: Table, assigned: Sequence[Assignment]) -> Table:
    """Rename the assigned columns after their roles. The other columns stay visible, unless they have such a role."""
    assigned_roles = {assignment.role for assignment in assigned}
    assigned_names = {assignment.name for assignment in assigned}
    name_by_role = {}
    for column in table.columns:
        if column.name not in assigned_names and column.key not in assigned_roles:
            role = next((role for role, keys in _KEYS_BY_ROLE.items() if column.key in keys), column.key)
            name_by_role[role] = column.name
    additions = [Assignment(role, name, None) for role, name in name_by_role.items() if role not in assigned_roles]
    return assign_roles([table], [*assigned, *additions], "detector_column")[0]


def _has_names_and_offsets(table: Table) -> bool:
    has_offsets = find_column(table, "quat", "phiuv") or (find_column(table, *_X_KEYS) and find_column(table, *_Y_KEYS))
    return bool(has_offsets and find_column(table, *NAME_KEYS))


def is_focal_plane(table: Table) -> bool:
    """Whether a table is a focal plane. A scan log may have names and offsets too, but it repeats its names."""
    table = _with_default_header(table)
    return _has_names_and_offsets(table) and has_one_row_per_name(table) and not find_column(table, "psi", "mjd")


def _check_names(names: Sequence[str]) -> None:
    earlier_names: set[str] = set()
    for name in names:
        if not name.strip():
            raise InputError("a detector has no name. Give each row one.")
        if name.casefold() in ("total", "sum", "mean", "average"):
            raise InputError(f"its row {name!r} seems to sum up the others. Remove it, or rename that detector.")
        if name.casefold() in earlier_names:
            raise InputError(f"detector {name!r} is listed twice. Give each one row.")
        earlier_names.add(name.casefold())


def make_detectors(names: Sequence[str], fields: DetectorFields) -> tuple[Detector, ...]:
    """One `Detector` for each name, after checking that the names are distinct and the values are possible."""
    if len(names) > limits.DETECTORS:
        raise InputError(f"it has {len(names):,} detectors, and the limit is {limits.DETECTORS:,}. Split it.")
    _check_names(names)
    for field, values in fields.items():
        if field != "model" and not (is_finite := np.isfinite(values)).all():
            name = names[int(is_finite.argmin())]
            raise InputError(f"detector {name!r} lacks a number for {field}. Fill in its row.")
    if "x" in fields and np.hypot(fields["x"], fields["y"]).max() > _MAX_OFFSET_DEGREES:
        raise InputError(
            f"a detector lies over {_MAX_OFFSET_DEGREES}° from the boresight. Check the unit of the offsets."
        )
    rows = zip(*(np.asarray(values).tolist() for values in fields.values()), strict=True)
    return tuple(Detector(name, **dict(zip(fields, row, strict=True))) for name, row in zip(names, rows, strict=True))


def focal_plane_from_table(table: Table, default_unit: float | None = None) -> FocalPlane:
    """Read a table in any of the three forms. `default_unit`, in radians, is for unlabelled offsets and widths."""
    if quaternions := find_column(table, "quat"):
        fields, axis = _toast_fields(table, quaternions), "toast"
    elif find_column(table, "phiuv"):
        fields, axis = _planck_fields(table), ""
    else:
        fields, axis = _plain_fields(table, default_unit), ""
    return FocalPlane(make_detectors(read_names(table), fields), axis=axis)


def read_focal_plane(path: Path, unit: float | None = None, assigned: Sequence[Assignment] = ()) -> FocalPlane:
    """Read the first table in a file that has detectors' names and offsets.

    Parameters
    ----------
    unit
        The unit of unlabelled offsets and widths, in radians (`--unit`).
    assigned
        The user's assignments of columns to roles (`--detector-column`).
    """
    with errors_about(path):
        tables = open_tables(path)
        for table in tables:
            with_names = _apply_assignments(table, assigned) if assigned else _with_default_header(table)
            if _has_names_and_offsets(with_names):
                return focal_plane_from_table(with_names, unit)
        actual_columns = f", and this has {list_column_names(tables[0])}" if tables else ""
        raise Question(
            f"a focal plane needs the columns name, x and y{actual_columns}.",
            "Add a header, or assign them as in --detector-column name=ID --detector-column x=AZ:deg.",
            "detector_column",
        )
