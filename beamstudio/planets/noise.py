"""The error of a beam's transform, estimated from the noise in its own map, correlations included.

With a_k the kernel of the corrections and ξ the autocorrelation of the noise,

    Cov(k, k′) = Σ_x Σ_x′ a_k(x) ξ(x − x′) a_k′(x′).

ξ is measured outside the main lobe, and the sums are done by FFT, with no random draws. See "Errors" in docs/maps.md.
tests/planets/test_errors.py compares the result with the true scatter under white, striped and red noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import ducc0
import numpy as np

from ..beam.gaussian import Gaussian
from ..beam.image import Image
from ..core.arrays import Array
from . import wing
from .coarse_map import CoarseMap
from .projections import LINE_AXIS
from .robust import TINY

_LAST_K_SIGMA = 3.5
"""Errors are tabulated up to this kσ of the minor axis, where a Gaussian's B² is 5 × 10⁻⁶."""
_NODE_SPACING = 1.4
"""Δk times the kernels' radius R. A transform of data within R needs Δk R < π; this is twice as fine, for a spline."""
_EXTRA_NODES = 8
"""Added to every table, so that even the shortest has the six nodes that a quintic spline needs."""
MAX_NODES = 160
"""Bounds the time and memory of a table, each node of which takes a transform."""
_SPLINE_DEGREE = 5
"""A judgement: a high degree follows a band-limited function on few nodes, and each node is costly."""
_APPROXIMATE_NODES = 8
"""Few, since every map that is opened pays for them. test_errors.py holds the result to 20% of the full one."""
_FIRST_NODE_PHASE = 0.8
"""kR of the first approximate node above 0, where the kernel begins to differ from that of the integral: J₀ = 0.85."""
_MIN_NODE_RANGE = 4
"""The approximate nodes cover at least this factor in k, so that they stay distinct under a tight taper."""
_MIN_MODE_VARIANCE = 1e-7
"""Of the largest mode's. Weaker modes, with under 0.03% of its amplitude, are dropped to save time later."""

_NOISELESS_LEVEL = 1e-9
"""A map is a noiseless model if its outskirts could not change its integral by this fraction."""
_MIN_PAIR_FRACTION = 0.2
"""ξ is damped at lags with under this fraction of the pairs at zero lag. A judgement: damping more of them loses
large-scale noise, and damping fewer makes the estimate itself noisier."""
_CORRELATED_VARIANCE_BOOST = 1.4
"""Subtracting the beam's azimuthal mean also removes the symmetric part of correlated noise. This factor makes up for
it. It is empirical: test_errors.py checks the errors that it gives on simulated maps."""

# The variance of the map's mean level cannot be measured from one map, and is extrapolated. These are judgements,
# checked together by the cases in test_errors.py that fit no baseline.
_LARGE_SCALE_MODES = 6
"""Cosines along each axis. More give a steadier mean, but reach scales on which red noise is already weaker."""
_RED_NOISE_THRESHOLD = 4
"""Their power over that of white noise, past which the noise is red. A mean of six seldom gets there by chance."""
_OFFSET_VARIANCE_FACTOR = 2
"""Times the square of the observed level, which is one draw and may be small by chance."""
_MAX_OFFSET_VARIANCE = 100
"""Times the cosines' power. A level beyond this is a baseline, which the diagnostics report, and not noise."""

_WING_RADIUS_SHIFT = 1.25
"""The trial factor on the wing's inner radius. A judgement: it tests the model, yet keeps most of the ring."""
_WING_NOISE_ALLOWANCE = 2
"""Variances of noise that are taken off the squared change. With 2, pure noise leaves nothing in 84% of maps."""


def last_wavenumber(fit: Gaussian, image: Image) -> float:
    """The k up to which errors are tabulated: where the beam has faded, or else the map's Nyquist limit."""
    return min(_LAST_K_SIGMA / fit.sigmas[1], image.nyquist)


