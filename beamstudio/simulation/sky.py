"""Gaussian realisations of the temperature sky, as Fourier modes on a flat, periodic box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.multipoles import multipole

Spectrum = Callable[[Array], Array]
"""C_ℓ in µK², at any ℓ."""


def smooth_spectrum(ell: Array) -> Array:
    """A synthetic C_ℓ in µK², roughly like the CMB's. Its numbers describe a shape, and are not a fit.

    ℓ(ℓ+1)C_ℓ/2π is a damped plateau with two broad peaks, on a floor so that even a very narrow beam sees signal. Below
    ℓ = 2 the divisor keeps its value of 6.
    """
    power = 300 + 900 * np.exp(-((ell / 1400) ** 2)) + 4200 * np.exp(-(((ell - 230) / 150) ** 2))
    power += 1200 * np.exp(-(((ell - 680) / 300) ** 2))
    return 2 * np.pi * power / np.maximum(ell * (ell + 1), 6)


@dataclass(frozen=True, eq=False)
class FourierModes:
    """The Fourier modes of a periodic square of sky.

    Attributes
    ----------
    side
        The side of the square, in radians.
    kx, ky
        The wavevectors in rad⁻¹, with shape (k_y, k_x). Each axis starts from its most negative value.
    variance
        The variance of each mode's amplitude, C_ℓ/side², in µK².
    """

    side: float
    kx: Array
    ky: Array
    variance: Array

    @classmethod
    def of_box(cls, side: float, kmax: float, spectrum: Spectrum) -> "FourierModes":
        """The modes of a box with this side, with power from the spectrum for 0 < k < kmax.

        `side` is in radians, and `kmax` in rad⁻¹.
        """
        half = int(kmax * side / (2 * np.pi)) + 1
        kx, ky = np.meshgrid(*[2 * np.pi / side * np.arange(-half, half)] * 2)
        k = np.hypot(kx, ky)
        return cls(side, kx, ky, np.where((k > 0) & (k < kmax), spectrum(multipole(k)), 0) / side**2)

    @property
    def k(self) -> Array:
        """Each mode's wavenumber."""
        return np.hypot(self.kx, self.ky)

    def draw(self, generator: np.random.Generator) -> Array:
        """Random amplitudes a_k in µK, with shape (k_y, k_x), of a real sky T(x) = Σ_k a_k e^(ik·x)."""
        white = np.fft.fft2(generator.standard_normal(self.kx.shape), norm="ortho")
        return np.fft.fftshift(white) * np.sqrt(self.variance)

    def correlation(self, weights: Array, pixels: int) -> Array:
        """The correlation function Σ_k variance(k) weights(k) e^(ik·Δ), in µK², at the separations Δ between pixels.

        `weights` has shape (k_y, k_x), and `pixels` is the number of pixels along the box's side. The result has shape
        (Δrow, Δcolumn), starts at Δ = 0, and is periodic. Modes beyond the Nyquist wavenumber are aliased, as in a map.
        """
        aliased = np.arange(-len(self.kx) // 2, len(self.kx) // 2) % pixels
        folded = np.zeros((pixels, pixels))
        np.add.at(folded, (aliased[:, None], aliased), self.variance * weights)
        return np.fft.ifft2(folded, norm="forward").real
