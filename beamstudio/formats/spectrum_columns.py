"""Which columns of a file hold ℓ and the TT, EE, BB and TE spectra: by name, or failing that by position."""

import re
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError, listing
from ..core.notes import Note, Remedy
from ..core.reading import Relevance
from .accounting import assume, leave_column
from .tables.names import is_bookkeeping
from .tables.table import Column, Table, data_columns, find_column, read_column
from .windows.recognition import ELL_NAMES, is_unnamed

ROUNDING = 1e-5
"""Of a spectrum's peak. A judgement: a negative value this small is a Boltzmann code's numerical error, while TE's
negative lobes reach 0.3% of its peak even as C_ℓ."""

_KINDS = ("tt", "ee", "bb", "te")
_KIND_OF_KEY = {
    **dict.fromkeys(("tt", "temperature", ""), "tt"),
    **dict.fromkeys(("ee", "gradient", "emode"), "ee"),
    **dict.fromkeys(("bb", "curl", "bmode"), "bb"),
    **dict.fromkeys(("te", "et", "gt", "tg", "tecrosscorr"), "te"),
    **dict.fromkeys(("tb", "bt", "eb", "be", "ct", "cg"), "odd parity"),
    **dict.fromkeys(("pp", "tp", "ep", "pt", "pe", "phiphi", "tphi", "ephi", "dd", "dt", "de"), "lensing"),
}
"""With healpy's and HEALPix's names, and CAMB's and CLASS's for the lensing potential. "Cl" alone is TT."""
_FORM_OF_AFFIX = {
    **dict.fromkeys(("cl", "cls", "cell", "cells", "c"), "C_ℓ"),
    **dict.fromkeys(("dl", "dls", "dell", "dells", "d"), "D_ℓ"),
}
_MEANING_OF_KEY = {
    **{
        key: (kind, form)
        for stem, kind in _KIND_OF_KEY.items()
        for affix, form in _FORM_OF_AFFIX.items()
        for key in (affix + stem, stem + affix)
        if len(key) > 1
    },
    **{stem: (kind, "") for stem, kind in _KIND_OF_KEY.items() if stem},
}
_QUALIFIERS = ("lensed", "unlensed", "total", "tot", "scalar", "theory", "cmb")
_ERROR_WORD = re.compile(r"(err|errors?|unc|uncertainty|sigma|std|ddl|dcl)\d*")
_LENSING_COLUMN_COUNTS = {_KINDS: (3,), ("tt", "ee", "te"): (2, 3), ("tt", "te", "ee", "bb"): (1,)}
"""How many spectra of the lensing potential follow each order of columns: in CAMB's lenspotentialCls, in its scalCls,
and in Planck's theory files."""
_MAX_POLARISED_RATIO = 0.5
"""The largest median EE/TT or BB/TT of a sky. The CMB's stays under 0.1. Pure synchrotron, if 70% polarised, would
reach about 0.25."""
_NAME_THE_COLUMNS = "Name the columns ell, TT, EE, BB and TE, and remove any other that is not needed."


class SpectrumColumns(NamedTuple):
    """Where a file's spectra are: "tt" and any of "ee", "bb" and "te". Without `ell`, the rows count from ℓ = 0."""

    table: Table
    ell: Column | None
    spectra: dict[str, Column]
    are_named: bool


def _meaning(column: Column) -> tuple[str, str]:
    """The spectrum and the form that a name states, such as ("tt", "C_ℓ") for "C_ell_TT". Either may be empty."""
    key = "".join(word for word in column.words if word not in _QUALIFIERS)
    return _MEANING_OF_KEY.get(key, ("", ""))


def named_form(column: Column) -> str:
    """The form that the column's name states, "C_ℓ" or "D_ℓ". It is empty if the name states neither."""
    return _meaning(column)[1]


