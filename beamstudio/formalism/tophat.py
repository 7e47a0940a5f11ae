"""The pixel window Π²_ℓ of evenly filled (top-hat) pixels: square, CAR or HEALPix.

Π² is the squared Fourier transform of a pixel, averaged over directions. Wu et al. (2001), eq. 8-11, gives it for a
square. Here every pixel is a parallelogram, and HEALPix is an average over a sample of its pixels' shapes.

"Pixel size" is `Pixel.size`: the height of a square or CAR pixel, but the square root of a HEALPix pixel's area.
"""

from functools import lru_cache

import numpy as np

from ..core.arrays import Array
from ..core.multipoles import lagrange_interpolate
from ..scan.pixel import Pixel

_TABLE_STEP = 0.25
"""The table's spacing in x = k × (pixel size): 25 nodes to a period of sinc²(x/2)."""
_STENCIL = 10
"""Nodes in each interpolating polynomial. tests/formalism/test_pixels.py checks the square's window to 1e-6."""
_MIN_TABLE_END = 16
"""The shortest table, in x. It reaches five times the Nyquist value π, so one table serves ordinary uses."""
_MAX_TABLE_END = 1024
"""The longest table for one shape of pixel. The cost of a table grows as the square of its length."""
_MAX_HEALPIX_TABLE_END = 64
"""The longest table for HEALPix, where each node costs hundreds of shapes."""
_FAR_SHAPE_STRIDE = 7
"""Shares no factor with the sampling grid's side, or it would pick the same columns in every row: a biased sample."""
_HEALPIX_SAMPLES_PER_SIDE = 20
"""A base pixel is sampled on a grid of this side. The same tests find the official windows to 1e-3 with it."""
_HEALPIX_LIMITING_NSIDE = 64
"""Finer maps share this one's cached table. The shapes are the same for any nside above 20: see `_healpix_edges`."""
_SMALL_PIXEL_DIVISOR = 64
"""The limit of small pixels is a finite difference over the sampling grid's spacing divided by this."""
_DIRECTION_MARGIN = 1.1
_EXTRA_DIRECTIONS = 12
"""The integrand has harmonics in φ up to about k(|a| + |b|), so half as many nodes on half the circle integrate it.
These two margins cover the tail of the Bessel functions beyond that."""
_VALUES_PER_BLOCK = 1_000_000
"""Keeps each temporary array to 8 MB."""
_POLAR_FACE = 0
_EQUATORIAL_FACE = 4


