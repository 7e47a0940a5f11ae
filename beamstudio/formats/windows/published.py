"""Reading published window functions, to compare with the computed one.

These layouts are recognised:

- HEALPix beam files and Planck's `Bl` files: a FITS table of the amplitude B_ℓ, with one row for each ℓ from 0.
- Planck's `Wl` files: the beam matrix, as powers, in columns such as TT_2_TT.
- Planck's instrument models (RIMO): one table for each pair of channels, with error eigenmodes.
- HEALPix's pixel windows, in an extension named PIXEL WINDOW.
- Text from ACT, SPT, WMAP and others: ``ell B``, perhaps followed by errors.
- ACT's leakage text: ``ell gamma``.
- Plain arrays of B_ℓ from ℓ = 0, and beamstudio's own exports.

A column is an amplitude unless its name or --reference-column says that it is a power. Experiments normalise their
windows differently, so the result is always B² divided by its first positive value. selection.py chooses the table and
the column, and error_band.py reads the errors.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy, about_file
from ...core.reading import Reading
from .. import files
from ..accounting import accounting, assume, leave_detail, use_column
from ..tables.assignments import Assignment, parse_assignment
from ..tables.readers import open_tables
from ..tables.table import Column, Table, find_column, read_column
from ..unsupported import refuse_unsupported
from .error_band import read_error_band
from .recognition import MAX_VALUE
from .recognition import is_labelled_as_window as is_labelled_as_window
from .selection import Selection, export_format, leave_the_rest, matrix_element_name, select_window

EXPORT_FORMAT = 1
"""The format version written in every export. A file with a higher one is refused."""
ROLES = ("ell", "b", "b2", "error", "fractional_error")
"""What --reference-column can assign to a column: the multipole; the amplitude B or the power B²; and an error of that
column, which adds to it or is a fraction of it."""
parse_column = partial(parse_assignment, roles=ROLES, example="b=col3", default="b")

_MAX_ELL = 10 * limits.LMAX
"""Rows at higher multipoles are dropped, since no computed window comes near them."""

# The rest are judgements about what a window looks like. tests/formats/test_real_files.py runs them on published files.
_MAX_RISE = 3
"""The largest B_ℓ / B_0 in a file that the user calls a window. Filtering of large scales can lift it above 1."""
_MIN_LOW_ELL_POWER = 0.3
"""The least B² two multipoles after the first, relative to it. A spectrum with flat D_ℓ has C_4 / C_2 = 0.3."""
_LOW_ELL_END = 100
"""A file that goes beyond this ℓ describes a beam narrow enough to be nearly flat at the lowest multipoles."""
_MAX_LEAKAGE = 0.3
"""The largest |γ| at low ℓ. A leakage is far below 1 there, where a normalised window is close to 1."""
_SPECTRUM_WORDS = ("cl", "cls", "dl", "dls")
_SPECTRUM_WORD_PAIRS = (["c", "l"], ["c", "ell"], ["d", "l"], ["d", "ell"])
"""Words in the name of a column of C_ℓ or D_ℓ. A pair counts only at the start of the name."""


@dataclass(frozen=True, eq=False)
class Reference:
    """A published window function.

    Attributes
    ----------
    name
        The label for plots.
    ell, b2
        Increasing multipoles, and B²_ℓ divided by its value at the first of them.
    holds
        What the curve includes, and so which computed curve it is compared with: "beam" (b2_eff), "pixel" (pixel2) or
        "both" (window2). It is "leakage" for a file of γ_ℓ, whose `b2` is a placeholder of ones.
    assumed
        Which column was read, and as what, in words for the user.
    notes
        Warnings from reading the file.
    error
        The fractional 1σ error of B²_ℓ, if the file has one.
    elements
        Any elements of the beam matrix, under keys such as "w_ee_ee", divided by the same value as `b2`. For a leakage
        file, it holds "gamma_e" or "gamma_b".
    reading
        What was used of the file, and what was left, such as other windows.
    """

    name: str
    ell: Array
    b2: Array
    holds: str
    assumed: str = ""
    notes: tuple[Note, ...] = ()
    error: Array | None = None
    elements: dict[str, Array] = field(default_factory=dict)
    reading: Reading | None = None


def _what_it_includes(table: Table, window_column: Column) -> str:
    """Whether the column is the window of the "beam", of the "pixel", or of "both"."""
    if "pixel window" in table.name.lower():
        return "pixel"
    statement = str(table.meta.get("pixel_window", table.meta.get("pixwin", ""))).lower()
    says_included = window_column.key in ("temperature", "t", "b") and statement.startswith(("included", "true"))
    return "both" if window_column.key == "window2" or says_included else "beam"


def _matrix_elements(selection: Selection) -> dict[str, Array]:
    """Beam-matrix elements from Planck's `Wl` or `Bl_TEB`, or from beamstudio's w_ columns divided by their pixel2."""
    elements = {}
    for table in (selection.table, *selection.companions):
        pixel_column = find_column(table, "pixel2")
        pixel2 = np.maximum(read_column(table, pixel_column), 1e-300) if pixel_column else 1
        for column in table.columns:
            name = matrix_element_name(column)
            if name and name not in elements and len(values := read_column(table, column)) == len(selection.values):
                elements[name] = values / pixel2
                use_column(table, column, "an element of the beam matrix")
    if not elements:
        for spectrum, column in selection.polarised_amplitudes.items():
            amplitude = read_column(selection.table, column)
            elements[f"w_{spectrum}_{spectrum}"] = amplitude * np.abs(amplitude)
            use_column(selection.table, column, f"the amplitude of the {spectrum.upper()} window")
    return elements


def _as_leakage(path: Path, table: Table, column: Column, ell: Array, values: Array) -> Reference | None:
    """The column as ACT's leakage γ_ℓ, or None if it is not one.

    A leakage is small, and 0 at ℓ = 0. Only the names of the file and the column, or the header, can confirm that it
    is one and say whether it is into E or B.
    """
    labels = f"{column.name} {path.name} {table.meta.get('holds', '')}".lower()
    if not re.search("gamma|leak|t2[eb]", labels):
        return None
    if not (len(ell) > 2 and values[0] == 0 and np.abs(values[:_LOW_ELL_END]).max() < _MAX_LEAKAGE):
        return None
    # The column's name comes first, since one file may hold both leakages.
    stated = re.search(r"(?:t2|(?:gamma|leak|leakage)[\W_]?t?)([eb])(?![a-z])", labels)
    into = stated[1] if stated else "e"
    assumed = f"column {column.name!r} is the leakage γ from T to {into.upper()}"
    return Reference(files.stem(path), ell, np.ones(len(ell)), "leakage", assumed, elements={f"gamma_{into}": values})


def _check_shape(ell: Array, b2: Array) -> None:
    """Refuse a curve that cannot be a beam window. `b2` is 1 at its first multipole."""
    if b2.max() > _MAX_RISE**2:
        raise InputError(
            f"this is not a beam window. It rises with ℓ to {np.sqrt(b2.max()):.3g} times its first value, "
            "like a leakage, a transfer function or a spectrum. Give a file of B_ℓ."
        )
    if ell[0] < 3 and ell[-1] > _LOW_ELL_END and np.interp(ell[0] + 2, ell, b2) < _MIN_LOW_ELL_POWER:
        raise InputError(
            "this is not a beam window. It falls steeply at the lowest ℓ, like a spectrum C_ℓ. Give a file of B_ℓ."
        )


def _spectrum_name_notes(column: Column) -> list[Note]:
    """A warning if the column is named as a power spectrum. Bandpowers that start at high ℓ fall as a window does."""
    if set(column.words).isdisjoint(_SPECTRUM_WORDS) and column.words[:2] not in _SPECTRUM_WORD_PAIRS:
        return []
    text = f"column {column.name!r} is named as a power spectrum, but is read as a beam window."
    remedy = Remedy("A sky spectrum goes with --spectrum. If it is a window, name the column B_ell.")
    return [Note("a reference that may be a spectrum", text, remedy)]


def _check_format_version(table: Table) -> None:
    version = export_format(table)
    if version.isdigit() and int(version) > EXPORT_FORMAT:
        raise InputError(f"this export has format {version}, from a newer beamstudio. Upgrade to read it.")


def _multipoles(selection: Selection) -> Array:
    """The ℓ of each value: from its column, or else counted from 0, or from the keyword LMIN as in Planck's RIMO."""
    table, count = selection.table, len(selection.values)
    if not selection.ell_column:
        first = table.meta["lmin"] if "hdu" in table.meta and isinstance(table.meta.get("lmin"), int) else 0
        assume(f"there is one row for each ℓ from {first}")
        return first + np.arange(count, dtype=float)
    ell = read_column(table, selection.ell_column)
    if len(ell) != count:
        raise InputError(
            f"column {selection.column.name!r} has {count:,} values for {len(ell):,} multipoles. "
            "Save one window, with one value for each ℓ."
        )
    use_column(table, selection.ell_column, "ℓ", "")
    return ell


