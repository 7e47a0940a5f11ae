"""A tilted background: measuring it before anything else is looked for, and the error that it leaves.

The noise model is blind to a gradient, so the high side of a tilt would pass for a significant sidelobe. A tilt has the
same slope at every radius, and a lopsided sidelobe does not. The slope is therefore fitted in each annulus about the
beam, and annuli that disagree with the median are left out. See docs/theory/measured-beams.md.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.notes import Note, Remedy
from ..core.units import ARCMIN, percent
from .error_sources import TILT, error_from_extra_flux, onset_multipole
from .noise import NoiseMap

_DETECTION_SIGMA = 4
"""Of the slope along either axis. White noise exceeds it in 1 map of 8000."""
_SCREENING_SIGMA = 2.5
"""A map with no slope this large, in a quick fit, is not examined further. White noise has one in 1 map of 20."""
_CORRELATED_SIGMA = 3
"""Against the correlated noise too. A judgement: a smaller slope is that noise's own, which the error bars hold."""
_OUTLIER_SIGMA = 3
"""An annulus whose slope is this far from the median holds a sidelobe or a source. Noise puts 1 in 370 there."""
_SIGMA_PER_MEDIAN = 1.4826
"""A Gaussian's σ over its median absolute value."""
_MIN_ANNULI = 4
"""A judgement: with fewer, a tilt cannot be told from the beam's own asymmetry."""
_MIN_DETERMINANT = 1e-4
"""Of the squared trace of an annulus's normal matrix. With less, its blocks lie along a line, and fix no plane."""
_SMALLEST_RISE = 1e-9
"""Of the peak, over one FWHM. A smaller slope is the rounding or the far tail of a model."""
_DIPOLE_PHASES = np.arange(1.0, 6.0)
"""k times the radius of the data that are kept. The transform of a tilted disc peaks at 2.3."""
_SMALLEST_ERROR = 1e-4
"""In B²: a hundredth of the default tolerance."""


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(cumulative, cumulative[-1] / 2)]])


def _may_be_tilted(coarse: NoiseMap, values: Array) -> bool:
    """Whether the map has a slope along either axis. It is fitted with two weightings, one of which favours the centre.

    A sidelobe on the low side could cancel a tilt in one of them, but not in both.
    """
    operator, weight = coarse.operator, coarse.weight * coarse.featureless
    for emphasis in (weight, weight / (operator.radius + coarse.block_size) ** 2):
        residual = values - np.vdot(emphasis, values) / emphasis.sum()
        for coordinate in (operator.x, operator.y):
            kernel = emphasis * coordinate
            variance = coarse.white_rms**2 * np.vdot(kernel, kernel) / coarse.weight.max()
            if np.vdot(kernel, residual) ** 2 > _SCREENING_SIGMA**2 * variance:
                return True
    return False


def _slopes_in_annuli(coarse: NoiseMap, background: Array) -> tuple[Array, Array]:
    """The least-squares plane of each annulus: its slopes, and their inverse variances for blocks of unit variance.

    Both have shape (2, annulus), for x and y.
    """
    operator, used = coarse.operator, coarse.featureless
    annulus = (operator.radius[used] / coarse.block_size).astype(np.intp)
    weight, x, y = coarse.weight[used], operator.x[used], operator.y[used]
    values = background[used]
    total = np.bincount(annulus, weight)
    total[total == 0] = 1
    weighted_x, weighted_y = weight * x, weight * y
    sum_x, sum_y, sum_values = (np.bincount(annulus, each) for each in (weighted_x, weighted_y, weight * values))

    def about_means(products: Array, first_sum: Array, second_sum: Array) -> Array:
        return np.asarray(np.bincount(annulus, products) - first_sum * second_sum / total)

    xx, yy = about_means(weighted_x * x, sum_x, sum_x), about_means(weighted_y * y, sum_y, sum_y)
    xy = about_means(weighted_x * y, sum_x, sum_y)
    xv, yv = about_means(weighted_x * values, sum_x, sum_values), about_means(weighted_y * values, sum_y, sum_values)
    determinant = xx * yy - xy**2
    fixed = determinant > _MIN_DETERMINANT * (xx + yy + total * coarse.block_size**2) ** 2
    slopes = np.array([yy * xv - xy * yv, xx * yv - xy * xv])[:, fixed] / determinant[fixed]
    return slopes, determinant[fixed] / np.array([yy, xx])[:, fixed]


