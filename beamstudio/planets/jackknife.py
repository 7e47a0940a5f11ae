"""A leave-one-out jackknife over the maps of a stack, which gives the stack's errors and finds its outliers.

The corrections and the transform are linear, so the effect of leaving out a map is the transform of the change in the
mean. See docs/theory/measured-beams.md.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..beam import azimuthal
from ..beam.flat import mode_sampler
from ..core import progress
from ..core.arrays import Array
from ..core.errors import listing
from ..core.notes import Note, Remedy
from ..core.units import percent
from . import wing
from .error_sources import OUTLIER_MAPS
from .map_corrections import CorrectionOperator
from .noise import MAX_NODES, ErrorModes, NoiseMap, last_wavenumber, node_count
from .preparation import PreparedMap
from .regions import CorrectionRegions
from .robust import TINY
from .stacks import MapStack

_M_COUNT = 8
"""Azimuthal modes that are compared. A judgement: they describe an elliptical main lobe, and more would cost time."""
_MIN_MAPS_FOR_JACKKNIFE_ALONE = 9
"""The rms of error over σ is √((n − 1)/(n − 3)) for a jackknife of n equal maps: 1.7 for four, and 1.15 for this many.
"""
_NOISE_MODEL_FREEDOM = 10
"""With fewer maps, their propagated noise counts as this many degrees of freedom: it is good to about 20%."""
_MIN_FREEDOM = 1.0
"""Two maps have one difference, however unequal their weights."""
_DIFFERENCE_PROBABILITY = 1e-3
"""The maps differ if their noise would give so large a scatter less often than this."""
_NOISE_ALLOWANCE = 1.4
"""The factor by which their noise is first raised, in case its model is too low. A judgement."""
_SHARED_VARIANCE_RATIO = 1.4
"""The mean's outskirts show shared noise if their variance is this many times what independent maps would leave. A
judgement: it is measured to about 10%, but the maps' blocks may differ in size from the mean's."""
_SHARED_ERROR_RATIO = 3
"""They also do if they imply this many times the stack's error, as faint noise on large scales may. A judgement: one
map gives the error from such noise only to a factor of about 1.5."""
_MIN_MAPS_FOR_OUTLIERS = 3
"""Of two maps that disagree, neither can be called the outlier."""
_OUTLIER_SIGMA = 4.5
"""Gaussian scatter exceeds this 7 times in 10⁶. With ten tests each, 100 good maps raise an alarm 1% of the time."""
_SMALL_SAMPLE_ALLOWANCE = 4
"""The scatter of n maps is raised by 1 + this/n. A judgement: the MAD of a few values is often far too small."""
_MIN_SCATTER = 3e-4
"""A judgement: maps that agree this well are not outliers, however quiet. Resampling alone can differ by as much."""
_TEST_MULTIPOLES = 5
"""About how many nodes B² is tested at. A judgement: adjacent nodes are correlated, so more would add little."""
_ONSET_DIVISOR = 12
"""An outlier's error enters the budget from the multipole k_last/12, where k_last is the highest wavenumber compared.
There kσ = 0.3 for a beam of Gaussian width σ, and a 10% error in width is 2% in B². A judgement."""

# A ratio of B² is noisy where B² is small. These floors on B² are judgements, strictest where a false alarm matters.
_MIN_POWER_TO_TEST = 0.05
_MIN_POWER_TO_SIZE = 0.01
_MIN_POWER_TO_SHOW = 1e-3
_POWER_FLOOR = 1e-12
"""Only keeps the ratios finite."""


@dataclass(frozen=True, eq=False)
class Jackknife:
    """The comparison of each map of a stack with the others. Arrays over maps include the dropped ones.

    Attributes
    ----------
    k
        The wavenumbers of the comparison, from 0.
    errors
        One error mode for each map in the mean: its leave-one-out change, times √(1 − its weight fraction).
    b2_differences
        Each map's B² over that of the others, less 1, with shape (map, k). It is NaN where B² is very small.
    scores
        How far each map is from the median, in σ: the largest of its tests of width, ellipticity and B².
    b2_changes
        The largest fractional change in the stack's B² from dropping each map, or from restoring it.
    """

    stack: MapStack
    k: Array
    errors: ErrorModes
    b2_differences: Array
    scores: Array
    b2_changes: Array

    @property
    def outliers(self) -> list[int]:
        """The indices of the outliers that are still in the mean."""
        return [index for index in self.stack.used if self.scores[index] > _OUTLIER_SIGMA]

    def notes(self) -> list[Note]:
        """One warning that names all the outliers, if there are any."""
        if not (outliers := sorted(self.outliers, key=lambda index: -self.scores[index])):
            return []
        names, size = [self.stack.members[index].name for index in outliers], float(self.b2_changes[outliers].sum())
        subject = f"the map {names[0]} stands" if len(names) == 1 else f"the maps {listing(names, 4)} stand"
        text = (
            f"{subject} out from the rest of the stack, by up to {self.scores[outliers[0]]:.0f}σ. "
            f"That moves B² by up to {percent(size)}."
        )
        remedy = Remedy("Leave it out of the stack.", drop=tuple(names))
        return [Note(OUTLIER_MAPS, text, remedy, size, int(self.k[-1] / _ONSET_DIVISOR))]

    @property
    def _degrees_of_freedom(self) -> float:
        """One less than the number of equally weighted maps that would average as well."""
        return max(1 / float(np.sum(self.stack.weight_fractions**2)) - 1, _MIN_FREEDOM)

    def _chance_of_more_scatter(self, solid_angle: float, noise_factor: float) -> float:
        """The probability that the maps' noise, times this factor, makes their integrals scatter more than they do."""
        from scipy.special import chdtrc

        stack, freedom = self.stack, self._degrees_of_freedom
        sigmas = [each.approximate_errors.solid_angle_error * each.fit.solid_angle for each in stack.members]
        expected = np.sum((noise_factor * stack.weight_fractions * sigmas / solid_angle) ** 2)
        return float(chdtrc(freedom, freedom * self.errors.solid_angle_error**2 / max(expected, TINY)))

    def maps_differ(self, solid_angle: float) -> bool:
        """Whether the maps' integrals scatter by significantly more than their noise explains."""
        return self._chance_of_more_scatter(solid_angle, _NOISE_ALLOWANCE) < _DIFFERENCE_PROBABILITY

    def stack_errors(self, solid_angle: float, regions: CorrectionRegions) -> ErrorModes:
        """The error modes of a stack with this solid angle and these corrections.

        A few maps measure their own scatter poorly. Unless they differ, the jackknife's covariance is then averaged
        with that of their propagated noise, each weighted by its degrees of freedom.
        """
        stack, freedom = self.stack, self._degrees_of_freedom
        if freedom + 1 >= _MIN_MAPS_FOR_JACKKNIFE_ALONE or self.maps_differ(solid_angle):
            return self.errors
        if self._chance_of_more_scatter(solid_angle, 1 / _NOISE_ALLOWANCE) > 1 - _DIFFERENCE_PROBABILITY:
            # What each map took for noise is the same in all of them, and so belongs to the beam.
            return self.errors
        share = freedom / (freedom + _NOISE_MODEL_FREEDOM)
        modes = [stack.weight_fractions[i] * stack.members[i].errors(solid_angle, regions)(self.k) for i in stack.used]
        return ErrorModes(
            self.k, np.vstack([np.sqrt(share) * self.errors.table, np.sqrt(1 - share) * np.vstack(modes)])
        )


