"""Pictures of any quantity in a summary's cells: on the plane, or on the sky in an equal-area projection."""

from functools import cached_property
from typing import Any, NamedTuple

import ducc0
import numpy as np

from ..core.arrays import Array, look_up
from .cell_map import CellLayout
from .grids import TILE, grid_for

_WIDEST, _WHOLE_SKY = 420, np.radians(70)


class Painted(NamedTuple):
    """Square bins as [up, right], NaN where nothing was seen. `corner` is the middle of the first."""

    values: Array
    step: float
    corner: tuple[float, float]


class FlatCanvas:
    """`level` is that of the sample of tiles."""

    caption, graticule = "", ()

    def __init__(self, layout: CellLayout, level: int) -> None:
        x, y = layout.centres
        step = layout.cell.size * (TILE * 2 ** (level / 2) if level else 1)
        self._step = step * (int(max(np.ptp(x), np.ptp(y)) / step / _WIDEST) + 1)
        column, row = (np.floor((v - v.min()) / self._step + 0.25).astype(np.intp) for v in (x, y))
        self._shape, self._corner = (row.max() + 1, column.max() + 1), (float(x.min()), float(y.min()))
        self._bins = row * self._shape[1] + column

    def paint(self, values: Array, weights: Array) -> Painted:
        top, bottom = (
            np.bincount(self._bins, summand, np.prod(self._shape)) for summand in (values * weights, weights)
        )
        return Painted((top / np.where(bottom > 0, bottom, np.nan)).reshape(self._shape), self._step, self._corner)


class SkyCanvas:
    """Mollweide's projection for much of the sky, and Lambert's about the middle of a field. East is to the left."""

    def __init__(self, layout: CellLayout, level: int) -> None:
        from astropy.wcs import WCS

        lon, lat = layout.centres
        vectors = ducc0.healpix.ang2vec(np.column_stack([np.pi / 2 - lat, lon]))
        mean = vectors.sum(axis=0) + 1e-9
        spacing = layout.cell.size * (1.3 * TILE * 2 ** (level / 2) if level else 1)
        self._reach = float(np.arccos(np.clip(vectors @ mean / np.linalg.norm(mean), -1, 1)).max()) + spacing
        whole, (theta, phi) = self._reach > _WHOLE_SKY, np.degrees(ducc0.healpix.vec2ang(mean[None])[0])
        self._centre = (0.0, 0.0) if whole else (phi, 90 - theta)
        self._wcs: Any = WCS(naxis=2)
        self._wcs.wcs.ctype = [f"{axis}-{'MOL' if whole else 'ZEA'}" for axis in ("RA--", "DEC-")]
        self._wcs.wcs.crval, self._wcs.wcs.cdelt = self._centre, np.degrees([-1, 1])
        self.caption = "Mollweide" if whole else "equal-area"
        self._half = np.sqrt([8, 2]) if whole else np.full(2, self._reach)
        self._step = float(2 * self._half[0] / _WIDEST)
        x, y = np.meshgrid(*(np.arange(-half, half, self._step) for half in self._half))
        shown, self._shape = self.where(x.ravel(), y.ravel()), x.shape
        self._on_the_sky = np.isfinite(shown[0] + shown[1])
        shown = shown[0][self._on_the_sky], shown[1][self._on_the_sky]
        grid = grid_for(layout.cell, "sky")
        if level or layout.cell.size < self._step:
            grid = grid_for(layout.cell.healpix(max(int(1.02 / (1.3 * max(spacing, self._step))), 1)), "sky")
        bins, self._bins = np.unique(grid.cells(lon, lat), return_inverse=True)
        self._at, self._seen = look_up(bins, grid.cells(*shown))

    def where(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Longitude and latitude, or NaN off the sky."""
        lon, lat = np.radians(self._wcs.wcs_pix2world(x, y, 1))
        return lon, lat

    def paint(self, values: Array, weights: Array) -> Painted:
        top, bottom = (np.bincount(self._bins, summand) for summand in (values * weights, weights))
        picture = np.full(len(self._on_the_sky), np.nan)
        picture[self._on_the_sky] = np.where(self._seen, (top / np.where(bottom > 0, bottom, np.nan))[self._at], np.nan)
        return Painted(picture.reshape(self._shape), self._step, (-float(self._half[0]), -float(self._half[1])))

    def _line(self, lon: Array | float, lat: Array | float) -> Array:
        points = np.transpose(self._wcs.wcs_world2pix(*np.broadcast_arrays(lon, lat), 1))
        return np.where(np.all(np.abs(points) <= 1.001 * self._half, axis=1, keepdims=True), points, np.nan)

    @cached_property
    def graticule(self) -> list[tuple[str, Array, Array]]:
        """Each line's label, its points, and where the label goes."""
        whole, reach, (lon, lat) = self._reach > _WHOLE_SKY, 1.5 * np.degrees(self._reach), self._centre
        wide = 180 if whole or abs(lat) + reach >= 90 else min(reach / np.cos(np.radians(abs(lat) + reach)), 180)
        lons = lon + np.linspace(-wide, wide, 241) * (1 - 1e-6)
        lats = np.linspace(-90, 90, 121) if whole else np.linspace(max(lat - reach, -90), min(lat + reach, 90), 121)
        lines = []
        for value in _round_values(lats, 30 if whole else None):
            points = self._line(lons, value)
            # A label stands above its line, so the picture's top would cut it off.
            left = np.where(whole | (points[:, 1] < 0.85 * self._half[1]), points[:, 0], np.nan)
            lines.append((f"{value:+g}°".replace("-", "−").replace("+0°", "0°"), points, left))
        for value in _round_values(lons, 60 if whole else None):
            points = self._line(value, lats)
            low = np.where(points[:, 1] < -0.9 * self._half[1], points[:, 1], np.nan)
            lines.append((f"{value % 360:g}°", points, np.abs(points[:, 1] + 0.25) if whole else low))
        labelled = [
            (text, points, points[np.nanargmin(rank)]) if np.isfinite(rank).any() else ("", points, np.zeros(2))
            for text, points, rank in lines
        ]
        return labelled + [("", self._line(edge, lats), np.zeros(2)) for edge in lons[[0, -1]] if whole]


def _round_values(row_range: Array, step: float | None) -> Array:
    rough = np.ptp(row_range) / 10
    decade = 10 ** np.floor(np.log10(rough))
    step = step or (
        min(30 * np.ceil(rough / 30), 60)
        if rough > 20
        else next(n * decade for n in (1, 2, 5, 10) if n * decade >= rough)
    )
    return np.asarray(step * np.arange(np.floor(row_range[0] / step) + 1, np.ceil(row_range[-1] / step))).round(9) + 0.0


Canvas = FlatCanvas | SkyCanvas


def canvas_of(layout: CellLayout, level: int) -> Canvas:
    return (SkyCanvas if layout.frame == "sky" else FlatCanvas)(layout, level)
