"""A table of detectors' names, with a weight or a NET and a time for each."""

from pathlib import Path

import numpy as np

from ..core.errors import InputError, about
from .tables.recognise import open_tables
from .tables.table import find, read_labels, read_whole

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
_FIELDS = {"weight": ("weight", "weights", "zeta"), "net": ("net", "nets"), "time": _TIMES}


def read_detector_table(path: Path) -> dict[str, dict[str, float]]:
    """For each name, in lower case: its weight; or its net, with its time if the table has one."""
    with about(path):
        for table in open_tables(path):
            name = find(table, *_NAMES)
            columns = {field: column for field, keys in _FIELDS.items() if (column := find(table, *keys))}
            if name and {"weight", "net"} & columns.keys():
                break
        else:
            raise InputError("a table of detectors needs the columns name, and weight or net and time. Add a header.")
        columns = {"weight": columns["weight"]} if "weight" in columns else columns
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