def with_shared_noise(errors: ErrorModes, stack: MapStack, mean: NoiseMap, solid_angle: float) -> ErrorModes:
    """A stack's `errors`, with those of any noise that all its maps share, such as the same background sky.

    The jackknife is blind to that, but the outskirts of the `mean` show it. Their error modes are added, scaled to make
    up the variance of the solid angle that the jackknife has missed.
    """
    seen, counted = mean.approximate_modes(solid_angle).solid_angle_error, errors.solid_angle_error
    if not seen > counted:
        return errors
    independent = np.sum((stack.weight_fractions * [entry.noise_depth for entry in stack.members]) ** 2)
    variance = mean.noise_variance * mean.image.pixel_area / mean.fit.peak**2
    if not (variance > _SHARED_VARIANCE_RATIO * independent or seen > _SHARED_ERROR_RATIO * counted):
        return errors
    shared = np.sqrt(1 - (counted / seen) ** 2) * mean.modes(solid_angle)(errors.k)
    return ErrorModes(errors.k, np.vstack([errors.table, shared]))


def _fractional_b2_change(changes: Array, power: Array) -> Array:
    """δB²/B² = 2 (δB(k)/B(k) − δB(0)), for changes (..., k) in the transform, after renormalising at k = 0."""
    return np.asarray(2 * (changes / np.sqrt(power) - changes[:, :1]))


def _b2_noise(stack: MapStack, k: Array, power: Array) -> Array:
    """The fractional 1σ error of each map's B² from its own noise, with shape (map, k). `k` does not include 0."""
    k, power = np.r_[0, k], np.r_[1, power]
    errors = []
    for entry in stack.members:
        modes = entry.approximate_errors(k)
        errors.append(np.linalg.norm(_fractional_b2_change(modes, power), axis=0))
    return np.array(errors)[:, 1:]


