"""A symmetric beam that is known only by its window B_ℓ, as experiments publish it."""

from dataclasses import dataclass
from functools import cached_property

import ducc0
import numpy as np

from ..core import limits
from ..core.arrays import Array
from ..core.multipoles import wavenumber
from .gaussian import Gaussian
from .image import Image, square_grid
from .sphere import LARGEST_PICTURE_RADIUS, SphericalModes

_TAIL_FRACTION = 0.02
"""The slope of ln B at an end of the table is taken over this fraction of its rows, to average out rounding."""
_PICTURE_RADIUS_IN_SIGMA = 7.8
"""The half-width of the map: 3.3 FWHM, as for any other b_ℓm."""
_PICTURE_ELL_SIGMA = 6
"""The map sums multipoles to at least this ℓσ, where a Gaussian's B_ℓ is 1.5e-8."""
_RADII_PER_PIXEL = 3
"""Samples of the radial profile, from which the map is interpolated by a cubic spline."""


@dataclass(frozen=True)
class GaussianWithTail(Gaussian):
    """The Gaussian fit to a published beam. Past the table's end, ln B falls by `decay` for each unit of k."""

    decay: float = 0.0

    def fall_off(self, k_start: float, k: Array) -> Array:
        return np.asarray(np.exp(-self.decay * (k - k_start)))


@dataclass(frozen=True, eq=False)
class PublishedBeam(SphericalModes):
    """A beam with only m = 0, for which `b` is B_ℓ/B_0.

    Attributes
    ----------
    errors
        Independent 1σ error modes δB_ℓ/B_0, with shape (mode, ℓ), if it has any. They need not be zero at ℓ = 0.
    joint_with
        If not empty, the n-th mode is one random variable in all beams with this label and as many modes.
    """

    errors: Array | None = None
    joint_with: str = ""

    @cached_property
    def sigma(self) -> float:
        """The σ in radians of the Gaussian that meets it where B² falls to ½, or else at its lowest value."""
        window = self.b[0].real
        ell = int(np.argmax(window < 0.5**0.5) or window.argmin())
        return float(np.sqrt(-2 * np.log(max(window[ell], np.exp(-_PICTURE_ELL_SIGMA)))) / wavenumber(ell))

    @cached_property
    def decay(self) -> float:
        """−d ln|B|/dℓ at the table's end. Where |B| is not falling there, it is that of the Gaussian of `sigma`."""
        step = max(int(_TAIL_FRACTION * self.lmax), 1)
        earlier, last = self.b[0, [-1 - step, -1]].real
        return float(np.log(earlier / last) / step) if last and earlier / last > 1 else self.sigma**2 * self.lmax

    def picture(self, size: int = 193) -> Image:
        """A map of B(θ) = Σ (2ℓ+1) B_ℓ P_ℓ(cos θ)/4π in sr⁻¹. A table that ends early is continued as a Gaussian."""
        from scipy.interpolate import CubicSpline

        ell = np.arange(max(self.lmax, min(int(_PICTURE_ELL_SIGMA / self.sigma), limits.LMAX)) + 1)
        tail = np.exp(-(self.sigma**2) * (ell[self.lmax + 1 :] ** 2 - self.lmax**2) / 2)
        alm = np.r_[self.b[0], self.b[0, -1] * tail] * np.sqrt((2 * ell + 1) / (4 * np.pi))
        radius = min(_PICTURE_RADIUS_IN_SIGMA * self.sigma, LARGEST_PICTURE_RADIUS)
        theta = np.linspace(0, np.sqrt(2) * radius, _RADII_PER_PIXEL * size)
        rings = np.arange(len(theta), dtype=np.uint64)
        one_point_each = {"theta": theta, "nphi": np.ones_like(rings), "phi0": 0 * theta, "ringstart": rings}
        profile = ducc0.sht.synthesis(alm=alm[None], spin=0, lmax=int(ell[-1]), mmax=0, **one_point_each)
        values = CubicSpline(theta, profile[0])(np.hypot(*square_grid(radius, size)))
        return Image.square(values, 2 * radius / (size - 1))


def interpolate_window(ell: Array, window: Array, wanted: Array) -> Array:
    """B at the multipoles `wanted`, by a cubic spline of ln B, exact for a Gaussian; or of B, if it has nulls."""
    from scipy.interpolate import CubicSpline

    if window.min() > 0:
        return np.asarray(np.exp(CubicSpline(ell, np.log(window))(wanted)))
    return np.asarray(CubicSpline(ell, window)(wanted))


def from_table(ell: Array, window: Array, errors: Array | None) -> PublishedBeam:
    """The beam at every whole ℓ from 0, from B at increasing multipoles that may start late and have gaps.

    Below the first row, ln B is linear in ℓ(ℓ+1), as for a Gaussian, and the error modes keep their first fractional
    size. `window` is positive in its first row, and `errors` has shape (mode, row), in the same units.
    """
    every_ell = np.arange(int(ell[-1]) + 1)
    below = every_ell[every_ell < ell[0]]
    within = every_ell[len(below) :]
    b = window if np.array_equal(within, ell) else interpolate_window(ell, window, within)
    row = max(int(_TAIL_FRACTION * len(ell)), 1)
    k2 = wavenumber(ell[[0, row]]) ** 2
    slope = max(np.log(window[0] / window[row]) / (k2[1] - k2[0]), 0) if window[row] > 0 else 0
    rise = np.exp(slope * (k2[0] - wavenumber(below) ** 2))
    b = np.r_[window[0] * rise, b]
    if errors is not None:
        errors = np.array([np.r_[mode[0] * rise, np.interp(within, ell, mode)] for mode in errors]) / b[0]
    return PublishedBeam((b / b[0]).astype(complex)[None], errors)
