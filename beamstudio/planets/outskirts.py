"""Measurements of a beam map outside its main lobe, which the diagnostics share."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..beam.corrections import DESTRIPING_BASELINES, Disc
from ..core.arrays import Array
from .noise import NoiseMap
from .projections import LINE_AXIS
from .regions import CorrectionRegions, default_ring
from .robust import sigma_about_zero

_EDGE_FRACTION = 0.25
"""Of the blocks outside the lobe. A judgement: more give a less noisy level, but include more of the beam."""

_SOURCE_SMOOTHING = 3
"""The side of a boxcar, in blocks. It is about one FWHM, and so nearly a matched filter."""
_SOURCE_SIGMA = 7
"""A judgement: well above the 4σ that noise reaches among 200 × 200 blocks, since real noise is not Gaussian."""
_MAX_SOURCES = 3
"""A judgement: a map with more peaks than this is showing its sidelobes, and none of them is reported."""
_APERTURE_RADIUS = 1.6
"""In FWHM, for photometry and for the suggested mask. It contains 99.9% of a Gaussian's flux."""
_BACKGROUND_RADIUS = 2.4
"""In FWHM. The annulus from the aperture to here has about the aperture's own area."""
_MAX_BACKGROUND_SCATTER = 0.2
"""Of the peak. A judgement: a peak under 5 times the scatter around it is part of a ring or other large structure."""
_CENTROID_THRESHOLD = 0.25
"""Of the peak. A judgement: a lower threshold lets noise move the centroid, and a higher one leaves too few blocks."""
_MASK_CLEARANCE = 1.2
"""In FWHM. A suggested mask stays this far from the centre, just clear of the warning about masks on the main lobe."""
_MIN_MASK_RADIUS = 0.7
"""In FWHM. A smaller mask would leave over a quarter of the source's flux, so the source is not reported."""

_WING_CORNER_FRACTION = 0.6
"""Of the largest radius with data. It lets a wing's annulus pass the nearest edge of a long or off-centre map."""
_STRIPE_VARIANCE_FRACTION = 0.4
"""A map is striped if noise along its lines gives this much of its integral's variance. A judgement: with less,
destriping could not lower the error by more than a fifth."""


class Estimate(NamedTuple):
    """A measured value, and its 1σ error from the map's noise."""

    value: float
    error: float


class CompactSource(NamedTuple):
    """A peak outside the main lobe: a disc that would mask it, and the sum of its blocks above the background."""

    mask: Disc
    flux: float


