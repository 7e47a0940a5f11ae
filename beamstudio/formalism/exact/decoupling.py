"""Undoing the coupling of multipoles by the map's weights and mask, in bands, as MASTER does (Hivon et al. 2002).

The weights take C^uv_ℓ to the pseudo-spectrum Σ_ℓ′ M^uv_ℓℓ′ C^uv_ℓ′, and each (u, v) is decoupled by itself.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .spectra import FIELD_PAIRS
from .wigner import gauss_legendre, wigner_d

_FIRST_ELL = 2
_MIN_CONCENTRATION = 0.6
"""A band is widened until it keeps this fraction of its own power, for E − B, which a cut sky mixes most. Above a half,
the banded matrix is diagonally dominant and so well conditioned. On the whole sky, each ℓ is then a band."""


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
    """

    coupling: Array
    inverse: Array
    edges: Array

    def decoupled(self, pseudo: Array, guess: Array) -> Array:
        """The spectra that give these pseudo-spectra in every band. Both have shape (…, (u, v), ℓ).

        `guess` runs over the sky's multipoles. It supplies the shape within each band, and the power that comes from
        above the last. If it gives the pseudo-spectra already, it is returned as it is.
        """
        residual = pseudo - _apply(self.coupling, guess)
        return np.asarray(guess[..., : pseudo.shape[-1]] + _apply(self.inverse, residual))


def _apply(matrices: Array, spectra: Array) -> Array:
    """Each real matrix times the complex spectra of its (u, v)."""
    rows = [spectra[..., i, :].real @ each.T + 1j * (spectra[..., i, :].imag @ each.T) for i, each in enumerate(matrices)]
    return np.stack(rows, axis=-2)


def _band_edges(coupling: Array, total: float) -> Array:
    """`total` is the sum of a row of the coupling over all ℓ′: the mean of the product of the weights."""
    edges, count = [_FIRST_ELL], len(coupling)
    for stop in range(_FIRST_ELL + 1, count + 1):
        band = slice(edges[-1], stop)
        if coupling[band, band].sum() >= _MIN_CONCENTRATION * total * (stop - edges[-1]):
            edges.append(stop)
    # Multipoles that are left over join the last band.
    return np.array([*edges[: max(len(edges) - 1, 1)], count])


def decoupling(weight_correlation: Array, lmax: int, sky_lmax: int) -> Decoupling:
    """From the correlation function of the weights, at the nodes of `gauss_legendre`."""
    x, weights = gauss_legendre(len(weight_correlation))
    mode_count = (2 * np.arange(sky_lmax + 1) + 1) / (4 * np.pi)
    tables = (wigner_d(u, v, max(lmax, sky_lmax), x) for u, v in FIELD_PAIRS)
    coupling = np.array([(d[: lmax + 1] * weights * weight_correlation) @ d[: sky_lmax + 1].T * mode_count for d in tables])
    edges = _band_edges(coupling[-1, :, : lmax + 1], float(weight_correlation[0]))

    ell, centres = np.arange(lmax + 1), (edges[:-1] + edges[1:] - 1) / 2
    binning = (edges[:-1, None] <= ell) & (ell < edges[1:, None])
    shapes = np.array([np.interp(ell, centres, unit) for unit in np.eye(len(centres))]).T * (ell >= _FIRST_ELL)[:, None]
    inverse = [shapes @ np.linalg.solve(binning @ each[:, : lmax + 1] @ shapes, binning) for each in coupling]
    return Decoupling(coupling, np.array(inverse), edges)
