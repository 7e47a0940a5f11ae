"""Tables of detectors' weights and polarisation, as given to `--detector-table`.

The table may be the user's own, in any container that formats/tables reads. Planck's RIMO and TOAST's focal planes
have these columns too. There is one row for each detector, with its name and any of:

==============  ==============================================================================================
weight          the detector's relative weight in the map. If it is present, NET and time are ignored.
net, time       its noise-equivalent temperature and observing time, which give the weight time / NET²
                (Wu et al. (2001), eq. 3-8). Only ratios between detectors matter, so any unit will do.
pol_angle       its polarisation angle γ, counter-clockwise from up as the sky is seen; in degrees unless labelled
pol_efficiency  its polarisation efficiency ρ, which is 1 for an ideal detector
==============  ==============================================================================================

The tuples below hold the accepted names of these columns, as values of `Column.key`, in order of preference.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, Question, errors_about
from ..scan.focal_plane import offsets_from_quaternions
from .tables.assignments import Assignment, assign_roles, list_column_names, parse_assignment
from .tables.readers import open_tables
from .tables.table import Column, Table, find_column, read_column, read_columns, read_labels

NAME_KEYS = ("name", "detector", "det", "detname", "channel")
_TIME_KEYS = (
    "time",
    "t",
    "obstime",
    "tobs",
    "duration",
    "hours",
    "seconds",
    "days",
    "exposure",
    "integrationtime",
    "times",
    "timeh",
)
_NET_KEYS = ("net", "nets", "netcmb", "netrj", "psdnet", "netukrts", "netuksqrts", "nep")
_WEIGHT_KEYS: dict[str, tuple[str, ...]] = {
    "weight": ("weight", "weights", "zeta"),
    "net": _NET_KEYS,
    "time": _TIME_KEYS,
}
POLARISATION_KEYS: dict[str, tuple[str, ...]] = {
    "pol_angle": (
        "polangle",
        "polang",
        "gamma",
        "polarisationangle",
        "polarizationangle",
        "polangledeg",
        "polanglerad",
    ),
    "pol_efficiency": ("polefficiency", "poleff", "efficiency", "rho"),
}
ROLES = ("name", *_WEIGHT_KEYS, *POLARISATION_KEYS, "x", "y", "fwhm", "axis_ratio", "beam_angle")
"""The roles that `--detector-column` can assign. The last five are used only by focal planes."""
ANGLE_DECIMALS = 10
"""Decimals kept in an angle converted to degrees, so that a saved study shows 45 and not 44.99999999999999."""
_RADIAN_LIKE_RANGE = (0.7, 6.3)
"""Unlabelled angles whose largest lies here look like radians: it runs from just under 45° to just over 360°."""

parse_column = partial(parse_assignment, roles=ROLES, example="net=NET_150")
"""Parse one entry of `--detector-column`."""


def _find_by_field(table: Table, keys_by_field: dict[str, tuple[str, ...]]) -> dict[str, Column]:
    return {field: column for field, keys in keys_by_field.items() if (column := find_column(table, *keys))}


def _value_columns(table: Table) -> dict[str, Column]:
    """The columns of weights and polarisation to use, by field. There are none if the detectors have no names."""
    if not find_column(table, *NAME_KEYS):
        return {}
    weights = _find_by_field(table, _WEIGHT_KEYS)
    if "weight" in weights:
        weights = {"weight": weights["weight"]}
    elif "net" not in weights:
        weights = {}
    return weights | _find_by_field(table, POLARISATION_KEYS)


def read_names(table: Table) -> list[str]:
    """The detectors' names, from a table that is known to have them."""
    column = find_column(table, *NAME_KEYS)
    assert column
    return read_labels(table, column.name)


def has_one_row_per_name(table: Table) -> bool:
    """Whether a table with detectors' names is short and never repeats one, unlike a scan log."""
    if len(table.row_ranges()) != 1:
        return False
    names = read_names(table)
    return len(set(names)) == len(names)


def angles_in_degrees(column: Column, values: Array) -> Array:
    """Convert a column's values. With no unit they are degrees; but small fractional values are refused as radians."""
    if column.radians:
        return np.asarray(np.degrees(values * column.radians).round(ANGLE_DECIMALS))
    largest = np.nanmax(np.abs(values), initial=0)
    if _RADIAN_LIKE_RANGE[0] < largest < _RADIAN_LIKE_RANGE[1] and np.any(values % 1):
        raise InputError(
            f"the angles in column {column.name!r} have no unit, and look like radians. "
            f"State the unit, as in --detector-column pol_angle={column.name}:rad.",
            "detector_column",
        )
    return values


