"""Reading published window functions, to compare with the computed one.

These layouts are recognised:

- HEALPix beam files and Planck's `Bl` files: a FITS table of the amplitude B_ℓ, with one row for each ℓ from 0.
- Planck's `Wl` files: the beam matrix, as powers, in columns such as TT_2_TT.
- Planck's instrument models (RIMO): one table for each pair of channels, with error eigenmodes.
- HEALPix's pixel windows, in an extension named PIXEL WINDOW.
- Text from ACT, SPT, WMAP and others: ``ell B``, perhaps followed by errors.
- ACT's leakage text: ``ell gamma``.
- Plain arrays of B_ℓ from ℓ = 0, and beamstudio's own exports.
- SACC files (sacc_beams.py), and SPT's joint error modes (joint_modes.py).

A column is an amplitude unless its name or --reference-column says that it is a power. Experiments normalise their
windows differently, so the result is always B² divided by its first positive value. selection.py chooses the table and
the column, and error_band.py reads the errors.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.channels import frequency_in_name, matching_names, name_for_frequency
from ...core.errors import InputError, Question, listing
from ...core.notes import Note, Remedy, about_file
from ...core.reading import Relevance
from .. import files
from ..accounting import accounting, assume, leave_column, leave_detail, use_column
from ..tables.assignments import Assignment, parse_assignment
from ..tables.readers import open_tables
from ..tables.table import Column, Table, find_column, read_column
from ..unsupported import refuse_unsupported
from . import joint_modes, sacc_beams
from .choices import WINDOW_ROLES, column_choices
from .error_band import read_error_band
from .recognition import MAX_VALUE
from .recognition import is_labelled_as_window as is_labelled_as_window
from .reference import LOW_ELL_END, StoredWindow, check_shape
from .reference import Reference as Reference
from .selection import Selection, export_format, leave_the_rest, matrix_element_name, select_window

EXPORT_FORMAT = 1
"""The format version written in every export. A file with a higher one is refused."""
ROLES = ("ell", "b", "b2", "error", "fractional_error")
"""What --reference-column can assign to a column: the multipole; the amplitude B or the power B²; and an error of that
column, which adds to it or is a fraction of it."""
parse_column = partial(parse_assignment, roles=ROLES, example="b=col3", default="b")
SPECTRUM_NAME = "a reference that may be a spectrum"
"""The kind of the warning about a column that is named as a power spectrum."""

_MAX_ELL = 10 * limits.LMAX
"""Rows at higher multipoles are dropped, since no computed window comes near them."""

# The rest are judgements about what a window looks like. tests/formats/test_real_files.py runs them on published files.
_MAX_LEAKAGE = 0.3
"""The largest |γ| at low ℓ. A leakage is far below 1 there, where a normalised window is close to 1."""
_SPECTRUM_WORDS = ("cl", "cls", "dl", "dls")
_SPECTRUM_WORD_PAIRS = (["c", "l"], ["c", "ell"], ["d", "l"], ["d", "ell"])
"""Words in the name of a column of C_ℓ or D_ℓ. A pair counts only at the start of the name."""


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


def _leave_polarisation(selection: Selection) -> None:
    """Account for the rest of a beam matrix, when only the temperature window is wanted."""
    columns = [(table, column) for table in (selection.table, *selection.companions) for column in table.columns]
    fields = selection.polarised_amplitudes.values()
    remedy = Remedy("To compare with it, give the file with --reference too.")
    for table, column in columns:
        if matrix_element_name(column) or column in fields:
            leave_column(table, column, "the beam is taken from T alone", Relevance.IF_POLARISED, remedy)


def _as_leakage(path: Path, table: Table, column: Column, ell: Array, values: Array) -> Reference | None:
    """The column as ACT's leakage γ_ℓ, or None if it is not one.

    A leakage is small, and 0 at ℓ = 0. Only the names of the file and the column, or the header, can confirm that it
    is one and say whether it is into E or B.
    """
    labels = f"{column.name} {path.name} {table.meta.get('holds', '')}".lower()
    if not re.search("gamma|leak|t2[eb]", labels):
        return None
    if not (len(ell) > 2 and values[0] == 0 and np.abs(values[:LOW_ELL_END]).max() < _MAX_LEAKAGE):
        return None
    # The column's name comes first, since one file may hold both leakages.
    stated = re.search(r"(?:t2|(?:gamma|leak|leakage)[\W_]?t?)([eb])(?![a-z])", labels)
    into = stated[1] if stated else "e"
    assumed = f"column {column.name!r} is the leakage γ from T to {into.upper()}"
    return Reference(files.stem(path), ell, np.ones(len(ell)), "leakage", assumed, elements={f"gamma_{into}": values})


def _spectrum_name_notes(column: Column) -> list[Note]:
    """A warning if the column is named as a power spectrum. Bandpowers that start at high ℓ fall as a window does."""
    if set(column.words).isdisjoint(_SPECTRUM_WORDS) and column.words[:2] not in _SPECTRUM_WORD_PAIRS:
        return []
    text = f"column {column.name!r} is named as a power spectrum, but is read as a beam window."
    remedy = Remedy("A sky spectrum goes with --spectrum. If it is a window, name the column B_ell.")
    return [Note(SPECTRUM_NAME, text, remedy)]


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


def _read_selected(path: Path, selection: Selection, as_beam: bool) -> Reference:
    _check_format_version(selection.table)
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
    check_shape(ell[start:], b2[start:] / b2[start])

    leave_the_rest(selection)
    if as_beam:
        _leave_polarisation(selection)
    matrix = {} if as_beam else _matrix_elements(selection)
    elements = {name: curve[valid][start:] / b2[start] for name, curve in matrix.items()}
    amplitude = np.sign(values[start:] * values[start]) * np.sqrt(np.abs(b2[start:]) / b2[start])
    modes, notes = read_error_band(path, selection, valid)
    quantity = "B² (power)" if selection.is_power else "B (amplitude)"
    use_column(table, column, quantity)
    return Reference(
        name=f"{files.stem(path)}: {selection.label}" if selection.is_one_of_several else files.stem(path),
        ell=ell[start:],
        b2=b2[start:] / b2[start],
        holds=_what_it_includes(table, column),
        assumed=f"column {selection.label!r} is {quantity}",
        notes=tuple(about_file(str(path), _spectrum_name_notes(column) + notes)),
        modes=None if modes is None else modes[:, start:],
        amplitude=amplitude,
        elements=elements,
        joint_with=str(table.meta.get("joint_modes", table.meta.get("joint", ""))),
    )


def _beam_window_of_export(selection: Selection) -> Selection:
    """For one of beamstudio's exports with a pixel window or error modes: its column b2_eff, if it has one.

    A FITS export keeps its modes beside that column, and not in the table of B.
    """
    has_pixel = _what_it_includes(selection.table, selection.column) == "both"
    curves = [table for table in selection.tables if find_column(table, "b2eff")]
    has_modes_elsewhere = any(find_column(table, "mode1") for table in curves if table is not selection.table)
    if curves and (has_pixel or has_modes_elsewhere) and not selection.is_chosen:
        return select_window(selection.tables, [Assignment("b2", "b2_eff", None)])
    return selection


def _read_columns(path: Path, tables: list[Table], assigned: Sequence[Assignment], as_beam: bool) -> Reference:
    selection = select_window(tables, assigned)
    return _read_selected(path, _beam_window_of_export(selection) if as_beam else selection, as_beam)


def _windows_of_special_layouts(path: Path, tables: list[Table]) -> list[StoredWindow]:
    return sacc_beams.stored_windows(path, tables) or joint_modes.stored_windows(path)


def has_special_layout(path: Path, tables: list[Table]) -> bool:
    """Whether it is a SACC file with beams, or holds SPT's joint error modes."""
    return bool(_windows_of_special_layouts(path, tables))


