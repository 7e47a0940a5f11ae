"""Maps of where a scan went and how well it is cross-linked, binned from its summary."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .grids import TILE, grid_for
from .summary import ScanSummary


@dataclass(frozen=True, eq=False)
class Coverage:
    """Square bins as [up, right], NaN where nothing was seen. On the sky the projection is sinusoidal.

    `weight` is the mean weight of a cell; `cross_linking` is 1 − |⟨e^(2iβ)⟩| of the cells, weighted.
    `corner` is the middle of the first bin, measured from `centre`.
    """

    weight: Array
    cross_linking: Array
    map_weight: Array
    step: float
    corner: tuple[float, float]
    centre: tuple[float, float]


Weigh = Callable[[Array, Array], Array]
"""From cells' numbers and their hits to the weights that the estimator gives them."""


def coverage(
    summary: ScanSummary, scales: Mapping[str, float], most: int, weigh: Weigh | None = None
) -> Coverage | None:
    """The maps, at most `most` bins on a side, with each detector's samples weighted by its scale."""
    parts = [(scales[name], part) for name, part in summary.cells.items() if scales.get(name) and len(part.index)]
    cell = summary.recipe.cell
    if not (parts and cell and summary.frame):
        return None
    index, where = np.unique(np.concatenate([part.index for _, part in parts]), return_inverse=True)
    sums = np.zeros((len(index), 2), complex)
    np.add.at(sums, where, np.concatenate([scale * part.sums[:, [0, 2]] for scale, part in parts]))
    x, y = grid_for(cell, summary.frame).centres(index)
    centre, step = (0.0, 0.0), cell.size
    if summary.frame == "sky":
        middle = float(np.angle(np.exp(1j * x).sum()))
        x, centre = -((x - middle + np.pi) % (2 * np.pi) - np.pi) * np.cos(y), (middle % (2 * np.pi), 0.0)
        # Bins a little wider than these cells are never left empty by chance.
        step *= 1.0 if cell.kind == "car" else 1.5 if cell.kind == "healpix" else 1.02
    if summary.level:
        step *= TILE * 2 ** (summary.level / 2)
    step *= int(max(np.ptp(x), np.ptp(y)) / step / most) + 1
    column, row = (np.floor((v - v.min()) / step + 0.25).astype(np.intp) for v in (x, y))
    shape = row.max() + 1, column.max() + 1

    def binned(values: Array | None) -> Array:
        return np.bincount(row * shape[1] + column, values, shape[0] * shape[1]).reshape(shape)

    count, weight = binned(None), binned(sums[:, 0].real)
    weight[count == 0] = np.nan
    linking = 1 - binned(np.abs(sums[:, 1])) / weight
    mean = weight / np.maximum(count, 1)
    estimators = binned(weigh(index, sums[:, 0].real)) / np.where(count, count, np.nan) if weigh else mean
    return Coverage(mean, linking, estimators, step, (float(x.min()), float(y.min())), centre)