def read_weights_and_polarisation(table: Table, *, with_pol_angle: bool = True) -> dict[str, Array]:
    """Whichever of weight, net, time, pol_angle (in degrees) and pol_efficiency a table has, each as an array.

    NETs that are all zero were never set, and are left out together with the times.
    """
    columns = _value_columns(table)
    values = {field: read_column(table, column) for field, column in columns.items()}
    if not with_pol_angle:
        values.pop("pol_angle", None)
    elif "pol_angle" in values:
        values["pol_angle"] = angles_in_degrees(columns["pol_angle"], values["pol_angle"])
    if "net" in values and not np.any(values["net"]):
        del values["net"]
        values.pop("time", None)
    return values


def is_detector_table(table: Table) -> bool:
    """Whether a table is clearly one of detectors: it has NETs or polarisation angles, and one row for each name.

    Names and weights are not enough, since a scan log may have those too.
    """
    return (
        has_detector_columns(table)
        and bool(find_column(table, *_NET_KEYS, "polangle", "polang"))
        and has_one_row_per_name(table)
    )


def has_detector_columns(table: Table) -> bool:
    """Whether a table could be read as one of detectors: it has names, with weights, NETs or polarisation."""
    return bool(_value_columns(table))


def _complete_assignments(tables: Sequence[Table], assigned: Sequence[Assignment]) -> list[Assignment]:
    """The user's assignments, plus the usual columns for the other roles, which assigning would otherwise hide.

    Once a weight or a NET is assigned, no other source of weights is added, except the time that goes with a NET.
    """
    assigned_roles = {assignment.role for assignment in assigned}
    keys_by_role: dict[str, tuple[str, ...]] = {"name": NAME_KEYS}
    if "net" in assigned_roles:
        keys_by_role["time"] = _TIME_KEYS
    elif "weight" not in assigned_roles:
        keys_by_role |= _WEIGHT_KEYS
    keys_by_role |= POLARISATION_KEYS
    usual = _find_by_field(tables[0], keys_by_role) if tables else {}
    additions = [Assignment(role, column.name, None) for role, column in usual.items() if role not in assigned_roles]
    return [*assigned, *additions]


def _find_detector_table(path: Path, assigned: Sequence[Assignment]) -> Table:
    tables = open_tables(path)
    candidates = (
        assign_roles(tables, _complete_assignments(tables, assigned), "detector_column") if assigned else tables
    )
    if table := next(filter(has_detector_columns, candidates), None):
        return table
    actual_columns = f", and this has {list_column_names(tables[0])}" if tables else ""
    raise Question(
        f"a table of detectors needs the columns name, and weight or net and time, or pol_angle{actual_columns}.",
        "Add a header, or assign them as in --detector-column name=ID --detector-column net=NOISE.",
        "detector_column",
    )


def read_detector_table(path: Path, assigned: Sequence[Assignment] = ()) -> dict[str, dict[str, float]]:
    """Read a table of detectors, with any columns that the user has `assigned` by `--detector-column`.

    Returns
    -------
    By case-folded name, each detector's values: its "weight", or its "net" and perhaps "time"; and its "pol_angle" in
    degrees and "pol_efficiency", if the table has them.
    """
    with errors_about(path):
        table = _find_detector_table(path, assigned)
        columns = _value_columns(table)
        names = [name.casefold() for name in read_names(table)]
        values = np.transpose(read_columns(table, [column.name for column in columns.values()]))
        if "pol_angle" in columns:
            index = list(columns).index("pol_angle")
            if quaternions := find_column(table, "quat"):
                # TOAST's column of angles runs clockwise. Its quaternions hold the same angles, and are converted.
                values[:, index] = offsets_from_quaternions(read_column(table, quaternions).reshape(-1, 4))[2]
            else:
                values[:, index] = angles_in_degrees(columns["pol_angle"], values[:, index])
        values_by_name: dict[str, dict[str, float]] = {}
        for name, row in zip(names, values, strict=True):
            if name in values_by_name:
                raise InputError(f"detector {name!r} is listed twice. Give each one row.")
            if not np.all(np.isfinite(row)):
                raise InputError(f"detector {name!r} lacks a number for {' or '.join(columns)}. Fill in its row.")
            values_by_name[name] = dict(zip(columns, map(float, row), strict=True))
        return values_by_name
