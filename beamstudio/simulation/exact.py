"""Two exact calculations for `verify --exact`, which need no simulated skies.

They are the signal covariance between pixels that each have their own beam, and the average pixel beam under correlated
noise. Both are general expressions of Wu et al. (2001), affordable only on a small patch.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import jv

from ..beam import azimuthal
from ..core import progress
from ..core.arrays import Array
from .mapmaker import MapMaker
from .patch import Patch
from .sky import FourierModes
from .timestream import DetectorGroup, group_harmonics

_OFFSET_TERMS = 6
"""Chebyshev terms for the phase of a sample's offset in its pixel. At the Nyquist wavenumber, the first term that is
left out is 2 J₆(π/2) = 6e-4."""
_CENTRED_OFFSET = 1e-6
"""In pixels. If no sample is further than this from its pixel's centre, the offsets are only rounding errors."""
_MIN_AMPLITUDE = 1e-5
"""Azimuthal modes whose |b_m| never exceeds this are left out. They change B² by about as much, at most."""
_MIN_ROTATED_AMPLITUDE = 3e-4
"""The same after averaging over rotations, where a mode contributes only its square: here, under 1e-7."""
_WAVES_AT_ONCE = 2048
"""Bounds the (pixel, wave) arrays to 170 MB on the largest patch."""
_RING_POINTS = 2048
"""Directions at which a beam's transform is tabulated. The nearest is within 0.09° of the true one."""

_BeamModes = dict[tuple[int, int], Array]
"""(b_m e^(imφ))* at each wavevector, with φ from +x, by detector group and m."""


def signal_covariance(
    patch: Patch, modes: FourierModes, beams: Sequence[Array], *, rotate_beams: bool = False
) -> Array:
    """The signal covariance of a map made with white noise: the flat-sky form of Wu et al. (2001), eqs. 2-8 and 4-5.

    C_pp′ = Σ_k C_k R_p(k) R*_p′(k), with R_p(k) = Σ_t ξ_t B̃*_t(k) e^(ik·x_t)

    The sum is over the samples t in pixel p, and ξ_t is a sample's fraction of the pixel's weight.

    Parameters
    ----------
    patch
        The samples.
    modes
        The wavevectors, and their variances C_k.
    beams
        Each detector group's beam from `beam_on_modes`, with shape (m, k_y, k_x).
    rotate_beams
        Average over a common rotation of all the beams, which removes the terms between different m.

    Returns
    -------
    The covariance in µK², with shape (pixel, pixel).
    """
    # The sky is real, so the wave at −k contributes as much as the wave at k.
    half_plane = (modes.variance > 0) & ((modes.ky > 0) | ((modes.ky == 0) & (modes.kx > 0)))
    kx, ky, amplitude = modes.kx[half_plane], modes.ky[half_plane], np.sqrt(2 * modes.variance[half_plane])
    beam_modes = {
        (group, m): values.conj()
        for group, beam in enumerate(beams)
        for m, values in enumerate(azimuthal.with_negative_m(beam[:, half_plane]), start=1 - len(beam))
        if np.abs(values).max() > _MIN_AMPLITUDE
    }
    if not rotate_beams:
        return _covariance(patch, kx, ky, amplitude, beam_modes)
    m_values = {m for (_, m), values in beam_modes.items() if np.abs(values).max() > _MIN_ROTATED_AMPLITUDE}
    covariance = np.zeros((patch.count, patch.count))
    for m in sorted(m_values):
        with_this_m = {key: values for key, values in beam_modes.items() if key[1] == m}
        covariance += _covariance(patch, kx, ky, amplitude, with_this_m)
    return covariance


def _pixel_moments(patch: Patch, term_count: int, groups_and_m: Sequence[tuple[int, int]]) -> Array:
    """Σ_t ξ_t e^(imβ_t) T_a(u_t) T_b(v_t) over one group's samples in each pixel, for offsets u and v within ±1.

    Rows are pixels. Columns run over (group and m, a, b), flattened.

    ξ_t is a sample's fraction of its pixel's total weight, over all groups. T_a are Chebyshev polynomials, and u and
    v are in half pixels.
    """
    chebyshev_u, chebyshev_v = (
        np.polynomial.chebyshev.chebvander(2 * offset / patch.step, term_count - 1) for offset in patch.offsets()
    )
    basis = (chebyshev_u[:, :, None] * chebyshev_v[:, None, :]).reshape(len(patch.x), -1)
    xi = patch.weight / np.bincount(patch.pixel, patch.weight)[patch.pixel]
    pixel_and_sample = patch.pixel, np.arange(len(xi))
    sums = [
        sparse.csr_array((xi * (patch.group == group) * np.exp(1j * m * patch.beta), pixel_and_sample)) @ basis
        for group, m in groups_and_m
    ]
    return np.hstack(sums).astype(np.complex64)


