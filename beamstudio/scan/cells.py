"""Each cell's moments S_m(p) = Σ_t w_t e^(−imβ_t), on a sample of tiles when the map is large."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.arrays import Array, phasors
from .grids import Grid

NUMBERS_KEPT = 2**23
_SAMPLES_IN_CACHE = 2**16
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Cells:
    """sums[cell, m] for the cells numbered in `index`, which rises strictly once merged."""

    index: Array
    sums: Array

    def take(self, which: Array) -> "Cells":
        return Cells(self.index[which], self.sums[which])


def _lots(grid: Grid, cells: Array) -> Array:
    return grid.tiles(cells).astype(np.uint64) * _GOLDEN


def sampled(grid: Grid, cells: Array, level: int) -> Array:
    """Which cells lie in the one tile in 2^level that is kept.

    Multiples of the golden ratio spread the tiles evenly, and each level keeps a subset of the one before.
    So the tiles kept in the end do not depend on the order in which samples arrive.
    """
    if level == 0:
        return np.ones(len(cells), bool)
    return _lots(grid, cells) >> np.uint64(64 - level) == 0


def eighths(grid: Grid, cells: Array, level: int) -> Array:
    """For cells that are kept at `level`, a number from 0 to 7. Each is an even sample of their tiles."""
    return np.asarray((_lots(grid, cells) << np.uint64(level)) >> np.uint64(61), np.int8)


def _run_starts(values: Array) -> Array:
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))


def _run_sums(beta: Array, weight: Array, starts: Array, m_count: int) -> Array:
    term, turn, sums = weight.astype(complex), phasors(beta), np.empty((m_count, len(starts)), complex)
    for row in sums:
        np.add.reduceat(term, starts, out=row)
        term *= turn
    return sums


def cell_moments(grid: Grid, cells: Array, beta: Array, weight: Array, m_count: int, level: int) -> Cells:
    if level:
        in_sample = sampled(grid, cells, level)
        cells, beta, weight = cells[in_sample], beta[in_sample], weight[in_sample]
    if not len(cells):
        return Cells(cells, np.zeros((0, m_count), complex))
    # A scan stays in a cell for several samples, so it is enough to sort those runs.
    runs = _run_starts(cells)
    by_cell, lengths = np.argsort(cells[runs]), np.diff(runs, append=len(cells))
    runs, lengths = runs[by_cell], lengths[by_cell]
    places = np.cumsum(lengths) - lengths
    order = np.repeat(runs - places, lengths) + np.arange(len(cells))
    first_runs = _run_starts(cells[runs])
    starts = np.append(places[first_runs], len(cells))
    sums = np.empty((len(first_runs), m_count), complex)
    edges = np.unique(np.searchsorted(starts, [*range(0, len(cells), _SAMPLES_IN_CACHE), len(cells)]))
    for low, high in pairwise(edges):
        rows = order[starts[low] : starts[high]]
        sums[low:high] = _run_sums(beta[rows], weight[rows], starts[low:high] - starts[low], m_count).T
    return Cells(cells[runs[first_runs]], sums)


def merged(parts: Sequence[Cells]) -> Cells:
    if len(parts) == 1:
        return parts[0]
    index = np.sort(np.concatenate([part.index for part in parts]), kind="stable")
    index = index[_run_starts(index)] if len(index) else index
    sums = np.zeros((len(index), min(part.sums.shape[1] for part in parts)), complex)
    for part in parts:
        sums[np.searchsorted(index, part.index)] += part.sums[:, : sums.shape[1]]
    return Cells(index, sums)
