"""The interface that every table offers, and helpers that find and read its columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...core import limits, units
from ...core.arrays import Array
from ...core.errors import InputError
from . import names as column_names

ROWS_AT_ONCE = 1 << 18
"""Rows in one row range. A memory budget: 2 MiB for each column of doubles."""
_MAX_MATRIX_COLUMNS = 16
"""The widest bare matrix that is read as a table. A judgement: more would take strips of a map for tables."""
_MIN_MATRIX_ASPECT = 8
"""A bare matrix needs this many rows per column to be a table. A judgement: fewer would take small maps for tables."""


@dataclass(frozen=True)
class Column:
    """A column's name and unit as the file spells them. The unit may instead be part of the name, as in "RA (deg)"."""

    name: str
    unit: str = ""
    is_text: bool = False

    @property
    def words(self) -> list[str]:
        """The words of the name in lower case, without any unit: "Az_real_deg" gives ["az", "real"]."""
        return list(column_names.words_of(self.name))

    @property
    def key(self) -> str:
        """The name without case, punctuation or unit, by which readers match it: "Pol_Angle [deg]" is "polangle"."""
        return column_names.key_of(self.name)

    @property
    def radians(self) -> float | None:
        """The size of the column's unit in radians, or None if it states no unit of angle. "h" is an hour angle."""
        if self.unit == "h" or (not self.unit and re.search(r"[\[(]h[\])]", self.name)):
            return units.angle_unit("hour")
        if self.unit:
            return units.angle_unit(self.unit)
        after_first_word = re.sub(r"^[^\W_]+", "", self.name)
        return units.unit_in(after_first_word)

    @property
    def in_decibels(self) -> bool:
        """Whether the name or the unit says dB, or a variant such as dBi."""
        return bool(re.search(r"(?<![a-z])db[a-z]?(?![a-z])", f"{self.name} {self.unit}".lower()))


class Labels(NamedTuple):
    """A column of text in compact form: row i holds `names[codes[i]]`."""

    codes: Array
    names: tuple[str, ...]

    @classmethod
    def from_values(cls, values: Array) -> "Labels":
        """Encode an array of strings, bytes or numbers."""
        # Labels usually come in long runs, so only the first value of each run is sorted.
        run_starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))[: len(values)]
        run_lengths = np.diff(run_starts, append=len(values))
        distinct, run_codes = np.unique(values[run_starts], return_inverse=True)
        return cls.from_codes(np.repeat(run_codes, run_lengths), distinct.tolist())

    @classmethod
    def from_codes(cls, codes: Array, values: Sequence[Any]) -> "Labels":
        """Encode rows given as indices into `values`, merging values that differ only in their padding."""
        code_of_name: dict[str, int] = {}
        new_codes = np.array([code_of_name.setdefault(_as_label(v), len(code_of_name)) for v in values], np.intp)
        return cls(new_codes[codes], tuple(code_of_name))


