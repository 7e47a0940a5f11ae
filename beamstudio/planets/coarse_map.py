"""A beam map binned to about three pixels across the FWHM, and the residual of it that shows its noise.

The kernels of the corrections are smooth, so the noise estimate and the diagnostics lose little by using this small
map. Its pixels are called blocks here, to tell them from those of the original.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..core.arrays import Array
from .map_corrections import CorrectionOperator
from .projections import LINE_AXIS, RingMeans, ScanLines
from .regions import CorrectionRegions, Feature
from .robust import TINY

_BLOCKS_PER_FWHM = 3.2
"""Along the minor axis. This puts the Nyquist limit at kσ = 4.3, where a Gaussian's transform is 10⁻⁴."""
_MAX_BLOCKS_PER_SIDE = 200
"""Bounds the time and memory of the FFTs, of which there is one for each wavenumber."""
_MIN_BLOCKS_PER_SIDE = 12
"""A judgement: a small map is binned less, so that some blocks remain outside the main lobe."""
_CROP_MARGIN = 2
"""A large map is cropped to this many times the corrections' outer radius, to keep noise on the kernels' own scale."""
_MIN_CROP_HALF_WIDTH = 32
"""In blocks, or 10 FWHM. A judgement: this leaves a few thousand blocks for the noise estimate under a tight taper."""
SIDELOBE_SEARCH_RADIUS = 60
"""In minor FWHM. With a wing the map is kept this far, to be searched for sidelobes. That leaves 1.7 blocks per FWHM.
"""
_THIN_RING_WIDTH = 1.5
"""In blocks. It just exceeds a block's diagonal, so a ring this wide has block centres all the way around."""

_MAIN_LOBE_RADIUS = 2.2
"""In FWHM. A Gaussian has fallen to 1.5 × 10⁻⁶ there."""
_MAX_LOBE_FRACTION = 0.6
"""Of the largest radius. A judgement: a small map keeps its outer part for the noise, though the beam is in it."""
_MIN_FEATURELESS_FRACTION = 0.35
"""Of the blocks outside the lobe. A judgement: with fewer, only the smallest scales of the noise could be measured."""
_STRIPE_CONTRAST = 2
"""Adjacent lines must differ this much more in one direction than in the other. A judgement."""
_STRIPE_ITERATIONS = 8
"""Of the alternating fits of the lines and the profile. Each removes over half of what one took from the other."""
_SOURCE_THRESHOLD = 6
"""In units of the typical residual. Gaussian noise hardly ever exceeds it, so a block that does is a source."""
_SIDELOBE_THRESHOLD = 2
"""An annulus has sidelobes if its mean |residual| is this many times the noise rms. Noise alone gives 0.8."""
_SIDELOBE_RING_WIDTH = 2
"""In blocks. A judgement: wider annuli have steadier means, and narrower ones waste less of the map."""


def pixel_size(image: Image) -> float:
    """The longer side of a map's pixels, in radians."""
    return float(np.hypot(*image.matrix).max())


def _block_sums(values: Array, height: int, width: int) -> Array:
    rows, columns = values.shape[0] // height, values.shape[1] // width
    blocks = values[: rows * height, : columns * width].reshape(rows, height, columns, width)
    return np.asarray(blocks.sum(axis=1) @ np.ones(width))


def _crop_radius(fit: Gaussian, regions: CorrectionRegions) -> float:
    return max(_CROP_MARGIN * regions.outer_radius, SIDELOBE_SEARCH_RADIUS * fit.minor if regions.wing else 0)


