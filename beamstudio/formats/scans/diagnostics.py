"""Checks on a scan log that can be read, but whose columns may not mean what the reader takes them to mean."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError, listing
from ...core.notes import Note, Remedy
from ..tables.assignments import column_named
from ..tables.table import Column, Table, find_column, read_first_labels, read_first_range
from .options import ScanOptions

_MODE_COLUMNS = ("type", "mode", "state", "status", "scantype")
_DETECTOR_COLUMNS = ("channel", "chan", "bolo", "bolometer", "horn", "feed", "beam", "detector")
_MAX_MODES = 12
"""A judgement: a column with more distinct values than this holds names or free text, not observing modes."""
_MAX_BACKWARD_FRACTION = 0.25
"""The fraction of steps that may go back in time: midway between sorted rows (near 0) and shuffled rows (near 1/2)."""
_MIN_ROWS_TO_JUDGE = 9
"""A judgement: among fewer rows than this, a legitimate restart or two could pass that fraction."""


class _UnusedColumnCheck(NamedTuple):
    """If none of `roles` is filled, columns whose `Column.key` matches `pattern` bring a warning."""

    quantity: str
    roles: tuple[str, ...]
    pattern: str
    advice: str


_UNUSED_COLUMN_CHECKS = (
    _UnusedColumnCheck(
        "weights", ("weight", "sigma"), r".*(weight|wgt).*|inv(erse)?var(iance)?", "--column weight=NAME"
    ),
    _UnusedColumnCheck("weights", ("weight", "sigma"), r"net|nep|std(dev)?", "--column sigma=NAME"),
    _UnusedColumnCheck(
        "flags",
        ("flag",),
        r".*flag.*|(is)?(bad|good|valid|cut)|.*mask|quality",
        "--column flag=NAME, which drops the rows that are not zero",
    ),
    _UnusedColumnCheck(
        "positions",
        ("ra", "x", "az"),
        r"lon|lat|longitude|latitude|(bore|boresight|pointing|det)(ra|dec)|ra[hd]|alpha|delta",
        "--column ra=NAME --column dec=NAME",
    ),
)


def mixed_mode_notes(table: Table) -> list[Note]:
    """A warning if the first row range mixes observing modes, such as scans and slews."""
    column = find_column(table, *_MODE_COLUMNS)
    if not (column and column.is_text and table.row_ranges()):
        return []
    modes = read_first_labels(table, column).names
    if not 1 < len(modes) <= _MAX_MODES:
        return []
    text = f"column {column.name!r} has rows of {listing(modes)}, and all are used."
    return [Note("mixed modes", text, Remedy(f"Leave slews out with --select {column.name}=VALUE.", select=...))]


def unused_detector_notes(table: Table, roles: dict[str, Column], options: ScanOptions) -> list[Note]:
    """A warning if a column such as "channel" may say which detector each row is for, and none is in use."""
    column = find_column(table, *_DETECTOR_COLUMNS)
    if not (column and table.row_ranges()) or "detector" in {*roles, *options.assigned()}:
        return []
    if column in roles.values() or options.select or len(names := read_first_labels(table, column).names) < 2:
        return []
    text = f"every row is applied to every beam, though column {column.name!r} has rows of {listing(names, 4)}."
    assignment = f"detector={column.name}"
    advice = f"If those are the beams' names, give --column {assignment}. Otherwise give --column detector=none."
    return [Note("unused detectors", text, Remedy(advice, column=assignment))]


def _is_constant(table: Table, column: Column) -> bool:
    """Whether a column is known to hold one value throughout. Only a table of one row range is read to see."""
    if len(table.row_ranges()) == 1:
        with suppress(InputError):
            return len(np.unique(read_first_range(table, column))) == 1
    return False


def unused_column_notes(
    table: Table, roles: dict[str, Column], options: ScanOptions
) -> tuple[list[Note], list[Column]]:
    """Warnings about columns named like weights, flags or positions, where none are in use; and those columns.

    They are not used automatically, since their sense is unknown: a mask may mark the good rows or the bad ones.
    """
    selections, settled_roles = options.selections(), {*roles, *options.assigned()}
    unused = [
        column
        for column in table.columns
        if column not in roles.values() and column.name not in selections and not column.is_text
    ]
    notes, named = [], []
    for check in _UNUSED_COLUMN_CHECKS:
        if not settled_roles.isdisjoint(check.roles):
            continue
        columns = [column for column in unused if re.fullmatch(check.pattern, column.key)]
        if check.quantity == "flags":
            # A flag that never changes tells no rows from others.
            columns = [column for column in columns if not _is_constant(table, column)]
        if columns:
            named += columns
            text = f"no {check.quantity} are used, though it has {listing([column.name for column in columns])}."
            remedy = Remedy(
                f"To use them, give {check.advice}. Otherwise give --column {check.roles[0]}=none.", column=...
            )
            notes.append(Note(f"unused {check.quantity}", text, remedy))
    return notes, named


def further_flag_notes(table: Table, roles: dict[str, Column], options: ScanOptions) -> tuple[list[Note], list[Column]]:
    """A warning about columns of flags besides the one that was picked by its name; and those columns."""
    if "flag" not in roles or "flag" in options.assigned():
        return [], []
    selected = [column_named(table, name) for name in options.selections()]
    columns = [
        column
        for column in table.columns
        if "flag" in column.key and column not in (*roles.values(), *selected) and not column.is_text
    ]
    if not (columns := [column for column in columns if not _is_constant(table, column)]):
        return [], []
    used = roles["flag"].name
    text = f"rows are dropped by column {used!r} alone, though it also has {listing([c.name for c in columns])}."
    advice = f"To apply those too, give --select {columns[0].name}=0. Otherwise give --column flag={used}."
    return [Note("further flags", text, Remedy(advice, select=...))], columns


def unused_boresight_notes(psi: Column, boresight: Column) -> list[Note]:
    """A warning if ψ is a column "PA", which may be the parallactic angle and so lack the boresight rotation."""
    if psi.key != "pa":
        return []
    text = f"column {psi.name!r} is read as the position angle, with the boresight rotation already included."
    assignment = f"boresight={boresight.name}"
    advice = f"If it is the parallactic angle, add {boresight.name!r} to it with --column {assignment}."
    return [Note("boresight not added", text, Remedy(advice, column=assignment))]


def toast_detector_notes(roles: dict[str, Column], options: ScanOptions) -> list[Note]:
    """A warning for a log of each detector's ψ from TOAST, which includes that detector's polarisation angle."""
    if not (options.convention == "toast" and {"psi", "detector"} <= roles.keys()):
        return []
    text = (
        f"TOAST's ψ of a detector includes its polarisation angle. If column {roles['psi'].name!r} does, each beam is "
        "rotated by that angle, and a polarised study counts it twice."
    )
    advice = "Give TOAST's observation instead. If the angle has been taken out, give --convention healpix."
    return [Note("polarisation angle in ψ", text, Remedy(advice))]


def check_time_order(table: Table, time: Column | None) -> None:
    """Refuse rows that are not in time order. Times may restart for each detector or scan, but not every few rows."""
    if time is None or time.is_text or not table.row_ranges():
        return
    times = read_first_range(table, time)
    if len(times) >= _MIN_ROWS_TO_JUDGE and (times[1:] < times[:-1]).mean() > _MAX_BACKWARD_FRACTION:
        raise InputError(f"the direction of motion needs rows in order of time. Sort them by {time.name!r}.")
