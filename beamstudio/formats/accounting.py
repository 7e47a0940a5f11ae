"""How a reader accounts for its whole file, to make a `Reading` (core/reading.py).

The entry point of each kind of input wraps its readers in `with accounting(path, purpose) as account`. Within that, a
reader calls this module's functions to say what it did. `account.reading()` then compares that with the file's
inventory, which no reader controls. Whatever holds numbers and was not accounted for brings a warning, so a reader that
forgets something cannot lose it silently.

Outside such a block, as when a file is only being recognised, these functions do nothing.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core import units
from ..core.arrays import Array
from ..core.errors import InputError, ReaderFailure, errors_about, listing
from ..core.notes import Remedy
from ..core.reading import Reading, Relevance, UnusedItem, UsedItem
from .inventory import Item, inventory, text_table
from .tables.arrays import ArrayFileTable
from .tables.assignments import AssignedTable
from .tables.names import is_bookkeeping
from .tables.table import Column, Table, read_first_range
from .tables.text import COMMENT_SEARCH_BYTES

Part = str | int
"""An HDU's number; or the path of an array, or of an HDF5 group with all that is in it. "" is the whole file."""

_UNRECOGNISED = Remedy("If it belongs in the result, name its role, or save it as a file of its own.")
_COMMENTED_ROWS = Remedy(
    "To use a row, remove its mark, or put quotes round a name that starts with one. To leave it out without this "
    "warning, start it with ##."
)
_ROWS_ABOVE = Remedy("To use a row, complete it and move it below the header. Otherwise start it with ##.")
_LINES_LISTED = 8
_CHARACTERS_SHOWN = 24


class _Place(NamedTuple):
    """A part of the file, or one column of it if `column` is not empty."""

    part: Part
    column: str = ""


class Lacking(NamedTuple):
    """A role for which a table has no column, and which would change the result if it had.

    Attributes
    ----------
    role
        What it is, to follow "may be", such as "the polarisation angle".
    assumed
        What is done without it, such as "the detectors have equal weights".
    remedy
        How to assign a column to it, and how to say that there is none.
    relevance
        When it matters.
    could_be
        Whether a column with these values could have the role. By default, any could.
    """

    role: str
    assumed: str
    remedy: Remedy
    relevance: Relevance = Relevance.ALWAYS
    could_be: Callable[[Array], bool] = lambda _: True


@dataclass
class Account:
    """What the readers of one file have said so far."""

    path: Path
    purpose: str
    used: dict[_Place, tuple[str, str]] = field(default_factory=dict)
    left: dict[_Place, tuple[str, Relevance, Remedy]] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    used_details: list[UsedItem] = field(default_factory=list)
    unused_details: list[UnusedItem] = field(default_factory=list)

    def reading(self) -> Reading:
        """Every item of the file's inventory, as used or unused. Use comes first, then the narrowest claim."""
        with errors_about(self.path):
            items = inventory(self.path)
        used, unused = list[UsedItem](), list[UnusedItem]()
        for item in items:
            places = _places_of(item)
            if place := next((place for place in places if place in self.used), None):
                # A part that is used as a whole is listed once, and not column by column.
                name = str(item) if place == places[0] else _name_of(place, item)
                used.append(UsedItem(name, *self.used[place]))
            elif place := next((place for place in places if place in self.left), None):
                name = _name_of(place, item) if place.part != "" and not place.column else str(item)
                unused.append(UnusedItem(name, *self.left[place]))
            else:
                unused.append(_unclaimed(item))
        if not items and (whole := self.used.get(_Place(""))):
            used.append(UsedItem("the whole file", *whole))
        assumed = list(self.assumed)
        if any(place.column for place in self.used):
            with errors_about(self.path):
                skipped_lines, line_assumptions = _account_for_lines(self.path)
            unused += skipped_lines
            assumed += line_assumptions
        return Reading(
            os.path.abspath(self.path),
            self.purpose,
            tuple(dict.fromkeys([*used, *self.used_details])),
            tuple(dict.fromkeys(assumed)),
            tuple(dict.fromkeys([*unused, *self.unused_details])),
        )


def name_lines(lines: Sequence[tuple[int, str]]) -> list[str]:
    """Numbered lines of text as items of a reading: the first few by their start, and the rest by their count."""
    shown = lines if len(lines) <= _LINES_LISTED else lines[: _LINES_LISTED - 1]
    names = [f"line {number} {' '.join(line.split())[:_CHARACTERS_SHOWN]!r}" for number, line in shown]
    return names + ([f"{len(lines) - len(shown):,} more lines"] if len(lines) > len(shown) else [])


