"""A beam sampled on rings about its axis: polar grids, cuts and radial profiles.

Each ring is expanded as a Fourier series, B(θ, φ) = Σ_m c_m(θ) e^(imφ), and each c_m is interpolated in θ by a spline.
The beam's integral, its b_ℓm and its map all come from that one interpolation.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import ducc0
import numpy as np

from ..core import limits
from ..core.arrays import THREADS, Array
from ..core.errors import InputError
from ..core.frames import HEALPIX, VIEWER, BeamFrame
from .image import Image, square_grid
from .sphere import LARGEST_PICTURE_RADIUS, SphericalModes

_FEWEST_RADII = 4
"""A cubic spline needs four points."""
_ANGLE_ROUNDING = 1e-6
"""The allowance, in radians, for angles that were stored in single precision or with few digits."""
_EVEN_SPACING = 1e-5
"""Cuts count as evenly spaced if their gaps agree to this, in radians. It allows for rounding in the file."""
_ZERO_AZIMUTH = 1e-9
"""A first cut below this azimuth, in radians, is at φ = 0 but for rounding in the conversion from degrees."""
_ON_AXIS = 1e-6
"""The first ring is the axis itself if its radius is below this fraction of the second's."""
_LARGEST_VALUE = 1e150
"""The square of a much larger value would overflow."""
_WIDEST_GAP = np.pi / 2
"""Cuts further apart than this cannot sample the beam's ellipticity, which is the mode m = 2."""
_AZIMUTH_OVERSAMPLING = 4
"""Uneven cuts are resampled to this many times as many even ones. More would follow closely spaced cuts better, at the
cost of more modes to transform."""
_UNEVEN_STEP_RATIO = 1.5
"""Radial steps that vary by more than this factor get a cubic spline. A quintic is more accurate on an even grid, but
oscillates more on an uneven one."""
_GAUSS_NODES = 4
"""Gauss–Legendre nodes in each radial interval. They integrate polynomials up to degree 7 exactly."""
_TRANSFORM_BOUND_LMAX = 2000
"""Up to this ℓ_max the transform's size is bounded by its memory, rings × modes. Above it the bound tightens as
1/ℓ_max, so that the time, which grows as rings × modes × ℓ_max, stays bounded too."""
_PICTURE_RADIUS_IN_HALF_WIDTHS = 8
"""Four FWHM: enough to show the first sidelobes, while the main lobe still spans 32 of the default 257 pixels."""


