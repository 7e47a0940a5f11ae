"""Fitting an elliptical Gaussian to the main lobe of a beam map, by least squares.

The fit gives the beam's default centre, its quoted FWHM and ellipticity, and the scale of many later choices. The
window function itself comes from the map, and not from the fit.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.units import FWHM_PER_SIGMA
from .gaussian import Gaussian
from .image import Image

_NO_BEAM = "no main lobe stands out in this map. Check that it is a beam, and choose the right part with --hdu."

_HOT_PIXEL_RATIO = 1.5
"""A peak may be a hot pixel if the 3×3 block around it sums to less than this many times its height. The ratio is 1
for a lone pixel, and already 1.27 for a Gaussian with one pixel per FWHM, and 4 for one with two."""
_FAINTEST_RIVAL_PEAK = 1e-3
"""A peak of the median-filtered map must reach this fraction of a suspected hot pixel to replace it. A lower value
would give up a barely resolved beam for a ripple in the background; a higher one would accept large glitches."""
_SMALLEST_LOBE_FRACTION = 0.05
"""The main lobe must hold this fraction of all pixels above half maximum. In pure noise those pixels are scattered,
and the fraction is tiny. A higher value would refuse faint or many-lobed beams."""
_FULL_WEIGHT = 0.25
"""In the search for the peak, pixels below this fraction of the median weight (twice the median noise) are scaled down.
A higher value would distort the beam in well-observed pixels too."""
_SMALLEST_MAP_IN_SIGMAS = 8
"""A narrower map ends within 4σ of the peak, where a Gaussian is above 3e-4 of it. Its border is then partly beam."""
MIN_PEDESTAL = 0.1
"""Of the lobe's height. A judgement: a lower border of a small map may be the beam's own sidelobes."""
_MAX_BEAM_IN_PEDESTAL = 0.1
"""A border is a pedestal if the lobe explains less than this fraction of it. With no pedestal the lobe explains over a
quarter, even in a map that ends 1.3σ from the peak."""
_FIT_BOX_SIGMAS = 5
"""The half-width of the region that is fitted. A Gaussian has fallen to 4e-6 of its peak there."""
_FIT_BOX_MARGIN = 2
"""Pixels added to that half-width, so that a barely resolved beam still has enough to fit."""
_FIT_RADIUS_SQUARED = 30
"""In σ². Leaves out the corners of the box, where a Gaussian is below e⁻¹⁵ = 3e-7 of its peak."""
_BINS_PER_SIGMA = 8
"""Finer maps are binned to this resolution, so that the fit to a circular lobe has some 6,000 points at any map size.
The broadening by a bin, 0.13% of the variance, is subtracted afterwards."""
_SOLVER_TOLERANCE = 1e-14
"""The solver's test on χ² is quadratic in the error of the parameters. So this gives the centre, on which exported
numbers depend, to about 1e-7 of the FWHM (checked in tests/beam/test_numerics.py)."""
_START = (0.0, 0.0, 0.0, 1.0, 0.0, 1.0)
"""The coefficients of the exponent for A = 1, r₀ = 0 and P = 1."""
_NEWTON_STEPS = 8
"""A lobe that is anything like the first estimate needs 3 to 5. Others are left to the slower, damped solver."""
_LARGEST_NEWTON_STEP = 0.5
"""In any coefficient. A judgement: a longer step shows that the estimate is poor, and may lead to another minimum."""
_LAST_NEWTON_STEP = 1e-6
"""Convergence is quadratic, so the error after such a step is about 1e-12."""
_LARGEST_EXPONENT = 30
"""Keeps a wild trial step from overflowing. The data are scaled to a peak near 1."""
_SMALLEST_CURVATURE = 1e-3
"""A fit with less curvature is over 30 times as wide as the half-maximum region. It has followed the background."""
_SMALLEST_DETERMINANT = 1e-5
"""The same test on the area: over 300 times that of the first estimate."""


class _Lobe(NamedTuple):
    """A Gaussian in pixel coordinates.

    It has a height above the background, a centre (column, row), and a 2×2 covariance in pixels², in the same order.
    """

    peak: float
    centre: Array
    covariance: Array


def border_pixels(values: Array) -> Array:
    """The outermost pixels of a 2-D map, each once, as a 1-D array."""
    return np.concatenate([values[0], values[-1], values[1:-1, 0], values[1:-1, -1]])


def peak_pixel(values: Array, background: float = 0.0) -> tuple[int, int]:
    """The (row, column) of the peak of a 2-D map, ignoring an isolated hot pixel.

    If the highest pixel has faint neighbours, the map is median-filtered. The peak of the filtered map is used if it is
    more than twice as far above `background` as what the filter leaves of the highest pixel.
    """
    from scipy.ndimage import median_filter

    row, column = np.unravel_index(values.argmax(), values.shape)
    block = values[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] - background
    if block.sum() < _HOT_PIXEL_RATIO * block.max():
        filtered = median_filter(values, 3)
        is_significant = filtered.max() - background > _FAINTEST_RIVAL_PEAK * block.max()
        is_elsewhere = filtered.max() > 2 * filtered[row, column] - background
        if is_significant and is_elsewhere:
            row, column = np.unravel_index(filtered.argmax(), values.shape)
    return int(row), int(column)


def _estimate_lobe(values: Array, background: float) -> _Lobe:
    """A first estimate of the Gaussian, from the connected region above half maximum around the peak of the map.

    For a Gaussian of covariance C, that region is an ellipse whose points have the covariance C ln 2 / 2.
    """
    from scipy.ndimage import label

    row, column = peak_pixel(values, background)
    peak = float(values[row, column] - background)
    if not peak > 0:
        raise InputError(_NO_BEAM)
    above_half = values > background + peak / 2
    # Labelling is slow, so it is confined to the bounding box.
    rows, columns = (np.flatnonzero(above_half.any(axis=axis)) for axis in (1, 0))
    regions = label(above_half[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1])[0]
    lobe_rows, lobe_columns = np.nonzero(regions == regions[row - rows[0], column - columns[0]])
    if len(lobe_rows) < _SMALLEST_LOBE_FRACTION * np.count_nonzero(above_half):
        raise InputError(_NO_BEAM)
    positions = np.stack([lobe_columns + columns[0], lobe_rows + rows[0]])
    # Each pixel adds a variance of 1/12 along each axis.
    region_covariance = np.cov(positions, bias=True) + np.eye(2) / 12
    return _Lobe(peak, positions.mean(axis=1), region_covariance * 2 / np.log(2))


def _is_pedestal(background: float, lobe: _Lobe, shape: tuple[int, ...]) -> bool:
    """Whether the median of a map's border is far higher than the `lobe` above it could make it."""
    rows, columns = np.indices(shape)
    offsets = np.stack([border_pixels(columns), border_pixels(rows)]) - lobe.centre[:, None]
    radius_squared = np.sum(offsets * np.linalg.solve(lobe.covariance, offsets), axis=0)
    from_lobe = lobe.peak * np.exp(-np.median(radius_squared) / 2)
    return bool(background > MIN_PEDESTAL * lobe.peak and from_lobe < _MAX_BEAM_IN_PEDESTAL * background)


