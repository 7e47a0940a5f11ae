"""The user's assignments of columns to roles, as in `--beam-column radius=R:arcsec`.

A *role* is what a reader needs from a table, such as "radius" or "net". Readers find their columns by name, so an
assignment is applied by showing the reader a view of the table in which each column is named after its role.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from ...core import units
from ...core.errors import InputError, Question, listing, require_one_of
from .table import Block, Column, Table

_MAX_NAMES_LISTED = 24
"""Column names in one message. A judgement: a few lines of a terminal."""


class Assignment(NamedTuple):
    """The column `name` has this `role`. `radians` is the size of its unit, if the user gave one."""

    role: str
    name: str
    radians: float | None


def parse_assignment(entry: str, roles: Sequence[str], example: str, default: str = "") -> Assignment:
    """Parse `role=name` or `role=name:unit`.

    Parameters
    ----------
    entry
        The user's text. What follows a colon stays in the name unless it is a unit of angle.
    roles
        The roles that are allowed.
    example
        A valid entry, for the error message.
    default
        The role of an entry that is a name alone. If this is empty, such an entry is an error.
    """
    role, equals, name = (part.strip() for part in entry.partition("="))
    if default and not equals:
        role, name = default, role
    if not name:
        raise InputError(f"column {entry!r} should read role=name, as in {example}.")
    require_one_of("the role", role.lower(), roles)
    name_without_unit, _, unit = name.rpartition(":")
    radians = units.angle_unit(unit) if name_without_unit else None
    return Assignment(role.lower(), name_without_unit if radians else name, radians)


def column_named(table: Table, name: str) -> Column | None:
    """The column that the user means: by exact name, else ignoring case, else ignoring punctuation and unit too."""
    for is_match in (
        lambda column: column.name == name,
        lambda column: column.name.lower() == name.lower(),
        lambda column: column.key == Column(name).key,
    ):
        if matches := [column for column in table.columns if is_match(column)]:
            return matches[0]
    return None


def list_column_names(table: Table) -> str:
    """The table's column names, as a list for a message."""
    return listing([column.name for column in table.columns], _MAX_NAMES_LISTED)


@dataclass(frozen=True, eq=False)
class AssignedTable:
    """A `Table` that shows only the assigned columns of another, each under the name of its role.

    Attributes
    ----------
    roles
        For each role, its column in `table`, and the size in radians of any unit that the user gave.
    """

    table: Table
    roles: dict[str, tuple[Column, float | None]]

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def kind(self) -> str:
        return self.table.kind

    @property
    def meta(self) -> dict[str, Any]:
        """The table's keywords. The user has confirmed the names, even if they came from a comment line."""
        return {**self.table.meta, "commented header": False}

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """The renamed columns. A unit that was part of the original name is kept as the column's unit."""
        columns = []
        for role, (column, radians) in self.roles.items():
            unit = units.unit_name(radians or column.radians) or ("dB" if column.in_decibels else "")
            columns.append(replace(column, name=role, unit=unit))
        return tuple(columns)

    def row_ranges(self) -> Sequence[Any]:
        return self.table.row_ranges()

    def read(self, row_range: Any, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        """See `Table.read`. The names are roles."""
        name_of = {role: column.name for role, (column, _) in self.roles.items()}
        values, text = self.table.read(
            row_range, [name_of[role] for role in numbers], [name_of[role] for role in labels]
        )
        return {role: values[name_of[role]] for role in numbers}, {role: text[name_of[role]] for role in labels}


def assign_roles(tables: Sequence[Table], assignments: Sequence[Assignment], option: str) -> list[Table]:
    """An `AssignedTable` for each table that has all the assigned columns.

    If none has, the user is asked to correct `option`, the keyword that the assignments came from.
    """
    role_count = len({assignment.role for assignment in assignments})
    views: list[Table] = []
    for table in tables:
        roles = {role: (column, unit) for role, name, unit in assignments if (column := column_named(table, name))}
        if len(roles) == role_count:
            views.append(AssignedTable(table, roles))
    if tables and not views:
        missing_name = next(name for _, name, _ in assignments if not column_named(tables[0], name))
        remedy = f"Give --{option.replace('_', '-')} one of: {list_column_names(tables[0])}."
        raise Question(f"it has no column {missing_name!r}.", remedy, option)
    return views
