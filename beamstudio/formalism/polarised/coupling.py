"""A rough estimate of the mode coupling that the beam matrix omits: leaked power that moves between multipoles.

Leakage multiplies the sky by a pattern that the scan sets, such as the mean of e^(2iβ) in each cell. That convolves
the leaked spectrum with the spectrum of the pattern. The beam matrix covers two limits: a pattern much larger than a
wavelength, and a white one. The power between them is estimated here octave by octave, which is accurate enough to
decide on a warning. The method is this project's own: see docs/polarisation.md.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..bounds import TINY

_OCTAVE_CENTRE = 2.3
"""The value of kL for structure that survives averaging in blocks of size L, but not in blocks of 2L. A square block
has a window of about exp(−(kL)²/12), and the difference of the two windows peaks at kL = √(4 ln 4) ≈ 2.35."""
_OCTAVE_WAVEVECTORS = 2.0 ** np.linspace(-0.4, 0.4, 5)[:, None] * np.exp(1j * np.pi * (np.arange(24) + 0.5) / 24)
"""A midpoint rule over one octave, as k_x + ik_y relative to its centre: 5 radii, and 24 directions on a half circle.
The other half is its mirror image."""
_MIN_PATTERN_POWER = 1e-10
"""Patterns are means of unit phasors. One with an rms under 1e-5 leaks nothing of note, and is taken as zero."""
_MIN_AVERAGING_LOSS = 1e-9
"""Avoids dividing by zero where every block holds one cell, so that averaging removes no white power."""


class PatternSpectrum(NamedTuple):
    """The spatial spectrum of a leakage pattern, in octaves.

    Attributes
    ----------
    k
        The central wavenumber of each octave in rad⁻¹, with shape (octave,).
    power_fractions
        The fraction of the pattern's power in each octave. The last also holds all larger scales.
    white
        The fraction that is uncorrelated from cell to cell.
    """

    k: Array
    power_fractions: Array
    white: float


def pattern_spectrum(patterns: Array, weight: Array, blocks: Sequence[tuple[float, Array]]) -> PatternSpectrum:
    """Estimate the spectrum of a pattern from how its mean square falls when it is averaged in ever larger blocks.

    Let P_0 be the mean square over cells, P_j that of the means in blocks of size j, and f_j the fraction of white
    power that survives that averaging. All power lost in the smallest blocks is taken as white:
    N = (P_0 − P_1)/(1 − f_1). Octave j then holds (P_j − N f_j) − (P_j+1 − N f_j+1).

    Parameters
    ----------
    patterns
        Complex patterns whose powers are added, with shape (cell, pattern).
    weight
        The weight of each cell, with shape (cell,).
    blocks
        For each size of block, each twice the last: the size in radians, and the index of each cell's block.
    """
    weight = weight / weight.sum()
    cell_power = float(weight @ (np.abs(patterns) ** 2).sum(axis=1))
    block_power, white_survival = np.empty((2, len(blocks)))
    for level, (_, block_index) in enumerate(blocks):
        block_weight = np.maximum(np.bincount(block_index, weight), TINY)
        block_sums = [np.bincount(block_index, weight * part) for part in (*patterns.real.T, *patterns.imag.T)]
        block_power[level] = np.sum(np.square(block_sums) / block_weight)
        white_survival[level] = np.sum(np.bincount(block_index, weight**2) / block_weight)
    white_power = float(cell_power - block_power[0]) / max(1 - float(white_survival[0]), _MIN_AVERAGING_LOSS)
    correlated_power = np.maximum(block_power - white_power * white_survival, 0)
    octave_power = -np.diff(correlated_power, append=0)

    k = _OCTAVE_CENTRE / np.array([size for size, _ in blocks])
    if cell_power > _MIN_PATTERN_POWER:
        return PatternSpectrum(k, octave_power / cell_power, min(white_power / cell_power, 1))
    return PatternSpectrum(k, np.zeros(len(k)), 0.0)


def coupled_power(pattern: PatternSpectrum, leaked_spectrum: Callable[[Array], Array], ell: Array) -> Array:
    """The change in a leaked spectrum L from mode coupling: ΔL(ℓ) = Σ_j F_j [⟨L(|ℓ + k|)⟩ − L(ℓ)].

    F_j is the fraction of the pattern's power in octave j, and the mean is over the wave vectors k in that octave.
    `leaked_spectrum` gives L, with no coupling, at an array of multipoles of any shape. The result has its units, and
    the shape (ℓ,) of `ell`.
    """
    source_ell = np.abs(ell[:, None, None] + np.multiply.outer(pattern.k, _OCTAVE_WAVEVECTORS.ravel()))
    change_by_octave = leaked_spectrum(source_ell).mean(axis=2) - leaked_spectrum(ell)[:, None]
    return np.asarray(change_by_octave @ pattern.power_fractions)