def _by_name(table: Table) -> dict[str, Column]:
    """The first column that is named as each spectrum, preferring one with no qualifier such as "unlensed"."""
    columns = sorted(table.columns, key=lambda column: column.key not in _MEANING_OF_KEY)
    matches = {kind: [column for column in columns if _meaning(column)[0] == kind] for kind in _KINDS}
    return {kind: named[0] for kind, named in matches.items() if named}


def _by_position(table: Table, columns: list[Column]) -> dict[str, Column]:
    """Name unlabelled columns, from which of them goes negative, as only TE does.

    CAMB and healpy write TT, EE, BB, TE; CLASS and CAMB's scalar files put TE third; and Planck's put it second.
    """

    def goes_negative(position: int) -> bool:
        values = np.nan_to_num(read_column(table, columns[position])) if position < len(columns) else np.zeros(1)
        return bool(values.min() < -ROUNDING * np.abs(values).max())

    order: tuple[str, ...] = _KINDS
    if not goes_negative(3):
        order = ("tt", "ee", "te") if goes_negative(2) else ("tt", "te", "ee", "bb") if goes_negative(1) else _KINDS
    spectra = dict(zip(order, columns, strict=False))
    assume(f"the columns of powers are, in order, {listing([kind.upper() for kind in spectra])}")
    return spectra


def _is_error_bar(column: Column) -> bool:
    """Whether the name is like err_150 or TT_sigma, or is Planck's -dDl or +dDl."""
    return any(map(_ERROR_WORD.fullmatch, column.words))


def _typical_size(table: Table, column: Column) -> float:
    """The median magnitude of a column."""
    return float(np.median(np.abs(np.nan_to_num(read_column(table, column)))))


def _unlabelled_lensing(found: SpectrumColumns) -> list[Column]:
    """The columns after the CMB's spectra, if they have no names and are laid out as the lensing potential's are."""
    table, spectra = found.table, found.spectra
    rest = [column for column in table.columns if column != found.ell and column not in spectra.values()]
    rest = [column for column in rest if not column.is_text and not _is_empty(table, column)]
    if len(rest) not in _LENSING_COLUMN_COUNTS.get(tuple(spectra), ()) or not all(map(is_unnamed, rest)):
        return []
    if "bb" not in spectra:
        # CLASS puts BB here. CAMB's scalar files put ℓ⁴ C_ℓ of the potential, which is far larger than TT.
        return rest if _typical_size(table, rest[0]) > _typical_size(table, spectra["tt"]) else []
    return [] if np.any(read_column(table, rest[0]) < 0) else rest


def column_order_notes(found: SpectrumColumns) -> list[Note]:
    """A warning if columns that were taken by their position cannot be a sky's polarisation spectra."""
    if found.are_named:
        return []
    limit = _MAX_POLARISED_RATIO * _typical_size(found.table, found.spectra["tt"])
    too_large = [
        f"column {column.name!r} as {kind.upper()}"
        for kind, column in found.spectra.items()
        if kind in ("ee", "bb") and _typical_size(found.table, column) > limit
    ]
    if not too_large:
        return []
    text = (
        f"no column is named as TT, so they are read by position: column {found.spectra['tt'].name!r} as TT, "
        f"{listing(too_large)}. That is more polarisation than a sky has. The columns may be other bands, the edges of "
        "bins or window functions, and then the leakage spectra and Δr are wrong."
    )
    return [Note("a spectrum whose columns may be misread", text, Remedy(_NAME_THE_COLUMNS))]


def _is_empty(table: Table, column: Column) -> bool:
    return not column.is_text and bool(np.isnan(read_column(table, column)).all())


def _may_be_ell(table: Table, column: Column) -> bool:
    """Whether the column rises by at least 1 in each row, and leaves another for the powers."""
    if column.is_text or len(table.columns) < 2:
        return False
    return bool(np.all(np.diff(read_column(table, column)) >= 1))


