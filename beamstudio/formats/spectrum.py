"""Angular power spectra of the sky, as CAMB and CLASS write them in text and healpy writes them in FITS.

A table with a column of ℓ, as every text file has, holds D_ℓ = ℓ(ℓ+1) C_ℓ / 2π, unless its temperature column is named
like ``cl``. healpy's FITS has no such column: it holds C_ℓ, with one row for each ℓ from 0. Spectra are found by column
name, or failing that by position. The unit may be µK², K², or none, for (ΔT/T)². The result is always C_ℓ in µK².
"""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, errors_about
from ..core.notes import Note, Remedy, about_file
from ..core.resources import resource
from . import files
from .tables.readers import open_tables
from .tables.table import Table, find_column, read_columns

_T_CMB = 2.7255
"""The CMB's mean temperature in K, which converts (ΔT/T)² to K²."""
_COLUMN_NAMES = {
    "tt": ("tt", "cl", "dl", "temperature"),
    "ee": ("ee", "gradient"),
    "bb": ("bb", "curl"),
    "te": ("te", "gt", "tg"),
}
_PLATEAU_DL = 1000.0
"""The CMB's D_ℓ on the Sachs–Wolfe plateau, in µK². Matching it within a factor of 2 tells K² from (ΔT/T)², since
those differ by T_CMB² = 7.4."""
_PLATEAU_LMAX = 30
"""The plateau ends near here, where the rise to the first acoustic peak begins."""
_MIN_PEAK_IN_MICROKELVIN = 1e-5
"""The CMB's D_ℓ peaks near 6e3 in µK², and at 6e-9 or less in the other units. This lies far from both."""
_MIN_MULTIPOLES = 4
"""A judgement: fewer rows are more likely the wrong file than a spectrum to interpolate."""
_MAX_POWER = 1e30
"""Larger magnitudes mark missing data, as HEALPix's −1.6375e30 does."""
_MAX_ELL = 1e8
"""100 times `limits.LMAX`. A first column that goes higher is not ℓ."""
_HEADER_BYTES = 4096
"""How much text is searched for a unit: about 50 lines of comments."""


@dataclass(frozen=True, eq=False)
class Spectra:
    """The power spectra of a sky.

    Attributes
    ----------
    ell
        Increasing multipoles, from 2 or higher. They need not be consecutive.
    power
        C_ℓ in µK² at `ell`, for "tt" and any of "ee", "bb" and "te".
    notes
        Warnings from reading the file.
    """

    ell: Array
    power: dict[str, Array]
    notes: tuple[Note, ...] = ()

    def at(self, kind: str, ell: Array) -> Array:
        """C_ℓ of the spectrum `kind` in µK², interpolated linearly in D_ℓ.

        It is 0 below ℓ = 2, beyond the last tabulated ℓ, and for a spectrum that is absent.
        """
        if kind not in self.power:
            return np.zeros(ell.shape)
        dl = np.interp(ell, self.ell, self.power[kind] * self.ell * (self.ell + 1), right=0)
        return np.where(ell < 2, 0, dl / np.maximum(ell * (ell + 1.0), 1))


@cache
def default_spectra() -> Spectra:
    """The built-in lensed CMB spectra. An extra entry, "tensor", is the primordial BB for r = 1."""
    ell, *columns = np.loadtxt(resource("spectrum.txt"), unpack=True)
    kinds = ("tt", "ee", "bb", "te", "tensor")
    return Spectra(ell, {kind: 2 * np.pi * dl / (ell * (ell + 1)) for kind, dl in zip(kinds, columns, strict=True)})


def _columns_by_name(table: Table) -> dict[str, str]:
    """The column that holds each spectrum. Prefixes are ignored, as in CLASS's "2:TT" or in "Dl_TT"."""
    keys = {re.sub(r"^\d*([cd]_?l(?=..))?", "", column.key): column.name for column in reversed(table.columns)}
    columns = {kind: next((keys[key] for key in names if key in keys), "") for kind, names in _COLUMN_NAMES.items()}
    return {kind: name for kind, name in columns.items() if name}