def node_count(last_k: float, radius: float) -> int:
    """How many even steps in k, up to `last_k`, resolve the transform of data within `radius` of the centre."""
    return int(last_k * radius / _NODE_SPACING) + _EXTRA_NODES


@dataclass(frozen=True, eq=False)
class ErrorModes:
    """Independent 1σ errors of a beam's transform. Calling it with wavenumbers gives them with shape (mode, k).

    The errors are divided by the beam's integral, but the beam is not renormalised: at k = 0 they are the fractional
    errors of the integral. Beyond the last node they fall as k^(−1/2), as white noise does when averaged on a ring.

    Attributes
    ----------
    k
        The nodes, rising from 0.
    table
        The errors, with shape (mode, node). Their covariance is tableᵀ table.
    smooth
        Whether to interpolate by a spline, or else linearly.
    """

    k: Array
    table: Array
    smooth: bool = True

    def __call__(self, k: Array) -> Array:
        from scipy.interpolate import make_interp_spline

        last_node = self.k[-1]
        clamped = np.minimum(k, last_node)
        if self.smooth:
            values = make_interp_spline(self.k, self.table, k=min(_SPLINE_DEGREE, len(self.k) - 1), axis=1)(clamped)
        else:
            values = np.array([np.interp(clamped, self.k, mode) for mode in self.table])
        return np.asarray(values * np.sqrt(last_node / np.maximum(k, last_node)))

    @property
    def solid_angle_error(self) -> float:
        """The fractional 1σ error of the beam's solid angle."""
        return float(np.linalg.norm(self.table[:, 0]))