def _bin_along_lines(
    image: Image, weight: Array | None, fit: Gaussian, angle: float, reach: float
) -> tuple[Image, Array]:
    """As `_bin_map`, but on a grid whose rows follow scan lines at this angle, out to `reach` along each axis."""
    x, y = image.grid()
    axes = np.array([[np.sin(angle), np.cos(angle)], [-np.cos(angle), np.sin(angle)]])
    offsets = axes.T @ np.array([x.ravel() - fit.x, y.ravel() - fit.y])
    pixel_weight = np.ones(x.size) if weight is None else weight.ravel()
    used = (pixel_weight > 0) & (np.abs(offsets).max(axis=0) < reach)
    offsets, pixel_weight = offsets[:, used], pixel_weight[used]
    # A block must be wider than a pixel's diagonal, or some would be empty.
    side = max(
        fit.minor / _BLOCKS_PER_FWHM, 1.5 * pixel_size(image), np.ptp(offsets, axis=1).max() / _MAX_BLOCKS_PER_SIDE
    )
    blocks = np.rint(offsets / side).astype(np.intp)
    origin = -blocks.min(axis=1)
    columns, rows = blocks.max(axis=1) + origin + 1
    index = (blocks[1] + origin[1]) * columns + blocks[0] + origin[0]
    sums, block_weight = (
        np.bincount(index, each, rows * columns).reshape(rows, columns)
        for each in (pixel_weight * image.values.ravel()[used], pixel_weight)
    )
    means = sums / np.where(block_weight > 0, block_weight, np.inf)
    return Image(means, side * axes, (float(origin[0]), float(origin[1]))), block_weight * image.pixel_area / side**2


