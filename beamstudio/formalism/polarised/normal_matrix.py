"""The 3×3 system that a binning map maker solves for T, Q and U in each cell.

It models a sample as d = T + ρ (Q cos 2α + U sin 2α), for a polarisation angle α on the sky and an efficiency ρ. With
P = Q + iU and sample weights w, the normal equations are

    D_0  = Σ w d            = h T + (z* P + z P*)/2
    D_+2 = Σ w ρ e^(2iα) d  = z T + (n P + q P*)/2

and D_−2 = D_+2*, where h = Σ w, z = Σ w ρ e^(2iα), n = Σ w ρ² and q = Σ w ρ² e^(4iα). See docs/theory/beam-matrix.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array

MIN_QU_CONDITIONING = 0.01
"""Cells whose Q/U conditioning is no better than this are excluded. At the limit, one combination of Q and U has ten
times the rms noise that evenly spread angles would give. The value is a judgement: a lower one lets nearly singular
cells dominate the leakage, and a higher one discards more of the map."""
_NEGLIGIBLE_ENTRY = 1e-13
"""Entries of the inverse that are everywhere below this fraction of the largest TT entry are float64 rounding error."""


def _ratio_or_zero(numerator: Array, denominator: Array) -> Array:
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))


@dataclass(frozen=True, eq=False)
class NormalMatrix:
    """The map maker's normal matrix in every cell, as four sums over the cell's samples. Each has shape (cell,).

    Attributes
    ----------
    hits
        h = Σ w.
    spin2
        z = Σ w ρ e^(2iα), which couples T to Q and U.
    polarised_hits
        n = Σ w ρ².
    spin4
        q = Σ w ρ² e^(4iα), which makes the weights of Q and U unequal and correlated.
    """

    hits: Array
    spin2: Array
    polarised_hits: Array
    spin4: Array

    @cached_property
    def _temperature_eliminated(self) -> tuple[Array, Array, Array]:
        """μ = z/h, n′ = n − μz* and q′ = q − μz. Eliminating T leaves D_+2 − μ D_0 = (n′ P + q′ P*)/2."""
        mean_spin2 = _ratio_or_zero(self.spin2, self.hits)
        reduced_hits = self.polarised_hits - (mean_spin2 * self.spin2.conj()).real
        reduced_spin4 = self.spin4 - mean_spin2 * self.spin2
        return mean_spin2, reduced_hits, reduced_spin4

    @cached_property
    def imbalance(self) -> Array:
        """z/n in each cell: how much of T enters the polarised sums. It is 0 for matched orthogonal pairs."""
        return _ratio_or_zero(self.spin2, self.polarised_hits)

    @cached_property
    def qu_conditioning(self) -> Array:
        """(n′ − |q′|)/n in each cell: 1 for evenly spread angles, and 0 if they cannot separate Q from U.

        This is the smaller eigenvalue (n′ − |q′|)/2 of the Q/U block once T is eliminated, over its ideal value n/2.
        """
        _, reduced_hits, reduced_spin4 = self._temperature_eliminated
        return _ratio_or_zero(np.maximum(reduced_hits - np.abs(reduced_spin4), 0), self.polarised_hits)

    @cached_property
    def is_solvable(self) -> Array:
        """Whether each cell's Q/U conditioning is good enough for it to be kept."""
        return np.asarray(self.qu_conditioning > MIN_QU_CONDITIONING)

    def weighted_inverse(self, weight: Array) -> dict[tuple[int, int], Array]:
        """w_p K_us(p), where the inverse K solves the normal equations: (T, P, P*)_u = Σ_s K_us (D_0, D_+2, D_−2)_s.

        Parameters
        ----------
        weight
            The estimator's weight w_p of each cell, with shape (cell,). It must be 0 in cells that are not solvable.

        Returns
        -------
        Arrays of shape (cell,), keyed by the indices (u, s) and sorted by them. Off-diagonal entries that vanish in
        every cell, as many do for matched pairs or a half-wave plate, are omitted.
        """
        mean_spin2, reduced_hits, reduced_spin4 = self._temperature_eliminated
        determinant = reduced_hits**2 - np.abs(reduced_spin4) ** 2
        scale = weight / np.where(self.is_solvable, determinant, 1)
        # P/2 = same_spin D_+2 + opposite_spin D_−2 + from_total D_0.
        same_spin = reduced_hits * scale
        opposite_spin = -reduced_spin4 * scale
        from_total = -(same_spin * mean_spin2 + opposite_spin * mean_spin2.conj())
        # T = D_0/h − Re(μ* P).
        temperature = weight / np.where(self.is_solvable, self.hits, 1) - 2 * (from_total * mean_spin2.conj()).real
        rows = [
            [temperature, from_total.conj(), from_total],
            [2 * from_total, 2 * same_spin, 2 * opposite_spin],
            [2 * from_total.conj(), 2 * opposite_spin.conj(), 2 * same_spin],
        ]
        threshold = _NEGLIGIBLE_ENTRY * np.abs(temperature).max(initial=0)
        return {
            (u, s): entry
            for u, row in enumerate(rows)
            for s, entry in enumerate(row)
            if u == s or np.abs(entry).max(initial=0) > threshold
        }
