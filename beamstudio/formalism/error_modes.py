"""The window's error: its budget by source, and modes M with M Mᵀ = Cov(B_ℓ). Arrays are [mode, ℓ]."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .effective import signed_root

SIZE = "ε"
_KEPT_VARIANCE = 0.995


@dataclass(frozen=True, eq=False)
class BeamUncertainty:
    """The 1σ error of √B²_eff from each source. `modes` are there only for an export, and start with that of ε."""

    sources: dict[str, Array]
    modes: Array | None = None

    def total(self, length: int, *, without: str = "") -> Array:
        errors = [error for name, error in self.sources.items() if name != without]
        return np.sqrt(sum((error**2 for error in errors), np.zeros(length)))


def pinned(modes: Array, amplitude: Array, at: int) -> Array:
    """The modes of B/B[at], times B[at]: all are 0 there."""
    return modes - np.outer(modes[:, at], amplitude / (amplitude[at] or 1e-300))


def size_mode(b2: Array, change: Array, at_the_norm: float) -> Array:
    """B + this is the window of a beam that is larger by ε, from its ΔC/C."""
    return signed_root(b2) * (signed_root((1 + change) / (1 + at_the_norm or 1e-300)) - 1)


def compressed(modes: Array) -> Array:
    """No more modes than columns, with the same covariance."""
    return np.asarray(np.linalg.qr(modes, mode="r")) if len(modes) > modes.shape[1] else modes


def principal(modes: Array, amplitude: Array, useful: Array) -> Array:
    """The fewest modes that hold 99% of the variance at every `useful` ℓ, largest first in δB/B."""
    sigma = np.linalg.norm(modes, axis=0)
    useful = useful & (sigma > 1e-6 * sigma.max(initial=0)) & (amplitude != 0)
    if not useful.any():
        return modes[:0]
    # The subspace is chosen on δB/σ, since every ℓ has the same claim to its own variance.
    left, values, right = np.linalg.svd(modes[:, useful] / sigma[useful], full_matrices=False)
    held = np.cumsum((values[:, None] * right) ** 2, axis=0).min(axis=1)
    leading = left[:, : int(np.searchsorted(held, _KEPT_VARIANCE)) + 1].T @ modes
    ordered = np.linalg.svd(leading[:, useful] / amplitude[useful], full_matrices=False)[0].T @ leading
    return np.asarray(ordered * np.where(ordered.sum(axis=1, keepdims=True) < 0, -1, 1))
