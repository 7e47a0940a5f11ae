"""Square patches of a scan summary's cells, on which the spatial structure of the scan can be measured by FFT."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, look_up, phasors
from ..core.frames import parallel_transport_angle
from .cell_map import CellLayout, CellMoments
from .cells import Cells
from .grids import TILE, grid_for
from .summary import ScanSummary

_POINTS = 2**16
"""Lattice points in all the patches together. It is a time budget, and covers some hundreds of a pattern's features."""
_SIDE = 40
"""In cells. Lags of up to half of this are measured. Wider structure moves power by under a tenth of the cells' Nyquist
multipole."""
_MAX_WIDTH, _MIN_SIDE = 0.5, 4
"""A patch is at most this many radians wide, so that it is flat to a few percent; but it has at least this many cells.
"""
_MIN_PATCHES, _MAX_PATCHES = 8, 256
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Patches:
    """Samples of a map on square lattices, one cell apart. Arrays have shape (patch, y, x), in the viewer's frame.

    Attributes
    ----------
    moments
        The orientation moments of the cells that the patches touch.
    rows
        The cell at each point, as a position in the layout of `moments`.
    weight
        The estimator's weight w, scaled so that Σ w² = 1 in each patch. It is 0 where the summary has no cell.
    phase
        e^(−iδ), where δ is the rotation of north from each point's cell to the centre of its patch.
    max_lag
        The largest separation, in cells, at which the patches hold enough pairs.
    """

    moments: CellMoments
    rows: Array
    weight: Array
    phase: Array
    max_lag: int

    def beam_coefficients(self, m: int, factors: Array, scales: Array) -> Array:
        """Σ_g factors[g, r] S_g,m(p) e^(−imδ) / H(p), with shape (r, patch, y, x). H is the hits for these `scales`."""
        hits = self.moments.hits(scales)
        by_cell = self.moments.sum_over_groups(m, factors) / np.where(hits > 0, hits, np.inf)[:, None]
        return np.asarray(by_cell.T[:, self.rows] * self.phase**m)


def hits_only(summary: ScanSummary) -> ScanSummary:
    """The summary with only m = 0 in its cells, which is quick to lay out."""
    return replace(summary, cells={name: Cells(part.index, part.sums[:, :1]) for name, part in summary.cells.items()})


def _on_the_sphere(lon0: Array, lat0: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """The longitude and latitude at the offsets x (west) and y (north) from (lon0, lat0), all in radians."""
    distance = np.hypot(x, y)
    shrink = np.sinc(distance / np.pi)
    outward = np.cos(distance) * np.cos(lat0) - shrink * y * np.sin(lat0)
    up = np.cos(distance) * np.sin(lat0) + shrink * y * np.cos(lat0)
    return (lon0 + np.arctan2(-shrink * x, outward)) % (2 * np.pi), np.arctan2(up, np.hypot(shrink * x, outward))


def _patch_centres(weight: Array, count: int) -> Array:
    """One cell from each of `count` equal parts of Σ w², so that patches fall where the estimator looks."""
    cumulative = np.cumsum((weight / weight.max()) ** 2)
    strata = np.arange(count)
    return np.searchsorted(cumulative, (strata + (strata + 0.5) * _GOLDEN_RATIO % 1) / count * cumulative[-1])


def sample_patches(summary: ScanSummary, layout: CellLayout, weight: Array) -> Patches:
    """Patches spread over a map, whose cells in `layout` have the estimator's weights `weight`, of shape (cell,).

    Each lattice point takes the cell that contains it. In a subsampled summary, a patch is large enough for one tile.
    """
    size, grid = layout.cell.size, grid_for(layout.cell, layout.frame)
    side = 2 * TILE if summary.level else _SIDE
    if layout.frame != "flat":
        side = max(min(side, int(_MAX_WIDTH / size)), _MIN_SIDE)
    count = int(np.clip(min(_POINTS, 4 * len(weight)) // side**2, _MIN_PATCHES, _MAX_PATCHES))
    lon0, lat0 = (axis[:, None, None] for axis in grid.centres(layout.index[_patch_centres(weight, count)]))
    y, x = (np.indices((side, side)) - side // 2) * size
    lon, lat = (lon0 + x, lat0 + y) if layout.frame == "flat" else _on_the_sphere(lon0, lat0, x, y)
    positions, is_present = look_up(layout.index, grid.cells(lon.ravel(), lat.ravel()))
    touched, rows = np.unique(positions, return_inverse=True)
    index = layout.index[touched]

    def touched_cells(part: Cells) -> Cells:
        if not len(part.index):
            return part
        own_rows, is_own = look_up(part.index, index)
        return part.take(own_rows[is_own])

    summary = replace(summary, cells={name: touched_cells(part) for name, part in summary.cells.items()})
    small_layout, rows = CellLayout(summary, index), rows.reshape(lon.shape)
    phase = np.ones(lon.shape, complex)
    if layout.frame != "flat":
        cell_lon, cell_lat = small_layout.centres
        phase = phasors(parallel_transport_angle(cell_lon[rows], cell_lat[rows], lon0, lat0))
    on_lattice = np.where(is_present, weight[positions] / weight.max(), 0).reshape(lon.shape)
    norm = np.sqrt((on_lattice**2).sum(axis=(1, 2), keepdims=True))
    max_lag = min(side // 2, TILE - 2) if summary.level else side // 2
    return Patches(CellMoments(summary, small_layout), rows, on_lattice / np.where(norm > 0, norm, 1), phase, max_lag)
