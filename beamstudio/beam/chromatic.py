"""A beam's dependence on frequency, and its conversion from one source's spectrum to another's.

The model is ACT's. The beam keeps its shape across the band, and its solid angle goes as ν^−α:

    b(k, ν) = m(k (ν/ν₀)^(−α/2))          b^S(k) = ∫ τ S b(k, ν) dν / ∫ τ S dν

Here m is the monochromatic beam at ν₀, and b^S is the beam for a source of spectrum S. Rescaling k is a shift in ln k,
so a band average is a correlation with a kernel in ln k. Call that kernel S, and call P the one of the source on which
the beam b was measured. Then

    m = Σ_{n=0}^{4} (1 − P)ⁿ b          b^S = b + (S − P) m

The series is the iteration m ← m + b − P m, which diverges if it is carried much further. The second form returns b
exactly when S = P. Every azimuthal mode is converted alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from .passband import Passband
from .source_spectra import COMPONENTS, BeamSource

_STEP = 0.01
"""In ln k. Cubic interpolation of a Gaussian beam is then good to 1e-7, where its B² is above 1e-4."""
_ITERATIONS = 4
"""They leave 5e-6 of ACT's beams at ℓ = 5000."""
_LOWEST_K = 1.0
"""The tables start here, below the dipole's √2. A change of the beam falls linearly from there to 0 at k = 0."""
_NEGLIGIBLE_WEIGHT = 1e-4
"""The part of a kernel that may fall where the beam is extrapolated. That is good to 1%, so this leaves 1e-6."""
_MAX_REACH = 2.5
"""Bounds the cost of transforming a beam further than the last ℓ. A 40% band has next to no weight beyond it."""
_STENCIL = np.arange(-1, 3)


def _cubic_stencil(position: Array) -> tuple[Array, Array]:
    """The four nearest whole numbers to each position, and Lagrange's weights for them. Both have shape (4, …)."""
    below = np.floor(position)
    t = position - below
    weights = [-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6]
    return np.add.outer(_STENCIL, below.astype(int)), np.array(weights)


def _add_kernels(first: Array, second: Array) -> Array:
    """The sum of two kernels of odd length, each centred on no shift."""
    extra = (len(first) - len(second)) // 2
    return np.asarray(np.pad(first, max(-extra, 0)) + np.pad(second, max(extra, 0)))


