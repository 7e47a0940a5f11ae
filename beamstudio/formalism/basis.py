"""A few shapes that span many groups' beams, so that sums over pairs of groups cost no more than sums over groups."""

import numpy as np

from ..core.arrays import Array

FEW_GROUPS = 12
"""Up to this many, each group is a shape of its own, and nothing is approximated."""
_DROPPED_AMPLITUDE = 1e-5
FAINTEST_AMPLITUDE = 0.03


def identity(groups: int, m_count: int) -> Array:
    return np.broadcast_to(np.eye(groups, dtype=complex), (m_count, groups, groups))


def spanning(samples: Array, scales: Array, m_count: int) -> Array:
    """Orthonormal shapes as [m, group, shape], for beams sampled as [group, m, ℓ], each summing to its scale at ℓ = 0.

    The first shape is always the scales themselves, so the part that is dropped has no mean.
    """
    amplitude = np.sqrt((np.abs(samples) ** 2).sum(axis=(0, 1)))
    relative = samples / np.maximum(amplitude, FAINTEST_AMPLITUDE * np.linalg.norm(scales))
    mean, basis_beams = scales[:, None] / np.linalg.norm(scales), []
    for m in range(min(m_count, samples.shape[1])):
        vectors, sizes, _ = np.linalg.svd(relative[:, m] - mean @ (mean.T @ relative[:, m]), full_matrices=False)
        basis_beams.append(np.hstack([mean, vectors[:, sizes > _DROPPED_AMPLITUDE]]))
    basis = np.zeros((m_count, len(scales), max(shape.shape[1] for shape in basis_beams)), complex)
    basis[:, :, :1] = mean
    for m, shape in enumerate(basis_beams):
        basis[m, :, : shape.shape[1]] = shape
    return basis


def in_basis(grouped: Array, basis: Array) -> Array:
    """b[group, m, ℓ] as [m, shape, ℓ], for the orders that both have."""
    m_count = min(grouped.shape[1], len(basis))
    return basis[:m_count].conj().transpose(0, 2, 1) @ grouped[:, :m_count].transpose(1, 0, 2)
