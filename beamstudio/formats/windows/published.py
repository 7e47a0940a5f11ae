"""Window functions to compare with: HEALPix and Planck FITS, ACT text, IPAC tables, and our own exports."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.errors import InputError, about
from .. import files
from ..tables.recognise import open_tables
from ..tables.table import Column, Table, find, read_whole

FORMAT = 1
"""The version of every export."""

_ELL = ("ell", "l", "ℓ", "multipole")
_POWERS = ("window2", "b2", "bl2", "wl", "b2eff")


@dataclass(frozen=True, eq=False)
class Reference:
    """B² against ℓ. `holds` is "beam", "pixel" or "both": the curve of ours with which it compares."""

    name: str
    ell: Array
    b2: Array
    holds: str


def _is_healpix_window(table: Table) -> bool:
    return "window" in table.name.lower() or (
        bool(find(table, "temperature", "tt"))
        and "ordering" not in table.meta
        and len(table.columns) <= 6
        and "hdu" in table.meta
    )


def names_a_window(table: Table) -> bool:
    """Whether the table's own labels say that it is a function of ℓ."""
    return _is_healpix_window(table) or (table.columns[0].key in _ELL and not find(table, "m", "real"))


def counts_multipoles(table: Table) -> bool:
    """Whether an unlabelled first column counts whole ℓ."""
    first = table.columns[0]
    if first.is_text or first.radians or len(table.columns) < 2 or not table.spans():
        return False
    ell = table.read(table.spans()[0], [first.name])[0][first.name]
    return len(ell) > 8 and ell[0] in (0, 1, 2) and bool(np.all(np.diff(ell) == 1))


def _columns(table: Table) -> tuple[Column | None, Column]:
    numeric = [column for column in table.columns if not column.is_text]
    ell = find(table, *_ELL)
    if not ell and not _is_healpix_window(table) and len(numeric) > 1:
        ell = numeric[0]
    rest = [column for column in numeric if column is not ell]
    if not rest:
        raise InputError("it has no column of B_ℓ. Check that it is a window function.")
    return ell, find(table, *_POWERS) or rest[0]


def _holds(table: Table, value: Column) -> str:
    if "pixel window" in table.name.lower():
        return "pixel"
    included = str(table.meta.get("pixel_window", table.meta.get("pixwin", ""))).lower()
    return "both" if value.key == "window2" or included.startswith(("included", "true")) else "beam"


def read_reference(path: Path) -> Reference:
    with about(path):
        tables = [
            t
            for t in open_tables(path)
            if names_a_window(t) or counts_multipoles(t) or (len(t.columns) == 1 and t.columns[0].name == "col1")
        ]
        if not tables:
            raise InputError("no window function was found in it. It should hold ℓ and B_ℓ, or B_ℓ alone from ℓ = 0.")
        table = tables[0]
        version = str(table.meta.get("beamstudio_format", table.meta.get("bsformat", FORMAT)))
        if version.isdigit() and int(version) > FORMAT:
            raise InputError(f"this export has format {version}, from a newer beamstudio. Upgrade to read it.")
        ell_column, value = _columns(table)
        (values,) = read_whole(table, [value.name])
        ell = read_whole(table, [ell_column.name])[0] if ell_column else np.arange(len(values), dtype=float)
        known = (np.abs(values) < 1e100) & (ell >= 0) & (ell <= 10 * limits.LMAX)
        ell, b2 = ell[known], values[known] if value.key in _POWERS else values[known] ** 2
        if len(ell) < 2 or np.any(np.diff(ell) <= 0) or not np.any(b2 > 0):
            raise InputError("a window function needs rising ℓ, and values that are not all zero. Check the file.")
        first = np.flatnonzero(b2 > 0)[0]
        return Reference(files.stem(path), ell[first:], b2[first:] / b2[first], _holds(table, value))
