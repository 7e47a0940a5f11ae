"""Masked maps of a scan that is the same at every longitude.

Every pattern of such a map is its weight w_p times a function of latitude, f(ring). The sums from which `MapTerms`
chooses the terms are quadratic in the patterns, so a ring of n cells counts as one cell with n times the area and the
rms weight W. The terms are found on a few hundred rings, and only those that are kept are spread over the cells.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....formalism.exact.harmonics import Grid, sky_grid
from ....formalism.exact.terms import Term
from ....scan.cell_map import CellLayout
from ....scan.pixel import Pixel
from ....scan.summary import ScanSummary, SummaryRecipe
from ...cache import slow_stage


class RingWeights(NamedTuple):
    """A map's weights, as W with shape (ring,), and as each cell's ring and w_p/(n W) with shape (cell,)."""

    rms: Array
    ring_of_cell: Array
    fraction_of_ring: Array

    def in_cells(self, term: Term) -> Term:
        """A term that was found on the rings, with its pattern spread over their cells."""
        return replace(term, pattern=term.pattern[self.ring_of_cell] * self.fraction_of_ring)


@dataclass(frozen=True, eq=False)
class HealpixRings:
    """Every cell of a HEALPix grid, with the colatitude `theta` and the `cell_counts` of each ring."""

    layout: CellLayout
    grid: Grid
    theta: Array
    cell_counts: Array
    ring_of_cell: Array

    def weights(self, weight: Array) -> RingWeights:
        """From w_p, with shape (cell,)."""
        rms = np.sqrt(np.bincount(self.ring_of_cell, weight**2) / self.cell_counts)
        ring_total = (rms * self.cell_counts)[self.ring_of_cell]
        fraction = np.divide(weight, ring_total, out=np.zeros(len(weight)), where=ring_total > 0)
        return RingWeights(rms, self.ring_of_cell, fraction)


@slow_stage
def healpix_rings(summary: ScanSummary, cell: Pixel) -> HealpixRings:
    """The whole sky in these cells. It does not depend on the mask, and so is kept when that changes."""
    layout = CellLayout(replace(summary, recipe=SummaryRecipe(cell)), np.arange(12 * cell.nside**2))
    latitudes, ring_of_cell, cell_counts = np.unique(layout.centres[1], return_inverse=True, return_counts=True)
    return HealpixRings(layout, sky_grid(*layout.centres, cell.nside), np.pi / 2 - latitudes, cell_counts, ring_of_cell)