def _bin_map(image: Image, weight: Array | None, fit: Gaussian, regions: CorrectionRegions) -> tuple[Image, Array]:
    """The weighted mean of each block, with offsets counted from the fitted centre; and each block's mean weight."""
    angle = regions.filter.angle if regions.filter else None
    if angle is not None and ScanLines.at_angle(*image.grid(), angle).axis is None:
        return _bin_along_lines(image, weight, fit, angle, _crop_radius(fit, regions))
    # Pairs are in the order (column, row).
    sides, centre = np.hypot(*image.matrix), np.array(image.pixels(fit.x, fit.y))
    factors = np.maximum(np.rint(fit.minor / _BLOCKS_PER_FWHM / sides), 1).astype(int)
    start, stop = np.zeros(2, int), np.array(image.values.shape[::-1])
    if np.any(stop > _MAX_BLOCKS_PER_SIDE * factors) and np.isfinite(regions.outer_radius):
        half_width = np.maximum(_crop_radius(fit, regions) / sides, _MIN_CROP_HALF_WIDTH * factors)
        start, stop = np.maximum(centre - half_width, 0).astype(int), np.minimum(centre + half_width, stop).astype(int)
    extent = stop - start
    smallest_factors = np.ceil(extent / _MAX_BLOCKS_PER_SIDE).astype(int)
    factors = np.clip(factors, smallest_factors, np.maximum(extent // _MIN_BLOCKS_PER_SIDE, 1))
    start += extent % factors // 2

    crop, (width, height) = np.s_[start[1] : stop[1], start[0] : stop[0]], factors
    if weight is None:
        sums = _block_sums(image.values[crop], height, width)
        block_weight = np.full(sums.shape, float(width * height))
    else:
        sums = _block_sums(weight[crop] * image.values[crop], height, width)
        block_weight = _block_sums(weight[crop], height, width)
    means = sums / np.where(block_weight > 0, block_weight, np.inf)
    column, row = (centre - start - (factors - 1) / 2) / factors
    return Image(means, image.matrix * factors, (float(column), float(row))), block_weight / (width * height)


def _has_thin_ring(regions: CorrectionRegions, block_size: float) -> bool:
    return regions.ring is not None and regions.ring[1] - regions.ring[0] < _THIN_RING_WIDTH * block_size


def _true_ring_weight(
    image: Image, weight: Array | None, fit: Gaussian, regions: CorrectionRegions, coarse: Image
) -> Array:
    """For each block, the total weight of the original pixels to which its baseline is fitted, in units of blocks."""
    x, y = image.grid()
    axis = LINE_AXIS.get(regions.baseline)
    fit_weight = regions.fit_weight(np.hypot(x - fit.x, y - fit.y)) * (1 if weight is None else weight)
    totals = np.broadcast_to(fit_weight.sum(axis=axis, keepdims=True), fit_weight.shape)
    width, height = np.hypot(*coarse.matrix) / np.hypot(*image.matrix)
    pixels_per_block = {1: width, 0: height, None: width * height}[axis]
    return np.asarray(_bin_map(replace(image, values=totals), None, fit, regions)[0].values / pixels_per_block)


@dataclass(frozen=True, eq=False)
class CoarseMap:
    """A binned map before its corrections. Every array has its shape, (row, column).

    Attributes
    ----------
    image, fit
        The map and its fitted Gaussian, which is centred on the offset (0, 0).
    weight
        Each block's mean relative inverse variance, which is 0 where there are no data.
    regions
        The corrections that the user asked for.
    white_rms
        The white noise of a block of weight 1, in the map's units, scaled from that of the original pixels.
    thin_ring_weight
        If the baseline ring is too thin for the blocks: the weight to which each block's baseline is really fitted.
    known_sidelobes
        Features that a trial of other corrections has found, and that are not to be taken for noise.
    """

    image: Image
    weight: Array
    fit: Gaussian
    regions: CorrectionRegions
    white_rms: float
    thin_ring_weight: Array | None = None
    known_sidelobes: tuple[Feature, ...] = ()

    @classmethod
    def from_map(
        cls, image: Image, weight: Array | None, fit: Gaussian, regions: CorrectionRegions, pixel_noise: float
    ) -> Self:
        """Bin a map whose pixels have white noise of rms `pixel_noise`. A `weight` of None is uniform."""
        coarse, mean_weight = _bin_map(image, weight, fit, regions)
        white_rms = pixel_noise * np.sqrt(image.pixel_area / coarse.pixel_area)
        ring_weight = None
        if _has_thin_ring(regions, pixel_size(coarse)) and not (regions.wing or regions.filter):
            ring_weight = _true_ring_weight(image, weight, fit, regions, coarse)
        return cls(coarse, mean_weight, replace(fit, x=0.0, y=0.0), regions, float(white_rms), ring_weight)

    @cached_property
    def block_size(self) -> float:
        """In radians."""
        return pixel_size(self.image)

    @cached_property
    def _uncorrected(self) -> CorrectionOperator:
        """Holds the geometry that all trial corrections share."""
        x, y = self.image.grid()
        return CorrectionOperator(CorrectionRegions(), x, y, self.block_size, self.weight, self.weight > 0)

    def operator_for(self, regions: CorrectionRegions) -> CorrectionOperator:
        """Any corrections, as an operator on this map. A thin baseline ring is widened so that it contains blocks."""
        if regions.ring and _has_thin_ring(regions, self.block_size):
            # It grows more inwards than outwards, since it may lie at the map's edge.
            middle = sum(regions.ring) / 2
            regions = replace(regions, ring=(middle - self.block_size, middle + self.block_size / 2))
        return self._uncorrected.with_regions(regions)

    @cached_property
    def operator(self) -> CorrectionOperator:
        """The user's corrections."""
        return self.operator_for(self.regions)

    def integral_kernel_for(self, regions: CorrectionRegions) -> Array:
        """`integral_kernel` under other corrections."""
        return np.asarray(self.operator_for(regions).kernels(np.zeros(1), self.image.pixel_area)[0])

    @cached_property
    def integral_kernel(self) -> Array:
        """The map a₀(x) for which Σ_x a₀(x) map(x) is the corrected beam's integral, divided by a block's area."""
        return np.asarray(self.operator.kernels(np.zeros(1), self.image.pixel_area)[0])

    @cached_property
    def baseline_subtracted(self) -> Array:
        """The map less its baseline, if the user asked for one."""
        values = self.image.values
        return values if self.regions.baseline == "none" else values - self.operator.fit_background(values).baseline

    @cached_property
    def outside_lobe(self) -> Array:
        """Mask of the blocks that have data, are not excluded, and are clear of the main lobe.

        The lobe ends at `_MAIN_LOBE_RADIUS` major FWHM, or at `_MAX_LOBE_FRACTION` of the largest usable radius if
        less.
        """
        radius, usable = self.operator.radius, (self.weight > 0) & ~self.operator.excluded
        lobe_radius = min(_MAIN_LOBE_RADIUS * self.fit.major, _MAX_LOBE_FRACTION * radius[usable].max())
        return np.asarray(usable & (radius > lobe_radius))

    @cached_property
    def featureless(self) -> Array:
        """`outside_lobe` less any sidelobes that have been found, provided that enough is left to show the noise."""
        peaks = sorted(
            (each for each in (*self.regions.features, *self.known_sidelobes) if each.is_peak),
            key=lambda each: each.radius,
        )
        mask, enough = self.outside_lobe, _MIN_FEATURELESS_FRACTION * np.count_nonzero(self.outside_lobe)
        for feature in peaks:
            remaining = mask & (feature.distance_to(self.operator.x, self.operator.y) > feature.half_width)
            mask = remaining if np.count_nonzero(remaining) > enough else mask
        return mask

    @cached_property
    def ring_means(self) -> RingMeans:
        """Azimuthal averaging outside the main lobe, in annuli one block wide."""
        return RingMeans(self.operator.radius, self.weight * self.featureless, self.block_size)

    def _stripes(self, values: Array) -> Array | float:
        """The offsets of the rows or the columns, if either far exceed the white noise, fitted with the radial profile.

        The profile alone would take up part of them, and subtracting it would then print rings on the map.
        """
        weight = self.weight * self.featureless

        def line_means(image: Array, axis: int) -> Array:
            return np.asarray((weight * image).sum(axis, keepdims=True) / (weight.sum(axis, keepdims=True) + TINY))

        without_profile = values - self.ring_means(values)
        steps = [np.median(np.abs(np.diff(line_means(without_profile, axis).ravel()))) for axis in (0, 1)]
        axis = int(np.argmax(steps))
        if self.regions.destripes or steps[axis] < max(self.white_rms, _STRIPE_CONTRAST * steps[1 - axis]):
            return 0.0
        stripes = line_means(without_profile, axis)
        for _ in range(_STRIPE_ITERATIONS):
            stripes = line_means(values - self.ring_means(values - stripes), axis)
        return stripes

    @cached_property
    def fluctuations(self) -> Array:
        """The map less the fitted Gaussian, its radial profile and a gradient. Any destriping has been applied."""
        values = self.baseline_subtracted if self.regions.destripes else self.image.values
        values = values - self.fit(self.operator.x, self.operator.y)
        weight, radius = self.weight * self.featureless, self.operator.radius
        stripes = self._stripes(values)
        # A sidelobe's flank changes across an annulus, so the profile is interpolated between their mean radii.
        radii = self.ring_means.profile(radius)
        residual = values - stripes
        residual -= np.interp(radius, radii[radii > 0], self.ring_means.profile(residual)[radii > 0])
        residual -= self.ring_means(residual)
        for coordinate in (self.operator.x, self.operator.y):
            gradient = coordinate - self.ring_means(coordinate)
            residual -= gradient * np.vdot(weight * gradient, residual) / (np.vdot(weight * gradient, gradient) or 1)
        return np.asarray((residual + stripes) * self.featureless)

    @cached_property
    def residual(self) -> Array:
        """`fluctuations` times √weight, to even out the noise. It is 0 in the main lobe."""
        return np.asarray(self.fluctuations * np.sqrt(self.weight))

    @cached_property
    def noise_mask(self) -> Array:
        """Mask of the blocks whose residual is noise, and not a source or a sidelobe.

        The noise level comes from the outer half of the blocks. The inner half is used only beyond the last annulus
        that is well above that level, since sidelobes fade with radius and noise does not.
        """
        radius, amplitude = self.operator.radius, np.abs(self.residual)
        outer_half = self.featureless & (radius >= np.median(radius[self.featureless]))
        outer_amplitude = amplitude[outer_half]
        noise_rms = np.sqrt(np.mean(np.minimum(outer_amplitude, _SOURCE_THRESHOLD * np.median(outer_amplitude)) ** 2))
        annuli = RingMeans(radius, self.featureless.astype(float), _SIDELOBE_RING_WIDTH * self.block_size)
        last_with_sidelobes = np.flatnonzero(annuli.profile(amplitude) > _SIDELOBE_THRESHOLD * noise_rms).max(
            initial=-1
        )
        source_free = self.featureless & (amplitude < _SOURCE_THRESHOLD * noise_rms + TINY)
        mask = source_free & ((annuli.index > last_with_sidelobes) | outer_half)
        return np.asarray(mask if mask.any() else self.featureless)

    @cached_property
    def noise_variance(self) -> float:
        """The variance of a block of weight 1, from white and correlated noise together."""
        return float(np.mean(self.residual[self.noise_mask] ** 2))

    @property
    def correlated_rms(self) -> float:
        """The rms of a block's noise in excess of the white part."""
        return float(np.sqrt(max(self.noise_variance - self.white_rms**2, 0)))
