"""The local window: the pair average of pixel beams over cells that share an edge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..beam import ring
from ..core import progress
from ..core.arrays import Array, look_up
from ..scan.cells import Cells
from ..scan.grids import grid_for
from ..scan.summary import ScanSummary
from .mixture import Mixture

POLAR_CELLS = 10


@dataclass(frozen=True, eq=False)
class Neighbours:
    """products[m, g, h] = Σ_pairs S_g,m(p) S*_h,m(p′), made symmetric in p and p′.

    `paired` is the share of the weight that lies in cells with a neighbour, and `polar` that beside a pole.
    """

    products: Array
    paired: float
    polar: float = 0.0


def _polar_share(summary: ScanSummary, parts: Sequence[Cells]) -> float:
    """North turns by 6° or more from one cell to the next within ten cells of a pole."""
    if summary.frame != "sky" or not (cell := summary.recipe.cell):
        return 0.0
    some = [part.take(np.arange(0, len(part.index), 1 + len(part.index) // 20_000)) for part in parts]
    weight = np.concatenate([part.sums[:, 0].real for part in some])
    latitude = grid_for(cell, "sky").centres(np.concatenate([part.index for part in some]))[1]
    return float(weight[np.abs(latitude) > np.pi / 2 - POLAR_CELLS * cell.size].sum() / weight.sum())


def neighbour_products(summary: ScanSummary, groups: Sequence[str]) -> Neighbours:
    from scipy.sparse import csc_array

    assert summary.recipe.cell and summary.frame
    parts = [summary.cells[name] for name in groups]
    index = parts[0].index if len(parts) == 1 else np.unique(np.concatenate([part.index for part in parts]))
    products = np.zeros((parts[0].sums.shape[1], len(parts), len(parts)), complex)
    if not len(index):
        return Neighbours(products, 0.0)
    beside = np.array(grid_for(summary.recipe.cell, summary.frame).neighbours(index))
    at, found = look_up(index, beside)
    found &= beside != index
    first, second = np.nonzero(found)[1], at[found]
    adjacent = csc_array((np.ones(len(first)), (first, second)), shape=(len(index), len(index)))
    has_neighbour = np.zeros(len(index), bool)
    has_neighbour[first] = has_neighbour[second] = True
    rows = [slice(None) if len(part.index) == len(index) else np.searchsorted(index, part.index) for part in parts]
    for h in progress.tracked("Pairing neighbours", range(len(parts))):
        around = (adjacent[:, rows[h]] @ parts[h].sums.view(float)).view(complex)
        np.conjugate(around, out=around)
        for g, part in enumerate(parts):
            products[:, g, h] = np.einsum("pm,pm->m", part.sums, around[rows[g]])
    weights = [part.sums[:, 0].real for part in parts]
    paired = sum(w[has_neighbour[r]].sum() for w, r in zip(weights, rows, strict=True)) / sum(map(np.sum, weights))
    return Neighbours((products + products.conj().transpose(0, 2, 1)) / 2, float(paired), _polar_share(summary, parts))


def local_window(mixture: Mixture, neighbours: Neighbours, average: Array) -> Array:
    """Σ_m Re Σ_pairs w_p w_p′ b_m(p) b_m*(p′) / Σ_pairs w_p w_p′.

    Orders past those of the summary are taken from the average beam.
    """
    b, shares, products = mixture.grouped, mixture.shares, neighbours.products
    orders = min(b.shape[1], len(products))
    by_order = b[:, :orders].transpose(1, 0, 2)
    sums = (by_order * (products[:orders] @ by_order.conj())).real.sum(axis=1)
    local = ring.multiplicity(orders) @ sums / max(shares.of_groups @ products[0].real @ shares.of_groups, 1e-300)
    return np.maximum(local + ring.power_by_order(average)[orders:].sum(axis=0), 0)
