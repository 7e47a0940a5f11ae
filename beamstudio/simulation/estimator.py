"""The quadratic estimator of band powers from a map, with each band power relative to the input spectrum."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..core import progress
from ..core.arrays import Array
from .patch import Patch


class Estimator:
    """One Newton step towards the maximum-likelihood band powers C_b, starting from C_b = 1.

    The map's covariance is modelled as M = Σ_b C_b K_b + C_N (Wu et al. 2001, eqs. 2-7 and 2-15). The Fisher matrix
    is F_bc = ½ tr(M⁻¹ K_b M⁻¹ K_c).

    Parameters
    ----------
    patch
        Gives the observed pixels.
    correlations
        For each band, K_b in µK² as a periodic table over pixel separations, with shape (Δrow, Δcolumn).
    noise_covariance
        C_N in µK², with shape (pixel, pixel).

    Attributes
    ----------
    covariance
        F⁻¹, the covariance of the band powers from one sky, with shape (band, band).
    """

    def __init__(self, patch: Patch, correlations: Sequence[Array], noise_covariance: Array) -> None:
        row, column = (axis.astype(np.int32) for axis in patch.rows_and_columns)
        side = len(correlations[0])
        # For each pair of pixels, the position of their separation in a flattened table.
        self._table_index = (row[:, None] - row) % side * side + (column[:, None] - column) % side
        self._correlations = correlations
        total_correlation = sum(correlations[1:], correlations[0])
        self._inverse = linalg.inv(self._pixel_matrix(total_correlation) + noise_covariance, overwrite_a=True)
        # M⁻¹K_b for each band. Single precision halves the memory, and is ample once the product is taken.
        products = [
            (self._inverse @ self._pixel_matrix(table)).astype(np.float32)
            for table in progress.track("Building the estimator", correlations)
        ]
        self._half_traces = np.array([np.trace(product, dtype=float) for product in products]) / 2
        fisher = _fisher_matrix(products)
        # The bands' errors can differ by orders of magnitude, so invert the matrix with a unit diagonal.
        scale = np.sqrt(np.outer(np.diag(fisher), np.diag(fisher)))
        self.covariance = np.linalg.inv(fisher / scale) / scale

    def _pixel_matrix(self, table: Array) -> Array:
        return table.ravel()[self._table_index]

    @property
    def errors(self) -> Array:
        """τ_b = √(F⁻¹)_bb, the 1σ error of each band power from one sky."""
        return np.sqrt(np.diag(self.covariance))

    def estimate(self, maps: Array) -> Array:
        """C_b = 1 + Σ_c (F⁻¹)_bc (½ mᵀM⁻¹K_cM⁻¹m − ½ tr M⁻¹K_c).

        `maps` is in µK, with shape (pixel, map). The result has shape (band, map).
        """
        weighted = self._inverse @ maps
        tables = progress.track("Estimating band powers", self._correlations)
        quadratic = np.array([(weighted * (self._pixel_matrix(table) @ weighted)).sum(axis=0) / 2 for table in tables])
        return 1 + self.covariance @ (quadratic - self._half_traces[:, None])

    def mean_shift(self, covariance_change: Array) -> Array:
        """The change in the mean of each C_b when the maps' true covariance changes by ΔM, with shape (pixel, pixel).

        ΔC_b = Σ_c (F⁻¹)_bc ½ tr(M⁻¹K_cM⁻¹ΔM)
        """
        weighted = self._inverse @ covariance_change @ self._inverse
        by_separation = np.bincount(self._table_index.ravel(), weighted.ravel(), self._correlations[0].size)
        return self.covariance @ [table.ravel() @ by_separation / 2 for table in self._correlations]


def _fisher_matrix(products: Sequence[Array]) -> Array:
    """F_bc = ½ tr(P_b P_c), from the matrices P_b = M⁻¹K_b."""
    fisher = np.empty((len(products), len(products)))
    for b in progress.track("Building the Fisher matrix", range(len(products))):
        transposed = np.ascontiguousarray(products[b].T)
        for c in range(b + 1):
            fisher[b, c] = fisher[c, b] = np.einsum("ij,ij->i", transposed, products[c]).sum(dtype=float) / 2
    return fisher
