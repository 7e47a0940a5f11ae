"""A table of detectors' names, with a weight or a NET and a time for each."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..core.errors import InputError, Question, about
from .tables.assigned import Assignment, column_names, parse_assignment, with_roles
from .tables.recognise import open_tables
from .tables.table import Column, Table, find, read_labels, read_whole

_NAMES = ("name", "detector", "det", "detname", "channel")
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
ROLES = ("name", *_FIELDS)
parse_column = partial(parse_assignment, roles=ROLES, example="net=NET_150")


def _columns(table: Table) -> tuple[Column, dict[str, Column]] | None:
    name = find(table, *_NAMES)
    columns = {field: column for field, keys in _FIELDS.items() if (column := find(table, *keys))}
    if not (name and {"weight", "net"} & columns.keys()):
        return None
    return name, {"weight": columns["weight"]} if "weight" in columns else columns


def lists_detectors(table: Table) -> bool:
    """Whether the table has NETs, and one row for each name. A log may have names and weights too."""
    found = _columns(table)
    if not (found and find(table, *_NETS) and len(table.spans()) == 1):
        return False
    names = read_labels(table, found[0].name)
    return len(set(names)) == len(names)


def has_weights(table: Table) -> bool:
    return _columns(table) is not None


def read_detector_table(path: Path, assigned: Sequence[Assignment] = ()) -> dict[str, dict[str, float]]:
    """For each name, in lower case: its weight; or its net, with its time if the table has one."""
    with about(path):
        tables = open_tables(path)
        for table in with_roles(tables, _completed(tables, assigned), "detector_column") if assigned else tables:
            if found := _columns(table):
                name, columns = found
                break
        else:
            has = f", and this has {column_names(tables[0])}" if tables else ""
            raise Question(
                f"a table of detectors needs the columns name, and weight or net and time{has}.",
                "Add a header, or assign them as in --detector-column name=ID --detector-column net=NOISE.",
                "detector_column",
            )
        names = [label.casefold() for label in read_labels(table, name.name)]
        values = np.transpose(read_whole(table, [column.name for column in columns.values()]))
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
    usual: dict[str, tuple[str, ...]] = {"name": _NAMES} | ({"time": _TIMES} if "net" in roles else {})
    usual |= {} if roles & {"net", "weight"} else _FIELDS
    more = {role: find(tables[0], *keys) for role, keys in usual.items() if tables and role not in roles}
    return [*assigned, *(Assignment(role, column.name, None) for role, column in more.items() if column)]
