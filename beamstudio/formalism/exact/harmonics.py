"""Harmonic analysis of the scan's patterns, on whichever grid its cells lie, and their cross-spectra.

Each cell is a point mass at its centre. Where the cells are the map's pixels, that is just what a power-spectrum
estimator does, and so the result includes the pixels' aliasing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import ducc0
import numpy as np

from ...beam.azimuthal import bessel_cutoff
from ...core.arrays import THREADS, Array

_ACCURACY = 1e-8
"""Of the transform of scattered points, which is ample for spectra that are tested to 1e-6."""
_SMALL_FIELD = 0.6
"""A field within this many radians of its centre is rotated to the pole, where it has few modes M."""
_MAX_DOUBLE_COEFFICIENTS = 100_000
"""A pattern with more coefficients is stored in single precision, which halves the memory and the time."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Where a set of cells lies, and how to transform values on it.

    Attributes
    ----------
    adjoint
        Takes real `map`s with shape (component, cell), a `spin`, `lmax` and `mmax`, and gives Σ_p map Y*, as ducc0's
        adjoint synthesis does.
    largest_sine
        The largest sin θ of a cell, which bounds M; or 0 if each cell is a whole ring of constant latitude.
    north
        If the cells were rotated: the position angle of the new north in each, in radians.
    """

    adjoint: Callable[..., Array]
    largest_sine: float
    north: Array | None = None

    def mmax(self, lmax: int) -> int:
        return min(lmax, bessel_cutoff(lmax * self.largest_sine)) if self.largest_sine else 0


def ring_grid(theta: Array) -> Grid:
    """The grid of a pattern that does not depend on longitude. Each cell is the whole ring at a colatitude `theta`."""
    count = len(theta)
    rings = {"nphi": np.ones(count, np.uint64), "phi0": np.zeros(count), "ringstart": np.arange(count, dtype=np.uint64)}
    return Grid(partial(ducc0.sht.adjoint_synthesis, theta=theta, nthreads=THREADS, **rings), 0.0)


def _unit_vectors(lon: Array, lat: Array) -> tuple[Array, Array, Array]:
    """The position, east and north of each point, each with shape (point, 3)."""
    position = ducc0.healpix.ang2vec(np.column_stack([np.pi / 2 - lat, lon]))
    east = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros(len(lon))])
    return position, east, np.cross(position, east)


def _scattered(theta_phi: Array, largest_sine: float, north: Array | None = None) -> Grid:
    theta_phi[:, 1] %= 2 * np.pi
    adjoint = partial(ducc0.sht.adjoint_synthesis_general, loc=theta_phi, epsilon=_ACCURACY, nthreads=THREADS)
    return Grid(adjoint, largest_sine, north)


def _on_healpix(nside: int, lon: Array, lat: Array) -> Grid:
    base = ducc0.healpix.Healpix_Base(nside, "RING")
    pixels, rings = base.ang2pix(np.column_stack([np.pi / 2 - lat, lon])), base.sht_info()

    def adjoint(map: Array, **transform: Any) -> Array:
        full_sky = np.zeros((len(map), base.npix()))
        full_sky[:, pixels] = map
        return np.asarray(ducc0.sht.adjoint_synthesis(map=full_sky, nthreads=THREADS, **rings, **transform))

    return Grid(adjoint, 1.0)


def sky_grid(lon: Array, lat: Array, nside: int = 0) -> Grid:
    """The grid of cells centred at these longitudes and latitudes, in radians. `nside` says that they are HEALPix's."""
    from scipy.spatial.transform import Rotation

    position, east, north = _unit_vectors(lon, lat)
    centre = position.mean(axis=0)
    if np.min(position @ centre) <= np.cos(_SMALL_FIELD) * np.linalg.norm(centre):
        is_dense = 0 < 12 * nside**2 < 10 * len(lon)
        return _on_healpix(nside, lon, lat) if is_dense else _scattered(np.column_stack([np.pi / 2 - lat, lon]), 1.0)
    # Power spectra do not change when the sky is rotated.
    to_pole = Rotation.align_vectors([[0, 0, 1]], [centre])[0]
    theta_phi = ducc0.healpix.vec2ang(to_pole.apply(position))
    new_north = to_pole.inv().apply(_unit_vectors(theta_phi[:, 1], np.pi / 2 - theta_phi[:, 0])[2])
    angle = np.arctan2((new_north * east).sum(axis=1), (new_north * north).sum(axis=1))
    return _scattered(theta_phi, max(float(np.sin(theta_phi[:, 0].max())), 1e-9), angle)


@lru_cache(maxsize=2)
def _by_multipole(lmax: int, mmax: int) -> tuple[Array, Array, Array]:
    """The order that sorts packed a_LM by L; the factor, 1 or √2, on each of those; and where each L starts."""
    m, ell = np.triu_indices(mmax + 1, m=lmax + 1)
    order = np.argsort(ell, kind="stable")
    return order, np.where(m[order] > 0, np.sqrt(2), 1), 2 * np.searchsorted(ell[order], np.arange(lmax + 2))


def analyse(grid: Grid, pattern: Array, index: int, lmax: int) -> Array:
    """The coefficients Σ_p F(p) Z*^L_Mj(p) of a complex pattern F of index j, sorted by L.

    They are in a basis of real harmonics, with two entries for each M ≥ 0. In it the conjugate pattern, of index −j,
    has (−1)^j times the conjugate coefficients.
    """
    mmax = grid.mmax(lmax)
    order, factor, _ = _by_multipole(lmax, mmax)
    dtype = np.complex64 if len(order) > _MAX_DOUBLE_COEFFICIENTS else np.complex128
    if abs(index) > lmax:
        return np.zeros(2 * len(order), dtype)
    if grid.north is not None:
        pattern = pattern * np.exp(-1j * index * grid.north)
    maps = np.array([pattern.real, -pattern.imag if index > 0 else pattern.imag])
    transform = partial(grid.adjoint, spin=abs(index), lmax=lmax, mmax=mmax)
    if index:
        alm = transform(map=maps)
    else:
        # The weights themselves have no imaginary part.
        zeros = np.zeros((1, len(order)), complex)
        alm = np.vstack([transform(map=part[None]) if part.any() else zeros for part in maps])
    e, b = ((part[order] * factor).view(float) for part in alm)
    if index > 0:
        return np.asarray(1j * b - e, dtype)
    return np.asarray((e + 1j * b) * (1 if index == 0 or index % 2 else -1), dtype)


def cross_spectra(grid: Grid, left: Sequence[Array], right: Sequence[Array], lmax: int) -> tuple[Array, Array]:
    """Σ_M f_LM f′*_LM and Σ_M f_LM f′_LM, for every result of `analyse` on the left with every one on the right.

    Each has shape (left, right, L). The second gives the cross-spectra with the conjugates of the right-hand patterns.
    """
    starts = _by_multipole(lmax, grid.mmax(lmax))[2]
    stacked_left = np.array(left)
    stacked_right = stacked_left if right is left else np.array(right)
    hermitian, symmetric = np.empty((2, lmax + 1, len(left), len(right)), complex)
    for ell in range(lmax + 1):
        first, second = (stack[:, starts[ell] : starts[ell + 1]] for stack in (stacked_left, stacked_right))
        hermitian[ell], symmetric[ell] = first @ second.conj().T, first @ second.T
    return np.moveaxis(hermitian, 0, 2), np.moveaxis(symmetric, 0, 2)
