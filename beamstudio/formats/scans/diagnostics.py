"""Warnings about a log that reads well, but may not mean what was read."""

import re

from ...core.errors import InputError, listing
from ...core.notes import Note, Remedy
from ..tables.table import Column, Table, find
from .options import ScanOptions

_MODE_COLUMNS = ("type", "mode", "state", "status", "scantype")
_LOOKALIKES = {
    ("weight", "sigma"): r".*(weight|wgt).*|inv(erse)?var(iance)?",
    ("sigma", "weight"): r"net|nep|std(dev)?",
    ("flag",): r".*flag.*|(is)?(bad|good|valid|cut)|.*mask|quality",
    ("ra", "x", "az"): r"lon|lat|longitude|latitude|(bore|boresight|pointing|det)(ra|dec)|ra[hd]|alpha|delta",
}


def mixed_modes(table: Table) -> list[Note]:
    column = find(table, *_MODE_COLUMNS)
    if not (column and column.is_text and table.row_ranges()):
        return []
    modes = table.read(table.row_ranges()[0], (), [column.name])[1][column.name].names
    text = f"column {column.name!r} has rows of {listing(modes)}, and all are used."
    remedy = Remedy(f"Leave slews out with --select {column.name}=VALUE.", select=...)
    return [Note("mixed modes", text, remedy)] if 1 < len(modes) <= 12 else []


def passed_over(table: Table, roles: dict[str, Column], options: ScanOptions) -> list[Note]:
    """Columns that look like a role which nothing fills. Their sense cannot be guessed: a mask may mark good rows."""
    free = [c for c in table.columns if c not in roles.values() and c.name not in options.selections()]
    notes = []
    for role, pattern in _LOOKALIKES.items():
        names = [column.name for column in free if re.fullmatch(pattern, column.key) and not column.is_text]
        if names and not {*roles, *options.assigned()}.intersection(role):
            remedy = "--column ra=NAME --column dec=NAME" if "ra" in role else f"--column {role[0]}=NAME"
            remedy += ", which drops the rows that are not zero" * ("flag" in role)
            what = "positions" if "ra" in role else "flags" if "flag" in role else "weights"
            text = f"no {what} are used, though it has {listing(names)}."
            notes.append(Note(f"unused {what}", text, Remedy(f"To use them, give {remedy}.", column=...)))
    return notes


def unadded_boresight(psi: Column, boresight: Column) -> list[Note]:
    text = f"column {psi.name!r} is taken as the whole position angle."
    added = f"boresight={boresight.name}"
    remedy = Remedy(
        f"If it is the parallactic angle, add {boresight.name!r} to it with --column {added}.", column=added
    )
    return [Note("boresight not added", text, remedy)] if psi.key == "pa" else []


def check_time_order(table: Table, time: Column | None) -> None:
    """Times may start again for each detector or scan, but not every few rows."""
    if time is None or time.is_text or not table.row_ranges():
        return
    values = table.read(table.row_ranges()[0], [time.name])[0][time.name]
    if len(values) > 8 and (values[1:] < values[:-1]).mean() > 0.25:
        raise InputError(f"the direction of motion needs rows in order of time. Sort them by {time.name!r}.")
