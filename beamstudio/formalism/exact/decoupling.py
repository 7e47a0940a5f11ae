"""Undoing the coupling of multipoles by the map's weights and mask, in bands, as MASTER does (Hivon et al. 2002).

The weights take C^uv_ℓ to the pseudo-spectrum Σ_ℓ′ M^uv_ℓℓ′ C^uv_ℓ′, and each (u, v) is decoupled by itself.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .spectra import FIELD_PAIRS
from .wigner import gauss_legendre, wigner_d

_FIRST_ELL = 2
_MAX_CONDITION = 4
"""Of the banded matrix for E − B, which a cut sky mixes most. The narrowest bands that keep to it are used: on the
whole sky, each ℓ. A judgement: with a higher value the result starts to ring from band to band.
"""
_WIDTH_STEP = 1.25


@dataclass(frozen=True, eq=False)
class Decoupling:
    """The coupling by a pair of maps' weights, and its inverse.

    Attributes
    ----------
    coupling
        M, with shape ((u, v), ℓ of the map, ℓ′ of the sky).
    inverse
        Takes pseudo-spectra to the sky's spectra, with shape ((u, v), ℓ, ℓ). Its result is linear between the centres
        of the bands.
    edges
        The first ℓ of each band, and one past the end of the last.
    mean_square
        The mean over the sphere of the product of the two weights.
    """

    coupling: Array
    inverse: Array
    edges: Array
    mean_square: float

    def decoupled(self, pseudo: Array, guess: Array) -> Array:
        """The spectra that give these pseudo-spectra in every band. Both have shape (…, (u, v), ℓ).

        `guess` runs over the sky's multipoles. If it gives the pseudo-spectra already, it is returned as it is. What it
        leaves of them is first divided by the weights' mean square. That supplies the shape within each band, and the
        power that comes from above the last.
        """
        count = pseudo.shape[-1]
        residual = (pseudo - _apply(self.coupling, guess)) / self.mean_square
        guess = guess + residual[..., np.arange(guess.shape[-1]).clip(max=count - 1)] * (
            np.arange(guess.shape[-1]) >= _FIRST_ELL
        )
        return np.asarray(guess[..., :count] + _apply(self.inverse, pseudo - _apply(self.coupling, guess)))


def _apply(matrices: Array, spectra: Array) -> Array:
    """Each real matrix times the complex spectra of its (u, v)."""
    rows = [
        spectra[..., i, :].real @ each.T + 1j * (spectra[..., i, :].imag @ each.T) for i, each in enumerate(matrices)
    ]
    return np.stack(rows, axis=-2)


def _binning(edges: Array, count: int) -> Array:
    """Which ℓ are in each band, with shape (band, ℓ)."""
    return np.asarray((edges[:-1, None] <= np.arange(count)) & (np.arange(count) < edges[1:, None]), float)


def _band_edges(coupling: Array) -> Array | None:
    """The narrowest bands in which a square coupling matrix is well conditioned; or None if not even two are."""
    count, width = len(coupling), 1
    mode_count = 2 * np.arange(count) + 1.0
    while 3 * width < count:
        # The lowest multipoles are the worst measured, so the first band may be wider.
        for first in (width, 2 * width):
            edges = np.r_[_FIRST_ELL, np.arange(_FIRST_ELL + first, count - width + 1, width), count]
            binning = _binning(edges, count)
            binning /= np.sqrt(binning @ mode_count)[:, None]
            values = np.abs(np.linalg.eigvalsh(binning * mode_count @ coupling @ binning.T))
            if len(values) > 1 and values.max() < _MAX_CONDITION * values.min():
                return edges
        width = max(width + 1, round(_WIDTH_STEP * width))
    return None


def decoupling(weight_spectrum: Array, lmax: int, sky_lmax: int) -> Decoupling | None:
    """From the weights' spectrum Σ_M w_LM w′*_LM/4π, for L from 0. The result is None if the field is too small."""
    x, weights = gauss_legendre(lmax + sky_lmax + 1)
    weight_spectrum = weight_spectrum[: len(x)]
    weight_correlation = weight_spectrum @ wigner_d(0, 0, len(weight_spectrum) - 1, x)
    mode_count = (2 * np.arange(sky_lmax + 1) + 1) / (4 * np.pi)
    tables = (wigner_d(u, v, max(lmax, sky_lmax), x) for u, v in FIELD_PAIRS)
    coupling = np.array(
        [(d[: lmax + 1] * weights * weight_correlation) @ d[: sky_lmax + 1].T * mode_count for d in tables]
    )
    if (edges := _band_edges(coupling[-1, :, : lmax + 1])) is None:
        return None

    ell, centres = np.arange(lmax + 1), (edges[:-1] + edges[1:] - 1) / 2
    binning = _binning(edges, lmax + 1)
    shapes = np.array([np.interp(ell, centres, unit) for unit in np.eye(len(centres))]).T * (ell >= _FIRST_ELL)[:, None]
    inverse = [shapes @ np.linalg.solve(binning @ each[:, : lmax + 1] @ shapes, binning) for each in coupling]
    return Decoupling(coupling, np.array(inverse), edges, float(weight_spectrum.sum()))
