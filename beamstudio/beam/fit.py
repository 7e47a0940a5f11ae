"""The least-squares elliptical Gaussian of a map."""

import numpy as np

from ..core.arrays import Array, median
from ..core.errors import InputError
from ..core.units import FWHM_PER_SIGMA
from .gaussian import Gaussian
from .image import Image

_UNIT = np.eye(6)
_NO_BEAM = "no main lobe stands out in this map. Check that it is a beam, and choose the right part with --hdu."


def border(values: Array) -> Array:
    return np.concatenate([values[0], values[-1], values[1:-1, 0], values[1:-1, -1]])


def brightest(values: Array, level: float = 0.0) -> tuple[int, int]:
    """The row and column of the peak, passing over a lone hot pixel."""
    from scipy.ndimage import median_filter

    row, column = np.unravel_index(values.argmax(), values.shape)
    around = values[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] - level
    if around.sum() < 1.5 * around.max():
        smooth = median_filter(values, 3)
        if smooth.max() - level > 1e-3 * around.max() and smooth.max() > 2 * smooth[row, column] - level:
            row, column = np.unravel_index(smooth.argmax(), values.shape)
    return int(row), int(column)


def _first_guess(values: Array, level: float) -> tuple[float, Array, Array]:
    """The peak, centre and covariance in pixels, from the region above half maximum."""
    from scipy.ndimage import label

    row, column = brightest(values, level)
    peak = float(values[row, column] - level)
    if not peak > 0:
        raise InputError(_NO_BEAM)
    bright = values > level + peak / 2
    rows, columns = (np.flatnonzero(bright.any(axis=axis)) for axis in (1, 0))
    regions = label(bright[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1])[0]
    j, i = np.nonzero(regions == regions[row - rows[0], column - columns[0]])
    if len(i) < 0.05 * np.count_nonzero(bright):
        raise InputError(_NO_BEAM)
    lobe = np.stack([i + columns[0], j + rows[0]])
    return peak, lobe.mean(axis=1), (np.cov(lobe, bias=True) + np.eye(2) / 12) * 2 / np.log(2)


def _binned_core(values: Array, centre: Array, covariance: Array) -> tuple[Array, Array, Array, int]:
    """The pixels within 5σ, averaged in blocks of σ/8: column, row, value and the block's size."""
    block = max(1, round(np.sqrt(np.linalg.eigvalsh(covariance)[0]) / 8))
    reach = 5 * np.sqrt(np.diag(covariance)) + 2
    low = np.maximum(centre - reach, 0).astype(int)
    count = (np.minimum(centre + reach + 1, values.shape[::-1]).astype(int) - low) // block
    part = values[low[1] : low[1] + count[1] * block, low[0] : low[0] + count[0] * block]
    binned = part.reshape(count[1], block, -1).mean(axis=1).reshape(*count[::-1], block).mean(axis=2)
    j, i = np.indices(binned.shape).reshape(2, -1) * block + (block - 1) / 2
    return i + low[0], j + low[1], binned.ravel(), block


def _least_squares(u: Array, v: Array, data: Array, root_weight: Array | float) -> Array:
    """Fit A exp(−(a du² + 2b du dv + c dv²)/2), in coordinates where the first guess is a unit circle.

    The exponent is linear in six monomials, so damped Gauss–Newton steps take a tenth of a general solver's time.
    """
    monomials = np.array([np.ones_like(u), u, v, -u * u / 2, -u * v, -v * v / 2])
    p, damping = np.array([0.0, 0, 0, 1, 0, 1]), 1e-6
    model, data = root_weight * np.exp(p @ monomials), root_weight * data
    for _ in range(200):
        slopes, residual = monomials * model, data - model
        curvature = slopes @ slopes.T
        step = np.linalg.solve(curvature * (1 + damping * _UNIT) + 1e-30 * _UNIT, slopes @ residual)
        if np.abs(step).max() < 1e-6:
            p += step
            break
        trial = root_weight * np.exp(np.minimum((p + step) @ monomials, 30))
        if (data - trial) @ (data - trial) <= residual @ residual:
            p, model, damping = p + step, trial, max(damping / 10, 1e-12)
        else:
            damping = max(10 * damping, 1e-3)
    centre = np.linalg.lstsq([[p[3], p[4]], [p[4], p[5]]], p[1:3], rcond=None)[0]
    return np.array([np.exp(min(p[0] + p[1:3] @ centre / 2, 30)), *centre, *p[3:]])


def fit_gaussian(image: Image) -> Gaussian:
    """The fit stands on the median of the map's border, so that a baseline does not widen it."""
    level = median(border(image.values))
    # The noise of a pixel with little weight may outshine the source.
    damped = (
        image.values if image.weights is None else level + (image.values - level) * np.minimum(4 * image.weights, 1)
    )
    peak, centre, covariance = _first_guess(damped, level)
    if min(image.values.shape) < 8 * np.sqrt(np.linalg.eigvalsh(covariance)[1]) and 0 < level < peak:
        # So small a map ends on the beam's own flank, which is no baseline.
        level = 0.0
        peak, centre, covariance = _first_guess(damped, level)
    i, j, data, block = _binned_core(image.values, centre, covariance)
    root = np.linalg.cholesky(covariance)
    u, v = np.linalg.inv(root) @ (np.stack([i, j]) - centre[:, None])
    near = u * u + v * v < 30
    root_weight = 1.0 if image.weights is None else np.sqrt(_binned_core(image.weights, centre, covariance)[2][near])
    height, u0, v0, a, b, c = _least_squares(u[near], v[near], (data[near] - level) / peak, root_weight)
    if not (height > 0 and a > 1e-3 and a * c - b * b > 1e-5 and np.hypot(u0, v0) < 5):
        raise InputError(_NO_BEAM)
    binned = root @ np.linalg.inv([[a, b], [b, c]]) @ root.T
    covariance = binned - np.eye(2) * (block**2 - 1) / 12
    variances, axes = np.linalg.eigh(image.matrix @ covariance @ image.matrix.T)
    if variances[0] <= 0:
        raise InputError(_NO_BEAM)
    minor, major = FWHM_PER_SIGMA * np.sqrt(variances)
    x, y = image.offsets(*(centre + root @ [u0, v0]))
    height *= peak * np.sqrt(np.linalg.det(binned) / np.linalg.det(covariance))
    angle = round(float(np.arctan2(-axes[0, 1], axes[1, 1]) / np.pi), 9) % 1 * np.pi
    return Gaussian(float(major), float(minor), angle, float(x), float(y), float(height))
