"""Multipoles and wavenumbers, and interpolation between evenly spaced values of either."""

from functools import lru_cache
from math import comb
from typing import Any

import numpy as np

from .arrays import Array

_DENSE = 1 << 18


def wavenumber(ell: Array | float) -> Array:
    """k = √(ℓ(ℓ+1)), with which a flat sky best matches the sphere."""
    ell = np.asarray(ell, float)
    return np.sqrt(ell * (ell + 1))


def multipole(k: Array | float) -> Array:
    return np.sqrt(np.square(k) + 0.25) - 0.5


@lru_cache
def _barycentric(points: int) -> Array:
    return np.array([(-1.0) ** j * comb(points - 1, j) for j in range(points)])


def _stencil(position: Array, length: int, points: int) -> tuple[Array, Array]:
    """Rows and their weights, each as [point, position]."""
    points = min(points, length)
    first = np.clip(position.astype(np.intp) - (points // 2 - 1), 0, length - points)
    within = position - first
    # The weights divide by the distance to each row, so a position on a row is moved off it by a hair.
    within[within == np.rint(within)] += 1e-14
    offsets = np.arange(points)[:, None]
    weights: Array = within - offsets
    np.divide(_barycentric(points)[:, None], weights, out=weights)
    weights /= weights.sum(axis=0)
    return first + offsets, weights


def _as_matrix(index: Array, weights: Array, length: int) -> Any:
    """[position, row]. BLAS gets through a short table's zeros sooner than a sparse product skips them."""
    count = index.shape[1]
    if length <= 12 * len(index) and count * length <= _DENSE:
        matrix = np.zeros((count, length))
        matrix[np.arange(count), index] = weights
        return matrix
    from scipy.sparse import csr_array

    return csr_array((weights.T.ravel(), index.T.ravel(), np.arange(count + 1) * len(index)), shape=(count, length))


def lagrange(table: Array, position: Array, points: int) -> Array:
    """`table` at fractional rows, by a polynomial through the nearest `points` rows.

    A local polynomial keeps its relative accuracy where the values are tiny; a spline or a sinc does not.
    """
    index, weights = _stencil(position, len(table), points)
    if table.ndim == 1:
        return np.einsum("ij,ij->j", table.take(index), weights)
    rows = np.ascontiguousarray(table).reshape(len(table), -1).view(float)
    return (_as_matrix(index, weights, len(table)) @ rows).view(table.dtype).reshape(len(position), *table.shape[1:])
