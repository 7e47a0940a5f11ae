"""The quadratic estimator of band powers, as multiples of the spectrum that was put in."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..core import progress
from ..core.arrays import Array
from .patch import Patch


class Estimator:
    """The map's covariance is M = Σ_b C_b K_b + C_N. Each K_b comes as a table over pixel separations."""

    def __init__(self, patch: Patch, correlations: Sequence[Array], noise: Array) -> None:
        row, column = (axis.astype(np.int32) for axis in patch.rows_and_columns)
        side = len(correlations[0])
        self._separation = (row[:, None] - row) % side * side + (column[:, None] - column) % side
        self._correlations = correlations
        self._inverse = linalg.inv(self._kernel(sum(correlations[1:], correlations[0])) + noise, overwrite_a=True)
        # Single precision halves the memory, and is ample once the product is taken.
        products = [
            (self._inverse @ self._kernel(table)).astype(np.float32)
            for table in progress.tracked("Building the estimator", correlations)
        ]
        self._expected = np.array([np.trace(product, dtype=float) for product in products]) / 2
        fisher = np.empty((len(products), len(products)))
        for b in progress.tracked("Building the Fisher matrix", range(len(products))):
            turned = np.ascontiguousarray(products[b].T)
            for c in range(b + 1):
                fisher[b, c] = fisher[c, b] = np.einsum("ij,ij->i", turned, products[c]).sum(dtype=float) / 2
        scale = np.sqrt(np.outer(np.diag(fisher), np.diag(fisher)))
        self.covariance = np.linalg.inv(fisher / scale) / scale

    def _kernel(self, table: Array) -> Array:
        return table.ravel()[self._separation]

    @property
    def errors(self) -> Array:
        """τ_b = √(F⁻¹)_bb, with F_bc = ½ tr(M⁻¹K_b M⁻¹K_c)."""
        return np.sqrt(np.diag(self.covariance))

    def estimate(self, maps: Array) -> Array:
        """C_b = 1 + F⁻¹ (½ mᵀM⁻¹K_bM⁻¹m − ½ tr M⁻¹K_b) as [band, map], for maps in columns."""
        weighted = self._inverse @ maps
        tables = progress.tracked("Estimating band powers", self._correlations)
        quadratic = np.array([(weighted * (self._kernel(table) @ weighted)).sum(axis=0) / 2 for table in tables])
        return 1 + self.covariance @ (quadratic - self._expected[:, None])

    def shift(self, change: Array) -> Array:
        """How far the mean of C_b moves when the maps' true covariance changes by `change`."""
        weighted = self._inverse @ change @ self._inverse
        by_separation = np.bincount(self._separation.ravel(), weighted.ravel(), self._correlations[0].size)
        return self.covariance @ [table.ravel() @ by_separation / 2 for table in self._correlations]
