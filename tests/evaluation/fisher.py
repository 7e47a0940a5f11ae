"""A direct Fisher forecast, with the spectra's 3 × 3 covariance written out, and the values of a refit with CAMB."""

import numpy as np

from beamstudio.formats.derivatives import fiducial_cosmology
from tests.support import ARCMIN, SIGMA

CAMB_REFIT = [0.654, 0.199, 0.772, -0.120, 0.052, 0.069, 0.863]
"""The shifts in σ for a 5′ beam that is truly 0.2% wider, from tests/peers/test_forecast_refit.py."""


def gaussian(ell, fwhm):
    return np.exp(-ell * (ell + 1) * (fwhm * ARCMIN * SIGMA) ** 2)


class DirectFit:
    def __init__(self, window, low=30, high=3000, noise=10, fsky=0.4):
        sky = fiducial_cosmology().between(low, high)
        self.ell, self.spectra, self.derivatives = sky.ell, sky.spectra, sky.derivatives
        n = (noise * ARCMIN) ** 2 / window(self.ell)
        t, e, x = self.spectra + np.array([n, 2 * n, 0 * n])
        covariance = np.array([[t * t, x * x, t * x], [x * x, e * e, e * x], [t * x, e * x, (t * e + x * x) / 2]])
        self.inverse = np.linalg.inv(np.moveaxis(covariance * 2 / ((2 * self.ell + 1) * fsky), -1, 0))
        self.prior = np.diag([0, 0, 0, 0.007**-2, 0, 0, 0])
        self.covariance = np.linalg.inv(self.product(self.derivatives, self.derivatives) + self.prior)
        self.sigma = np.sqrt(np.diag(self.covariance))

    def product(self, first, second):
        return np.einsum("ail,lij,bjl->ab", first, self.inverse, second, optimize=True)

    def shift(self, change):
        """In units of σ."""
        return self.covariance @ self.product(self.derivatives, np.array([change]))[:, 0] / self.sigma

    def joint_sigma(self, fractional_modes):
        """The errors from one Fisher matrix of the parameters and the modes' amplitudes together."""
        every = np.concatenate([self.derivatives, np.array(fractional_modes)[:, None] * self.spectra])
        prior = np.diag(np.r_[np.diag(self.prior), np.ones(len(fractional_modes))])
        return np.sqrt(np.diag(np.linalg.inv(self.product(every, every) + prior)))[:7]
