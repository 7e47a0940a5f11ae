"""Two weighted least-squares projections of a map, each with its transpose: onto scan lines, and onto annuli."""

import numpy as np

from ..core.arrays import Array

LINE_AXIS = {"rows": 1, "columns": 0}
"""The axis of a (row, column) map along which each kind of line runs."""

_MIN_LINE_WEIGHT = 1e-3
"""Of the heaviest line's. A judgement: the fit to a lighter line would be over 30 times as noisy, so it is skipped."""
MIN_SLOPE_VARIANCE = 0.05
"""For destriping, with positions from −1 to 1. One unbroken stretch meets it if it covers 39% of the line.

A judgement: a slope from a shorter stretch is badly wrong at the line's other end.
"""
MIN_FILTER_VARIANCE = 1e-3
"""For undoing a filter, which needs every term that the map maker removed. A stretch of 5% of the line meets it."""
_PIXELS_PER_TERM = 3
"""The fewest pixels of a line for each coefficient that is fitted to it."""
_MIN_INLIER_FRACTION = 0.7
"""A line with fewer inliers is taken to be offset as a whole. A judgement: a compact source covers less of a line."""
_MAX_DRIFT = 0.25
"""In pixels. Lines that stray less than this from a row or a column, over the whole map, are taken to follow it."""


class ScanLines:
    """A map's pixels, grouped into parallel lines.

    Attributes
    ----------
    axis
        The axis of the map along which the lines run, or None if they are oblique.
    position
        Each pixel's place along its line, from −1 to 1 across the whole map. It broadcasts to the map's shape.
    """

    def __init__(self, shape: tuple[int, ...], lines: str) -> None:
        """The "rows" or the "columns" of a map of this shape."""
        self.axis: int | None = LINE_AXIS[lines]
        self.position = np.expand_dims(np.linspace(-1, 1, shape[LINE_AXIS[lines]]), 1 - LINE_AXIS[lines])
        self._index = np.zeros(0, np.intp)

    @classmethod
    def at_angle(cls, x: Array, y: Array, angle: float) -> "ScanLines":
        """Strips one pixel wide that run at `angle`, counter-clockwise from +y. `x` and `y` are the pixels' offsets."""
        along, across = y * np.cos(angle) - x * np.sin(angle), x * np.cos(angle) + y * np.sin(angle)
        per_row, per_column = abs(across[1, 0] - across[0, 0]), abs(across[0, 1] - across[0, 0])
        rows, columns = x.shape
        if per_column * columns < _MAX_DRIFT * per_row:
            return cls(x.shape, "rows")
        lines = cls(x.shape, "columns")
        if per_row * rows >= _MAX_DRIFT * per_column:
            # With this width, a strip has exactly one pixel in each row, or in each column, that it crosses.
            lines._index = np.rint((across - across.min()) / max(per_row, per_column)).astype(np.intp)
            lines.axis, lines.position = None, 2 * (along - along.min()) / np.ptp(along) - 1
        return lines

    def have_data(self, weight: Array) -> Array:
        """Mask of the lines that have enough of this `weight` to be fitted."""
        line_weight = self.sums(weight)
        return np.asarray(line_weight > _MIN_LINE_WEIGHT * line_weight.max())

    def sums(self, values: Array) -> Array:
        """The sum over each pixel's line, in a shape that broadcasts to that of `values`: (..., row, column)."""
        if self.axis is not None:
            return np.asarray(values.sum(axis=self.axis - 2, keepdims=True))
        maps = values.reshape(-1, self._index.size)
        return np.reshape([np.bincount(self._index.ravel(), each)[self._index] for each in maps], values.shape)


class LineFit:
    """Calling it with a map gives the weighted least-squares fit of a polynomial to each scan line.

    `weight` has shape (row, column), and maps may have further leading axes. `has_data` marks the lines that are
    fitted; the fit to the others is zero. A line keeps a term only while its pixels constrain it: the variance that
    each further power of the position adds must exceed `min_variance`.
    """

    def __init__(
        self, weight: Array, lines: ScanLines, has_data: Array, order: int = 1, min_variance: float = MIN_SLOPE_VARIANCE
    ) -> None:
        self._weight, self._sum = weight, lines.sums
        line_weight, pixel_count = self._sum(weight), self._sum((weight > 0).astype(float))
        self.has_data = has_data
        # Each line's polynomials are orthonormal under the weights, by the three-term recurrence.
        self._basis = [self.has_data / np.sqrt(np.where(self.has_data, line_weight, 1))]
        for degree in range(1, order + 1):
            term = lines.position * self._basis[-1]
            for earlier in self._basis[-2:]:
                term = term - earlier * self._sum(weight * earlier * term)
            variance = self._sum(weight * term**2)
            is_constrained = (variance > min_variance) & (pixel_count >= _PIXELS_PER_TERM * (degree + 1))
            self._basis.append(term * (is_constrained / np.sqrt(np.where(is_constrained, variance, 1))))

    def _expand_in_basis(self, values: Array) -> Array:
        expansion = np.zeros(values.shape)
        for function in self._basis:
            expansion += function * self._sum(function * values)
        return expansion

    def __call__(self, values: Array) -> Array:
        return self._expand_in_basis(self._weight * values)

    def transpose(self, values: Array) -> Array:
        """Apply the transpose of the fit's matrix."""
        return np.asarray(self._weight * self._expand_in_basis(values))

    def restore_offset_lines(self, inliers: Array) -> Array:
        """The mask `inliers`, with every line restored that clipping would largely remove: it is a stripe."""
        in_fit = (self._weight > 0).astype(float)
        return np.asarray(inliers | (self._sum(inliers * in_fit) < _MIN_INLIER_FRACTION * self._sum(in_fit)))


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
