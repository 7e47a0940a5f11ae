"""A Fisher forecast of what an error in the spectra does to cosmological parameters.

It is for one channel with no foregrounds. With D the derivatives of (TT, EE, TE) by the parameters, and Σ the spectra's
Gaussian covariance at each ℓ,

    F = Σ_ℓ Dᵀ Σ⁻¹ D + priors,        Δθ = F⁻¹ Σ_ℓ Dᵀ Σ⁻¹ δC

Every array of spectra has shape (…, 3, ℓ), in the order of `SPECTRA`, and holds C_ℓ in µK². See
docs/theory/forecast.md.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array

SPECTRA = ("tt", "ee", "te")
PARAMETERS = ("H0", "ombh2", "omch2", "tau", "logA", "ns", "nnu")
"""ΛCDM and N_eff, by CAMB's names. H0 is in km/s/Mpc, and logA is ln(10¹⁰ A_s)."""
TAU_PRIOR = 0.007
"""The 1σ Gaussian prior on τ, about Planck's error. It stands for the large-scale polarisation that is not fitted."""

_MIN_WINDOW = 1e-40
"""Keeps the noise finite where the window is zero. Such a multipole has no weight."""
_MIN_EIGENVALUE = 1e-9
"""Of the Fisher matrix with a unit diagonal. The derivatives have five digits, whose rounding alone gives 1e-10."""


@dataclass(frozen=True, eq=False)
class Cosmology:
    """The fiducial `spectra`, with shape (3, ℓ), and their `derivatives`, (parameter, 3, ℓ), at consecutive `ell`."""

    ell: Array
    spectra: Array
    derivatives: Array

    def between(self, low: int, high: int) -> "Cosmology":
        kept = (self.ell >= low) & (self.ell <= high)
        return Cosmology(self.ell[kept], self.spectra[:, kept], self.derivatives[..., kept])


class Fisher:
    """The fit of `PARAMETERS` to one map's TT, EE and TE.

    Parameters
    ----------
    cosmology
        The sky at the multipoles that are fitted. Each has (2ℓ+1) f_sky modes.
    window
        W_ℓ at those multipoles. The noise in the estimate of TT is N/W_ℓ, and that of EE is twice as large.
    noise_power
        N, the temperature map's white noise, in µK² sr.
    fsky
        The fraction of the sky that is observed.
    """

    def __init__(self, cosmology: Cosmology, window: Array, noise_power: float, fsky: float) -> None:
        noise = noise_power / np.maximum(window, _MIN_WINDOW)
        tt, ee, te = cosmology.spectra
        self._spectra = cosmology.spectra
        self._t_variance = tt + noise
        self._e_per_t = te / self._t_variance
        self._e_variance = ee + 2 * noise - te * self._e_per_t
        self._root_half_modes = np.where(window > _MIN_WINDOW, np.sqrt((cosmology.ell + 0.5) * fsky), 0)
        self._derivatives = self._whitened(cosmology.derivatives)
        self.matrix = np.tensordot(self._derivatives, self._derivatives, axes=((1, 2), (1, 2)))
        self.matrix[PARAMETERS.index("tau"), PARAMETERS.index("tau")] += TAU_PRIOR**-2

    def _whitened(self, change: Array) -> Array:
        """Σ^(−1/2) δC: a change of the spectra as three independent numbers of unit variance at each ℓ.

        T and E′ = E − (C^TE/C^TT) T are uncorrelated, so the estimates of TT, E′E′ and TE′ are too.
        """
        tt, ee, te = np.moveaxis(change, -2, 0)
        slope = self._e_per_t
        independent = (
            tt / self._t_variance,
            (ee - 2 * slope * te + slope**2 * tt) / self._e_variance,
            (te - slope * tt) * np.sqrt(2 / (self._t_variance * self._e_variance)),
        )
        return np.asarray(np.stack(independent, axis=-2) * self._root_half_modes)

    @property
    def is_degenerate(self) -> bool:
        """Whether the data leave some combination of the parameters unmeasured."""
        scale = np.sqrt(np.diag(self.matrix))
        return not scale.all() or bool(np.linalg.eigvalsh(self.matrix / np.outer(scale, scale))[0] < _MIN_EIGENVALUE)

    def sigma(self, fractional_modes: Array | None = None) -> Array:
        """Each parameter's 1σ error, marginalised over the others and over any error modes of the window.

        `fractional_modes` are independent 1σ errors δW/W, with shape (mode, ℓ). Each changes the spectra by
        V = C δW/W, and has a unit Gaussian prior. Marginalising leaves F − X (G + 1)⁻¹ Xᵀ, where X = Σ_ℓ Dᵀ Σ⁻¹ V and
        G = Σ_ℓ Vᵀ Σ⁻¹ V.
        """
        matrix = self.matrix
        if fractional_modes is not None and len(fractional_modes):
            spectra = self._whitened(self._spectra)
            x = (self._derivatives * spectra).sum(axis=1) @ fractional_modes.T
            g = (fractional_modes * (spectra**2).sum(axis=0)) @ fractional_modes.T
            matrix = matrix - x @ np.linalg.solve(g + np.eye(len(g)), x.T)
        return np.asarray(np.sqrt(np.diag(np.linalg.inv(matrix))))

    def shift(self, change: Array) -> Array:
        """The best fit minus the truth, for spectra that are wrong by `change` = δC, with shape (3, ℓ).

        It is in each parameter's own unit, to first order in δC, with no error modes marginalised.
        """
        return np.linalg.solve(self.matrix, np.tensordot(self._derivatives, self._whitened(change), axes=2))
