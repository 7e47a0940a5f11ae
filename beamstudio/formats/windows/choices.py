"""Listing the windows in a file's tables and columns, and the channel of each."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...core.channels import USUAL_CENTRES_GHZ, channel_of_label, name_for_frequency
from ...core.errors import InputError
from ..tables.assignments import Assignment
from ..tables.table import Table
from .selection import export_format, is_named_as_power, select_window, table_label

WINDOW_ROLES = ("b", "b2")
_SPT_CHANNELS = {"col2": "f090", "col3": "f150", "col4": "f220"}
"""SPT-3G's file of windows has no header, and these columns."""
_PLANCK_PAIR = re.compile(r"(?<![a-z0-9])(\d{3}[\w-]*?)x(\d{3}[\w-]*?)(?=$|[/.])", re.IGNORECASE)
"""Planck names a window by its two maps, as in BEAMWF_030X044."""


class ColumnChoice(NamedTuple):
    """A window's label and channel, the assignments that select it, and whether it is that of a cross-spectrum."""

    name: str
    channel: str | None
    assignments: Sequence[Assignment]
    is_cross: bool = False


def _channel_in(label: str) -> str | None:
    """The channel in a label such as "90", "B_150" or "BEAMWF_030X030"."""
    if pair := _PLANCK_PAIR.search(label):
        is_auto = pair[1] == pair[2] and int(pair[1][:3]) in USUAL_CENTRES_GHZ
        return channel_of_label(pair[1]) if is_auto else None
    match = re.fullmatch(r"(?:(?:b|bl|b_?ell|beam|w_?l|w_?ell)_?)?f?(\d{2,3})_?(ghz)?", label, re.IGNORECASE)
    return name_for_frequency(int(match[1])) if match and (match[2] or int(match[1]) in USUAL_CENTRES_GHZ) else None


def _is_cross(label: str) -> bool:
    return bool((pair := _PLANCK_PAIR.search(label)) and pair[1] != pair[2])


def column_choices(path: Path, tables: list[Table], assigned: Sequence[Assignment]) -> list[ColumnChoice]:
    """Every window that fits the user's assignments. Each of several has a channel, if only by its own label."""
    first = select_window(tables, assigned)
    if first.is_chosen or not first.is_one_of_several:
        return [ColumnChoice("", _channel_in(first.label) or _channel_in(path.name), assigned)]
    labelled: dict[str, Assignment] = {}
    window_tables = [first.table, *(table for table in first.other_window_tables if table in first.rivals)]
    for table in window_tables:
        try:
            selection = select_window([table], assigned)
        except InputError:
            continue
        kinds = {} if export_format(table) else selection.other_columns
        columns = [
            column for column in selection.samples if column == selection.column or kinds.get(column) == "window"
        ]
        prefix = f"{table_label(table, tables)}/" if first.other_window_tables else ""
        for column in columns:
            role = "b2" if is_named_as_power(table, column) else "b"
            label = prefix[:-1] if prefix and len(columns) == 1 else prefix + column.name
            labelled[label] = Assignment(role, prefix + column.name, None)
    channels = {label: _channel_in(label) or label for label in labelled}
    if list(labelled) == list(_SPT_CHANNELS) and path.name.lower().startswith("spt"):
        channels = _SPT_CHANNELS
    elif len(set(channels.values())) < len(channels):
        channels = {label: label for label in labelled}
    has_autos = not all(map(_is_cross, labelled))
    return [
        ColumnChoice(label, channels[label], [*assigned, assignment], has_autos and _is_cross(label))
        for label, assignment in labelled.items()
    ]
