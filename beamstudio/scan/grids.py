"""Pixelisations: square cells on a flat sky, and square, CAR or HEALPix cells on the sphere.

Positions `lon` and `lat` are x and y on a flat sky, or longitude and latitude on the sphere, in radians. Offsets within
a cell are in the viewer's frame, to the right and up. On the sphere that is west and north.
"""

from functools import lru_cache
from typing import Protocol

import ducc0
import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.frames import tangent_offsets
from .pixel import Pixel

TILE = 8
"""The side of a tile, in cells. A large map is subsampled by whole tiles, which keeps 7/8 of each tile's pairs of
neighbours. Larger tiles would keep more, but sample the map at fewer points."""
_BITS = 29
"""Bits for each of the column and the row in a cell's number. Both fit in an int64, with room to add to them."""
_MIDDLE = 1 << (_BITS - 1)
"""Added to the column and the row, so that negative ones can be stored."""
_TILE_ROW_STRIDE = 1_000_003
"""The step in tile number from one row of tiles to the next. An odd stride keeps the kept tiles from lining up."""
_CAR_MAX_OFFSET = 0.501
"""In cell sizes: half a cell, and a margin because the circle is divided into a whole number of cells."""
_SQUARE_MAX_OFFSET = 0.55
"""As for CAR, with a wider margin, because a square cell on the sphere widens towards the equator."""
_HEALPIX_MAX_OFFSET = 1.07
"""nside times the largest distance from a pixel's centre to a corner, rounded up from `healpy.max_pixrad`."""


