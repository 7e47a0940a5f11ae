"""Measurements of a beam map outside its main lobe, which the diagnostics share."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..beam.corrections import DESTRIPING_BASELINES, Disc
from ..core.arrays import Array
from .map_corrections import CorrectionRegions, default_ring
from .noise import NoiseMap
from .projections import LINE_AXIS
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

_MIN_BLOCKS_PER_LINE = 4
"""A judgement: a shorter line, at the rim of the footprint, cannot tell an offset from white noise."""
_MIN_LINES = 9
"""A judgement: the median of fewer than eight differences is too uncertain to compare."""
_STRIPE_VARIANCE_RATIO = 8
"""A judgement: about 3 in amplitude, which isotropic noise does not reach by chance in a median of many lines."""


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
        """The baseline for a trial of other radii: the user's destriping, or else a constant."""
        return self.regions.baseline if self.regions.destripes else "constant"

    @cached_property
    def trial_noise(self) -> NoiseMap:
        """The noise estimate for a trial that fits its own baseline.

        Destriping just outside a taper leaves stripes further out. A trial that destripes out there removes them, so
        they must not count towards its error.
        """
        if self.regions.destripes and self.regions.taper and not self.regions.wing:
            return replace(self.coarse, regions=CorrectionRegions(self.regions.baseline, default_ring(self.map_radius)))
        return self.coarse

    def estimate(self, kernel: Array, noise: NoiseMap | None = None) -> Estimate:
        """Σ kernel · map, with its error from `noise`, which by default is the map's own."""
        variance = (noise or self.coarse).covariance(kernel[None])[0, 0]
        return Estimate(float(np.vdot(kernel, self.coarse.image.values)), float(np.sqrt(variance)))

    def flux_change(self, regions: CorrectionRegions) -> Estimate:
        """The fractional change in the beam's integral if these corrections replaced the user's."""
        change = self.estimate(self.coarse.integral_kernel_for(regions) - self.coarse.integral_kernel)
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

    def _line_offset_variance(self, lines: str) -> float:
        """The median squared difference between adjacent lines' means, scaled so that white noise gives 0.9 σ².

        Differencing removes any smooth background, which is red noise and not stripes.
        """
        mask, axis = self.coarse.noise_mask, LINE_AXIS[lines]
        counts = mask.sum(axis=axis)
        usable = counts >= _MIN_BLOCKS_PER_LINE
        offsets = (self.coarse.residual * mask).sum(axis=axis)[usable] / np.sqrt(counts[usable])
        return float(np.median(np.diff(offsets) ** 2)) if len(offsets) >= _MIN_LINES else 0.0

    @cached_property
    def stripe_direction(self) -> str | None:
        """Either "rows" or "columns", if their means scatter far more than the other lines' and than white noise."""
        variance = {lines: self._line_offset_variance(lines) for lines in DESTRIPING_BASELINES}
        noisier, quieter = sorted(DESTRIPING_BASELINES, key=lambda lines: -variance[lines])
        expected = max(variance[quieter], self.coarse.white_rms**2)
        return noisier if variance[noisier] > _STRIPE_VARIANCE_RATIO * expected else None
