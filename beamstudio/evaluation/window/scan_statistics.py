"""Statistics of a channel's scan, with its detectors' weights applied: its orientation distribution, and its cells."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...formalism.orientations import UNIFORM
from ...scan import moments
from ...scan.cell_map import CellLayout, CellMoments
from ...scan.cross_linking import cross_linking
from ...scan.moments import ORIENTATION_BINS
from .channel import Channel
from .neighbours import cell_weights, map_weight_of


def binned_orientation_distribution(channel: Channel, detector: int | None = None) -> Array:
    """The orientation distribution f(β) of Wu et al. (2001), eq. 4-17, for a whole channel or for one detector.

    It comes from the angles that the study states, or else from its scan.

    Returns
    -------
    The weight fraction in each of `ORIENTATION_BINS` equal bins, of which the first is centred on β = 0. They sum to 1,
    or are all zero if there are neither angles nor a scan.
    """
    if angles_and_weights := channel.survey.orientations.listed_angles():
        weights = moments.orientation_histogram(*angles_and_weights)
    elif channel.study.angles == UNIFORM:
        weights = np.ones(ORIENTATION_BINS)
    elif channel.summary is None:
        return np.zeros(ORIENTATION_BINS)
    else:
        group_histograms = np.array([total.orientation_histogram for total in channel.summary.totals.values()])
        if detector is None:
            weights = channel.weight_fractions.scale_per_group @ group_histograms
        else:
            weights = group_histograms[list(channel.weight_fractions.membership[detector])].sum(axis=0)
    return weights / (weights.sum() or 1)


class CellStatistics(NamedTuple):
    """A scan's coverage of each cell. The arrays have shape (cell,).

    Attributes
    ----------
    hits
        The total weight of the samples.
    map_weight
        The weight that the power spectrum's estimator gives the map there (`--map-weight`).
    cross_linking
        1 − |⟨e^(2iβ)⟩|.
    """

    hits: Array
    map_weight: Array
    cross_linking: Array


def cell_statistics(channel: Channel, layout: CellLayout) -> CellStatistics:
    """The hits, map weight and cross-linking in the cells of `layout`, for a channel whose scan has positions."""
    summary = channel.summary
    assert summary
    cell_moments, group_scales = CellMoments(summary, layout), channel.scan_weight_fractions.scale_per_group
    hits = cell_moments.hits(group_scales)
    map_weight = cell_weights(layout, hits, map_weight_of(channel.study), summary.system)
    if channel.study.map_weight not in (None, "hits"):
        # These weights carry a factor √area, so that a pair of cells counts by its area. The mask itself does not.
        map_weight = map_weight / np.sqrt(layout.areas)
    return CellStatistics(hits, map_weight, cross_linking(cell_moments, group_scales))