@dataclass(frozen=True, eq=False)
class LogTable:
    """Azimuthal modes on an even grid in ln k. `modes` has shape (m, node), and its first node is at ln k = `start`."""

    start: float
    modes: Array

    @classmethod
    def of(cls, harmonics: Callable[[Array], Array], kmax: float, margin: int) -> "LogTable":
        """Sample a beam from `_LOWEST_K` to `kmax`, and at `margin` more nodes on each side."""
        count = int(np.log(max(kmax, _LOWEST_K) / _LOWEST_K) / _STEP)
        log_k = np.log(_LOWEST_K) + _STEP * np.arange(-margin - len(_STENCIL), count + margin + len(_STENCIL))
        return cls(log_k[0], harmonics(np.exp(log_k)))

    def correlated(self, kernel: Array) -> "LogTable":
        """Σ_j kernel_j b(k e^(u_j)), at the nodes where the whole kernel lies within the table."""
        rows = [np.convolve(row, kernel[::-1], "valid") for row in self.modes]
        return LogTable(self.start + _STEP * (len(kernel) // 2), np.array(rows))

    def __call__(self, k: Array, shift: Array | float = 0.0) -> Array:
        """The modes at k e^shift, with shape (m, k). Below `_LOWEST_K` they are those at it."""
        position = (np.log(np.maximum(k, _LOWEST_K)) + shift - self.start) / _STEP
        nodes, weights = _cubic_stencil(position.clip(1, self.modes.shape[1] - 3))
        return np.asarray(sum(self.modes[:, node] * weight for node, weight in zip(nodes, weights, strict=True)))


def vanishing_at_zero(change: Array, k: Array) -> Array:
    """A change of the modes from a `LogTable`, continued below its first wavenumber."""
    return change * np.minimum(k / _LOWEST_K, 1)


@dataclass(frozen=True)
class Chromaticity:
    """How one detector's beam depends on frequency, and for which source it is wanted.

    Attributes
    ----------
    passband, index
        τ(ν), and α.
    measured_on
        The source for which the beam is known.
    component
        The key in `COMPONENTS` of the one for which it is wanted.
    index_error, centre_error
        The 1σ errors of α, and of the band's centre in GHz.
    iterations
        The highest power of 1 − P in the series for the monochromatic beam.
    """

    passband: Passband
    index: float
    measured_on: BeamSource
    component: str
    index_error: float = 0.0
    centre_error: float = 0.0
    iterations: int = _ITERATIONS

    @property
    def changes_the_beam(self) -> bool:
        return not (self.measured_on.is_cmb and self.component == "cmb")

    @cached_property
    def colour_factor(self) -> float:
        """∫ τ S dν / ∫ τ (dB/dT) dν: the response to the wanted source of a detector that is calibrated on the CMB."""
        band = self.passband
        wanted, cmb = (band.quadrature @ COMPONENTS[name].intensity(band.nu) for name in (self.component, "cmb"))
        return float(wanted / cmb)

    def plus_one_sigma(self, name: str) -> "Chromaticity":
        """A copy with the "index" or the band's "centre" higher by its error. The measured beam is held fixed."""
        if name == "index":
            return replace(self, index=self.index + self.index_error)
        return replace(self, passband=self.passband.shifted(self.centre_error))

    def log_scale(self, nu: Array) -> Array:
        """ln (ν/ν₀)^(−α/2): the logarithm of the beam's width at ν in GHz, over that of the monochromatic beam."""
        return -self.index / 2 * np.log(nu / (self.measured_on.frequency or self.passband.centre))

    def _band_average(self, intensity: Callable[[Array], Array]) -> Array:
        nodes, weights = _cubic_stencil(self.log_scale(self.passband.nu) / _STEP)
        half_length = np.abs(nodes).max()
        shares = self.passband.shares(intensity)
        return np.bincount((nodes + half_length).ravel(), (weights * shares).ravel(), 2 * half_length + 1)

    @cached_property
    def _measurement_kernel(self) -> Array:
        return np.ones(1) if self.measured_on.is_monochromatic else self._band_average(self.measured_on.intensity)

    @cached_property
    def _deconvolution_kernel(self) -> Array:
        step, series = _add_kernels(np.ones(1), -self._measurement_kernel), np.ones(1)
        for _ in range(self.iterations):
            series = _add_kernels(np.ones(1), np.convolve(step, series))
        return series

    @cached_property
    def _change_kernel(self) -> Array:
        wanted = self._band_average(COMPONENTS[self.component].intensity)
        return np.convolve(_add_kernels(wanted, -self._measurement_kernel), self._deconvolution_kernel)

    @cached_property
    def reach(self) -> float:
        """The conversion at k needs the beam out to this multiple of k."""
        if not self.changes_the_beam:
            return 1.0
        kernel = self._change_kernel
        weight_beyond = np.cumsum(np.abs(kernel[::-1]))[: len(kernel) // 2]
        return min(float(np.exp(_STEP * np.count_nonzero(weight_beyond > _NEGLIGIBLE_WEIGHT))), _MAX_REACH)

    def change(self, harmonics: Callable[[Array], Array], kmax: float) -> LogTable:
        """b^S − b up to `kmax`. `harmonics` gives the measured b_m(k), with shape (m, k), at any k."""
        return LogTable.of(harmonics, kmax, len(self._change_kernel) // 2).correlated(self._change_kernel)

    def change_by_frequency(self, harmonics: Callable[[Array], Array], k: Array, nu: Array) -> Array:
        """b(k, ν) − b(k), with shape (m, ν, k). Its band average for any source is that source's `change`."""
        shifts = self.log_scale(nu)
        margin = len(self._deconvolution_kernel) // 2 + len(self._measurement_kernel) // 2
        measured = LogTable.of(harmonics, k.max(), margin + int(np.abs(shifts).max() / _STEP))
        monochromatic = measured.correlated(self._deconvolution_kernel)
        as_measured = monochromatic.correlated(self._measurement_kernel)(k)
        return vanishing_at_zero(monochromatic(k[None], shifts[:, None]) - as_measured[:, None], k)

    def relative_width(self, nu: Array) -> Array:
        """The beam's width at each ν over the measured beam's, taking widths as second moments."""
        if self.measured_on.is_monochromatic:
            return np.exp(self.log_scale(nu))
        mean_square = self.passband.shares(self.measured_on.intensity) @ np.exp(2 * self.log_scale(self.passband.nu))
        return np.asarray(np.exp(self.log_scale(nu)) / np.sqrt(mean_square))
