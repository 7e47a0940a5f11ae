"""Beams on the sphere, as b_ℓm or as scattered samples, and their azimuthal modes by spherical harmonic transform.

This path serves inputs that are defined on the sphere, and maps too wide for the flat-sky approximation. With the beam
at the pole, and b_ℓm = ∫ B Y*_ℓm dΩ in the `HEALPIX` frame of core/frames.py, the azimuthal modes are

    b_m(ℓ) = √(4π/(2ℓ+1)) b*_ℓm

For a narrow beam these tend to the flat-sky b_m(k) of azimuthal.py, at k = √(ℓ(ℓ+1)). A direction is held as an offset
(x, y) in the viewer's frame, in radians, whose length is its true angle θ from the pole.
"""

from dataclasses import dataclass, replace

import ducc0
import numpy as np

from ..core import limits
from ..core.arrays import THREADS, Array
from ..core.errors import InputError
from ..core.frames import HEALPIX, BeamFrame
from ..core.multipoles import lagrange_interpolate, multipole, wavenumber
from . import azimuthal
from .fit import peak_pixel
from .image import Image, Locator, square_grid
from .rotation import healpix_azimuth, offsets_from, rotate_modes_to_pole, unit_vectors

LARGEST_PICTURE_RADIUS = 2.2
"""The largest half-width of a beam's map, in radians. Its corners, √2 times as far out, stay short of θ = π."""
_PICTURE_RADIUS_TIMES_ELL = 6.5
"""A map's half-width, times the ℓ at which B² falls to ½. For a Gaussian it comes to 3.3 FWHM."""
_PICTURE_ACCURACY = 1e-9
"""The accuracy asked of the transform to a map: 90 dB below the peak."""
_TRANSFORM_ACCURACY = 1e-10
"""The accuracy asked of the transform to b_ℓm. It leaves B² accurate to better than 1e-7 where that is 1e-4."""
_DERIVATIVE_STEP = 0.05
"""The half-step, in pixels, of the central differences of a projection. It is small beside the scale on which a
projection changes, and large enough for rounding not to matter."""
_STENCIL = 6
"""The number of whole multipoles used to interpolate between them. For a beam of radius R the error is of order R⁶/200,
which is below 1e-6 up to R = 10°."""
_NEGLIGIBLE_POWER = 1e-12
"""Multipoles beyond the last with this B², an amplitude of 1e-6, are dropped when the beam is rotated."""
_EXTRA_MULTIPOLES = 8
"""Multipoles kept beyond that one, so that no interpolation stencil below it meets the dropped ones."""
_FLAT_SKY_PHASE_ERROR = 1e-6
"""A shift by d is made on a flat sky if the phase error from curvature, of order ℓ d (d + σ)², is below this."""


def with_projection(image: Image, locate: Locator) -> Image:
    """Attach a projection to a map, and set the map's linear pixel scale to the projection's at the beam's peak.

    `locate` gives the offsets on the sphere, in radians, of any (column, row). The linear scale is then right for the
    main lobe, even if that is far from the projection's axis.
    """
    peak_row, peak_column = peak_pixel(np.nan_to_num(image.values))
    step = _DERIVATIVE_STEP
    # Four points around the peak, and then the peak itself.
    with np.errstate(invalid="ignore"):
        x, y = locate(peak_column + np.array([step, -step, 0, 0, 0]), peak_row + np.array([0, 0, step, -step, 0]))
    if not np.isfinite(x + y).all():
        raise InputError("the beam's peak lies off the sphere. Check the grid's limits, and their unit.")
    from_peak = np.array(offsets_from(x[4], y[4], x[:4], y[:4]))
    matrix = (from_peak[:, ::2] - from_peak[:, 1::2]) / (2 * step)
    if not abs(np.linalg.det(matrix)) > 0:
        raise InputError("the grid's pixels have zero area at the beam's peak. Check the grid's limits.")
    column, row = np.array([peak_column, peak_row]) - np.linalg.solve(matrix, [x[4], y[4]])
    return replace(image, matrix=matrix, origin=(float(column), float(row)), locate=locate)


def _theta_and_phi(x: Array, y: Array) -> Array:
    """Offsets as ducc0 takes directions: shape (point, 2), with θ in [0, π] and φ in [0, 2π).

    φ is 0 along the viewer's +y, and π/2 along +x.
    """
    return np.stack([np.hypot(x, y).ravel().clip(0, np.pi), healpix_azimuth(x, y).ravel() % (2 * np.pi)], axis=1)


