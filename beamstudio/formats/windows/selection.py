"""Choosing the table and the column of a published window, and accounting for everything else in its file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, Question, listing
from ...core.notes import Remedy
from ...core.reading import Relevance
from ..accounting import leave_column, leave_part
from ..tables.assignments import Assignment, column_named, list_column_names
from ..tables.names import is_bookkeeping, is_squared
from ..tables.table import Column, Table, data_columns, find_column, matching_columns, read_column
from .recognition import (
    ELL_NAMES,
    first_column_is_ell,
    first_rows,
    has_window_shape,
    is_labelled_as_window,
    is_unnamed,
    is_window_without_ell,
)

SAME_SIZE_FACTOR = 3
"""A judgement: columns whose peaks agree within this factor are other windows. Smaller ones may be error modes."""
ERROR_ROLES = ("error", "fractional_error")

_POWER_NAMES = ("window2", "b2", "bl2", "wl", "b2eff", "tt2tt", "well", "bell2")
_AMPLITUDE_NAMES = ("temperature", "t", "tt", "bl", "b", "bell", "beam", "nominal")
_POLARISED_NAMES = (("t", "e", "b"), ("temperature", "gradient", "curl"))
_OTHER_FIELD_NAMES = ("e", "ee", "bb", "te", "gt", "gradient", "curl", "polarization", "polarisation")
_ERROR_WORD = re.compile(
    r"(d|delta|sig|sigma)(b|bl|bell|w|wl)\d*|(b|bl|frac|rel)?(err|error|errors|unc|uncertainty)\d*"
)
_MODE_WORD = re.compile(r"(mode|eigen|eigenmode|sigma|std|delta)s?\d*")
_MAX_COLUMNS_EXAMINED = 256
"""A time budget, since each column costs one read. Further ones are reported as not recognised."""
_SAME_CURVE = 1e-4
"""Two normalised columns that agree to this hold one window. It allows for values written with five figures."""


def export_format(table: Table) -> str:
    """The format version of one of beamstudio's own exports, or "" for any other table."""
    return str(table.meta.get("beamstudio_format", table.meta.get("bsformat", "")))


def matrix_element_name(column: Column) -> str:
    """The key of the beam-matrix element in a column named like TT_2_EE or w_tt_ee; or ""."""
    match = re.fullmatch(r"(?:w_)?([teb]{2})_(?:2_)?([teb]{2})", "_".join(column.words))
    return f"w_{match[1]}_{match[2]}" if match and not column.is_text else ""


def is_named_as_error(column: Column) -> bool:
    """Whether the name is like dB1, B_err, sigma or EIGEN_1."""
    return any(_ERROR_WORD.fullmatch(word) or _MODE_WORD.fullmatch(word) for word in column.words)


def is_named_as_power(table: Table, column: Column) -> bool:
    if is_squared(column.name) or column.name.startswith(("b2_", "window2")):
        return True
    # Beside a column B1, B2 is the second window and not a square.
    is_numbered = column.key.endswith("2") and any(other.key == f"{column.key[:-1]}1" for other in table.columns)
    # The names are matched one column at a time, so that W_ell_090 counts beside W_ell.
    has_power_key = column.key in _POWER_NAMES or "".join(column.words[:-1]) in ("wl", "well", "b2", "bl2")
    return has_power_key and not is_numbered


def table_label(table: Table, tables: Sequence[Table]) -> str:
    """What names the table in TABLE/COLUMN: its name if that is unique, and otherwise its HDU's number."""
    is_unique = sum(other.name == table.name for other in tables) == 1
    return table.name if is_unique else str(table.meta.get("hdu", table.name))


def _assigned_column(table: Table, name: str) -> Column | None:
    """The table's column that the user means by COLUMN or TABLE/COLUMN."""
    table_name, _, column_name = name.rpartition("/")
    if table_name and table_name.strip("/").casefold() in (table.name.casefold(), str(table.meta.get("hdu"))):
        return column_named(table, column_name)
    return column_named(table, name)


