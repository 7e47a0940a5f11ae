"""The paper's two general fall-backs: the exact pixel covariance, and the pixel beam under correlated noise."""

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
from .timestream import Crew, group_harmonics

_OFFSET_TERMS = 6
_MODES_AT_ONCE = 2048


def _pixel_moments(patch: Patch, terms: int, wanted: Sequence[tuple[int, int]]) -> Array:
    """Σ_t ξ_t e^(imβ_t) T_a(u_t) T_b(v_t) as [pixel, (group and m, a, b)], for offsets u, v within ±1."""
    u, v = (np.polynomial.chebyshev.chebvander(2 * offset / patch.step, terms - 1) for offset in patch.offsets())
    basis = (u[:, :, None] * v[:, None, :]).reshape(len(u), -1)
    xi = patch.weight / np.bincount(patch.pixel, patch.weight)[patch.pixel]
    where = patch.pixel, np.arange(len(xi))
    sums = [sparse.csr_array((xi * (patch.group == g) * np.exp(1j * m * patch.beta), where)) @ basis for g, m in wanted]
    return np.hstack(sums).astype(np.complex64)


def _bessel(m_count: Array, arguments: Array) -> Array:
    """A box's modes have few distinct components."""
    distinct, where = np.unique(arguments, return_inverse=True)
    return jv(m_count, distinct)[:, where]


def signal_covariance(patch: Patch, modes: FourierModes, beams: Sequence[Array], *, turning: bool = False) -> Array:
    """C_pp′ = Σ_k C_k R_p(k) R*_p′(k), where R_p(k) = Σ_t ξ_t B̃*_t(k) e^(ik·x_t) is pixel p's own beam.

    With `turning`, it is the mean over every turn of all the beams together, in which different orders do not meet.
    """
    half = (modes.variance > 0) & ((modes.ky > 0) | ((modes.ky == 0) & (modes.kx > 0)))
    responses = {
        (group, m - len(beam) + 1): order.conj()
        for group, beam in enumerate(beams)
        for m, order in enumerate(azimuthal.both_signs(beam[:, half]))
        if np.abs(order).max() > 1e-5
    }
    sets = [responses]
    if turning:
        # On its own, an order counts by its square.
        m_count = {m for (_, m), response in responses.items() if np.abs(response).max() > 3e-4}
        sets = [{key: response for key, response in responses.items() if key[1] == m} for m in sorted(m_count)]
    waves = modes.kx[half], modes.ky[half], np.sqrt(2 * modes.variance[half])
    return sum(
        (_covariance(patch, *waves, response_set) for response_set in sets), np.zeros((patch.count, patch.count))
    )


def _covariance(patch: Patch, kx: Array, ky: Array, amplitude: Array, responses: dict[tuple[int, int], Array]) -> Array:
    terms = _OFFSET_TERMS if np.abs(patch.offsets()).max() > 1e-6 * patch.step else 1
    moments = _pixel_moments(patch, terms, list(responses))
    on_modes = np.array(list(responses.values()), np.complex64)
    a = np.arange(terms)[:, None]
    row, column = patch.rows_and_columns
    covariance = np.zeros((patch.count, patch.count))
    for first in progress.tracked("Building the exact covariance", range(0, len(kx), _MODES_AT_ONCE)):
        block = slice(first, first + _MODES_AT_ONCE)
        # e^(ikδ) = Σ_a ε_a i^a J_a(k·step/2) T_a(u); hits at the centres need no such series.
        across, up = (
            azimuthal.multiplicity(terms)[:, None] * 1j**a * _bessel(a, k[block] * patch.step / 2 * (terms > 1))
            for k in (kx, ky)
        )
        shifts = (across[:, None] * up[None, :]).reshape(terms**2, -1).astype(np.complex64)
        response = moments @ (on_modes[:, None, block] * shifts).reshape(moments.shape[1], -1)
        centres = patch.step * np.arange(patch.size)[:, None]
        response *= (amplitude[block] * np.exp(1j * centres * kx[block])).astype(np.complex64)[column]
        response *= np.exp(1j * centres * ky[block]).astype(np.complex64)[row]
        parts = response.view(np.float32).astype(float)
        covariance += parts @ parts.T
    return covariance


def average_pixel_beam(maker: MapMaker, detector_groups: Sequence[Crew], k: Array, directions: int = 12) -> Array:
    """The ring mean of |B̄|², with B̄ = H Uᵀ C_N⁻¹ diag(C_N AᵀN⁻¹ B_δ) and H = (UᵀC_N⁻¹U)⁻¹.

    The diagonal is the map of a plane wave seen through each sample's beam, with the pixel's own phase taken out.
    """
    patch = maker.patch
    row, column = patch.rows_and_columns
    pixel_weights = maker.weight_matrix.sum(axis=0) / maker.weight_matrix.sum()
    harmonics = [group_harmonics(crew, k) if crew else np.zeros((1, len(k))) for crew in detector_groups]
    phi = np.linspace(0, np.pi, directions, endpoint=False)
    power, table = [], np.linspace(0, 2 * np.pi, 2048, endpoint=False)
    for at in progress.tracked("Averaging the pixel beam", range(len(k))):
        rings = np.array([azimuthal.on_ring(b[: len(table) // 2, at, None], len(table))[:, 0] for b in harmonics])
        kx, ky = k[at] * np.cos(phi), k[at] * np.sin(phi)
        projected = []
        for direction, x, y in zip(phi, kx, ky, strict=True):
            seen = rings[patch.group, np.rint((direction - patch.beta) / table[1]).astype(np.intp) % len(table)]
            wave = seen * np.exp(-1j * (x * patch.x + y * patch.y))
            projected += [maker.project(wave.real), maker.project(wave.imag)]
        maps = np.ascontiguousarray(maker.solve(np.transpose(projected))).view(complex)
        own_phase = np.exp(1j * patch.step * (np.outer(column, kx) + np.outer(row, ky)))
        power.append(np.mean(np.abs(pixel_weights @ (maps * own_phase)) ** 2))
    return np.array(power)
