"""Tables in NPY, NPZ and HDF5 files, as written by numpy, h5py or astropy.

These containers hold arrays, not tables. Three layouts are read as a table:

- a structured array, whose fields are the columns;
- plain arrays of one length, each a column named after the array;
- a file whose only array is a narrow matrix, with columns named col1, col2 and so on.

In HDF5, arrays of one length in different groups are joined into one table. stores.py says where units come from.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from .stores import ArrayGroup, StoredArray, open_groups, read_rows
from .table import ROWS_AT_ONCE, ArrayTable, Block, Column, Table, as_block, has_table_shape


@dataclass(frozen=True, eq=False)
class ArrayFileTable:
    """A `Table` whose columns are arrays in a file.

    Attributes
    ----------
    members
        For each column's name, the array that holds it. The fields of a structured array all refer to that array.
    """

    path: Path
    name: str
    kind: str
    members: dict[str, StoredArray]
    meta: dict[str, Any]

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        columns = []
        for name, stored in self.members.items():
            dtype = stored.dtype[name] if stored.dtype.names else stored.dtype
            columns.append(Column(name, stored.field_units.get(name, stored.unit), is_text=dtype.kind in "SUO"))
        return tuple(columns)

    @property
    def row_count(self) -> int:
        return next(iter(self.members.values())).shape[0]

    def row_ranges(self) -> Sequence[int]:
        """The first row of each range."""
        return range(0, self.row_count, ROWS_AT_ONCE)

    def read(self, row_range: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        """See `Table.read`. A structured array is read once, however many of its fields are requested."""
        requested = {name: self.members[name] for name in (*numbers, *labels)}
        rows = {
            stored: read_rows(self.path, self.kind, stored, row_range, ROWS_AT_ONCE)
            for stored in set(requested.values())
        }
        arrays = {
            name: rows[stored][name] if stored.dtype.names else rows[stored] for name, stored in requested.items()
        }
        return as_block(arrays, numbers, labels)


def tables_in_group(group: ArrayGroup) -> list[ArrayFileTable]:
    """One table for each structured array, and one made of the plain arrays that have the commonest length."""
    tables, plain_arrays = [], {}
    for name, stored in group.members.items():
        if stored.shape and stored.dtype.names:
            table_name, fields = f"{group.name}/{name}".strip("/"), dict.fromkeys(stored.dtype.names, stored)
            tables.append(ArrayFileTable(group.path, table_name, group.kind, fields, group.meta))
        elif stored.shape:
            plain_arrays[name] = stored
    if plain_arrays:
        length_counts = Counter(stored.shape[0] for stored in plain_arrays.values())
        # Arrays of length 1 are usually settings, so they lose to any other length. Ties go to the longest.
        row_count = max(length_counts, key=lambda length: (length > 1, length_counts[length], length))
        columns = {name: stored for name, stored in plain_arrays.items() if stored.shape[0] == row_count}
        tables.append(ArrayFileTable(group.path, group.name, group.kind, columns, group.meta))
    return tables


def _join_by_length(tables: list[ArrayFileTable]) -> list[Table]:
    """Join tables of equal length, such as /pointing/psi and /noise/weight, into one.

    Tables that repeat a column's name, such as one group per detector, stay separate. Each of them also gets the
    columns of the other tables of its length, such as a shared time.
    """
    joined: list[Table] = []
    for row_count in dict.fromkeys(table.row_count for table in tables):
        same_length = [table for table in tables if table.row_count == row_count]
        name_counts = Counter(name for table in same_length for name in table.members)
        separate = [table for table in same_length if any(name_counts[name] > 1 for name in table.members)]
        shared_columns = {
            name: stored for table in same_length if table not in separate for name, stored in table.members.items()
        }
        hosts = separate or [max(same_length, key=lambda table: len(table.members))]
        joined += [replace(table, members=table.members | shared_columns) for table in hosts]
    return joined


def array_tables(path: Path) -> list[Table]:
    """Every table in an NPY, NPZ or HDF5 file."""
    groups = open_groups(path)
    arrays = [(group, stored) for group in groups for stored in group.members.values()]
    if len(arrays) == 1:
        group, stored = arrays[0]
        if has_table_shape(stored.shape) and stored.dtype.kind in "fiu":
            return [ArrayTable.from_matrix("", group.kind, read_rows(group.path, group.kind, stored), group.meta)]
    tables = [table for group in groups for table in tables_in_group(group)]
    return _join_by_length(tables) if groups[0].kind == "HDF5" else [*tables]
