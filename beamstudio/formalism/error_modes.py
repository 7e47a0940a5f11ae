"""The statistical uncertainty of a beam's amplitude B_ℓ, as error modes.

Error modes are rows M_i(ℓ) whose products give the covariance: Cov(B_ℓ, B_ℓ′) = Σ_i M_i(ℓ) M_i(ℓ′). A likelihood
marginalises over the beam as B_ℓ + Σ_i a_i M_i(ℓ), with a unit Gaussian prior on each a_i. Arrays of modes have shape
(mode, ℓ), and are dimensionless like B_ℓ.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.notes import ErrorSource
from .bounds import MIN_POWER
from .effective import signed_root

_KEPT_VARIANCE = 0.995
"""The exported modes promise 99% of the variance at every ℓ. Half of the rest is left for interpolating them."""
_NEGLIGIBLE_ERROR = 1e-6
"""As a fraction of the largest σ_ℓ. Smaller errors are rounding, as at the ℓ where the window is normalised."""


@dataclass(frozen=True, eq=False)
class BeamUncertainty:
    """The 1σ errors of B_ℓ = √|B²_eff|, each with one value for each ℓ. They are independent of one another.

    Attributes
    ----------
    from_size
        The error from the beam-size error ε, which is zero if none is given.
    sources
        The error from each of the others: the maps' noise, the wing model, and the stated errors of corrections.
    modes
        The error modes of them all, starting with that of ε. Only an export with errors computes them.
    at_nodes
        A few multipoles, and every mode of the `sources` at them, with shape (mode, node). The app has these too.
    """

    from_size: Array
    sources: dict[ErrorSource, Array]
    modes: Array | None = None
    at_nodes: tuple[Array, Array] | None = None

    @property
    def measurement(self) -> Array:
        """The `sources` in quadrature."""
        return np.sqrt(sum((error**2 for error in self.sources.values()), np.zeros(len(self.from_size))))

    @property
    def total(self) -> Array:
        return np.hypot(self.from_size, self.measurement)


def normalised_modes(modes: Array, amplitude: Array, index: int) -> Array:
    """The modes of a beam that is rescaled to be exact at one multipole ℓ₀, the `index`-th.

    M′_i(ℓ) = M_i(ℓ) − M_i(ℓ₀) B_ℓ/B_ℓ₀, so every mode vanishes at ℓ₀. `amplitude` is B_ℓ.
    """
    return modes - np.outer(modes[:, index], amplitude / (amplitude[index] or MIN_POWER))


def size_error_mode(b2: Array, size_error: Array, error_at_normalisation: float) -> Array:
    """The error mode of the beam's size: B_ℓ of a beam that is wider by ε, minus B_ℓ.

    `size_error` is ΔC_ℓ/C_ℓ for +ε (Wu et al. 2001, eq. 7-5), and `error_at_normalisation` is its value at the ℓ where
    the window is normalised. The mode is B_ℓ (√((1 + ΔC_ℓ/C_ℓ) / (1 + ΔC_ℓ₀/C_ℓ₀)) − 1).
    """
    power_ratio = (1 + size_error) / (1 + error_at_normalisation or MIN_POWER)
    return signed_root(b2) * (signed_root(power_ratio) - 1)


def compress_modes(modes: Array) -> Array:
    """Modes with exactly the same covariance, and no more of them than there are multipoles: R of M = QR."""
    return np.asarray(np.linalg.qr(modes, mode="r")) if len(modes) > modes.shape[1] else modes


def principal_modes(modes: Array, amplitude: Array, matters: Array) -> Array:
    """The fewest modes that keep 99% of the variance at every multipole that matters.

    Parameters
    ----------
    modes
        Error modes of B_ℓ, with shape (mode, ℓ).
    amplitude
        B_ℓ.
    matters
        A mask of the multipoles whose variance must be kept.

    Returns
    -------
    Orthogonal combinations of the modes, with shape (fewer modes, ℓ). They are ordered by their size in δB/B, and each
    has a positive sum.
    """
    sigma = np.linalg.norm(modes, axis=0)
    matters = matters & (sigma > _NEGLIGIBLE_ERROR * sigma.max(initial=0)) & (amplitude != 0)
    if not matters.any():
        return modes[:0]
    # The subspace is chosen on δB/σ, so that every multipole counts equally however small its error is.
    combinations, singular_values, patterns = np.linalg.svd(modes[:, matters] / sigma[matters], full_matrices=False)
    least_kept = np.cumsum((singular_values[:, None] * patterns) ** 2, axis=0).min(axis=1)
    count = int(np.searchsorted(least_kept, _KEPT_VARIANCE)) + 1
    leading = combinations[:, :count].T @ modes
    rotation = np.linalg.svd(leading[:, matters] / amplitude[matters], full_matrices=False)[0]
    ordered = rotation.T @ leading
    return np.asarray(ordered * np.where(ordered.sum(axis=1, keepdims=True) < 0, -1, 1))
