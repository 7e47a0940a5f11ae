"""Time-stream noise, and the maximum-likelihood map m = (AᵀN⁻¹A)⁻¹AᵀN⁻¹d of Wu et al. (2001), eq. 2-5.

d is the time stream, N is its noise covariance, and the pointing matrix A assigns each sample to a pixel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ..core import progress
from ..core.arrays import THREADS, Array
from .patch import Patch

_RELATIVE_RESIDUAL = 1e-10
"""Where conjugate gradients stop. The maps then agree with a direct solution far within the time streams' 1e-4."""
_MAX_ITERATIONS_PER_PIXEL = 10
"""Exact arithmetic would need at most one iteration for each pixel. The rest is a margin for rounding."""
_PIXELS_AT_ONCE = 32
"""Columns of A that are filtered together: 100 MB for each copy, with the 400,000 samples of a full patch."""


def noise_shape(patch: Patch, speed: float, knee: float | None, cutoff: float | None) -> Array:
    """The noise power relative to its white level, 1 + f_knee/f + (f/f_cutoff)².

    Parameters
    ----------
    patch
        The samples. They are taken to be evenly spaced in time, by their median step divided by the speed.
    speed
        The scan speed, in radians per second.
    knee, cutoff
        In Hz, or None to leave that term out.

    Returns
    -------
    One value for each frequency of the time stream's real FFT. f = 0 takes the value of the next frequency.
    """
    steps = np.hypot(np.diff(patch.x), np.diff(patch.y))
    frequency = np.fft.rfftfreq(len(patch.x), np.median(steps[steps > 0]) / speed)
    frequency[0] = frequency[1]
    return 1 + (knee or 0) / frequency + (frequency / (cutoff or np.inf)) ** 2


def _solve_columns(matrix: Array, columns: Array) -> Array:
    """matrix⁻¹ @ columns by conjugate gradients, with the diagonal as the preconditioner.

    The columns are stacked into one block-diagonal system, so that each iteration is a single matrix product.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    diagonal, initial_residual = np.diag(matrix)[:, None], np.linalg.norm(columns)

    def multiply(stacked: Array) -> Array:
        return (matrix @ stacked.reshape(columns.shape)).ravel()

    def precondition(residual: Array) -> Array:
        # The solver shows its residual only here, so this is also where progress is reported.
        reduction = np.linalg.norm(residual) / initial_residual
        progress.report("Making maps", float(np.log(reduction) / np.log(_RELATIVE_RESIDUAL)))
        return (residual.reshape(columns.shape) / diagonal).ravel()

    shape = columns.size, columns.size
    solution, unconverged = cg(
        LinearOperator(shape, multiply, dtype=float),
        columns.ravel(),
        rtol=_RELATIVE_RESIDUAL,
        maxiter=_MAX_ITERATIONS_PER_PIXEL * len(matrix),
        M=LinearOperator(shape, precondition, dtype=float),
    )
    if unconverged:
        raise ArithmeticError("the map maker did not converge")
    return np.asarray(solution).reshape(columns.shape)


@dataclass(frozen=True, eq=False)
class MapMaker:
    """Draws noise for a patch's time stream, and makes maps from such streams.

    The noise covariance is N = σ F σ. The diagonal matrix σ holds each sample's white noise, which varies as
    1/√weight. F is circulant, so the correlations wrap around from the end of the stream to its start.

    Attributes
    ----------
    patch
        The samples.
    pixel_noise
        The white noise of a pixel with the median weight, in µK.
    shape
        The power spectrum of F, from `noise_shape`. None for white noise.
    """

    patch: Patch
    pixel_noise: float
    shape: Array | None = None

    @cached_property
    def _inverse_sigma(self) -> Array:
        median_weight = np.median(np.bincount(self.patch.pixel, self.patch.weight))
        return np.sqrt(self.patch.weight / median_weight) / self.pixel_noise

    @cached_property
    def _weighted_pointing(self) -> sparse.csr_array:
        """Aᵀσ⁻¹, with shape (pixel, sample)."""
        return sparse.csr_array((self._inverse_sigma, (self.patch.pixel, np.arange(len(self.patch.x)))))

    def _filter(self, streams: Array, exponent: float) -> Array:
        """F^exponent, applied along the last axis."""
        if self.shape is None:
            return streams
        spectra = fft.rfft(streams, workers=THREADS) * self.shape**exponent
        return fft.irfft(spectra, streams.shape[-1], workers=THREADS)

    def noise(self, generator: np.random.Generator) -> Array:
        """One realisation of the noise, in µK for each sample."""
        return self._filter(generator.standard_normal(len(self.patch.x)), 0.5) / self._inverse_sigma

    def project(self, data: Array) -> Array:
        """AᵀN⁻¹d for each pixel, from a time stream d in µK."""
        return self._weighted_pointing @ self._filter(data * self._inverse_sigma, -1)

    @cached_property
    def weight_matrix(self) -> Array:
        """AᵀN⁻¹A, the inverse of the map's noise covariance, with shape (pixel, pixel)."""
        if self.shape is None:
            return np.diag(np.bincount(self.patch.pixel, self._inverse_sigma**2))
        pointing, blocks = self._weighted_pointing, []
        for start in progress.track("Building the noise matrix", range(0, self.patch.count, _PIXELS_AT_ONCE)):
            streams = pointing[start : start + _PIXELS_AT_ONCE].toarray()
            blocks.append(pointing @ self._filter(streams, -1).T)
        return np.hstack(blocks)

    def noise_covariance(self) -> Array:
        """The map's noise covariance C_N = (AᵀN⁻¹A)⁻¹ in µK²: Wu et al. (2001), eq. 2-9."""
        return np.diag(1 / np.diag(self.weight_matrix)) if self.shape is None else np.linalg.inv(self.weight_matrix)

    def solve(self, projections: Array) -> Array:
        """Maps in µK from the results of `project`. Both have shape (pixel, map)."""
        if self.shape is None:
            return projections / np.diag(self.weight_matrix)[:, None]
        return _solve_columns(self.weight_matrix, projections)