def _as_label(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip()


Block = tuple[dict[str, Array], dict[str, Labels]]
"""The contents of one row range: the numeric columns and the text columns, each by name."""


class Table(Protocol):
    """A table that is read one row range at a time.

    Tables are pickled and sent to other processes, so they hold a path and never an open file.
    """

    @property
    def name(self) -> str:
        """The HDU or HDF5 path within the file. It is empty if the container holds only one table."""

    @property
    def kind(self) -> str:
        """The format as it is shown to the user, such as "FITS table"."""

    @property
    def columns(self) -> tuple[Column, ...]:
        """The columns in the file's order."""

    @property
    def meta(self) -> dict[str, Any]:
        """Header keywords or attributes, with their names in lower case."""

    def row_ranges(self) -> Sequence[Any]:
        """Keys for `read` that together cover each row once, in order. Only the table knows what they mean."""

    def read(self, row_range: Any, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        """Read some columns of one row range.

        Parameters
        ----------
        row_range
            One entry of `row_ranges()`.
        numbers
            Names of the columns to return as one-dimensional arrays of floats, with NaN for blanks.
        labels
            Names of the columns to return as text.
        """


def as_block(arrays: dict[str, Array], numbers: Sequence[str], labels: Sequence[str]) -> Block:
    """Convert columns from a binary file, each with shape (row, ...), into the result of `Table.read`.

    A row may hold a vector of samples. Such columns are flattened, and columns with one value per row are repeated to
    match them.
    """
    samples_per_row = max(int(np.prod(array.shape[1:])) for array in arrays.values())
    flattened = {}
    for name, array in arrays.items():
        cell_size = int(np.prod(array.shape[1:]))
        is_record_or_complex = array.dtype.kind in "Vc"
        if cell_size not in (1, samples_per_row) or is_record_or_complex:
            raise InputError(f"column {name!r} does not hold one plain value for each sample. Choose another.")
        flattened[name] = array.reshape(-1) if cell_size == samples_per_row else np.repeat(array, samples_per_row)
    values = {}
    for name in numbers:
        try:
            with np.errstate(invalid="ignore"):
                values[name] = flattened[name].astype(float)
        except (ValueError, TypeError):
            raise InputError(f"column {name!r} holds text where numbers are needed. Choose another.") from None
    return values, {name: Labels.from_values(flattened[name]) for name in labels}


@dataclass(frozen=True, eq=False)
class ArrayTable:
    """A `Table` held in memory, as one array for each column."""

    name: str
    kind: str
    columns: tuple[Column, ...]
    arrays: dict[str, Array]
    meta: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_astropy(cls, name: str, kind: str, table: Any) -> "ArrayTable":
        """Convert an astropy table. Masked numbers become NaN."""
        columns, arrays = [], {}
        for column in table.itercols():
            is_text = column.dtype.kind in "SUO"
            columns.append(Column(column.name, str(column.unit or ""), is_text))
            arrays[column.name] = np.asarray(column if is_text else np.ma.filled(column.astype(float), np.nan))
        return cls(name, kind, tuple(columns), arrays, {str(key).lower(): value for key, value in table.meta.items()})

    @classmethod
    def from_matrix(cls, name: str, kind: str, matrix: Array, meta: dict[str, Any]) -> "ArrayTable":
        """Convert a bare matrix. Its columns run along the longer axis, and are named col1, col2 and so on."""
        matrix = np.atleast_2d(matrix)
        by_column = matrix if matrix.shape[0] < matrix.shape[1] else matrix.T
        arrays = {f"col{number}": values for number, values in enumerate(by_column, 1)}
        return cls(name, kind, tuple(map(Column, arrays)), arrays, meta)

    def row_ranges(self) -> Sequence[int]:
        """The first row of each range."""
        row_count = len(next(iter(self.arrays.values())))
        return range(0, row_count, ROWS_AT_ONCE)

    def read(self, row_range: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        """See `Table.read`."""
        arrays = {name: self.arrays[name][row_range : row_range + ROWS_AT_ONCE] for name in (*numbers, *labels)}
        return as_block(arrays, numbers, labels)


def has_table_shape(shape: tuple[int, ...]) -> bool:
    """Whether a bare array of this shape is a few long columns, and so a table and not a map."""
    if len(shape) != 2:
        return False
    column_count, row_count = sorted(shape)
    max_rows = limits.MAP_PIXELS // _MAX_MATRIX_COLUMNS
    return 0 < column_count <= _MAX_MATRIX_COLUMNS and _MIN_MATRIX_ASPECT * column_count <= row_count <= max_rows


def read_columns(table: Table, names: Sequence[str]) -> list[Array]:
    """All the rows of some numeric columns, as one array of floats for each name. Not for scan logs, which are long."""
    blocks, row_count = [], 0
    for row_range in table.row_ranges():
        blocks.append(table.read(row_range, names)[0])
        row_count += len(blocks[-1][names[0]])
        if row_count > limits.MAP_PIXELS:
            raise InputError(f"the table has more than {limits.MAP_PIXELS:,} rows, the limit. Cut out the beam.")
    if not row_count:
        raise InputError("the table has no rows. Check that it was written in full.")
    return [np.concatenate([block[name] for block in blocks]) for name in names]


def read_column(table: Table, column: Column) -> Array:
    """All the rows of one numeric column, as floats."""
    return read_columns(table, [column.name])[0]


def read_labels(table: Table, name: str) -> list[str]:
    """All the rows of one column, as text."""
    blocks = (table.read(row_range, (), [name])[1][name] for row_range in table.row_ranges())
    return [labels.names[code] for labels in blocks for code in labels.codes]


def read_first_range(table: Table, column: Column) -> Array:
    """A numeric column's first row range: enough to judge what it holds. The table must not be empty."""
    return table.read(table.row_ranges()[0], [column.name])[0][column.name]


def read_first_labels(table: Table, column: Column) -> Labels:
    """A column's first row range, as text. The table must not be empty."""
    return table.read(table.row_ranges()[0], (), [column.name])[1][column.name]


def find_column(table: Table, *keys: str) -> Column | None:
    """The column whose name fits one of `keys`, which are in order of preference; or None. See names.py."""
    index = column_names.best_match([column.name for column in table.columns], keys)
    return None if index is None else table.columns[index]


def matching_columns(table: Table, *keys: str) -> list[Column]:
    """Every column that `find_column` would consider, the best first. More than one may be a choice for the user."""
    return [table.columns[index] for index in column_names.matching([column.name for column in table.columns], keys)]


def data_columns(table: Table) -> tuple[Column, ...]:
    """The columns without a leading one of row numbers, as pandas and R write. Readers that go by position use these.

    Such a column counts up by one, and is named as an index or has a blank name in a header.
    """
    first, *others = table.columns
    has_blank_name = first.name == "col1" and bool(others) and others[0].name != "col2"
    may_be_index = others and not first.is_text and (has_blank_name or column_names.is_index_name(first.name))
    if may_be_index and table.row_ranges() and np.all(np.diff(read_first_range(table, first)) == 1):
        return tuple(others)
    return table.columns


def preview_columns(table: Table, rows: int) -> list[list[str]]:
    """The first `rows` values of each column, as text. A column that cannot be read gives an empty list."""
    previews = []
    for column in table.columns:
        try:
            labels = read_first_labels(table, column)
            previews.append([labels.names[code] for code in labels.codes[:rows]])
        except (InputError, IndexError):
            previews.append([])
    return previews