def _common_slope(slopes: Array, information: Array, white_rms: float) -> tuple[float, float]:
    """The slope on which the annuli agree, and its 1σ error: from their scatter, or the white noise if that is more."""
    root = np.sqrt(information)
    deviations = np.abs(slopes - _weighted_median(slopes, root)) * root
    sigma = max(white_rms, _SIGMA_PER_MEDIAN * _weighted_median(deviations, root))
    weights = information * (deviations <= _OUTLIER_SIGMA * sigma)
    return float(weights @ slopes / weights.sum()), sigma / float(np.sqrt(weights.sum()))


class Tilt:
    """The gradient of a map's background.

    Attributes
    ----------
    slope
        Along x and y, in the map's units per radian. Both are 0 if the map shows no tilt.
    levelled
        The map without it, from which the noise is to be estimated too.
    """

    def __init__(self, coarse: NoiseMap) -> None:
        self._coarse, self.slope, self.levelled = coarse, np.zeros(2), coarse
        regions = coarse.regions
        if regions.destripes and not (regions.filter and regions.filter.order == 0):
            # Each line has a slope of its own.
            return
        values = coarse.baseline_subtracted if regions.destripes else coarse.image.values
        if not _may_be_tilted(coarse, values):
            return
        slopes, information = _slopes_in_annuli(coarse, values)
        if slopes.shape[1] < _MIN_ANNULI:
            return
        slope, error = np.transpose([_common_slope(slopes[i], information[i], coarse.white_rms) for i in (0, 1)])
        smallest = _SMALLEST_RISE * abs(coarse.fit.peak) / coarse.fit.major
        if np.any(np.abs(slope) > np.maximum(_DETECTION_SIGMA * error, smallest)):
            self.slope = slope
            self.levelled = replace(coarse, image=replace(coarse.image, values=coarse.image.values - self._plane))

    @property
    def _plane(self) -> Array:
        return np.asarray(self.slope[0] * self._coarse.operator.x + self.slope[1] * self._coarse.operator.y)

    def exceeds_noise_of(self, levelled: NoiseMap) -> bool:
        """Whether there is a tilt, and it is more than the correlated noise of this map would give by chance."""
        if not self.slope.any():
            return False
        plane = self._plane - levelled.ring_means(self._plane)
        kernel = plane * levelled.weight * levelled.featureless
        return bool(np.vdot(kernel, plane) ** 2 > _CORRELATED_SIGMA**2 * levelled.variances(kernel[None])[0])

    def window_error(self, total_flux: float) -> float:
        """The fractional error in B² that the map's corrections leave. `total_flux` is the beam's sum over blocks.

        The tilt t adds Σ a₀ t to the integral, wherever the data that are kept are lopsided. It also adds the power
        2|b₁|² of a dipole, with b₁(k) = Σ apodisation × t J₁(kθ) e^(iφ) / `total_flux`, which is taken at its peak.
        """
        from scipy.special import j1

        coarse, operator = self._coarse, self._coarse.operator
        if not self.slope.any() or coarse.regions.baseline == "plane":
            return 0.0
        plane = self._plane / total_flux
        kept = (operator.apodisation > 0) & (operator.radius > 0)
        radius = operator.radius[kept]
        dipole = (operator.apodisation * plane)[kept] * (operator.x + 1j * operator.y)[kept] / radius
        power = 2 * np.abs(j1(np.outer(_DIPOLE_PHASES / radius.max(), radius)) @ dipole).max() ** 2
        # Of the two signs, this gives the larger error.
        return error_from_extra_flux(-abs(float(np.vdot(coarse.integral_kernel, plane)))) + float(power)

    def note(self, total_flux: float, map_radius: float) -> Note | None:
        """A warning of a tilt that the corrections leave in the map."""
        if (size := self.window_error(total_flux)) < _SMALLEST_ERROR:
            return None
        rise = float(np.hypot(*self.slope)) * ARCMIN / abs(self._coarse.fit.peak)
        text = (
            f"the map's background is tilted by {rise:.1e} of its peak per arcminute, which biases B² by up to "
            f"{percent(size)}."
        )
        remedy = Remedy("Subtract it with --baseline plane.", baseline="plane")
        return Note(TILT, text, remedy, size, onset_multipole(map_radius), minor=True)
