"""Windows from the samples' true offsets δ within their pixels: Π² alone, and jointly with the beams."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array
from ..core.multipoles import lagrange
from ..scan.moments import OFFSET_TERMS

# The summary's Chebyshev series describes e^(−ik·δ) to 1e-4 while k·reach is under this.
PHASE_LIMIT = 12.0
_STEP, _STENCIL, _SPREAD = 0.3, 8, 32


@dataclass(frozen=True, eq=False)
class Shifts:
    """The ring harmonics, of order n, of F_m(k) = Σ_t w_t e^(−imβ_t) e^(−ik·δ_t), as table[node, m, n]."""

    reach: float
    table: Array

    @property
    def limit(self) -> float:
        return PHASE_LIMIT / self.reach

    def __call__(self, k: Array) -> Array:
        position = np.minimum(k, self.limit) * self.reach / _STEP + _STENCIL // 2
        return lagrange(self.table, position, _STENCIL)


@lru_cache(maxsize=1)
def _plane_waves() -> Array:
    """The Chebyshev coefficients of e^(−ik·δ) as [node, φ, a, b]: ε_a ε_b (−i)^(a+b) J_a(k_x) J_b(k_y)."""
    from scipy.special import jv

    phase = _STEP * np.arange(-_STENCIL // 2, PHASE_LIMIT / _STEP + _STENCIL)[:, None, None]
    phi = np.linspace(0, 2 * np.pi, 2 * _SPREAD, endpoint=False)[:, None]
    a = np.arange(OFFSET_TERMS)
    across = azimuthal.multiplicity(OFFSET_TERMS) * (-1j) ** a * jv(a, phase * np.cos(phi))
    # sin φ = cos(φ − 90°)
    return across[..., :, None] * np.roll(across, _SPREAD // 2, axis=1)[..., None, :]


def shifts(offsets: list[Array], reach: float) -> list[Shifts]:
    """From each group's offset moments [m, a, b], with rows for m = −M … M."""
    waves = _plane_waves()
    tables = []
    for moments in offsets:
        on_ring = np.tensordot(waves, np.concatenate([moments.conj()[:0:-1], moments]), axes=([2, 3], [1, 2]))
        harmonics = np.fft.fftshift(np.fft.fft(on_ring, axis=1, norm="forward"), axes=1)
        tables.append(Shifts(reach, np.ascontiguousarray(harmonics.transpose(0, 2, 1))))
    return tables


def hits_window(shift: Shifts, k: Array) -> Array:
    """Π² = the ring mean of |Σ χ_t e^(−ik·δ_t)|², for moments of order 0 whose weights sum to 1."""
    return (np.abs(shift(k)[:, 0]) ** 2).sum(axis=1)


def joint_window(b: Array, groups: list[Shifts], k: Array) -> tuple[Array, int]:
    """The ring mean of |Σ χ_t B̃_t(k) e^(−ik·δ_t)|² for b[group, m, k], and the number of orders that it holds."""
    held_orders = (groups[0].table.shape[1] + 1) // 2
    m_count = min(b.shape[1], held_orders)
    total = np.zeros((len(k), 2 * m_count - 1 + 2 * _SPREAD), complex)
    for harmonics, shift in zip(b, groups, strict=True):
        for row, b_m in enumerate(azimuthal.both_signs(harmonics[:m_count])):
            one_order = Shifts(shift.reach, shift.table[:, row + held_orders - m_count])
            total[:, row : row + 2 * _SPREAD] += b_m[:, None] * one_order(k)
    return (np.abs(total) ** 2).sum(axis=1), m_count
