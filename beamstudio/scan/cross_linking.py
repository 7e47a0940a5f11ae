"""Measures of how widely a scan varies the beam's orientation β, in each cell and over the whole map."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from .cell_map import CellMoments
from .summary import ScanSummary


def cross_linking(cell_moments: CellMoments, group_scales: Array) -> Array:
    """The cross-linking 1 − |⟨e^(2iβ)⟩| of each cell, where the mean is over its samples, by weight.

    It is 0 where the beam has only one orientation, and 1 where the orientations cancel the beam's m = 2 mode, which is
    its ellipticity.

    Parameters
    ----------
    cell_moments
        The sums Σ w e^(−imβ) for each group of samples in each cell.
    group_scales
        The factor on each group's weights, with shape (group,).

    Returns
    -------
    An array with shape (cell,). A cell that has no weight gets 1.
    """
    hits = cell_moments.hits(group_scales)
    spin_two_sums = cell_moments.sum_over_groups(2, group_scales[:, None])[:, 0]
    return np.asarray(1 - np.abs(spin_two_sums) / np.where(hits > 0, hits, 1))


def moment_amplitudes(summary: ScanSummary, modes: Sequence[int]) -> dict[int, float]:
    """|f_m| = |Σ w e^(−imβ)| / Σ w over all of a scan's samples, for each azimuthal mode m in `modes`.

    The f_m are the Fourier coefficients of the orientation distribution f(β) in Wu et al. (2001), eq. 4-17. Averaging a
    beam over the scan multiplies its mode m by f_m, so 1 leaves that mode whole and 0 removes it.
    """
    sums = np.sum([total.moments[: max(modes) + 1] for total in summary.totals.values()], axis=0)
    return {m: float(abs(sums[m] / sums[0])) for m in modes}
