"""Reading published window functions, to compare with the computed one.

These layouts are recognised:

- HEALPix beam files and Planck's `Bl` files: a FITS table of the amplitude B_ℓ, with one row for each ℓ from 0.
- Planck's `Wl` files: the beam matrix, as powers, in columns such as TT_2_TT.
- HEALPix's pixel windows, in an extension named PIXEL WINDOW.
- Text from ACT, SPT and others: ``ell B``, perhaps followed by error modes that add to B.
- ACT's leakage text: ``ell gamma``.
- Plain arrays of B_ℓ from ℓ = 0, and beamstudio's own exports.

A column is an amplitude unless its name or --reference-column says that it is a power. Experiments normalise their
windows differently, so the result is always B² divided by its first positive value.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.errors import InputError, Question, errors_about, listing
from ...core.notes import Note, Remedy
from .. import files
from ..tables.assignments import Assignment, column_named, list_column_names, parse_assignment
from ..tables.readers import open_tables
from ..tables.table import Column, Table, find_column, read_columns

EXPORT_FORMAT = 1
"""The format version written in every export. A file with a higher one is refused."""
ROLES = ("ell", "b", "b2")
"""What --reference-column can assign to a column: the multipole, the amplitude B, or the power B²."""
parse_column = partial(parse_assignment, roles=ROLES, example="b=col3", default="b")

_ELL_NAMES = ("ell", "l", "multipole", "ells", "multipoles")
_POWER_NAMES = ("window2", "b2", "bl2", "wl", "b2eff", "tt2tt")
_AMPLITUDE_NAMES = ("temperature", "t", "tt", "bl", "b", "bell", "beam")
_ERROR_MODE_NAME = r"(col|db|mode|err(or)?|sigma)\d*"

_MAX_HEALPIX_COLUMNS = 9
"""A spectrum or window file has at most one column for each ordered pair of T, E and B."""
_MAX_VALUE = 1e100
"""Larger values count as blank. Anything smaller can be squared without overflow."""
_MAX_ELL = 10 * limits.LMAX
"""Rows at higher multipoles are dropped, since no computed window comes near them."""

# The rest are judgements about what a window looks like. Looser values would accept other tables as windows, and
# tighter ones would refuse real windows. tests/formats/test_real_files.py runs them on published files.
_MAX_CANDIDATES = 64
"""Columns examined as possible windows. Each costs one read, and a wider unlabelled table is more likely a map."""
_MIN_ROWS = 9
"""Fewer unlabelled rows could count upwards, or fall smoothly, by chance."""
_MAX_FIRST_STEP = 0.05
"""Of B_0. A window is flat at ℓ = 0."""
_MAX_STEP = 0.25
"""Of B_0. A window changes slowly from one ℓ to the next."""
_MAX_UNLABELLED_RISE = 2
"""The largest B_ℓ / B_0 in a table that has nothing but its shape to show that it is a window."""
_MAX_RISE = 3
"""The largest B_ℓ / B_0 in a file that the user calls a window. Filtering of large scales can lift it above 1."""
_SAME_SIZE_FACTOR = 3
"""Columns whose peaks agree within this factor are alternative windows. Smaller ones may be error modes."""
_MIN_LOW_ELL_POWER = 0.3
"""The least B² two multipoles after the first, relative to it. A spectrum with flat D_ℓ has C_4 / C_2 = 0.3."""
_LOW_ELL_END = 100
"""A file that goes beyond this ℓ describes a beam narrow enough to be nearly flat at the lowest multipoles."""
_MAX_LEAKAGE = 0.3
"""The largest |γ| at low ℓ. A leakage is far below 1 there, where a normalised window is close to 1."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A published window function.

    Attributes
    ----------
    name
        The label for plots.
    ell, b2
        Increasing multipoles, and B²_ℓ divided by its value at the first of them.
    holds
        What the curve includes, and so which computed curve it is compared with: "beam" (b2_eff), "pixel" (pixel2) or
        "both" (window2). It is "leakage" for a file of γ_ℓ, whose `b2` is a placeholder of ones.
    assumed
        Which column was read, and as what, in words for the user.
    notes
        Warnings from reading the file.
    error
        The fractional 1σ error of B²_ℓ, if the file has one.
    elements
        Any elements of the beam matrix, under keys such as "w_ee_ee", divided by the same value as `b2`. For a leakage
        file, it holds "gamma_e" or "gamma_b".
    """

    name: str
    ell: Array
    b2: Array
    holds: str
    assumed: str = ""
    notes: tuple[Note, ...] = ()
    error: Array | None = None
    elements: dict[str, Array] = field(default_factory=dict)


def _is_healpix_window(table: Table) -> bool:
    if "window" in table.name.lower():
        return True
    # A HEALPix sky map has the same column names, but also the keyword ORDERING.
    is_fits_but_no_map = "hdu" in table.meta and "ordering" not in table.meta
    has_temperature = bool(find_column(table, "temperature", "tt", "tt2tt"))
    return is_fits_but_no_map and has_temperature and len(table.columns) <= _MAX_HEALPIX_COLUMNS


def is_labelled_as_window(table: Table) -> bool:
    """Whether the table's name or column names say that it is a function of ℓ alone."""
    # A column named l counts only if it comes first. Elsewhere it may be a Galactic longitude.
    has_ell = table.columns[0].key in _ELL_NAMES or bool(
        find_column(table, *(name for name in _ELL_NAMES if name != "l"))
    )
    return _is_healpix_window(table) or (has_ell and not find_column(table, "m", "real"))


