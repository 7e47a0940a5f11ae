"""The corrections that act on a beam map: baseline subtraction or destriping, source masks, and a taper or a wing.

Once the centre is fixed they form one linear operator. The symmetric part of the corrected beam's transform is then
Σ_x a_k(x) map(x) for some kernel a_k, and the same kernel propagates the map's noise. See
docs/theory/measured-beams.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from . import wing
from .projections import MIN_FILTER_VARIANCE, LineFit, RingMeans, ScanLines
from .radial_tables import at_radii
from .regions import CorrectionRegions
from .robust import TINY

_MIN_FIT_PIXELS = 12
"""Three for each coefficient of the largest fit: a plane and a wing."""
_SOURCE_RADIUS_IN_PIXELS = 3
"""Lines that pass this near the centre must be destriped. It is the FWHM of the coarsest well-sampled map."""
_SINGULAR_CUTOFF = 1e-10
"""Relative eigenvalue of the normal matrix below which templates count as degenerate. It is well above rounding."""
_CLIP_SIGMA = 4
"""Gaussian noise exceeds this in 6 pixels of 10⁵, so clipping costs the fit almost no good data."""
_CLIP_PASSES = 3
"""Bounds the time, since each pass repeats the fit. Clipping stops sooner if the mask does not change."""
_WING_STRUCTURE_ALLOWANCE = 30
"""Diffraction rings and spokes may reach this many times the wing's mean before they are clipped as sources.

