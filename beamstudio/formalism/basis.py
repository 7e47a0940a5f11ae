"""Basis beams: a few linear combinations of detector groups that represent the beams of all of them.

The sums over neighbouring cells are matrices with a row and a column for each group of samples, so their cost grows
as the square of the number of groups. The beams of one instrument are alike, and a truncated singular value
decomposition (SVD) across the groups represents them with far fewer rows. The method is this project's own: see
docs/theory/local-window.md.
"""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array

MAX_GROUPS_WITHOUT_SVD = 12
"""Up to this many groups, each is its own basis beam, which is exact and need not be redone when a beam is edited.

The value is a judgement: above it, the quadratic cost of the pair sums is taken to outweigh those advantages.
"""
_MIN_TEMPERATURE_SINGULAR_VALUE = 1e-5
"""Relative amplitude below which a basis beam is dropped. tests/formalism/test_local.py finds the local window of 90
unlike beams unchanged to 1e-5."""
_AMPLITUDE_FLOOR = 0.03
"""Beams are fitted in relative terms until their amplitude has fallen to this fraction of its peak (B² ≈ 1e-3), and
in absolute terms beyond. A lower floor would spend basis beams on multipoles that carry almost no signal."""


def identity(groups: int, m_count: int) -> Array:
    """The exact basis, in which each group is its own basis beam, with shape (m, group, group)."""
    return np.broadcast_to(np.eye(groups, dtype=complex), (m_count, groups, groups))


def relative_to_amplitude(samples: Array, amplitude: Array, peak_amplitude: float) -> Array:
    """Divide beam `samples` (…, ℓ) by the beams' `amplitude` (ℓ,), so that an SVD gives each ℓ the same weight."""
    return samples / np.maximum(amplitude, _AMPLITUDE_FLOOR * peak_amplitude)


def svd_basis(blocks: Sequence[Array], min_singular_value: float, max_size: int | None = None) -> tuple[Array, float]:
    """The leading left singular vectors of each of several matrices of beam samples.

    Parameters
    ----------
    blocks
        Matrices of shape (group, sample). Each gets its own basis. The number of samples may differ between them.
    min_singular_value
        Vectors whose singular value is no larger than this are dropped.
    max_size
        The largest number of vectors to keep for a block, or None for no limit.

    Returns
    -------
    basis
        Orthonormal columns, with shape (block, group, basis beam). Blocks that need fewer are padded with zeros.
    truncation_error
        The Frobenius norm √(Σ σ²) of what `max_size` cuts off, for the block where that is largest.
    """
    kept_vectors, truncation_error = [], 0.0
    for block in blocks:
        vectors, singular_values, _ = np.linalg.svd(block, full_matrices=False)
        kept_vectors.append(vectors[:, singular_values > min_singular_value][:, :max_size])
        if max_size is not None:
            truncation_error = max(truncation_error, float(np.linalg.norm(singular_values[max_size:])))
    size = max(vectors.shape[1] for vectors in kept_vectors)
    basis = np.zeros((len(blocks), len(blocks[0]), size), complex)
    for index, vectors in enumerate(kept_vectors):
        basis[index, :, : vectors.shape[1]] = vectors
    return basis, truncation_error


def temperature_basis(group_modes: Array, scales: Array, m_count: int) -> Array:
    """An orthonormal basis U_m across the groups for each azimuthal mode, such that U_m U_m† b_m(ℓ) ≈ b_m(ℓ).

    The first basis vector is always proportional to `scales`, which is the case of all groups having the same beam.
    The SVD is of the remainder. So the beams are exact at ℓ = 0, and truncation affects only their differences.

    Parameters
    ----------
    group_modes
        Azimuthal modes b_g,m(ℓ) of each group's beam at a sample of multipoles, with shape (group, m, ℓ).
    scales
        The factor on each group's sample weights, with shape (group,). It equals b_g,0 at ℓ = 0.
    m_count
        The number of modes m = 0, 1, … that need a basis. Those beyond `group_modes` get the first vector only.

    Returns
    -------
    The basis, with shape (m, group, basis beam).
    """
    peak_amplitude = float(np.linalg.norm(scales))
    amplitude = np.sqrt((np.abs(group_modes) ** 2).sum(axis=(0, 1)))
    relative_modes = relative_to_amplitude(group_modes[:, :m_count], amplitude, peak_amplitude)
    common_beam = scales[:, None] / peak_amplitude
    differences = [modes - common_beam @ (common_beam.T @ modes) for modes in relative_modes.swapaxes(0, 1)]
    difference_basis, _ = svd_basis(differences, _MIN_TEMPERATURE_SINGULAR_VALUE)

    basis = np.zeros((m_count, len(scales), 1 + difference_basis.shape[2]), complex)
    basis[:, :, :1] = common_beam
    basis[: len(difference_basis), :, 1:] = difference_basis
    return basis


def project_onto_basis(group_modes: Array, basis: Array) -> Array:
    """The azimuthal modes of the basis beams, c_r,m(ℓ) = Σ_g U*_m,gr b_g,m(ℓ).

    Parameters
    ----------
    group_modes
        b_g,m(ℓ), with shape (group, m, ℓ).
    basis
        U, with shape (m, group, basis beam).

    Returns
    -------
    c, with shape (m, basis beam, ℓ), for the modes m that both arguments have.
    """
    m_count = min(group_modes.shape[1], len(basis))
    return basis[:m_count].conj().transpose(0, 2, 1) @ group_modes[:, :m_count].transpose(1, 0, 2)
