"""Multipoles and wavenumbers, and interpolation between evenly spaced values of either."""

from functools import lru_cache
from math import comb

import numpy as np

from .arrays import Array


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
    points = min(points, length)
    first = np.clip(np.floor(position).astype(np.intp) - (points // 2 - 1), 0, length - points)
    index = first[:, None] + np.arange(points)
    distance = position[:, None] - index
    distance[np.abs(distance) < 1e-9] = 1e-100
    weights = _barycentric(points) / distance
    return index, weights / weights.sum(axis=1, keepdims=True)


def lagrange(table: Array, position: Array, points: int) -> Array:
    """`table` at fractional rows, by a polynomial through the nearest `points` rows.

    A local polynomial keeps its relative accuracy where the values are tiny; a spline or a sinc does not.
    """
    index, weights = _stencil(position, len(table), points)
    if table.ndim == 1:
        return np.einsum("ij,ij->i", table[index], weights)
    from scipy.sparse import csr_array

    starts = np.arange(len(position) + 1) * index.shape[1]
    matrix = csr_array((weights.ravel(), index.ravel(), starts), shape=(len(position), len(table)))
    rows = np.ascontiguousarray(table).reshape(len(table), -1).view(float)
    return (matrix @ rows).view(table.dtype).reshape(len(position), *table.shape[1:])