def _alm_mask(lmax: int, mmax: int) -> Array:
    """True where ℓ ≥ m, with shape (m, ℓ). Indexing by it gives the order of a HEALPix a_ℓm array."""
    return np.arange(lmax + 1) >= np.arange(mmax + 1)[:, None]


def _mode_normalisation(lmax: int) -> Array:
    """√(4π/(2ℓ+1)) for ℓ = 0 … `lmax`."""
    return np.sqrt(4 * np.pi / (2 * np.arange(lmax + 1) + 1))


@dataclass(frozen=True, eq=False)
class SphericalModes:
    """A beam's azimuthal modes on the sphere. Call it with wavenumbers to interpolate them.

    Attributes
    ----------
    b
        b_m(ℓ), complex and dimensionless, with shape (m, ℓ), for m ≥ 0 and every whole ℓ from 0.
    """

    b: Array

    @classmethod
    def from_blm(cls, blm: Array, b00: float | None = None) -> "SphericalModes":
        """Convert spherical harmonic coefficients to b_m(ℓ) = i^m √(4π/(2ℓ+1)) b_ℓm / (√(4π) b_00).

        The result is in the coefficients' own frame, with x along φ = 0 and y along φ = 90°. Use `to_viewer_frame` to
        bring it to the viewer's.

        Parameters
        ----------
        blm
            b_ℓm with shape (m, ℓ), for m ≥ 0.
        b00
            The monopole to normalise by. The default is that of `blm`, which gives unit integral. A polarised table
            has none, and takes the intensity table's.
        """
        # Y_ℓm includes the Condon–Shortley phase (−1)^m, which a Fourier series in φ does not.
        series = blm * (-1.0) ** np.arange(len(blm))[:, None]
        b = azimuthal.from_fourier_series(series) * _mode_normalisation(blm.shape[1] - 1)
        integral = b[0, 0].real if b00 is None else b00 * np.sqrt(4 * np.pi)
        return cls(azimuthal.trim_modes(b / integral))

    @classmethod
    def from_alm(cls, alm: Array, lmax: int, mmax: int) -> "SphericalModes":
        """The modes in the viewer's frame, for unit integral, from b_ℓm in HEALPix's frame and packed order."""
        blm = np.zeros((mmax + 1, lmax + 1), complex)
        blm[_alm_mask(lmax, mmax)] = alm.ravel()
        return cls.from_blm(blm).to_viewer_frame(HEALPIX)

    def to_viewer_frame(self, frame: BeamFrame) -> "SphericalModes":
        """The same beam in the viewer's frame, given that its x and y are now along the axes of `frame`."""
        series = frame.series_to_viewer(azimuthal.to_fourier_series(self.b).T).T
        return SphericalModes(azimuthal.from_fourier_series(series))

    @property
    def lmax(self) -> int:
        """The highest multipole in the table."""
        return self.b.shape[1] - 1

    def alm(self) -> Array:
        """b_ℓm = √((2ℓ+1)/4π) b*_m(ℓ), as a 1-D array in HEALPix's frame and packed order, with m_max = len(b) − 1."""
        return (self.b.conj() / _mode_normalisation(self.lmax))[_alm_mask(self.lmax, len(self.b) - 1)]

    def __call__(self, k: Array) -> Array:
        """b_m with shape (m, k), at wavenumbers k = √(ℓ(ℓ+1)) in rad⁻¹. Beyond ℓ_max the last values are repeated."""
        return lagrange_interpolate(self.b.T, np.minimum(multipole(k), self.lmax), _STENCIL).T

    def recentre(self, x: float, y: float, sigma: float) -> "SphericalModes":
        """The modes of the same beam about a new centre at the offset (x, y), in radians.

        `sigma` is the beam's Gaussian σ in radians. It only decides whether a flat-sky shift is accurate enough, or
        whether the slower rotation on the sphere is needed.
        """
        offset = float(np.hypot(x, y))
        highest_ell = int(np.flatnonzero(azimuthal.power(self.b) > _NEGLIGIBLE_POWER)[-1])
        if highest_ell * offset * (offset + sigma) ** 2 < _FLAT_SKY_PHASE_ERROR:
            return SphericalModes(azimuthal.recentre_modes(self.b, wavenumber(np.arange(self.lmax + 1)), x, y))
        significant_modes = self.b[:, : highest_ell + _EXTRA_MULTIPOLES + 1]
        b = rotate_modes_to_pole(significant_modes, offset, float(healpix_azimuth(x, y)))
        dropped_count = self.lmax + 1 - b.shape[1]
        return SphericalModes(azimuthal.trim_modes(np.pad(b, ((0, 0), (0, dropped_count)))))

    def picture(self, size: int = 193) -> Image:
        """A map of the beam's inner part, B = Σ b_ℓm Y_ℓm in sr⁻¹, with `size` pixels a side."""
        below_half = np.flatnonzero(azimuthal.power(self.b) < 0.5)
        half_power_ell = below_half[0] if len(below_half) else self.lmax
        radius = min(_PICTURE_RADIUS_TIMES_ELL / half_power_ell, LARGEST_PICTURE_RADIUS)
        values = ducc0.sht.synthesis_general(
            alm=self.alm()[None],
            spin=0,
            lmax=self.lmax,
            mmax=len(self.b) - 1,
            loc=_theta_and_phi(*square_grid(radius, size)),
            epsilon=_PICTURE_ACCURACY,
            nthreads=THREADS,
        )
        return Image.square(values.reshape(size, size), 2 * radius / (size - 1))


