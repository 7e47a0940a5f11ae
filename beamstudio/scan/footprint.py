"""The area that a scan observed, as a flat mask. The `pairs` method averages over the pixel pairs inside it."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Array
from .grids import grid_for, kept_tile_spacing, square_bins
from .summary import ScanSummary

_BIN_WIDTH_IN_CELLS = {
    # Rows are one cell apart, and the centres within a row are closer than that on the sky.
    "car": 1.0,
    # The diagonal of a HEALPix pixel is about √2 times its nominal size.
    "healpix": 1.5,
    # A row holds a whole number of cells, so they can be slightly wider than their nominal size.
    "square": 1.02,
}
"""On the sky, a bin must be wider than the gaps between cell centres, or bins inside the footprint are left empty."""


def footprint_of(summary: ScanSummary, scales: Mapping[str, float], max_bins: int) -> tuple[Array, float] | None:
    """A mask of the square bins that contain an observed cell.

    The sky is flattened by the sinusoidal projection about the scan's mean longitude, with east to the left.

    Parameters
    ----------
    summary
        The scan.
    scales
        The factor on each group's weight, by name. Groups with no weight are left out.
    max_bins
        Bins are widened until the footprint is no more than this many across.

    Returns
    -------
    The Boolean mask, with shape (y, x), and the side of a bin in radians. None if the scan has no cells.
    """
    indices = [group.index for name, group in summary.cells.items() if scales.get(name) and len(group.index)]
    cell = summary.recipe.cell
    if not (indices and cell and summary.frame):
        return None
    x, y = grid_for(cell, summary.frame).centres(np.unique(np.concatenate(indices)))
    min_step = cell.size
    if summary.frame == "sky":
        mean_lon = np.angle(np.exp(1j * x).sum())
        relative_lon = (x - mean_lon + np.pi) % (2 * np.pi) - np.pi
        x = -relative_lon * np.cos(y)
        min_step *= _BIN_WIDTH_IN_CELLS[cell.kind]
    row, column, step = square_bins(x, y, min_step * kept_tile_spacing(summary.level), max_bins)
    mask = np.zeros((row.max() + 1, column.max() + 1), bool)
    mask[row, column] = True
    return mask, step