class Grid(Protocol):
    """A pixelisation, in which every cell has a non-negative integer number."""

    max_offset: float
    """The largest offset of a position from its cell's centre, along either axis, in radians."""

    def cells(self, lon: Array, lat: Array) -> Array:
        """The number of the cell that contains each position."""

    def centres(self, cells: Array) -> tuple[Array, Array]:
        """`lon` and `lat` of each cell's centre."""

    def neighbours(self, cells: Array) -> list[Array]:
        """The cells that share an edge with these, as one array for each direction.

        A pair is listed under only one of its two cells. An entry of −1 means no cell.
        """

    def tiles(self, cells: Array) -> Array:
        """The number of each cell's tile: its block of TILE × TILE cells."""

    def offsets(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Each position's offset from the centre of its cell, to the right and up, in radians."""


def _pack(column: Array, row: Array) -> Array:
    return ((row.astype(np.int64) + _MIDDLE) << _BITS) + (column.astype(np.int64) + _MIDDLE)


def _unpack(cells: Array) -> tuple[Array, Array]:
    return (cells & ((1 << _BITS) - 1)) - _MIDDLE, (cells >> _BITS) - _MIDDLE


def _nearest(values: Array) -> Array:
    return np.floor(values + 0.5)


def _tile_numbers(cells: Array) -> Array:
    column, row = _unpack(cells)
    return column // TILE + (row // TILE) * _TILE_ROW_STRIDE


class FlatGrid:
    """A `Grid` of squares on a flat sky, centred on integer multiples of their side `size`."""

    def __init__(self, size: float) -> None:
        self.size, self.max_offset = size, size / 2

    def cells(self, lon: Array, lat: Array) -> Array:
        if max(np.abs(lon).max(initial=0), np.abs(lat).max(initial=0)) > self.size * (_MIDDLE - 2):
            raise InputError("the x and y positions are far too large for this pixel. Check their unit.")
        return _pack(_nearest(lon / self.size), _nearest(lat / self.size))

    def centres(self, cells: Array) -> tuple[Array, Array]:
        column, row = _unpack(cells)
        return column * self.size, row * self.size

    def neighbours(self, cells: Array) -> list[Array]:
        return [cells + 1, cells + (1 << _BITS)]

    def tiles(self, cells: Array) -> Array:
        return _tile_numbers(cells)

    def offsets(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        return lon - self.size * _nearest(lon / self.size), lat - self.size * _nearest(lat / self.size)


class RowGrid:
    """A `Grid` on the sphere, in rows of constant latitude that are centred on integer multiples of `size`.

    CAR cells all have the same width in longitude. With `square`, they have the same width on the sky instead, so rows
    nearer a pole hold fewer cells. The first cell of each row is centred on longitude 0.
    """

    def __init__(self, size: float, *, square: bool) -> None:
        self.size, self.square = size, square
        self.max_offset = size * (_SQUARE_MAX_OFFSET if square else _CAR_MAX_OFFSET)

    def _row_length(self, row: Array) -> Array:
        """The number of cells around each row, which is at least 1.

        It is 2π cos(latitude) / size for square cells, and 2π / size for CAR, rounded to a whole number.
        """
        circumference_ratio = np.cos(row * self.size) if self.square else np.ones_like(row)
        return np.maximum(_nearest(2 * np.pi * circumference_ratio / self.size), 1)

    def _cell_in_row(self, lon: Array, row: Array) -> Array:
        count = self._row_length(row)
        return _pack(_nearest(lon * count / (2 * np.pi)) % count, row)

    def cells(self, lon: Array, lat: Array) -> Array:
        return self._cell_in_row(lon, _nearest(lat / self.size))

    def centres(self, cells: Array) -> tuple[Array, Array]:
        column, row = _unpack(cells)
        return 2 * np.pi * column / self._row_length(row), np.clip(row * self.size, -np.pi / 2, np.pi / 2)

    def neighbours(self, cells: Array) -> list[Array]:
        row = _unpack(cells)[1]
        lon = self.centres(cells)[0]
        return [self._cell_in_row(lon + 2 * np.pi / self._row_length(row), row), self._cell_in_row(lon, row + 1)]

    def tiles(self, cells: Array) -> Array:
        # Counting columns from the tile's middle row keeps a tile upright where the rows differ in length.
        row = _unpack(cells)[1]
        return _tile_numbers(self._cell_in_row(self.centres(cells)[0], row // TILE * TILE + TILE // 2))

    def offsets(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        centre_lon, centre_lat = self.centres(self.cells(lon, lat))
        east = ((lon - centre_lon + np.pi) % (2 * np.pi) - np.pi) * np.cos(lat)
        return -east, lat - centre_lat


class HealpixGrid:
    """A `Grid` of HEALPix pixels, numbered in NESTED order if nside is a power of two and in RING order if not."""

    def __init__(self, nside: int) -> None:
        self.nested = nside & (nside - 1) == 0
        self.nside, self.max_offset = nside, _HEALPIX_MAX_OFFSET / nside
        self.base = ducc0.healpix.Healpix_Base(nside, "NEST" if self.nested else "RING")

    def cells(self, lon: Array, lat: Array) -> Array:
        pointing = np.empty((len(lon), 2))
        np.subtract(np.pi / 2, lat, out=pointing[:, 0])
        pointing[:, 1] = lon
        return self.base.ang2pix(pointing)

    def centres(self, cells: Array) -> tuple[Array, Array]:
        theta, phi = self.base.pix2ang(cells).T
        return phi, np.pi / 2 - theta

    def neighbours(self, cells: Array) -> list[Array]:
        # HEALPix lists eight neighbours, which alternately share an edge and a corner.
        across_edges = self.base.neighbors(cells)[:, ::2].T
        return list(np.where(across_edges > cells, across_edges, -1))

    def tiles(self, cells: Array) -> Array:
        if self.nested:
            return cells // TILE**2
        x, y, face = self.base.pix2xyf(cells).T
        return x // TILE + (y // TILE + face * self.nside) * _TILE_ROW_STRIDE

    def offsets(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        return tangent_offsets(lon, lat, *self.centres(self.cells(lon, lat)))


@lru_cache(maxsize=16)
def grid_for(pixel: Pixel, frame: str) -> Grid:
    """The grid whose cells are this pixel. In the "flat" frame, any kind of pixel becomes a square of its size."""
    if frame == "flat":
        return FlatGrid(pixel.size)
    return HealpixGrid(pixel.nside) if pixel.kind == "healpix" else RowGrid(pixel.size, square=pixel.kind == "square")


def kept_tile_spacing(level: int) -> float:
    """The mean distance, in cells, between the tiles kept at a subsampling level; or 1 if every cell is kept."""
    return TILE * 2 ** (level / 2) if level else 1


def square_bins(x: Array, y: Array, min_step: float, max_bins: int) -> tuple[Array, Array, float]:
    """Bin flat positions in squares, starting from the lowest x and y.

    Returns each position's row and column, and the side of a bin. That is the smallest multiple of `min_step` for
    which the positions extend over fewer than `max_bins` bins.
    """
    step = min_step * (int(max(np.ptp(x), np.ptp(y)) / min_step / max_bins) + 1)
    # Cell centres often lie on multiples of the step. A quarter-bin shift keeps rounding from deciding their bin.
    column, row = (np.floor((axis - axis.min()) / step + 0.25).astype(np.intp) for axis in (x, y))
    return row, column, step
