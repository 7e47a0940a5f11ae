"""Figures that compare a finished window with another curve: a bound, the Gaussian estimate, or a published window."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...formalism import size_error
from ...formalism.cross_spectrum import HIGHEST, LOWEST
from ...formalism.relative_errors import excursion
from ...formats.windows.published import Reference
from ..result import TINY, Result

_LANDMARK_POWER = 0.1
"""Figures are quoted where B² has fallen to this: far enough out for asymmetry to show, and with signal still left."""
_COLUMN_OF_REFERENCE = {"beam": "b2_eff", "pixel": "pixel2", "both": "window2", "errors": "b2_eff"}


class BandError(NamedTuple):
    """ΔC/C of the power in the band ℓ = `low` … `high`, for a beam that is `wider` by ε, and `narrower` by ε."""

    low: int
    high: int
    wider: float
    narrower: float


def landmark_multipole(result: Result) -> int:
    """An ℓ of two significant digits near where the beam has removed 90% of the power."""
    # Interpolated to every ℓ, so that the app's few multipoles lead to the same one as an export's.
    ell = np.arange(result.lmax + 1)
    strong = ell[np.interp(ell, result.ell, result.columns["b2_ms"]) > _LANDMARK_POWER]
    return min(int(float(f"{strong[-1]:.2g}")), result.lmax)


def difference_at(result: Result, curve: Array, reference: Array, ell: int) -> float:
    """curve/reference − 1 at one multipole."""
    return float(np.interp(ell, result.ell, curve) / (np.interp(ell, result.ell, reference) or TINY) - 1)


def outside_bounds(result: Result) -> Array:
    """The fraction by which the exported beam lies outside the bounds, where there is signal.

    The bounds are for temperature alone, so differential parameters can take a polarised map's window past them.
    """
    curves = result.pair_curves
    limits = curves[result.method.column], curves[LOWEST], curves[HIGHEST]
    return np.where(result.has_signal, excursion(result.columns["b2_eff"], *limits), 0)


def band_errors(result: Result) -> list[BandError]:
    """The beam-size error of each of the study's bands that lies within ℓ_max."""

    def change(column: str, low: int, high: int) -> float:
        return size_error.band_size_error(result.ell, result.columns["b2_eff"], result.columns[column], low, high)

    bands = [(low, high) for low, high in result.bands if high <= result.lmax]
    return [BandError(*band, change("dcl_plus", *band), change("dcl_minus", *band)) for band in bands]


def gaussian_estimate(result: Result) -> Array:
    """ΔC_ℓ/C_ℓ ≈ −2εσ²ℓ², for a Gaussian of the beams' width (Wu et al. 2001, eq. 7-8)."""
    return size_error.gaussian_size_error(result.ell, result.sigma, result.epsilon)


def gaussian_estimate_limit(result: Result) -> int:
    """The ℓ up to which that estimate is within 10% of the exact ΔC_ℓ/C_ℓ for +ε."""
    within = result.ell <= result.lmax
    exact, estimate = result.columns["dcl_plus"][within], gaussian_estimate(result)[within]
    return size_error.gaussian_accuracy_limit(result.ell[within], exact, estimate)


def counterpart(result: Result, reference: Reference) -> Array:
    """Our curve that holds what the reference does: the beam, the pixel window, or both."""
    return result.columns[_COLUMN_OF_REFERENCE[reference.holds]]


def matched_reference(result: Result, reference: Reference) -> Array:
    """A reference's B² at our multipoles, and NaN outside its own.

    It is scaled to meet our curve where ours is normalised; or else at its own first ℓ, which need not be 0. Error
    modes that came with no window are drawn about our own.
    """
    if reference.holds == "errors":
        is_covered = (result.ell >= reference.ell[0]) & (result.ell <= reference.ell[-1])
        return np.where(is_covered, counterpart(result, reference), np.nan)
    ell = reference.ell[0]
    if reference.holds != "pixel" and ell < result.normalised_at <= min(reference.ell[-1], result.lmax):
        ell = result.normalised_at
    scale = np.interp(ell, result.ell, counterpart(result, reference)) / (
        np.interp(ell, reference.ell, reference.b2) or 1
    )
    return np.asarray(scale * np.interp(result.ell, reference.ell, reference.b2, left=np.nan, right=np.nan))
