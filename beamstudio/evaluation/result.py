"""The curves of one evaluation, and the few facts needed to read them."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..formalism.error_modes import BeamUncertainty
from ..formalism.methods import Method
from ..formalism.noise import ColouredNoise
from ..formalism.relative_errors import last_multipole_within
from ..scan.pixel import Pixel

USEFUL_POWER = 1e-3
"""Curves are compared only where B²_ms exceeds this. There the beam already inflates a map's noise a thousandfold."""
VISIBLE_POWER = 1e-6
"""Below this B²_ms, ratios of curves are not drawn, and an error bar is not turned into a fraction of C_ℓ."""
TINY = 1e-200
"""Stands in for a zero denominator, and leaves room to square the quotient's inputs without underflow."""

_PIXEL_SOURCES = {
    "tophat": "top-hat",
    "footprint": "top-hat of the footprint",
    "hits": "from the hits",
    "joint": "joint with the beam",
}


@dataclass(frozen=True, eq=False)
class Result:
    """The effective window of a pair of channels. Every curve is dimensionless, with one value for each `ell`.

    Attributes
    ----------
    ell
        Evenly spaced multipoles from 0 to just past `lmax`.
    columns
        The exported curves by name (see docs/reference/exports.md). "b2_eff", "pixel2", "window2" and the errors belong
        to the pair, and the rest to its first channel.
    channel_curves
        For each distinct channel, its own B²_ℓ by every method.
    pair_curves
        The pair's B²_ℓ by every method, from which "b2_eff" was chosen, and its bounds for any scan.
    product_of_windows
        B^a B^b, from each channel's own window.
    detector_b2, detector_ioa
        B²_ℓ and ϖ_ℓ of each of the first channel's detectors, with shape (detector, ℓ).
    method, chosen_by_user
        How "b2_eff" was computed, and whether the user asked for that.
    pixels
        The pixel of each distinct channel's map.
    pixel_source
        Where Π²_ℓ comes from: "tophat", "footprint", "hits", "joint", or "off" if the window does not include it.
    epsilon
        The fractional error ε in the beam's size.
    tolerance
        The fractional error in C_ℓ that the user allows.
    sigma
        The width of the Gaussian that is most like the beams, in radians.
    noise, bands, map_weight, normalised_at
        The study's settings of those names.
    cross_with
        The name of the second channel; empty for an auto-spectrum.
    uncertainty
        The window's 1σ errors, from which its error bars and error modes come.
    beam_map_assumptions
        What no map can show of itself, and so the errors leave out; as phrases that follow "assumed to".
    """

    ell: Array
    lmax: int
    columns: dict[str, Array]
    channel_curves: tuple[dict[str, Array], ...]
    pair_curves: dict[str, Array]
    product_of_windows: Array
    detector_b2: Array
    detector_ioa: Array
    method: Method
    chosen_by_user: bool
    pixels: tuple[Pixel | None, ...]
    pixel_source: str
    epsilon: float
    tolerance: float
    sigma: float
    noise: ColouredNoise | None
    bands: tuple[tuple[int, int], ...]
    map_weight: str
    normalised_at: int
    cross_with: str
    uncertainty: BeamUncertainty
    beam_map_assumptions: tuple[str, ...]

    @property
    def pixel(self) -> Pixel | None:
        return self.pixels[0]

    @property
    def includes_pixel(self) -> bool:
        return self.pixel_source != "off"

    @property
    def normalisation(self) -> float:
        """What an export divides the windows by: "window2" at ℓ = `normalised_at`, or 1."""
        return (abs(self.at("window2", self.normalised_at)) or 1.0) if self.normalised_at else 1.0

    @property
    def has_signal(self) -> Array:
        """Which multipoles are within ℓ_max and keep more than USEFUL_POWER of the sky's power."""
        return (self.columns["b2_ms"] > USEFUL_POWER) & (self.ell <= self.lmax)

    def as_fraction_of_cl(self, amplitude_error: Array) -> Array:
        """ΔC_ℓ/C_ℓ = 2 δB/B, for an error δB of B = √|B²_eff|. It is 0 where the beam has left next to nothing."""
        amplitude = np.sqrt(np.maximum(np.abs(self.columns["b2_eff"]), VISIBLE_POWER**2))
        return np.where(self.columns["b2_ms"] > VISIBLE_POWER, 2 * amplitude_error / amplitude, 0)

    def after_normalising(self, column: str) -> Array:
        """A column of ΔC_ℓ/C_ℓ, once the window is rescaled to be exact at ℓ = `normalised_at`."""
        return (1 + self.columns[column]) / (1 + self.at(column, self.normalised_at) or TINY) - 1

    def at(self, column: str, ell: float) -> float:
        return float(np.interp(ell, self.ell, self.columns[column]))

    def last_within_tolerance(self, error: Array) -> int | None:
        """The last ℓ before a fractional error in C_ℓ exceeds the tolerance, or None if it does not within ℓ_max."""
        return last_multipole_within(self.ell, np.where(self.ell <= self.lmax, error, 0), self.tolerance)

    def fractional_difference(self, curve: Array, reference: Array) -> Array:
        """|curve/reference − 1| where there is signal, and 0 elsewhere."""
        ratio = curve / np.where(np.abs(reference) > TINY, reference, TINY)
        return np.where(self.has_signal, np.abs(ratio - 1), 0)

    def pixel_statement(self) -> str:
        """Whether the window includes the pixel window, and which. Exports store these words."""
        if not (self.includes_pixel and self.pixel):
            return "not included"
        pixels = " by ".join(pixel.describe() for pixel in dict.fromkeys(self.pixels) if pixel)
        return f"included ({pixels}, {_PIXEL_SOURCES[self.pixel_source]})"
