"""How evenly a scan's samples cover the inside of the map's pixels."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Array
from .summary import ScanSummary


def offset_density(summary: ScanSummary, group_scales: Mapping[str, float]) -> Array:
    """The samples' weight against their offset from their pixel's centre, with all pixels stacked.

    This is Π(x) of Wu et al. (2001), eq. 8-7, binned and weighted. It is flat if the pixel window is a top hat.

    Parameters
    ----------
    summary
        A summary that has kept the samples' offsets.
    group_scales
        By name, the factor on the weights of each group of samples.

    Returns
    -------
    A square histogram with axes (v, u), divided by the mean of its occupied bins. Empty bins are NaN.
    """
    histograms = [
        group_scales[group] * total.offset_histogram
        for group, total in summary.totals.items()
        if total.offset_histogram is not None
    ]
    weights = np.sum(histograms, axis=0)
    return np.where(weights > 0, weights / weights[weights > 0].mean(), np.nan)
