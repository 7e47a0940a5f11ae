"""The error of a beam's transform, estimated from the noise in its own map, correlations included.

With a_k the kernel of the corrections and ξ the autocorrelation of the noise,

    Cov(k, k′) = Σ_x Σ_x′ a_k(x) ξ(x − x′) a_k′(x′).

ξ is that of the spectrum which noise_model.py fits outside the main lobe. The sums are done by FFT. See "Errors" in
docs/theory/measured-beams.md. tests/planets/test_errors.py compares the result with the true scatter under white,
striped and red noise.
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
from .noise_model import NoiseModel, fit_noise
from .projections import RingMeans
from .regions import CorrectionRegions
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
_MAX_LEVEL_SIGMA = 5
"""A mean level beyond this many σ of the fitted noise is a baseline, which the diagnostics report, and not noise. A
judgement: the true noise may extend to larger scales than the model's."""
_MIN_LEVEL = 0.25
"""Of the variance that the fitted noise gives the level. A judgement: the level is also uncertain by the beam's own
faint wings, so one that is small by chance is not taken at face value."""
_WING_SIGMA = 4
"""As for the warning about wings, in extended_flux.py."""
_MIN_NOISE_WEIGHT = 0.2
"""Of the median. A judgement: the shallow rim of a map says little about the noise near the beam."""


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
    def model(self) -> NoiseModel:
        """The spectrum of the map's noise."""
        mask = self.noise_mask & (self.weight >= _MIN_NOISE_WEIGHT * np.median(self.weight[self.noise_mask]))
        lines, (width, height) = self.operator.lines, np.hypot(*self.image.matrix)
        return fit_noise(
            self.fluctuations,
            self.weight,
            mask,
            self._padded_shape,
            round(float(height / width), 2),
            lines.axis if lines else None,
            self.regions.filter.order if self.regions.filter else 1,
        )

    def without_working_arrays(self) -> "NoiseMap":
        """A copy to store or send. It keeps any fitted `model`, and drops the many maps that are quick to remake."""
        copy = replace(self)
        if "model" in vars(self):
            vars(copy)["model"] = self.model
        return copy

    @cached_property
    def _relative_noise(self) -> Array:
        """1/√weight, and 0 where there are no data."""
        return np.asarray(1 / np.sqrt(np.where(self.weight > 0, self.weight, np.inf)))

    def _for_unit_weight(self, kernels: Array) -> Array:
        """The kernels that act on map × √weight, whose noise is uniform."""
        return np.asarray(kernels * self._relative_noise)

    def white_variance(self, kernels: Array) -> Array:
        """The variance of Σ kernel · map from white noise alone, for kernels of shape (..., row, column)."""
        return np.asarray(self.white_rms**2 * np.sum(self._for_unit_weight(kernels) ** 2, axis=(-2, -1)))

    @cached_property
    def is_noiseless(self) -> bool:
        """Whether the noise mask's largest value, spread over the whole map, is negligible beside the beam's flux."""
        largest_flux = np.abs(self.image.values[self.noise_mask]).max() * self.weight.size * self.image.pixel_area
        return bool(largest_flux < _NOISELESS_LEVEL * self.fit.peak * self.fit.solid_angle)

    def through_spectrum(self, kernels: Array, spectrum: Array) -> Array:
        """The covariance of Σ kernel × noise, for stationary noise with this spectrum."""
        transforms = self._padded_ffts(kernels)
        transforms *= np.sqrt(spectrum)
        real_and_imaginary = transforms.reshape(len(kernels), -1).view(float)
        return np.asarray(real_and_imaginary @ real_and_imaginary.T)

    def _wing_in_map(self) -> Array | float:
        """The fitted wing; or, if none was asked for, one that the map clearly shows. It is no part of the noise."""
        operator = self.operator
        if not self.regions.wing:
            if not (annulus := wing.default_annulus(self.fit.major, self.image.margin(0, 0))):
                return 0.0
            operator = self.operator_for(CorrectionRegions("constant", wing=annulus, discs=self.regions.discs))
        kernel = operator.coefficient_kernels()[-1:]
        height = float(np.vdot(kernel, self.image.values))
        assert self.model.spectrum is not None
        variance = self.through_spectrum(kernel, self.model.spectrum)[0, 0] + self.white_variance(kernel)[0]
        return height * operator.wing_profile if self.regions.wing or height > _WING_SIGMA * np.sqrt(variance) else 0.0

    @cached_property
    def _level(self) -> tuple[Array, float]:
        """The kernel that takes the mean of the map's outskirts, and the square of what correlated noise adds to it.

        No spectrum that is fitted within one map can predict the variance of its mean level. The level itself is
        seen, however, and it is the error that this map has.
        """
        kernel = self.weight * self.noise_mask
        kernel = kernel / kernel.sum()
        background = self.image.values - self.fit(self.operator.x, self.operator.y) - self._wing_in_map()
        assert self.model.spectrum is not None
        expected = self.through_spectrum(kernel[None], self.model.spectrum)[0, 0]
        # The median over annuli is not moved by a sidelobe.
        annuli = RingMeans(self.operator.radius, kernel, self.block_size)
        level = np.median(annuli(background)[self.noise_mask])
        return kernel, float(np.clip(level**2, _MIN_LEVEL * expected, _MAX_LEVEL_SIGMA**2 * expected))

    def covariance(self, kernels: Array) -> Array:
        """The noise covariance of the sums Σ_x kernel(x) map(x).

        Parameters
        ----------
        kernels
            With shape (kernel, row, column).

        Returns
        -------
        A matrix with shape (kernel, kernel), in the square of the map's units.
        """
        count = len(kernels)
        if self.is_noiseless:
            return np.zeros((count, count))
        scaled = self._for_unit_weight(kernels).reshape(count, -1)
        white = self.model.white_variance * (scaled @ scaled.T)
        if self.model.spectrum is None:
            return np.asarray(white)
        (level_kernel, level_variance), response_to_level = self._level, kernels.sum(axis=(1, 2))
        blind_to_level = kernels - response_to_level[:, None, None] * level_kernel
        correlated = self.through_spectrum(blind_to_level, self.model.spectrum)
        return np.asarray(white + correlated + level_variance * np.outer(response_to_level, response_to_level))

    def variances(self, kernels: Array) -> Array:
        """The diagonal of `covariance`."""
        if self.is_noiseless:
            return np.zeros(len(kernels))
        scaled = self._for_unit_weight(kernels)
        white = self.model.white_variance * np.einsum("nij,nij->n", scaled, scaled)
        if self.model.spectrum is None:
            return np.asarray(white)
        (level_kernel, level_variance), response_to_level = self._level, kernels.sum(axis=(1, 2))
        # One transform at a time stays in the processor's cache.
        correlated = [
            self.through_spectrum((kernel - response * level_kernel)[None], self.model.spectrum)[0, 0]
            for kernel, response in zip(kernels, response_to_level, strict=True)
        ]
        return np.asarray(white + correlated + level_variance * response_to_level**2)

    def _transform_covariance(self, k: Array, kernels: Array) -> Array:
        """`covariance` of the corrections' kernels at `k`, with the extra noise of a thin baseline ring.

        Such a ring is widened on this map, which averages its noise down further than the real fit does.
        """
        covariance = self.covariance(kernels)
        if self.thin_ring_weight is None:
            return covariance
        fit_weight = self.operator.regions.fit_weight(self.operator.radius) * self.weight
        widened_weight = self.operator.lines.sums(fit_weight) if self.operator.lines else fit_weight.sum()
        true_weight = np.where(self.thin_ring_weight > 0, self.thin_ring_weight, np.inf)
        missing_variance = np.maximum(widened_weight / true_weight - 1, 0)
        without_baseline = self.operator_for(replace(self.regions, baseline="none", ring=None, filter=None))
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
        if self.is_noiseless:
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