class Outskirts:
    """A coarse beam map, with the means to try other corrections on it.

    `integral` is the signal against which effects are sized, in the map's units times steradians. It is normally the
    corrected beam's integral, including any wing.

    Attributes
    ----------
    total_flux
        `integral` as a sum over blocks.
    radius
        Each block's distance from the beam's centre.
    map_radius
        The distance from the centre to the nearest edge, or to the furthest data if that is less.
    """

    def __init__(self, coarse: NoiseMap, integral: float) -> None:
        self.coarse, self.fit, self.regions = coarse, coarse.fit, coarse.regions
        self.total_flux = integral / coarse.image.pixel_area
        self.radius = coarse.operator.radius
        self.map_radius = min(coarse.image.margin(0, 0), float(self.radius[coarse.weight > 0].max()))

    @cached_property
    def edge(self) -> Array:
        """Mask of the outermost blocks."""
        radii = self.radius[self.coarse.outside_lobe]
        count = int(np.ceil(_EDGE_FRACTION * len(radii)))
        return np.asarray(self.coarse.outside_lobe & (self.radius >= np.partition(radii, -count)[-count]))

    @cached_property
    def edge_level(self) -> float:
        """The median of the outermost blocks, after any baseline has been subtracted."""
        return float(np.median(self.coarse.baseline_subtracted[self.edge]))

    @cached_property
    def main_lobe(self) -> Array:
        """The fitted Gaussian at each block."""
        return self.fit(self.coarse.operator.x, self.coarse.operator.y)

    @property
    def trial_baseline(self) -> str:
        """The baseline for a trial of other radii: the user's destriping, or any that is needed, or else a constant."""
        return self.regions.baseline if self.regions.destripes else self.stripe_direction or "constant"

    @cached_property
    def wing_reach(self) -> float:
        """The largest outer radius of a wing's annulus."""
        return max(self.map_radius, _WING_CORNER_FRACTION * float(self.radius[self.coarse.outside_lobe].max()))

    def estimate(self, kernel: Array) -> Estimate:
        """Σ kernel · map, with its error from the map's noise."""
        variance = self.coarse.covariance(kernel[None])[0, 0]
        return Estimate(float(np.vdot(kernel, self.coarse.image.values)), float(np.sqrt(variance)))

    def flux_change(self, regions: CorrectionRegions, before: CorrectionRegions | None = None) -> Estimate:
        """The fractional change in the beam's integral if these corrections replaced those `before`, or the user's."""
        kernel_before = self.coarse.integral_kernel_for(before) if before else self.coarse.integral_kernel
        change = self.estimate(self.coarse.integral_kernel_for(regions) - kernel_before)
        return Estimate(change.value / self.total_flux, change.error / abs(self.total_flux))

    @cached_property
    def compact_sources(self) -> list[CompactSource]:
        """The isolated peaks outside the main lobe, brightest first, measured by aperture photometry."""
        from scipy.ndimage import uniform_filter

        coarse, x, y, fwhm = self.coarse, self.coarse.operator.x, self.coarse.operator.y, self.fit.major
        smoothed = uniform_filter(coarse.residual, _SOURCE_SMOOTHING)
        threshold = _SOURCE_SIGMA * sigma_about_zero(smoothed[coarse.outside_lobe])
        sources: list[CompactSource] = []
        while smoothed.max() > threshold:
            peak = np.unravel_index(smoothed.argmax(), smoothed.shape)
            distance = np.hypot(x - x[peak], y - y[peak])
            aperture, vicinity = distance < _APERTURE_RADIUS * fwhm, distance < _BACKGROUND_RADIUS * fwhm
            annulus = coarse.outside_lobe & vicinity & ~aperture
            background = coarse.baseline_subtracted[annulus] if annulus.any() else np.zeros(1)
            excess = coarse.baseline_subtracted - self.main_lobe - np.median(background)
            excess *= aperture & coarse.outside_lobe
            flux = float(excess.sum())
            if not flux > 0 or np.std(background) > _MAX_BACKGROUND_SCATTER * excess.max():
                break
            if len(sources) == _MAX_SOURCES:
                return []
            core = np.maximum(excess - _CENTROID_THRESHOLD * excess.max(), 0)
            mask_radius = min(_APERTURE_RADIUS * fwhm, float(self.radius[peak]) - _MASK_CLEARANCE * fwhm)
            mask = Disc(float(np.average(x, weights=core)), float(np.average(y, weights=core)), mask_radius)
            sources.append(CompactSource(mask, flux))
            smoothed = np.where(vicinity, 0, smoothed)
        return [source for source in sources if source.mask.radius > _MIN_MASK_RADIUS * fwhm]

    @cached_property
    def stripe_direction(self) -> str | None:
        """Either "rows" or "columns", if the noise that is correlated along them is a large part of the whole."""
        coarse = self.coarse
        if self.regions.destripes or not coarse.model.line_spectra:
            return None
        kernel = coarse.integral_kernel_for(CorrectionRegions("constant", default_ring(self.map_radius)))[None]
        variance = {
            lines: coarse.through_spectrum(kernel, coarse.model.line_spectra[LINE_AXIS[lines]])[0, 0]
            for lines in DESTRIPING_BASELINES
        }
        lines = max(DESTRIPING_BASELINES, key=variance.__getitem__)
        return lines if variance[lines] > _STRIPE_VARIANCE_FRACTION * coarse.variances(kernel)[0] > 0 else None