def _background_and_estimate(image: Image) -> tuple[float, _Lobe]:
    """The map's background level, which is the median of its border, and a first estimate of the lobe above it.

    In a map so small that the beam itself lifts the border, a positive background below the peak is taken to be 0,
    unless it is a pedestal.
    """
    background = float(np.median(border_pixels(image.values)))
    values = image.values
    if image.weights is not None:
        # The noise in a pixel of little weight may be brighter than the source.
        values = background + (values - background) * np.minimum(image.weights / _FULL_WEIGHT, 1)
    estimate = _estimate_lobe(values, background)
    major_sigma = np.sqrt(np.linalg.eigvalsh(estimate.covariance)[1])
    is_small = min(values.shape) < _SMALLEST_MAP_IN_SIGMAS * major_sigma
    if is_small and 0 < background < estimate.peak and not _is_pedestal(background, estimate, values.shape):
        return 0.0, _estimate_lobe(values, 0.0)
    return background, estimate


def _bin_around_lobe(values: Array, lobe: _Lobe, bin_size: int) -> tuple[Array, Array]:
    """Average the box around the lobe in square bins of `bin_size` pixels a side.

    Returns
    -------
    positions
        The (column, row) of each bin's centre in the original map, with shape (2, bin).
    means
        The mean value in each bin, with shape (bin,).
    """
    half_width = _FIT_BOX_SIGMAS * np.sqrt(np.diag(lobe.covariance)) + _FIT_BOX_MARGIN
    start = np.maximum(lobe.centre - half_width, 0).astype(int)
    stop = np.minimum(lobe.centre + half_width + 1, values.shape[::-1]).astype(int)
    column_count, row_count = (stop - start) // bin_size
    box = values[start[1] : start[1] + row_count * bin_size, start[0] : start[0] + column_count * bin_size]
    binned_rows = box.reshape(row_count, bin_size, -1).mean(axis=1)
    means = binned_rows.reshape(row_count, column_count, bin_size).mean(axis=2)
    rows, columns = np.indices(means.shape).reshape(2, -1) * bin_size + (bin_size - 1) / 2
    return np.stack([columns + start[0], rows + start[1]]), means.ravel()