@dataclass(frozen=True, eq=False)
class PolarBeam:
    """A beam on a grid of polar angle θ and azimuth φ about its axis.

    Attributes
    ----------
    theta
        The radius of each ring, in radians, increasing. The steps may be uneven.
    values
        Linear power, with shape (θ, φ), at φ_j = 2πj/n for n columns. A radial profile has one column.
    cut_count
        How many azimuths the file gave, if they have been resampled to more; otherwise 0.
    frame
        The frame in which φ is measured, from its +x towards its +y.
    """

    theta: Array
    values: Array
    cut_count: int = 0
    frame: BeamFrame = VIEWER

    def __post_init__(self) -> None:
        theta = self.theta
        if len(theta) < _FEWEST_RADII or not (
            theta[0] >= 0 and np.all(np.diff(theta) > 0) and theta[-1] < np.pi + _ANGLE_ROUNDING
        ):
            raise InputError(
                "the beam needs four or more distinct radii, from 0 to at most 180°. "
                "Check the file, and the unit of its angles (--unit).",
                "unit",
            )
        if not np.all(np.abs(self.values) < _LARGEST_VALUE) or self.values.max() <= 0:
            raise InputError("the beam has no positive values, or some that are not finite. Check the file.")
        if theta[0] > self.half_width / 2:
            raise InputError("the beam's core is missing: its first radius is too far out. Start it near 0.")

    @classmethod
    def from_cuts(cls, theta: Array, phi: Array, values: Array) -> "PolarBeam":
        """Build a beam from radial cuts, resampling them with a periodic cubic spline unless they are evenly spaced.

        Parameters
        ----------
        theta
            The radii that all cuts share, in radians.
        phi
            The azimuth of each cut, in radians from +x towards +y, increasing within [0, 2π).
        values
            Linear power, with shape (θ, φ).
        """
        from scipy.interpolate import CubicSpline

        periodic_phi = np.append(phi, phi[0] + 2 * np.pi)
        gaps = np.diff(periodic_phi)
        if gaps.max() > _WIDEST_GAP + _ANGLE_ROUNDING:
            raise InputError(
                f"the cuts leave a gap of {np.degrees(gaps.max()):.0f}° in φ. Give cuts that cover all azimuths."
            )
        if np.ptp(gaps) < _EVEN_SPACING and phi[0] < _ZERO_AZIMUTH:
            return cls(theta, values)
        spline = CubicSpline(periodic_phi, np.hstack([values, values[:, :1]]), axis=1, bc_type="periodic")
        even_phi = np.linspace(0, 2 * np.pi, _AZIMUTH_OVERSAMPLING * len(phi), endpoint=False)
        return cls(theta, spline(even_phi), len(phi))

    @cached_property
    def half_width(self) -> float:
        """The first radius beyond the peak, in radians, at which the beam is below half maximum at every azimuth.

        It is the last radius if the beam never falls that far.
        """
        envelope = self.values.max(axis=1)
        peak_ring = int(envelope.argmax())
        below_half = np.flatnonzero(envelope[peak_ring:] < envelope[peak_ring] / 2)
        return float(self.theta[peak_ring + below_half[0] if len(below_half) else -1])

    @cached_property
    def highest_mode_amplitude(self) -> float:
        """The largest |c_m(θ)| over the beam's peak, for the highest azimuthal mode m that the file's cuts sample.

        If this is not small, the beam probably has still higher modes, and they are aliased.
        """
        highest_m = (self.cut_count or self.values.shape[1]) // 2
        series = np.fft.rfft(self.values, axis=1, norm="forward")
        return float(np.abs(series[:, highest_m]).max() / self.values.max())

    @property
    def nyquist(self) -> float:
        """The highest wavenumber resolved, π/Δθ in rad⁻¹, for the median step Δθ within two half-widths of the axis."""
        in_main_lobe = self.theta[:-1] <= 2 * self.half_width
        return float(np.pi / np.median(np.diff(self.theta)[in_main_lobe]))

    @cached_property
    def _series_spline(self) -> Any:
        """A spline from radii θ in radians to the Fourier coefficients c_m(θ), with shape (θ, m ≥ 0).

        The coefficients are in the viewer's frame, whatever `frame` is: looking outwards along the line of sight, x
        is to the right, y is up, and φ is counter-clockwise from +x.

        The data are continued to negative θ by c_m(−θ) = (−1)^m c_m(θ), so that the beam is smooth across the axis.
        The spline is quintic, or cubic if the radial steps vary by `_UNEVEN_STEP_RATIO` or more. Beyond the last
        ring it extrapolates its last polynomial and does not fall to zero, so callers must stop there.
        """
        from scipy.interpolate import make_interp_spline

        series = np.fft.rfft(self.values, axis=1, norm="forward")
        if self.values.shape[1] % 2 == 0:
            series[:, -1] /= 2  # The Nyquist term is shared between +m and −m.
        series = self.frame.series_to_viewer(series)

        first_off_axis = 1 if self.theta[0] < _ON_AXIS * self.theta[1] else 0
        negative_theta = -self.theta[first_off_axis:][::-1]
        negative_series = series[first_off_axis:][::-1] * (-1.0) ** np.arange(series.shape[1])
        steps = np.diff(self.theta)
        degree = 5 if steps.max() < _UNEVEN_STEP_RATIO * steps.min() else 3
        theta = np.concatenate([negative_theta, self.theta])
        return make_interp_spline(theta, np.vstack([negative_series, series]), k=degree)

    def grid(self) -> tuple[Array, Array]:
        """The offsets x and y of every sample in the viewer's frame, in radians, each with shape (θ, φ)."""
        phi = np.linspace(0, 2 * np.pi, self.values.shape[1], endpoint=False)
        return self.frame.to_viewer(np.outer(self.theta, np.cos(phi)), np.outer(self.theta, np.sin(phi)))

    def to_viewer_frame(self, frame: BeamFrame) -> "PolarBeam":
        """The same beam in the viewer's frame, given that its offsets are now along the axes of `frame`."""
        return replace(self, frame=self.frame.then(frame))

    def _radial_quadrature(self, lmax: int) -> tuple[Array, Array]:
        """Gauss–Legendre nodes θ in radians, and their weights 2π sin θ Δθ in steradians, both with shape (node,).

        The intervals end at the beam's own radii, and are at most 2/`lmax` wide, which is a third of a wavelength.
        """
        edges = np.union1d(self.theta, np.linspace(0, self.theta[-1], int(lmax * self.theta[-1] / 2) + 2))
        nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
        half_steps = np.diff(edges)[:, None] / 2
        theta = np.minimum((edges[:-1, None] + half_steps * (1 + nodes)).ravel(), np.pi)
        return theta, 2 * np.pi * np.sin(theta) * (half_steps * weights).ravel()

    def integral(self) -> float:
        """∫ B dΩ = 2π ∫ c_0(θ) sin θ dθ out to the last ring, in the unit of `values` times steradians."""
        theta, solid_angles = self._radial_quadrature(0)
        return float(solid_angles @ self._series_spline(theta)[:, 0].real)

    def multipoles(self, lmax: int) -> SphericalModes:
        """The azimuthal modes about the grid's axis for ℓ = 0 … `lmax`, normalised to unit integral.

        They come from b_ℓm = ∫ B Y*_ℓm dΩ on the sphere, so they hold for a beam of any width.

        Only m ≥ 0 is kept, up to half the number of azimuths. An `InputError` is raised if the transform is too
        large.
        """
        mmax = min(self.values.shape[1] // 2, lmax)
        table_size = (len(self.theta) + lmax * self.theta[-1]) * (mmax + 1)
        if table_size * max(lmax, _TRANSFORM_BOUND_LMAX) > _TRANSFORM_BOUND_LMAX * limits.FOURIER_NODES:
            raise InputError(
                f"the beam's grid is too wide and too finely sampled to transform to ℓ = {lmax}. Lower --lmax.", "lmax"
            )
        theta, solid_angles = self._radial_quadrature(lmax)
        series = HEALPIX.series_from_viewer(self._series_spline(theta)[:, : mmax + 1])
        phi_count = 2 * mmax + 1
        # irfft divides by the number of points, which shares each ring's solid angle among them.
        weighted_rings = np.fft.irfft(series * solid_angles[:, None], phi_count)
        alm = ducc0.sht.adjoint_synthesis(
            map=weighted_rings.reshape(1, -1),
            theta=theta,
            phi0=np.zeros(len(theta)),
            nphi=np.full(len(theta), phi_count, np.uint64),
            ringstart=np.arange(len(theta), dtype=np.uint64) * np.uint64(phi_count),
            lmax=lmax,
            mmax=mmax,
            spin=0,
            nthreads=THREADS,
        )
        return SphericalModes.from_alm(alm, lmax, mmax)

    def picture(self, size: int = 257) -> Image:
        """A map of the beam's inner part, `size` pixels a side, which is zero beyond the last ring.

        Each pixel holds c_0(θ) + 2 Re Σ_{m>0} c_m(θ) e^(imφ), at (x, y) = (θ cos φ, θ sin φ).
        """
        radius = min(_PICTURE_RADIUS_IN_HALF_WIDTHS * self.half_width, float(self.theta[-1]), LARGEST_PICTURE_RADIUS)
        x, y = square_grid(radius, size)
        # Many pixels share a radius, so the spline is evaluated once for each distinct one.
        radii, radius_index = np.unique(np.hypot(x, y), return_inverse=True)
        radius_index = radius_index.reshape(x.shape)
        series = self._series_spline(np.minimum(radii, self.theta[-1]))
        series[radii > self.theta[-1]] = 0

        # Horner's rule in e^(iφ), from the highest m down to 1.
        phase = np.exp(1j * np.arctan2(y, x))
        asymmetric_part = np.zeros(x.shape, complex)
        for coefficients in series.T[:0:-1]:
            asymmetric_part = (asymmetric_part + coefficients[radius_index]) * phase
        return Image.square(series[radius_index, 0].real + 2 * asymmetric_part.real, 2 * radius / (size - 1))
