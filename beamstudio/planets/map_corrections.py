"""The corrections that act on a beam map: baseline subtraction or destriping, source masks, and a taper or a wing.

Once the centre is fixed they form one linear operator. The symmetric part of the corrected beam's transform is then
Σ_x a_k(x) map(x) for some kernel a_k, and the same kernel propagates the map's noise. See docs/maps.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..beam.corrections import DESTRIPING_BASELINES, Corrections, Disc, Radii, taper
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.settings import value_of
from . import wing
from .projections import LineFit, RingMeans
from .robust import TINY

_DEFAULT_RING_START = 0.8
"""Of the map's radius. A judgement: the outer fifth is far from the beam, yet has 36% of the area within the radius."""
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
_TEMPLATE_COUNTS = {"constant": 1, "plane": 3}


def default_ring(map_radius: float) -> Radii:
    """The annulus in which a baseline is fitted, if the user gives none."""
    return _DEFAULT_RING_START * map_radius, map_radius


@dataclass(frozen=True)
class CorrectionRegions:
    """Where each correction acts. Radii are (inner, outer), in radians from the beam's fitted centre.

    Attributes
    ----------
    baseline
        What is subtracted: "none", "constant" or "plane"; or "rows" or "columns" for destriping.
    ring
        The annulus in which the baseline is fitted. Without one, the wing's annulus is used.
    taper
        The radii between which the map is apodised to zero.
    wing
        The annulus in which the 1/θ³ wing is fitted. A wing replaces the taper.
    discs
        Masks over other sources.
    """

    baseline: str = "none"
    ring: Radii | None = None
    taper: Radii | None = None
    wing: Radii | None = None
    discs: tuple[Disc, ...] = ()

    @classmethod
    def of(cls, corrections: Corrections, map_radius: float) -> "CorrectionRegions":
        """The regions that the user's corrections imply, on a map that extends `map_radius` from the beam."""
        ring, taper_radii, wing_ring = corrections.ring_radii(), corrections.taper_radii(), value_of(corrections.wing)
        if corrections.baseline == "none":
            ring = None
        elif not (ring or wing_ring):
            ring = default_ring(map_radius)
            if corrections.baseline in DESTRIPING_BASELINES and taper_radii:
                ring = min(ring[0], taper_radii[1]), map_radius
        discs = tuple(disc.value for disc in corrections.exclude)
        return cls(corrections.baseline, ring, None if wing_ring else taper_radii, wing_ring, discs)

    @property
    def destripes(self) -> bool:
        """Whether the baseline is fitted to each row or column separately."""
        return self.baseline in DESTRIPING_BASELINES

    @property
    def outer_radius(self) -> float:
        """The largest radius of any correction; or infinity if nothing apodises the map, so that all of it counts."""
        if not (self.taper or self.wing):
            return np.inf
        return max(radii[1] for radii in (self.ring, self.taper, self.wing) if radii)

    def apodisation(self, radius: Array) -> Array:
        """The factor, from 1 to 0, by which the taper or the blend into the wing multiplies the map."""
        if self.wing:
            return wing.data_fraction(radius, self.wing)
        return taper(radius, *self.taper) if self.taper else np.ones(radius.shape)

    def fit_weight(self, radius: Array) -> Array:
        """The weight of each radius in the fit of baseline and wing. Destriping ignores the outer radii."""
        weight = np.zeros(radius.shape)
        if self.wing:
            wing_radius = np.minimum(radius, sum(self.wing) / 2) if self.destripes else radius
            weight = wing.fit_weight(wing_radius, self.wing)
        if self.ring:
            outer = np.inf if self.destripes else self.ring[1]
            weight = np.maximum(weight, (radius >= self.ring[0]) & (radius <= outer))
        return weight

    def excluded(self, x: Array, y: Array) -> Array:
        """Mask of the offsets that lie in any of the discs."""
        inside = np.zeros(np.broadcast(x, y).shape, bool)
        for disc in self.discs:
            inside |= np.hypot(x - disc.x, y - disc.y) <= disc.radius
        return inside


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

    The corrected map is `fill_excluded`(map − baseline) × `apodisation`, plus the wing model. Every array has the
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

    @cached_property
    def excluded(self) -> Array:
        """Mask of the samples in the discs over other sources."""
        return self.regions.excluded(self.x, self.y)

    @cached_property
    def apodisation(self) -> Array:
        """The factor that multiplies each sample, which is 0 outside the footprint."""
        return self.regions.apodisation(self.radius) * self.footprint

    @cached_property
    def _unclipped_weight(self) -> Array:
        return np.asarray(self.regions.fit_weight(self.radius) * self.weight * ~self.excluded)

    @cached_property
    def _fit_weight(self) -> Array:
        return self._unclipped_weight * np.logical_not(self.clipped)

    @cached_property
    def _fit_pixels(self) -> Array:
        return np.flatnonzero(self._fit_weight)

    @cached_property
    def _line_fit(self) -> LineFit | None:
        return LineFit(self._fit_weight, self.regions.baseline) if self.regions.destripes else None

    @cached_property
    def _ring_means(self) -> RingMeans:
        return RingMeans(self.radius, self.weight * ~self.excluded, self.pixel_size)

    @cached_property
    def _templates(self) -> list[Array]:
        """The maps that are fitted jointly: those of the baseline, and last the wing, destriped as the data are."""
        count = _TEMPLATE_COUNTS.get(self.regions.baseline, 0)
        templates = [np.ones(self.radius.shape), self.x, self.y][:count] if count else []
        if self.regions.wing:
            profile = wing.profile(self.radius, self.regions.wing)
            templates.append(profile - self._line_fit(profile) if self._line_fit else profile)
        return templates

    @cached_property
    def _estimators(self) -> Array:
        """The matrix (TᵀWT)⁻¹TᵀW, with shape (template, fit pixel), which takes the data to the coefficients.

        The matrix itself is needed, and not only one solution, because its transpose propagates the noise.
        """
        weight = self._fit_weight.ravel()[self._fit_pixels]
        samples = [template.ravel()[self._fit_pixels] for template in self._templates]
        design = np.reshape(samples, (len(samples), len(weight)))
        norms = np.sqrt(design**2 @ weight)[:, None] + TINY
        unit_design = design / norms
        normal_matrix = unit_design * weight @ unit_design.T
        return np.asarray(np.linalg.pinv(normal_matrix, _SINGULAR_CUTOFF) @ (unit_design * weight) / norms)

    @cached_property
    def _baseline_per_coefficient(self) -> list[Array | float]:
        """What a unit of each template adds to the baseline.

        The wing is part of the beam and adds nothing, except to give back the part of it that destriping removed.
        """
        maps: list[Array | float] = list(self._templates)
        if self.regions.wing:
            maps[-1] = self._templates[-1] - wing.profile(self.radius, self.regions.wing) if self._line_fit else 0.0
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
        if self._line_fit:
            on_source = (self.apodisation > 0.5) & (self.radius < _SOURCE_RADIUS_IN_PIXELS * self.pixel_size)
            if np.any(on_source & ~self._line_fit.has_data):
                raise InputError(
                    f"the {regions.baseline} through the source have no pixels outside the ring's inner radius. "
                    "Move it inwards with --baseline-ring.",
                    "baseline_ring",
                )

    def fit_background(self, values: Array) -> BackgroundFit:
        """Fit the baseline and the wing to a map, by weighted least squares."""
        coefficients = self._estimators @ values.ravel()[self._fit_pixels] if self._templates else np.zeros(0)
        baseline = self._line_fit(values) if self._line_fit else np.zeros(values.shape)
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
        profile = wing.profile(self.radius[in_fit], self.regions.wing) if self.regions.wing else 0.0
        operator = self
        for _ in range(_CLIP_PASSES):
            background = operator.fit_background(values)
            wing_model = background.wing_height * profile
            residual = (values[in_fit] - background.baseline[in_fit] - wing_model) * root_weight
            threshold = _CLIP_SIGMA * mad_std(residual) + _WING_STRUCTURE_ALLOWANCE * np.abs(wing_model) * root_weight
            inliers = np.ones(in_fit.shape, bool)
            inliers[in_fit] = np.abs(residual - np.median(residual)) <= threshold
            if self._line_fit:
                inliers = self._line_fit.restore_offset_lines(inliers)
            if np.all(~inliers == operator.clipped):
                break
            operator = replace(self, clipped=~inliers)
            # Hand on the cached maps that do not depend on the clipping.
            vars(operator).update(radius=self.radius, excluded=self.excluded, _unclipped_weight=self._unclipped_weight)
        return operator

    def fill_excluded(self, values: Array) -> Array:
        """The map with each excluded disc replaced by the azimuthal mean at the same radius."""
        return np.where(self.excluded, self._ring_means(values), values) if self.regions.discs else values

    def wing_height_kernel(self) -> Array:
        """The map a(x) for which Σ_x a(x) map(x) is the fitted height of the wing."""
        kernel = np.zeros(self.radius.shape)
        kernel.ravel()[self._fit_pixels] = self._estimators[-1]
        return kernel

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
            kernels = j0(k[:, None, None] * self.radius) * self.apodisation
        else:
            kernels = np.tile(self.apodisation, (len(k), 1, 1))
        if self.regions.discs:
            kernels = np.array(
                [kernel * ~self.excluded + self._ring_means.transpose(kernel * self.excluded) for kernel in kernels]
            )
        # The derivative of the transform with respect to each fitted coefficient, as (template, k).
        derivatives = np.array([-np.sum(kernels * unit, axis=(1, 2)) for unit in self._baseline_per_coefficient])
        if self.regions.wing:
            derivatives[-1] += wing.hankel_transform(k, self.regions.wing) / pixel_area
        if self._line_fit:
            kernels -= self._line_fit.transpose(kernels)
        if self._templates:
            kernels.reshape(len(k), -1)[:, self._fit_pixels] += derivatives.T @ self._estimators
        return np.asarray(kernels)
