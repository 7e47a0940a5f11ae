"""The orientation moments in each cell of the map, S_m(p) = Σ_t w_t e^(−imβ_t) over the samples t in cell p.

A large map has too many cells to keep. It is divided into *tiles* of 8 × 8 cells, and at subsampling *level* L only
one tile in 2^L is kept. Whole tiles are kept so that most cells keep their neighbours. The method is beamstudio's
own: see docs/theory/local-window.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.arrays import THREADS, Array, phasors
from ..core.parallel import parallel_map
from .grids import Grid

MAX_CELL_MOMENTS = 2**23
"""The memory budget of a summary's cells, as a count of complex moments: 128 MiB."""
_SUBSAMPLE_BITS = 3
SUBSAMPLE_COUNT = 2**_SUBSAMPLE_BITS
"""Disjoint sets of tiles whose scatter gives the subsampling error. More sets estimate it better, from fewer tiles
each."""
_SAMPLES_PER_BLOCK = 2**15
"""Samples that are summed together. A complex array this long is 512 KiB, and stays in the processor's cache."""
_GOLDEN_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ divided by the golden ratio."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The moments of one group of samples, in the cells that it has observed.

    Attributes
    ----------
    index
        The cells' grid numbers, strictly increasing.
    sums
        S_m(p), complex, with shape (cell, m) for m = 0, 1, ….
    """

    index: Array
    sums: Array

    def take(self, which: Array) -> "Cells":
        """The cells that a mask or an array of positions selects."""
        return Cells(self.index[which], self.sums[which])


def _tile_hashes(grid: Grid, cells: Array) -> Array:
    """The fractional part of (tile number ÷ golden ratio), in 64 bits. It spreads any run of tiles evenly."""
    return grid.tiles(cells).astype(np.uint64) * _GOLDEN_MULTIPLIER


def in_kept_tiles(grid: Grid, cells: Array, level: int) -> Array:
    """A mask of the cells whose tiles are kept at this subsampling level.

    A tile is kept if the first `level` bits of its hash are zero. Each level therefore keeps a subset of the level
    before, and the tiles kept in the end do not depend on the order in which samples arrive.
    """
    if level == 0:
        return np.ones(len(cells), bool)
    return _tile_hashes(grid, cells) >> np.uint64(64 - level) == 0


def subsample_labels(grid: Grid, cells: Array, level: int) -> Array:
    """Assign each cell that is kept at `level` to one of `SUBSAMPLE_COUNT` sets, by the next bits of its tile hash."""
    unused_bits = _tile_hashes(grid, cells) << np.uint64(level)
    return np.asarray(unused_bits >> np.uint64(64 - _SUBSAMPLE_BITS), np.int8)


def _run_starts(values: Array) -> Array:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))


def _sort_by_cell(cells: Array) -> tuple[Array, Array, Array]:
    """The distinct cells; a permutation that sorts the samples by cell; and the cells' boundaries in that order.

    A scan stays in a cell for several samples, so it is quicker to sort these runs than the samples.
    """
    run_starts = _run_starts(cells)
    run_order, run_lengths = np.argsort(cells[run_starts]), np.diff(run_starts, append=len(cells))
    run_starts, run_lengths = run_starts[run_order], run_lengths[run_order]
    sorted_starts = np.cumsum(run_lengths) - run_lengths
    permutation = np.repeat(run_starts - sorted_starts, run_lengths)
    permutation += np.arange(len(cells))
    opening_runs = _run_starts(cells[run_starts])
    return cells[run_starts[opening_runs]], permutation, np.append(sorted_starts[opening_runs], len(cells))


def _segment_moments(beta: Array, weight: Array, starts: Array, m_count: int) -> Array:
    """Σ w e^(−imβ) over the segments of samples that begin at `starts`, with shape (m, segment)."""
    term, phase = weight.astype(complex), phasors(beta)
    sums = np.empty((m_count, len(starts)), complex)
    for m, row in enumerate(sums):
        if m:
            term *= phase
        np.add.reduceat(term, starts, out=row)
    return sums


def cell_moments(grid: Grid, cells: Array, beta: Array, weight: Array, m_count: int, level: int) -> Cells:
    """Sum S_m(p) = Σ_t w_t e^(−imβ_t) in each cell.

    A rotation by β multiplies a beam's azimuthal mode b_m by e^(−imβ). So b_m S_m(p)/S_0(p) is mode m of the pixel
    beam of Wu et al. (2001), eq. 4-7.

    Parameters
    ----------
    grid
        The grid that `cells` refers to.
    cells, beta, weight
        Each sample's cell number, orientation in radians, and weight.
    m_count
        The moments are for m = 0 … m_count − 1.
    level
        The subsampling level. Samples outside the tiles that it keeps are ignored.
    """
    if level:
        is_kept = in_kept_tiles(grid, cells, level)
        cells, beta, weight = cells[is_kept], beta[is_kept], weight[is_kept]
    if not len(cells):
        return Cells(cells, np.zeros((0, m_count), complex))
    index, permutation, boundaries = _sort_by_cell(cells)
    sums = np.empty((len(index), m_count), complex)
    block_edges = np.unique(np.searchsorted(boundaries, [*range(0, len(cells), _SAMPLES_PER_BLOCK), len(cells)]))
    for start, stop in pairwise(block_edges):
        rows = permutation[boundaries[start] : boundaries[stop]]
        segment_starts = boundaries[start:stop] - boundaries[start]
        sums[start:stop] = _segment_moments(beta.take(rows), weight.take(rows), segment_starts, m_count).T
    return Cells(index, sums)


def merge_cells(parts: Sequence[Cells]) -> Cells:
    """Add moments cell by cell, keeping the modes m that every part has."""
    if len(parts) == 1:
        return parts[0]
    index = np.sort(np.concatenate([part.index for part in parts]), kind="stable")
    if len(index):
        index = index[_run_starts(index)]
    m_count = min(part.sums.shape[1] for part in parts)
    sums = np.zeros((len(index), m_count), complex)
    positions = [np.searchsorted(index, part.index) for part in parts]

    def add_rows(limits: tuple[int, int]) -> None:
        for part, rows in zip(parts, positions, strict=True):
            own = slice(*np.searchsorted(rows, limits))
            sums[rows[own]] += part.sums[own, :m_count]

    # Each thread has its own cells, and adds the parts in order, so the sums do not depend on the number of threads.
    shares = pairwise(len(index) * share // THREADS for share in range(THREADS + 1))
    list(parallel_map(add_rows, shares, sums.size // len(parts)))
    return Cells(index, sums)
