"""Beams on the sphere, and their harmonics by ducc0's spherical transforms.

A direction is held as the viewer's offset (x, y), of length θ. The transforms work in HEALPix's frame, and with it
b_m(ℓ) = √(4π/(2ℓ+1)) b_ℓm*.
"""

from dataclasses import dataclass, replace

import ducc0
import numpy as np

from ..core import limits, progress
from ..core.arrays import THREADS, Array
from ..core.errors import InputError
from ..core.frames import HEALPIX, BeamFrame, about_the_axis
from ..core.multipoles import lagrange, multipole, wavenumber
from . import azimuthal
from .fit import brightest
from .image import Image, Locator, square_grid


def unit_vectors(x: Array, y: Array) -> Array:
    theta = np.hypot(x, y)
    scale = np.sinc(theta / np.pi)
    return np.stack([*HEALPIX.from_viewer(x * scale, y * scale), np.cos(theta)], axis=-1)


def _azimuth(x: Array | float, y: Array | float) -> Array:
    first, second = HEALPIX.from_viewer(np.asarray(x), np.asarray(y))
    return np.arctan2(second, first)


def seen_from(x0: float, y0: float, x: Array, y: Array) -> tuple[Array, Array]:
    """Offsets once (x0, y0) has been turned to the pole."""
    from scipy.spatial.transform import Rotation

    first, second = HEALPIX.from_viewer(np.asarray(x0), np.asarray(y0))
    turn = Rotation.from_rotvec(np.array([-second, first, 0])).as_matrix()
    return HEALPIX.to_viewer(*about_the_axis(unit_vectors(x, y) @ turn))


def projected(image: Image, locate: Locator) -> Image:
    """An image whose pixels lie at `locate`, with the scale that the projection has at the beam's peak."""
    peak = np.array(brightest(np.nan_to_num(image.values))[::-1], float)
    with np.errstate(invalid="ignore"):
        x, y = locate(peak[0] + np.array([0.05, -0.05, 0, 0, 0]), peak[1] + np.array([0, 0, 0.05, -0.05, 0]))
    if not np.isfinite(x + y).all():
        raise InputError("the beam's peak lies off the sphere. Check the grid's limits, and their unit.")
    steps = np.array(seen_from(x[4], y[4], x[:4], y[:4]))
    matrix = 10 * (steps[:, ::2] - steps[:, 1::2])
    if not abs(np.linalg.det(matrix)) > 0:
        raise InputError("the grid has no width at the beam's peak. Check its limits.")
    column, row = peak - np.linalg.solve(matrix, [x[4], y[4]])
    return replace(image, matrix=matrix, origin=(float(column), float(row)), locate=locate)


def _locations(x: Array, y: Array) -> Array:
    return np.stack([np.hypot(x, y).ravel().clip(0, np.pi), _azimuth(x, y).ravel() % (2 * np.pi)], axis=1)


def _stored(lmax: int, mmax: int) -> Array:
    """The [m, ℓ] that a HEALPix a_ℓm array holds, in its order."""
    return np.arange(lmax + 1) >= np.arange(mmax + 1)[:, None]


def _scale(lmax: int) -> Array:
    return np.sqrt(4 * np.pi / (2 * np.arange(lmax + 1) + 1))


def _check_lmax(lmax: int) -> None:
    if lmax > limits.SPHERE_LMAX:
        raise InputError(
            f"this beam needs a spherical transform to ℓ = {lmax}, and the limit is {limits.SPHERE_LMAX}. "
            "Lower --lmax, or give the beam as a flat map.",
            "lmax",
        )


def _turned(b: Array, theta: float, phi: float) -> Array:
    """b[m, ℓ] with the direction (θ, φ) brought to the pole: exp(θG) b, as a Chebyshev series in the generator G.

    G couples m to m ± 1, and about ℓθ terms are needed. A full Wigner rotation would cost ℓ³ however small θ is.
    """
    from scipy.special import jv

    ell = np.arange(b.shape[1])
    terms = azimuthal.bessel_orders(theta * len(ell)) + 4
    m = np.arange(min(len(b) + terms, len(ell) + 1))[:, None]
    ladder = np.sqrt(np.maximum((ell - m) * (ell + m + 1), 0)) / (2 * ell + 1) * np.exp(-1j * phi)

    def generator(v: Array) -> Array:
        out = np.zeros_like(v)
        out[:-1] -= ladder[:-1] * v[1:]
        out[0] = 2 * out[0].real
        out[1:] += ladder[:-1].conj() * v[:-1]
        return out

    previous = np.zeros(ladder.shape, complex)
    previous[: len(b)] = b[: len(m)]
    current, total = generator(previous), jv(0, theta * (ell + 0.5)) * previous
    for order in progress.tracked("Centring the beam", range(1, terms)):
        total += 2 * jv(order, theta * (ell + 0.5)) * current
        previous, current = current, 2 * generator(current) + previous
    return total[: len(ell)]