A judgement: clipping them biases the wing low, and a larger allowance lets real sources into the fit.
"""
_SIDELOBE_WEIGHT = 1e-7
"""The relative weight of a sidelobe in the fits. It is too small to bias them, even if the sidelobe leaves little else,
and is not 0 so that a scan line which lies wholly within it still has a baseline."""
_BROAD_FEATURE_WEIGHT = 0.03
"""That of a broad departure from the model. A judgement: it decides the fit only where the other data cannot."""
_INDEPENDENT_OF_CLIPPING = (
    "radius",
    "excluded",
    "lines",
    "wing_profile",
    "_in_features",
    "_weight_with_features",
    "_unclipped_weight",
)
_TEMPLATE_COUNTS = {"constant": 1, "plane": 3}


class BackgroundFit(NamedTuple):
    """The joint fit of a map's baseline and wing, in the map's units.

    Attributes
    ----------
    baseline
        The map to subtract.
    coefficients
        Of the templates 1, x and y: one for a constant baseline, three for a plane, and otherwise none.
    wing_height
        The wing's value at the inner radius of its annulus, or 0 if there is no wing.
    """

    baseline: Array
    coefficients: Array
    wing_height: float


@dataclass(frozen=True, eq=False)
class CorrectionOperator:
    """The corrections of one map, as a linear operator on its values.

    With the wing's fitted height A, the corrected beam is

        A × wing + `apodisation` × (`fill_excluded`(map − baseline) − A × wing)

    A stated filter P is undone by fitting its polynomials again, to the map less the wing. That fit L removes whatever
    P did, so (1 − L) P = 1 − L whichever pixels and weights the map maker used, and A is fitted with the template
    (1 − L) wing. Every array has the
    shape of the map.

    Attributes
    ----------
    x, y
        Each sample's offset from the beam's centre, in radians.
    pixel_size
        The spacing of the samples, in radians.
    weight
        Relative inverse variances, which are 0 where there are no data to fit.
    footprint
        Mask of the pixels that count towards the beam, interpolated holes included.
    clipped
        Mask of the outliers that are left out of the fits.
    """

    regions: CorrectionRegions
    x: Array
    y: Array
    pixel_size: float
    weight: Array
    footprint: Array | bool = True
    clipped: Array | bool = False

    @cached_property
    def radius(self) -> Array:
        """Each sample's distance from the beam's centre."""
        return np.asarray(np.sqrt(self.x * self.x + self.y * self.y))

    def with_regions(self, regions: CorrectionRegions) -> "CorrectionOperator":
        """Other corrections of the same samples, which share this operator's radii."""
        operator = replace(self, regions=regions)
        vars(operator)["radius"] = self.radius
        return operator

    @cached_property
    def excluded(self) -> Array:
        """Mask of the samples in the discs over other sources."""
        return self.regions.excluded(self.x, self.y)

    @cached_property
    def apodisation(self) -> Array:
        """The factor that multiplies each sample. It is 1 in the core and in features, and 0 outside the footprint."""
        return np.asarray(self.regions.apodisation(self.radius) * self.footprint + self.kept_for_features)

    @cached_property
    def _in_features(self) -> Array | float:
        return self.regions.in_features(self.x, self.y) if self.regions.features else 0.0

    @cached_property
    def kept_for_features(self) -> Array | float:
        """The part of `apodisation` that is there only because of the features."""
        if not self.regions.features:
            return 0.0
        return (
            (1.0 if self.regions.keeps_all else self._in_features)
            * (1 - self.regions.apodisation(self.radius))
            * self.footprint
        )

    @cached_property
    def wing_profile(self) -> Array:
        """The wing of unit height at each sample."""
        assert self.regions.wing
        return wing.profile(self.radius, self.regions.wing, self.regions.wing_index)

    @cached_property
    def _weight_with_features(self) -> Array:
        return np.asarray(self.regions.fit_weight(self.radius) * self.weight * ~self.excluded)

    @cached_property
    def _unclipped_weight(self) -> Array:
        weight = self._weight_with_features
        if self.regions.features:
            peaks = CorrectionRegions(features=tuple(each for each in self.regions.features if each.is_peak))
            weight = weight * np.maximum(1 - self._in_features, _BROAD_FEATURE_WEIGHT)
            weight *= np.maximum(1 - peaks.in_features(self.x, self.y), np.sqrt(_SIDELOBE_WEIGHT)) ** 2
        return weight

    @cached_property
    def fit_weight(self) -> Array:
        """Each sample's weight in the fit of the baseline and the wing."""
        return self._unclipped_weight * np.logical_not(self.clipped)

    @cached_property
    def _fit_pixels(self) -> Array:
        return np.flatnonzero(self.fit_weight)

    @cached_property
    def lines(self) -> ScanLines | None:
        """The scan lines that each have a baseline of their own, if there are any."""
        scan_filter = self.regions.filter
        if scan_filter and scan_filter.angle is not None:
            return ScanLines.at_angle(self.x, self.y, scan_filter.angle)
        return ScanLines(self.radius.shape, self.regions.baseline) if self.regions.destripes else None

    @cached_property
    def line_fit(self) -> LineFit | None:
        """The fit of a polynomial to each of the `lines`."""
        if not self.lines:
            return None
        has_data = self.lines.have_data(self._weight_with_features * np.logical_not(self.clipped))
        if self.regions.filter:
            return LineFit(self.fit_weight, self.lines, has_data, self.regions.filter.order, MIN_FILTER_VARIANCE)
        return LineFit(self.fit_weight, self.lines, has_data)

    @cached_property
    def _ring_means(self) -> RingMeans:
        return RingMeans(self.radius, self.weight * ~self.excluded, self.pixel_size)

    @cached_property
    def _templates(self) -> list[Array]:
        """The maps that are fitted jointly: those of the baseline, and last the wing, destriped as the data are."""
        count = _TEMPLATE_COUNTS.get(self.regions.baseline, 0)
        templates = [np.ones(self.radius.shape), self.x, self.y][:count] if count else []
        if self.regions.wing:
            profile = self.wing_profile
            templates.append(profile - self.line_fit(profile) if self.line_fit else profile)
        return templates

    @cached_property
    def _estimators(self) -> Array:
        """The matrix (TᵀWT)⁻¹TᵀW, with shape (template, fit pixel), which takes the data to the coefficients.

        The matrix itself is needed, and not only one solution, because its transpose propagates the noise.
        """
        weight = self.fit_weight.ravel()[self._fit_pixels]
        samples = [template.ravel()[self._fit_pixels] for template in self._templates]
        design = np.reshape(samples, (len(samples), len(weight)))
        norms = np.sqrt(design**2 @ weight)[:, None] + TINY
        unit_design = design / norms
        if len(design) == 1:
            # The normal matrix is 1.
            return np.asarray(unit_design * weight / norms)
        normal_matrix = unit_design * weight @ unit_design.T
        return np.asarray(np.linalg.pinv(normal_matrix, _SINGULAR_CUTOFF) @ (unit_design * weight) / norms)

    @cached_property
    def _baseline_per_coefficient(self) -> list[Array | float]:
        """What a unit of each template adds to the baseline.

        The wing is part of the beam and adds nothing, except to give back the part of it that destriping removed.
        """
        maps: list[Array | float] = list(self._templates)
        if self.regions.wing:
            maps[-1] = self._templates[-1] - self.wing_profile if self.line_fit else 0.0
        return maps

    def check(self) -> None:
        """Raise an `InputError` if a fit has too few pixels."""
        regions = self.regions
        if regions.wing:
            wing_pixels = np.count_nonzero(wing.fit_weight(self.radius, regions.wing) * self._unclipped_weight)
            if wing_pixels < _MIN_FIT_PIXELS:
                cause = f"the wing's ring holds under {_MIN_FIT_PIXELS} pixels."
                raise InputError(f"{cause} Move it onto the map with --wing.", "wing")
        if regions.ring and len(self._fit_pixels) < _MIN_FIT_PIXELS:
            cause = f"the baseline ring holds under {_MIN_FIT_PIXELS} pixels."
            raise InputError(f"{cause} Move it onto the map with --baseline-ring.", "baseline_ring")
        if self.line_fit:
            on_source = (self.apodisation > 0.5) & (self.radius < _SOURCE_RADIUS_IN_PIXELS * self.pixel_size)
            if np.any(on_source & ~self.line_fit.has_data):
                raise InputError(
                    "the scan lines through the source have no pixels outside the ring's inner radius. "
                    "Move it inwards with --baseline-ring.",
                    "baseline_ring",
                )

    def fit_background(self, values: Array) -> BackgroundFit:
        """Fit the baseline and the wing to a map, by weighted least squares."""
        coefficients = self._estimators @ values.ravel()[self._fit_pixels] if self._templates else np.zeros(0)
        baseline = self.line_fit(values) if self.line_fit else np.zeros(values.shape)
        for coefficient, unit_baseline in zip(coefficients, self._baseline_per_coefficient, strict=True):
            baseline += coefficient * unit_baseline
        if self.regions.wing:
            return BackgroundFit(baseline, coefficients[:-1], float(coefficients[-1]))
        return BackgroundFit(baseline, coefficients, 0.0)

    def with_outliers_clipped(self, values: Array) -> "CorrectionOperator":
        """A copy whose fits ignore the sources and glitches in this map, found by iterative σ-clipping."""
        in_fit = self._unclipped_weight > 0
        if not in_fit.any():
            return self
        from astropy.stats import mad_std

        root_weight = np.sqrt(self.weight[in_fit])
        profile = self.wing_profile[in_fit] if self.regions.wing else 0.0
        operator = self
        for _ in range(_CLIP_PASSES):
            background = operator.fit_background(values)
            wing_model = background.wing_height * profile
            residual = (values[in_fit] - background.baseline[in_fit] - wing_model) * root_weight
            threshold = _CLIP_SIGMA * mad_std(residual) + _WING_STRUCTURE_ALLOWANCE * np.abs(wing_model) * root_weight
            inliers = np.ones(in_fit.shape, bool)
            inliers[in_fit] = np.abs(residual - np.median(residual)) <= threshold
            if self.line_fit:
                inliers = self.line_fit.restore_offset_lines(inliers)
            if np.all(~inliers == operator.clipped):
                break
            operator = replace(self, clipped=~inliers)
            # Hand on the cached maps that do not depend on the clipping.
            vars(operator).update(
                {name: value for name, value in vars(self).items() if name in _INDEPENDENT_OF_CLIPPING}
            )
        return operator

    def fill_excluded(self, values: Array) -> Array:
        """The map with each excluded disc replaced by the azimuthal mean at the same radius."""
        return np.where(self.excluded, self._ring_means(values), values) if self.regions.discs else values

    def apodised(self, filled: Array, wing_height: float) -> Array:
        """The data's part of the corrected beam, from the map less its baseline. `wing.Wing` is the rest.

        That model applies in the features too, so they hold only what it leaves.
        """
        if not self.regions.features:
            return np.asarray(filled * self.apodisation)
        return np.asarray(filled * self.apodisation - wing_height * self.wing_profile * self.kept_for_features)

    def residual(self, values: Array) -> Array:
        """The map less its fitted baseline and wing."""
        background = self.fit_background(values)
        return np.asarray(values - background.baseline - background.wing_height * self.wing_profile)

    def residual_kernels(self, tests: Array) -> Array:
        """The transpose of `residual`, for maps of shape (test, row, column): Σ kernel × map = Σ test × residual."""
        kernels = tests - self.line_fit.transpose(tests) if self.line_fit else tests.copy()
        overlaps = np.tensordot(tests, np.array(self._templates), ((1, 2), (1, 2)))
        kernels.reshape(len(tests), -1)[:, self._fit_pixels] -= overlaps @ self._estimators
        return kernels

    def coefficient_kernels(self) -> Array:
        """For each template, the map a(x) for which Σ_x a(x) map(x) is its coefficient. The wing's height is last."""
        kernels = np.zeros((len(self._templates), *self.radius.shape))
        kernels.reshape(len(kernels), -1)[:, self._fit_pixels] = self._estimators
        return kernels

    def kernels(self, k: Array, pixel_area: float) -> Array:
        """The transpose of the corrections, applied to J₀(kθ).

        Parameters
        ----------
        k
            Wavenumbers, in inverse radians.
        pixel_area
            The solid angle of a sample, in steradians.

        Returns
        -------
        a_k(x), with shape (k, row, column). `pixel_area` × Σ_x a_k(x) map(x) is the m = 0 mode of the corrected beam,
        wing included, before it is normalised. At k = 0 that is the beam's integral.
        """
        from scipy.special import j0

        if k.any():
            # J₀ is slow, and is needed only where the data are kept: often a small part of the map.
            is_kept = np.broadcast_to(self.apodisation != 0, self.radius.shape)
            if self.regions.features:
                is_kept = is_kept | (self.kept_for_features != 0)
            bessel = at_radii(j0, k, self.radius, is_kept)
        else:
            bessel = np.ones((len(k), 1, 1))
        kernels = bessel * self.apodisation
        if self.regions.discs:
            kernels = np.array(
                [kernel * ~self.excluded + self._ring_means.transpose(kernel * self.excluded) for kernel in kernels]
            )
        # The derivative of the transform with respect to each fitted coefficient, as (template, k).
        derivatives = np.array([-np.sum(kernels * unit, axis=(1, 2)) for unit in self._baseline_per_coefficient])
        if self.regions.wing:
            derivatives[-1] += wing.hankel_transform(k, self.regions.wing, self.regions.wing_index) / pixel_area
        if self.regions.features:
            derivatives[-1] -= np.sum(bessel * (self.wing_profile * self.kept_for_features), axis=(1, 2))
        if self.line_fit:
            kernels -= self.line_fit.transpose(kernels)
        if self._templates:
            kernels.reshape(len(k), -1)[:, self._fit_pixels] += derivatives.T @ self._estimators
        return np.asarray(kernels)