def stored_windows(
    path: Path, tables: list[Table], assigned: Sequence[Assignment] = (), *, as_beam: bool = False
) -> list[StoredWindow]:
    """The file's windows. `assigned` applies to each, and leaves only one if it names the window's column."""
    if special := _windows_of_special_layouts(path, tables):
        return special
    refuse_unsupported(path, tables)
    windows = []
    for choice in column_choices(path, tables, assigned):
        read = partial(_read_columns, path, tables, choice.assignments, as_beam)
        windows.append(StoredWindow(choice.name, choice.channel, read, secondary=choice.is_cross))
    return windows


def _window_called(name: str, windows: list[StoredWindow]) -> StoredWindow | None:
    """The window with this name or alias; or else the only one in this channel."""
    for window in windows:
        if name.casefold() in map(str.casefold, (window.name, *window.aliases)):
            return window
    primary = [window for window in windows if not window.secondary]
    channels = matching_names(name, [window.channel for window in primary if window.channel])
    return next(window for window in primary if window.channel in channels) if len(channels) == 1 else None


def _window_of_channel(channel: str, windows: list[StoredWindow]) -> StoredWindow | None:
    """The window of a study's channel. One such as pa5_f090 also takes that of plain f090."""
    ghz = frequency_in_name(channel)
    plain = (window for window in windows if ghz and window.channel == name_for_frequency(ghz))
    return _window_called(channel, windows) or next(plain, None)