def _account_for_lines(path: Path) -> tuple[list[UnusedItem], list[str]]:
    """For a text table: the lines that the table layer skips, and what it assumes about lines with a comment mark."""
    if not (table := text_table(path)):
        return [], []
    skipped, kept = table.unusual_lines()
    kinds = (
        (skipped.commented_rows, "a full row, but it starts with a comment mark", Relevance.ALWAYS, _COMMENTED_ROWS),
        (skipped.rows_above, "a row of numbers above the start of the table", Relevance.ALWAYS, _ROWS_ABOVE),
        (skipped.titles, "text above the table", Relevance.NEVER, Remedy()),
    )
    unused = [
        UnusedItem(name, reason, relevance, remedy)
        for lines, reason, relevance, remedy in kinds
        for name in name_lines(lines)
    ]
    assumed = [f"a comment mark is part of the name on {listing(name_lines(kept))}"] if kept else []
    if table.file_size > table.data_offset + COMMENT_SEARCH_BYTES:
        assumed.append(f"comments after the first {COMMENT_SEARCH_BYTES >> 20} MiB hold no rows that are wanted")
    return unused, assumed


def _places_of(item: Item) -> list[_Place]:
    """The places that include an item, the narrowest first."""
    if item.hdu is not None:
        parts: list[Part] = [item.hdu, ""]
    else:
        segments = item.part.split("/") if item.part else []
        parts = ["/".join(segments[:count]) for count in range(len(segments), -1, -1)]
    return [*([_Place(parts[0], item.column)] if item.column else []), *map(_Place, parts)]


def _name_of(place: _Place, item: Item) -> str:
    if place.part == "":
        return "the whole file"
    return str(item._replace(column="")) if place.part in (item.hdu, item.part) else f"group {place.part}"


def _unclaimed(item: Item) -> UnusedItem:
    if item.is_text:
        return UnusedItem(str(item), "text")
    if is_bookkeeping(item.column or item.part.rpartition("/")[2]):
        return UnusedItem(str(item), "a time, a counter or the like")
    if item.size is not None and item.size <= 1:
        return UnusedItem(str(item), "a single value")
    return UnusedItem(str(item), "not recognised", Relevance.ALWAYS, _UNRECOGNISED)


_account: ContextVar[Account | None] = ContextVar("account", default=None)


@contextmanager
def accounting(path: Path, purpose: str) -> Iterator[Account]:
    """Collect what is said about this file within the block. `purpose` is that of `Reading`.

    An unexpected exception in the block is reported as our fault, and not the file's.
    """
    account = Account(path, purpose)
    token = _account.set(account)
    try:
        with errors_about(path):
            try:
                yield account
            except (InputError, MemoryError):
                raise
            except Exception as error:
                raise ReaderFailure(f"a {purpose}", error) from error
    finally:
        _account.reset(token)


@contextmanager
def off_the_record() -> Iterator[None]:
    """Within this block nothing is recorded, so that a reader can be tried without claiming anything."""
    token = _account.set(None)
    try:
        yield
    finally:
        _account.reset(token)


def _locate(table: Table, column: Column) -> _Place:
    """Where a table's column lies in its file."""
    if isinstance(table, AssignedTable):
        return _locate(table.table, table.roles[column.name][0])
    if isinstance(table, ArrayFileTable):
        stored = table.members[column.name]
        if stored.dtype.names:
            return _Place(stored.key.strip("/") if table.kind == "HDF5" else table.name, column.name)
        return _Place(stored.key.strip("/") if table.kind == "HDF5" else column.name)
    is_matrix = _is_matrix_column(table, column)
    return _Place(table.meta["hdu"] if table.kind.startswith("FITS") else "", "" if is_matrix else column.name)


def _original(table: Table, column: Column) -> tuple[Table, Column]:
    if isinstance(table, AssignedTable):
        return _original(table.table, table.roles[column.name][0])
    return table, column


def _is_matrix_column(table: Table, column: Column) -> bool:
    """A column of a bare matrix is finer than the inventory, which lists the matrix as one item."""
    table = _original(table, column)[0]
    return table.kind in ("FITS image", "NumPy", "HDF5") and not isinstance(table, ArrayFileTable)


