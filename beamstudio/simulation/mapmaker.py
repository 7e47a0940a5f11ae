"""Noise in the time stream, and the maximum-likelihood map m = (AᵀN⁻¹A)⁻¹AᵀN⁻¹d."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from ..core import progress
from ..core.arrays import THREADS, Array
from .patch import Patch


def noise_shape(patch: Patch, speed: float, knee: float | None, cutoff: float | None) -> Array:
    """The noise's power over its white level, 1 + f_knee/f + (f/f_cutoff)², at the stream's frequencies."""
    steps = np.hypot(np.diff(patch.x), np.diff(patch.y))
    frequency = np.fft.rfftfreq(len(patch.x), np.median(steps[steps > 0]) / speed)
    frequency[0] = frequency[1]
    return 1 + (knee or 0) / frequency + (frequency / (cutoff or np.inf)) ** 2


def conjugate_gradients(matrix: Array, right: Array, tolerance: float = 1e-9) -> Array:
    """Solve for all columns of `right` at once, with the diagonal as the preconditioner."""
    scale = 1 / np.diag(matrix)[:, None]
    solution, residual = np.zeros_like(right), right.copy()
    direction = scale * residual
    size = start = (residual * direction).sum(axis=0)
    for _ in range(10 * len(matrix)):
        if np.all(size <= tolerance**2 * start):
            return solution
        progress.report("Making maps", float(np.log((size / np.maximum(start, 1e-300)).max()) / np.log(tolerance**2)))
        image = matrix @ direction
        step = size / np.maximum((direction * image).sum(axis=0), 1e-300)
        solution += step * direction
        residual -= step * image
        previous, size = size, (residual**2 * scale).sum(axis=0)
        direction = scale * residual + size / np.maximum(previous, 1e-300) * direction
    raise ArithmeticError("the map maker did not converge")


@dataclass(frozen=True, eq=False)
class MapMaker:
    """`pixel_noise` is the white noise of the median pixel. `shape` colours it, periodically along the stream."""

    patch: Patch
    pixel_noise: float
    shape: Array | None = None

    @cached_property
    def _whitening(self) -> Array:
        """1/σ of each sample."""
        typical = np.median(np.bincount(self.patch.pixel, self.patch.weight))
        return np.sqrt(self.patch.weight / typical) / self.pixel_noise

    @cached_property
    def _pointing(self) -> sparse.csr_array:
        """Aᵀ, whitened."""
        return sparse.csr_array((self._whitening, (self.patch.pixel, np.arange(len(self.patch.x)))))

    def _coloured(self, streams: Array, power: float) -> Array:
        if self.shape is None:
            return streams
        return fft.irfft(fft.rfft(streams, workers=THREADS) * self.shape**power, streams.shape[-1], workers=THREADS)

    def noise(self, generator: np.random.Generator) -> Array:
        return self._coloured(generator.standard_normal(len(self.patch.x)), 0.5) / self._whitening

    def project(self, data: Array) -> Array:
        """AᵀN⁻¹d."""
        return self._pointing @ self._coloured(data * self._whitening, -1)

    @cached_property
    def weight_matrix(self) -> Array:
        """AᵀN⁻¹A, the inverse of the map's noise covariance."""
        if self.shape is None:
            return np.diag(np.bincount(self.patch.pixel, self._whitening**2))
        starts = progress.tracked("Building the noise matrix", range(0, self.patch.count, 32))
        return np.hstack(
            [self._pointing @ self._coloured(self._pointing[at : at + 32].toarray(), -1).T for at in starts]
        )

    def noise_covariance(self) -> Array:
        return np.diag(1 / np.diag(self.weight_matrix)) if self.shape is None else np.linalg.inv(self.weight_matrix)

    def solve(self, projected: Array) -> Array:
        """Maps from columns of AᵀN⁻¹d: a division for white noise, and conjugate gradients otherwise."""
        if self.shape is None:
            return projected / np.diag(self.weight_matrix)[:, None]
        return conjugate_gradients(self.weight_matrix, projected)