def _leave_the_rest(found: SpectrumColumns, tables: list[Table]) -> None:
    table, missing = found.table, [kind.upper() for kind in _KINDS if kind not in found.spectra]
    unlabelled_lensing = _unlabelled_lensing(found)
    for column in table.columns:
        kind, form = _meaning(column)
        if column == found.ell or column in found.spectra.values() or column.is_text:
            continue
        if kind == "lensing" or column in unlabelled_lensing:
            leave_column(table, column, "a spectrum of the lensing potential")
        elif _is_error_bar(column):
            leave_column(table, column, "an error bar")
        elif is_bookkeeping(column.name) or column not in data_columns(table):
            leave_column(table, column, "a counter or the like")
        elif not np.nan_to_num(read_column(table, column)).any():
            leave_column(table, column, "empty or zero")
        elif kind == "odd parity":
            remedy = Remedy("If they are only noise, remove those columns.")
            leave_column(table, column, "the sky's TB and EB are taken as 0", Relevance.IF_POLARISED, remedy)
        elif kind and {form, named_form(found.spectra[kind])} == {"C_ℓ", "D_ℓ"}:
            leave_column(table, column, "the other form of a spectrum that was read")
        elif kind:
            relevance = Relevance.ALWAYS if kind == "tt" else Relevance.IF_POLARISED
            leave_column(
                table, column, f"a second {kind.upper()}", relevance, Remedy("Keep only the one that you want.")
            )
        elif missing:
            reason = f"it may be {' or '.join(missing)}"
            leave_column(table, column, reason, Relevance.IF_POLARISED, Remedy(_NAME_THE_COLUMNS))
        elif is_unnamed(column):
            reason = "it may be a further spectrum, such as TB, EB or a tensor part"
            leave_column(table, column, reason, Relevance.IF_POLARISED, Remedy(_NAME_THE_COLUMNS))
        else:
            leave_column(table, column, "not needed")
    remedy = Remedy("Save the spectra that you want as one table, in a file of its own.")
    for other in tables:
        if other is not table:
            for column in other.columns:
                if not column.is_text:
                    leave_column(other, column, "it may hold other spectra", Relevance.ALWAYS, remedy)


def find_spectrum_columns(tables: list[Table], is_text: bool) -> SpectrumColumns:
    """The columns of the first table that has a TT, or else of the first table. All others are accounted for."""
    if not tables or (is_text and len(tables[0].columns) < 2):
        raise InputError("no spectrum was found in it. Give a table of ℓ and C_ℓ or D_ℓ, or healpy's FITS.")
    table = next((table for table in tables if "tt" in _by_name(table)), tables[0])
    named, ell = _by_name(table), find_column(table, *ELL_NAMES)
    if not ell:
        # A table from pandas may have row numbers before a column of ℓ with a name of its own, or in its place.
        leading = [column for column in (data_columns(table)[0], table.columns[0]) if column not in named.values()]
        ell = next((column for column in leading if _may_be_ell(table, column)), None)
    if not ell and is_text:
        ell = table.columns[0]
        if ell in named.values() or ell.is_text:
            raise InputError(f"it has no column of ℓ. {_NAME_THE_COLUMNS}")
    spectra = named
    if "tt" not in named:
        # An unnamed column of text keeps its place, so that its bad values are reported and the order is not shifted.
        unlabelled = [column for column in data_columns(table) if not column.is_text or is_unnamed(column)]
        numeric = [column for column in unlabelled if column != ell and not _is_error_bar(column)]
        powers = [column for column in numeric[: len(_KINDS) + 1] if not _is_empty(table, column)]
        if not powers:
            raise InputError("it has no column of powers. Check that it is a spectrum.")
        spectra = _by_position(table, powers)
        if any(_meaning(column)[0] not in ("", kind) for kind, column in spectra.items()):
            names = listing([column.name for column in numeric])
            raise InputError(f"it has no column of TT, only {names}. {_NAME_THE_COLUMNS}")
    found = SpectrumColumns(table, ell, spectra, are_named=bool(named))
    _leave_the_rest(found, tables)
    return found