@dataclass(frozen=True, eq=False)
class BeamSamples:
    """A beam as samples at arbitrary points of the sphere, with quadrature weights. All arrays have shape (point,).

    Attributes
    ----------
    x, y
        The offset of each point, in radians.
    area
        The solid angle ΔΩ that each point stands for, in steradians.
    values
        The beam in linear power, with any normalisation.
    nyquist
        The highest wavenumber that the sampling resolves, in rad⁻¹.
    """

    x: Array
    y: Array
    area: Array
    values: Array
    nyquist: float

    @classmethod
    def from_image(cls, image: Image) -> "BeamSamples":
        """The non-zero pixels of a map, each with its true solid angle |∂n/∂column × ∂n/∂row|, for n its unit vector.

        A map with no projection is taken to be azimuthal equidistant. Pixels that lie off the sphere are dropped.
        """
        row, column = np.nonzero(image.values)
        locate = image.locate or image.offsets

        def derivative(column_step: float, row_step: float) -> Array:
            ahead = unit_vectors(*locate(column + column_step, row + row_step))
            behind = unit_vectors(*locate(column - column_step, row - row_step))
            return (ahead - behind) / (2 * _DERIVATIVE_STEP)

        area = np.linalg.norm(np.cross(derivative(_DERIVATIVE_STEP, 0), derivative(0, _DERIVATIVE_STEP)), axis=-1)
        x, y = locate(column, row)
        on_sphere = np.isfinite(area) & (np.hypot(x, y) < np.pi)
        return cls(x[on_sphere], y[on_sphere], area[on_sphere], image.values[row, column][on_sphere], image.nyquist)

    def grid(self) -> tuple[Array, Array]:
        """The offsets x and y of every sample, in radians, as `Image.grid` and `PolarBeam.grid` give theirs."""
        return self.x, self.y

    def to_viewer_frame(self, frame: BeamFrame) -> "BeamSamples":
        """The same beam in the viewer's frame, given that its offsets are now along the axes of `frame`."""
        x, y = frame.to_viewer(self.x, self.y)
        return replace(self, x=x, y=y)

    def integral(self) -> float:
        """∫ B dΩ = Σ B ΔΩ, in the unit of `values` times steradians."""
        return float(self.area @ self.values)

    def multipoles(self, x: float, y: float, lmax: int) -> SphericalModes:
        """The azimuthal modes about the centre (x, y), in radians, for ℓ = 0 … `lmax`, normalised to unit integral.

        They come from b_ℓm = Σ B Y*_ℓm ΔΩ over the samples, once the centre has been rotated to the pole.
        """
        if lmax > limits.SPHERE_LMAX:
            raise InputError(
                f"this beam needs a spherical transform to ℓ = {lmax}, and the limit is {limits.SPHERE_LMAX}. "
                "Lower --lmax, or give the beam as a flat map.",
                "lmax",
            )
        directions = _theta_and_phi(*offsets_from(x, y, self.x, self.y))
        # Y_ℓm(θ, φ) is negligible once m is well above ℓ sin θ.
        largest_sine = np.sin(min(directions[:, 0].max(), np.pi / 2))
        mmax = min(lmax, azimuthal.bessel_cutoff(lmax * largest_sine))
        alm = ducc0.sht.adjoint_synthesis_general(
            map=(self.values * self.area)[None],
            spin=0,
            lmax=lmax,
            mmax=mmax,
            loc=directions,
            epsilon=_TRANSFORM_ACCURACY,
            nthreads=THREADS,
        )
        return SphericalModes.from_alm(alm, lmax, mmax)
