"""The azimuthal modes b_m(k) of a beam map, in the flat-sky approximation.

A non-uniform FFT evaluates the map's transform B̃ (Wu et al. 2001, eq. 2-18) on a polar grid of nodes (k, φ). An FFT
along φ then gives b_m at each k of the grid, and other wavenumbers are interpolated. For a map of radius R, b_m(k)
varies on a scale of 1/R in k and vanishes beyond m ≈ kR, and that sets the grid. See docs/theory/window.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import ducc0
import numpy as np

from ..core import limits, progress
from ..core.arrays import THREADS, Array, phasors
from ..core.errors import InputError
from ..core.multipoles import lagrange_interpolate
from . import azimuthal
from .image import Image

_STENCIL = 16
"""The number of nodes in k through which the interpolating polynomial passes."""
_PHASE_STEP = 0.9
"""The spacing of the nodes in k, times the map's radius. With `_STENCIL` nodes, even the contribution of the map's
furthest corner is interpolated to about 5e-7 (checked in tests/beam/test_numerics.py)."""
_NUFFT_ACCURACY = 1e-9
"""Relative to B̃(0) = 1. It leaves B² accurate to better than 1e-6 where it has fallen to 1e-4."""
_SAMPLER_ACCURACY = 1e-6
"""The same for `mode_sampler`, whose results only estimate errors, and need four digits."""
_NEGLIGIBLE_VALUE = 1e-13
"""Margins of the map below this fraction of its peak are cropped. Even 10⁴ beam areas of them add only 1e-9."""
_SMOOTHING_SIGMA = 1.55
"""The σ of the Gaussian anti-aliasing kernel, in coarse pixels. At half the coarse Nyquist frequency, it suppresses
the nearest alias relative to the signal by exp(−π²σ²) = 5e-11."""
_PADDING_SIGMAS = 7
"""The coarse grid extends this far beyond the map, where the kernel has fallen to 2e-11."""
_KERNEL_SIGMAS = 8
"""The kernel is cut here, at 1e-14 of its peak."""
_SMALLEST_DOWNSAMPLING = 1.6
"""Downsampling costs a matrix product. For factors close to 1, that is more than the smaller FFT saves."""
_COARSE_PIXELS_AT_ONCE = 12
"""A judgement: with more, the downsampling multiplies mostly by zeros, and with fewer, BLAS is inefficient."""
_RING_GROUPS = 6
"""Rings of lower k need fewer directions. With this many sets of directions, about 60% of the full grid is left."""
_NODES_AT_ONCE = 8_000_000
"""Bounds the memory: a complex array over this many nodes takes 128 MB, and several are alive at once."""
_FEWEST_NODES_FOR_THREADS = 200_000
"""Smaller transforms take milliseconds, so starting and synchronising threads would gain little."""


@dataclass(frozen=True, eq=False)
class FlatSkyModes:
    """The azimuthal modes of a map, tabulated at evenly spaced wavenumbers. Call it to interpolate them.

    Attributes
    ----------
    step
        The spacing of the nodes in k, in rad⁻¹.
    table
        b_m with shape (node, m). Row j is at k = (j − `_STENCIL`/2) × step. The rows at negative k keep the
        interpolation centred near k = 0.
    """

    step: float
    table: Array

    def __call__(self, k: Array) -> Array:
        """b_m(k) with shape (m, k), at wavenumbers in rad⁻¹ within the table's range."""
        return lagrange_interpolate(self.table, k / self.step + _STENCIL // 2, _STENCIL).T


def _bounding_box(values: Array) -> tuple[slice, slice]:
    """The rows and the columns outside which the map is negligible."""
    threshold = _NEGLIGIBLE_VALUE * values.max()
    if all(np.abs(edge).max() > threshold for edge in (values[0], values[-1], values[:, 0], values[:, -1])):
        return slice(0, values.shape[0]), slice(0, values.shape[1])
    significant = np.abs(values) > threshold
    rows, columns = (np.flatnonzero(significant.any(axis=axis)) for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def _downsampled_rows(values: Array, spacing: float) -> Array:
    """The map smoothed along its first axis with a Gaussian, and resampled every `spacing` rows.

    The map's sum is unchanged. The middle row, at index n // 2, is at the same position in both grids.
    """
    half_count = int(len(values) / 2 / spacing + _PADDING_SIGMAS * _SMOOTHING_SIGMA) + 1
    coarse, fine = np.arange(-half_count, half_count), (np.arange(len(values)) - len(values) // 2) / spacing
    reach, bands = _KERNEL_SIGMAS * _SMOOTHING_SIGMA, []
    for first in range(0, len(coarse), _COARSE_PIXELS_AT_ONCE):
        band = coarse[first : first + _COARSE_PIXELS_AT_ONCE, None]
        near = slice(*np.searchsorted(fine, [band.min() - reach, band.max() + reach]))
        bands.append(np.exp(-0.5 * ((band - fine[near]) / _SMOOTHING_SIGMA) ** 2) @ values[near])
    return np.asarray(np.vstack(bands) / (_SMOOTHING_SIGMA * np.sqrt(2 * np.pi)))


def _phase_per_pixel(image: Image, kx: Array, ky: Array) -> Array:
    """The phase k·r that each wave gains from one row to the next, and from one column to the next: shape (node, 2)."""
    return np.stack([kx.ravel(), ky.ravel()], axis=1) @ image.matrix[:, ::-1]


def _fourier_transform(image: Image, box: tuple[slice, slice], x: float, y: float, kx: Array, ky: Array) -> Array:
    """Σ_p B_p e^(−i k·(r_p − r₀)), summed over the pixels p of a map at their offsets r_p.

    Most maps are far finer than ℓ_max needs, and the cost of the transform grows with its grid. So each axis is first
    smoothed with a Gaussian and downsampled, and the Gaussian is divided out of the result.

    Parameters
    ----------
    image, box
        The map, and the rows and columns of it to sum over.
    x, y
        The origin r₀ of the phases, in radians.
    kx, ky
        The wave vectors, in rad⁻¹, as arrays of one shape.

    Returns
    -------
    The complex sums, in the map's units, with the shape of `kx`.
    """
    grid = image.values[box]
    phase_steps = _phase_per_pixel(image, kx, ky)
    # ducc0 measures phases from the middle pixel of the grid.
    middle_x, middle_y = image.offsets(box[1].start + grid.shape[1] // 2, box[0].start + grid.shape[0] // 2)
    factor = phasors(kx * (middle_x - x) + ky * (middle_y - y)).ravel()
    for axis in (0, 1):
        # This spacing puts the highest wavenumber at half the Nyquist frequency of the coarse grid.
        spacing = np.pi / 2 / np.abs(phase_steps[:, axis]).max()
        if spacing < _SMALLEST_DOWNSAMPLING:
            continue
        grid = _downsampled_rows(grid, spacing) if axis == 0 else _downsampled_rows(grid.T, spacing).T
        phase_steps[:, axis] *= spacing
        factor *= np.exp(0.5 * (_SMOOTHING_SIGMA * phase_steps[:, axis]) ** 2)
    sums = ducc0.nufft.u2nu(
        grid=grid.astype(complex, order="C"),
        coord=phase_steps,
        forward=True,
        epsilon=_NUFFT_ACCURACY,
        nthreads=1 if len(phase_steps) < _FEWEST_NODES_FOR_THREADS else THREADS,
    )
    return (sums * factor).reshape(kx.shape)


def _modes_from_half_plane(transform: Array) -> Array:
    """b_m for m = 0 … n − 1, with shape (k, m), from B̃ with shape (k, φ) at n evenly spaced φ in [0, π).

    A real map has B̃(k, φ + π) = B̃*(k, φ), which supplies the other half of the circle. φ counts from +x.
    """
    full_circle = np.hstack([transform, transform.conj()])
    return np.asarray(ducc0.fft.c2c(full_circle, axes=[1], inorm=2, out=full_circle)[:, : transform.shape[1]])


def _direction_count(k: float, radius: float) -> int:
    """How many directions in [0, π) give every azimuthal mode of a map of this radius, at wavenumbers up to `k`."""
    return int(ducc0.fft.good_size(azimuthal.bessel_cutoff(k * radius)))


def _modes_on_rings(transform: Callable[[Array, Array], Array], k: Array, radius: float, m_count: int) -> Array:
    """b_m with shape (k, m) at the increasing `k`, from one call of B̃ = `transform`(k_x, k_y).

    Each ring has about as many directions as a map of this `radius` needs there. Its higher modes are zero.
    """
    directions = []
    for group in np.array_split(k, min(_RING_GROUPS, len(k))):
        phi = np.linspace(0, np.pi, _direction_count(group[-1], radius), endpoint=False)
        directions.append(np.outer(group, np.exp(1j * phi)))
    nodes = np.concatenate([each.ravel() for each in directions])
    sums = np.split(transform(nodes.real, nodes.imag), np.cumsum([each.size for each in directions[:-1]], dtype=int))
    modes = np.zeros((len(k), m_count), complex)
    for rows, each, own_sums in zip(np.array_split(modes, len(sums)), directions, sums, strict=True):
        rows[:, : each.shape[1]] = _modes_from_half_plane(own_sums.reshape(each.shape))
    return modes


def flat_sky_modes(image: Image, x: float, y: float, kmax: float) -> FlatSkyModes:
    """The azimuthal modes b_m(k) = (1/2π) ∮ B̃(k, φ) e^(−imφ) dφ of a map, normalised so that b_0(0) = 1.

    φ is counter-clockwise from +x. Only m ≥ 0 is returned, since b_−m = (−1)^m b_m*, and high m with negligible
    power are trimmed, so the number of modes depends on the beam. An `InputError` is raised if the map is so wide,
    or `kmax` so high, that the polar grid would exceed `limits.FOURIER_NODES`.

    Parameters
    ----------
    image
        The beam map, with no blank pixels.
    x, y
        The beam's centre, about which the modes are taken, in radians.
    kmax
        The highest wavenumber that will be asked for, in rad⁻¹.

    Returns
    -------
    A function from wavenumbers to modes of shape (m, k), for m = 0 … M.
    """
    box = rows, columns = _bounding_box(image.values)
    corner_x, corner_y = image.offsets(
        np.array([columns.start - 1, columns.stop]), np.array([[rows.start - 1], [rows.stop]])
    )
    radius = float(np.hypot(corner_x - x, corner_y - y).max())
    step = _PHASE_STEP / radius
    k = step * np.arange(int(kmax / step) + _STENCIL // 2 + 2)
    phi_count = _direction_count(k[-1], radius)
    node_count = len(k) * phi_count
    if node_count > limits.FOURIER_NODES:
        raise InputError(
            f"this map needs {node_count:.1e} Fourier nodes to reach ℓ = {kmax:.0f}, and the limit is "
            f"{limits.FOURIER_NODES:.0e}. Lower --lmax, or leave out the map's far wings with --taper.",
            "lmax",
            "taper",
        )

    block_count = int(np.ceil(node_count / _NODES_AT_ONCE))
    blocks = []
    for block_k in np.array_split(k, block_count):
        if block_count > 1:
            progress.report("Transforming the beam", float(block_k[0] / k[-1]))
        blocks.append(_modes_on_rings(partial(_fourier_transform, image, box, x, y), block_k, radius, phi_count))

    map_sum = blocks[0][0, 0].real
    table = azimuthal.trim_modes(np.vstack(blocks).T / map_sum).T
    # b_m(−k) = (−1)^m b_m(k).
    negative_k_rows = table[_STENCIL // 2 : 0 : -1] * (-1.0) ** np.arange(table.shape[1])
    return FlatSkyModes(step, np.ascontiguousarray(np.vstack([negative_k_rows, table])))


def mode_sampler(template: Image, x: float, y: float, k: Array, m_count: int) -> Callable[[Array], Array]:
    """Plan a quick transform to the lowest azimuthal modes, for many maps that share one pixel grid.

    Parameters
    ----------
    template
        Any map on that grid. Its values are not used.
    x, y
        The centre about which the modes are taken, in radians.
    k
        Increasing wavenumbers, in rad⁻¹.
    m_count
        The number of modes to return, from m = 0.

    Returns
    -------
    A function from values[row, column] to b_m(k) with shape (m, k), good to four digits. The modes are linear in the
    map and not normalised: b_0(0) is the sum of its pixels.
    """
    rows, columns = template.values.shape
    corner_x, corner_y = template.offsets(np.array([0, columns]), np.array([[0], [rows]]))
    radius = float(np.hypot(corner_x, corner_y).max() + np.hypot(x, y))
    # Enough directions that the map's highest mode does not alias onto those returned.
    phi_count = ducc0.fft.good_size((azimuthal.bessel_cutoff(k[-1] * radius) + m_count) // 2 + 1)
    phi = np.linspace(0, np.pi, phi_count, endpoint=False)
    kx, ky = np.outer(k, np.cos(phi)), np.outer(k, np.sin(phi))
    middle_x, middle_y = template.offsets(columns // 2, rows // 2)
    shift_to_centre = np.exp(-1j * (kx * (middle_x - x) + ky * (middle_y - y)))
    plan = ducc0.nufft.plan(
        nu2u=False,
        coord=_phase_per_pixel(template, kx, ky),
        grid_shape=(rows, columns),
        epsilon=_SAMPLER_ACCURACY,
        nthreads=1,
    )

    def modes_of(values: Array) -> Array:
        transform = plan.u2nu(grid=values.astype(complex), forward=True).reshape(kx.shape) * shift_to_centre
        return _modes_from_half_plane(transform)[:, :m_count].T

    return modes_of
