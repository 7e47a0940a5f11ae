"""The elliptical Gaussian, which serves both as a model beam and as the result of fitting a map."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.units import FWHM_PER_SIGMA

_MOST_ORDERS_BY_RECURRENCE = 24
"""The recurrence is tested up to this many orders (tests/beam/test_numerics.py). Only very elongated beams need more,
and those are left to scipy."""
_NEGLIGIBLE_AMPLITUDE = 1e-12
"""Wavenumbers at which the beam's transform is below this in every direction do not decide the mode count."""
_ORDERS_PER_ROOT_Z = 5.2
"""For large z, I_n(z)/I_0(z) ≈ exp(−n²/2z). At n = 5.2√z its square is 2e-12, less than trimming the modes drops."""
_EXTRA_ORDERS = 6
"""For small z, I_n(z) ≈ (z/2)^n / n! falls more slowly than that estimate. These further orders cover it."""


def _scaled_bessel_i(order_count: int, z: Array) -> Array:
    """e^(−z) I_n(z) for n = 0 … `order_count` − 1 and z ≥ 0, with shape (n, z). I_n is the modified Bessel function.

    The ratios r_n = I_n / I_(n−1) obey r_n = z / (2n + z r_(n+1)), which is stable downwards. Starting from zero at a
    high enough order, it gives all the orders at once.

    scipy.special.ive computes each order separately, and takes 6 to 20 times as long. That would add 25 to 40% to
    the time for a focal plane of model beams (tests/benchmarks/numerics_beam.py).
    """
    from scipy.special import i0e, ive

    largest_z = z.max(initial=0)
    if order_count > _MOST_ORDERS_BY_RECURRENCE or largest_z > order_count**2:
        return np.asarray(ive(np.arange(order_count)[:, None], z))
    # The error of the starting value dies away over a number of orders that grows as √z.
    starting_order = order_count + 4 + int(4 * np.sqrt(largest_z))
    factors = np.empty((order_count, len(z)))
    ratio = np.zeros(len(z))
    for n in range(starting_order, 0, -1):
        ratio = z / (2 * n + z * ratio)
        if n < order_count:
            factors[n] = ratio
    factors[0] = i0e(z)
    return np.cumprod(factors, axis=0)


@dataclass(frozen=True)
class Gaussian:
    """B = peak × exp(−u²/2σ_a² − v²/2σ_b²), with u and v measured from the centre along the major and minor axes.

    Attributes
    ----------
    major, minor
        The FWHM along each axis, in radians.
    angle
        The direction of the major axis, in radians counter-clockwise from +y.
    x, y
        The centre, in radians.
    peak
        The value at the centre.
    """

    major: float
    minor: float
    angle: float = 0.0
    x: float = 0.0
    y: float = 0.0
    peak: float = 1.0

    @property
    def fwhm(self) -> float:
        """The FWHM of the circular Gaussian with the same solid angle, √(major × minor), in radians."""
        return float(np.sqrt(self.major * self.minor))

    @property
    def axis_ratio(self) -> float:
        """The major FWHM over the minor one, so 1 for a circular beam."""
        return self.major / self.minor

    @property
    def sigmas(self) -> tuple[float, float]:
        """σ_a and σ_b, the standard deviations along the major and minor axes, in radians."""
        return self.major / FWHM_PER_SIGMA, self.minor / FWHM_PER_SIGMA

    @property
    def solid_angle(self) -> float:
        """The integral of the beam over its peak, 2π σ_a σ_b, in steradians."""
        return 2 * np.pi * self.sigmas[0] * self.sigmas[1]

    def __call__(self, x: Array, y: Array) -> Array:
        """The beam's value at the offsets (x, y), in radians."""
        sin, cos = np.sin(self.angle), np.cos(self.angle)
        along_major = ((y - self.y) * cos - (x - self.x) * sin) / self.sigmas[0]
        along_minor = ((x - self.x) * cos + (y - self.y) * sin) / self.sigmas[1]
        return self.peak * np.exp(-0.5 * (along_major**2 + along_minor**2))

    def azimuthal_modes(self, k: Array) -> Array:
        """The azimuthal modes about the Gaussian's own centre, for unit integral on a flat sky.

        Odd modes vanish. For even m, with I the modified Bessel function and z = k²(σ_a² − σ_b²)/4,

            b_m(k) = exp(−k²(σ_a² + σ_b²)/4) I_(m/2)(z) e^(−im·angle)

        Takes wavenumbers in rad⁻¹, and returns shape (m, k), with as many m ≥ 0 as matter.
        """
        sigma_a, sigma_b = self.sigmas
        # The exponential above is this envelope times e^(−z). Grouping e^(−z) with I avoids overflow.
        envelope = np.exp(-0.5 * (k * sigma_b) ** 2)
        z = np.where(envelope > 0, k**2 * (sigma_a * sigma_a - sigma_b * sigma_b) / 4, 0)
        order_count = 1
        if sigma_a > sigma_b:
            largest_z = z[envelope > _NEGLIGIBLE_AMPLITUDE].max(initial=0)
            order_count = int(_ORDERS_PER_ROOT_Z * np.sqrt(largest_z)) + _EXTRA_ORDERS
        even_m = 2 * np.arange(order_count)[:, None]
        b = np.zeros((2 * order_count - 1, len(k)), complex)
        b[::2] = envelope * _scaled_bessel_i(order_count, z) * np.exp(-1j * even_m * self.angle)
        return b

    def fall_off(self, k_start: float, k: Array) -> Array:
        """√(B²(k) / B²(`k_start`)), which extrapolates a measured beam beyond the wavenumbers that it resolves.

        B²(k) = exp(−k²(σ_a² + σ_b²)/2) I₀(k²(σ_a² − σ_b²)/2) is the mean of |B̃|² over direction. The ratio is formed
        analytically, so it stays finite where B² underflows. Wavenumbers are in rad⁻¹; the result has the shape of `k`.
        """
        from scipy.special import i0e

        sigma_a, sigma_b = self.sigmas
        half_difference = (sigma_a * sigma_a - sigma_b * sigma_b) / 2
        bessel_ratio = i0e(half_difference * k**2) / i0e(half_difference * k_start**2)
        return np.exp(-0.5 * sigma_b * sigma_b * (k**2 - k_start**2)) * np.sqrt(bessel_ratio)