def _first_rows(table: Table, column: Column) -> Array:
    return table.read(table.row_ranges()[0], [column.name])[0][column.name] if table.row_ranges() else np.zeros(0)


def first_column_is_ell(table: Table) -> bool:
    """Whether the first column, whatever its name, holds consecutive integers that could be multipoles."""
    column = table.columns[0]
    if column.is_text or column.radians or len(table.columns) < 2:
        return False
    ell = _first_rows(table, column)
    return len(ell) >= _MIN_ROWS and ell[0] >= 0 and ell[0] % 1 == 0 and bool(np.all(np.diff(ell) == 1))


def _has_window_shape(values: Array) -> bool:
    """Whether the values start flat, change smoothly, and end lower."""
    if len(values) < _MIN_ROWS or not (np.all(np.abs(values) < _MAX_VALUE) and values[0] > 0):
        return False
    steps = np.abs(np.diff(values)) / values[0]
    is_smooth = steps[0] < _MAX_FIRST_STEP and steps.max() < _MAX_STEP
    return bool(is_smooth and values[-1] < values[0] and values.max() < _MAX_UNLABELLED_RISE * values[0])


def is_window_without_ell(table: Table) -> bool:
    """Whether the table seems to hold only windows, with the row number as ℓ."""
    columns = table.columns
    if any(column.is_text or column.radians for column in columns) or len(columns) > _MAX_CANDIDATES:
        return False
    try:
        first, *others = (_first_rows(table, column) for column in columns)
        # An increasing column may be the ℓ of bins, and then the row number is not ℓ.
        return _has_window_shape(first) and not any(np.all(np.diff(values) > 0) for values in others)
    except InputError:
        return False


def _find_window_table(tables: list[Table], assignments: Sequence[Assignment]) -> Table:
    """Of the tables that have all the assigned columns, the one with the strongest evidence of being a window."""
    candidates = [table for table in tables if all(column_named(table, assigned.name) for assigned in assignments)]
    if tables and not candidates:
        absent = next(assigned.name for assigned in assignments if not column_named(tables[0], assigned.name))
        remedy = f"Give --reference-column one of: {list_column_names(tables[0])}."
        raise Question(f"it has no column {absent!r}.", remedy, "reference_column")

    def is_assigned_or_has_ell(table: Table) -> bool:
        return bool(assignments or find_column(table, *_ELL_NAMES))

    for test in (is_labelled_as_window, first_column_is_ell, is_window_without_ell, is_assigned_or_has_ell):
        if table := next(filter(test, candidates), None):
            return table
    cause = "no window function was found in it. It should hold ℓ and B_ℓ, or B_ℓ alone from ℓ = 0"
    if not tables:
        raise InputError(f"{cause}. If it is a beam's map, give it without --reference.")
    remedy = "Assign them as in --reference-column ell=L --reference-column b=BEAM."
    raise Question(f"{cause}, and has {list_column_names(tables[0])}.", remedy, "reference_column")


