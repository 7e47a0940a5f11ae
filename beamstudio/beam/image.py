"""A beam sampled on a lattice."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.frames import BeamFrame

Locator = Callable[[Array, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Image:
    """`values[row, column]`, at offsets (x, y) = matrix · ((column, row) − origin) in radians.

    `locate` gives the offsets on the sphere (θ cos φ, θ sin φ), where the projection is known.
    `reference` is the pixel that the file calls its centre. `weights` are inverse variances, over their median.
    """

    values: Array
    matrix: Array
    origin: tuple[float, float]
    locate: Locator | None = None
    reference: tuple[float, float] | None = None
    weights: Array | None = None

    @classmethod
    def square(cls, values: Array, pixel: float) -> "Image":
        rows, columns = values.shape
        return cls(values, pixel * np.eye(2), ((columns - 1) / 2, (rows - 1) / 2))

    @cached_property
    def _inverse(self) -> Array:
        (a, b), (c, d) = self.matrix.tolist()
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)

    @property
    def pixel_area(self) -> float:
        (a, b), (c, d) = self.matrix.tolist()
        return abs(float(a * d - b * c))

    @cached_property
    def nyquist(self) -> float:
        """Half the shortest vector of the reciprocal lattice."""
        a, b = self._inverse
        return float(np.pi * min(np.hypot(*vector) for vector in (a, b, a + b, a - b)))

    def offsets(self, column: Array | float, row: Array | float) -> tuple[Array, Array]:
        i, j = np.subtract(column, self.origin[0]), np.subtract(row, self.origin[1])
        (a, b), (c, d) = self.matrix
        return a * i + b * j, c * i + d * j

    def pixels(self, x: Array | float, y: Array | float) -> tuple[Array, Array]:
        """The column and row at an offset."""
        (a, b), (c, d) = self._inverse
        return a * x + b * y + self.origin[0], c * x + d * y + self.origin[1]

    def grid(self) -> tuple[Array, Array]:
        rows, columns = self.values.shape
        return self.offsets(np.arange(columns)[None, :], np.arange(rows)[:, None])

    def weighted(self, weights: Array) -> "Image":
        """A pixel with no weight is blank."""
        usable = np.isfinite(weights) & (weights > 0)
        relative = np.where(usable, weights / np.median(weights[usable]), 0.0)
        return replace(self, values=np.where(usable, self.values, np.nan), weights=relative)

    def rotated(self, frame: BeamFrame) -> "Image":
        """As the viewer sees it, if its offsets are along the axes of `frame`."""
        located = self.locate
        locate = (lambda column, row: frame.to_viewer(*located(column, row))) if located else None
        return replace(self, matrix=frame.matrix @ self.matrix, locate=locate)

    def margin(self, x: float, y: float) -> float:
        """The distance from an offset to the nearest edge."""
        position = np.array(self.pixels(x, y))
        room = np.minimum(position, np.array(self.values.shape[::-1]) - 1 - position) + 0.5
        return float(np.min(room / np.hypot(*self._inverse.T)))

    def sample(self, x: Array, y: Array, outside: float = 0.0) -> Array:
        """Values between the pixels, for pictures."""
        from scipy.ndimage import map_coordinates

        column, row = self.pixels(x, y)
        rows, columns = self.values.shape
        top, left = (max(0, int(min(v.min(), n - 1)) - 8) for v, n in ((row, rows), (column, columns)))
        part = self.values[top : max(int(row.max()), 0) + 9, left : max(int(column.max()), 0) + 9]
        order = 3 if part.size < 4 * x.size else 1
        values = map_coordinates(part, [row - top, column - left], order=order, mode="nearest")
        inside = (row >= -0.5) & (row <= rows - 0.5) & (column >= -0.5) & (column <= columns - 0.5)
        return np.where(inside, values, outside)


def square_grid(radius: float, size: int) -> tuple[Array, Array]:
    """x and y at the pixels of a picture that reaches `radius` from its middle."""
    axis = np.linspace(-radius, radius, size)
    x, y = np.meshgrid(axis, axis)
    return x, y
