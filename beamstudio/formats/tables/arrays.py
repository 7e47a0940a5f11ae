"""Tables in NPZ, NPY and HDF5 files: named arrays of one length, an array of records, or a narrow matrix."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from .stores import Group, StoredArray, open_groups, read_rows
from .table import ROWS_AT_ONCE, ArrayTable, Block, Column, Table, as_block, is_narrow


@dataclass(frozen=True, eq=False)
class ArrayFileTable:
    path: Path
    name: str
    kind: str
    members: dict[str, StoredArray]
    meta: dict[str, Any]

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        return tuple(
            Column(name, m.field_units.get(name, m.unit), (m.dtype[name] if m.dtype.names else m.dtype).kind in "SUO")
            for name, m in self.members.items()
        )

    @property
    def rows(self) -> int:
        return next(iter(self.members.values())).shape[0]

    def row_ranges(self) -> Sequence[int]:
        return range(0, self.rows, ROWS_AT_ONCE)

    def read(self, row_range: int, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        wanted = {name: self.members[name] for name in (*numbers, *labels)}
        rows = {
            member: read_rows(self.path, self.kind, member, row_range, ROWS_AT_ONCE) for member in set(wanted.values())
        }
        arrays = {name: rows[m][name] if m.dtype.names else rows[m] for name, m in wanted.items()}
        return as_block(arrays, numbers, labels)


def tables_of(group: Group) -> list[ArrayFileTable]:
    """One table for each array of records, and one of the plain arrays of the commonest length."""
    path, kind, meta = group.path, group.kind, group.meta
    tables = [
        ArrayFileTable(path, f"{group.name}/{name}".strip("/"), kind, dict.fromkeys(m.dtype.names, m), meta)
        for name, m in group.members.items()
        if m.dtype.names and m.shape
    ]
    plain = {name: m for name, m in group.members.items() if not m.dtype.names and m.shape}
    if plain:
        lengths = Counter(m.shape[0] for m in plain.values())
        length = max(lengths, key=lambda n: (n > 1, lengths[n], n))
        same = {name: m for name, m in plain.items() if m.shape[0] == length}
        tables.append(ArrayFileTable(path, group.name, kind, same, meta))
    return tables


def _joined(tables: list[ArrayFileTable]) -> list[Table]:
    """Groups of one length whose names differ are one table. Where names repeat, each group takes in the rest."""
    joined: list[Table] = []
    for length in dict.fromkeys(table.rows for table in tables):
        same = [table for table in tables if table.rows == length]
        counts = Counter(name for table in same for name in table.members)
        rivals = [table for table in same if any(counts[name] > 1 for name in table.members)]
        shared = {name: member for table in same if table not in rivals for name, member in table.members.items()}
        hosts = rivals or [max(same, key=lambda table: len(table.members))]
        joined += [replace(table, members=table.members | shared) for table in hosts]
    return joined


def array_tables(path: Path) -> list[Table]:
    groups = open_groups(path)
    members = [(group, member) for group in groups for member in group.members.values()]
    if len(members) == 1 and is_narrow(members[0][1].shape) and members[0][1].dtype.kind in "fiu":
        ((group, member),) = members
        return [ArrayTable.from_matrix("", group.kind, read_rows(group.path, group.kind, member), group.meta)]
    tables = [table for group in groups for table in tables_of(group)]
    return _joined(tables) if groups[0].kind == "HDF5" else [*tables]
