"""Rebinning a scan onto the HEALPix pixels of a map, which may be in other celestial coordinates than the scan's."""

from dataclasses import replace
from typing import Any

import ducc0
import numpy as np

from ..core.arrays import Array, look_up
from ..core.frames import convert_coordinates, parallel_transport_angle
from .grids import grid_for
from .pixel import Pixel
from .samples import Samples, Source

_SUMMED_CELL_RATIO = 0.55
"""Cells up to this fraction of a pixel's width are summed into the pixels. Larger ones could leave some empty."""


def rotated_pointing(lon: Array, lat: Array, from_system: str, to_system: str) -> tuple[Array, Array, Array]:
    """Positions in other coordinates, and the position angle there of the old north. All are in radians."""
    if from_system == to_system:
        return lon, lat, np.zeros(len(lon))
    new_lon, new_lat = convert_coordinates(lon, lat, from_system, to_system)
    pole_lon, pole_lat = convert_coordinates(np.zeros(1), np.full(1, np.pi / 2), from_system, to_system)
    east = np.cos(pole_lat) * np.sin(pole_lon - new_lon)
    north = np.sin(pole_lat) * np.cos(new_lat) - np.cos(pole_lat) * np.sin(new_lat) * np.cos(pole_lon - new_lon)
    return new_lon % (2 * np.pi), new_lat, np.arctan2(east, north)


class RotatedScan:
    """A `Source` whose samples are brought from the coordinates `from_system` to `system`."""

    def __init__(self, source: Source, from_system: str, system: str) -> None:
        self._source, self._from_system, self.system = source, from_system, system

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def read(self, row_range: Any) -> Samples:
        samples = self._source.read(row_range)
        assert samples.lon is not None and samples.lat is not None
        lon, lat, north = rotated_pointing(samples.lon, samples.lat, self._from_system, self.system)
        return replace(samples, lon=lon, lat=lat, beta=samples.beta + north)


class Regridding:
    """Takes the moments S_m of a summary's cells to those of a map's pixels.

    Cells that are much smaller than the pixels are summed into the pixel that holds their centre. Otherwise each pixel
    takes the moments of the cell that holds its centre. Either way, β is carried to the pixel's own north.

    Parameters
    ----------
    cell, index
        The summary's grid, and the sorted numbers of its observed cells.
    nside
        The map's resolution.
    systems
        The coordinates of the cells, and those of the map.

    Attributes
    ----------
    pixels
        The RING numbers of the observed pixels, in the order of the results.
    is_exact
        Whether each pixel holds just the samples that fall in it.
    """

    def __init__(self, cell: Pixel, index: Array, nside: int, systems: tuple[str, str]) -> None:
        grid, base = grid_for(cell, "sky"), ducc0.healpix.Healpix_Base(nside, "RING")
        is_nested = bool(cell.nside) and cell.nside & (cell.nside - 1) == 0
        is_aligned = systems[0] == systems[1]
        self.is_exact = is_aligned and (cell.nside == nside or (is_nested and cell.nside % nside == 0))
        self._links: tuple[Array, Array, Array] | None = None
        if is_aligned and cell.nside == nside:
            self.pixels: Array = base.nest2ring(index) if is_nested else index
            return
        lon, lat, north = rotated_pointing(*grid.centres(index), *systems)
        if cell.size <= _SUMMED_CELL_RATIO * Pixel.healpix(nside).size:
            self.pixels, rows = np.unique(base.ang2pix(np.column_stack([np.pi / 2 - lat, lon])), return_inverse=True)
            columns = np.arange(len(index))
        else:
            theta, phi = base.pix2ang(np.arange(base.npix())).T
            positions, is_seen = look_up(
                index, grid.cells(*rotated_pointing(phi, np.pi / 2 - theta, *systems[::-1])[:2])
            )
            self.pixels, columns = np.flatnonzero(is_seen), positions[is_seen]
            rows = np.arange(len(columns))
        theta, phi = base.pix2ang(self.pixels[rows]).T
        angles = north[columns] + parallel_transport_angle(lon[columns], lat[columns], phi, np.pi / 2 - theta)
        self._links = rows, columns, angles

    def __call__(self, m: int, moments: Array) -> Array:
        """From moments of mode `m` with shape (cell, r) to those with shape (pixel, r)."""
        from scipy.sparse import coo_array

        if self._links is None:
            return moments
        rows, columns, angles = self._links
        shape = len(self.pixels), len(moments)
        return np.asarray(coo_array((np.exp(-1j * m * angles), (rows, columns)), shape=shape) @ moments)
