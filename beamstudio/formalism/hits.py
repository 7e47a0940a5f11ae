"""Pixel smoothing computed from where the samples really fall within their pixels.

Binning moves sample t by its offset δ_t from the pixel centre, which multiplies its beam's transform by e^(−ik·δ_t)
(Wu et al. 2001, eqs. 8-4 and 8-5). The scan summary stores the distribution of δ as Chebyshev moments. This module
turns them into the pixel window Π², and into the joint window of beam and pixel.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..beam import azimuthal
from ..core.arrays import Array
from ..core.multipoles import lagrange_interpolate
from ..scan.moments import OFFSET_TERMS

_MAX_PHASE = 12.0
"""The largest k × (pixel half-width), in radians, that the summary's 20 Chebyshev terms describe. The first omitted
term goes as J_20, which is 2.5e-4 here and grows quickly beyond."""
_PHASE_STEP = 0.3
"""The table's spacing in k × (pixel half-width): about 20 nodes to a period of e^(−ik·δ) at the pixel's edge."""
_STENCIL = 8
"""Nodes in each interpolating polynomial. With that spacing, its error is well below that of the Chebyshev series."""
_MAX_HARMONIC = 32
"""Harmonics e^(inφ) are kept for −32 ≤ n < 32. They fall as J_n(k|δ|), under 1e-6 at n = 32 in a pixel's corner."""
_QUADRATURE_NODES = 32
"""For the plane wave's coefficients. Their error is then at most 2 J_45(14.1), which is below rounding."""


@dataclass(frozen=True, eq=False)
class OffsetTransform:
    """The Fourier transform of the samples' offsets δ within their pixels, jointly with their orientations β.

        F_m(k, φ) = Σ_t w_t e^(−imβ_t) e^(−ik·δ_t) = Σ_n F_m,n(k) e^(inφ)

    φ is the direction of the wave vector, counter-clockwise from +x. F_0 is the weighted transform of Π(x) in Wu et al.
    (2001), eq. 8-7.

    Attributes
    ----------
    half_width
        The largest offset along either axis of a pixel, in radians.
    table
        F_m,n at evenly spaced k, with shape (node, m, n). m runs from −M to M, and n from −32 to 31.
    """

    half_width: float
    table: Array

    @property
    def max_wavenumber(self) -> float:
        """The largest k, in rad⁻¹, at which the transform is accurate."""
        return _MAX_PHASE / self.half_width

    def __call__(self, k: Array) -> Array:
        """F_m,n(k), with shape (k, m, n). It is held constant above `max_wavenumber`."""
        position = np.minimum(k, self.max_wavenumber) * self.half_width / _PHASE_STEP + _STENCIL // 2
        return lagrange_interpolate(self.table, position, _STENCIL)