def _window_columns(table: Table, ell_column: Column | None) -> list[Column]:
    """The columns that could be the window: one with a known name, or else all that are about as large as the first."""
    numeric = [column for column in table.columns if not column.is_text and column != ell_column][:_MAX_CANDIDATES]
    if not numeric:
        raise InputError("it has no column of B_ℓ. Check that it is a window function.")
    if power_column := find_column(table, *_POWER_NAMES):
        return [power_column]
    if numeric[0].key in _AMPLITUDE_NAMES:
        return numeric[:1]
    peaks = [np.nanmax(np.abs(np.append(_first_rows(table, column), 0))) for column in numeric]
    low, high = peaks[0] / _SAME_SIZE_FACTOR, peaks[0] * _SAME_SIZE_FACTOR
    return [column for column, peak in zip(numeric, peaks, strict=True) if low <= peak <= high]


def _fractional_error(table: Table, window_column: Column, values: Array) -> Array | None:
    """The fractional 1σ error of B² in each row, or None if the table has none.

    beamstudio's exports give it as b2_error / b2_eff. In ACT's layout the columns after B are error modes δB, and it
    is 2 √(Σ δB²) / |B|.
    """
    tiny = 1e-300
    if window_column.name in ("window2", "b2_eff") and find_column(table, "b2error") and find_column(table, "b2eff"):
        error, b2 = read_columns(table, ["b2_error", "b2_eff"])
        return np.asarray(error / np.maximum(np.abs(b2), tiny))
    mode_columns = table.columns[table.columns.index(window_column) + 1 :]
    named_like_modes = all(re.fullmatch(_ERROR_MODE_NAME, column.key) for column in mode_columns)
    if window_column.key in _POWER_NAMES or not mode_columns or not named_like_modes:
        return None
    sigma = np.linalg.norm(read_columns(table, [column.name for column in mode_columns]), axis=0)
    is_small = np.all(np.isfinite(sigma)) and sigma.max() < np.nanmax(np.abs(values)) / _SAME_SIZE_FACTOR
    return 2 * sigma / np.maximum(np.abs(values), tiny) if is_small else None


def _what_it_includes(table: Table, window_column: Column) -> str:
    """Whether the column is the window of the "beam", of the "pixel", or of "both"."""
    if "pixel window" in table.name.lower():
        return "pixel"
    statement = str(table.meta.get("pixel_window", table.meta.get("pixwin", ""))).lower()
    says_included = window_column.key in ("temperature", "t", "b") and statement.startswith(("included", "true"))
    return "both" if window_column.key == "window2" or says_included else "beam"


def _matrix_elements(tables: list[Table], window_table: Table) -> dict[str, Array]:
    """Beam-matrix elements from Planck's `Wl` or `Bl_TEB`, or from beamstudio's w_ columns divided by their pixel2."""
    elements = {}
    for table in tables:
        pixel2 = np.maximum(read_columns(table, ["pixel2"])[0], 1e-300) if find_column(table, "pixel2") else 1
        for column in table.columns:
            if match := re.fullmatch(r"(?:w_)?([teb]{2})_(?:2_)?([teb]{2})", column.name.lower()):
                elements[f"w_{match[1]}_{match[2]}"] = read_columns(table, [column.name])[0] / pixel2
    columns = window_table.columns[:3]
    if not elements and [column.key for column in columns] in (["t", "e", "b"], ["temperature", "gradient", "curl"]):
        amplitudes = read_columns(window_table, [column.name for column in columns])
        for spectrum, amplitude in zip(("tt", "ee", "bb"), amplitudes, strict=True):
            elements[f"w_{spectrum}_{spectrum}"] = amplitude * np.abs(amplitude)
    return elements


def _as_leakage(path: Path, table: Table, column: Column, ell: Array, values: Array) -> Reference | None:
    """The column as ACT's leakage γ_ℓ, or None if it is not one.

    A leakage is small, and 0 at ℓ = 0. Only the names of the file and the column, or the header, can confirm that it
    is one and say whether it is into E or B.
    """
    labels = f"{path.name} {column.name} {table.meta.get('holds', '')}".lower()
    if not re.search("gamma|leak|t2[eb]", labels):
        return None
    if not (len(ell) > 2 and values[0] == 0 and np.abs(values[:_LOW_ELL_END]).max() < _MAX_LEAKAGE):
        return None
    into = "b" if "t2b" in labels else "e"
    assumed = f"column {column.name!r} is the leakage γ from T to {into.upper()}"
    return Reference(files.stem(path), ell, np.ones(len(ell)), "leakage", assumed, elements={f"gamma_{into}": values})


