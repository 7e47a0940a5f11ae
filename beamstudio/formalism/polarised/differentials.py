"""What if the two detectors of each pair differed, or every angle were wrong?"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...beam import azimuthal
from ...core.arrays import Array

SIDES = (1, -1)
_MORE_ORDERS = 8


class Directed(NamedTuple):
    """A size, and a direction in the beam's frame from +y."""

    size: float
    angle: float


class Outline(NamedTuple):
    """A Gaussian whose variance along φ is `variance` + Re(`stretch` e^(−2iφ))."""

    variance: float
    stretch: complex


Outlines = Mapping[int, Outline]
"""The mean beam of each side of the pairs."""
_UNIT_OUTLINES = Outline(1, 0), Outline(0, 1), Outline(0, 1j)
_UPWARDS, _DIAGONAL = Directed(0.0, 0.0), Directed(0.0, np.pi / 4)


@dataclass(frozen=True)
class Differentials:
    """Each but the last is the first detector's less the second's, shared evenly between them.

    `gain` and `width` are fractions. `ellipticity` is (σ_a² − σ_b²)/(σ_a² + σ_b²). `angle` is the true γ less
    the assumed.
    """

    gain: float = 0.0
    width: float = 0.0
    ellipticity: Directed = _DIAGONAL
    pointing: Directed = _UPWARDS
    angle: float = 0.0

    def is_round(self, outlines: Outlines) -> bool:
        stretched = self.width and any(outline.stretch for outline in outlines.values())
        return not (self.ellipticity.size or self.pointing.size or stretched)

    @property
    def reshapes(self) -> bool:
        return bool(self.width or self.ellipticity.size)

    def _added_variance(self, side: int, phi: Array | float, outline: Outline) -> Array:
        """Along φ. It is linear in the outline."""
        wider = (1 + side * self.width / 2) ** 2
        along = outline.variance + (outline.stretch * np.exp(-2j * phi)).real
        longer = outline.variance * side * self.ellipticity.size / 2 * np.cos(2 * (phi - self.ellipticity.angle))
        return np.asarray(wider * (along + longer) - along)

    def transfer(self, side: int, k: Array, phi: Array | float, outline: Outline) -> Array:
        """What one detector's B̃ is multiplied by. It is exact for a Gaussian with this outline."""
        added = self._added_variance(side, phi, outline)
        shift = side * self.pointing.size / 2 * np.cos(phi - self.pointing.angle)
        return np.asarray((1 + side * self.gain / 2) * np.exp(np.minimum(-0.5 * k**2 * added, 30) - 1j * k * shift))

    def slopes(self, side: int, k: Array, phi: Array, outline: Outline) -> list[Array]:
        """The transfer's derivatives by the variance, and by the two parts of the stretch."""
        transfer = self.transfer(side, k, phi, outline)
        return [-0.5 * k**2 * self._added_variance(side, phi, unit) * transfer for unit in _UNIT_OUTLINES]


def apply_differentials(
    sums: Array, differentials: Differentials, k: Array, outlines: Outlines, departures: Array | None = None
) -> Array:
    """The two sides of [side, s, part, shape, m, k] changed, and added.

    `departures` are the same sums with each beam weighted by how its outline differs from its side's, as
    [slope and side, …]. With them each beam is changed by its own outline, to first order in that difference.
    """
    if differentials.is_round(outlines) and departures is None:
        total = sum(
            part * differentials.transfer(side, k, 0.0, outlines[side]) for side, part in zip(SIDES, sums, strict=True)
        )
    else:
        phi = np.linspace(0, 2 * np.pi, 4 * _MORE_ORDERS, endpoint=False)[:, None]
        total = _multiplied(sums, [differentials.transfer(side, k, phi, outlines[side]) for side in SIDES], 1e-10)
        if departures is not None:
            slopes = zip(*(differentials.slopes(side, k, phi, outlines[side]) for side in SIDES), strict=True)
            total += _multiplied(departures, [factor for of_the_sides in slopes for factor in of_the_sides], 1e-4)
    if differentials.angle:
        total = total * np.exp(2j * differentials.angle * np.array([0, 1, -1]))[:, None, None, None]
    return np.asarray(total)


def _multiplied(terms: Array, factors: list[Array], negligible: float) -> Array:
    """Σ term × factor, as harmonics. Each term is [s, part, shape, m, k], and each factor [φ, k]."""
    m_count = terms.shape[4]
    total = azimuthal.padded(np.zeros_like(terms[0]), m_count // 2 + _MORE_ORDERS, 3)
    for term, series in zip(terms, np.fft.fft(factors, axis=1, norm="forward"), strict=True):
        sizes = np.abs(series).max(axis=1)
        least = max(negligible * sizes.max(), 1e-300)
        for step in range(-_MORE_ORDERS, _MORE_ORDERS + 1):
            if sizes[step] > least:
                first = _MORE_ORDERS + step
                total[..., first : first + m_count, :] += term * series[step]
    return total
