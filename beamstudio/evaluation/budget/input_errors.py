"""Systematic errors that were found while the scans and the polarisation were read."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.notes import Note, by_kind
from ...formalism.relative_errors import step_error
from ..inputs.scans import OMITTED_MODES
from .records import Category, Evidence, SystematicError


def is_remark(note: Note) -> bool:
    """Whether a note puts no error in C_ℓ at stake, and so stays out of the budget."""
    return note.size == 0


def _largest_step(notes: Sequence[Note], ell: Array) -> Array:
    return np.asarray(np.max([step_error(ell, note.ell, note.size or 0) for note in notes], axis=0))


def from_notes(evidence: Evidence) -> Iterator[SystematicError]:
    """One error for each kind of note: the largest of their sizes at each ℓ, or unknown if any of them is."""
    ell = evidence.result.ell
    # approximations.omitted_modes computes that one at each ℓ.
    warnings = [note for note in evidence.input_notes if not is_remark(note) and note.kind != OMITTED_MODES]
    for notes in by_kind(warnings):
        size_at = partial(_largest_step, notes)
        size = size_at(ell) if all(note.size for note in notes) else None
        yield SystematicError(str(notes[0].kind), Category.INPUT, size, notes[0].remedy, tuple(notes), size_at)
