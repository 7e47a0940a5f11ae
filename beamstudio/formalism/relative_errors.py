"""The arithmetic of fractional errors in C_ℓ. Each is an array of |ΔC_ℓ/C_ℓ|, with one value for each ℓ.

A pipeline divides its measured spectrum by the window, so a fractional error in the window is the same fractional error
in C_ℓ (Wu et al. 2001, eq. 6-2).
"""

from collections.abc import Iterable

import numpy as np

from ..core.arrays import Array
from .bounds import MIN_POWER

UNBOUNDED = 1e6
"""Stands for an error with no bound. It exceeds any tolerance, and a product of dozens of them is still finite."""


def worst_case_error(window: Array, *candidates: Array) -> Array:
    """The largest fractional error of using `window`, if the true window lies anywhere among the `candidates`.

    That is max |window − candidate| over the smallest of the curves, which bounds both |window/true − 1| and
    |true/window − 1|. It is UNBOUNDED where the curves differ in sign, since the true window could then be zero.
    """
    curves = np.array([window, *candidates])
    gap, smallest = np.abs(curves - window).max(axis=0), np.abs(curves).min(axis=0)
    error = np.minimum(gap, UNBOUNDED * smallest) / np.maximum(smallest, MIN_POWER)
    may_be_zero = ((curves.min(axis=0) < 0) & (curves.max(axis=0) > 0)) | (smallest <= MIN_POWER)
    return np.where(gap <= MIN_POWER, 0, np.where(may_be_zero, UNBOUNDED, error))


def excursion(window: Array, *limits: Array) -> Array:
    """The fraction by which `window` lies outside the range that the `limits` span; 0 where it is inside."""
    return worst_case_error(window, np.clip(window, np.min(limits, axis=0), np.max(limits, axis=0)))


def step_error(ell: Array, start: float, size: float = UNBOUNDED) -> Array:
    """An error of `size` at every multipole above `start`, and none up to it."""
    return np.where(ell > start, size, 0.0)


def compound(errors: Iterable[Array], length: int) -> Array:
    """Π (1 + error) − 1: the total if every error pushes C_ℓ the same way. `length` is the number of multipoles."""
    factor = np.ones(length)
    for error in errors:
        factor *= 1 + np.minimum(error, UNBOUNDED)
    return factor - 1


def last_multipole_within(ell: Array, error: Array, tolerance: float) -> int | None:
    """The last ℓ before `error` first exceeds `tolerance`, interpolated between the given ℓ; None if it never does."""
    exceeds = error > tolerance
    if not exceeds.any():
        return None
    first = int(exceeds.argmax())
    crossing = slice(max(first - 1, 0), first + 1)
    return int(np.interp(tolerance, np.minimum(error[crossing], UNBOUNDED), ell[crossing]))