@lru_cache(maxsize=1)
def _plane_wave_coefficients() -> tuple[Array, Array]:
    """The Chebyshev coefficients of a plane wave across a pixel, as factors of shape (node, φ, a) and (node, φ, b).

    With δ = h (u, v) for a half-width h, the Jacobi–Anger expansion gives

        e^(−ik·δ) = Σ_ab ε_a ε_b (−i)^(a+b) J_a(kh cos φ) J_b(kh sin φ) T_a(u) T_b(v)

    where ε_0 = 1, and ε_a = 2 otherwise. The nodes are evenly spaced in kh.

    φ is counter-clockwise from +x.
    """
    phase = _PHASE_STEP * np.arange(-_STENCIL // 2, _MAX_PHASE / _PHASE_STEP + _STENCIL)[:, None, None]
    phi = np.linspace(0, 2 * np.pi, 2 * _MAX_HARMONIC, endpoint=False)[:, None]
    # (−i)^a J_a(z) is the mean of e^(−iz cos θ) cos aθ over θ, which is far quicker than the Bessel functions.
    theta = (np.arange(_QUADRATURE_NODES) + 0.5) * np.pi / _QUADRATURE_NODES
    cosines = np.cos(np.outer(theta, np.arange(OFFSET_TERMS))) * azimuthal.multiplicity(OFFSET_TERMS)
    along_x = np.exp(-1j * (phase * np.cos(phi) * np.cos(theta))) @ (cosines / _QUADRATURE_NODES)
    # sin φ = cos(φ − 90°), which is a shift by a quarter of the directions.
    return along_x, np.roll(along_x, len(phi) // 4, axis=1)


def offset_transform(offset_moments: Array, half_width: float) -> OffsetTransform:
    """Tabulate F_m(k, φ) = Σ_t w_t e^(−imβ_t) e^(−ik·δ_t) from the moments in a scan summary.

    Parameters
    ----------
    offset_moments
        Σ_t w_t e^(−imβ_t) T_a(u_t) T_b(v_t) for m ≥ 0, with shape (m, a, b). T are Chebyshev polynomials, and
        (u, v) = δ / `half_width`.
    half_width
        The largest offset along either axis of a pixel, in radians.
    """
    both_signs_of_m = np.concatenate([offset_moments.conj()[:0:-1], offset_moments])
    along_x, along_y = _plane_wave_coefficients()
    by_m = [np.einsum("nfb,nfb->nf", np.tensordot(along_x, moments, 1), along_y) for moments in both_signs_of_m]
    by_direction = np.stack(by_m, axis=2)  # (node, φ, m)
    harmonics = np.fft.fftshift(np.fft.fft(by_direction, axis=1, norm="forward"), axes=1)  # (node, n, m)
    return OffsetTransform(half_width, np.ascontiguousarray(harmonics.transpose(0, 2, 1)))


def hits_window(offsets: OffsetTransform, k: Array) -> Array:
    """The pixel window Π²(k) = ⟨|Σ_t χ_t e^(−ik·δ_t)|²⟩_φ = Σ_n |F_0,n(k)|², with the shape of `k` (in rad⁻¹).

    This is Wu et al. (2001), eq. 8-7, with sample weights χ_t that sum to 1. `offsets` must hold m = 0 only.
    """
    return (np.abs(offsets(k)[:, 0]) ** 2).sum(axis=1)


def joint_window(group_modes: Array, group_offsets: list[OffsetTransform], k: Array) -> tuple[Array, int]:
    """The window of beam and pixel together, without assuming that they factorise. Wu et al. (2001), eqs. 8-4 and 8-8.

        B²_joint(k) = ⟨|Σ_t χ_t B̃_t(k) e^(−ik·δ_t)|²⟩_φ = Σ_j |Σ_g Σ_m b_g,m(k) F_g,m,j−m(k)|²

    Parameters
    ----------
    group_modes
        Azimuthal modes b_g,m(k) of each group's beam, times the factor on its weights, with shape (group, m, k).
    group_offsets
        F_g of each group.
    k
        Wavenumbers in rad⁻¹, with shape (k,).

    Returns
    -------
    window
        B²_joint, with shape (k,).
    m_count
        The number of beam modes m = 0, 1, … that are included. The summary may have fewer than the beams do.
    """
    stored_m_count = (group_offsets[0].table.shape[1] + 1) // 2
    m_count = min(group_modes.shape[1], stored_m_count)
    first_row = stored_m_count - m_count
    harmonic_count = 2 * _MAX_HARMONIC
    # A product of two series in φ is a convolution of their harmonics: mode m shifts those of F_m by m columns.
    product = np.zeros((len(k), 2 * m_count - 1 + harmonic_count), complex)
    for modes, offsets in zip(group_modes, group_offsets, strict=True):
        for row, b_m in enumerate(azimuthal.with_negative_m(modes[:m_count])):
            offsets_of_mode = OffsetTransform(offsets.half_width, offsets.table[:, first_row + row])
            product[:, row : row + harmonic_count] += b_m[:, None] * offsets_of_mode(k)
    return (np.abs(product) ** 2).sum(axis=1), m_count
