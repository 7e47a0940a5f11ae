"""The 1σ error of a published window, from the columns beside it.

Several columns e_k are independent modes, so σ = √(Σ e_k²). ACT's add to B, which gives δB²/B² = 2σ/|B|. WMAP's error
is a fraction of B, which gives 2σ. The errors of a column of B² have no factor of 2.
"""

import re
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ...core.reading import Relevance
from .. import files
from ..accounting import assume, leave_column, use_column
from ..tables.layout import is_comment
from ..tables.names import is_squared
from ..tables.table import Column, find_column, read_columns
from .selection import ERROR_ROLES, SAME_SIZE_FACTOR, Selection, export_format

_TINY = 1e-300
_FRACTIONAL_NAME = r"frac|rel(ative|err|[\W_]|$)|%|percent|/\s*[bw]|over[\W_]?[bw]"
_FRACTIONAL_COMMENT = r"\b(fractional|relative)\W+(\w+\W+){0,3}(errors?|uncertaint)"
_MIN_FRACTIONAL_ERROR = 1e-6
"""No beam is known this well, so a smaller error is in the units of a small B, such as ACT's B_0 = Ω/2π."""
_FALLEN = 0.5
"""Of its peak. An error that ends below this falls with the window. A fractional error stays level or grows with ℓ."""
_WINDOW_TAIL = 0.05
"""Of B_0. A beam-size error δB ∝ B ln B has fallen to 40% of its peak by here. Before that, it may still be growing."""
_HOW_TO_ASSIGN = "Give --reference-column error=NAME if it adds to the window, or fractional_error=NAME; or error=none."


def _comments(path: Path) -> str:
    if files.container_format(path) != "text":
        return ""
    return " ".join(line for line in files.head_text(path).splitlines() if is_comment(line) or line.startswith("\\"))


def _label(column: Column) -> str:
    return f"{column.name} {column.unit}".lower()


def _convention(path: Path, selection: Selection, columns: list[Column], sigma: Array) -> tuple[bool, str]:
    """Whether the errors are fractional, and how that is known. The reason is empty if it is only a guess."""
    if selection.assigned.get("fractional_error") or selection.assigned.get("error"):
        return bool(selection.assigned.get("fractional_error")), "as assigned"
    if all(re.search(_FRACTIONAL_NAME, _label(column)) for column in columns):
        return True, "as their names say"
    if all(column.key.startswith("db") for column in columns) and export_format(selection.table):
        return False, "as in beamstudio's exports"
    if re.search(_FRACTIONAL_COMMENT, _comments(path), re.IGNORECASE):
        return True, "as the header says"
    if all(column.key.startswith(("db", "delta", "mode")) for column in columns):
        return False, "as their names say"
    # Planck's tables pad their modes with zeros beyond the last ℓ for which they are known.
    known = sigma[sigma > 0]
    if not len(known) or known.max() < _MIN_FRACTIONAL_ERROR:
        return False, "since they are too small to be fractions"
    if known[-1] < _FALLEN * known.max():
        return False, "since they fall with it"
    if all(column.key.startswith("eigen") for column in columns):
        if selection.column.key == "nominal":
            return True, "as Planck HFI's eigenmodes of ln B are"
        window = np.abs(selection.values[np.isfinite(selection.values)])
        if window[-1] < _WINDOW_TAIL * window.max():
            return True, "since they do not fall with it"
        return False, "which is usual for eigenmodes of B"
    return False, "as in ACT's layout" if len(columns) > 1 else ""


def _error_columns(selection: Selection) -> list[Column]:
    """The columns that the user assigned; or else those that seem to be errors, if they can only be this window's."""
    if all(selection.assigned.get(role) for role in ERROR_ROLES):
        raise InputError("both error and fractional_error are assigned. Keep one of them.", "reference_column")
    if any(role in selection.assigned for role in ERROR_ROLES):
        return [column for role in ERROR_ROLES for column in selection.assigned.get(role, ())]
    kinds = selection.other_columns
    columns = [column for column, kind in kinds.items() if kind == "error"]
    if "window" in kinds.values() or ("same" in kinds.values() and columns):
        return _leave(selection, columns, "it may be the error of any of the windows")
    if len({bool(re.search(_FRACTIONAL_NAME, _label(column))) for column in columns}) > 1:
        return _leave(selection, columns, "these errors are of different kinds")
    if any(is_squared(column.name) != selection.is_power for column in columns if column.key.startswith("db")):
        return _leave(selection, columns, "it may be an error of B or of B²")
    return columns


def _leave(selection: Selection, columns: list[Column], reason: str) -> list[Column]:
    remedy = Remedy(_HOW_TO_ASSIGN, reference_column=...)
    for column in columns:
        leave_column(selection.table, column, f"{reason}, so no error band is drawn", Relevance.ALWAYS, remedy)
    return []


def read_error_band(path: Path, selection: Selection, rows: Array) -> tuple[Array | None, list[Note]]:
    """The error modes of B² as fractions of it, with shape (mode, row) in the mask `rows`, or None; and any warning."""
    table, is_assigned = selection.table, any(role in selection.assigned for role in ERROR_ROLES)
    b2_error, b2_eff = find_column(table, "b2error"), find_column(table, "b2eff")
    if selection.column.name in ("window2", "b2_eff") and b2_error and b2_eff and not is_assigned:
        use_column(table, b2_error, "the error of b2_eff")
        error, b2 = read_columns(table, [b2_error.name, b2_eff.name])
        return (error / np.maximum(np.abs(b2), _TINY))[None, rows], []
    is_table_of_curves = export_format(table) and selection.column.name != "B"
    if (is_table_of_curves and not is_assigned) or not (columns := _error_columns(selection)):
        return None, []

    modes = read_columns(table, [column.name for column in columns])
    if len(modes[0]) != len(rows) or not all(np.isfinite(mode[rows]).all() for mode in modes):
        _leave(selection, columns, "it lacks a value for some ℓ")
        return None, []
    scales = [0.01 if re.search("%|percent", _label(column)) else 1 for column in columns]
    errors = np.array([scale * mode[rows] for scale, mode in zip(scales, modes, strict=True)])
    sigma = np.hypot.reduce(errors, initial=0)
    window = np.abs(selection.values[rows])
    is_fractional, reason = _convention(path, selection, columns, sigma)
    if not (is_fractional or is_assigned) and sigma.max() >= window.max() / SAME_SIZE_FACTOR:
        _leave(selection, columns, "it is too large for an error that adds to the window")
        return None, []

    for column in columns:
        use_column(table, column, "a fractional error of the window" if is_fractional else "an error of the window")
    convention = "are fractions of the window" if is_fractional else "add to the window"
    assume(f"the errors {convention}, {reason}" if reason else f"the errors {convention}")
    text = f"column {columns[0].name!r} is taken as an error that adds to the window, but may be a fraction of it."
    notes = [] if reason else [Note("reference's error", text, Remedy(_HOW_TO_ASSIGN, reference_column=...), size=0)]
    fraction = errors if is_fractional else errors / np.maximum(window, _TINY)
    return (fraction if selection.is_power else 2 * fraction), notes
