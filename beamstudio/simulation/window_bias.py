"""Deciding, from a simulation, whether a window function biases the spectrum by more than the tolerance.

The rules are beamstudio's own: see docs/guides/verify.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..core.arrays import Array

_THREE_SIGMA = 0.99865
"""The normal distribution's cumulative probability at 3σ: the confidence needed to flag a window."""
_TWO_SIGMA = 0.97725
"""The same at 2σ: the confidence needed to pass one."""
_LARGE_BIAS = 0.03
"""A larger bias is printed to 0.1% and not 0.01%, since a second decimal would tell the reader nothing."""
_LARGE_ERROR = 0.01
"""So is a bias with a larger error."""


@dataclass(frozen=True, eq=False)
class WindowBias:
    """The fractional bias of each band power that a simulation measured.

    Attributes
    ----------
    edges
        Band b covers edges[b] ≤ ℓ < edges[b + 1].
    bias, error
        The bias that is due to the window, and its standard error.
    degrees_of_freedom
        Of both standard errors.
    patch_bias, patch_error
        The further bias from the patch's shape and from its particular part of the scan, and its standard error.
    tolerance
        The allowed fractional error in C_ℓ.
    """

    edges: Array
    bias: Array
    error: Array
    degrees_of_freedom: int
    patch_bias: Array
    patch_error: Array
    tolerance: float

    def _margin(self, error: Array, confidence: float) -> Array:
        """A one-sided confidence interval from Student's t, since an error estimated from few skies is uncertain."""
        return np.asarray(stdtrit(self.degrees_of_freedom, confidence) * error)

    def _exceeds_tolerance(self, bias: Array, error: Array) -> Array:
        return np.abs(bias) - self._margin(error, _THREE_SIGMA) > self.tolerance

    @property
    def upper_limit(self) -> Array:
        """The 2σ upper limit on the size of each band's bias."""
        return np.abs(self.bias) + self._margin(self.error, _TWO_SIGMA)

    @property
    def status(self) -> str:
        """The result: "biased" if any band exceeds the tolerance by 3σ, "unbiased" if every band is within it by 2σ,
        and otherwise "undecided".
        """
        if self._exceeds_tolerance(self.bias, self.error).any():
            return "biased"
        return "unbiased" if np.all(self.upper_limit <= self.tolerance) else "undecided"

    def describe(self) -> str:
        """The result in words, starting with "passed", "flagged" or "undecided"."""
        text = self._describe_window()
        if self._exceeds_tolerance(self.patch_bias, self.patch_error).any():
            worst = self._describe_worst_excess(self.patch_bias, self.patch_error)
            text += f" The small patch itself adds {worst}, which is not an error of the window."
        return text

    def _describe_band(self, bias: Array, error: Array, band: int) -> str:
        digits = 1 if abs(bias[band]) > _LARGE_BIAS or error[band] > _LARGE_ERROR else 2
        size = f"{100 * bias[band]:+.{digits}f}% ± {100 * error[band]:.{digits}f}%"
        return f"{size} for ℓ = {self.edges[band]}–{self.edges[band + 1] - 1}"

    def _describe_worst_excess(self, bias: Array, error: Array) -> str:
        significant_sizes = np.where(self._exceeds_tolerance(bias, error), np.abs(bias), 0)
        return self._describe_band(bias, error, int(np.argmax(significant_sizes)))

    def _describe_window(self) -> str:
        tolerance = f"{100 * self.tolerance:.3g}%"
        if self.status == "biased":
            worst = self._describe_worst_excess(self.bias, self.error)
            return f"flagged: this window biases the spectrum by {worst}, against a tolerance of {tolerance}."
        worst = self._describe_band(self.bias, self.error, int(np.argmax(self.upper_limit)))
        if self.status == "unbiased":
            ell_range = f"ℓ = {self.edges[0]} to {self.edges[-1] - 1}"
            return f"passed: the bias is within {tolerance} from {ell_range} (at worst {worst})."
        sentences = [
            f"undecided: this run cannot rule out a bias of up to {100 * self.upper_limit.max():.2g}%.",
            f"It measured {worst}.",
        ]
        if first_undecided := int(np.argmax(self.upper_limit > self.tolerance)):
            sentences.append(f"The bias is within {tolerance} up to ℓ = {self.edges[first_undecided] - 1}.")
        return " ".join([*sentences, "Simulate more skies, or use the exact covariance."])
