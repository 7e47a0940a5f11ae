"""The power spectrum of a map's noise, fitted to the map itself.

The error of a beam's solid angle comes from noise on the scale of the whole map. One map has few independent modes
there, and its baseline has removed some of them, so they cannot be measured directly. The noise is therefore modelled
as a sum of components with known spectra, whose amplitudes the smaller scales also constrain:

    white noise, which follows the map's weights
    isotropic power laws, for the atmosphere; and Gaussian-smoothed noise, for a map that has been filtered or resampled
    an offset for each row or column, and power laws along each, for 1/f noise in the timestreams

The data are mean squares of second differences between adjacent boxes, of many shapes. A second difference along a
scan line is blind to its offset and slope, and so to destriping. Its expected value is exact for any mask. The
amplitudes come from iteratively reweighted non-negative least squares. Lengths are in the blocks of the coarse map.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .robust import TINY

_ISOTROPIC_SLOPES = (1, 2, 3, 11 / 3)
"""P ∝ k^(−slope). The last is Kolmogorov turbulence, and the first is what oblique stripes average to."""
_SMOOTHING_SIGMAS = (0.6, 1.5)
"""In blocks: noise that is correlated over a resampled pixel, and over the beam."""
_LINE_SLOPES = (1, 2, 8 / 3)
"""P ∝ f^(−slope) along a line. The last is a cut through Kolmogorov turbulence."""
_MIN_BOX_FILL = 0.8
"""Of a box's blocks must be usable. A judgement: a few masked blocks hardly change its mean."""
_LONG_BOX_DIVISOR = 4
"""The boxes that measure a line's offset cover a quarter of it, so that they fit beside the main lobe."""
_MIN_DIFFERENCES = 4
"""A statistic with fewer positions than this is not used."""
_ITERATIONS = 4
"""Of the weights. The amplitudes change by under 1% after that."""
_DETECTION_CHI2 = 12
"""Correlated noise must lower χ² by this. White noise does so by chance in a few maps of a hundred."""


class _Statistic(NamedTuple):
    """A second difference along `axis`, between boxes that are `step` blocks long and `breadth` blocks across.

    A polynomial of this `order` has been removed from each line along that axis, which is `line_length` blocks long.
    """

    axis: int
    step: int
    breadth: int
    order: int
    line_length: int


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """A map's noise, in the square of its units.

    Attributes
    ----------
    white_variance
        That of a block of weight 1.
    spectrum
        The power of the correlated noise, as `numpy.fft.rfft2` lays it out, and scaled so that Σ spectrum |FFT(a)|² is
        the variance of Σ a × noise. It is None if there is no significant correlated noise.
    line_spectra
        The parts of `spectrum` that belong to the columns and to the rows, indexed by the axis along which they run.
    """

    white_variance: float
    spectrum: Array | None = None
    line_spectra: tuple[Array, ...] = ()


def _frequencies(shape: tuple[int, int]) -> tuple[Array, Array]:
    return 2 * np.pi * np.fft.fftfreq(shape[0]), 2 * np.pi * np.fft.rfftfreq(shape[1])