def _phase_coefficients(z: Array, term_count: int) -> Array:
    """The coefficients of e^(izu) = Σ_a ε_a i^a J_a(z) T_a(u), with shape (a, z). ε_0 = 1, and otherwise ε_a = 2."""
    degree = np.arange(term_count)[:, None]
    # The wavevectors of a box have few distinct components.
    distinct, inverse = np.unique(z, return_inverse=True)
    return azimuthal.multiplicity(term_count)[:, None] * 1j**degree * jv(degree, distinct)[:, inverse]


def _covariance(patch: Patch, kx: Array, ky: Array, amplitude: Array, beam_modes: _BeamModes) -> Array:
    """Re Σ_k amplitude² R_p(k) R*_p′(k), where R_p is built from these azimuthal modes alone.

    R_p(k) = Σ_t ξ_t Σ_m (b_m e^(imφ))* e^(i(k·x_t + mβ_t)) is pixel p's response to a plane wave, with φ from +x.
    `kx` and `ky` (in rad⁻¹) and `amplitude` (in µK) have shape (wave,). The result is in µK², with shape (pixel,
    pixel).
    """
    has_offsets = np.abs(patch.offsets()).max() > _CENTRED_OFFSET * patch.step
    term_count, max_offset = (_OFFSET_TERMS, patch.step / 2) if has_offsets else (1, 0.0)
    moments = _pixel_moments(patch, term_count, list(beam_modes))
    beam_values = np.array(list(beam_modes.values()), np.complex64)
    row, column = patch.rows_and_columns
    centres = patch.step * np.arange(patch.size)[:, None]
    covariance = np.zeros((patch.count, patch.count))
    for start in progress.track("Building the exact covariance", range(0, len(kx), _WAVES_AT_ONCE)):
        block = slice(start, start + _WAVES_AT_ONCE)
        along_x, along_y = (_phase_coefficients(k[block] * max_offset, term_count) for k in (kx, ky))
        offset_phases = (along_x[:, None] * along_y[None, :]).reshape(term_count**2, -1).astype(np.complex64)
        response = moments @ (beam_values[:, None, block] * offset_phases).reshape(moments.shape[1], -1)
        response *= (amplitude[block] * np.exp(1j * centres * kx[block])).astype(np.complex64)[column]
        response *= np.exp(1j * centres * ky[block]).astype(np.complex64)[row]
        real_and_imaginary = response.view(np.float32).astype(float)
        covariance += real_and_imaginary @ real_and_imaginary.T
    return covariance


def average_pixel_beam(
    maker: MapMaker, detector_groups: Sequence[DetectorGroup], k: Array, directions: int = 12
) -> Array:
    """The power of the average pixel beam, for any noise: Wu et al. (2001), eqs. 8-2 and 4-9.

    B̄ = H Uᵀ C_N⁻¹ diag(C_N Aᵀ N⁻¹ B_δ), with H = (Uᵀ C_N⁻¹ U)⁻¹ and U a column of ones

    The diagonal is the map of a plane wave that each sample sees through its own beam, divided by the wave's phase at
    each pixel's centre. It therefore includes the pixel smoothing.

    Parameters
    ----------
    maker
        Holds the samples and their noise.
    detector_groups
        The detectors of each group in the patch.
    k
        Wavenumbers, in rad⁻¹.
    directions
        The number of wave directions to average over, evenly spaced in 180°.

    Returns
    -------
    The mean of |B̄|² over those directions, at each k.
    """
    patch = maker.patch
    row, column = patch.rows_and_columns
    pixel_weights = maker.weight_matrix.sum(axis=0) / maker.weight_matrix.sum()
    harmonics = [group_harmonics(group, k) if group else np.zeros((1, len(k))) for group in detector_groups]
    phi = np.linspace(0, np.pi, directions, endpoint=False)
    ring_step = 2 * np.pi / _RING_POINTS
    power = []
    for i in progress.track("Averaging the pixel beam", range(len(k))):
        rings = np.array(
            [azimuthal.transform_on_ring(b[: _RING_POINTS // 2, i, None], _RING_POINTS)[:, 0] for b in harmonics]
        )
        kx, ky = k[i] * np.cos(phi), k[i] * np.sin(phi)
        projections = []
        for direction, wave_kx, wave_ky in zip(phi, kx, ky, strict=True):
            ring_index = np.rint((direction - patch.beta) / ring_step).astype(np.intp) % _RING_POINTS
            wave = rings[patch.group, ring_index] * np.exp(-1j * (wave_kx * patch.x + wave_ky * patch.y))
            projections += [maker.project(wave.real), maker.project(wave.imag)]
        # Real and imaginary parts alternate, so the columns pair up into one complex map for each direction.
        maps = np.ascontiguousarray(maker.solve(np.transpose(projections))).view(complex)
        centre_phases = np.exp(1j * patch.step * (np.outer(column, kx) + np.outer(row, ky)))
        power.append(np.mean(np.abs(pixel_weights @ (maps * centre_phases)) ** 2))
    return np.array(power)
