"""Where a scan went, as a mask of square bins. On the sky the projection is sinusoidal."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Array
from .grids import TILE, grid_for
from .summary import ScanSummary


def footprint_of(summary: ScanSummary, scales: Mapping[str, float], most: int) -> tuple[Array, float] | None:
    """The mask, at most `most` bins on a side, and the size of a bin."""
    indices = [part.index for name, part in summary.cells.items() if scales.get(name) and len(part.index)]
    cell = summary.recipe.cell
    if not (indices and cell and summary.frame):
        return None
    (x, y), step = grid_for(cell, summary.frame).centres(np.unique(np.concatenate(indices))), cell.size
    if summary.frame == "sky":
        x = -((x - np.angle(np.exp(1j * x).sum()) + np.pi) % (2 * np.pi) - np.pi) * np.cos(y)
        # Bins a little wider than these cells are never left empty by chance.
        step *= 1.0 if cell.kind == "car" else 1.5 if cell.kind == "healpix" else 1.02
    if summary.level:
        step *= TILE * 2 ** (summary.level / 2)
    step *= int(max(np.ptp(x), np.ptp(y)) / step / most) + 1
    column, row = (np.floor((v - v.min()) / step + 0.25).astype(np.intp) for v in (x, y))
    mask = np.zeros((row.max() + 1, column.max() + 1), bool)
    mask[row, column] = True
    return mask, step
