"""Bessel functions of kθ at a map's many radii θ, interpolated from a table along the radius."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from ..core.multipoles import lagrange_interpolate

_STENCIL = 8
_PHASE_STEP = 0.1
"""kΔθ at the highest k. With `_STENCIL` nodes the error is below 1e-11 (checked in tests/planets/test_tuned.py)."""
_FEWEST_WAVENUMBERS = 12
_FEWEST_RADII_PER_NODE = 3
"""With fewer of either, the table saves nothing. Both are judgements that affect only the speed."""


def _interpolated(bessel: Callable[[Array], Array], k: Array, radius: Array) -> Array:
    nodes_per_radian = k.max() / _PHASE_STEP
    node_count = int(radius.max(initial=0) * nodes_per_radian) + _STENCIL + 1
    if len(k) < _FEWEST_WAVENUMBERS or len(radius) < _FEWEST_RADII_PER_NODE * node_count or not nodes_per_radian:
        return bessel(np.outer(k, radius))
    # The function is even, and nodes at negative radii keep the stencil centred near 0.
    nodes = np.abs(np.arange(node_count) - _STENCIL // 2) / nodes_per_radian
    return lagrange_interpolate(bessel(np.outer(nodes, k)), radius * nodes_per_radian + _STENCIL // 2, _STENCIL).T


def at_radii(bessel: Callable[[Array], Array], k: Array, radius: Array, is_needed: Array) -> Array:
    """J(kθ) for a Bessel function J of even order, with shape (k, row, column). It is 0 wherever it is not needed.

    `k` ≥ 0 is in rad⁻¹. `radius` is in radians, and has shape (row, column), as the mask `is_needed` does.
    """
    if is_needed.all():
        return np.ascontiguousarray(_interpolated(bessel, k, radius.ravel())).reshape(len(k), *radius.shape)
    values = np.zeros((len(k), *radius.shape))
    values[:, is_needed] = _interpolated(bessel, k, radius[is_needed])
    return values
