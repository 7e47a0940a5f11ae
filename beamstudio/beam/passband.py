"""A detector's passband τ(ν): its response per unit intensity, against frequency. Frequencies are in GHz."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.reading import Reading

RESPONSES = ("intensity", "rj")
"""What a passband's file may hold: τ itself, or the response to a Rayleigh–Jeans source, τν²."""
OBSERVING_RANGE_GHZ = (9, 3500)
"""From QUIJOTE's 11 GHz to Herschel's 100 µm. Resonators are read out below it, at up to 8 GHz."""
_TOP_HAT_SAMPLES = 101
"""The trapezium rule then integrates ν⁴ over a 40% band to 1e-5, and ratios of such integrals to much better."""


@dataclass(frozen=True, eq=False)
class Passband:
    """A response against frequency.

    Attributes
    ----------
    name
        What plots and messages call it.
    nu
        Strictly increasing frequencies in GHz, which need not be evenly spaced.
    response
        τ at each frequency, with a peak of 1. A measured band may dip slightly below zero.
    convention
        In words for the user: which response the file held, and whether that was known or assumed.
    reading
        What was made of its file, if it has one.
    """

    name: str
    nu: Array
    response: Array
    convention: str
    reading: Reading | None = None

    @cached_property
    def quadrature(self) -> Array:
        """Weights w_j = τ(ν_j) Δν_j of the trapezium rule, so that ∫ τ f dν = Σ_j w_j f(ν_j)."""
        steps = np.diff(self.nu)
        return np.asarray(self.response * (np.r_[steps, 0] + np.r_[0, steps]) / 2)

    @cached_property
    def centre(self) -> float:
        """ν₀ = ∫ τ ν³ dν / ∫ τ ν² dν, the centroid for a Rayleigh–Jeans source, as ACT defines it."""
        return float(self.quadrature @ self.nu**3 / (self.quadrature @ self.nu**2))

    def shares(self, intensity: Callable[[Array], Array]) -> Array:
        """Each frequency's fraction of the signal ∫ τ S dν from a source whose spectrum S(ν) is `intensity`."""
        signal = self.quadrature * intensity(self.nu)
        return np.asarray(signal / signal.sum())

    def shifted(self, shift: float) -> "Passband":
        """The same band, moved up by `shift` GHz."""
        return replace(self, nu=self.nu + shift)


def top_hat(centre: float, width: float) -> Passband:
    """τ = 1 within `width`/2 of `centre`, both in GHz."""
    nu = np.linspace(centre - width / 2, centre + width / 2, _TOP_HAT_SAMPLES)
    name = f"top hat, {nu[0]:.4g} to {nu[-1]:.4g} GHz"
    return Passband(name, nu, np.ones(len(nu)), "a top hat in the response per unit intensity")