def _weighted_model(coefficients: Array, monomials: Array, root_weight: Array | float) -> Array:
    return np.asarray(root_weight * np.exp(np.minimum(coefficients @ monomials, _LARGEST_EXPONENT)))


def _newton_solution(monomials: Array, weighted_data: Array, root_weight: Array | float) -> Array | None:
    """The least-squares coefficients by Newton's method, or None unless it goes straight to a minimum.

    For the model f = exp(c·t) of data d, χ²/2 has the gradient Σ f (f − d) t and the Hessian Σ f (2f − d) t tᵀ. Each
    step therefore solves only a 6×6 system, where MINPACK factorises the whole Jacobian.
    """
    coefficients = np.array(_START)
    for _ in range(_NEWTON_STEPS):
        model = _weighted_model(coefficients, monomials, root_weight)
        residual = model - weighted_data
        hessian = (monomials * (model * (model + residual))) @ monomials.T
        curvatures, directions = np.linalg.eigh(hessian)
        if not curvatures[0] > _SOLVER_TOLERANCE * curvatures[-1] > 0:
            return None
        step = directions @ (monomials @ (model * residual) @ directions / curvatures)
        if (length := np.abs(step).max()) > _LARGEST_NEWTON_STEP:
            return None
        coefficients -= step
        if length < _LAST_NEWTON_STEP:
            return coefficients
    return None


def _damped_solution(monomials: Array, weighted_data: Array, root_weight: Array | float) -> Array:
    """The least-squares coefficients by the Levenberg–Marquardt method, which copes with a poor start."""
    from scipy.optimize import least_squares

    solution = least_squares(
        lambda coefficients: _weighted_model(coefficients, monomials, root_weight) - weighted_data,
        x0=_START,
        jac=lambda coefficients: (monomials * _weighted_model(coefficients, monomials, root_weight)).T,
        method="lm",
        x_scale=1.0,
        ftol=_SOLVER_TOLERANCE,
        xtol=_SOLVER_TOLERANCE,
        gtol=_SOLVER_TOLERANCE,
    )
    return np.asarray(solution.x)


def _solve_gaussian(u: Array, v: Array, data: Array, root_weight: Array | float) -> tuple[float, Array, Array]:
    """Fit A exp(−½ (r − r₀)ᵀ P (r − r₀)) to `data` at r = (u, v), starting from A = 1, r₀ = 0 and P = 1.

    The solver varies the six coefficients of the exponent as a polynomial in u and v. The Jacobian is then simply the
    model times each monomial.

    Parameters
    ----------
    u, v, data
        The dimensionless coordinates and the value of each point, with shape (point,).
    root_weight
        The square root of each point's weight, or 1 for equal weights.

    Returns
    -------
    The amplitude A, the centre r₀ with shape (2,), and the inverse covariance P with shape (2, 2).
    """
    monomials = np.array([np.ones_like(u), u, v, -u * u / 2, -u * v, -v * v / 2])
    weighted_data = root_weight * data
    if len(data) < len(monomials) or not np.isfinite(weighted_data).all():
        raise InputError(_NO_BEAM)

    solution = _newton_solution(monomials, weighted_data, root_weight)
    if solution is None:
        solution = _damped_solution(monomials, weighted_data, root_weight)
    constant, gradient, (p_uu, p_uv, p_vv) = solution[0], solution[1:3], solution[3:]
    precision = np.array([[p_uu, p_uv], [p_uv, p_vv]])
    centre = np.linalg.lstsq(precision, gradient, rcond=None)[0]
    amplitude = np.exp(min(constant + gradient @ centre / 2, _LARGEST_EXPONENT))
    return float(amplitude), centre, precision


