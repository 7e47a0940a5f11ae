"""Π²_ℓ of evenly filled pixels: the ring mean of |Π̃|²."""

from functools import lru_cache

import numpy as np

from ..core.arrays import Array
from ..core.multipoles import lagrange
from ..scan.pixel import Pixel

_STEP, _STENCIL = 0.25, 10
_SHAPES = 400


def parallelogram(k: Array, first: Array, second: Array) -> Array:
    """The ring mean of sinc²(k·a/2) sinc²(k·b/2), averaged over pixels with edges a[n, 2] and b[n, 2]."""
    longest = (np.hypot(*first.T) + np.hypot(*second.T)).max()
    phi = np.linspace(0, np.pi, int(k.max() * longest / 2 * 1.1) + 12, endpoint=False)
    direction = np.array([np.cos(phi), np.sin(phi)]) / (2 * np.pi)
    a, b = (first @ direction).ravel(), (second @ direction).ravel()
    blocks = np.array_split(k[:, None], 1 + k.size * a.size // 1_000_000)
    return np.concatenate([((np.sinc(block * a) * np.sinc(block * b)) ** 2).mean(axis=1) for block in blocks])


def _healpix_position(x: Array, y: Array, face: int) -> Array:
    """Unit vectors at coordinates (x, y) in 0…1 of a northern (face 0) or an equatorial (face 4) base pixel."""
    ring = (2 if face == 0 else 3) - x - y
    width = np.minimum(ring, 1)
    z = np.where(ring < 1, 1 - ring**2 / 3, (2 - ring) * 2 / 3)
    phi = np.pi / 4 * (x - y) / width
    sine = np.sqrt(1 - z**2)
    return np.stack([sine * np.cos(phi), sine * np.sin(phi), z], axis=-1)


@lru_cache(maxsize=4)
def _healpix_edges(nside: int) -> tuple[Array, Array]:
    """The edges, in pixel sizes, of a fair sample of pixels, each taken as a parallelogram.

    The eight polar base pixels are congruent, and so are the four equatorial ones.
    """
    side = min(nside, int(np.sqrt(_SHAPES)))
    x, y = (np.indices((side, side)).reshape(2, -1) + 0.5) / side
    half = 0.5 / (nside if nside == side else 64 * side)
    edges: list[list[Array]] = [[], []]
    for face in (0, 0, 4):
        a = _healpix_position(x + half, y, face) - _healpix_position(x - half, y, face)
        b = _healpix_position(x, y + half, face) - _healpix_position(x, y - half, face)
        length = np.linalg.norm(a, axis=1)
        along, across = (a * b).sum(axis=1) / length, np.linalg.norm(np.cross(a, b), axis=1) / length
        # Every pixel has the same area, exactly.
        scale = 1 / np.sqrt(length * across)[:, None]
        edges[0].append(np.stack([length, 0 * length], axis=1) * scale)
        edges[1].append(np.stack([along, across], axis=1) * scale)
    return np.concatenate(edges[0]), np.concatenate(edges[1])


@lru_cache(maxsize=32)
def _table(nside: int, aspect: float, reach: int) -> Array:
    """Π² at k·size = 0, _STEP, … past `reach`. One table serves every size, so a drag costs an interpolation."""
    edges = _healpix_edges(nside) if nside else (np.array([[aspect, 0.0]]), np.array([[0.0, 1.0]]))
    # Far past Nyquist the window is tiny and smooth, and fewer shapes will do.
    edges = edges[0][:: reach // 16 | 1], edges[1][:: reach // 16 | 1]
    return parallelogram(_STEP * np.arange(-_STENCIL // 2, reach / _STEP + _STENCIL), *edges)


def tophat_window(pixel: Pixel, k: Array, cos_dec: float = 1.0) -> Array:
    """Π² at k. A CAR pixel is narrower by `cos_dec`."""
    x = k * pixel.size
    reach = 2 ** int(np.clip(np.ceil(np.log2(max(x.max(), 1))), 4, 6 if pixel.nside else 10))
    table = _table(min(pixel.nside, 64), cos_dec if pixel.kind == "car" else 1.0, reach)
    window = lagrange(table, np.minimum(x, reach) / _STEP + _STENCIL // 2, _STENCIL)
    # Beyond the table, only the edges matter, and their power falls as k⁻³.
    return np.maximum(window, 0) * (reach / np.maximum(x, reach)) ** 3
