"""A map's own noise, correlations included, and what it does to the beam's transform.

With a_k the kernel of the corrections and ξ the noise's autocorrelation, Cov(k, k′) = Σ ξ(x − x′) a_k(x) a_k′(x′).
The kernels are smooth, so all of this is done on a map with about three pixels across the beam.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import ducc0
import numpy as np

from ..beam.corrections import LINES
from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..core.arrays import Array, median
from . import wing
from .map_corrections import Cleaning, Regions, RingMeans

_WIDEST, _QUICK_NODES, _MOST_NODES = 200, 8, 160
# Correlated noise has a round part too, which goes out with the beam's. This makes up for it, as simulated maps show.
_FOR_THE_ROUND_PART = 1.4
_ALONG = {"rows": 1, "columns": 0}


@dataclass(frozen=True, eq=False)
class ErrorModes:
    """Independent errors of a beam's transform over its integral, as table[mode, node] at the nodes `k`, from 0.

    Past the last node they fall as noise does on a widening ring.
    """

    k: Array
    table: Array
    smooth: bool = True

    def __call__(self, k: Array) -> Array:
        from scipy.interpolate import make_interp_spline

        within = np.minimum(k, self.k[-1])
        if self.smooth:
            values = make_interp_spline(self.k, self.table, k=min(5, len(self.k) - 1), axis=1)(within)
        else:
            values = np.array([np.interp(within, self.k, mode) for mode in self.table])
        return np.asarray(values * np.sqrt(self.k[-1] / np.maximum(k, self.k[-1])))

    @property
    def of_the_integral(self) -> float:
        return float(np.linalg.norm(self.table[:, 0]))


def _binned(values: Array, rows: int, columns: int) -> Array:
    shape = values.shape[0] // rows, rows, values.shape[1] // columns, columns
    return np.asarray(values[: shape[0] * rows, : shape[2] * columns].reshape(shape).sum(axis=1) @ np.ones(columns))


def coarsened(image: Image, weight: Array | None, fit: Gaussian, regions: Regions) -> tuple[Image, Array]:
    """The part of a map that matters, in blocks, with its offsets about the fit; and each block's mean weight."""
    sides = np.hypot(*image.matrix)
    blocks = np.maximum(np.rint(fit.minor / 3.2 / sides), 1).astype(int)
    low, high = np.zeros(2, int), np.array(image.values.shape[::-1])
    if np.any(high > _WIDEST * blocks) and np.isfinite(regions.outermost):
        middle, half = np.array(image.pixels(fit.x, fit.y)), np.maximum(2 * regions.outermost / sides, 32 * blocks)
        low, high = np.maximum(middle - half, 0).astype(int), np.minimum(middle + half, high).astype(int)
    blocks = np.clip(blocks, -(-(high - low) // _WIDEST), np.maximum((high - low) // 12, 1))
    low += (high - low) % blocks // 2
    part, (across, up) = np.s_[low[1] : high[1], low[0] : high[0]], blocks
    values = _binned(image.values[part] if weight is None else weight[part] * image.values[part], up, across)
    total = np.full(values.shape, float(across * up)) if weight is None else _binned(weight[part], up, across)
    values /= np.where(total > 0, total, np.inf)
    column, row = (np.array(image.pixels(fit.x, fit.y)) - low - (blocks - 1) / 2) / blocks
    return Image(values, image.matrix * blocks, (float(column), float(row))), total / (across * up)


def _step(image: Image) -> float:
    return float(np.hypot(*image.matrix).max())


def _has_a_thin_ring(regions: Regions, step: float) -> bool:
    return regions.ring is not None and regions.ring[1] - regions.ring[0] < 1.5 * step


def _in_the_ring(image: Image, weight: Array | None, fit: Gaussian, regions: Regions, coarse: Image) -> Array:
    """For each block, the weight, in blocks, to which its baseline is fitted: that of its line, or of the ring."""
    (x, y), axis = image.grid(), _ALONG.get(regions.baseline)
    used = regions.fit_weight(np.hypot(x - fit.x, y - fit.y)) * (1 if weight is None else weight)
    sums = np.broadcast_to(used.sum(axis=axis, keepdims=True), used.shape)
    across, up = np.hypot(*coarse.matrix) / np.hypot(*image.matrix)
    pixels = {1: across, 0: up, None: across * up}[axis]
    return np.asarray(coarsened(replace(image, values=sums), None, fit, regions)[0].values / pixels)


@dataclass(frozen=True, eq=False)
class NoiseMap:
    """A coarse map before its corrections. `fit` is about (0, 0). `white` is the fine pixels' noise, in a block.

    `in_the_ring` is the weight that each block's baseline is really fitted to, if its ring is thin.
    """

    image: Image
    weight: Array
    fit: Gaussian
    regions: Regions
    white: float
    in_the_ring: Array | None = None

    @classmethod
    def of(cls, image: Image, weight: Array | None, fit: Gaussian, regions: Regions, noise: float) -> "NoiseMap":
        coarse, mean = coarsened(image, weight, fit, regions)
        white = noise * np.sqrt(image.pixel_area / coarse.pixel_area)
        thin = _has_a_thin_ring(regions, _step(coarse)) and not regions.wing
        in_the_ring = _in_the_ring(image, weight, fit, regions, coarse) if thin else None
        return cls(coarse, mean, replace(fit, x=0.0, y=0.0), regions, float(white), in_the_ring)

    @cached_property
    def step(self) -> float:
        return _step(self.image)

    def cleaning_for(self, regions: Regions) -> Cleaning:
        if regions.ring and _has_a_thin_ring(regions, self.step):
            middle = sum(regions.ring) / 2
            regions = replace(regions, ring=(middle - self.step, middle + 0.5 * self.step))
        x, y = self.image.grid()
        return Cleaning(regions, x, y, self.step, self.weight, self.weight > 0)

    @cached_property
    def cleaning(self) -> Cleaning:
        return self.cleaning_for(self.regions)

    @cached_property
    def levelled(self) -> Array:
        """Less the baseline, if the user has asked for one."""
        values = self.image.values
        return values if self.regions.baseline == "none" else values - self.cleaning.fitted(values).baseline

    @cached_property
    def outside(self) -> Array:
        """The pixels that are clear of the main lobe."""
        radius, usable = self.cleaning.radius, (self.weight > 0) & ~self.cleaning.excluded
        return np.asarray(usable & (radius > min(2.2 * self.fit.major, 0.6 * radius[usable].max())))

    @cached_property
    def rings(self) -> RingMeans:
        return RingMeans(self.cleaning.radius, self.weight * self.outside, self.step)

    @cached_property
    def residual(self) -> Array:
        """Outside the lobe, less the beam's round part and a tilt, and scaled to even noise."""
        values = self.levelled if self.regions.baseline in LINES else self.image.values
        values = values - self.fit(self.cleaning.x, self.cleaning.y)
        weight, residual = self.weight * self.outside, values - self.rings(values)
        for axis in (self.cleaning.x, self.cleaning.y):
            tilt = axis - self.rings(axis)
            residual -= tilt * np.vdot(weight * tilt, residual) / (np.vdot(weight * tilt, tilt) or 1)
        return np.asarray(residual * np.sqrt(weight))

    @property
    def correlated(self) -> float:
        """The rms of the noise that is not white."""
        return float(np.sqrt(max(np.mean(self.residual[self.quiet] ** 2) - self.white**2, 0)))

    @cached_property
    def quiet(self) -> Array:
        """Where the residual is noise. Sidelobes fade outwards and sources stand out, and noise does neither."""
        radius, size = self.cleaning.radius, np.abs(self.residual)
        far = self.outside & (radius >= median(radius[self.outside]))
        level = np.sqrt(np.mean(np.minimum(size[far], 6 * median(size[far])) ** 2))
        typical = RingMeans(radius, 1.0 * self.outside, 2 * self.step)
        loud = np.flatnonzero(typical.means(size) > 2 * level)
        clear = self.outside & (size < 6 * level + 1e-300)
        inner = clear & ((typical.index > loud.max(initial=-1)) | far)
        return np.asarray(inner if inner.any() else self.outside)

    @cached_property
    def _padded(self) -> tuple[int, int]:
        rows, columns = (ducc0.fft.good_size(2 * length - 1, True) for length in self.weight.shape)
        return rows, columns

    def _transforms(self, maps: Array) -> Array:
        """Of each map, padded with zeros. The empty rows are added only once the others have been transformed."""
        rows, columns = self._padded
        transforms = np.zeros((len(maps), rows, columns // 2 + 1), complex)
        np.fft.rfft(maps, columns, out=transforms[:, : maps.shape[1]])
        return np.asarray(ducc0.fft.c2c(transforms, axes=[1], out=transforms))

    @cached_property
    def _spectrum(self) -> Array:
        """The transform of ξ: the residual's autocorrelation over the mask's. Each frequency counts its mirror too."""
        transforms = self._transforms(np.array([self.residual * self.quiet, self.quiet]))
        products, pairs = np.fft.irfft2(transforms * transforms.conj(), self._padded)
        # Lags with few pairs would bring more noise than knowledge.
        spectrum = np.fft.rfft2(products / np.maximum(pairs, 0.2 * pairs[0, 0])).real
        spectrum[:, 1 : (self._padded[1] + 1) // 2] *= 2
        return np.asarray(spectrum / np.prod(self._padded))

    def _whitened(self, kernels: Array) -> Array:
        return np.asarray(kernels / np.sqrt(np.where(self.weight > 0, self.weight, np.inf)))

    def white_variance(self, kernels: Array) -> Array:
        return np.asarray(self.white**2 * np.sum(self._whitened(kernels) ** 2, axis=(-2, -1)))

    @cached_property
    def _is_exact(self) -> bool:
        """As a model is: all of its outskirts together could not move its integral."""
        outskirts = np.abs(self.image.values[self.quiet]).max() * self.weight.size * self.image.pixel_area
        return bool(outskirts < 1e-9 * self.fit.peak * self.fit.solid_angle)

    def covariance(self, kernels: Array) -> Array:
        """Of Σ kernel · noise. One map's estimate can fall short by chance, but never truly under its white part."""
        if self._is_exact:
            return np.zeros((len(kernels),) * 2)
        whitened = self._whitened(kernels)
        transforms = self._transforms(whitened).reshape(len(kernels), -1).view(float)
        covariance = (transforms * np.repeat(self._spectrum.ravel(), 2)) @ transforms.T
        flat = whitened.reshape(len(kernels), -1)
        white = min(self.white**2, float(np.mean(self.residual[self.quiet] ** 2))) * flat @ flat.T
        excess, axes = np.linalg.eigh(covariance - white)
        # An excess as large as the white part comes by chance.
        excess = _FOR_THE_ROUND_PART * np.maximum(excess - np.einsum("ij,ik,kj->j", axes, white, axes), 0)
        sums = kernels.sum(axis=(1, 2))
        return np.asarray(white + (axes * excess) @ axes.T + self._offset_variance * np.outer(sums, sums))

    @cached_property
    def _offset_variance(self) -> float:
        """Of the map's mean level, which ξ lacks.

        It is as large as the next slowest waves; or, if they are red, the level.
        """
        if self.regions.baseline in LINES:
            return 0.0
        level = self.image.values
        if self.regions.wing:
            level = level - self.cleaning.fitted(level).height * wing.profile(self.cleaning.radius, self.regions.wing)
        values, used = level - self.rings(level), self.weight * self.quiet
        waves = []
        for axis in (0, 1):
            sums, length = np.sum(used * values, axis=axis), values.shape[1 - axis]
            cosines = np.cos(np.pi * np.outer(np.arange(1, 7), np.arange(length) + 0.5) / length)
            waves.append(2 * (cosines @ sums / used.sum()) ** 2)
        slowest = max(np.mean(waves, axis=1))
        if slowest < 4 * self.white**2 / used.sum():
            return 0.0
        return float(max(slowest, min(np.average(level, weights=used) ** 2 * 2, 100 * slowest)))

    def _covariance_at(self, k: Array, kernels: Array) -> Array:
        """Of the transform. A baseline's ring may be thinner than the blocks, which average its noise down too far."""
        regions, cleaning, covariance = self.regions, self.cleaning, self.covariance(kernels)
        if self.in_the_ring is None:
            return covariance
        ring = cleaning.regions.fit_weight(cleaning.radius) * self.weight
        taken = ring.sum(axis=_ALONG.get(regions.baseline), keepdims=True)
        excess = np.maximum(taken / np.where(self.in_the_ring > 0, self.in_the_ring, np.inf) - 1, 0)
        unlevelled = self.cleaning_for(replace(regions, baseline="none", ring=None)).kernels(k, self.image.pixel_area)
        of_the_fit = (self._whitened(kernels - unlevelled) * np.sqrt(excess)).reshape(len(k), -1)
        return np.asarray(covariance + self.white**2 * of_the_fit @ of_the_fit.T)

    @cached_property
    def _band(self) -> tuple[float, float]:
        """How far out the kernels reach, and the k by which the beam has faded or the blocks give out."""
        reach = min(self.regions.outermost, float(self.cleaning.radius[self.weight > 0].max()))
        return reach, min(3.5 / self.fit.sigmas[1], self.image.nyquist)

    @cached_property
    def integral_kernel(self) -> Array:
        return np.asarray(self.cleaning.kernels(np.zeros(1), self.image.pixel_area)[0])

    @cached_property
    def _quick_kernels(self) -> tuple[Array, Array]:
        reach, last = self._band
        k = np.r_[0, np.geomspace(min(0.8 / reach, last / 4), last, _QUICK_NODES - 1)]
        return k, self.cleaning.kernels(k, self.image.pixel_area)

    def quick_modes(self, integral: float) -> ErrorModes:
        """The right variance at each k, from two modes: that of the integral, and all the rest as one."""
        if self._is_exact:
            return ErrorModes(np.array([0, self.image.nyquist]), np.zeros((2, 2)), smooth=False)
        k, kernels = self._quick_kernels
        covariance = self._covariance_at(k, kernels) * (self.image.pixel_area / integral) ** 2
        shared = covariance[0] / np.sqrt(max(covariance[0, 0], 1e-300))
        return ErrorModes(k, np.array([shared, np.sqrt(np.maximum(np.diag(covariance) - shared**2, 0))]), smooth=False)

    def modes(self, integral: float) -> ErrorModes:
        reach, last = self._band
        k = np.linspace(0, last, int(last * reach / 1.4) + 8)[:_MOST_NODES]
        variances, axes = np.linalg.eigh(self._covariance_at(k, self.cleaning.kernels(k, self.image.pixel_area)))
        large = variances >= 1e-7 * variances[-1]
        return ErrorModes(k, (axes[:, large] * np.sqrt(np.abs(variances[large]))).T * self.image.pixel_area / integral)

    def wing_error(self, k: Array, integral: float) -> Array:
        """How the transform moves if the wing's ring starts a quarter further out."""
        assert self.regions.wing
        inner, outer = self.regions.wing
        moved = self.cleaning_for(replace(self.regions, wing=(min(1.25 * inner, (inner + outer) / 2), outer)))
        area = self.image.pixel_area
        change = moved.kernels(k, area) - self.cleaning.kernels(k, area)
        moves = np.sum(change * self.image.values, axis=(1, 2))
        # Noise moves it too, and has been counted already.
        real = np.sqrt(max(1 - 2 * self.covariance(change[:1])[0, 0] / max(moves[0] ** 2, 1e-300), 0))
        return np.asarray(real * moves * area / integral)
