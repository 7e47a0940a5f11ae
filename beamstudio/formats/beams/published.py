"""Published windows B_ℓ as symmetric beams, with their error modes. formats/windows reads the files.

Each window in a file is a part. A table with no header may instead be a radial profile, whose radii count 0, 1, 2, …
or are missing.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...beam.published import from_table, interpolate_window
from ...core import frames
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import Note, Remedy
from ...core.reading import Reading
from ...planets.error_sources import INCLUDED_PIXEL_WINDOW, SPARSE_WINDOW, UNKNOWN_NORMALISATION
from .. import files
from ..accounting import assume, leave_detail
from ..tables.assignments import Assignment
from ..tables.table import Table, find_column
from ..windows import joint_modes
from ..windows.published import SPECTRUM_NAME, has_special_layout, stored_windows
from ..windows.recognition import first_column_is_ell, first_rows, is_labelled_as_window, is_window_without_ell
from ..windows.reference import Reference, StoredWindow
from .part import BeamOptions, BeamPart, LoadedBeam
from .profile import RADIUS_NAMES

KIND = "published window"

_MIN_UNLABELLED_ROWS = 1000
"""A judgement: windows are published to ℓ of a thousand or more, and few profiles have so many whole-numbered radii."""
_WINDOW_FILE_NAME = re.compile(r"(?<![a-z])(b_?l|b_?ell|w_?l|tform|window|transfer)(?![a-z])", re.IGNORECASE)
_LAST_UNOBSERVED_ELL = 2
"""Many tables start at the quadrupole. Any window is flat enough below it to be continued to ℓ = 0."""
_MIN_PADDING_ROWS = 10
"""A constant start this long, after which as many rows all differ, is padding. Rounding would repeat those rows too."""
_MIN_ROWS = 4
"""A cubic interpolation needs this many."""
_MIN_FALL = 1e-4
"""A table that falls by less than this does not give the beam's width. SACC files often hold a placeholder of ones."""
_CHECKED_AMPLITUDE = 0.03
"""The interpolation is checked where B exceeds this, so B² > 1e-3, as for the exported error modes."""
_NOT_BEAMS = {
    "pixel": "it holds a pixel window, and not a beam. Give it with --reference, or use --pixel.",
    "leakage": "it holds a leakage γ_ℓ, and not a beam. Compare with it by --reference, in a polarised study.",
    "errors": "it holds the error modes of window functions, without the windows. Show them with --reference.",
}


def _first_measured_row(window: Array) -> int:
    """The last row of any constant padding at the start, as SPT-3G's windows have; or else 0."""
    changes = np.diff(window) != 0
    row = int(changes.argmax())
    return row if row >= _MIN_PADDING_ROWS and changes[row : row + _MIN_PADDING_ROWS].all() else 0


def _coverage_notes(ell: Array, window: Array) -> Iterator[Note]:
    """What is said of a table that does not measure every ℓ from 0."""
    if ell[0] > 0:
        assume(f"below ℓ = {ell[0]:g}, the window is continued as a Gaussian")
    if (first := ell[row := _first_measured_row(window)]) > _LAST_UNOBSERVED_ELL:
        how = "is constant" if row else "has no rows, and is continued as a Gaussian,"
        text = f"the window {how} below ℓ = {first:.0f}, so its normalisation at ℓ = 0 is unknown."
        words = "Give --normalise-at the multipole at which the map was calibrated."
        yield Note(UNKNOWN_NORMALISATION, text, Remedy(words, normalise_at=...))
    if (step := np.diff(ell).max()) > 1:
        assume(f"its rows are up to {step:g} apart in ℓ, and a cubic spline joins them")
        checked = np.arange(1, len(ell) - 1, 2)
        checked = checked[window[checked] > _CHECKED_AMPLITUDE]
        ratio = interpolate_window(ell[::2], window[::2], ell[checked]) / window[checked]
        size = float(np.abs(ratio**2 - 1).max()) if len(checked) else None
        amount = "an unknown amount" if size is None else f"up to {size:.1e}, judging by every second row"
        text = f"its rows are up to {step:g} apart in ℓ, so the interpolated B² may be off by {amount}."
        yield Note(SPARSE_WINDOW, text, Remedy("Give a table with more rows."), size, minor=size is not None)


