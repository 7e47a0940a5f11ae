"""Converting between multipoles ℓ and flat-sky wavenumbers k, and interpolating tables that are even in either."""

from functools import lru_cache
from math import comb
from typing import Any

import numpy as np

from .arrays import Array

_LARGEST_DENSE_MATRIX = 2**18
"""Entries in an interpolation matrix that may be stored densely: 2 MB, which stays in the processor's cache."""
_MOST_DENSE_ROWS_PER_POINT = 12
"""A dense product does (table rows / stencil points) times the arithmetic of a sparse one, but BLAS does it faster and
with no set-up. This ratio is a judgement of where they break even. It affects only the speed."""
_POSITIONS_PER_BAND = 32
"""Of a dense matrix, multiplied at once. A judgement that affects only the speed."""
_FEWEST_COLUMNS_FOR_BANDS = 64
"""A narrower table is multiplied whole, since cutting out the bands would take longer than it saves."""
_NODE_OFFSET = 1e-14
"""A position exactly on a row is moved by this many rows, since the barycentric formula divides by the distance."""


def wavenumber(ell: Array | float) -> Array:
    """The flat-sky wavenumber k = √(ℓ(ℓ+1)) of a multipole, in rad⁻¹.

    Wu et al. (2001), eq. 2-19, take k = ℓ. This form matches the sphere more closely, and gives a Gaussian beam the
    same window as healpy.gauss_beam (docs/theory/conventions.md).
    """
    ell = np.asarray(ell, float)
    return np.sqrt(ell * (ell + 1))


def multipole(k: Array | float) -> Array:
    """The multipole ℓ = √(k² + ¼) − ½, which need not be whole: the inverse of `wavenumber`."""
    return np.sqrt(np.square(k) + 0.25) - 0.5


@lru_cache
def _barycentric_weights(points: int) -> Array:
    """w_j = (−1)^j C(n − 1, j), for n evenly spaced points."""
    return np.array([(-1.0) ** j * comb(points - 1, j) for j in range(points)])


def _stencil(position: Array, row_count: int, points: int) -> tuple[Array, Array]:
    """The table rows around each position, and their Lagrange weights, both with shape (point, position).

    At t rows past the stencil's first, the weight of its row j is w_j / (t − j), normalised to a sum of 1.
    """
    points = min(points, row_count)
    first_row = np.clip(position.astype(np.intp) - (points // 2 - 1), 0, row_count - points)
    past_first_row = position - first_row
    past_first_row[past_first_row == np.rint(past_first_row)] += _NODE_OFFSET
    j = np.arange(points)[:, None]
    weights: Array = past_first_row - j
    np.divide(_barycentric_weights(points)[:, None], weights, out=weights)
    weights /= weights.sum(axis=0)
    return first_row + j, weights


def _interpolation_matrix(rows: Array, weights: Array, row_count: int) -> Any:
    """The result of `_stencil` as a matrix of shape (position, table row): dense if it is small, and else sparse."""
    points, position_count = rows.shape
    if row_count <= _MOST_DENSE_ROWS_PER_POINT * points and position_count * row_count <= _LARGEST_DENSE_MATRIX:
        matrix = np.zeros((position_count, row_count))
        matrix[np.arange(position_count), rows] = weights
        return matrix
    from scipy.sparse import csr_array

    starts = np.arange(position_count + 1) * points
    return csr_array((weights.T.ravel(), rows.T.ravel(), starts), shape=(position_count, row_count))


def _banded_product(matrix: Array, rows: Array, table: Array) -> Array:
    """`matrix` @ `table`, without most of the zeros: positions are usually in order, and neighbours share `rows`."""
    product = np.empty((len(matrix), table.shape[1]))
    starts = np.arange(0, len(matrix), _POSITIONS_PER_BAND)
    first_rows, last_rows = np.minimum.reduceat(rows[0], starts), np.maximum.reduceat(rows[-1], starts)
    for start, first, last in zip(starts.tolist(), first_rows.tolist(), last_rows.tolist(), strict=True):
        band = slice(start, start + _POSITIONS_PER_BAND)
        np.matmul(matrix[band, first : last + 1], table[first : last + 1], out=product[band])
    return product


def lagrange_interpolate(table: Array, position: Array, points: int) -> Array:
    """Interpolate a table between its evenly spaced rows, by a polynomial through the nearest `points` of them.

    scipy has no sliding polynomial of high degree. Its nearest equivalent, an interpolating spline of the same degree,
    must first solve for all rows of the table, and takes 2 to 8 times as long (tests/benchmarks/numerics_beam.py).

    Parameters
    ----------
    table
        Real or complex values in double precision, with shape (row, …).
    position
        Fractional row numbers, as floats, with shape (position,). Outside the table the polynomial extrapolates.
    points
        The number of rows that each polynomial passes through, which is its degree plus one.

    Returns
    -------
    The interpolated values, with shape (position, …).
    """
    rows, weights = _stencil(position, len(table), points)
    if table.ndim == 1:
        return np.einsum("ij,ij->j", table.take(rows), weights)
    # The weights are real, so complex values are viewed as pairs of reals, which halves the arithmetic.
    real_table = np.ascontiguousarray(table).reshape(len(table), -1).view(float)
    matrix = _interpolation_matrix(rows, weights, len(table))
    in_bands = isinstance(matrix, np.ndarray) and real_table.shape[1] >= _FEWEST_COLUMNS_FOR_BANDS
    interpolated = _banded_product(matrix, rows, real_table) if in_bands else matrix @ real_table
    return interpolated.view(table.dtype).reshape(len(position), *table.shape[1:])
