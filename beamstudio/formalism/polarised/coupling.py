"""How far a scan's pattern moves leaked power from one ℓ to another, which the beam matrix leaves out.

The matrix takes a pattern as either much larger than a wavelength, or else as white. What lies between is found here
octave by octave, from its means over ever larger blocks of cells. That is good enough to say when it matters.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array

# What differs between blocks of one size, and not between those of twice that, is near this k times their size.
_PHASE = 2.3
_IN_AN_OCTAVE = 2.0 ** np.linspace(-0.4, 0.4, 5)[:, None] * np.exp(1j * np.pi * (np.arange(24) + 0.5) / 24)


class Octaves(NamedTuple):
    """The share of a pattern's power that is near each k, and the share that is `white`."""

    k: Array
    weight_fractions: Array
    white: float


def octaves(patterns: Array, weight: Array, blocks: Sequence[tuple[float, Array]]) -> Octaves:
    """Of patterns[cell, kind] together. `blocks` are sizes, each twice the last, with each cell's block."""
    weight = weight / weight.sum()
    power, of_white = [float(weight @ (np.abs(patterns) ** 2).sum(axis=1))], [1.0]
    for _, block in blocks:
        total = np.maximum(np.bincount(block, weight), 1e-300)
        sums = [np.bincount(block, weight * part) for part in (*patterns.real.T, *patterns.imag.T)]
        power.append(float(np.sum(np.square(sums) / total)))
        of_white.append(float(np.sum(np.bincount(block, weight**2) / total)))
    white = (power[0] - power[1]) / max(1 - of_white[1], 1e-9)
    smooth = np.maximum(np.array(power[1:]) - white * np.array(of_white[1:]), 0)
    whole = power[0] if power[0] > 1e-10 else np.inf
    k = _PHASE / np.array([size for size, _ in blocks])
    return Octaves(k, -np.diff(smooth, append=0) / whole, min(white / whole, 1))


def moved(pattern: Octaves, leaked: Callable[[Array], Array], ell: Array) -> Array:
    """What the pattern adds at each ℓ to a spectrum that it leaks."""
    sources = np.abs(ell[:, None, None] + np.multiply.outer(pattern.k, _IN_AN_OCTAVE.ravel()))
    return np.asarray((leaked(sources).mean(axis=2) - leaked(ell)[:, None]) @ pattern.weight_fractions)