def _beam_of(reference: Reference) -> LoadedBeam:
    if reference.holds in _NOT_BEAMS:
        raise InputError(_NOT_BEAMS[reference.holds])
    if any(note.kind == SPECTRUM_NAME for note in reference.notes):
        raise InputError(
            "it is named as a power spectrum, and not a beam. A sky spectrum goes with --spectrum. If it is a window, "
            "name the column B_ell.",
            "spectrum",
        )
    assert reference.amplitude is not None
    window = np.trim_zeros(reference.amplitude, "b")
    ell = reference.ell[: len(window)]
    if len(window) < len(reference.ell):
        leave_detail(f"the rows above ℓ = {ell[-1]:.0f}", "they are padded with zeros")
    if len(window) < _MIN_ROWS or ell[-1] - ell[0] < _MIN_ROWS - 1 or window.min() > 1 - _MIN_FALL:
        raise InputError(f"a beam's window must fall with ℓ, over at least {_MIN_ROWS} rows. Check the file.")
    notes = [replace(note, file="", remedy=_for_a_beam(note.remedy)) for note in reference.notes]
    notes += _coverage_notes(ell, window)
    if reference.holds == "both":
        text = "this window already includes a pixel window, which is taken as part of the beam."
        words = "Leave out --pixel, which would apply it twice; or give the window without it."
        notes.append(Note(INCLUDED_PIXEL_WINDOW, text, Remedy(words, pixel=None)))
    errors = None if reference.modes is None else reference.modes[:, : len(window)] * np.abs(window) / 2
    if errors is not None and len(errors) == 1:
        assume("its one column of errors is fully correlated between multipoles")
    assumed = (reference.assumed, "the beam is circularly symmetric")
    beam = from_table(ell, window, errors)
    if errors is not None and reference.joint_with:
        assume(f"its error modes are joint: {reference.joint_with}")
        beam = replace(beam, joint_with=reference.joint_with)
    return LoadedBeam(beam, frames.VIEWER, notes, assumed=assumed, beam_index=reference.beam_index)


def _stated_index(path: Path) -> float | None:
    """The α in the header of ACT's monochromatic beams."""
    is_text = files.container_format(path) == "text"
    match = re.search(r"^#.*\balpha = (\d\.\d+), nu_ref", files.head_text(path), re.MULTILINE) if is_text else None
    return float(match[1]) if match else None


def _load(path: Path, window: StoredWindow, options: BeamOptions) -> LoadedBeam:
    if options.values == "db" or options.invert:
        raise InputError("a window function is read as it stands. Leave out --values db and --invert.", "values")
    reference = window.read()
    return _beam_of(replace(reference, beam_index=index) if (index := _stated_index(path)) else reference)


def _for_a_beam(remedy: Remedy) -> Remedy:
    if "--reference-column" not in remedy.words:
        return remedy
    return Remedy(remedy.words.replace("--reference-column", "--beam-column"), beam_column=...)


def with_remedies_for_a_beam(reading: Reading) -> Reading:
    """The reading of a window, with its advice naming --beam-column in place of --reference-column."""
    return replace(reading, unused=tuple(entry._replace(remedy=_for_a_beam(entry.remedy)) for entry in reading.unused))


def _is_window(path: Path, table: Table) -> bool:
    if is_labelled_as_window(table):
        return True
    has_no_header = table.meta.get("commented header") or table.columns[0].name == "col1"
    if not ((has_no_header and first_column_is_ell(table)) or is_window_without_ell(table)):
        return False
    is_long = len(first_rows(table, table.columns[0])) >= _MIN_UNLABELLED_ROWS
    return not find_column(table, *RADIUS_NAMES) and (is_long or bool(_WINDOW_FILE_NAME.search(path.name)))


def parts(path: Path, tables: list[Table], assigned: Sequence[Assignment]) -> list[BeamPart]:
    """One part for each window, or nothing if the file does not clearly hold any."""
    if joint_modes.stored_windows(path):
        raise InputError(_NOT_BEAMS["errors"])
    if not (assigned or has_special_layout(path, tables) or any(_is_window(path, table) for table in tables)):
        return []
    return [
        BeamPart(
            window.name,
            KIND,
            partial(_load, path, window),
            (*(alias.casefold() for alias in window.aliases), *filter(None, [window.channel]), str(number)),
            secondary=window.secondary,
            channel=window.channel,
            has_passband=window.has_passband,
        )
        for number, window in enumerate(stored_windows(path, tables, assigned, as_beam=True))
    ]
