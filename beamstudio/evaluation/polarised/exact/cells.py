"""Choosing the cells on which the scan's patterns are analysed. They never depend on `--cell`.

They are the map's own pixels where that is affordable, which makes the spectra exact. Otherwise they are as fine as can
be afforded, and the patterns' spectra are continued past their resolution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import ducc0
import numpy as np

from ....core.arrays import Array
from ....formalism.exact.harmonics import Grid, ring_grid, sky_grid
from ....formalism.exact.spectra import Resolution
from ....formalism.polarised.matrix import PolarisedMap
from ....scan.cell_map import CellLayout, observed_cell_index
from ....scan.cells import MAX_CELL_MOMENTS
from ....scan.pixel import Pixel
from ....scan.reduce import reduce_scans
from ....scan.strategy import strategy_cell
from ....scan.strategy_rings import RingMoments, annual_strategy
from ....scan.strategy_summary import summarise_if_long_strategy
from ....scan.summary import ScanSummary, SummaryRecipe
from ...cache import File, slow_stage
from ...inputs.offsets import has_strategy
from ...inputs.scans import OpenedScans
from ...window.neighbours import cell_weights
from ..matrix import PolarisedMapMaker
from .rings import HealpixRings, RingWeights, healpix_rings

_RESOLVED_RADIANS = 2.0
"""L × cell size up to which coarse cells describe a pattern: twice HEALPix's nside. Above it they alias."""
_ALIASED_RADIANS = 3.0
"""ℓ × pixel size up to which a map has a power spectrum: three times HEALPix's nside."""
_M_COUNT = 13
"""Moments that a scan is reduced to again. A beam's mode m needs m + 2, and modes above 10 leak next to nothing."""
_MAX_NSIDE, _MAX_STRATEGY_NSIDE = 512, 128
"""The first resolves every multipole that is treated exactly. The second takes a second or two for one offset."""
_BUDGET_FRACTION = 0.7
"""Coarser cells cover a little more of the sky than the fine ones, so only this much of a summary's memory is planned.
"""
_SIGMA_PER_SIZE = 12**-0.5
"""The σ of the Gaussian that smooths as a square cell does, over its width."""
_RINGS_PER_MULTIPOLE = 2
_FINEST_DRAWN_PIXEL = Pixel.healpix(64)
"""A strategy is followed in the map's pixels up to this size, where their aliasing matters."""
_MAX_FLAT_RADIUS = 0.3
"""In radians. A flat scan is laid on the sphere, which distorts a field of this radius by 2%."""


@dataclass(frozen=True)
class ObservedMap:
    """What one map's patterns are made from. `summary` has the cells that the local window would use by default."""

    scans: OpenedScans
    summary: ScanSummary
    map_maker: PolarisedMapMaker


@dataclass(frozen=True, eq=False)
class ExactCells:
    """The maps of a spectrum, on common cells.

    Attributes
    ----------
    maps, area
        Each map, and the solid angle of each cell.
    pixel, resolution
        The cell, if the cells are the map's pixels. Otherwise, how far they resolve its patterns.
    ring_weights
        If given, `maps` and `area` are by ring of latitude, and these take each map's terms to the cells of `grid`.
    """

    grid: Grid
    maps: tuple[PolarisedMap, ...]
    area: Array
    pixel: Pixel | None
    resolution: Resolution | None
    ring_weights: tuple[RingWeights, ...] = ()


def highest_multipole(pixel: Pixel | None) -> float:
    """The last ℓ at which a map with these pixels has a spectrum."""
    return np.inf if pixel is None else 3 * pixel.nside - 1 if pixel.nside else _ALIASED_RADIANS / pixel.size


def is_stored(observed: ObservedMap) -> bool:
    """Whether the scans include a summary, which cannot be reduced again."""
    return any(isinstance(scan, ScanSummary) for scan in observed.scans.scans)


def _ring_moments(observed: ObservedMap, theta: Array, smoothing: float) -> RingMoments:
    annual = annual_strategy(observed.scans.scans)
    assert annual
    by_name = {offset.name: offset for offset in annual[1]}
    return RingMoments(annual[0], [by_name[name] for name in observed.summary.totals], theta, smoothing)


def _whole_rings(observed: Sequence[ObservedMap], pixel: Pixel | None, lmax: int) -> ExactCells:
    """For whole years of a strategy, with no mask: one cell for each ring of latitude."""
    count, pixel_sigma = _RINGS_PER_MULTIPOLE * lmax, pixel.size * _SIGMA_PER_SIZE if pixel else 0.0
    theta, smoothing = ducc0.misc.GL_thetas(count), max(1 / lmax, pixel_sigma)
    maps = []
    for each in observed:
        moments, maker = _ring_moments(each, theta, smoothing), each.map_maker
        weigh = np.asarray if maker.weighting == "hits" else np.sign
        maps.append(PolarisedMap(moments.sum_over_groups, maker.model, maker.basis_beams.values, weigh))
    resolution = Resolution(lmax, float(np.sqrt(smoothing**2 - pixel_sigma**2)))
    return ExactCells(ring_grid(theta), tuple(maps), ducc0.misc.GL_weights(count, 1), None, resolution)


def _masked_on_rings(observed: ObservedMap, rings: HealpixRings, system: str) -> tuple[PolarisedMap, RingWeights]:
    maker = observed.map_maker
    moments = _ring_moments(observed, rings.theta, rings.layout.cell.size * _SIGMA_PER_SIZE)
    unmasked = PolarisedMap(moments.sum_over_groups, maker.model, maker.basis_beams.values)
    weights = rings.weights(cell_weights(rings.layout, unmasked.hits[rings.ring_of_cell], maker.weighting, system))
    return replace(unmasked, weight_from_hits=lambda _: weights.rms), weights


