"""A beam map: values on a regular grid of pixels, which may be rotated, mirrored, oblong or skewed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.frames import BeamFrame

Locator = Callable[[Array, Array], tuple[Array, Array]]
"""A map projection: from (column, row) to (θ cos φ, θ sin φ) in radians, where θ is the true angle from its axis."""

_SPLINE_MARGIN = 8
"""Pixels kept around a region that is interpolated. The effect of a cut edge on a cubic spline falls by a factor of 3.7
with each pixel, so to 3e-5."""
_MOST_PIXELS_PER_CUBIC_SAMPLE = 4
"""A map with more pixels than this for each sample is being shrunk for display. Linear interpolation then looks the
same as cubic, and is quicker."""


@dataclass(frozen=True, eq=False)
class Image:
    """A map whose pixel (column, row), counted from 0, lies at the offset (x, y) = matrix · ((column, row) − origin).

    Attributes
    ----------
    values
        The beam in linear power, with shape (row, column) and any normalisation. Blank pixels are NaN.
    matrix
        Shape (2, 2), in radians per pixel. Its columns are the steps in (x, y) for one column and for one row.
    origin
        The (column, row) at which x = y = 0. It need not be whole.
    locate
        The exact position of each pixel on the sphere, if the projection is known. `matrix` is then its linear
        approximation at the beam's peak.
    reference
        The (column, row) that the file gives as its centre, if any.
    weights
        Each pixel's inverse variance over the median one, with the shape of `values`, if known.
    """

    values: Array
    matrix: Array
    origin: tuple[float, float]
    locate: Locator | None = None
    reference: tuple[float, float] | None = None
    weights: Array | None = None

    @classmethod
    def square(cls, values: Array, pixel: float) -> "Image":
        """A map of square pixels, `pixel` radians wide, about its geometric centre. x rises with the column."""
        rows, columns = values.shape
        return cls(values, pixel * np.eye(2), ((columns - 1) / 2, (rows - 1) / 2))

    @cached_property
    def _inverse_matrix(self) -> Array:
        (a, b), (c, d) = self.matrix.tolist()
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)

    @property
    def pixel_area(self) -> float:
        """The solid angle of one pixel, |det matrix|, in steradians."""
        (a, b), (c, d) = self.matrix.tolist()
        return abs(float(a * d - b * c))

    @cached_property
    def nyquist(self) -> float:
        """The highest wavenumber that the grid resolves in every direction, in rad⁻¹: π/Δ for square pixels of side Δ.

        In general it is half the shortest vector of the reciprocal lattice, whose basis is 2π times the rows of the
        inverse matrix.
        """
        g1, g2 = self._inverse_matrix
        return float(np.pi * min(np.hypot(*vector) for vector in (g1, g2, g1 + g2, g1 - g2)))

    def offsets(self, column: Array | float, row: Array | float) -> tuple[Array, Array]:
        """The offsets (x, y), in radians, of pixel coordinates, which may be fractional and are broadcast together.

        This is the linear map alone: it ignores the exact projection, `locate`.
        """
        column_steps, row_steps = np.subtract(column, self.origin[0]), np.subtract(row, self.origin[1])
        (a, b), (c, d) = self.matrix
        return a * column_steps + b * row_steps, c * column_steps + d * row_steps

    def pixels(self, x: Array | float, y: Array | float) -> tuple[Array, Array]:
        """The fractional (column, row) at offsets in radians: the inverse of `offsets`."""
        (a, b), (c, d) = self._inverse_matrix
        return a * x + b * y + self.origin[0], c * x + d * y + self.origin[1]

    def grid(self) -> tuple[Array, Array]:
        """The offsets x and y of every pixel, in radians, each with shape (row, column)."""
        rows, columns = self.values.shape
        return self.offsets(np.arange(columns)[None, :], np.arange(rows)[:, None])

    def with_weights(self, weights: Array) -> "Image":
        """A copy with these inverse-variance weights, of shape (row, column), divided by their median.

        Pixels whose weight is not positive and finite become blank, and do not count towards the median.
        """
        usable = np.isfinite(weights) & (weights > 0)
        relative_weights = np.where(usable, weights / np.median(weights[usable]), 0.0)
        return replace(self, values=np.where(usable, self.values, np.nan), weights=relative_weights)

    def to_viewer_frame(self, frame: BeamFrame) -> "Image":
        """The same map in the viewer's frame, given that its offsets are now along the axes of `frame`."""
        projection = self.locate
        locate = (lambda column, row: frame.to_viewer(*projection(column, row))) if projection else None
        return replace(self, matrix=frame.matrix @ self.matrix, locate=locate)

    def margin(self, x: float, y: float) -> float:
        """The distance from the offset (x, y) to the nearest edge of the map, in radians. It is negative outside."""
        position = np.array(self.pixels(x, y))
        last_pixel = np.array(self.values.shape[::-1]) - 1
        pixels_to_edge = np.minimum(position, last_pixel - position) + 0.5
        pixels_per_radian = np.hypot(*self._inverse_matrix.T)
        return float(np.min(pixels_to_edge / pixels_per_radian))

    def sample(self, x: Array, y: Array, outside: float = 0.0) -> Array:
        """Interpolate the map at the offsets (x, y), in radians, accurately enough for display.

        The result has the shape of `x`, and the value `outside` beyond the map's edge.
        """
        from scipy.ndimage import map_coordinates

        column, row = self.pixels(x, y)
        rows, columns = self.values.shape
        row_range, column_range = _range_around(row, rows), _range_around(column, columns)
        cutout = self.values[row_range, column_range]
        degree = 3 if cutout.size < _MOST_PIXELS_PER_CUBIC_SAMPLE * x.size else 1
        positions = [row - row_range.start, column - column_range.start]
        values = map_coordinates(cutout, positions, order=degree, mode="nearest")
        inside = (row >= -0.5) & (row <= rows - 0.5) & (column >= -0.5) & (column <= columns - 0.5)
        return np.where(inside, values, outside)


def _range_around(coordinates: Array, length: int) -> slice:
    """The pixels of an axis that are needed to interpolate at these coordinates. The range is never empty."""
    start = max(0, int(min(coordinates.min(), length - 1)) - _SPLINE_MARGIN)
    return slice(start, max(int(coordinates.max()), 0) + _SPLINE_MARGIN + 1)


def square_grid(radius: float, size: int) -> tuple[Array, Array]:
    """x and y on a square grid that runs from −`radius` to `radius` along each axis, each with shape (size, size)."""
    axis = np.linspace(-radius, radius, size)
    x, y = np.meshgrid(axis, axis)
    return x, y