def parallelogram_window(k: Array, edge_a: Array, edge_b: Array) -> Array:
    """Π²(k) = ⟨sinc²(k·a/2) sinc²(k·b/2)⟩, averaged over the direction of k and over pixels with edges a and b.

    Here sinc x = sin x / x. For a square, this is Wu et al. (2001), eq. 8-11.

    Parameters
    ----------
    k
        Wavenumbers, in the inverse of the edges' unit, with shape (k,), which is also that of the result.
    edge_a, edge_b
        The two edge vectors of each pixel, with shape (pixel, 2).
    """
    max_extent = (np.hypot(*edge_a.T) + np.hypot(*edge_b.T)).max()
    direction_count = int(k.max() * max_extent / 2 * _DIRECTION_MARGIN) + _EXTRA_DIRECTIONS
    phi = np.linspace(0, np.pi, direction_count, endpoint=False)
    # np.sinc(x) is sin(πx)/(πx), hence the 2π.
    directions = np.array([np.cos(phi), np.sin(phi)]) / (2 * np.pi)
    along_a, along_b = (edge_a @ directions).ravel(), (edge_b @ directions).ravel()
    blocks = np.array_split(k[:, None], 1 + k.size * along_a.size // _VALUES_PER_BLOCK)
    windows = [((np.sinc(block * along_a) * np.sinc(block * along_b)) ** 2).mean(axis=1) for block in blocks]
    return np.concatenate(windows)


def _healpix_position(x: Array, y: Array, face: int) -> Array:
    """Unit vectors (point, 3) at the coordinates x and y, each from 0 to 1, within a HEALPix base pixel.

    This is the HEALPix projection, with longitude measured from the centre of the base pixel. `ring` is the ring
    number over nside: 0 at the north pole, 1 at the edge of the polar cap and 2 at the equator.
    """
    ring = (2 if face == _POLAR_FACE else 3) - x - y
    cos_theta = np.where(ring < 1, 1 - ring**2 / 3, (2 - ring) * 2 / 3)
    sin_theta = np.sqrt(1 - cos_theta**2)
    phi = np.pi / 4 * (x - y) / np.minimum(ring, 1)
    return np.stack([sin_theta * np.cos(phi), sin_theta * np.sin(phi), cos_theta], axis=-1)


@lru_cache(maxsize=4)
def _healpix_edges(nside: int) -> tuple[Array, Array]:
    """The two edge vectors, each (pixel, 2), of an even sample of HEALPix pixels, as parallelograms of unit area.

    The eight polar base pixels are congruent, and so are the four equatorial ones, so they are sampled as 2 to 1.

    The "edges" are the two chords through the middle of a pixel that join its opposite sides, since the true sides
    are curved. Up to nside 20 (`_HEALPIX_SAMPLES_PER_SIDE`), every pixel is used at its true size. Any finer map
    uses the limit of very small pixels, at 20 × 20 points of each base pixel.
    """
    side = min(nside, _HEALPIX_SAMPLES_PER_SIDE)
    x, y = (np.indices((side, side)).reshape(2, -1) + 0.5) / side
    # A coarse map uses every pixel at its true size. A finer one uses the limit of very small pixels.
    half_step = 0.5 / (nside if nside == side else _SMALL_PIXEL_DIVISOR * side)
    edges_a, edges_b = [], []
    for face in (_POLAR_FACE, _POLAR_FACE, _EQUATORIAL_FACE):
        a = _healpix_position(x + half_step, y, face) - _healpix_position(x - half_step, y, face)
        b = _healpix_position(x, y + half_step, face) - _healpix_position(x, y - half_step, face)
        # Lay each pixel in a plane, with a along the first axis.
        length = np.linalg.norm(a, axis=1)
        b_along_a = (a * b).sum(axis=1) / length
        b_across_a = np.linalg.norm(np.cross(a, b), axis=1) / length
        to_unit_area = 1 / np.sqrt(length * b_across_a)[:, None]
        edges_a.append(np.stack([length, np.zeros_like(length)], axis=1) * to_unit_area)
        edges_b.append(np.stack([b_along_a, b_across_a], axis=1) * to_unit_area)
    return np.concatenate(edges_a), np.concatenate(edges_b)


@lru_cache(maxsize=32)
def _window_table(nside: int, aspect: float, table_end: int) -> Array:
    """Π² at evenly spaced x = k × (pixel size), from 0 to `table_end` with a margin for the stencil on both sides.

    An `nside` of 0 means a rectangle whose width is `aspect` times its height. One table serves every pixel size, so
    changing the size costs only an interpolation.

    Up to five times Nyquist every HEALPix shape is averaged, so that Π² there does not depend on how long a table is
    asked for. Beyond, where Π² is about 1e-3 or less, a subset of the shapes saves time.
    """
    edge_a, edge_b = _healpix_edges(nside) if nside else (np.array([[aspect, 0.0]]), np.array([[0.0, 1.0]]))
    x = _TABLE_STEP * np.arange(-_STENCIL // 2, table_end / _TABLE_STEP + _STENCIL)
    near, far = np.split(x, [np.searchsorted(x, _MIN_TABLE_END + _STENCIL * _TABLE_STEP)])
    stride = _FAR_SHAPE_STRIDE if len(edge_a) > _FAR_SHAPE_STRIDE**2 else 1
    windows = [parallelogram_window(near, edge_a, edge_b)]
    if len(far):
        windows.append(parallelogram_window(far, edge_a[::stride], edge_b[::stride]))
    return np.concatenate(windows)


def tophat_window(pixel: Pixel, k: Array, cos_dec: float = 1.0) -> Array:
    """The window Π² of evenly filled pixels, at wavenumbers `k` in rad⁻¹. Wu et al. (2001), eq. 8-11, generalised.

    A CAR pixel is narrower than it is tall by `cos_dec`, the cosine of the declination. Other kinds ignore that.

    Π² is interpolated in x = k × (pixel size), and beyond x = 1024 (64 for HEALPix) is continued as x⁻³. For
    HEALPix, asking for any x above 32 changes Π² below Nyquist by up to 0.9%: see `_window_table`.
    """
    x = k * pixel.size
    # Tables end at a power of two, so that few are ever made.
    next_power_of_two = 2 ** np.ceil(np.log2(max(x.max(), _MIN_TABLE_END)))
    table_end = int(min(next_power_of_two, _MAX_HEALPIX_TABLE_END if pixel.nside else _MAX_TABLE_END))
    aspect = cos_dec if pixel.kind == "car" else 1.0
    table = _window_table(min(pixel.nside, _HEALPIX_LIMITING_NSIDE), aspect, table_end)
    window = lagrange_interpolate(table, np.minimum(x, table_end) / _TABLE_STEP + _STENCIL // 2, _STENCIL)
    # Beyond the table only the pixel's sharp edges contribute, and their power falls as k⁻³.
    return np.maximum(window, 0) * (table_end / np.maximum(x, table_end)) ** 3