def _rings_of_pixels(observed: Sequence[ObservedMap], pixel: Pixel | None) -> ExactCells:
    """For whole years of a strategy, with a mask or large pixels: HEALPix cells, with the moments of their rings."""
    cell, summary = strategy_cell(pixel or Pixel.healpix(_MAX_STRATEGY_NSIDE)), observed[0].summary
    rings = healpix_rings(summary, cell)
    maps, weights = zip(*(_masked_on_rings(each, rings, summary.system) for each in observed), strict=True)
    cells = _on_layout(rings.layout, rings.grid, list(maps), are_pixels=cell == pixel, has_samples=False)
    return replace(cells, area=np.bincount(rings.ring_of_cell, cells.area), ring_weights=weights)


def _on_layout(
    layout: CellLayout, grid: Grid, maps: list[PolarisedMap], *, are_pixels: bool, has_samples: bool
) -> ExactCells:
    cell = layout.cell
    resolution = Resolution(round(_RESOLVED_RADIANS / cell.size), cell.size * _SIGMA_PER_SIZE, has_samples)
    # The estimator's weights already hold the square root of a CAR cell's relative area.
    area = cell.size**2 * np.sqrt(layout.areas)
    return ExactCells(grid, tuple(maps), area, *((cell, None) if are_pixels else (None, resolution)))


@slow_stage
def _reduced(scans: OpenedScans, cell: Pixel) -> ScanSummary:
    recipe, smoothing = SummaryRecipe(cell, _M_COUNT), cell.size * _SIGMA_PER_SIZE
    return reduce_scans([summarise_if_long_strategy(scan, recipe, smoothing) for scan in scans.scans], recipe)


def _finest_affordable_cell(observed: Sequence[ObservedMap], max_nside: int) -> Pixel:
    def covered(summary: ScanSummary) -> float:
        assert summary.recipe.cell
        return (
            sum(len(cells.index) for cells in summary.cells.values()) * 2**summary.level * summary.recipe.cell.size**2
        )

    size = np.sqrt(max(covered(each.summary) for each in observed) * _M_COUNT / (_BUDGET_FRACTION * MAX_CELL_MOMENTS))
    return Pixel.healpix(int(np.clip(2 ** np.floor(np.log2(Pixel.healpix(1).size / size)), 1, max_nside)))


def _complete_summaries(observed: Sequence[ObservedMap], pixel: Pixel | None) -> list[ScanSummary] | None:
    """Summaries with every cell of the map; or None if a stored one has only a sample of them."""
    own = [each.summary for each in observed]
    is_complete = not any(summary.level for summary in own)
    if any(map(is_stored, observed)):
        return own if is_complete else None
    is_strategy = any(has_strategy(each.scans.scans) for each in observed)
    cell = _finest_affordable_cell(observed, _MAX_STRATEGY_NSIDE if is_strategy else _MAX_NSIDE)
    own_cell = own[0].recipe.cell
    assert own_cell
    # Schedules and strategies have cells of their own by default, and not the map's pixels.
    if pixel and pixel.size >= max(cell.size, 0 if is_strategy else own_cell.size):
        cell = strategy_cell(pixel) if is_strategy else pixel
    elif is_complete and not is_strategy:
        cell = own_cell
    if is_complete and cell == own_cell and not is_strategy:
        return own
    while True:
        summaries = [_reduced(each.scans, cell) for each in observed]
        if not any(summary.level for summary in summaries):
            return summaries
        cell = Pixel.healpix(2 ** int(np.log2(Pixel.healpix(1).size / cell.size) - 0.5))


def _grid_of(layout: CellLayout) -> Grid | None:
    lon, lat = layout.centres
    if layout.frame == "sky":
        return sky_grid(lon, lat, layout.cell.nside)
    x, y = lon - (lon.max() + lon.min()) / 2, lat - (lat.max() + lat.min()) / 2
    # +x is west.
    return sky_grid(-x / np.cos(y), y) if np.hypot(x, y).max() < _MAX_FLAT_RADIUS else None


def exact_cells(
    observed: Sequence[ObservedMap], pixel: Pixel | None, lmax: int, *, own_cells_are_pixels: bool
) -> ExactCells | None:
    """The cells for patterns that are needed up to L = `lmax`; or None if the scans cannot give them.

    `own_cells_are_pixels` says whether those of the summaries stand for the map's, as they may when it has no pixel.
    """
    if all(annual_strategy(each.scans.scans) for each in observed):
        has_mask = any(isinstance(each.map_maker.weighting, File) for each in observed)
        if has_mask or (pixel and pixel.size >= _FINEST_DRAWN_PIXEL.size):
            return _rings_of_pixels(observed, pixel)
        return _whole_rings(observed, pixel, lmax)
    if not (summaries := _complete_summaries(observed, pixel)):
        return None
    layout = CellLayout(summaries[0], observed_cell_index(summaries))
    if not (grid := _grid_of(layout)):
        return None
    maps = [each.map_maker.on(layout, summary) for each, summary in zip(observed, summaries, strict=True)]
    are_pixels = layout.cell == pixel or (own_cells_are_pixels and layout.cell == observed[0].summary.recipe.cell)
    has_samples = not any(each.scans.has_schedule for each in observed)
    return _on_layout(layout, grid, maps, are_pixels=are_pixels, has_samples=has_samples)