@dataclass(frozen=True, eq=False)
class SphericalModes:
    """b[m, ℓ] at every whole ℓ from 0."""

    b: Array

    @classmethod
    def from_blm(cls, blm: Array, b00: float | None = None) -> "SphericalModes":
        """From b_ℓm as [m, ℓ], with φ = 0 along x and φ = 90° along y; over its own integral, or that of `b00`."""
        b = azimuthal.from_series(blm * (-1.0) ** np.arange(len(blm))[:, None]) * _scale(blm.shape[1] - 1)
        return cls(azimuthal.trimmed(b / (b[0, 0].real if b00 is None else b00 * np.sqrt(4 * np.pi))))

    @classmethod
    def from_alm(cls, alm: Array, lmax: int, mmax: int) -> "SphericalModes":
        blm = np.zeros((mmax + 1, lmax + 1), complex)
        blm[_stored(lmax, mmax)] = alm.ravel()
        return cls.from_blm(blm).rotated(HEALPIX)

    def rotated(self, frame: BeamFrame) -> "SphericalModes":
        return SphericalModes(azimuthal.from_series(frame.series_to_viewer(azimuthal.as_series(self.b).T).T))

    @property
    def lmax(self) -> int:
        return self.b.shape[1] - 1

    def alm(self) -> Array:
        """b_ℓm in HEALPix order, with m_max = len(b) − 1."""
        return (self.b.conj() / _scale(self.lmax))[_stored(self.lmax, len(self.b) - 1)]

    def __call__(self, k: Array) -> Array:
        return lagrange(self.b.T, np.minimum(multipole(k), self.lmax), 6).T

    def about(self, x: float, y: float, width: float) -> "SphericalModes":
        """The harmonics about another point, for a beam of this width."""
        offset = float(np.hypot(x, y))
        reach = int(np.flatnonzero(azimuthal.power(self.b) > 1e-12)[-1])
        if reach * offset * (offset + width) ** 2 < 1e-6:
            return SphericalModes(azimuthal.recentred(self.b, wavenumber(np.arange(self.lmax + 1)), x, y))
        rotated = _turned(self.b[:, : reach + 9], offset, float(_azimuth(x, y)))
        return SphericalModes(azimuthal.trimmed(np.pad(rotated, ((0, 0), (0, self.lmax + 1 - rotated.shape[1])))))

    def picture(self, size: int = 193) -> Image:
        """The beam in real space, with unit integral."""
        falling = np.flatnonzero(azimuthal.power(self.b) < 0.5)
        radius = min(6.5 / (falling[0] if len(falling) else self.lmax), 2.2)
        values = ducc0.sht.synthesis_general(
            alm=self.alm()[None],
            spin=0,
            lmax=self.lmax,
            mmax=len(self.b) - 1,
            loc=_locations(*square_grid(radius, size)),
            epsilon=1e-9,
            nthreads=THREADS,
        )
        return Image.square(values.reshape(size, size), 2 * radius / (size - 1))


@dataclass(frozen=True, eq=False)
class BeamSamples:
    """Values at scattered offsets, each with its solid angle. They resolve the beam up to `nyquist`."""

    x: Array
    y: Array
    area: Array
    values: Array
    nyquist: float

    @classmethod
    def from_image(cls, image: Image) -> "BeamSamples":
        row, column = np.nonzero(image.values)
        locate = image.locate or image.offsets

        def vectors(right: float, up: float) -> Array:
            return unit_vectors(*locate(column + right, row + up))

        across, upward = vectors(0.05, 0) - vectors(-0.05, 0), vectors(0, 0.05) - vectors(0, -0.05)
        area = 100 * np.linalg.norm(np.cross(across, upward), axis=-1)
        x, y = locate(column, row)
        seen = np.isfinite(area) & (np.hypot(x, y) < np.pi)
        return cls(x[seen], y[seen], area[seen], image.values[row, column][seen], image.nyquist)

    def grid(self) -> tuple[Array, Array]:
        return self.x, self.y

    def rotated(self, frame: BeamFrame) -> "BeamSamples":
        x, y = frame.to_viewer(self.x, self.y)
        return replace(self, x=x, y=y)

    def integral(self) -> float:
        return float(self.area @ self.values)

    def multipoles(self, x: float, y: float, lmax: int) -> SphericalModes:
        """b_ℓm = Σ B Y*_ℓm ΔΩ, once (x, y) has been turned to the pole."""
        _check_lmax(lmax)
        loc = _locations(*seen_from(x, y, self.x, self.y))
        mmax = min(lmax, azimuthal.bessel_orders(lmax * np.sin(min(loc[:, 0].max(), np.pi / 2))))
        alm = ducc0.sht.adjoint_synthesis_general(
            map=(self.values * self.area)[None],
            spin=0,
            lmax=lmax,
            mmax=mmax,
            loc=loc,
            epsilon=1e-10,
            nthreads=THREADS,
        )
        return SphericalModes.from_alm(alm, lmax, mmax)
