"""Grids of cells on the plane and on the sphere.

Positions are (x, y) on a plane, or (RA, dec) on the sphere. Offsets are to the right and up, so west and north.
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
_BITS = 29
_MIDDLE = 1 << (_BITS - 1)


class Grid(Protocol):
    reach: float
    """No offset within a cell is larger than this, along either axis."""

    def cells(self, lon: Array, lat: Array) -> Array: ...

    def centres(self, cells: Array) -> tuple[Array, Array]: ...

    def neighbours(self, cells: Array) -> list[Array]:
        """Cells that share an edge. Each pair appears once; −1 is no cell."""

    def tiles(self, cells: Array) -> Array:
        """The number of each cell's block of TILE × TILE."""

    def offsets(self, lon: Array, lat: Array) -> tuple[Array, Array]: ...


def _pack(column: Array, row: Array) -> Array:
    return ((row.astype(np.int64) + _MIDDLE) << _BITS) + (column.astype(np.int64) + _MIDDLE)


def _unpack(cells: Array) -> tuple[Array, Array]:
    return (cells & ((1 << _BITS) - 1)) - _MIDDLE, (cells >> _BITS) - _MIDDLE


def _nearest(values: Array) -> Array:
    return np.floor(values + 0.5)


def _blocks(cells: Array) -> Array:
    column, row = _unpack(cells)
    # An odd stride keeps the sampled tiles of one row from lining up with the next row's.
    return column // TILE + (row // TILE) * 1_000_003


class FlatGrid:
    """Squares whose centres are at whole multiples of their size."""

    def __init__(self, size: float) -> None:
        self.size, self.reach = size, size / 2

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
        return _blocks(cells)

    def offsets(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        return lon - self.size * _nearest(lon / self.size), lat - self.size * _nearest(lat / self.size)


class RowGrid:
    """Rows of constant declination. CAR cells keep their width in RA; square ones keep it on the sky."""

    def __init__(self, size: float, *, square: bool) -> None:
        self.size, self.square, self.reach = size, square, size * (0.55 if square else 0.501)

    def _count(self, row: Array) -> Array:
        shrink = np.cos(row * self.size) if self.square else np.ones_like(row)
        return np.maximum(_nearest(2 * np.pi * shrink / self.size), 1)

    def _in_row(self, lon: Array, row: Array) -> Array:
        count = self._count(row)
        return _pack(_nearest(lon * count / (2 * np.pi)) % count, row)

    def cells(self, lon: Array, lat: Array) -> Array:
        return self._in_row(lon, _nearest(lat / self.size))

    def centres(self, cells: Array) -> tuple[Array, Array]:
        column, row = _unpack(cells)
        return 2 * np.pi * column / self._count(row), np.clip(row * self.size, -np.pi / 2, np.pi / 2)

    def neighbours(self, cells: Array) -> list[Array]:
        row = _unpack(cells)[1]
        lon = self.centres(cells)[0]
        return [self._in_row(lon + 2 * np.pi / self._count(row), row), self._in_row(lon, row + 1)]

    def tiles(self, cells: Array) -> Array:
        # Counting columns from the tile's middle row keeps a tile upright where the rows differ in length.
        row = _unpack(cells)[1]
        return _blocks(self._in_row(self.centres(cells)[0], row // TILE * TILE + TILE // 2))

    def offsets(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        lon0, lat0 = self.centres(self.cells(lon, lat))
        return -((lon - lon0 + np.pi) % (2 * np.pi) - np.pi) * np.cos(lat), lat - lat0


class HealpixGrid:
    def __init__(self, nside: int) -> None:
        self.nested = nside & (nside - 1) == 0
        self.nside, self.reach = nside, 1.07 / nside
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
        beside = self.base.neighbors(cells)[:, ::2].T
        return list(np.where(beside > cells, beside, -1))

    def tiles(self, cells: Array) -> Array:
        if self.nested:
            return cells // TILE**2
        x, y, face = self.base.pix2xyf(cells).T
        return x // TILE + (y // TILE + face * self.nside) * 1_000_003

    def offsets(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        return tangent_offsets(lon, lat, *self.centres(self.cells(lon, lat)))


@lru_cache(maxsize=16)
def grid_for(pixel: Pixel, frame: str) -> Grid:
    """The grid of a pixel, for positions that are "flat" or on the "sky"."""
    if frame == "flat":
        return FlatGrid(pixel.size)
    return HealpixGrid(pixel.nside) if pixel.kind == "healpix" else RowGrid(pixel.size, square=pixel.kind == "square")