def _check_shape(ell: Array, b2: Array) -> None:
    """Refuse a curve that cannot be a beam window. `b2` is 1 at its first multipole."""
    if b2.max() > _MAX_RISE**2:
        raise InputError(
            f"this is not a beam window. It rises with ℓ to {np.sqrt(b2.max()):.3g} times its first value, "
            "like a leakage, a transfer function or a spectrum. Give a file of B_ℓ."
        )
    if ell[0] < 3 and ell[-1] > _LOW_ELL_END and np.interp(ell[0] + 2, ell, b2) < _MIN_LOW_ELL_POWER:
        raise InputError(
            "this is not a beam window. It falls steeply at the lowest ℓ, like a spectrum C_ℓ. Give a file of B_ℓ."
        )


def _check_format_version(table: Table) -> None:
    version = str(table.meta.get("beamstudio_format", table.meta.get("bsformat", EXPORT_FORMAT)))
    if version.isdigit() and int(version) > EXPORT_FORMAT:
        raise InputError(f"this export has format {version}, from a newer beamstudio. Upgrade to read it.")


def _is_power(column: Column, assigned_roles: Collection[str]) -> bool:
    if "b2" in assigned_roles or column.name.startswith(("b2_", "window2")):
        return True
    return "b" not in assigned_roles and column.key in _POWER_NAMES


def _several_windows_note(path: Path, columns: list[Column]) -> Note:
    text = f"it holds {len(columns)} windows, and column {columns[0].name!r} is the one compared."
    advice = f"Choose among {listing([column.name for column in columns])} with --reference-column NAME."
    return Note("several windows", text, Remedy(advice, reference_column=...), size=0, file=str(path))


def read_reference(path: Path, assigned: Sequence[Assignment] = ()) -> Reference:
    """Read a published window function. `assigned` gives roles to columns, as --reference-column does."""
    with errors_about(path):
        tables = open_tables(path)
        table = _find_window_table(tables, assigned)
        _check_format_version(table)

        column_of = {assignment.role: column_named(table, assignment.name) for assignment in assigned}
        ell_column = column_of.get("ell") or find_column(table, *_ELL_NAMES)
        if not ell_column and first_column_is_ell(table):
            ell_column = table.columns[0]
        assigned_column = column_of.get("b") or column_of.get("b2")
        candidates = [assigned_column] if assigned_column else _window_columns(table, ell_column)
        column = candidates[0]

        (values,) = read_columns(table, [column.name])
        ell = read_columns(table, [ell_column.name])[0] if ell_column else np.arange(len(values), dtype=float)
        error = _fractional_error(table, column, values)
        valid = (np.abs(values) < _MAX_VALUE) & (ell >= 0) & (ell <= _MAX_ELL)
        ell, values = ell[valid], values[valid]
        if leakage := _as_leakage(path, table, column, ell, values):
            return leakage

        is_power = _is_power(column, column_of)
        if is_power:
            b2 = values
        elif "cross" in table.meta:
            # The window of a cross-spectrum may be negative, and is exported as sign(W) √|W|.
            b2 = values * np.abs(values)
        else:
            b2 = values**2
        if len(ell) < 2 or np.any(np.diff(ell) <= 0) or not np.any(b2 > 0):
            raise InputError("a window function needs rising ℓ, and values that are not all zero. Check the file.")
        start = np.flatnonzero(b2 > 0)[0]
        elements = {
            name: curve[valid][start:] / b2[start]
            for name, curve in _matrix_elements(tables, table).items()
            if len(curve) == len(valid)
        }
        ell, b2 = ell[start:], b2[start:] / b2[start]
        _check_shape(ell, b2)

    is_ambiguous = len(candidates) > 1
    return Reference(
        name=f"{files.stem(path)}: {column.name}" if assigned_column or is_ambiguous else files.stem(path),
        ell=ell,
        b2=b2,
        holds=_what_it_includes(table, column),
        assumed=f"column {column.name!r} is {'B² (power)' if is_power else 'B (amplitude)'}",
        notes=(_several_windows_note(path, candidates),) if is_ambiguous else (),
        error=None if error is None else error[valid][start:],
        elements=elements,
    )
