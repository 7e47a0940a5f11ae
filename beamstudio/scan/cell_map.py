"""A scan summary's cells arranged as a map: which cells are neighbours, and the orientation moments in each.

The local window (docs/theory/local-window.md) is a sum over the pairs of cells that share an edge.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..core.arrays import Array, look_up, phasors
from ..core.frames import parallel_transport_angle
from ..core.parallel import parallel_map
from .cells import SUBSAMPLE_COUNT, subsample_labels
from .grids import grid_for
from .summary import ScanSummary

T = TypeVar("T")
_BLOCK_LENGTH = 2**16
"""Cells or pairs that are handled together: enough to be worth a thread, and few enough for the processor's cache."""


def _in_blocks(job: Callable[[slice], T], count: int) -> list[T]:
    """The results of `job` for consecutive slices of `count` items, in parallel. There is always at least one."""
    blocks = [slice(start, start + _BLOCK_LENGTH) for start in range(0, max(count, 1), _BLOCK_LENGTH)]
    return list(parallel_map(job, blocks, count))


def observed_cell_index(summaries: Sequence[ScanSummary]) -> Array:
    """The sorted grid numbers of the cells that any group of any of these summaries has observed."""
    indices = [group.index for summary in summaries for group in summary.cells.values()]
    return indices[0] if len(indices) == 1 else np.unique(np.concatenate(indices))


class CellLayout:
    """The geometry of a set of cells, and the pairs of them that share an edge.

    Parameters
    ----------
    summary
        Gives the grid: the size and kind of the cells, and the frame.
    index
        Sorted grid numbers of the cells. Every array "by cell" follows this order.

    Attributes
    ----------
    first, second
        For each pair of neighbours, the positions of its two cells in `index`. Each pair appears once.
    """

    def __init__(self, summary: ScanSummary, index: Array) -> None:
        assert summary.recipe.cell and summary.frame
        self.cell, self.frame, self.index = summary.recipe.cell, summary.frame, index
        self._grid = grid_for(self.cell, self.frame)

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """`first`, `second`, and where each cell's pairs start. A simulated map needs none of them."""
        index = self.index

        def pairs_of(block: slice) -> tuple[Array, Array]:
            cells = index[block]
            neighbours = np.array(self._grid.neighbours(cells)) if len(cells) else np.zeros((1, 0), np.int64)
            # The search is quickest along one direction at a time, in which the numbers are nearly sorted.
            positions, is_pair = look_up(index, neighbours)
            is_pair &= neighbours != cells
            return positions.T[is_pair.T], is_pair.sum(axis=0)

        second, counts = map(np.concatenate, zip(*_in_blocks(pairs_of, len(index)), strict=True))
        return np.repeat(np.arange(len(index)), counts), second, np.append(0, np.cumsum(counts))

    @property
    def first(self) -> Array:
        return self._pairs[0]

    @property
    def second(self) -> Array:
        return self._pairs[1]

    @cached_property
    def centres(self) -> tuple[Array, Array]:
        """Longitude and latitude (or x and y) of each cell's centre, in radians."""
        return self._grid.centres(self.index)

    @cached_property
    def areas(self) -> Array:
        """Each cell's area relative to a cell on the equator: cos(dec) for CAR cells, and 1 for all others."""
        if self.frame == "sky" and self.cell.kind == "car":
            # The row on a pole is a cap of area π size²/4, divided among 2π/size cells.
            polar_area = self.cell.size / 8
            return np.maximum(np.cos(self.centres[1]), polar_area)
        return np.ones(len(self.index))

    @cached_property
    def transport_phase(self) -> Array:
        """e^(−iδ) for each pair of neighbours.

        Parallel transport from the first cell to the second takes a position angle a to a + δ. On a flat grid, δ = 0.
        """
        if self.frame == "flat":
            return np.ones(len(self.first), complex)
        lon, lat = self.centres

        def phase_of(block: slice) -> Array:
            first, second = self.first[block], self.second[block]
            return phasors(parallel_transport_angle(lon[first], lat[first], lon[second], lat[second]))

        return np.concatenate(_in_blocks(phase_of, len(self.first)))

    def tile_subsamples(self, level: int) -> list[Array]:
        """Split the cells into up to eight disjoint sets of tiles, each spread evenly over the map.

        The scatter between the sets measures the error from keeping only some tiles. `level` is the summary's.
        Returns the positions in `index` of each set's cells, leaving out empty sets.
        """
        labels = subsample_labels(self._grid, self.index, level)
        return [rows for label in range(SUBSAMPLE_COUNT) if len(rows := np.flatnonzero(labels == label))]

    def adjacency(self, values: Array) -> Any:
        """The sparse (cell, cell) matrix that has each pair's value at [first, second]. It is not symmetric."""
        from scipy.sparse import csr_array

        return csr_array((values, self.second, self._pairs[2]), shape=(len(self.index),) * 2)

    def sum_over_neighbours(self, values: Array) -> Array:
        """For each cell, the sum of the real `values` (by cell) over its neighbours."""
        count = len(self.index)
        return np.bincount(self.first, values[self.second], count) + np.bincount(self.second, values[self.first], count)


