"""The elliptical Gaussian: a model beam, and the result of a fit."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.units import FWHM_PER_SIGMA


def _scaled_bessel(count: int, z: Array) -> Array:
    """e^(−z) I_n(z) as [n, z]. The ratios of neighbouring orders, found downwards, take a tenth of `ive`'s time."""
    from scipy.special import i0e, ive

    if count > 24 or z.max(initial=0) > count**2:
        return np.asarray(ive(np.arange(count)[:, None], z))
    ratios, ratio = np.empty((count, len(z))), 0.0 * z
    for n in range(count + 4 + int(4 * np.sqrt(z.max(initial=0))), 0, -1):
        ratio = z / (2 * n + z * ratio)
        if n < count:
            ratios[n] = ratio
    ratios[0] = i0e(z)
    return np.cumprod(ratios, axis=0)


@dataclass(frozen=True)
class Gaussian:
    """`major` and `minor` are FWHMs; `angle` turns the major axis counter-clockwise from +y."""

    major: float
    minor: float
    angle: float = 0.0
    x: float = 0.0
    y: float = 0.0
    peak: float = 1.0

    @property
    def fwhm(self) -> float:
        return float(np.sqrt(self.major * self.minor))

    @property
    def axis_ratio(self) -> float:
        return self.major / self.minor

    @property
    def sigmas(self) -> tuple[float, float]:
        return self.major / FWHM_PER_SIGMA, self.minor / FWHM_PER_SIGMA

    @property
    def solid_angle(self) -> float:
        return 2 * np.pi * self.sigmas[0] * self.sigmas[1]

    def __call__(self, x: Array, y: Array) -> Array:
        sin, cos = np.sin(self.angle), np.cos(self.angle)
        along = ((y - self.y) * cos - (x - self.x) * sin) / self.sigmas[0]
        across = ((x - self.x) * cos + (y - self.y) * sin) / self.sigmas[1]
        return self.peak * np.exp(-0.5 * (along**2 + across**2))

    def harmonics(self, k: Array) -> Array:
        """b_m = exp(−k²(σ_a² + σ_b²)/4) I_{m/2}(z) e^(−im·angle) for even m, with z = k²(σ_a² − σ_b²)/4."""
        a, b = self.sigmas
        envelope = np.exp(-0.5 * (k * b) ** 2)
        z = np.where(envelope > 0, k**2 * (a * a - b * b) / 4, 0)
        largest = z[envelope > 1e-12].max(initial=0)
        n = np.arange(int(5.2 * np.sqrt(largest)) + 6 if a > b else 1)[:, None]
        harmonics = np.zeros((2 * len(n) - 1, len(k)), complex)
        harmonics[::2] = envelope * _scaled_bessel(len(n), z) * np.exp(-2j * n * self.angle)
        return harmonics

    def fall_off(self, start: float, k: Array) -> Array:
        """√b2_ms at k over its value at `start`, in a form that survives underflow."""
        from scipy.special import i0e

        a, b = self.sigmas
        z = (a * a - b * b) / 2
        return np.exp(-0.5 * b * b * (k**2 - start**2)) * np.sqrt(i0e(z * k**2) / i0e(z * start**2))
