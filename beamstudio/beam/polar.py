"""A beam sampled on rings about its axis: polar grids, cuts and radial profiles."""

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
from .sphere import SphericalModes


@dataclass(frozen=True, eq=False)
class PolarBeam:
    """values[θ, φ], with θ rising and φ evenly spaced from 0 in its `frame`. A profile has one φ.

    `directions` counts the φ that were given, where they have been resampled to more.
    """

    theta: Array
    values: Array
    directions: int = 0
    frame: BeamFrame = VIEWER

    def __post_init__(self) -> None:
        theta = self.theta
        if len(theta) < 4 or not (theta[0] >= 0 and np.all(np.diff(theta) > 0) and theta[-1] < np.pi + 1e-6):
            raise InputError(
                "the beam needs four or more distinct radii, from 0 to at most 180°. "
                "Check the file, and the unit of its angles (--unit).",
                "unit",
            )
        if not np.all(np.abs(self.values) < 1e150) or self.values.max() <= 0:
            raise InputError("the beam has no positive values, or some that are not finite. Check the file.")
        if theta[0] > self.half_width / 2:
            raise InputError("the beam's core is missing: its first radius is too far out. Start it near 0.")

    @classmethod
    def from_cuts(cls, theta: Array, phi: Array, values: Array) -> "PolarBeam":
        """From values[θ, φ] at any distinct φ in [0, 2π), in rising order."""
        from scipy.interpolate import CubicSpline

        closed = np.append(phi, phi[0] + 2 * np.pi)
        gaps = np.diff(closed)
        if gaps.max() > np.pi / 2 + 1e-6:
            raise InputError(
                f"the cuts leave a gap of {np.degrees(gaps.max()):.0f}° in φ. Give cuts all round the beam."
            )
        if np.ptp(gaps) < 1e-5 and phi[0] < 1e-9:
            return cls(theta, values)
        spline = CubicSpline(closed, np.hstack([values, values[:, :1]]), axis=1, bc_type="periodic")
        return cls(theta, spline(np.linspace(0, 2 * np.pi, 4 * len(phi), endpoint=False)), len(phi))

    @cached_property
    def half_width(self) -> float:
        """The first radius past the peak at which the beam is below half of it all round."""
        envelope = self.values.max(axis=1)
        peak = int(envelope.argmax())
        below = np.flatnonzero(envelope[peak:] < envelope[peak] / 2)
        return float(self.theta[peak + below[0] if len(below) else -1])

    @cached_property
    def unresolved(self) -> float:
        """The amplitude of the last order in φ that the directions resolve, over the peak."""
        last = (self.directions or self.values.shape[1]) // 2
        return float(np.abs(np.fft.rfft(self.values, axis=1, norm="forward")[:, last]).max() / self.values.max())

    @property
    def nyquist(self) -> float:
        return float(np.pi / np.median(np.diff(self.theta)[self.theta[:-1] <= 2 * self.half_width]))

    @cached_property
    def _orders(self) -> Any:
        """The beam's Fourier series in φ, as a spline in θ that passes smoothly through the axis."""
        from scipy.interpolate import make_interp_spline

        count = self.values.shape[1]
        series = np.fft.rfft(self.values, axis=1, norm="forward")
        if count % 2 == 0:
            series[:, -1] /= 2
        series = self.frame.series_to_viewer(series)
        beyond = slice(None, 0 if self.theta[0] < 1e-6 * self.theta[1] else None, -1)
        mirrored = series[beyond] * (-1.0) ** np.arange(series.shape[1])
        steps = np.diff(self.theta)
        degree = 5 if steps.max() < 1.5 * steps.min() else 3
        theta = np.concatenate([-self.theta[beyond], self.theta])
        return make_interp_spline(theta, np.vstack([mirrored, series]), k=degree)

    def grid(self) -> tuple[Array, Array]:
        phi = np.linspace(0, 2 * np.pi, self.values.shape[1], endpoint=False)
        return self.frame.to_viewer(np.outer(self.theta, np.cos(phi)), np.outer(self.theta, np.sin(phi)))

    def rotated(self, frame: BeamFrame) -> "PolarBeam":
        return replace(self, frame=self.frame.then(frame))

    def _quadrature(self, lmax: int) -> tuple[Array, Array]:
        """Gauss nodes in θ, and the solid angle of each ring."""
        edges = np.union1d(self.theta, np.linspace(0, self.theta[-1], int(lmax * self.theta[-1] / 2) + 2))
        nodes, weights = np.polynomial.legendre.leggauss(4)
        half = np.diff(edges)[:, None] / 2
        theta = np.minimum((edges[:-1, None] + half * (1 + nodes)).ravel(), np.pi)
        return theta, 2 * np.pi * np.sin(theta) * (half * weights).ravel()

    def integral(self) -> float:
        theta, area = self._quadrature(0)
        return float(area @ self._orders(theta)[:, 0].real)

    def multipoles(self, lmax: int) -> SphericalModes:
        """b_ℓm about the axis, by a Legendre transform of each order."""
        mmax = min(self.values.shape[1] // 2, lmax)
        if (len(self.theta) + lmax * self.theta[-1]) * (mmax + 1) * max(lmax, 2000) > 2000 * limits.RING_NODES:
            raise InputError(f"the beam is too wide and fine to transform to ℓ = {lmax}. Lower --lmax.", "lmax")
        theta, area = self._quadrature(lmax)
        legendre = HEALPIX.series_from_viewer(self._orders(theta)[:, : mmax + 1]) * area[:, None]
        count = 2 * mmax + 1
        alm = ducc0.sht.adjoint_synthesis(
            map=np.fft.irfft(legendre, count).reshape(1, -1),
            theta=theta,
            phi0=np.zeros(len(theta)),
            nphi=np.full(len(theta), count, np.uint64),
            ringstart=np.arange(len(theta), dtype=np.uint64) * np.uint64(count),
            lmax=lmax,
            mmax=mmax,
            spin=0,
            nthreads=THREADS,
        )
        return SphericalModes.from_alm(alm, lmax, mmax)

    def picture(self, size: int = 257) -> Image:
        radius = min(8 * self.half_width, float(self.theta[-1]), 2.2)
        x, y = square_grid(radius, size)
        theta, phi = np.hypot(x, y), np.arctan2(y, x)
        distinct, where = np.unique(theta, return_inverse=True)
        series = self._orders(np.minimum(distinct, self.theta[-1])) * (distinct <= self.theta[-1])[:, None]
        where, turn = where.reshape(x.shape), np.exp(1j * phi)
        total = np.zeros(x.shape, complex)
        for order in series.T[:0:-1]:
            total = (total + order[where]) * turn
        return Image.square(series[where, 0].real + 2 * total.real, 2 * radius / (size - 1))
