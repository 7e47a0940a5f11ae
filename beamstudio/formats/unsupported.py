"""Files of the field that no option takes: passbands, SACC's chromatic beams and spectra, and error modes alone.

They resemble radial profiles, windows or spectra, so they are recognised before those readers can misread them.
"""

import re
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from . import files
from .inventory import inventory
from .tables.names import key_of
from .tables.stores import open_groups
from .tables.table import Table, find_column, read_columns
from .windows.recognition import ELL_NAMES, first_rows

_FREQUENCY_WORDS = frozenset(["nu", "ν", "freq", "freqs", "frequency", "frequencies", "wavenumber", "ghz"])
_RESPONSE_WORDS = frozenset(["passband", "bandpass", "band", "transmission", "response", "throughput"])
_MODE_KEYS = frozenset(["modes", "eigenmodes", "errormodes"])
_MIN_PASSBAND_ROWS = 5
"""Fewer rows could rise and fall by chance."""
_MAX_EDGE_RESPONSE = 0.5
"""Of the peak. A passband runs beyond its half-power points, while a profile or window starts at its peak."""


class UnsupportedFile(InputError):
    """A file of a known kind that beamstudio does not read. The message says what it is."""


def _is_passband(path: Path, table: Table) -> bool:
    """Whether the table is a response against frequency, by its labels and by its values."""
    columns = table.columns
    if len(columns) < 2 or any(column.radians for column in columns) or find_column(table, *ELL_NAMES):
        return False
    numeric = [column for column in columns if not column.is_text]
    frequency = next((column for column in numeric if not _FREQUENCY_WORDS.isdisjoint(column.words)), None)
    has_response = any(not _RESPONSE_WORDS.isdisjoint(column.words) for column in numeric if column != frequency)
    is_named = bool(re.search("bandpass|passband", f"{path.name} {table.name}", re.IGNORECASE))
    if frequency and (has_response or is_named) and not columns[0].is_text:
        steps = np.diff(first_rows(table, frequency))
        return len(steps) >= _MIN_PASSBAND_ROWS and bool(np.all(steps > 0) or np.all(steps < 0))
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


def _sacc_message(tables: list[Table], as_spectrum: bool) -> str:
    """What a SACC file holds; or "" if a tracer has a plain B_ℓ, which can serve as a reference."""
    beams = [table for table in tables if {"ell", "beam"} <= {column.name for column in table.columns}]
    beams = [table for table in beams if table.row_ranges()]
    is_plain = [len(read_columns(table, ["beam"])[0]) == len(read_columns(table, ["ell"])[0]) for table in beams]
    if any(is_plain) and not as_spectrum:
        return ""
    contents = ["bandpowers"] if any(table.meta.get("sacctype") == "data" for table in tables) else []
    if beams:
        contents.append("tracers' windows" if all(is_plain) else "tracers' windows at several frequencies")
    holding = f", with {' and '.join(contents)}" if contents else ""
    advice = ""
    if as_spectrum:
        advice = " The sky's spectra must be a table of ℓ and C_ℓ or D_ℓ, or healpy's FITS."
    elif beams:
        advice = " A beam at several frequencies must belong to a named tracer with a passband."
    return f"this is a SACC file{holding}. beamstudio reads only its tracers' beams and passbands.{advice}"


def _holds_only_error_modes(path: Path, tables: list[Table]) -> bool:
    """Whether it is like SPT's NPZ: an array of modes, with their multipoles and bands, and no window."""
    has_mode_column = any(column.key in _MODE_KEYS for table in tables for column in table.columns)
    if not has_mode_column and files.container_format(path) != "npz":
        return False
    keys = {key_of(item.column or item.part) for item in inventory(path)}
    return bool(keys & _MODE_KEYS) and bool(keys & {*ELL_NAMES}) and keys <= {*_MODE_KEYS, *ELL_NAMES, "bands"}


def refuse_unsupported(path: Path, tables: list[Table], *, as_spectrum: bool = False) -> None:
    """Raise `UnsupportedFile` if the file, whose `tables` these are, is of a kind that no option takes."""
    if any("sacctype" in table.meta for table in tables):
        if message := _sacc_message(tables, as_spectrum):
            raise UnsupportedFile(message)
    elif tables and all(_is_passband(path, table) for table in tables) and not _holds_more(path, tables):
        held = "a passband" if len(tables) == 1 else f"{len(tables)} passbands"
        raise UnsupportedFile(
            f"it holds {held} (response against frequency), and no beam, window function or sky spectrum. "
            "beamstudio does not read passbands."
        )
    elif _holds_only_error_modes(path, tables):
        raise UnsupportedFile(
            "it holds the error modes of window functions, without the windows themselves. beamstudio reads error "
            "modes beside their window, as in columns ell, B, dB1, dB2; or as a reference, in SPT's layout."
        )
