"""A few shapes that span many groups' beams, so that sums over pairs of groups cost no more than sums over groups."""

import numpy as np

from ..core.arrays import Array

FEW_GROUPS = 12
"""Up to this many, each group is a shape of its own, and nothing is approximated."""
_DROPPED_AMPLITUDE = 1e-5
FAINTEST_AMPLITUDE = 0.03


def identity(groups: int, orders: int) -> Array:
    return np.broadcast_to(np.eye(groups, dtype=complex), (orders, groups, groups))


def spanning(samples: Array, scales: Array, orders: int) -> Array:
    """Orthonormal shapes as [m, group, shape], for beams sampled as [group, m, ℓ], each summing to its scale at ℓ = 0.

    The first shape is always the scales themselves, so the part that is dropped has no mean.
    """
    amplitude = np.sqrt((np.abs(samples) ** 2).sum(axis=(0, 1)))
    relative = samples / np.maximum(amplitude, FAINTEST_AMPLITUDE * np.linalg.norm(scales))
    mean, shapes = scales[:, None] / np.linalg.norm(scales), []
    for m in range(min(orders, samples.shape[1])):
        vectors, sizes, _ = np.linalg.svd(relative[:, m] - mean @ (mean.T @ relative[:, m]), full_matrices=False)
        shapes.append(np.hstack([mean, vectors[:, sizes > _DROPPED_AMPLITUDE]]))
    basis = np.zeros((orders, len(scales), max(shape.shape[1] for shape in shapes)), complex)
    basis[:, :, :1] = mean
    for m, shape in enumerate(shapes):
        basis[m, :, : shape.shape[1]] = shape
    return basis


def in_basis(grouped: Array, basis: Array) -> Array:
    """b[group, m, ℓ] as [m, shape, ℓ], for the orders that both have."""
    orders = min(grouped.shape[1], len(basis))
    return basis[:orders].conj().transpose(0, 2, 1) @ grouped[:, :orders].transpose(1, 0, 2)