def _mode_weights(shape: tuple[int, int]) -> Array:
    """For each column of a real FFT: the number of modes that it stands for, over the number of all modes."""
    multiplicity = np.ones(shape[1] // 2 + 1)
    multiplicity[1 : (shape[1] + 1) // 2] = 2
    return multiplicity / (shape[0] * shape[1])


@lru_cache(maxsize=4)
def _component_spectra(shape: tuple[int, int], aspect: float) -> tuple[Array, Array]:
    """The spectra with shape (component, k_y, k_x); and the axis along which each one's lines run, or −1.

    `aspect` is a block's height over its width.
    """
    ky, kx = np.meshgrid(*_frequencies(shape), indexing="ij")

    def power_law(k: Array, slope: float) -> Array:
        return np.asarray(np.where(k != 0, np.abs(k), np.inf) ** -float(slope))

    k = np.hypot(ky / aspect, kx)
    spectra = [power_law(k, slope) for slope in _ISOTROPIC_SLOPES]
    spectra += [np.exp(-((k * sigma) ** 2)) for sigma in _SMOOTHING_SIGMAS]
    axes = [-1] * len(spectra)
    for axis, along in enumerate((ky, kx)):
        spectra += [(along == 0).astype(float), *(power_law(along, slope) for slope in _LINE_SLOPES)]
        axes += [axis] * (1 + len(_LINE_SLOPES))
    return np.array(spectra), np.array(axes)


def _statistics_for(mask: Array, destriped_axis: int | None, order: int) -> list[_Statistic]:
    """Once lines are destriped, only differences along them show the noise, and only short ones if `order` > 1."""
    statistics = set()
    for axis in (0, 1) if destriped_axis is None else (destriped_axis,):
        length, width = mask.shape[axis], mask.shape[1 - axis]
        spans = length - mask.argmax(axis) - np.flip(mask, axis).argmax(axis)
        filter_scale = (order, int(np.average(spans, weights=mask.sum(axis)))) if order > 1 else (0, 0)
        long_box = max(width // _LONG_BOX_DIVISOR, 1)
        step = 1
        while 3 * step * max(order, 1) <= length:
            statistics |= {
                _Statistic(axis, step, breadth, *filter_scale) for breadth in (1, min(step, long_box), long_box)
            }
            step *= 2
    return sorted(statistics)


def _transfer(statistic: _Statistic, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The statistic's |transfer function|², as its factors along k_y and along k_x."""
    from scipy.special import diric, spherical_jn

    along_and_across = _frequencies(shape)[:: 1 if statistic.axis == 0 else -1]
    along = (diric(along_and_across[0], statistic.step) * (2 - 2 * np.cos(along_and_across[0] * statistic.step))) ** 2
    # Each Legendre polynomial takes this share of a wave's power. A second difference is blind to the first two.
    degrees = np.arange(2, statistic.order + 1)[:, None]
    removed = (2 * degrees + 1) * spherical_jn(degrees, np.abs(along_and_across[0]) * statistic.line_length / 2) ** 2
    along = along * (1 - removed.sum(axis=0))
    across = diric(along_and_across[1], statistic.breadth) ** 2
    return (along, across) if statistic.axis == 0 else (across, along)


@lru_cache(maxsize=4)
def _responses(statistics: tuple[_Statistic, ...], shape: tuple[int, int], aspect: float) -> tuple[Array, Array, Array]:
    """The transfer factors, with shape (statistic, k); and each component's mean square, as (statistic, component)."""
    factors_y, factors_x = (
        np.array(factors) for factors in zip(*(_transfer(s, shape) for s in statistics), strict=True)
    )
    spectra = _component_spectra(shape, aspect)[0]
    return factors_y, factors_x, np.einsum("sy,cys->sc", factors_y, spectra @ (factors_x * _mode_weights(shape)).T)


def _mean_square(step: int, breadth: int, strips: Array) -> tuple[float, float, int]:
    """A statistic's mean square, what white noise of unit variance would give, and the number of its positions.

    `strips` has shape (3, along, across). It holds the mask, the masked residual and the masked 1/weight, each summed
    over `breadth` blocks across, and cumulatively along.
    """
    count, total, variance = strips[:, step:] - strips[:, :-step]
    is_full = count > _MIN_BOX_FILL * step * breadth
    first, middle, last = np.s_[: -2 * step], np.s_[step:-step], np.s_[2 * step :]
    usable = is_full[first] & is_full[middle] & is_full[last]
    if not (positions := int(np.count_nonzero(usable))):
        return 0.0, 0.0, 0
    per_block, used = 1 / np.maximum(count, 1), usable.astype(float)
    mean, variance = total * per_block, variance * per_block**2
    differences = (mean[first] - 2 * mean[middle] + mean[last]) * used
    from_white = np.vdot(used, variance[first]) + 4 * np.vdot(used, variance[middle]) + np.vdot(used, variance[last])
    return float(np.vdot(differences, differences)) / positions, float(from_white) / positions, positions


def _mean_squares(statistics: Sequence[_Statistic], residual: Array, weight: Array, mask: Array) -> Array:
    """`_mean_square` for each statistic, with shape (statistic, 3). Many share their strips."""
    planes = np.array([mask, residual * mask, mask / np.where(mask, weight, 1)])
    cumulative = np.pad(planes.cumsum(axis=1).cumsum(axis=2), ((0, 0), (1, 0), (1, 0)))
    strips = {}
    for axis, breadth in {(each.axis, each.breadth) for each in statistics}:
        table = cumulative if axis == 0 else cumulative.swapaxes(1, 2)
        strips[axis, breadth] = np.subtract(table[:, :, breadth:], table[:, :, :-breadth], order="C")
    rows = [_mean_square(each.step, each.breadth, strips[each.axis, each.breadth]) for each in statistics]
    return np.reshape(rows, (-1, 3))


def fit_noise(
    residual: Array,
    weight: Array,
    mask: Array,
    padded_shape: tuple[int, int],
    aspect: float = 1.0,
    destriped_axis: int | None = None,
    order: int = 1,
) -> NoiseModel:
    """Fit the noise of a map from which the beam has been subtracted.

    Parameters
    ----------
    residual, weight, mask
        The map, its relative inverse variances, and the blocks that hold only noise; each with shape (row, column).
    padded_shape
        The grid of the spectrum. It must be at least twice the map, so that correlations do not wrap around.
    aspect
        A block's height over its width.
    destriped_axis, order
        The axis along which a polynomial has been removed from each line, if any, and its order.
    """
    from scipy.optimize import nnls

    statistics = tuple(_statistics_for(mask, destriped_axis, order))
    measured, from_white, positions = _mean_squares(statistics, residual, weight, mask).T
    usable = (positions >= _MIN_DIFFERENCES) & (measured > 0)
    if not usable.any():
        return NoiseModel(float(np.mean((residual**2 * weight)[mask])))

    spectra, axes = _component_spectra(padded_shape, aspect)
    factors_y, factors_x, responses = (each[usable] for each in _responses(statistics, padded_shape, aspect))
    unit = measured[usable].max()
    measured, positions = measured[usable] / unit, positions[usable]
    design, mode_weights = np.column_stack([from_white[usable], responses]), _mode_weights(padded_shape)

    def relative_errors(spectrum: Array) -> Array:
        """The scatter of each mean square over its mean: √(2/n), for n independent positions under this spectrum."""
        mean, mean_of_square = (
            np.einsum("sy,ys->s", factors_y**power, spectrum**power @ (factors_x**power * mode_weights).T)
            for power in (1, 2)
        )
        return np.asarray(np.sqrt(2 / np.maximum(positions * mean**2 / (mean_of_square + TINY), 1)))

    def fitted(columns: Array, errors: Array) -> tuple[Array, float]:
        scaled = columns / errors[:, None]
        norms = np.linalg.norm(scaled, axis=0) + TINY
        amplitudes, misfit = nnls(scaled / norms, measured / errors, maxiter=100 * len(norms))
        return amplitudes / norms, float(misfit**2)

    white_errors = relative_errors(np.ones(spectra.shape[1:]))
    white_level = np.average(measured / design[:, 0], weights=white_errors**-2)
    errors = white_errors * white_level * design[:, 0]
    if fitted(design[:, :1], errors)[1] - fitted(design, errors)[1] < _DETECTION_CHI2:
        return NoiseModel(float(white_level * unit))

    errors = white_errors * measured
    for _ in range(_ITERATIONS):
        amplitudes = fitted(design, errors)[0]
        correlated = np.tensordot(amplitudes[1:], spectra, 1)
        errors = relative_errors(amplitudes[0] + correlated) * (design @ amplitudes)
    scale = unit * mode_weights
    along_lines = tuple(np.tensordot(amplitudes[1:] * (axes == axis), spectra, 1) * scale for axis in (0, 1))
    return NoiseModel(float(amplitudes[0] * unit), correlated * scale, along_lines)
