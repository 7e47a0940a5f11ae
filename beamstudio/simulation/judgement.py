"""What a simulation has shown about a window."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..core.arrays import Array


@dataclass(frozen=True, eq=False)
class Judgement:
    """Each band's `bias` as a share of its power, with its standard `error` and its degrees of `freedom`.

    `patch` is what the patch's shape and its own part of the scan add to that. Bands start at `edges`.
    """

    edges: Array
    bias: Array
    error: Array
    freedom: int
    patch: Array
    patch_error: Array
    tolerance: float

    def _margins(self, error: Array) -> tuple[Array, Array]:
        """3σ and 2σ, widened by Student's t: a standard error from few trials is itself uncertain."""
        sure, likely = stdtrit(self.freedom, [0.99865, 0.97725])
        return sure * error, likely * error

    @property
    def unseen(self) -> Array:
        """The largest bias that each band leaves possible."""
        return np.abs(self.bias) + self._margins(self.error)[1]

    @property
    def _proven(self) -> Array:
        return np.abs(self.bias) - self._margins(self.error)[0] > self.tolerance

    @property
    def status(self) -> str:
        if self._proven.any():
            return "biased"
        return "unbiased" if np.all(self.unseen <= self.tolerance) else "undecided"

    def _band(self, values: Array, errors: Array, at: int) -> str:
        digits = 1 if abs(values[at]) > 0.03 or errors[at] > 0.01 else 2
        size = f"{100 * values[at]:+.{digits}f}% ± {100 * errors[at]:.{digits}f}%"
        return f"{size} for ℓ = {self.edges[at]}–{self.edges[at + 1] - 1}"

    def _of_the_window(self) -> str:
        tolerance, row_range = f"{100 * self.tolerance:.3g}%", f"ℓ = {self.edges[0]} to {self.edges[-1] - 1}"
        if self.status == "biased":
            worst = self._band(self.bias, self.error, int(np.argmax(np.abs(self.bias) * self._proven)))
            return f"flagged: this window biases the spectrum by {worst}, against a tolerance of {tolerance}."
        at = int(np.argmax(self.unseen))
        if self.status == "unbiased":
            worst = self._band(self.bias, self.error, at)
            return f"passed: the bias is within {tolerance} from {row_range} (at worst {worst})."
        first = int(np.argmax(self.unseen > self.tolerance))
        shown = f"The bias is within {tolerance} up to ℓ = {self.edges[first] - 1}. " if first else ""
        return (
            f"undecided: this run could have seen only a bias over {100 * self.unseen[at]:.2g}%. {shown}"
            f"It measured {self._band(self.bias, self.error, at)}. Simulate more skies, or use the exact covariance."
        )

    def verdict(self) -> str:
        of_the_patch = np.abs(self.patch) - self._margins(self.patch_error)[0] > self.tolerance
        if not of_the_patch.any():
            return self._of_the_window()
        worst = self._band(self.patch, self.patch_error, int(np.argmax(np.abs(self.patch) * of_the_patch)))
        return f"{self._of_the_window()} The small patch itself adds {worst}, which is no fault of the window."
