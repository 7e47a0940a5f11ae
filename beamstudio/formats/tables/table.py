"""What every kind of table offers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...core import limits, units
from ...core.arrays import Array
from ...core.errors import InputError

ROWS_AT_ONCE = 1 << 18
_BRACKETS = r"\s*[\[(][^\])]*[\])]"


@dataclass(frozen=True)
class Column:
    name: str
    unit: str = ""
    is_text: bool = False

    @property
    def words(self) -> list[str]:
        """The name in lower case, in words, without a unit."""
        words = re.findall(r"[^\W_]+", re.sub(_BRACKETS, "", self.name).lower())
        return words[:1] + [word for word in words[1:] if not units.angle_unit(word) and word != "db"]

    @property
    def key(self) -> str:
        return "".join(self.words)

    @property
    def radians(self) -> float | None:
        """Radians in the column's unit, which may sit in its name."""
        if self.unit == "h" or (not self.unit and re.search(r"[\[(]h[\])]", self.name)):
            return units.angle_unit("hour")
        after_first_word = re.sub(r"^[^\W_]+", "", self.name)
        return units.angle_unit(self.unit) or (None if self.unit else units.unit_in(after_first_word))

    @property
    def in_decibels(self) -> bool:
        return bool(re.search(r"(?<![a-z])db[a-z]?(?![a-z])", f"{self.name} {self.unit}".lower()))


class Labels(NamedTuple):
    """A column of text, as indices into its distinct values."""

    codes: Array
    names: tuple[str, ...]

    @classmethod
    def of(cls, values: Array) -> "Labels":
        starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))[: len(values)]
        distinct, codes = np.unique(values[starts], return_inverse=True)
        return cls.cleaned(np.repeat(codes, np.diff(starts, append=len(values))), distinct.tolist())

    @classmethod
    def cleaned(cls, codes: Array, values: Sequence[Any]) -> "Labels":
        """With values that differ only in padding made one."""
        names: dict[str, int] = {}
        renumber = np.array([names.setdefault(_label(value), len(names)) for value in values], np.intp)
        return cls(renumber[codes], tuple(names))


def _label(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


Block = tuple[dict[str, Array], dict[str, Labels]]


class Table(Protocol):
    """`numbers` come back as floats, with NaN for blanks, and `labels` as text. Tables can be pickled."""

    @property
    def name(self) -> str: ...

    @property
    def kind(self) -> str: ...

    @property
    def columns(self) -> tuple[Column, ...]: ...

    @property
    def meta(self) -> dict[str, Any]:
        """Keywords, in lower case."""

    def row_ranges(self) -> Sequence[Any]: ...

    def read(self, row_range: Any, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block: ...


def as_block(arrays: dict[str, Array], numbers: Sequence[str], labels: Sequence[str]) -> Block:
    """Columns read from a binary file. Cells that are vectors are unrolled, and single values repeated."""
    width = max(int(np.prod(array.shape[1:])) for array in arrays.values())
    flat = {}
    for name, array in arrays.items():
        count = int(np.prod(array.shape[1:]))
        if count not in (1, width) or array.dtype.kind in "Vc":
            raise InputError(f"column {name!r} does not hold one plain value for each sample. Choose another.")
        flat[name] = array.ravel() if count == width else np.repeat(array, width)
    values = {}
    for name in numbers:
        try:
            with np.errstate(invalid="ignore"):
                values[name] = flat[name].astype(float)
        except (ValueError, TypeError):
            raise InputError(f"column {name!r} holds text where numbers are needed. Choose another.") from None
    return values, {name: Labels.of(flat[name]) for name in labels}


@dataclass(frozen=True, eq=False)
class ArrayTable:
    """A table held in memory."""

    name: str
    kind: str
    columns: tuple[Column, ...]
    arrays: dict[str, Array]
    meta: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_astropy(cls, name: str, kind: str, table: Any) -> "ArrayTable":
        columns, arrays = [], {}
        for column in table.itercols():
            text = column.dtype.kind in "SUO"
            columns.append(Column(column.name, str(column.unit or ""), text))
            arrays[column.name] = np.asarray(column if text else np.ma.filled(column.astype(float), np.nan))
        return cls(name, kind, tuple(columns), arrays, {str(k).lower(): v for k, v in table.meta.items()})

    @classmethod
    def from_matrix(cls, name: str, kind: str, matrix: Array, meta: dict[str, Any]) -> "ArrayTable":
        """Its columns run along the longer side, and are named as those of text with no header are."""
        rows = np.atleast_2d(matrix)
        arrays = {f"col{at}": column for at, column in enumerate(rows if len(rows) < rows.shape[1] else rows.T, 1)}
        return cls(name, kind, tuple(map(Column, arrays)), arrays, meta)

    def row_ranges(self) -> Sequence[int]:
        return range(0, len(next(iter(self.arrays.values()))), ROWS_AT_ONCE)

    def read(self, row_range: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        arrays = {name: self.arrays[name][row_range : row_range + ROWS_AT_ONCE] for name in (*numbers, *labels)}
        return as_block(arrays, numbers, labels)


def is_narrow(shape: tuple[int, ...]) -> bool:
    """Whether an array is a few columns of a table, and no map."""
    return len(shape) == 2 and 0 < min(shape) <= 16 and 8 * min(shape) <= max(shape) <= limits.MAP_PIXELS // 16


def read_whole(table: Table, names: Sequence[str]) -> list[Array]:
    blocks, rows = [], 0
    for row_range in table.row_ranges():
        blocks.append(table.read(row_range, names)[0])
        rows += len(blocks[-1][names[0]])
        if rows > limits.MAP_PIXELS:
            raise InputError(f"the table has more than {limits.MAP_PIXELS:,} rows, the limit. Cut out the beam.")
    if not rows:
        raise InputError("the table has no rows. Check that it was written in full.")
    return [np.concatenate([block[name] for block in blocks]) for name in names]


def read_labels(table: Table, name: str) -> list[str]:
    blocks = (table.read(row_range, (), [name])[1][name] for row_range in table.row_ranges())
    return [labels.names[code] for labels in blocks for code in labels.codes]


def find(table: Table, *keys: str) -> Column | None:
    """The column with the first of these names, whatever its case, punctuation or unit."""
    return next((column for key in keys for column in table.columns if column.key == key), None)


def preview(table: Table, rows: int) -> list[list[str]]:
    """The first rows, as text, column by column."""
    shown = []
    for column in table.columns:
        try:
            labels = table.read(table.row_ranges()[0], (), [column.name])[1][column.name]
            shown.append([labels.names[code] for code in labels.codes[:rows]])
        except (InputError, IndexError):
            shown.append([])
    return shown
