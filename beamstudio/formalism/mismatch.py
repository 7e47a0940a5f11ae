"""What if the two detectors of each pair differed, or every angle were wrong?"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..beam import ring
from ..core.arrays import Array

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
_UPWARDS, _DIAGONAL = Directed(0.0, 0.0), Directed(0.0, np.pi / 4)


@dataclass(frozen=True)
class Mismatch:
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

    def transfer(self, side: int, k: Array, phi: Array | float, outlines: Outlines) -> Array:
        """What one detector's B̃ is multiplied by. It is exact for a Gaussian with the outline of its side."""
        wider, (variance, stretch) = (1 + side * self.width / 2) ** 2, outlines[side]
        along = variance + (stretch * np.exp(-2j * phi)).real
        longer = variance * side * self.ellipticity.size / 2 * np.cos(2 * (phi - self.ellipticity.angle))
        added = wider * (along + longer) - along
        shift = side * self.pointing.size / 2 * np.cos(phi - self.pointing.angle)
        return np.asarray((1 + side * self.gain / 2) * np.exp(np.minimum(-0.5 * k**2 * added, 30) - 1j * k * shift))


def mismatched(sums: Array, mismatch: Mismatch, k: Array, outlines: Outlines) -> Array:
    """The two sides of [side, s, part, shape, m, k] changed, and added."""
    if mismatch.is_round(outlines):
        total = sums[0] * mismatch.transfer(1, k, 0.0, outlines) + sums[1] * mismatch.transfer(-1, k, 0.0, outlines)
    else:
        orders = sums.shape[4]
        phi = np.linspace(0, 2 * np.pi, 4 * _MORE_ORDERS, endpoint=False)[:, None]
        series = np.fft.fft([mismatch.transfer(side, k, phi, outlines) for side in (1, -1)], axis=1, norm="forward")
        total = ring.padded(np.zeros_like(sums[0]), orders // 2 + _MORE_ORDERS, 3)
        for step in range(-_MORE_ORDERS, _MORE_ORDERS + 1):
            if np.abs(series[:, step]).max() > 1e-12:
                first = _MORE_ORDERS + step
                total[..., first : first + orders, :] += sums[0] * series[0, step] + sums[1] * series[1, step]
    if mismatch.angle:
        total = total * np.exp(2j * mismatch.angle * np.array([0, 1, -1]))[:, None, None, None]
    return np.asarray(total)