def _refine_lobe(image: Image, background: float, estimate: _Lobe) -> _Lobe:
    """The least-squares Gaussian above a fixed `background`, in pixel coordinates.

    A finely sampled lobe is binned first. The variance (n² − 1)/12 that bins of n pixels add is then removed, at a
    fixed integral. An `InputError` is raised unless the fit is a compact, positive peak near the estimate.
    """
    minor_sigma = np.sqrt(np.linalg.eigvalsh(estimate.covariance)[0])
    bin_size = max(1, round(minor_sigma / _BINS_PER_SIGMA))
    positions, means = _bin_around_lobe(image.values, estimate, bin_size)

    # In the coordinates (u, v) the estimate is a circular Gaussian with σ = 1, so the problem is well conditioned.
    to_pixels = np.linalg.cholesky(estimate.covariance)
    u, v = np.linalg.inv(to_pixels) @ (positions - estimate.centre[:, None])
    used = u * u + v * v < _FIT_RADIUS_SQUARED
    root_weight: Array | float = 1.0
    if image.weights is not None:
        root_weight = np.sqrt(_bin_around_lobe(image.weights, estimate, bin_size)[1][used])
    data = (means[used] - background) / estimate.peak
    amplitude, shift, precision = _solve_gaussian(u[used], v[used], data, root_weight)

    is_compact = precision[0, 0] > _SMALLEST_CURVATURE and np.linalg.det(precision) > _SMALLEST_DETERMINANT
    if not (amplitude > 0 and is_compact and np.hypot(*shift) < _FIT_BOX_SIGMAS):
        raise InputError(_NO_BEAM)

    # Averaging n pixels adds (n² − 1)/12 to the variance along each axis, and conserves the integral.
    binned_covariance = to_pixels @ np.linalg.inv(precision) @ to_pixels.T
    covariance = binned_covariance - np.eye(2) * (bin_size**2 - 1) / 12
    if np.linalg.eigvalsh(covariance)[0] <= 0:
        raise InputError(_NO_BEAM)
    peak = amplitude * estimate.peak * np.sqrt(np.linalg.det(binned_covariance) / np.linalg.det(covariance))
    return _Lobe(float(peak), estimate.centre + to_pixels @ shift, covariance)


def fit_gaussian(image: Image) -> Gaussian:
    """Fit an elliptical Gaussian to the main lobe of a map with no blank pixels, using its weights if it has any.

    The background is held at the median of the map's border, so that a baseline does not widen the fit.

    Returns
    -------
    The Gaussian, with its widths and centre in radians, and its peak above the background in the map's units.

    Raises
    ------
    InputError
        If the map has no recognisable main lobe.
    """
    background, estimate = _background_and_estimate(image)
    lobe = _refine_lobe(image, background, estimate)
    variances, axes = np.linalg.eigh(image.matrix @ lobe.covariance @ image.matrix.T)
    if variances[0] <= 0:
        raise InputError(_NO_BEAM)
    minor, major = FWHM_PER_SIGMA * np.sqrt(variances)
    major_x, major_y = axes[:, 1]
    # Rounding makes a major axis that is along +y to within numerical error come out as 0, and not as just under π.
    angle = round(float(np.arctan2(-major_x, major_y) / np.pi), 9) % 1 * np.pi
    x, y = image.offsets(*lobe.centre)
    return Gaussian(float(major), float(minor), angle, float(x), float(y), lobe.peak)
