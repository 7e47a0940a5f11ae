"""Whether a file holds only passbands. They resemble radial profiles and windows, so this is asked first."""

import re
from pathlib import Path

import numpy as np

from .. import files
from ..inventory import inventory
from ..tables.names import key_of
from ..tables.stores import open_groups
from ..tables.table import Table, find_column
from ..windows.recognition import ELL_NAMES, first_rows
from .columns import AXIS_WORDS, RESPONSE_WORDS

_MIN_PASSBAND_ROWS = 5
"""Fewer rows could rise and fall by chance."""
_MAX_EDGE_RESPONSE = 0.5
"""Of the peak. A passband runs beyond its half-power points, while a profile or window starts at its peak."""


def _is_passband(path: Path, table: Table) -> bool:
    """Whether the table is a response against frequency, by its labels and by its values."""
    columns = table.columns
    if len(columns) < 2 or any(column.radians for column in columns) or find_column(table, *ELL_NAMES):
        return False
    numeric = [column for column in columns if not column.is_text]
    frequency = next((column for column in numeric if not AXIS_WORDS.isdisjoint(column.words)), None)
    has_response = any(not RESPONSE_WORDS.isdisjoint(column.words) for column in numeric if column != frequency)
    is_named = bool(re.search("bandpass|passband", f"{path.name} {table.name}", re.IGNORECASE))
    if frequency and (has_response or is_named) and not columns[0].is_text:
        steps = np.diff(first_rows(table, frequency))
        # Blank and repeated rows are allowed, if they are few. A list of detectors repeats most of its frequencies.
        rising, falling = int(np.sum(steps > 0)), int(np.sum(steps < 0))
        return not (rising and falling) and rising + falling >= max(_MIN_PASSBAND_ROWS, len(steps) / 2)
    if not table.meta.get("commented header") or len(numeric) < len(columns):
        return False
    if not (is_named or re.search(r"col(umn)?\W*1\W+freq", files.head_text(path), re.IGNORECASE)):
        return False
    frequencies, response = (first_rows(table, column) for column in columns[:2])
    if len(response) < _MIN_PASSBAND_ROWS or frequencies[0] <= 0 or not np.all(np.diff(frequencies) > 0):
        return False
    is_multipoles = frequencies[0] <= 2 and np.all(frequencies % 1 == 0)
    return bool(max(response[0], response[-1]) < _MAX_EDGE_RESPONSE * response.max() and not is_multipoles)


def _holds_more(path: Path, passbands: list[Table]) -> bool:
    """Whether the file also holds a map or a window, beside these tables. A beam may come with its passband."""
    container = files.container_format(path)
    if container == "fits":
        return any(not item.column for item in inventory(path))
    if container not in ("hdf5", "npz"):
        return False
    lengths = {len(first_rows(table, table.columns[0])) for table in passbands}

    def is_map(shape: tuple[int, ...]) -> bool:
        # ACT stores random realisations of each passband as a matrix, with one axis of frequency.
        is_realisations = len(shape) == 2 and shape[0] != shape[1] and not lengths.isdisjoint(shape)
        return len(shape) > 1 and not is_realisations

    members = (member for group in open_groups(path) for member in group.members.items())
    return any(is_map(stored.shape) or key_of(name) in ELL_NAMES for name, stored in members)


def holds_only_passbands(path: Path, tables: list[Table]) -> bool:
    """Whether the file, whose `tables` these are, has passbands and no beam, window or spectrum."""
    return bool(tables) and all(_is_passband(path, table) for table in tables) and not _holds_more(path, tables)
