"""Images, for display only, of a quantity that is known in each of a scan's cells, such as the hit count.

A *canvas* works out once which cells fall in which image pixel. It can then paint any quantity quickly.
"""

from functools import cached_property
from typing import Any, NamedTuple

import ducc0
import numpy as np

from ..core.arrays import Array, look_up
from .cell_map import CellLayout
from .grids import grid_for, kept_tile_spacing, square_bins

_MAX_IMAGE_WIDTH = 420
"""In image pixels. A wider image shows more detail, and takes longer to paint."""
_FULL_SKY_RADIUS = np.radians(70)
"""A larger field is shown on the full sky, since a projection about its centre would distort its edge."""
_BIN_MARGIN = 1.3
"""Bins are this much wider than the spacing of what falls in them. Narrower ones leave gaps, and wider ones blur."""
_HEALPIX_WIDTH = 1.02
"""A HEALPix pixel's width times nside: √(π/3)."""
_MAX_GRATICULE_LINES = 10
"""Along each axis. More would crowd the labels."""


class CoverageImage(NamedTuple):
    """An image with square pixels.

    Attributes
    ----------
    values
        Indexed as (y, x), with y up and x to the right. NaN where nothing was observed.
    step
        The side of an image pixel, in radians.
    corner
        x and y of the centre of `values[0, 0]`, in radians.
    """

    values: Array
    step: float
    corner: tuple[float, float]


def _weighted_means(bins: Array, values: Array, weights: Array, bin_count: int = 0) -> Array:
    """The weighted mean of the values in each bin, or NaN for a bin with no weight."""
    total_weights = np.bincount(bins, weights, bin_count)
    return np.bincount(bins, values * weights, bin_count) / np.where(total_weights > 0, total_weights, np.nan)


class FlatCanvas:
    """The canvas of a scan with flat x and y positions. `level` is the summary's subsampling level."""

    caption, graticule = "", ()

    def __init__(self, layout: CellLayout, level: int) -> None:
        x, y = layout.centres
        min_step = layout.cell.size * kept_tile_spacing(level)
        row, column, self._step = square_bins(x, y, min_step, _MAX_IMAGE_WIDTH)
        self._shape = row.max() + 1, column.max() + 1
        self._corner = float(x.min()), float(y.min())
        self._cell_bins = row * self._shape[1] + column

    def paint(self, values: Array, weights: Array) -> CoverageImage:
        """The weighted mean of `values` in each image pixel. Both arguments are by cell."""
        means = _weighted_means(self._cell_bins, values, weights, np.prod(self._shape))
        return CoverageImage(means.reshape(self._shape), self._step, self._corner)


