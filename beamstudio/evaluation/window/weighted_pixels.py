"""The cached stages that find a map's pixels, and the samples' offsets in them, weighted as its spectrum weights them.

A map with weights w has a spectrum that is a mean over the sky with weights w².
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ...core.arrays import Array, look_up
from ...formalism.added_power import CentroidCorrelation
from ...formalism.hits import OffsetTransform, offset_transform
from ...formalism.mixture import WeightFractions
from ...formalism.pixel_shapes import PixelShapes, draw_by_weight, representative_pixels, shapes_by_weight
from ...scan import sub_pixel
from ...scan.cell_map import CellLayout
from ...scan.grids import grid_for
from ...scan.pixel import Pixel
from ...scan.samples import Source
from ...scan.summary import ScanSummary
from ...study.record import Study
from ..cache import Pending, mark_provisional, slow_stage
from ..inputs.scans import opened_scans
from .neighbours import MapWeight, cell_weights, layout_of, map_weight_of, relative_scales

T = TypeVar("T")

_SURVEYED_SAMPLES = 2**19
"""The error budget reads no more row ranges once it has this many samples, so that its cost does not grow."""
MIN_PIXELS = 64
"""A scan log of less than one tile of pixels only lists orientations: it is not the samples of a map."""
_SAMPLED_CELLS = 127
"""Cells that represent a map of identical pixels. A prime count cannot fall in step with the rows."""
_CENTRES = 400
"""Pixels about which the centroids' correlation is measured. The added power is then within 25% of a binned sky's."""
_MAX_CROWDING = 4
"""CAR pixels are this many times narrower than they are tall at a declination of 75°."""
_RADIUS, _TAPER_WIDTH, _BINS_PER_PIXEL = 14, 5.5, 16
"""That correlation is kept to 14 pixels, under a Gaussian taper that smooths the added power by 6% of Nyquist."""


@dataclass(frozen=True, eq=False)
class WeightedPixels:
    """The pixels of a map, as its scan's cells describe them. Arrays have one value for each cell.

    Attributes
    ----------
    pixel, summary, layout
        The map's pixel, its scan, and the observed cells.
    scales
        The relative factor on the sample weights of each group, by name.
    hits, weight
        The summed sample weight, and the estimator's weight w.
    importance
        The cell's part in the spectrum: w times the typical w of its tile. That is w², except that the scatter of the
        hits from one cell to the next enters only once, as it does in the signal.
    follows_hits
        Whether the pixels within a cell are weighted by their hits. Otherwise they all have the cell's weight.
    """

    pixel: Pixel
    summary: ScanSummary
    layout: CellLayout
    scales: dict[str, float]
    hits: Array
    weight: Array
    importance: Array
    follows_hits: bool = True

    @property
    def shapes_vary(self) -> bool:
        return self.layout.frame == "sky" and self.pixel.kind != "square"

    @cached_property
    def cos_dec(self) -> float:
        """The weighted rms of cos(dec)."""
        return float(np.sqrt(np.average(np.cos(self.layout.centres[1]) ** 2, weights=self.importance)))

    @cached_property
    def sampled_cells(self) -> Array:
        """Positions of some cells that each stand for an equal part of the spectrum."""
        if self.shapes_vary:
            return representative_pixels(self.pixel, *self.layout.centres, self.importance)
        return draw_by_weight(self.importance, _SAMPLED_CELLS)

    @cached_property
    def shapes(self) -> PixelShapes | None:
        """The pixels at the `sampled_cells`, or None if their shape does not depend on the position."""
        if not self.shapes_vary:
            return None
        return PixelShapes.at(self.pixel, *(angle[self.sampled_cells] for angle in self.layout.centres))

    @cached_property
    def shapes_by_hits(self) -> PixelShapes | None:
        """The pixels over which the summary's offsets were stacked, in which each sample counts by its own weight."""
        return shapes_by_weight(self.pixel, *self.layout.centres, self.hits) if self.shapes_vary else None

    @cached_property
    def samples(self) -> int:
        """The number of samples in the groups that are in this map."""
        return sum(total.samples for name, total in self.summary.totals.items() if self.scales[name])

    @cached_property
    def area_per_hit(self) -> Array:
        """In steradians, and 0 in a cell with no hits. It is the same for a cell and for the pixels in it."""
        area = self.layout.cell.size**2 * self.layout.areas
        return np.asarray(np.divide(area, self.hits, out=np.zeros(len(area)), where=self.hits > 0))

    def cells_at(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """The position of each point's cell, and whether it has any hits. A subsampled summary lacks most cells."""
        rows, is_kept = look_up(self.layout.index, grid_for(self.layout.cell, self.layout.frame).cells(lon, lat))
        return rows, is_kept & (self.hits[rows] > 0)

    def per_hit(self, values: Array, rows: Array, is_kept: Array) -> Array:
        """`values` over the hits, in the cells that `cells_at` gave; and 0 where there is none."""
        return np.asarray(np.divide(values[rows], self.hits[rows], out=np.zeros(len(rows)), where=is_kept))


@slow_stage
def _weighted_pixels(
    subject: tuple[ScanSummary, Pixel], scales: tuple[float, ...], map_weight: MapWeight | None
) -> WeightedPixels | None:
    """With no `map_weight`, each sample counts by its own weight."""
    summary, pixel = subject
    layout, scale_of = layout_of(summary), dict(zip(summary.totals, scales, strict=True))
    hits = np.zeros(len(layout.index))
    for name, cells in summary.cells.items():
        hits[np.searchsorted(layout.index, cells.index)] += scale_of[name] * cells.sums[:, 0].real
    if not hits.any():
        return None
    hits = np.maximum(hits, 0)
    if map_weight is None:
        return WeightedPixels(pixel, summary, layout, scale_of, hits, np.sqrt(hits), hits)
    weight = cell_weights(layout, hits, map_weight, summary.system)
    tile = np.unique(grid_for(layout.cell, layout.frame).tiles(layout.index), return_inverse=True)[1]
    typical = np.bincount(tile, weight**2) / np.maximum(np.bincount(tile, np.abs(weight)), np.finfo(float).tiny)
    importance = np.abs(weight) * typical[tile]
    return WeightedPixels(pixel, summary, layout, scale_of, hits, weight, importance, map_weight == "hits")


def if_ready(compute: Callable[..., T], *key: Any) -> T | None:
    """`compute(*key)`; or None, with the run marked as provisional, if it needs a slow stage that is still running."""
    try:
        return compute(*key)
    except Pending:
        mark_provisional()
        return None


def weighted_pixels(
    study: Study, summary: ScanSummary | None, weight_fractions: WeightFractions, *, is_sparse: bool
) -> WeightedPixels | None:
    """A study's pixels, if its scan has cells. Pointing that `is_sparse` fills no map, so no map weight applies."""
    pixel = study.pixel.value
    if not (pixel and summary and summary.frame and summary.recipe.cell and summary.cells):
        return None
    map_weight = None if is_sparse else map_weight_of(study)
    return if_ready(_weighted_pixels.or_earlier, (summary, pixel), relative_scales(weight_fractions), map_weight)


def true_samples(study: Study) -> tuple[Source, ...]:
    """The study's scans, if they can all be read again and hold the instrument's real samples. Otherwise none."""
    scans = [scan for scan in opened_scans(study).scans if not getattr(scan, "is_idle", False)]
    sources = tuple(scan for scan in scans if not isinstance(scan, ScanSummary) and not scan.is_schedule)
    return sources if len(sources) == len(scans) else ()


@slow_stage
def weighted_offsets(sources: tuple[Source, ...], pixels: WeightedPixels) -> OffsetTransform:
    """The transform of all the samples' offsets, with each cell's samples together weighted by its `importance`."""
    grid, moments, total = grid_for(pixels.pixel, pixels.layout.frame), [], 0.0
    for lon, lat, weight in sub_pixel.weighted_positions(sources, pixels.scales):
        weight = weight * pixels.per_hit(pixels.importance, *pixels.cells_at(lon, lat))
        if weight.any():
            u, v = (offset / grid.max_offset for offset in grid.offsets(lon, lat))
            moments.append(sub_pixel.stacked_moments(u, v, weight))
            total += weight.sum()
    return offset_transform(np.sum(moments, axis=0) / total, grid.max_offset)


@dataclass(frozen=True, eq=False)
class OffsetSurvey:
    """Where a scan's samples lie within their pixels, from all of a short scan or a part of a long one.

    Attributes
    ----------
    offsets, shapes
        The transform of the offsets, weighted as the map is; and the pixels that they lie in, if those vary.
    centroids
        The correlation of their centroids between pixels.
    is_complete
        Whether every sample was read.
    """

    offsets: OffsetTransform
    shapes: PixelShapes | None
    centroids: CentroidCorrelation
    is_complete: bool


def centroid_correlation(lon: Array, lat: Array, shift: Array, pixels: WeightedPixels) -> CentroidCorrelation:
    """`shift` is √(Ω/Σw²) w d in each pixel. Centres are drawn by |shift|², so that the term at r = 0 is exact."""
    size, power = pixels.pixel.size, np.abs(shift) ** 2
    if not power.any():
        return CentroidCorrelation(*np.zeros((3, 1)))
    centres = draw_by_weight(power, _CENTRES)
    if pixels.shapes_vary and pixels.pixel.kind == "car":
        # Near a pole, a circle holds very many CAR pixels. Fewer centres then keep the number of pairs bounded.
        crowding = np.mean(1 / np.maximum(np.cos(lat[centres]), size)) / _MAX_CROWDING
        centres = draw_by_weight(power, int(np.ceil(_CENTRES / max(crowding, 1))))
    scalar, tensor = np.zeros((2, _RADIUS * _BINS_PER_PIXEL + 1))
    per_power = power.sum() / len(centres)
    for first, second, offset in sub_pixel.pairs_within(lon, lat, centres, _RADIUS * size, pixels.layout.frame):
        square = offset.real**2 + offset.imag**2
        other = shift[second] * (np.exp(-0.5 * square / (_TAPER_WIDTH * size) ** 2) * per_power / power[first])
        rotation = offset.conj() ** 2 * (1 / np.maximum(square, np.finfo(float).tiny))
        bins = np.rint(np.sqrt(square) / size * _BINS_PER_PIXEL).astype(int)
        scalar += np.bincount(bins, (shift[first].conj() * other).real, len(scalar))
        tensor += np.bincount(bins, (shift[first] * other * rotation).real, len(tensor))
    return CentroidCorrelation(np.arange(len(scalar)) * size / _BINS_PER_PIXEL, scalar, tensor)


def _first_samples(sources: tuple[Source, ...], pixels: WeightedPixels) -> tuple[list[sub_pixel.Positions], bool]:
    """Up to about `_SURVEYED_SAMPLES` of the samples, and whether that is all of them."""
    parts, count = [], 0
    for part in sub_pixel.weighted_positions(sources, pixels.scales):
        parts.append(part)
        count += len(part.weight)
        if count >= _SURVEYED_SAMPLES:
            return parts, count >= pixels.samples
    return parts, True


@slow_stage
def survey_offsets(sources: tuple[Source, ...], pixels: WeightedPixels) -> OffsetSurvey | None:
    """Read the samples again, and bin them in the map's pixels. The result is None if they make no map.

    Where only a fraction of a cell's hits is read, the rest are taken to be independent of them. The variance of the
    centroids is then smaller by that fraction. It is also scaled by the mean of 1/hits in the whole map over that in
    the part that was read, which may be deeper or shallower.
    """
    parts, is_complete = _first_samples(sources, pixels)
    if not parts:
        return None
    sample_lon, sample_lat, sample_weight = map(np.concatenate, zip(*parts, strict=True))
    grid = grid_for(pixels.pixel, pixels.layout.frame)
    index, owner = sub_pixel.distinct_cells(grid.cells(sample_lon, sample_lat))
    lon, lat = grid.centres(index)
    hits, (rows, is_kept) = np.bincount(owner, sample_weight), pixels.cells_at(lon, lat)
    fraction = 1.0 * is_kept
    if not is_complete:
        fraction = np.minimum(pixels.per_hit(np.bincount(rows, hits * is_kept, len(pixels.hits)), rows, is_kept), 1)
    share = hits * pixels.per_hit(np.ones(len(pixels.hits)), rows, is_kept) if pixels.follows_hits else fraction
    weight, importance = share * pixels.weight[rows], share * pixels.importance[rows]
    if len(index) < MIN_PIXELS or not importance.any():
        return None
    x, y = sub_pixel.small_offsets(sample_lon, sample_lat, lon[owner], lat[owner], pixels.layout.frame)
    moments = sub_pixel.stacked_moments(
        x / grid.max_offset, y / grid.max_offset, sample_weight * (importance / hits)[owner] / importance.sum()
    )
    shapes = shapes_by_weight(pixels.pixel, lon, lat, importance) if pixels.shapes_vary else None

    centroid = (np.bincount(owner, sample_weight * x) + 1j * np.bincount(owner, sample_weight * y)) / hits
    centroid -= np.average(centroid, weights=importance)
    if not is_complete:
        fraction *= np.average(pixels.area_per_hit, weights=pixels.weight**2)
        fraction /= np.average(pixels.area_per_hit[rows], weights=weight**2)
    area = pixels.pixel.size**2 * (np.abs(shapes.area).mean() if shapes else 1)
    shift = weight * centroid * np.sqrt(fraction * area / (weight**2).sum())
    centroids = centroid_correlation(lon, lat, shift, pixels)
    return OffsetSurvey(offset_transform(moments, grid.max_offset), shapes, centroids, is_complete)
