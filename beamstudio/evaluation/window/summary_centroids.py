"""Where the samples are centred in each pixel, as far as a scan summary tells: from the hits alone.

The estimates are beamstudio's own. tests/evaluation/budget/test_sample_places.py compares them with binned maps.
"""

import numpy as np

from ...core.arrays import Array
from ...formalism.added_power import CentroidCorrelation
from ...formalism.pixel_shapes import PixelShapes
from ...scan import sub_pixel
from ..cache import slow_stage
from .weighted_pixels import WeightedPixels, centroid_correlation

_NEIGHBOURS = 4
"""A cell with fewer observed neighbours than this is on an edge of the field."""


def _edge_centroids(pixels: WeightedPixels, counts: Array) -> tuple[Array, Array]:
    """The cells on the field's edges, and the centroid d = x + iy of the samples in each, in radians.

    A straight edge that leaves a fraction f of a pixel filled moves its centroid inwards by (1 − f)/2 of its width. f
    is its count of samples over the n of its fullest neighbour. Chance alone gives (1 − f)² = 2/n, which is subtracted.
    """
    layout, count = pixels.layout, len(counts)
    is_edge = (counts > 0) & (layout.sum_over_neighbours(1.0 * (counts > 0)) < _NEIGHBOURS)
    own, other = np.append(layout.first, layout.second), np.append(layout.second, layout.first)
    own, other = own[is_edge[own]], other[is_edge[own]]
    lon, lat = layout.centres
    x, y = sub_pixel.small_offsets(lon[other], lat[other], lon[own], lat[own], layout.frame)
    inwards = np.bincount(own, counts[other] * x, count) + 1j * np.bincount(own, counts[other] * y, count)
    fullest = counts.copy()
    np.maximum.at(fullest, own, counts[other])
    edge = np.flatnonzero(inwards)
    empty = np.sqrt(np.maximum((1 - counts[edge] / fullest[edge]) ** 2 - 2 / fullest[edge], 0))
    direction = inwards[edge] / np.abs(inwards[edge])
    return edge, empty / 2 * layout.cell.size * (direction.real * layout.areas[edge] + 1j * direction.imag)


@slow_stage
def summary_centroids(pixels: WeightedPixels, shapes: PixelShapes) -> CentroidCorrelation:
    """The centroids if the n samples in a pixel fall at random, when ⟨|d|²⟩ = ⟨|δ|²⟩/n, in the part that the field
    covers.

    That part is known only if the summary's cells are the map's pixels, and it has kept them all. n is (Σw)²/Σw²,
    with equal weights w within each group, since a summary does not hold their scatter.
    """
    layout, summary = pixels.layout, pixels.summary
    weights = np.array([pixels.scales[name] * total.weight for name, total in summary.totals.items()])
    per_sample = np.average(weights / [max(total.samples, 1) for total in summary.totals.values()], weights=weights)
    area_per_sample = per_sample * np.average(pixels.area_per_hit, weights=pixels.weight**2)
    white = area_per_sample * shapes.variance.mean() * shapes.size**2
    if summary.level or layout.cell.size != pixels.pixel.size:
        return CentroidCorrelation(np.zeros(1), np.array([white]), np.zeros(1))
    edge, centroid = _edge_centroids(pixels, pixels.hits / per_sample)
    area = layout.cell.size**2 * layout.areas[edge]
    shift = pixels.weight[edge] * centroid * np.sqrt(area / (pixels.weight**2).sum())
    edges = centroid_correlation(layout.centres[0][edge], layout.centres[1][edge], shift, pixels)
    return CentroidCorrelation(edges.separation, edges.scalar + white * (edges.separation == 0), edges.tensor)
