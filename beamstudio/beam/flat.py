"""The ring harmonics of a flat map, from one non-uniform FFT onto polar nodes."""

from collections.abc import Callable
from dataclasses import dataclass

import ducc0
import numpy as np

from ..core import limits, progress
from ..core.arrays import THREADS, Array, phasors
from ..core.errors import InputError
from ..core.multipoles import lagrange
from . import azimuthal
from .image import Image

# With nodes 0.9/R apart, 16 points interpolate even the map's rim to 5e-7.
_STENCIL = 16
_PHASE_STEP = 0.9
# A Gaussian this wide, in coarse pixels, keeps aliases under 1e-10 at half their Nyquist frequency.
_SMOOTHING = 1.55
_NODES_AT_ONCE = 8_000_000


@dataclass(frozen=True, eq=False)
class FlatHarmonics:
    """b_m at evenly spaced k, as table[node, m]. The first rows are at negative k, for the stencil."""

    step: float
    table: Array

    def __call__(self, k: Array) -> Array:
        return lagrange(self.table, k / self.step + _STENCIL // 2, _STENCIL).T


def _support(values: Array) -> tuple[slice, slice]:
    """The box outside which the map is nothing."""
    faintest = 1e-13 * values.max()
    if all(np.abs(edge).max() > faintest for edge in (values[0], values[-1], values[:, 0], values[:, -1])):
        return slice(0, values.shape[0]), slice(0, values.shape[1])
    matters = np.abs(values) > faintest
    rows, columns = (np.flatnonzero(matters.any(axis=axis)) for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def _coarsening(count: int, highest: float) -> tuple[Array | None, float]:
    """A matrix that smooths an axis of `count` pixels onto fewer, and their spacing; or None, if that saves little.

    `highest` is the largest phase per pixel that is wanted. The Gaussian is divided out again after the transform.
    """
    spacing = np.pi / 2 / highest
    if spacing < 1.6:
        return None, 1.0
    half = int(count / 2 / spacing + 7 * _SMOOTHING) + 1
    distance = np.arange(-half, half)[:, None] - (np.arange(count) - count // 2) / spacing
    near = np.abs(distance) < 8 * _SMOOTHING
    matrix = np.zeros(distance.shape)
    matrix[near] = np.exp(-0.5 * (distance[near] / _SMOOTHING) ** 2)
    return matrix, spacing


def _fourier(image: Image, box: tuple[slice, slice], x: float, y: float, kx: Array, ky: Array) -> Array:
    """Σ B e^(−i k·(r − r₀)) over the pixels."""
    grid = image.values[box]
    middle_x, middle_y = image.offsets(box[1].start + grid.shape[1] // 2, box[0].start + grid.shape[0] // 2)
    coord = np.stack([kx.ravel(), ky.ravel()], axis=1) @ image.matrix[:, ::-1]
    factor = phasors(kx * (middle_x - x) + ky * (middle_y - y)).ravel()
    # Most maps are far finer than ℓ_max needs, and the transform's cost is that of its grid.
    for axis in (0, 1):
        smoothing, spacing = _coarsening(grid.shape[axis], np.abs(coord[:, axis]).max())
        if smoothing is not None:
            grid = (grid @ smoothing.T if axis else smoothing @ grid) / (_SMOOTHING * np.sqrt(2 * np.pi))
            coord[:, axis] *= spacing
            factor *= np.exp(0.5 * (_SMOOTHING * coord[:, axis]) ** 2)
    values = ducc0.nufft.u2nu(
        grid=grid.astype(complex),
        coord=coord,
        forward=True,
        epsilon=1e-9,
        nthreads=1 if len(coord) < 200_000 else THREADS,
    )
    return (values * factor).reshape(kx.shape)


def _around_the_ring(upper: Array) -> Array:
    """Orders from 0, as many as `upper` has directions. A real map's other half of the ring is the conjugate."""
    whole = np.hstack([upper, upper.conj()])
    return np.asarray(ducc0.fft.c2c(whole, axes=[1], inorm=2, out=whole)[:, : upper.shape[1]])


def flat_harmonics(image: Image, x: float, y: float, kmax: float) -> FlatHarmonics:
    """b_m(k) = (1/2π) ∮ B̃(k, φ) e^(−imφ) dφ about (x, y), for a beam of unit integral."""
    box = rows, columns = _support(image.values)
    corner_x, corner_y = image.offsets(
        np.array([columns.start - 1, columns.stop]), np.array([[rows.start - 1], [rows.stop]])
    )
    radius = float(np.hypot(corner_x - x, corner_y - y).max())
    step = _PHASE_STEP / radius
    k = step * np.arange(int(kmax / step) + _STENCIL // 2 + 2)
    half = ducc0.fft.good_size(azimuthal.bessel_orders(k[-1] * radius))
    if len(k) * half > limits.RING_NODES:
        raise InputError(
            f"this map needs {len(k) * half:.1e} Fourier nodes to reach ℓ = {kmax:.0f}, and the limit is "
            f"{limits.RING_NODES:.0e}. Lower --lmax, or leave out the map's far wings with --taper.",
            "lmax",
            "taper",
        )
    phi = np.linspace(0, np.pi, half, endpoint=False)
    blocks = []
    for nodes in np.array_split(k[:, None], -(-len(k) * half // _NODES_AT_ONCE)):
        if len(nodes) < len(k):
            progress.report("Transforming the beam", float(nodes[0, 0] / k[-1]))
        upper = _fourier(image, box, x, y, nodes * np.cos(phi), nodes * np.sin(phi))
        blocks.append(_around_the_ring(upper))
    table = azimuthal.trimmed(np.vstack(blocks).T / blocks[0][0, 0].real).T
    mirrored = table[_STENCIL // 2 : 0 : -1] * (-1.0) ** np.arange(table.shape[1])
    return FlatHarmonics(step, np.ascontiguousarray(np.vstack([mirrored, table])))


def ring_sampler(lattice: Image, x: float, y: float, k: Array, m_count: int) -> Callable[[Array], Array]:
    """For many maps on one lattice: each one's first `m_count` harmonics at `k`, not normalised and to four digits."""
    rows, columns = lattice.values.shape
    reach = float(np.hypot(*lattice.offsets(np.array([0, columns]), np.array([[0], [rows]]))).max() + np.hypot(x, y))
    half = ducc0.fft.good_size((azimuthal.bessel_orders(k[-1] * reach) + m_count) // 2 + 1)
    phi = np.linspace(0, np.pi, half, endpoint=False)
    kx, ky = np.outer(k, np.cos(phi)), np.outer(k, np.sin(phi))
    middle_x, middle_y = lattice.offsets(columns // 2, rows // 2)
    phases = np.exp(-1j * (kx * (middle_x - x) + ky * (middle_y - y)))
    coord = np.stack([kx.ravel(), ky.ravel()], axis=1) @ lattice.matrix[:, ::-1]
    plan = ducc0.nufft.plan(nu2u=False, coord=coord, grid_shape=(rows, columns), epsilon=1e-6, nthreads=1)

    def sample(values: Array) -> Array:
        upper = plan.u2nu(grid=values.astype(complex), forward=True).reshape(kx.shape) * phases
        return _around_the_ring(upper)[:, :m_count].T

    return sample
