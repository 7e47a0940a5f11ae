"""A table of detectors' names, with a weight, or a NET and a time; and with their polarisation."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, Question, about
from ..scan.focal_plane import placed_by
from .tables.assigned import Assignment, column_names, parse_assignment, with_roles
from .tables.recognise import open_tables
from .tables.table import Column, Table, find, read_labels, read_whole

NAMES = ("name", "detector", "det", "detname", "channel")
_TIMES = (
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
_NETS = ("net", "nets", "netcmb", "netrj", "psdnet", "netukrts", "netuksqrts", "nep")
_FIELDS: dict[str, tuple[str, ...]] = {"weight": ("weight", "weights", "zeta"), "net": _NETS, "time": _TIMES}
POLARISATION: dict[str, tuple[str, ...]] = {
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
ROLES = ("name", *_FIELDS, *POLARISATION, "x", "y", "fwhm", "axis_ratio", "beam_angle")
parse_column = partial(parse_assignment, roles=ROLES, example="net=NET_150")


def _columns(table: Table) -> tuple[Column, dict[str, Column]] | None:
    name = find(table, *NAMES)
    columns = {field: column for field, keys in _FIELDS.items() if (column := find(table, *keys))}
    polarisation = {field: column for field, keys in POLARISATION.items() if (column := find(table, *keys))}
    if not (name and ({"weight", "net"} & columns.keys() or polarisation)):
        return None
    weights = {"weight": columns["weight"]} if "weight" in columns else columns if "net" in columns else {}
    return name, weights | polarisation


def in_degrees(column: Column, values: Array) -> Array:
    """With no unit they are degrees, unless they look like radians."""
    if column.radians:
        return np.asarray(np.degrees(values * column.radians).round(10))
    if 0.7 < np.nanmax(np.abs(values), initial=0) < 6.3 and np.any(values % 1):
        raise InputError(
            f"the angles in column {column.name!r} have no unit, and look like radians. "
            f"Say which, as in --detector-column pol_angle={column.name}:rad.",
            "detector_column",
        )
    return values


def figures(table: Table, *, angles: bool = True) -> dict[str, Array]:
    """The weights and the polarisation that a table has, by field. NETs that are all 0 were never set."""
    columns = (_columns(table) or (None, {}))[1]
    values = {field: read_whole(table, [column.name])[0] for field, column in columns.items()}
    if "pol_angle" in values and angles:
        values["pol_angle"] = in_degrees(columns["pol_angle"], values["pol_angle"])
    unset = ("net", "time") * (not np.any(values.get("net", 1))) + ("pol_angle",) * (not angles)
    return {field: value for field, value in values.items() if field not in unset}


def lists_detectors(table: Table) -> bool:
    """Whether the table has NETs, and one row for each name. A log may have names and weights too."""
    columns = _columns(table)
    if not (columns and find(table, *_NETS, *POLARISATION["pol_angle"][:2]) and len(table.row_ranges()) == 1):
        return False
    names = read_labels(table, columns[0].name)
    return len(set(names)) == len(names)


def has_weights(table: Table) -> bool:
    return _columns(table) is not None


def read_detector_table(path: Path, assigned: Sequence[Assignment] = ()) -> dict[str, dict[str, float]]:
    """For each name, in lower case: its weight; or its net, with its time if the table has one."""
    with about(path):
        tables = open_tables(path)
        for table in with_roles(tables, _completed(tables, assigned), "detector_column") if assigned else tables:
            if by_field := _columns(table):
                name, columns = by_field
                break
        else:
            has = f", and this has {column_names(tables[0])}" if tables else ""
            raise Question(
                f"a table of detectors needs the columns name, and weight or net and time, or pol_angle{has}.",
                "Add a header, or assign them as in --detector-column name=ID --detector-column net=NOISE.",
                "detector_column",
            )
        names = [label.casefold() for label in read_labels(table, name.name)]
        values = np.transpose(read_whole(table, [column.name for column in columns.values()]))
        if "pol_angle" in columns:
            at = list(columns).index("pol_angle")
            # TOAST's own angles run the other way, and its quaternions hold them.
            quat = find(table, "quat")
            values[:, at] = (
                placed_by(read_whole(table, [quat.name])[0].reshape(-1, 4))[2]
                if quat
                else in_degrees(columns["pol_angle"], values[:, at])
            )
        rows: dict[str, dict[str, float]] = {}
        for label, row in zip(names, values, strict=True):
            if label in rows:
                raise InputError(f"detector {label!r} is listed twice. Give each one row.")
            if not np.all(np.isfinite(row)):
                raise InputError(f"detector {label!r} lacks a number for {' or '.join(columns)}. Fill in its row.")
            rows[label] = dict(zip(columns, map(float, row), strict=True))
        return rows


def _completed(tables: Sequence[Table], assigned: Sequence[Assignment]) -> list[Assignment]:
    """With the names, and the times that go with NETs, from their usual columns unless they are assigned."""
    roles = {each.role for each in assigned}
    usual: dict[str, tuple[str, ...]] = {"name": NAMES} | ({"time": _TIMES} if "net" in roles else {})
    usual |= {} if roles & {"net", "weight"} else _FIELDS
    usual |= POLARISATION
    more = {role: find(tables[0], *keys) for role, keys in usual.items() if tables and role not in roles}
    return [*assigned, *(Assignment(role, column.name, None) for role, column in more.items() if column)]
