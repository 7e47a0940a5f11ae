"""The shapes of a map's pixels, which for CAR and HEALPix depend on where they are on the sky.

Each pixel is a parallelogram with edges a and b. Evenly filled, its transform is F(k) = sinc(k·a/2) sinc(k·b/2).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.multipoles import lagrange_interpolate
from ..scan.pixel import Pixel

DIRECTIONS = (np.arange(24) + 0.5) * np.pi / 24
"""Directions φ of the wave vector, counter-clockwise from +x. Powers are even in k, so half the circle will do. These
average every harmonic below e^(48iφ) exactly."""
_TABLE_STEP, _TABLE_END, _STENCIL = 0.4, 16, 8
"""The table in x = k × (pixel size) has 16 nodes to a period of sinc²(x/2), and reaches five times Nyquist."""
_POLAR_CAP = 2 / 3
"""The |sin(latitude)| at which HEALPix's polar caps begin."""
_MIN_COSINE = 1e-6
"""Keeps a pixel on a pole from having no width."""
_CANDIDATES = 4099
"""Pixels drawn by weight. A prime count cannot fall in step with the rows or the nested blocks of a grid."""
_SAMPLE_SIZE = 256
"""Of those, the number kept. For the whole HEALPix sphere they give the official window to 0.1% at Nyquist."""
_ELONGATION_CLASSES = 16


@dataclass(frozen=True, eq=False)
class PixelShapes:
    """A sample of a map's pixels, each of which stands for an equal part of its weight.

    Attributes
    ----------
    size
        `Pixel.size`, in radians.
    edge_a, edge_b
        Each pixel's edges in units of `size`, as x + iy with x to the right (west) and y up (north).
    """

    size: float
    edge_a: Array
    edge_b: Array

    @classmethod
    def rectangle(cls, size: float, width: float = 1.0) -> "PixelShapes":
        """Pixels that are all alike, and `width` times as wide as they are tall."""
        return cls(size, np.array([width], complex), np.array([1j]))

    @classmethod
    def at(cls, pixel: Pixel, lon: Array, lat: Array) -> "PixelShapes":
        """The CAR or HEALPix pixels at these positions, in radians.

        HEALPix's edges are the derivatives of its projection (Górski et al. 2005, section 4). In the equatorial zone
        they step by ±π/4 in longitude and 2/3 in z = sin(latitude), over nside. In a cap, with σ = √(3(1 − |z|)) and a
        longitude t from the middle of the base pixel, they step by (t ± π/4)/σ and 2σ/3 towards the pole.
        """
        cosine = np.maximum(np.cos(lat), _MIN_COSINE)
        if pixel.kind == "car":
            return cls(pixel.size, cosine.astype(complex), np.full(len(lat), 1j))
        z = np.abs(np.sin(lat))
        in_cap = z > _POLAR_CAP
        sigma = np.where(in_cap, cosine * np.sqrt(3 / (1 + z)), 1)
        from_middle = np.where(in_cap, lon % (np.pi / 2) - np.pi / 4, 0)
        north = np.copysign(2 * sigma / (3 * cosine), lat)
        a, b = (-(from_middle + step) * cosine / sigma + 1j * north for step in (np.pi / 4, -np.pi / 4))
        return cls(pixel.size, a / np.sqrt(np.pi / 3), b / np.sqrt(np.pi / 3))

    def take(self, which: Array) -> "PixelShapes":
        return PixelShapes(self.size, self.edge_a[which], self.edge_b[which])

    @property
    def variance(self) -> Array:
        """⟨|δ|²⟩ = (|a|² + |b|²)/12 for offsets δ that fill each pixel evenly, in units of `size` squared."""
        return np.asarray((np.abs(self.edge_a) ** 2 + np.abs(self.edge_b) ** 2) / 12)

    @property
    def area(self) -> Array:
        """Each pixel's area, in units of `size` squared. It is negative if b is clockwise from a."""
        return np.asarray((self.edge_a.conj() * self.edge_b).imag)

    def transform(self, wave_vectors: Array) -> Array:
        """F at k_x + i k_y in rad⁻¹. The last axis of `wave_vectors`, and of the result, is the pixel's."""
        cycles = wave_vectors.conj() * (self.size / (2 * np.pi))
        return np.asarray(np.sinc((cycles * self.edge_a).real) * np.sinc((cycles * self.edge_b).real))

    def on_rings(self, k: Array) -> Array:
        """F at the wavenumbers `k` in rad⁻¹ and in the `DIRECTIONS`, with shape (k, φ, pixel)."""
        return self.transform(np.outer(k, np.exp(1j * DIRECTIONS))[..., None])

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        x = _TABLE_STEP * np.arange(-_STENCIL // 2, _TABLE_END / _TABLE_STEP + _STENCIL)
        rings = self.on_rings(x / self.size)
        return (rings**2).mean(axis=(1, 2)), (rings.mean(axis=2) ** 2).mean(axis=1)

    def _interpolate(self, table: Array, k: Array) -> Array:
        x = k * self.size
        values = lagrange_interpolate(table, np.minimum(x, _TABLE_END) / _TABLE_STEP + _STENCIL // 2, _STENCIL)
        # Beyond the table only the pixel's sharp edges contribute, and their power falls as k⁻³.
        return np.asarray(np.abs(values) * (_TABLE_END / np.maximum(x, _TABLE_END)) ** 3)

    def window(self, k: Array) -> Array:
        """The top hat's Π²(k) = ⟨F²⟩, over pixels and directions. Each region is smoothed by its own pixels."""
        return self._interpolate(self._tables[0], k)

    def stacked_window(self, k: Array) -> Array:
        """⟨F⟩² over pixels, averaged over directions: what stacking all the pixels' offsets gives, if they are even."""
        return self._interpolate(self._tables[1], k)


def draw_by_weight(weight: Array, count: int) -> Array:
    """`count` positions in `weight`, at equal steps of its cumulative sum. A heavy one may be drawn many times."""
    cumulative = np.cumsum(weight)
    return np.asarray(np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1]))


def representative_pixels(pixel: Pixel, lon: Array, lat: Array, weight: Array) -> Array:
    """Positions in `weight` of a few CAR or HEALPix pixels whose shapes are distributed as the weighted map's are.

    A large draw is sorted by elongation, and within each class of that by direction, and is then thinned evenly.
    """
    drawn = draw_by_weight(weight, _CANDIDATES)
    shapes = PixelShapes.at(pixel, lon[drawn], lat[drawn])
    rank = np.argsort(np.argsort(shapes.variance, kind="stable"))
    direction = np.angle(shapes.edge_a**2 + shapes.edge_b**2) if pixel.nside else rank
    order = np.lexsort((direction, rank * _ELONGATION_CLASSES // _CANDIDATES))
    return np.asarray(drawn[order[draw_by_weight(np.ones(_CANDIDATES), _SAMPLE_SIZE)]])


def shapes_by_weight(pixel: Pixel, lon: Array, lat: Array, weight: Array) -> PixelShapes:
    """The shapes of the `representative_pixels`."""
    rows = representative_pixels(pixel, lon, lat, weight)
    return PixelShapes.at(pixel, lon[rows], lat[rows])


def whole_sphere(pixel: Pixel) -> PixelShapes:
    """The shapes of HEALPix's pixels over the whole sphere, which a Fibonacci lattice samples evenly."""
    step = np.arange(_CANDIDATES) + 0.5
    lon, lat = step * np.pi * (np.sqrt(5) - 1), np.arcsin(2 * step / _CANDIDATES - 1)
    return shapes_by_weight(pixel, lon, lat, np.ones(_CANDIDATES))