def use_column(table: Table, column: Column, role: str, unit: str | None = None) -> None:
    """This column is used as `role`. Its `unit` is by default the one that it states."""
    if account := _account.get():
        unit = units.unit_name(column.radians) or column.unit if unit is None else unit
        if _is_matrix_column(table, column):
            account.used[_locate(table, column)] = "a table", ""
            account.used_details.append(UsedItem(f"column {_original(table, column)[1].name!r}", role, unit))
        else:
            account.used[_locate(table, column)] = role, unit


def use_part(part: Part, role: str, unit: str = "", column: str = "") -> None:
    """All of this HDU, array or group is used as `role`; or only one `column` of it."""
    if account := _account.get():
        account.used[_Place(part, column)] = role, unit


def use_detail(item: str, role: str, unit: str = "") -> None:
    """Something finer than the inventory is used, such as "plane 2 of HDU PRIMARY" or a header keyword."""
    if account := _account.get():
        account.used_details.append(UsedItem(item, role, unit))


def assume(*conventions: str) -> None:
    """Conventions that the file left open, or that its values decided. Each is a phrase with no full stop."""
    if account := _account.get():
        account.assumed += conventions


def leave_column(
    table: Table, column: Column, reason: str, relevance: Relevance = Relevance.NEVER, remedy: Remedy = Remedy()
) -> None:
    """This column is not used. `reason` says why that is harmless; or, with a `relevance`, what it may be."""
    if _is_matrix_column(table, column):
        leave_detail(f"column {_original(table, column)[1].name!r}", reason, relevance, remedy)
    elif account := _account.get():
        account.left[_locate(table, column)] = reason, relevance, remedy


def leave_part(
    part: Part, reason: str, relevance: Relevance = Relevance.NEVER, remedy: Remedy = Remedy(), column: str = ""
) -> None:
    """As `leave_column`, for whatever is not otherwise accounted for in an HDU, array or group."""
    if account := _account.get():
        account.left[_Place(part, column)] = reason, relevance, remedy


def leave_detail(item: str, reason: str, relevance: Relevance = Relevance.NEVER, remedy: Remedy = Remedy()) -> None:
    """As `leave_column`, for something finer than the inventory: planes of a cube, rows, or a further frequency."""
    if account := _account.get():
        account.unused_details.append(UnusedItem(item, reason, relevance, remedy))


def unaccounted_items() -> list[Item]:
    """The items of the file's inventory that no reader has yet used or left."""
    if not (account := _account.get()):
        return []
    claimed = account.used.keys() | account.left.keys()
    return [item for item in inventory(account.path) if claimed.isdisjoint(_places_of(item))]


def leave_other_columns(table: Table, lacking: Sequence[Lacking] = ()) -> None:
    """Account for all the table's columns that are not yet accounted for. Call it after the others.

    One that could fill a `lacking` role brings a warning. The rest are harmless, since no role is left for them.
    """
    if not (account := _account.get()):
        return
    assume(*(role.assumed for role in lacking if role.assumed))
    while isinstance(table, AssignedTable):
        table = table.table
    details = {entry.item for entry in account.used_details} | {entry.item for entry in account.unused_details}
    for column in table.columns:
        if _is_matrix_column(table, column):
            if f"column {column.name!r}" in details:
                continue
        elif (place := _locate(table, column)) in account.used or place in account.left:
            continue
        candidates = [] if column.is_text or is_bookkeeping(column.name) else _possible_roles(table, column, lacking)
        if not candidates:
            leave_column(table, column, "text" if column.is_text else "not needed")
            continue
        candidates.sort(key=lambda role: role.relevance is not Relevance.ALWAYS)
        relevance = candidates[0].relevance
        remedy = Remedy(" ".join(role.remedy.words for role in candidates), **dict(candidates[0].remedy.changes))
        leave_column(table, column, f"it may be {' or '.join(role.role for role in candidates)}", relevance, remedy)


def _possible_roles(table: Table, column: Column, lacking: Sequence[Lacking]) -> list[Lacking]:
    if lacking and table.row_ranges():
        # A column that is not one plain number for each row cannot have any role.
        with suppress(InputError):
            values = read_first_range(table, column)
            values = values[np.isfinite(values)]
            return [role for role in lacking if len(values) and role.could_be(values)]
    return []
