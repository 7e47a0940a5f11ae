"""A table whose columns the user has assigned to roles, for readers that find their columns by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from ...core import units
from ...core.errors import InputError, Question, listing, one_of
from .table import Block, Column, Table


class Assignment(NamedTuple):
    role: str
    name: str
    radians: float | None


def parse_assignment(entry: str, roles: Sequence[str], example: str, default: str = "") -> Assignment:
    """From `role=name` or `role=name:unit`. A name alone has the `default` role, if there is one."""
    role, equals, name = (part.strip() for part in entry.partition("="))
    if default and not equals:
        role, name = default, role
    if not name:
        raise InputError(f"column {entry!r} should read role=name, as in {example}.")
    one_of("the role", role.lower(), roles)
    bare, _, unit = name.rpartition(":")
    radians = units.angle_unit(unit) if bare else None
    return Assignment(role.lower(), bare if radians else name, radians)


def column_named(table: Table, name: str) -> Column | None:
    for same in (
        lambda c: c.name == name,
        lambda c: c.name.lower() == name.lower(),
        lambda c: c.key == Column(name).key,
    ):
        if matches := [column for column in table.columns if same(column)]:
            return matches[0]
    return None


def column_names(table: Table) -> str:
    return listing([column.name for column in table.columns], 24)


@dataclass(frozen=True, eq=False)
class Assigned:
    """Only the assigned columns, each under the name of its role."""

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
        return {**self.table.meta, "commented header": False}

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        return tuple(
            replace(column, name=role, unit=units.unit_name(radians or column.radians) or "dB" * column.in_decibels)
            for role, (column, radians) in self.roles.items()
        )

    def row_ranges(self) -> Sequence[Any]:
        return self.table.row_ranges()

    def read(self, row_range: Any, numbers: Sequence[str], labels: Sequence[str] = ()) -> Block:
        assigned = {role: column.name for role, (column, _) in self.roles.items()}
        values, text = self.table.read(
            row_range, [assigned[role] for role in numbers], [assigned[role] for role in labels]
        )
        return {role: values[assigned[role]] for role in numbers}, {role: text[assigned[role]] for role in labels}


def with_roles(tables: Sequence[Table], assignments: Sequence[Assignment], option: str) -> list[Table]:
    """The tables that have all the columns named."""
    assigned: list[Table] = []
    for table in tables:
        chosen = {role: (column, unit) for role, name, unit in assignments if (column := column_named(table, name))}
        if len(chosen) == len({each.role for each in assignments}):
            assigned.append(Assigned(table, chosen))
    if tables and not assigned:
        absent = next(each.name for each in assignments if not column_named(tables[0], each.name))
        remedy = f"Give --{option.replace('_', '-')} one of: {column_names(tables[0])}."
        raise Question(f"it has no column {absent!r}.", remedy, option)
    return assigned
