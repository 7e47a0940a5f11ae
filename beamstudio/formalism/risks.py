"""How far a window can be from the truth. Each risk is a relative error in C_ℓ, at every ℓ."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .bounds import FAINTEST

_CERTAIN = 1e6


@dataclass(frozen=True, eq=False)
class Risk:
    name: str
    error: Array


@dataclass(frozen=True, eq=False)
class Risks:
    """Those of the export's `method`, of the `midpoint` in its place, and those `common` to any window of these inputs.

    ε, and detectors that may not share pixels, are what the user may know better than the inputs do. Warnings of
    `unknown` size are counted.
    """

    method: tuple[Risk, ...]
    midpoint: tuple[Risk, ...]
    common: tuple[Risk, ...]
    size: Risk | None
    apart: Risk | None
    unknown: int
    past_the_bounds: Array | None = None
    """How far polarising takes the window out of the bounds, which are those of temperature alone."""

    @property
    def of_the_export(self) -> tuple[Risk, ...]:
        return (*self.method, *self.common, *filter(None, (self.size, self.apart)))


def disagreement(curve: Array, *truths: Array) -> Array:
    """The largest of |curve/truth − 1| and |truth/curve − 1|, if the truth lies anywhere among `truths`."""
    every = np.array([curve, *truths])
    gap, smallest = np.abs(every - curve).max(axis=0), np.abs(every).min(axis=0)
    opposed = (every.min(axis=0) < 0) & (every.max(axis=0) > 0)
    ratio = np.minimum(gap, _CERTAIN * smallest) / np.maximum(smallest, FAINTEST)
    return np.where(gap <= FAINTEST, 0, np.where(opposed | (smallest <= FAINTEST), _CERTAIN, ratio))


def outside(curve: Array, *others: Array) -> Array:
    """Its disagreement with the nearest value that lies among the `others`."""
    return disagreement(curve, np.clip(curve, np.min(others, axis=0), np.max(others, axis=0)))


def from_multipole(ell: Array, first: float, size: float = _CERTAIN) -> Array:
    return np.where(ell > first, size, 0.0)


def compounded(risks: Iterable[Risk], length: int) -> Array:
    """Their worst case together: Π (1 + error) − 1."""
    total = np.ones(length)
    for risk in risks:
        total *= 1 + np.minimum(risk.error, _CERTAIN)
    return total - 1