def _read_selected(path: Path, selection: Selection) -> Reference:
    table, column = selection.table, selection.column
    ell = _multipoles(selection)
    valid = (np.abs(selection.values) < MAX_VALUE) & (ell >= 0) & (ell <= _MAX_ELL)
    if not valid.all():
        leave_detail(f"{np.sum(~valid):,} of {len(valid):,} rows", f"blank, or with ℓ outside 0 to {_MAX_ELL:,}")
    ell, values = ell[valid], selection.values[valid]
    if leakage := _as_leakage(path, table, column, ell, values):
        use_column(table, column, "the leakage γ")
        leave_the_rest(selection, is_leakage=True)
        return leakage

    if selection.is_power:
        b2 = values
    elif "cross" in table.meta:
        # The window of a cross-spectrum may be negative, and is exported as sign(W) √|W|.
        b2 = values * np.abs(values)
    else:
        b2 = values**2
    if len(ell) < 2 or np.any(np.diff(ell) <= 0) or not np.any(b2 > 0):
        raise InputError("a window function needs rising ℓ, and values that are not all zero. Check the file.")
    start = np.flatnonzero(b2 > 0)[0]
    if start:
        leave_detail(f"the rows below ℓ = {ell[start]:.0f}", "the window is not positive there")
    _check_shape(ell[start:], b2[start:] / b2[start])

    leave_the_rest(selection)
    elements = {name: curve[valid][start:] / b2[start] for name, curve in _matrix_elements(selection).items()}
    error, notes = read_error_band(path, selection, valid)
    quantity = "B² (power)" if selection.is_power else "B (amplitude)"
    use_column(table, column, quantity)
    return Reference(
        name=f"{files.stem(path)}: {selection.label}" if selection.is_one_of_several else files.stem(path),
        ell=ell[start:],
        b2=b2[start:] / b2[start],
        holds=_what_it_includes(table, column),
        assumed=f"column {selection.label!r} is {quantity}",
        notes=tuple(about_file(str(path), _spectrum_name_notes(column) + notes)),
        error=None if error is None else error[start:],
        elements=elements,
    )


def read_reference(path: Path, assigned: Sequence[Assignment] = ()) -> Reference:
    """Read a published window function.

    `assigned` gives roles to columns, as --reference-column does. A name may be TABLE/COLUMN, where TABLE is the name
    or number of an HDU, or an HDF5 group.
    """
    with accounting(path, "reference") as account:
        tables = open_tables(path)
        refuse_unsupported(path, tables)
        selection = select_window(tables, assigned)
        _check_format_version(selection.table)
        reference = _read_selected(path, selection)
        assume(reference.assumed)
        return replace(reference, reading=account.reading())
