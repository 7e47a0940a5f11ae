"""A sky's power spectra: the text of CAMB and CLASS, or healpy's FITS."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, about
from ..core.notes import Note, Remedy, about_file
from ..core.resources import resource
from . import files
from .tables.recognise import open_tables
from .tables.table import Table, find, read_whole

_T_CMB = 2.7255
_NAMES = {
    "tt": ("tt", "cl", "dl", "temperature"),
    "ee": ("ee", "gradient"),
    "bb": ("bb", "curl"),
    "te": ("te", "gt", "tg"),
}
# The CMB's D_ℓ at low ℓ, in µK². It tells K² from no unit, which are a factor of 7.4 apart.
_PLATEAU = 1000.0


@dataclass(frozen=True, eq=False)
class Spectra:
    """C_ℓ in µK², from ℓ = 2 or more. `power` has "tt", and any of "ee", "bb" and "te"."""

    ell: Array
    power: dict[str, Array]
    notes: tuple[Note, ...] = ()

    def at(self, kind: str, ell: Array) -> Array:
        """0 below ℓ = 2, past the last ℓ, and for a kind that it lacks."""
        if kind not in self.power:
            return np.zeros(ell.shape)
        dl = np.interp(ell, self.ell, self.power[kind] * self.ell * (self.ell + 1), right=0)
        return np.where(ell < 2, 0, dl / np.maximum(ell * (ell + 1.0), 1))


@cache
def default_spectra() -> Spectra:
    """The lensed CMB, with "tensor" for the BB of r = 1."""
    ell, *columns = np.loadtxt(resource("spectrum.txt"), unpack=True)
    kinds = ("tt", "ee", "bb", "te", "tensor")
    return Spectra(ell, {kind: 2 * np.pi * dl / (ell * (ell + 1)) for kind, dl in zip(kinds, columns, strict=True)})


def _named(table: Table) -> dict[str, str]:
    """CLASS numbers its names, as in 2:TT."""
    keys = {re.sub(r"^\d*([cd]_?l(?=..))?", "", column.key): column.name for column in reversed(table.columns)}
    columns = {kind: next((keys[key] for key in names if key in keys), "") for kind, names in _NAMES.items()}
    return {kind: name for kind, name in columns.items() if name}


def _by_position(columns: list[Array]) -> dict[str, Array]:
    """CAMB and healpy write TT, EE, BB, TE. CLASS, and CAMB's scalar files, have TE third: only it is ever negative."""
    order = ("tt", "ee", "te") if len(columns) > 2 and np.any(columns[2] < 0) else ("tt", "ee", "bb", "te")
    return dict(zip(order, columns, strict=False))


def _to_microkelvin(head: str, ell: Array, dl: Array) -> tuple[float, list[Note]]:
    if dl.max() > 1e-5:
        return 1.0, []
    if "dimensionless" in head.lower():
        return (1e6 * _T_CMB) ** 2, []
    low = 1e12 * float(np.median(dl[ell <= max(30, ell[0])]))
    if _PLATEAU / 2 < low < 2 * _PLATEAU or re.search(r"\bK(\^?2|²|\*\*2)", head):
        return 1e12, []
    unitless = _PLATEAU / 2 < low * _T_CMB**2 < 2 * _PLATEAU
    text = f"it does not give its unit, and is taken as {'dimensionless' if unitless else 'K²'}, from its size."
    return 1e12 * (_T_CMB**2 if unitless else 1), [
        Note("spectrum's unit", text, Remedy("To be sure, write it in µK²."))
    ]


def read_spectrum(path: Path) -> Spectra:
    """Text holds ℓ and D_ℓ = ℓ(ℓ+1)C_ℓ/2π, unless its columns are named cl. FITS holds C_ℓ."""
    with about(path):
        tables, is_text = open_tables(path), files.container(path) == "text"
        if not tables or (is_text and len(tables[0].columns) < 2):
            raise InputError("no spectrum was found in it. Give CAMB or CLASS text (ℓ and D_ℓ), or healpy FITS (C_ℓ).")
        table, named = tables[0], _named(tables[0])
        ell_column = find(table, "ell", "l") or (table.columns[0] if is_text else None)
        others = [column.name for column in table.columns if column != ell_column and not column.is_text][:4]
        if "tt" in named:
            power = dict(zip(named, read_whole(table, list(named.values())), strict=True))
        elif others:
            power = _by_position(read_whole(table, others))
        else:
            raise InputError("it has no column of powers. Check that it is a spectrum.")
        ell = read_whole(table, [ell_column.name])[0] if ell_column else np.arange(len(power["tt"]), dtype=float)
        ell, power = ell[ell >= 2], {kind: values[ell >= 2] for kind, values in power.items()}
        sound = all(
            np.all(np.abs(values) < 1e30) and (kind == "te" or np.all(values >= 0)) for kind, values in power.items()
        )
        if len(ell) < 4 or not (np.all(np.diff(ell) > 0) and ell[-1] < 1e8 and sound and power["tt"].any()):
            raise InputError("a spectrum needs rising ℓ, and powers that are finite and not negative. Check the file.")
        factor = ell * (ell + 1) / (2 * np.pi)
        if ell_column and not re.match(r"c_?l", named.get("tt", "").lower()):
            power = {kind: values / factor for kind, values in power.items()}
        head = files.head_text(path, 4096) if is_text else " ".join(column.unit for column in table.columns)
        unit, notes = _to_microkelvin(head, ell, power["tt"] * factor)
    power = {kind: unit * values for kind, values in power.items()}
    return Spectra(ell, power, tuple(about_file(str(path), notes)))
