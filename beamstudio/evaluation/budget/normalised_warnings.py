"""What is left of the warnings about a beam's solid angle once the window is normalised at some multipole.

A map is diagnosed without knowing how its window will be normalised, so its notes describe the error for B₀ = 1.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.notes import Effect, Note, Remedy
from ...core.units import percent
from ...planets.error_sources import ONSET_PHASE
from ..result import Result
from .records import SIGMAS

_MAIN_LOBE_POWER = 0.1
"""Where B² is below this, a map's noise grows as a fraction of it whatever the solid angle's error."""
_NORMALISE_HIGHER = Remedy("Use a wider or deeper map, or calibrate and normalise at a higher ℓ.", normalise_at=...)


def remedy_once_normalised(note: Note, result: Result) -> Remedy:
    """The note's remedy, unless that is to normalise a window that already is. Advice that names an ℓ still holds."""
    is_followed = result.normalised_at and "normalise_at" in note.remedy.options and not note.normalise_from
    return _NORMALISE_HIGHER if is_followed else note.remedy


def _filter_remainder(note: Note, result: Result) -> Note:
    """A filter that reaches the main lobe's scale also changes the window's shape, so its warning has to stay.

    On synthetic maps, the advised ℓ leaves B² within 1% for a wide filter, but 12% off for a narrow one.
    """
    text = (
        f"there are {note.kind}. Normalising at ℓ = {result.normalised_at} removes their effect on the solid angle, "
        "but the map cannot show whether the filter also changes B² above that ℓ."
    )
    return replace(
        note, text=text, size=None, remedy=Remedy("Check that the filter's transfer function is flat there.")
    )


def _step_remainder(note: Note, normalised_at: int) -> float:
    """An estimate of what normalising leaves of a step: the peak-to-peak range 2 √(2/πℓθ) of J₀(ℓθ), times its size.

    That is for a thin ring of flux at θ. A baseline, or any other spread of radii, leaves less.
    """
    phase = ONSET_PHASE * normalised_at / note.ell
    return float((note.size or 0) * 2 * np.sqrt(2 / (np.pi * phase)))


def _once_normalised(note: Note, counted: float, result: Result) -> Note | None:
    if note.normalise_from:
        return note if counted or result.normalised_at < note.normalise_from else _filter_remainder(note, result)
    if note.effect is Effect.SOLID_ANGLE and not note.curves and note.ell and not counted:
        return note if _step_remainder(note, result.normalised_at) > result.tolerance else None
    if not (note.curves and (note.effect is Effect.SOLID_ANGLE or "normalise_at" in note.remedy.options)):
        return note
    size = float(note.curves(result.ell, result.normalised_at).max())
    if note.others:
        # It also speaks for detectors whose curves it does not carry.
        size = max(size, counted)
    if size <= result.tolerance:
        return None
    text = f"{note.text} Normalising at ℓ = {result.normalised_at} leaves up to {percent(size)} above that ℓ."
    return replace(note, text=text, size=size, remedy=remedy_once_normalised(note, result))


def remaining_warnings(notes: Iterable[Note], size: Array, result: Result) -> tuple[Note, ...]:
    """The notes of one kind, less those whose error the normalisation has brought within the tolerance.

    `size` is what the budget counts for them together, at each of the result's multipoles.
    """
    if not result.normalised_at:
        return tuple(notes)
    return tuple(filter(None, (_once_normalised(note, float(size.max()), result) for note in notes)))


def remaining_noise_warnings(notes: tuple[Note, ...], result: Result) -> tuple[Note, ...]:
    """The warnings about noise in the solid angle, unless the normalised window's error is within the tolerance."""
    if not (notes and result.normalised_at):
        return notes
    above = (result.ell > result.normalised_at) & (result.columns["b2_eff"] > _MAIN_LOBE_POWER)
    error = SIGMAS * result.as_fraction_of_cl(result.uncertainty.measurement)[above]
    is_removed = error.size and error.max() <= result.tolerance
    return tuple(note for note in notes if not (is_removed and note.minor))