class NoiseMap(CoarseMap):
    """A coarse map that can propagate its own noise through any linear function of its values."""

    @cached_property
    def _padded_shape(self) -> tuple[int, int]:
        """Large enough that correlations do not wrap around."""
        rows, columns = (ducc0.fft.good_size(2 * length - 1, True) for length in self.weight.shape)
        return rows, columns

    def _padded_ffts(self, maps: Array) -> Array:
        """The real 2-D FFT of each zero-padded map. The empty rows are skipped in the first pass, to save time."""
        rows, columns = self._padded_shape
        transforms = np.zeros((len(maps), rows, columns // 2 + 1), complex)
        np.fft.rfft(maps, columns, out=transforms[:, : maps.shape[1]])
        return np.asarray(ducc0.fft.c2c(transforms, axes=[1], out=transforms))

    @cached_property
    def _noise_spectrum(self) -> Array:
        """The transform of ξ, which is the masked residual's autocorrelation divided by that of the mask.

        It covers half of the Fourier plane, and is scaled so that Σ spectrum |FFT(a)|² is the variance of Σ a · noise.

        The mask's autocorrelation is floored at `_MIN_PAIR_FRACTION` of its value at zero lag, which damps the lags
        that few pairs of blocks measure.
        """
        transforms = self._padded_ffts(np.array([self.residual * self.noise_mask, self.noise_mask]))
        products, pair_counts = np.fft.irfft2(transforms * transforms.conj(), self._padded_shape)
        autocorrelation = products / np.maximum(pair_counts, _MIN_PAIR_FRACTION * pair_counts[0, 0])
        spectrum = np.fft.rfft2(autocorrelation).real
        spectrum[:, 1 : (self._padded_shape[1] + 1) // 2] *= 2
        return np.asarray(spectrum / np.prod(self._padded_shape))

    def _for_unit_weight(self, kernels: Array) -> Array:
        """The kernels that act on map × √weight, whose noise is uniform."""
        return np.asarray(kernels / np.sqrt(np.where(self.weight > 0, self.weight, np.inf)))

    def white_variance(self, kernels: Array) -> Array:
        """The variance of Σ kernel · map from white noise alone, for kernels of shape (..., row, column)."""
        return np.asarray(self.white_rms**2 * np.sum(self._for_unit_weight(kernels) ** 2, axis=(-2, -1)))

    @cached_property
    def _is_noiseless(self) -> bool:
        """Whether the noise mask's largest value, spread over the whole map, is negligible beside the beam's flux."""
        largest_flux = np.abs(self.image.values[self.noise_mask]).max() * self.weight.size * self.image.pixel_area
        return bool(largest_flux < _NOISELESS_LEVEL * self.fit.peak * self.fit.solid_angle)

    def covariance(self, kernels: Array) -> Array:
        """The noise covariance of the sums Σ_x kernel(x) map(x).

        It has three parts: white noise, any significant correlated noise, and the map's uncertain mean level. One map's
        estimate of ξ can be low by chance, so the white part is kept as a floor.

        Parameters
        ----------
        kernels
            With shape (kernel, row, column).

        Returns
        -------
        A matrix with shape (kernel, kernel), in the square of the map's units.
        """
        count = len(kernels)
        if self._is_noiseless:
            return np.zeros((count, count))
        scaled = self._for_unit_weight(kernels)
        real_and_imaginary = self._padded_ffts(scaled).reshape(count, -1).view(float)
        measured = (real_and_imaginary * np.repeat(self._noise_spectrum.ravel(), 2)) @ real_and_imaginary.T
        flattened = scaled.reshape(count, -1)
        white = min(self.white_rms**2, self.noise_variance) * flattened @ flattened.T

        # An excess as large as the white part arises by chance, so only what lies beyond that is counted.
        excess, eigenvectors = np.linalg.eigh(measured - white)
        chance_excess = np.einsum("ij,ik,kj->j", eigenvectors, white, eigenvectors)
        excess = _CORRELATED_VARIANCE_BOOST * np.maximum(excess - chance_excess, 0)
        correlated = (eigenvectors * excess) @ eigenvectors.T

        response_to_offset = kernels.sum(axis=(1, 2))
        return np.asarray(white + correlated + self._offset_variance * np.outer(response_to_offset, response_to_offset))

    @cached_property
    def _offset_variance(self) -> float:
        """The variance of the map's mean level, which the residual, and so ξ, does not contain.

        It is 0 unless the largest scales show red noise. Then it comes from the observed level, but is at least the
        power on those scales.

        It is capped at `_MAX_OFFSET_VARIANCE` times that power, and is 0 for a destriped map. Its unit is the map's,
        squared.
        """
        if self.regions.destripes:
            return 0.0
        background = self.image.values
        if self.regions.wing:
            height = self.operator.fit_background(background).wing_height
            background = background - height * wing.profile(self.operator.radius, self.regions.wing)
        fluctuations, weight = background - self.ring_means(background), self.weight * self.noise_mask
        powers = []
        for axis in (0, 1):
            sums = np.sum(weight * fluctuations, axis=axis)
            half_waves = np.arange(1, _LARGE_SCALE_MODES + 1)
            cosines = np.cos(np.pi * np.outer(half_waves, np.arange(len(sums)) + 0.5) / len(sums))
            powers.append(np.mean(2 * (cosines @ sums / weight.sum()) ** 2))
        large_scale_power = max(powers)
        if large_scale_power < _RED_NOISE_THRESHOLD * self.white_rms**2 / weight.sum():
            return 0.0
        from_level = _OFFSET_VARIANCE_FACTOR * np.average(background, weights=weight) ** 2
        return float(np.clip(from_level, large_scale_power, _MAX_OFFSET_VARIANCE * large_scale_power))

    def _transform_covariance(self, k: Array, kernels: Array) -> Array:
        """`covariance` of the corrections' kernels at `k`, with the extra noise of a thin baseline ring.

        Such a ring is widened on this map, which averages its noise down further than the real fit does.
        """
        covariance = self.covariance(kernels)
        if self.thin_ring_weight is None:
            return covariance
        fit_weight = self.operator.regions.fit_weight(self.operator.radius) * self.weight
        widened_weight = fit_weight.sum(axis=LINE_AXIS.get(self.regions.baseline), keepdims=True)
        true_weight = np.where(self.thin_ring_weight > 0, self.thin_ring_weight, np.inf)
        missing_variance = np.maximum(widened_weight / true_weight - 1, 0)
        without_baseline = self.operator_for(replace(self.regions, baseline="none", ring=None))
        baseline_kernels = kernels - without_baseline.kernels(k, self.image.pixel_area)
        extra = (self._for_unit_weight(baseline_kernels) * np.sqrt(missing_variance)).reshape(len(k), -1)
        return np.asarray(covariance + self.white_rms**2 * extra @ extra.T)

    @cached_property
    def _kernel_radius(self) -> float:
        return min(self.regions.outer_radius, float(self.operator.radius[self.weight > 0].max()))

    @cached_property
    def _approximate_kernels(self) -> tuple[Array, Array]:
        last_k = last_wavenumber(self.fit, self.image)
        first_k = min(_FIRST_NODE_PHASE / self._kernel_radius, last_k / _MIN_NODE_RANGE)
        k = np.r_[0, np.geomspace(first_k, last_k, _APPROXIMATE_NODES - 1)]
        return k, self.operator.kernels(k, self.image.pixel_area)

    def approximate_modes(self, integral: float) -> ErrorModes:
        """Two cheap modes with the right variance at each k, but not the right correlations between different k.

        One is the part that is correlated with the solid angle, and the other is all the rest. `integral` is the
        corrected beam's, in the map's units times steradians.
        """
        if self._is_noiseless:
            return ErrorModes(np.array([0, self.image.nyquist]), np.zeros((2, 2)), smooth=False)
        k, kernels = self._approximate_kernels
        covariance = self._transform_covariance(k, kernels) * (self.image.pixel_area / integral) ** 2
        with_solid_angle = covariance[0] / np.sqrt(max(covariance[0, 0], TINY))
        remainder = np.sqrt(np.maximum(np.diag(covariance) - with_solid_angle**2, 0))
        return ErrorModes(k, np.array([with_solid_angle, remainder]), smooth=False)

    def modes(self, integral: float) -> ErrorModes:
        """The eigenmodes of the transform's full covariance, for a corrected beam with this `integral`."""
        last_k, area = last_wavenumber(self.fit, self.image), self.image.pixel_area
        k = np.linspace(0, last_k, node_count(last_k, self._kernel_radius))[:MAX_NODES]
        variances, eigenvectors = np.linalg.eigh(self._transform_covariance(k, self.operator.kernels(k, area)))
        significant = variances >= _MIN_MODE_VARIANCE * variances[-1]
        modes = eigenvectors[:, significant] * np.sqrt(np.abs(variances[significant]))
        return ErrorModes(k, modes.T * area / integral)

    def wing_error(self, k: Array, integral: float) -> Array:
        """The systematic error from the choice of the wing's radius, at each `k` (from 0) and divided by `integral`.

        It is the change in the transform when the wing's annulus starts further out, less what noise explains.

        That is, the change is multiplied by √max(1 − `_WING_NOISE_ALLOWANCE` × noise variance / change², 0), with
        both taken at k = 0. `k` is in rad⁻¹.
        """
        assert self.regions.wing
        (inner, outer), area = self.regions.wing, self.image.pixel_area
        shifted = replace(self.regions, wing=(min(_WING_RADIUS_SHIFT * inner, (inner + outer) / 2), outer))
        kernel_change = self.operator_for(shifted).kernels(k, area) - self.operator.kernels(k, area)
        change = np.sum(kernel_change * self.image.values, axis=(1, 2))
        noise_fraction = self.covariance(kernel_change[:1])[0, 0] / max(change[0] ** 2, TINY)
        return np.asarray(np.sqrt(max(1 - _WING_NOISE_ALLOWANCE * noise_fraction, 0)) * change * area / integral)