def _spectra_by_position(columns: list[Array]) -> dict[str, Array]:
    """Name unlabelled columns. CAMB and healpy write TT, EE, BB, TE; CLASS and CAMB's scalar files put TE third.

    The two orders can be told apart because only TE is ever negative.
    """
    order = ("tt", "ee", "te") if len(columns) > 2 and np.any(columns[2] < 0) else ("tt", "ee", "bb", "te")
    return dict(zip(order, columns, strict=False))


def _factor_to_microkelvin2(header: str, ell: Array, dl: Array) -> tuple[float, list[Note]]:
    """The factor that converts a file's powers to µK², from its header's text and the size of its TT D_ℓ."""
    from_kelvin2, from_dimensionless = 1e12, 1e12 * _T_CMB**2
    if dl.max() > _MIN_PEAK_IN_MICROKELVIN:
        return 1.0, []
    if "dimensionless" in header.lower():
        return from_dimensionless, []
    plateau = float(np.median(dl[ell <= max(_PLATEAU_LMAX, ell[0])]))

    def matches_cmb(factor: float) -> bool:
        return _PLATEAU_DL / 2 < factor * plateau < 2 * _PLATEAU_DL

    if matches_cmb(from_kelvin2) or re.search(r"\bK(\^?2|²|\*\*2)", header):
        return from_kelvin2, []
    unit, factor = ("dimensionless", from_dimensionless) if matches_cmb(from_dimensionless) else ("K²", from_kelvin2)
    text = f"it does not give its unit, and is taken as {unit}, from its size."
    return factor, [Note("spectrum's unit", text, Remedy("To be sure, write it in µK²."))]


def _check_spectra(ell: Array, power: dict[str, Array]) -> None:
    powers_are_valid = all(
        np.all(np.abs(values) < _MAX_POWER) and (kind == "te" or np.all(values >= 0)) for kind, values in power.items()
    )
    ell_is_valid = len(ell) >= _MIN_MULTIPOLES and np.all(np.diff(ell) > 0) and ell[-1] < _MAX_ELL
    if not (ell_is_valid and powers_are_valid and power["tt"].any()):
        raise InputError("a spectrum needs rising ℓ, and powers that are finite and not negative. Check the file.")


def read_spectrum(path: Path) -> Spectra:
    """Read a CAMB, CLASS or healpy file as C_ℓ in µK², leaving out the monopole and the dipole."""
    with errors_about(path):
        tables, is_text = open_tables(path), files.container_format(path) == "text"
        if not tables or (is_text and len(tables[0].columns) < 2):
            raise InputError("no spectrum was found in it. Give CAMB or CLASS text (ℓ and D_ℓ), or healpy FITS (C_ℓ).")
        table = tables[0]
        column_of = _columns_by_name(table)
        ell_column = find_column(table, "ell", "l") or (table.columns[0] if is_text else None)
        numeric_names = [column.name for column in table.columns if column != ell_column and not column.is_text]
        if "tt" in column_of:
            power = dict(zip(column_of, read_columns(table, list(column_of.values())), strict=True))
        elif numeric_names:
            power = _spectra_by_position(read_columns(table, numeric_names[: len(_COLUMN_NAMES)]))
        else:
            raise InputError("it has no column of powers. Check that it is a spectrum.")
        ell = read_columns(table, [ell_column.name])[0] if ell_column else np.arange(len(power["tt"]), dtype=float)
        ell, power = ell[ell >= 2], {kind: values[ell >= 2] for kind, values in power.items()}
        _check_spectra(ell, power)

        dl_over_cl = ell * (ell + 1) / (2 * np.pi)
        if ell_column and not re.match(r"c_?l", column_of.get("tt", "").lower()):
            power = {kind: values / dl_over_cl for kind, values in power.items()}
        header = files.head_text(path, _HEADER_BYTES) if is_text else " ".join(column.unit for column in table.columns)
        unit_factor, notes = _factor_to_microkelvin2(header, ell, power["tt"] * dl_over_cl)
    power = {kind: unit_factor * values for kind, values in power.items()}
    return Spectra(ell, power, tuple(about_file(str(path), notes)))