def _ell_column(table: Table) -> Column | None:
    return find_column(table, *ELL_NAMES) or (table.columns[0] if first_column_is_ell(table) else None)


def _read_numeric_columns(table: Table, ell_column: Column | None) -> dict[Column, Array]:
    """The first rows of each column that holds one number for each row, other than ℓ and counters."""
    samples = {}
    for column in data_columns(table)[:_MAX_COLUMNS_EXAMINED]:
        if column.is_text or column == ell_column:
            continue
        try:
            values = first_rows(table, column)
        except InputError:
            # If it is the window, reading it in full reports the bad value.
            values = np.ones(1)
        if np.isfinite(values).any() and (not is_bookkeeping(column.name) or has_window_shape(values)):
            samples[column] = values
    return samples


def _peak(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _default_column(table: Table, samples: dict[Column, Array]) -> Column:
    """The column that is named as a power, or else as an amplitude, or else the first that is not named as an error."""
    columns = [column for column in samples if not is_named_as_error(column)] or list(samples)
    if not columns:
        raise InputError("it has no column of B_ℓ. Check that it is a window function.")
    powers = [column for column in (*matching_columns(table, *_POWER_NAMES), *columns) if column in columns]
    if power := next((column for column in powers if is_named_as_power(table, column)), None):
        return power
    if polarised := _polarised_amplitudes(table):
        return polarised["tt"]
    amplitudes = matching_columns(table, *_AMPLITUDE_NAMES)
    return next((column for column in columns if column in amplitudes), columns[0])


def _polarised_amplitudes(table: Table) -> dict[str, Column]:
    column_of = {column.key: column for column in table.columns if not column.is_text}
    for keys in _POLARISED_NAMES:
        if all(key in column_of for key in keys):
            return {spectrum: column_of[key] for spectrum, key in zip(("tt", "ee", "bb"), keys, strict=True)}
    return {}


@dataclass(frozen=True, eq=False)
class Selection:
    """The window that is read from a file.

    Attributes
    ----------
    tables
        All the file's tables.
    rivals
        The other tables that hold a window which fits the user's assignments as well as `table` does.
    samples
        The first rows of each numeric column of `table`, other than ℓ.
    assigned
        The columns to which the user gave each role. A role that was set to "none" has an empty list.
    """

    tables: list[Table]
    table: Table
    rivals: list[Table]
    ell_column: Column | None
    column: Column
    samples: dict[Column, Array]
    assigned: dict[str, list[Column]]

    @cached_property
    def values(self) -> Array:
        return read_column(self.table, self.column)

    @property
    def is_chosen(self) -> bool:
        """Whether the user named the column."""
        return "b" in self.assigned or "b2" in self.assigned

    @property
    def is_power(self) -> bool:
        """Whether the column holds B². A name alone has the role b, so a name that plainly says B² outweighs that."""
        if "b" in self.assigned:
            return is_squared(self.column.name) or self.column.name.startswith(("b2_", "window2"))
        return "b2" in self.assigned or is_named_as_power(self.table, self.column)

    @property
    def polarised_amplitudes(self) -> dict[str, Column]:
        return _polarised_amplitudes(self.table)

    @cached_property
    def other_window_tables(self) -> list[Table]:
        if export_format(self.table):
            return []
        return [table for table in self.tables if table is not self.table and _holds_window(table)]

    @property
    def companions(self) -> list[Table]:
        """The other tables that may hold further elements of this window's beam matrix."""
        return [] if self.other_window_tables else [table for table in self.tables if table is not self.table]

    @property
    def label(self) -> str:
        """The column's name as --reference-column takes it."""
        prefix = f"{table_label(self.table, self.tables)}/" if self.other_window_tables else ""
        return prefix + self.column.name

    @cached_property
    def other_columns(self) -> dict[Column, str]:
        """What each of the other numeric columns seems to be: "window", "same", "field", "error", "ell" or ""."""
        return {column: self._kind_of(column) for column in self.samples if column != self.column}

    def _kind_of(self, column: Column) -> str:
        values, window = self.samples[column], self.samples.get(self.column, self.values)
        if is_named_as_error(column) or any(column in self.assigned.get(role, ()) for role in ERROR_ROLES):
            return "error"
        is_field = column.key in _OTHER_FIELD_NAMES or column in self.polarised_amplitudes.values()
        if is_field or matrix_element_name(column):
            return "field"
        if not self.ell_column and len(values) > 1 and np.all(np.diff(values) >= 1):
            return "ell"
        if len(values) == len(window) and _peak(values) and self.is_power != is_named_as_power(self.table, column):
            amplitude, power = (values, window) if self.is_power else (window, values)
            with np.errstate(all="ignore"):
                if _peak((amplitude / _peak(amplitude)) ** 2 - power / _peak(power)) < _SAME_CURVE:
                    return "same"
        if _peak(window) / SAME_SIZE_FACTOR <= _peak(values) <= _peak(window) * SAME_SIZE_FACTOR:
            return "window"
        if is_unnamed(column):
            return "error"
        return "window" if has_window_shape(values) else ""

    @property
    def is_one_of_several(self) -> bool:
        has_other_column = not export_format(self.table) and "window" in self.other_columns.values()
        return self.is_chosen or has_other_column or bool(self.other_window_tables)


def _holds_window(table: Table) -> bool:
    return is_labelled_as_window(table) or first_column_is_ell(table) or is_window_without_ell(table)


def _is_none(assignment: Assignment) -> bool:
    return assignment.role in (*ERROR_ROLES, "ell") and assignment.name.lower() == "none"


def _tables_with_columns(tables: list[Table], assignments: Sequence[Assignment]) -> list[Table]:
    names = [assignment.name for assignment in assignments if not _is_none(assignment)]
    candidates = [table for table in tables if all(_assigned_column(table, name) for name in names)]
    if tables and not candidates:
        absent = [name for name in names if not any(_assigned_column(table, name) for table in tables)]
        cause = f"it has no column {absent[0]!r}." if absent else f"none of its tables has all of {listing(names)}."
        choices = list_column_names(tables[0])
        if len(tables) > 1:
            choices += f"; or TABLE/COLUMN, with one of the tables {listing([table_label(t, tables) for t in tables])}"
        raise Question(cause, f"Give --reference-column one of: {choices}.", "reference_column")
    return candidates


def _find_window_table(candidates: list[Table], has_assignments: bool) -> Table:
    """The first of the tables with the strongest evidence of being a window."""

    def is_assigned_or_has_ell(table: Table) -> bool:
        return bool(has_assignments or find_column(table, *ELL_NAMES))

    for test in (is_labelled_as_window, first_column_is_ell, is_window_without_ell, is_assigned_or_has_ell):
        if table := next(filter(test, candidates), None):
            return table
    cause = "no window function was found in it. It should hold ℓ and B_ℓ, or B_ℓ alone from ℓ = 0"
    if not candidates:
        raise InputError(f"{cause}. If it is a beam's map, give it without --reference.")
    remedy = "Assign them as in --reference-column ell=L --reference-column b=BEAM."
    raise Question(f"{cause}, and has {list_column_names(candidates[0])}.", remedy, "reference_column")


def select_window(tables: list[Table], assignments: Sequence[Assignment]) -> Selection:
    """The window that the user's `assignments` name, or else the first in the file."""
    candidates = _tables_with_columns(tables, assignments)
    table = _find_window_table(candidates, bool(assignments))
    assigned: dict[str, list[Column]] = {}
    for assignment in assignments:
        named = None if _is_none(assignment) else _assigned_column(table, assignment.name)
        assigned.setdefault(assignment.role, []).extend([named] if named else [])
    if "b" in assigned and "b2" in assigned:
        raise Question("both b and b2 are assigned.", "Give --reference-column only one of them.", "reference_column")
    ell_column = next(reversed(assigned["ell"]), None) if "ell" in assigned else _ell_column(table)
    samples = _read_numeric_columns(table, ell_column)
    chosen = assigned.get("b") or assigned.get("b2")
    column = chosen[-1] if chosen else _default_column(table, samples)
    rivals = [other for other in candidates if other is not table and _holds_window(other)]
    return Selection(tables, table, rivals, ell_column, column, samples, assigned)


def _choice(table: Table, column: Column, prefix: str = "") -> str:
    return f"--reference-column {'b2' if is_named_as_power(table, column) else 'b'}={prefix}{column.name}"


def _leave_other_tables(selection: Selection) -> None:
    reason, remedy = f"it holds several windows, and {selection.label!r} is the one compared", None
    for table in selection.tables:
        if table is selection.table:
            continue
        is_rival = table in selection.rivals
        if is_rival and not remedy and (samples := _read_numeric_columns(table, _ell_column(table))):
            example = _choice(table, _default_column(table, samples), f"{table_label(table, selection.tables)}/")
            remedy = Remedy(f"Choose one as TABLE/COLUMN, as in {example}.", reference_column=...)
        verdict = (
            (reason, Relevance.ALWAYS, remedy) if is_rival and remedy else ("not chosen", Relevance.NEVER, Remedy())
        )
        if "hdu" in table.meta:
            leave_part(table.meta["hdu"], *verdict)
        else:
            for column in table.columns:
                leave_column(table, column, *verdict)


def _should_hold_numbers(column: Column) -> bool:
    return is_unnamed(column) or is_named_as_error(column) or column.key in (*_POWER_NAMES, *_AMPLITUDE_NAMES)


def leave_the_rest(selection: Selection, *, is_leakage: bool = False) -> None:
    """Account for the rest of the file. Whatever is then used, such as an error mode, overrides this."""
    if export_format(selection.table):
        leave_part("", "the rest of beamstudio's export")
        return
    if selection.is_chosen:
        leave_part("", "not chosen")
    _leave_other_tables(selection)
    table, others = selection.table, selection.other_columns
    for column in table.columns[:_MAX_COLUMNS_EXAMINED]:
        if column not in selection.samples and column != selection.ell_column and not column.is_text:
            leave_column(table, column, "empty, or a counter or the like")
        elif column.is_text and not selection.is_chosen and _should_hold_numbers(column):
            remedy = Remedy("If it is a window or an error, write it as plain numbers.")
            leave_column(table, column, "it holds text", Relevance.ALWAYS, remedy)
    assigned_errors = [selection.assigned[role] for role in ERROR_ROLES if role in selection.assigned]
    windows = [column for column, kind in others.items() if kind == "window"]
    for column, kind in others.items():
        if is_leakage and (kind == "error" or is_unnamed(column)):
            leave_column(table, column, "an error mode of the leakage, which is not drawn")
        elif kind == "error":
            # error_band.py accounts for the errors, other than those that the user passed over.
            if assigned_errors and not any(column in columns for columns in assigned_errors):
                leave_column(table, column, "not chosen")
        elif kind == "ell" and "ell" not in selection.assigned:
            words = f"Give --reference-column ell={column.name}, or ell=none to count the rows from 0."
            leave_column(table, column, "it may be ℓ", Relevance.ALWAYS, Remedy(words, reference_column=...))
        elif kind in ("same", "field"):
            leave_column(table, column, "the same window" if kind == "same" else "a window for polarisation")
        elif selection.is_chosen or kind == "ell":
            leave_column(table, column, "not chosen")
        elif kind == "window":
            reason = f"it holds {len(windows) + 1} windows, and column {selection.column.name!r} is the one compared"
            remedy = Remedy(f"Choose one, as in {_choice(table, windows[0])}.", reference_column=...)
            leave_column(table, column, reason, Relevance.ALWAYS, remedy)
        else:
            words = (
                "Give --reference-column b=NAME for a window, or error=NAME for its error; "
                f"or confirm the window with {_choice(table, selection.column)}."
            )
            leave_column(table, column, "not recognised", Relevance.ALWAYS, Remedy(words, reference_column=...))
