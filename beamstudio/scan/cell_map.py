"""A summary's cells as one map: the moments in each cell, and which cells share an edge."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array, look_up, phasors
from ..core.frames import turn_of_north
from .cells import eighths
from .grids import grid_for
from .pixel import Pixel
from .summary import ScanSummary


def cells_of(summaries: Sequence[ScanSummary]) -> Array:
    indices = [part.index for summary in summaries for part in summary.cells.values()]
    return indices[0] if len(indices) == 1 else np.unique(np.concatenate(indices))


class CellLayout:
    """The cells numbered in `index`, and each pair of them that shares an edge, once."""

    def __init__(self, summary: ScanSummary, index: Array) -> None:
        assert summary.recipe.cell and summary.frame
        self.cell, self.frame, self.index = summary.recipe.cell, summary.frame, index
        self._grid = grid_for(self.cell, self.frame)
        beside = np.transpose(self._grid.neighbours(index)) if len(index) else np.zeros((0, 1), np.int64)
        at, seen = look_up(index, beside)
        seen &= beside != index[:, None]
        self.first, self.second = np.nonzero(seen)[0], at[seen]
        self._starts = np.append(0, np.cumsum(seen.sum(axis=1)))

    @cached_property
    def centres(self) -> tuple[Array, Array]:
        return self._grid.centres(self.index)

    @cached_property
    def areas(self) -> Array:
        """Over that of a cell on the equator. Only CAR cells differ."""
        if self.frame == "sky" and self.cell.kind == "car":
            return np.maximum(np.cos(self.centres[1]), self.cell.size / 8)
        return np.ones(len(self.index))

    @cached_property
    def transport_phase(self) -> Array:
        """e^(−iδ) for each pair, where δ is the turn of north from its first cell to its second."""
        if self.frame == "flat":
            return np.ones(len(self.first), complex)
        lon, lat = self.centres
        return phasors(turn_of_north(lon[self.first], lat[self.first], lon[self.second], lat[self.second]))

    def eighths(self, level: int) -> list[Array]:
        """The cells of each of eight even samples of the tiles. Those with no cell are left out."""
        labels = eighths(self._grid, self.index, level)
        return [rows for label in range(8) if len(rows := np.flatnonzero(labels == label))]

    def blocks(self) -> list[tuple[float, Array]]:
        """Sizes from about two cells up to a radian, each twice the last; with the number of each cell's block."""
        finest = 2 ** max(int(np.log2(0.6 / self.cell.size)), 0)
        sizes = [Pixel.healpix(finest >> level) for level in range(finest.bit_length())]
        grids = (grid_for(pixel if self.frame == "sky" else Pixel("square", pixel.size), self.frame) for pixel in sizes)
        # The flat grids' cells are centred on whole multiples of their size, and do not nest until they are shifted.
        shifts = (0 if self.frame == "sky" else pixel.size / 2 for pixel in sizes)
        labels = (
            grid.cells(*(axis - shift for axis in self.centres)) for grid, shift in zip(grids, shifts, strict=True)
        )
        return [
            (pixel.size, np.unique(each, return_inverse=True)[1]) for pixel, each in zip(sizes, labels, strict=True)
        ]

    def adjacency(self, values: Array) -> Any:
        """The sparse matrix [first, second] with a value for each pair."""
        from scipy.sparse import csr_array

        return csr_array((values, self.second, self._starts), shape=(len(self.index),) * 2)

    def around(self, values: Array) -> Array:
        """For each cell, the sum of `values` over its neighbours."""
        count = len(self.index)
        return np.bincount(self.first, values[self.second], count) + np.bincount(self.second, values[self.first], count)


class CellMoments:
    """S_g,m(p), for each group g of a summary, on a layout that holds all its cells.

    With `stand_ins`, each group has the pointing of the group that is numbered there, and still its own weight.
    """

    def __init__(self, summary: ScanSummary, layout: CellLayout, stand_ins: Array | None = None) -> None:
        parts, self._totals = [summary.cells[name] for name in summary.totals], list(summary.totals.values())
        self.layout, self.m_count, self._stand_ins = layout, parts[0].sums.shape[1], stand_ins
        self._is_whole = len(parts) == 1 and len(parts[0].index) == len(layout.index)
        self._sums = parts[0].sums if len(parts) == 1 else np.concatenate([part.sums for part in parts])
        if not self._is_whole:
            self._rows = np.searchsorted(layout.index, np.concatenate([part.index for part in parts]))
            self._starts = np.cumsum([0, *(len(part.index) for part in parts)])

    def combined(self, m: int, factors: Array) -> Array:
        """Σ_g S_g,m(p) factors[g, r], as [p, r]. m may be negative. Orders that were not kept are the whole map's."""
        from scipy.sparse import csc_array

        if abs(m) >= self.m_count:
            means = np.array([total.moments[abs(m)] / (total.weight or 1) for total in self._totals])
            return self.combined(0, factors * (means if m > 0 else means.conj())[:, None])
        if self._stand_ins is not None:
            weights, given, factors = (
                np.array([total.weight for total in self._totals]),
                factors,
                np.zeros_like(factors),
            )
            np.add.at(factors, self._stand_ins, given * (weights / weights[self._stand_ins])[:, None])
        sums = self._sums[:, m] if m >= 0 else self._sums[:, -m].conj()
        if self._is_whole:
            return sums[:, None] * factors[0]
        shape = len(self.layout.index), len(factors)
        return np.asarray(csc_array((np.ascontiguousarray(sums), self._rows, self._starts), shape=shape) @ factors)

    def hits(self, scales: Array) -> Array:
        """Each cell's weight, with each group's scaled."""
        return self.combined(0, scales[:, None])[:, 0].real.copy()
