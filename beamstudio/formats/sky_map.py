"""A sky in FITS: a HEALPix map of I, or of I, Q and U; or its a_ℓm of T, or of T, E and B. healpy writes both.

A map may be RING or NESTED, and may list its pixels in a PIXEL column. Its Q and U are brought to the COSMO convention
if POLCCONV says IAU. The values keep their unit. Blank and unlisted pixels count as 0.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import ducc0
import numpy as np

from ..core import frames, limits, progress
from ..core.arrays import Array
from ..core.errors import InputError, errors_about
from ..core.notes import Remedy
from ..core.reading import Reading, Relevance
from . import files
from .accounting import accounting, assume, leave_column, leave_part, use_column, use_detail
from .fitsfile import is_table, open_fits
from .mask import BLANK_ABOVE, coordinate_system
from .tables.fits import fits_table
from .tables.table import Column, Table, find_column

_SUFFIX = "(stokes|pola[rz]i[sz]ation|map|signal)?"
_STOKES_NAMES = [
    re.compile(f"(stokes)?({letters}){_SUFFIX}") for letters in ("i|t|temp|temperature|intensity", "q", "u")
]
_NOT_A_SKY = re.compile("hit|nobs|cov|var|mask|weight|sigma|err|rms")
_UNNAMED = re.compile(r"(col|column|field|unknown|c)?\d+")
_OTHER_SKY = "it may be another sky, or its polarisation"
_SAVE_IT_ALONE = Remedy("Save the sky that you want as a file of its own, with columns named I, Q and U.")
_MICROKELVIN = {"": 1e6, "m": 1e3, "u": 1.0, "mu": 1.0, "micro": 1.0, "n": 1e-3}


@dataclass(frozen=True, eq=False)
class SkyFile:
    """A sky as it was read.

    Attributes
    ----------
    values
        RING maps of T, Q and U in the COSMO convention, with shape (3, pixel); or a_ℓm of T, E and B in HEALPix's
        packed order, with shape (3, coefficient).
    nside, lmax
        The map's resolution, which is 0 for a_ℓm; and the highest multipole, which is 3 nside − 1 for a map.
    unit, system
        As the file states them, or empty. The second is a key of `frames.SYSTEMS`.
    is_blank
        Which RING pixels lack a value, if any do.
    """

    values: Array
    nside: int
    lmax: int
    unit: str
    system: str
    is_blank: Array | None = None
    reading: Reading | None = None


def microkelvin_per_unit(unit: str) -> float | None:
    """The size of a unit such as "K_CMB" in µK, or None if it is not one of CMB temperature."""
    plain = re.sub(r"[\W_]", "", re.sub("[µμ]", "u", unit))
    match = re.fullmatch("(|m|u|mu|micro|n)(?i:k|kelvin)(?i:cmb|thermodynamic|thermo)?", plain)
    return _MICROKELVIN[match[1]] if match else None


def _read_whole(table: Table, columns: list[Column]) -> list[Array]:
    names = [column.name for column in columns]
    blocks = [table.read(rows, names)[0] for rows in progress.track("Reading the sky", table.row_ranges())]
    if not blocks:
        raise InputError("its table has no rows. Check that it was written in full.")
    return [np.concatenate([block.pop(name) for block in blocks]) for name in names]


def _shared_unit(table: Table, columns: list[Column]) -> str:
    stated = list(dict.fromkeys(each.unit for each in columns if each.unit.lower() not in ("", "unknown")))
    if len({microkelvin_per_unit(unit) or unit for unit in stated}) > 1:
        raise InputError(f"its columns are in different units ({', '.join(stated)}). Write them all in one.")
    return stated[0] if stated else str(table.meta.get("bunit", "")).strip()


def _stokes_columns(columns: list[Column]) -> list[Column]:
    """Those of I, or of I, Q and U: by name, or by position if the names say nothing."""
    keys = [re.sub("[^a-z0-9]", "", column.name.lower()) for column in columns]
    i, q, u = (
        next((column for column, key in zip(columns, keys, strict=True) if name.fullmatch(key)), None)
        for name in _STOKES_NAMES
    )
    if q and u:
        if not i:
            raise InputError("it has Q and U, but no column is named I or T. Add one, which may be all zero.")
        return [i, q, u]
    if len(columns) >= len(_STOKES_NAMES) and all(map(_UNNAMED.fullmatch, keys[1:3])):
        assume("the first three columns are I, Q and U")
        return columns[:3]
    return [i or columns[0]]


def _read_map(table: Table) -> SkyFile:
    nside, ordering = table.meta["nside"], str(table.meta.get("ordering", "")).strip().upper()[:4]
    is_sized = isinstance(nside, int) and nside >= 1 and not (ordering == "NEST" and nside & (nside - 1))
    if ordering not in ("RING", "NEST") or not is_sized:
        raise InputError("a HEALPix map needs NSIDE, and an ORDERING of RING or NESTED. Correct the header.")
    if nside > limits.SKY_MAP_NSIDE:
        raise InputError(f"its nside is {nside}, and the limit is {limits.SKY_MAP_NSIDE}. Give a coarser map, or a_ℓm.")
    index = find_column(table, "pixel")
    if not (candidates := [column for column in table.columns if column != index and not column.is_text]):
        raise InputError("its HEALPix table has no map. Check that it was written in full.")
    columns = _stokes_columns(candidates)
    for column, role in zip(columns, "IQU", strict=False):
        use_column(table, column, f"the sky's {role}")
    for column in (column for column in candidates if column not in columns):
        if _NOT_A_SKY.search(column.name.lower()):
            leave_column(table, column, "not a map of the sky")
        else:
            leave_column(table, column, _OTHER_SKY, Relevance.ALWAYS, _SAVE_IT_ALONE)
    unit, count = _shared_unit(table, columns), 12 * nside**2

    read = _read_whole(table, [*columns, *filter(None, [index])])
    if index:
        use_column(table, index, "the HEALPix pixel")
    listed = read.pop() if index else np.arange(len(read[0]))
    if not (np.all((listed >= 0) & (listed < count)) and (index or len(listed) == count)):
        raise InputError("its pixels do not match its NSIDE. Correct the header.")
    pixels = listed.astype(np.int64)
    if ordering == "NEST":
        pixels = ducc0.healpix.Healpix_Base(nside, "NEST").nest2ring(pixels)
    maps, is_blank = np.zeros((3, count)), np.zeros(count, bool)
    for row in maps[: len(read)]:
        row[:] = np.nan
        row[pixels] = read.pop(0)
        is_missing = ~(np.abs(row) < BLANK_ABOVE)
        row[is_missing], is_blank = 0, is_blank | is_missing
    if is_blank.all():
        raise InputError("every pixel of it is blank in I, Q or U. Check that it was written in full.")
    if len(columns) == 1:
        assume("the sky is unpolarised")
    elif _is_iau(table):
        maps[2] *= -1
    return SkyFile(maps, nside, 3 * nside - 1, unit, _system(table), is_blank if is_blank.any() else None)


def _is_iau(table: Table) -> bool:
    stated = str(table.meta.get("polcconv", table.meta.get("polconv", ""))).strip().upper()
    if stated not in ("", "IAU", "COSMO", "HEALPIX"):
        raise InputError(f"its POLCCONV is {stated!r}, so the sign of U is not known. Set it to COSMO or IAU.")
    if stated:
        use_detail("POLCCONV", f"the {stated} convention for U")
    else:
        assume("U is in the COSMO convention, as in HEALPix")
    return stated == "IAU"


def _system(table: Table) -> str:
    stated = str(table.meta.get("coordsys", "")).strip()
    if system := coordinate_system(stated):
        use_detail("COORDSYS", f"{frames.SYSTEMS[system]} coordinates")
    elif stated and stated.lower() != "unknown":
        raise InputError(f"its COORDSYS is {stated!r}, which is not known. Set it to C, G or E.")
    return system


def _alm_columns(table: Table) -> list[Column]:
    """The index ℓ² + ℓ + m + 1, and the real and imaginary parts; or nothing if this is not a table of a_ℓm."""
    found = [find_column(table, *keys) for keys in (("index",), ("real", "re"), ("imag", "im", "imaginary"))]
    return list(filter(None, found)) if all(found) else []


def _read_alm(tables: list[Table]) -> SkyFile:
    if len(tables) == 2:
        raise InputError("it has two tables of a_ℓm, which could be T and E, or E and B. Give T alone, or T, E and B.")
    parts = []
    for table, field in zip(tables, "TEB", strict=False):
        for column in (columns := _alm_columns(table)):
            use_column(table, column, f"the sky's a_ℓm of {field}")
        index, real, imaginary = _read_whole(table, columns)
        if not np.all((index >= 1) & (np.abs(real + 1j * imaginary) < BLANK_ABOVE)):
            raise InputError("some of its a_ℓm, or their indices, are not numbers. Write it again.")
        ell = np.floor(np.sqrt(index - 1)).astype(np.int64)
        if np.any((m := index.astype(np.int64) - 1 - ell * (ell + 1)) < 0):
            raise InputError("its index is not HEALPix's ℓ² + ℓ + m + 1 with m ≥ 0. Write it with healpy.write_alm.")
        parts.append((ell, m, real + 1j * imaginary * (m > 0)))
    assume("the tables are T, E and B, in HEALPix's convention" if len(tables) > 1 else "the sky is unpolarised")
    if len(tables) > 1 and str(tables[0].meta.get("polcconv", "")).strip().upper() == "IAU":
        raise InputError("its POLCCONV is IAU, which leaves the signs of E and B open. Give HEALPix's a_ℓm, or a map.")
    lmax = max(2, *(int(ell.max()) for ell, _, _ in parts))
    if lmax > 3 * limits.SKY_MAP_NSIDE:
        raise InputError(f"its a_ℓm reach ℓ = {lmax}, and the limit is {3 * limits.SKY_MAP_NSIDE}. Cut them.")
    alm = np.zeros((3, (lmax + 1) * (lmax + 2) // 2), complex)
    for row, (ell, m, values) in zip(alm, parts, strict=False):
        row[m * (2 * lmax + 1 - m) // 2 + ell] = values
    unit = _shared_unit(tables[0], [column for table in tables[:3] for column in _alm_columns(table)[1:]])
    return SkyFile(alm, 0, lmax, unit, _system(tables[0]))


def _find_sky(path: Path, hdus: Any) -> SkyFile:
    tables = [fits_table(path, hdus, at) for at, hdu in enumerate(hdus) if is_table(hdu)]
    alm_tables = [table for table in tables if _alm_columns(table)]
    maps = [table for table in tables if "nside" in table.meta and table not in alm_tables]
    if not (maps or alm_tables):
        raise InputError("it holds neither a HEALPix map nor a_ℓm. Write it with healpy.write_map or write_alm.")
    sky = _read_map(maps[0]) if maps else _read_alm(alm_tables)
    skies = {table.meta["hdu"] for table in (*maps, *alm_tables)}
    for at in range(len(hdus)):
        if at in skies:
            leave_part(at, _OTHER_SKY, Relevance.ALWAYS, _SAVE_IT_ALONE)
        else:
            leave_part(at, "not a HEALPix map or a table of a_ℓm")
    return sky


def read_sky(path: Path) -> SkyFile:
    """Read a sky, and account for everything in its file."""
    with errors_about(path):
        if files.container_format(path) != "fits":
            raise InputError("a sky must be a HEALPix map or a_ℓm, in FITS. Write it with healpy.")
        with accounting(path, "sky") as account, open_fits(path, maps=False) as hdus:
            return replace(_find_sky(path, hdus), reading=account.reading())