def _shape_statistics(stack: MapStack) -> tuple[Array, Array]:
    """Each map's ln FWHM and two ellipticity components, as (map, 3); and their 1σ error, as (map, 1).

    These are sensitive tests, since noise in the solid angle hardly affects them. The error is that of the logarithm of
    one axis in a least-squares Gaussian fit: 2 × noise depth / √Ω.

    The ellipticity here is ½ ln(a/b) e^(2iθ), for axes a ≥ b and a major axis at the angle θ. Its size is about half
    of (a² − b²)/(a² + b²), which is the ellipticity of the differential beam parameters.
    """
    fits = [entry.fit for entry in stack.members]
    ellipticity = np.array([np.log(fit.axis_ratio) / 2 * np.exp(2j * fit.angle) for fit in fits])
    statistics = np.column_stack([[np.log(fit.fwhm) for fit in fits], ellipticity.real, ellipticity.imag])
    return statistics, np.array([[2 * entry.noise_depth / np.sqrt(entry.fit.solid_angle)] for entry in stack.members])


def _outlier_scores(stack: MapStack, statistics: Array, errors: Array) -> Array:
    """Each map's largest |statistic − median| / σ over the tests, with shape (map,).

        σ = max(the map's own error, 1.4826 MAD × (1 + `_SMALL_SAMPLE_ALLOWANCE`/n), `_MIN_SCATTER`)

    The median and the median absolute deviation (MAD) use only the n maps that are still in the mean, but dropped
    maps are scored too. `statistics` has shape (map, test), and its 1σ `errors` broadcast to that.
    """
    from astropy.stats import mad_std

    in_mean = statistics[stack.used]
    scatter = mad_std(in_mean, axis=0) * (1 + _SMALL_SAMPLE_ALLOWANCE / len(in_mean))
    sigma = np.maximum(np.maximum(errors, scatter), _MIN_SCATTER)
    return np.asarray((np.abs(statistics - np.median(in_mean, axis=0)) / sigma).max(axis=1))


def _corrected_transform(
    mean: PreparedMap, operator: CorrectionOperator, centre: tuple[float, float], k: Array
) -> Callable[[Array], Array]:
    """The linear function from any map on the stack's grid to its corrected, unnormalised b_m(k), as (m, k)."""
    azimuthal_modes = mode_sampler(mean.image, *centre, k, _M_COUNT)
    unit_wing = wing.hankel_transform(k, mean.regions.wing) / mean.image.pixel_area if mean.regions.wing else 0.0

    def corrected_modes(values: Array) -> Array:
        background = operator.fit_background(values)
        b = azimuthal_modes(
            operator.apodised(operator.fill_excluded(values - background.baseline), background.wing_height)
        )
        b[0] += background.wing_height * unit_wing
        return b

    return corrected_modes


def compare_maps(
    stack: MapStack, mean: PreparedMap, operator: CorrectionOperator, centre: tuple[float, float]
) -> Jackknife:
    """Run the jackknife on a stack of two or more maps, given its `mean` map and that map's corrections and centre.

    `centre` is (x, y) in radians. With fewer than three maps in the mean, every outlier score is 0.
    """
    last_k = last_wavenumber(mean.fit, mean.image)
    radius = min(mean.regions.outer_radius, float(operator.radius.max()))
    k = np.linspace(0, last_k, min(node_count(last_k, radius), MAX_NODES))
    corrected_modes = _corrected_transform(mean, operator, centre, k)

    # With B = √Σ_m |b_m|², a small change is δB = Re Σ_m b_m* δb_m / B.
    b = corrected_modes(mean.image.values)
    amplitude = np.sqrt(azimuthal.power(b))
    gradient = azimuthal.multiplicity(len(b))[:, None] * b.conj() / np.maximum(amplitude, TINY)
    changes = np.array(
        [
            np.sum(gradient * corrected_modes(stack.leave_one_out_change(index)), axis=0).real / amplitude[0]
            for index in progress.track("Comparing the maps", range(len(stack.members)))
        ]
    )
    fractions = stack.weight_fractions
    errors = ErrorModes(k, changes[stack.used] * np.sqrt(1 - fractions[stack.used, None]))

    power = np.maximum((amplitude / amplitude[0]) ** 2, _POWER_FLOOR)
    b2_changes = _fractional_b2_change(changes, power)
    b2_differences = b2_changes / np.array([[stack.leverage(index)] for index in range(len(fractions))])
    scores = np.zeros(len(fractions))
    if len(stack.used) >= _MIN_MAPS_FOR_OUTLIERS:
        nodes = np.flatnonzero(power > _MIN_POWER_TO_TEST)[1:]
        nodes = nodes[:: max(len(nodes) // _TEST_MULTIPOLES, 1)]
        # Differences are taken from the mean of all the maps, so that one bad map shifts all the others equally.
        from_mean = b2_differences[:, nodes] * (1 - fractions[:, None])
        b2_scores = _outlier_scores(stack, from_mean, _b2_noise(stack, k[nodes], power[nodes]))
        scores = np.maximum(b2_scores, _outlier_scores(stack, *_shape_statistics(stack)))
    largest_changes = np.abs(b2_changes[:, power > _MIN_POWER_TO_SIZE]).max(axis=1)
    b2_differences = np.where(power > _MIN_POWER_TO_SHOW, b2_differences, np.nan)
    return Jackknife(stack, k, errors, b2_differences, scores, largest_changes)