def _read_special(windows: list[StoredWindow], name: str | None, channel: str | None) -> Reference:
    names = [window.name for window in windows if not window.secondary]
    window = _window_called(name, windows) if name else _window_of_channel(channel, windows) if channel else None
    if name and not window:
        remedy = f"Give --reference-column one of: {listing(names)}."
        raise Question(f"it has no channel {name!r}.", remedy, "reference_column", names)
    if not window and len(names) > 1:
        reason = f"it holds several channels, and {names[0]!r} is the one compared"
        choose = Remedy(f"Choose one, as in --reference-column {names[1]}.", reference_column=...)
        leave_detail(f"the channels {listing(names[1:])}", reason, Relevance.ALWAYS, choose)
    window = window or next(each for each in windows if not each.secondary)
    return replace(window.read(), channel=window.channel)


def _read_chosen(path: Path, tables: list[Table], assigned: Sequence[Assignment], channel: str | None) -> Reference:
    name = next((each.name for each in reversed(assigned) if each.role in WINDOW_ROLES), None)
    if special := _windows_of_special_layouts(path, tables):
        return _read_special(special, name, channel)
    refuse_unsupported(path, tables)
    others = [each for each in assigned if each.role not in WINDOW_ROLES]

    def all_windows() -> list[StoredWindow]:
        try:
            return stored_windows(path, tables, others)
        except InputError:
            return []

    try:
        selection = select_window(tables, assigned)
    except Question:
        # A name that is no column's may be a channel's.
        if not (name and (window := _window_called(name, all_windows()))):
            raise
        return replace(window.read(), channel=window.channel)
    windows = all_windows() if selection.is_one_of_several else []
    if channel and not name and (window := _window_of_channel(channel, windows)):
        return replace(window.read(), channel=window.channel)
    window = _window_called(selection.label, windows)
    return replace(_read_selected(path, selection, as_beam=False), channel=window.channel if window else None)


def read_reference(path: Path, assigned: Sequence[Assignment] = (), channel: str | None = None) -> Reference:
    """Read a published window function.

    `assigned` gives roles to columns, as --reference-column does. A name may be TABLE/COLUMN, where TABLE is the name
    or number of an HDU, or an HDF5 group; or it may be a channel. If it names no window and the file has several,
    that of `channel` is taken; or else the first, with a warning.
    """
    with accounting(path, "reference") as account:
        reference = _read_chosen(path, open_tables(path), assigned, channel)
        assume(reference.assumed)
        return replace(reference, reading=account.reading())
