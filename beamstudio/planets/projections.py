"""Two weighted least-squares projections of a map, each with its transpose: onto scan lines, and onto annuli."""

import numpy as np

from ..core.arrays import Array

LINE_AXIS = {"rows": 1, "columns": 0}
"""The axis of a (row, column) map along which each kind of line runs."""

_MIN_LINE_WEIGHT = 1e-3
"""Of the heaviest line's. A judgement: the fit to a lighter line would be over 30 times as noisy, so it is skipped."""
_MIN_POSITION_VARIANCE = 0.05
"""For fitting a slope, with positions from −1 to 1. One unbroken stretch meets it if it covers 39% of the line.

A judgement: a slope from a shorter stretch is badly wrong at the line's other end.
"""
_MIN_SLOPE_PIXELS = 6
"""Three for each of a line's two coefficients."""
_MIN_INLIER_FRACTION = 0.7
"""A line with fewer inliers is taken to be offset as a whole. A judgement: a compact source covers less of a line."""


class LineFit:
    """Destriping: calling it with a map gives the weighted fit of an offset and a slope to each row or column.

    `weight` has shape (row, column), and maps may have further leading axes. `lines` is "rows" or "columns".
    `has_data` marks the lines that are fitted; the fit to the others is zero.
    """

    def __init__(self, weight: Array, lines: str) -> None:
        self._weight, self._axis = weight, -1 if lines == "rows" else -2
        position = np.linspace(-1, 1, weight.shape[self._axis]).reshape((-1,) if lines == "rows" else (-1, 1))
        line_weight = self._sum(weight)
        self.has_data = line_weight > _MIN_LINE_WEIGHT * line_weight.max()
        # Two basis functions for each line, orthonormal under the weights.
        self._offset = self.has_data / np.sqrt(np.where(self.has_data, line_weight, 1))
        from_mean = position - self._offset**2 * self._sum(weight * position)
        variance = self._offset**2 * self._sum(weight * from_mean**2)
        has_slope = (variance > _MIN_POSITION_VARIANCE) & (self._sum(weight > 0) >= _MIN_SLOPE_PIXELS)
        self._slope = from_mean * has_slope * self._offset / np.sqrt(np.where(has_slope, variance, 1))

    def _sum(self, values: Array) -> Array:
        return np.asarray(values.sum(axis=self._axis, keepdims=True))

    def _expand_in_basis(self, values: Array) -> Array:
        return np.asarray(self._offset**2 * self._sum(values) + self._slope * self._sum(self._slope * values))

    def __call__(self, values: Array) -> Array:
        return self._expand_in_basis(self._weight * values)

    def transpose(self, values: Array) -> Array:
        """Apply the transpose of the fit's matrix."""
        return np.asarray(self._weight * self._expand_in_basis(values))

    def restore_offset_lines(self, inliers: Array) -> Array:
        """The mask `inliers`, with every line restored that clipping would largely remove: it is a stripe."""
        in_fit = self._weight > 0
        return np.asarray(inliers | (self._sum(inliers & in_fit) < _MIN_INLIER_FRACTION * self._sum(in_fit)))


class RingMeans:
    """Azimuthal averaging: calling it with a map replaces each pixel by the weighted mean of its annulus.

    `radius` and `weight` have the map's shape. Annuli are `width` wide, and `index` numbers each pixel's annulus
    outwards from 0. An annulus with no weight has a mean of 0.
    """

    def __init__(self, radius: Array, weight: Array, width: float) -> None:
        self.index, self._weight = (radius / width).astype(np.intp), weight
        self._ring_weights = np.bincount(self.index.ravel(), weight.ravel())

    def _sum_over_ring_weight(self, values: Array) -> Array:
        sums = np.bincount(self.index.ravel(), values.ravel(), len(self._ring_weights))
        return np.asarray(sums / np.where(self._ring_weights > 0, self._ring_weights, np.inf))

    def profile(self, values: Array) -> Array:
        """The radial profile of a map: one mean for each annulus."""
        return self._sum_over_ring_weight(self._weight * values)

    def __call__(self, values: Array) -> Array:
        return self.profile(values)[self.index]

    def transpose(self, values: Array) -> Array:
        """Apply the transpose of the averaging matrix."""
        return np.asarray(self._weight * self._sum_over_ring_weight(values)[self.index])
