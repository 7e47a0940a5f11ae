"""Remarks on a result that put no error in C_ℓ at stake: how to use the export, and settings with no effect."""

from collections.abc import Iterator

import numpy as np

from ..core.notes import Note, Remedy
from ..formalism.polarised.differentials import Differentials
from ..study.record import Study
from .result import Result

NEGATIVE_POWER = -1e-4
"""The default ℓ_max ends where B² = 1e-4, so a window that is less negative than this is zero for any pipeline."""
_NEGATIVE_AMPLITUDE = -0.02
"""Twice the amplitude of that power, so that the noise at the end of a measured beam does not count as a sign change.
"""


def _negative_window(result: Result) -> Iterator[Note]:
    negative = (result.ell <= result.lmax) & (result.columns["b2_eff"] < NEGATIVE_POWER)
    if negative.any():
        start = int(result.ell[negative.argmax()])
        text = (
            f"the cross-spectrum's window is negative from ℓ = {start}. Files of B hold sign(W) √|W|, so multiply B by "
            "|B| and do not square it."
        )
        yield Note("negative window", text, size=0, ell=start)


def _lost_sign(result: Result) -> Iterator[Note]:
    """An auto-spectrum's B² does not settle the sign of B. That matters where m = 0 has most of the power."""
    columns = result.columns
    is_mostly_symmetric = columns["b2_sm"] > columns["b2_eff"] / 2
    negative = (result.ell <= result.lmax) & (columns["b0"] < _NEGATIVE_AMPLITUDE) & is_mostly_symmetric
    if negative.any() and not result.cross_with:
        lowest = int(np.argmin(np.where(negative, columns["b0"], 0)))
        text = (
            f"the beam's transform changes sign, and is {columns['b0'][lowest]:.3g} at ℓ = {result.ell[lowest]}. "
            "An exported B is √B², so that sign is lost. That is right only for this map's auto-spectrum."
        )
        remedy = Remedy("For a cross-spectrum use --cross, and to smooth a map use --format blm.")
        yield Note("sign lost", text, remedy, size=0, ell=int(result.ell[negative.argmax()]))


def _short_for_healpix(result: Result) -> Iterator[Note]:
    if result.pixel and result.pixel.nside and result.lmax < (needed := 3 * result.pixel.nside - 1):
        text = f"a HEALPix pipeline may need ℓ up to {needed}."
        yield Note("short for HEALPix", text, Remedy("Raise --lmax.", lmax=needed), size=0, ell=result.lmax)


def _unusable_bands(result: Result) -> Iterator[Note]:
    if result.bands and not result.epsilon:
        text = "the bands average the beam-size error, and none is given."
        yield Note("idle bands", text, Remedy("Give --epsilon.", epsilon=...), size=0)
    for low, high in result.bands:
        if high > result.lmax:
            text = f"the band {low}–{high} extends past ℓ max."
            yield Note("band past the end", text, Remedy("Raise --lmax.", lmax=high), size=0)


def unused_polarisation(study: Study) -> Iterator[Note]:
    """A remark if the study has settings that only a polarised one uses."""
    # A focal plane from an observation brings its HWP with it, whether or not the user wants its polarisation.
    hwp_was_asked_for = study.hwp and study.beams[0].x is None
    if not study.polarised and (hwp_was_asked_for or study.differentials != Differentials()):
        text = "a half-wave plate or a differential parameter has no effect on a map of temperature alone."
        yield Note("not polarised", text, Remedy("Give --polarised.", polarised=True), size=0)
    if not study.polarised and study.deprojected_modes:
        text = "nothing is deprojected, since a map of temperature alone takes no differences within pairs."
        yield Note("no deprojection", text, Remedy("Give --polarised.", polarised=True), size=0)


def remarks_on(study: Study, result: Result) -> list[Note]:
    """Every remark that applies."""
    checks = (_negative_window, _lost_sign, _short_for_healpix, _unusable_bands)
    return [*(note for check in checks for note in check(result)), *unused_polarisation(study)]
