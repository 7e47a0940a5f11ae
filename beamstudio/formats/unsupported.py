"""Files of the field that no option takes: passbands, SACC's chromatic beams and spectra, and error modes alone.

They resemble radial profiles, windows or spectra, so they are recognised before those readers can misread them.
"""

from pathlib import Path

from ..core.errors import InputError
from . import files
from .inventory import inventory
from .passbands.recognition import holds_only_passbands
from .tables.names import key_of
from .tables.table import Table, read_columns
from .windows.recognition import ELL_NAMES

_MODE_KEYS = frozenset(["modes", "eigenmodes", "errormodes"])


class UnsupportedFile(InputError):
    """A file of a known kind that beamstudio does not read. The message says what it is."""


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
    elif holds_only_passbands(path, tables):
        held = "a passband" if len(tables) == 1 else f"{len(tables)} passbands"
        raise UnsupportedFile(
            f"it holds {held} (response against frequency), and no beam, window function or sky spectrum. "
            "Give it with --passband."
        )
    elif _holds_only_error_modes(path, tables):
        raise UnsupportedFile(
            "it holds the error modes of window functions, without the windows themselves. beamstudio reads error "
            "modes beside their window, as in columns ell, B, dB1, dB2; or as a reference, in SPT's layout."
        )