class SkyCanvas:
    """The canvas of a scan on the sky, in an equal-area projection with north up and east to the left.

    A wide scan is shown in Mollweide's projection, and a field in Lambert's azimuthal one about its centre. `caption`
    names the projection. `level` is the summary's subsampling level.
    """

    def __init__(self, layout: CellLayout, level: int) -> None:
        lon, lat = layout.centres
        spacing = layout.cell.size
        if level:
            spacing *= _BIN_MARGIN * kept_tile_spacing(level)
        centre, radius = _enclosing_circle(lon, lat)
        self._radius = radius + spacing
        self.is_full_sky = self._radius > _FULL_SKY_RADIUS
        if self.is_full_sky:
            self.caption, projection, self._centre = "Mollweide", "MOL", (0.0, 0.0)
            self.half_extent = np.sqrt([8, 2])
        else:
            self.caption, projection, self._centre = "equal-area", "ZEA", centre
            self.half_extent = np.full(2, self._radius)
        self._wcs = _projection_wcs(projection, self._centre)

        self._step = float(2 * self.half_extent[0] / _MAX_IMAGE_WIDTH)
        x, y = np.meshgrid(*(np.arange(-half, half, self._step) for half in self.half_extent))
        self._shape = x.shape
        image_lon, image_lat = self.sky_position(x.ravel(), y.ravel())
        self._on_sky = np.isfinite(image_lon + image_lat)

        # Cells that are subsampled, or smaller than an image pixel, are first averaged in coarser HEALPix bins.
        bin_pixel = layout.cell
        if level or layout.cell.size < self._step:
            bin_width = _BIN_MARGIN * max(spacing, self._step)
            bin_pixel = layout.cell.healpix(max(int(_HEALPIX_WIDTH / bin_width), 1))
        grid = grid_for(bin_pixel, "sky")
        observed_bins, self._cell_bins = np.unique(grid.cells(lon, lat), return_inverse=True)
        image_bins = grid.cells(image_lon[self._on_sky], image_lat[self._on_sky])
        self._image_bins, self._is_observed = look_up(observed_bins, image_bins)

    def sky_position(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Longitude and latitude at image coordinates x and y, all in radians. NaN outside the projection."""
        lon, lat = np.radians(self._wcs.wcs_pix2world(x, y, 1))
        return lon, lat

    def paint(self, values: Array, weights: Array) -> CoverageImage:
        """The weighted mean of `values` at each image pixel. Both arguments are by cell."""
        means = _weighted_means(self._cell_bins, values, weights)
        image = np.full(len(self._on_sky), np.nan)
        image[self._on_sky] = np.where(self._is_observed, means[self._image_bins], np.nan)
        corner = -float(self.half_extent[0]), -float(self.half_extent[1])
        return CoverageImage(image.reshape(self._shape), self._step, corner)

    @cached_property
    def graticule(self) -> list[tuple[str, Array, bool]]:
        """Parallels and meridians, each as its label, its points with shape (point, 2), and whether it is a parallel.

        Points are image coordinates. Those outside the image are NaN.
        """
        lons, lats = self._graticule_ranges()
        lat_step, lon_step = (30, 60) if self.is_full_sky else (None, None)
        lines = [self._parallel(lons, lat) for lat in _tick_values(lats, lat_step)]
        lines += [self._meridian(lon, lats) for lon in _tick_values(lons, lon_step)]
        if self.is_full_sky:
            lines += [("", self._project(edge, lats), False) for edge in lons[[0, -1]]]
        return lines

    def _graticule_ranges(self) -> tuple[Array, Array]:
        """Longitudes and latitudes, in degrees, that cover the image finely enough to draw smooth lines."""
        lon, lat = self._centre
        # The corners of the image are √2 radii from its centre.
        radius = 1.5 * np.degrees(self._radius)
        if self.is_full_sky or abs(lat) + radius >= 90:
            half_width = 180
        else:
            half_width = min(radius / np.cos(np.radians(abs(lat) + radius)), 180)
        south, north = (-90, 90) if self.is_full_sky else (max(lat - radius, -90), min(lat + radius, 90))
        # Stopping just short of ±180° keeps the two ends on opposite sides of the image.
        return lon + np.linspace(-half_width, half_width, 241) * (1 - 1e-6), np.linspace(south, north, 121)

    def _project(self, lon: Array | float, lat: Array | float) -> Array:
        points = np.transpose(self._wcs.wcs_world2pix(*np.broadcast_arrays(lon, lat), 1))
        inside = np.all(np.abs(points) <= 1.001 * self.half_extent, axis=1, keepdims=True)
        return np.where(inside, points, np.nan)

    def _parallel(self, lons: Array, lat: float) -> tuple[str, Array, bool]:
        return f"{lat:+g}°".replace("-", "−").replace("+0°", "0°"), self._project(lons, lat), True

    def _meridian(self, lon: float, lats: Array) -> tuple[str, Array, bool]:
        return f"{lon % 360:g}°", self._project(lon, lats), False


def _enclosing_circle(lon: Array, lat: Array) -> tuple[tuple[float, float], float]:
    """The points' mean direction, as longitude and latitude in degrees; and their largest angle from it, in radians."""
    vectors = ducc0.healpix.ang2vec(np.column_stack([np.pi / 2 - lat, lon]))
    # The vectors of a full sky can sum to zero, which has no direction.
    mean = vectors.sum(axis=0) + 1e-9
    radius = float(np.arccos(np.clip(vectors @ mean / np.linalg.norm(mean), -1, 1)).max())
    theta, phi = np.degrees(ducc0.healpix.vec2ang(mean[None])[0])
    return (phi, 90 - theta), radius


def _projection_wcs(projection: str, centre: tuple[float, float]) -> Any:
    """A WCS whose pixel coordinates are radians from `centre`, with longitude increasing to the left."""
    from astropy.wcs import WCS

    wcs = WCS(naxis=2)
    wcs.wcs.ctype = [f"RA---{projection}", f"DEC--{projection}"]
    wcs.wcs.crval, wcs.wcs.cdelt = centre, np.degrees([-1, 1])
    return wcs


def _tick_step(extent: float) -> float:
    """A step in degrees: 30 or 60 for a wide range, and otherwise 1, 2 or 5 times a power of ten."""
    min_step = extent / _MAX_GRATICULE_LINES
    if min_step > 20:
        return 30 if min_step <= 30 else 60
    decade = 10 ** np.floor(np.log10(min_step))
    return next(n * decade for n in (1, 2, 5, 10) if n * decade >= min_step)


def _tick_values(angles: Array, step: float | None) -> Array:
    """The multiples of `step`, or of a suitable step, that lie strictly within these increasing angles."""
    step = step or _tick_step(np.ptp(angles))
    multiples = np.arange(np.floor(angles[0] / step) + 1, np.ceil(angles[-1] / step))
    # Adding zero turns −0.0 into 0.0.
    return np.asarray(step * multiples).round(9) + 0.0


Canvas = FlatCanvas | SkyCanvas


def canvas_of(layout: CellLayout, level: int) -> Canvas:
    """The canvas that suits the layout's frame. `level` is the summary's subsampling level."""
    return SkyCanvas(layout, level) if layout.frame == "sky" else FlatCanvas(layout, level)
