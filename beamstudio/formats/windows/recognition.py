"""Telling whether a table holds a function of ℓ alone, from its names or from its shape."""

import re

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..tables.table import Column, Table, find_column, read_first_range

ELL_NAMES = ("ell", "l", "multipole", "ells", "multipoles")
MAX_VALUE = 1e100
"""Larger values count as blank. Anything smaller can be squared without overflow."""
_MAX_HEALPIX_COLUMNS = 9
"""A spectrum or window file has at most one column for each ordered pair of T, E and B."""

# The rest are judgements about what a window looks like. Looser values would accept other tables as windows, and
# tighter ones would refuse real windows. tests/formats/test_real_files.py runs them on published files.
_MAX_UNLABELLED_COLUMNS = 64
"""A wider table with no labels is more likely a map."""
_MIN_ROWS = 9
"""Fewer unlabelled rows could count upwards, or fall smoothly, by chance."""
_MAX_FIRST_STEP = 0.05
"""Of B_0. A window is flat at ℓ = 0."""
_MAX_STEP = 0.25
"""Of B_0. A window changes slowly from one ℓ to the next."""
_MAX_UNLABELLED_RISE = 2
"""The largest B_ℓ / B_0 in a table that has nothing but its shape to show that it is a window."""


def _is_healpix_window(table: Table) -> bool:
    # Planck's instrument models name theirs like BEAMWF_030X030.
    if "window" in table.name.lower() or table.name.lower().startswith("beamwf"):
        return True
    # A HEALPix sky map has the same column names, but also the keyword ORDERING.
    is_fits_but_no_map = "hdu" in table.meta and "ordering" not in table.meta
    has_temperature = bool(find_column(table, "temperature", "temperaturecl", "tt", "tt2tt"))
    return is_fits_but_no_map and has_temperature and len(table.columns) <= _MAX_HEALPIX_COLUMNS


def is_labelled_as_window(table: Table) -> bool:
    """Whether the table's name or column names say that it is a function of ℓ alone."""
    # A column named l counts only if it comes first. Elsewhere it may be a Galactic longitude.
    has_ell = table.columns[0].key in ELL_NAMES or bool(
        find_column(table, *(name for name in ELL_NAMES if name != "l"))
    )
    return _is_healpix_window(table) or (has_ell and not find_column(table, "m", "real"))


def is_unnamed(column: Column) -> bool:
    """Whether the file gives the column no name."""
    return bool(re.fullmatch(r"col\d+", column.name))


def first_rows(table: Table, column: Column) -> Array:
    """The column's first row range, which is empty for an empty table."""
    return read_first_range(table, column) if table.row_ranges() else np.zeros(0)


def first_column_is_ell(table: Table) -> bool:
    """Whether the first column, whatever its name, holds consecutive integers that could be multipoles."""
    column = table.columns[0]
    if column.is_text or column.radians or len(table.columns) < 2:
        return False
    ell = first_rows(table, column)
    return len(ell) >= _MIN_ROWS and ell[0] >= 0 and ell[0] % 1 == 0 and bool(np.all(np.diff(ell) == 1))


def has_window_shape(values: Array) -> bool:
    """Whether the values start flat, change smoothly, and end lower."""
    if len(values) < _MIN_ROWS or not (np.all(np.abs(values) < MAX_VALUE) and values[0] > 0):
        return False
    steps = np.abs(np.diff(values)) / values[0]
    is_smooth = steps[0] < _MAX_FIRST_STEP and steps.max() < _MAX_STEP
    return bool(is_smooth and values[-1] < values[0] and values.max() < _MAX_UNLABELLED_RISE * values[0])


def is_window_without_ell(table: Table) -> bool:
    """Whether the table seems to hold only windows, with the row number as ℓ."""
    columns = table.columns
    if any(column.is_text or column.radians for column in columns) or len(columns) > _MAX_UNLABELLED_COLUMNS:
        return False
    try:
        first, *others = (first_rows(table, column) for column in columns)
        # An increasing column may be the ℓ of bins, and then the row number is not ℓ.
        return has_window_shape(first) and not any(np.all(np.diff(values) > 0) for values in others)
    except InputError:
        return False