class CellMoments:
    """The moments S_g,m(p) = Σ_t w_t e^(−imβ_t) over the samples of group g in cell p, on a common layout.

    Parameters
    ----------
    summary
        Holds the moments. Groups are numbered in the order of its `totals`.
    layout
        Must include every cell of the summary.
    pointing_groups
        If given, group g keeps its own total weight but takes the pointing of group `pointing_groups[g]`. This
        measures how much the window depends on the number of focal-plane offsets.

    Attributes
    ----------
    m_count
        The cells hold m = 0 … m_count − 1.
    """

    def __init__(self, summary: ScanSummary, layout: CellLayout, pointing_groups: Array | None = None) -> None:
        groups = [summary.cells[name] for name in summary.totals]
        self.layout, self.m_count = layout, groups[0].sums.shape[1]
        self._totals = list(summary.totals.values())
        self._pointing_groups = pointing_groups
        self._one_group_fills_layout = len(groups) == 1 and len(groups[0].index) == len(layout.index)
        self._sums = groups[0].sums if len(groups) == 1 else np.concatenate([group.sums for group in groups])
        if not self._one_group_fills_layout:
            self._rows = np.searchsorted(layout.index, np.concatenate([group.index for group in groups]))
            self._group_starts = np.cumsum([0, *(len(group.index) for group in groups)])

    @property
    def single_group(self) -> Array | None:
        """S_m(p), with shape (cell, m), if there is only one group and it has observed every cell; or else None."""
        return self._sums if self._one_group_fills_layout else None

    def sum_over_groups(self, m: int, factors: Array) -> Array:
        """Linear combinations of the groups' moments, Σ_g S_g,m(p) factors[g, r].

        Parameters
        ----------
        m
            The azimuthal mode, of either sign: S_−m = S*_m. Beyond the modes that the cells hold, each cell is given
            its group's mean of e^(−imβ) over the whole map.
        factors
            Coefficients, with shape (group, r).

        Returns
        -------
        Complex sums, with shape (cell, r).
        """
        from scipy.sparse import csc_array

        if abs(m) >= self.m_count:
            means = np.array([total.moments[abs(m)] / (total.weight or 1) for total in self._totals])
            return self.sum_over_groups(0, factors * (means if m > 0 else means.conj())[:, None])
        if self._pointing_groups is not None:
            factors = self._move_to_pointing_groups(factors, self._pointing_groups)
        sums = self._sums[:, m] if m >= 0 else self._sums[:, -m].conj()
        if self._one_group_fills_layout:
            return sums[:, None] * factors[0]
        shape = len(self.layout.index), len(factors)
        by_cell_and_group = csc_array((np.ascontiguousarray(sums), self._rows, self._group_starts), shape=shape)
        return np.asarray(by_cell_and_group @ factors)

    def _move_to_pointing_groups(self, factors: Array, pointing_groups: Array) -> Array:
        weights = np.array([total.weight for total in self._totals])
        moved = np.zeros_like(factors)
        np.add.at(moved, pointing_groups, factors * (weights / weights[pointing_groups])[:, None])
        return moved

    def hits(self, scales: Array) -> Array:
        """The weighted hit count of each cell, Σ_g scales[g] S_g,0(p)."""
        return self.sum_over_groups(0, scales[:, None])[:, 0].real.copy()
