"""Gaussian skies on a flat periodic box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.multipoles import multipole

Spectrum = Callable[[Array], Array]
"""C_ℓ in µK², at any ℓ."""


def smooth_spectrum(ell: Array) -> Array:
    """A made-up spectrum of the CMB's size: one peak and a damping tail, on a floor so that any beam sees signal."""
    power = 300 + 900 * np.exp(-((ell / 1400) ** 2)) + 4200 * np.exp(-(((ell - 230) / 150) ** 2))
    power += 1200 * np.exp(-(((ell - 680) / 300) ** 2))
    return 2 * np.pi * power / np.maximum(ell * (ell + 1), 6)


@dataclass(frozen=True, eq=False)
class FourierModes:
    """The box's wavevectors as [k_y, k_x], from the most negative; and each one's variance, C_ℓ over the area."""

    side: float
    kx: Array
    ky: Array
    variance: Array

    @classmethod
    def of_box(cls, side: float, kmax: float, spectrum: Spectrum) -> "FourierModes":
        half = int(kmax * side / (2 * np.pi)) + 1
        kx, ky = np.meshgrid(*[2 * np.pi / side * np.arange(-half, half)] * 2)
        k = np.hypot(kx, ky)
        return cls(side, kx, ky, np.where((k > 0) & (k < kmax), spectrum(multipole(k)), 0) / side**2)

    @property
    def k(self) -> Array:
        return np.hypot(self.kx, self.ky)

    def draw(self, generator: np.random.Generator) -> Array:
        """The amplitudes a_k of a real sky, T(x) = Σ a_k e^(ik·x)."""
        white = np.fft.fft2(generator.standard_normal(self.kx.shape), norm="ortho")
        return np.fft.fftshift(white) * np.sqrt(self.variance)

    def correlation(self, weights: Array, pixels: int) -> Array:
        """Σ variance · weights · e^(ik·Δ) at the separations of a lattice with `pixels` to the box's side."""
        at = np.arange(-len(self.kx) // 2, len(self.kx) // 2) % pixels
        folded = np.zeros((pixels, pixels))
        np.add.at(folded, (at[:, None], at), self.variance * weights)
        return np.fft.ifft2(folded, norm="forward").real
