"""The numbers in words, in the six steps that section 10 of Wu et al. (2001) recommends."""

from typing import NamedTuple

import numpy as np

from ..core.units import percent, show_angle
from ..evaluation.result import Result
from ..evaluation.window import comparisons
from ..formalism import size_error
from ..formalism.bounds import optimal_beam_error
from ..formalism.methods import METHODS, Need
from .summary import map_weight_name

_WORTH_MENTIONING = 1e-4
"""An uncertainty in C_ℓ below this is a hundredth of the usual tolerance."""
_ROUNDS_TO_ZERO = 1e-5
"""Below this, `percent` already words a fraction as an upper limit."""


class AdviceStep(NamedTuple):
    """One of the six steps."""

    title: str
    text: str

    def __str__(self) -> str:
        return f"{self.title}. {self.text}"


def _above_or_below(difference: float) -> str:
    if abs(difference) < _ROUNDS_TO_ZERO:
        return f"within {_ROUNDS_TO_ZERO:.3%} of"
    return f"{percent(abs(difference))} {'above' if difference > 0 else 'below'}"


def _asymmetry(result: Result, ell: int) -> str:
    columns, ioca = result.columns, result.at("ioca", ell)
    worst_case = float(optimal_beam_error(np.array(ioca)))
    text = (
        f"At ℓ = {ell}, W = {ioca:.3f} and the average beam has ϖ = {result.at('ioa', ell):.3f}. With no knowledge of "
        f"the scan, the optimal symmetric beam could put C_ℓ off by {percent(worst_case)}."
    )
    if result.method.reason and result.method.needs is not Need.NOTHING:
        difference = comparisons.difference_at(result, columns["b2_eff"], result.pair_curves["b2_sm"], ell)
        text += (
            f" For this scan, the window lies {_above_or_below(difference)} that of the beam's radial profile alone."
        )
    if len(result.detector_b2) > 1:
        excess = comparisons.difference_at(result, columns["b2_apart"], columns["b2_ms"], ell)
        size = f"up to {percent(excess)}" if excess >= _ROUNDS_TO_ZERO else percent(excess)
        text += (
            " The bounds assume the same mix of detectors in every pixel. If they never share one, B² exceeds the "
            f"upper bound by {size}."
        )
    return text


def _sample_positions(result: Result) -> str:
    if result.method.includes_pixel_window:
        return "Each sample's beam is shifted to its true position, so the beam and pixel windows need not factorise."
    if result.pixel_source == "hits":
        return "The hits' true offsets are used. If they vary with orientation, compare the joint method."
    if result.includes_pixel:
        return "Pixels are assumed to be evenly filled, which needs tens of scattered hits in each."
    return "They play no part, since no pixel window is applied."


def _method(result: Result, ell: int) -> str:
    method, window = result.method, result.columns["b2_eff"]
    text = f"The window is {method.title}, because {'you chose it' if result.chosen_by_user else method.reason}."
    if other := METHODS.get(method.compared_with):
        difference = comparisons.difference_at(result, window, result.pair_curves[other.column], ell)
        text += f" At ℓ = {ell} it lies {_above_or_below(difference)} {other.title}."
    text += f" It assumes that {method.assumes}."
    if method.needs is Need.NEIGHBOURS:
        text += f" It is for a map whose weights are: {map_weight_name(result)}."
    if result.cross_with:
        product = np.interp(ell, result.ell, result.product_of_windows)
        text += (
            f" At ℓ = {ell} the cross-spectrum's window is {result.at('b2_eff', ell):.4g}, and the product of the two "
            f"maps' own beams is {product:.4g}."
        )
    if not method.includes_pixel_window and (start := result.last_within_tolerance(comparisons.outside_bounds(result))):
        text += f" It leaves the bounds above ℓ = {start}: they are for temperature alone, with matched detectors."
    return text


def _pixel_window(result: Result, ell: int) -> str:
    if not result.includes_pixel:
        return "It is not included, so your pipeline must apply its own."
    return f"It is {result.pixel_statement()}: Π² = {result.at('pixel2', ell):.4f} at ℓ = {ell}. Do not apply it again."


def _noise(result: Result) -> str:
    if result.noise is None:
        return "The weights assume white noise. Give the scan speed, knee and cut-off frequencies to check that."
    smallest, largest = result.noise.pixel_range
    return (
        f"White-noise weights are valid for pixels well between {show_angle(smallest)} and {show_angle(largest)}. "
        f"The suggested size is {show_angle(result.noise.suggested_pixel)}."
    )


def _size_error(result: Result, ell: int) -> str:
    if not result.epsilon:
        return "No beam-size error is given. Set ε to see its effect."
    limit = comparisons.gaussian_estimate_limit(result)
    validity = f"is within 10% of that up to ℓ = {limit}" if limit else "is more than 10% off even at low ℓ"
    text = (
        f"A beam-size error of ±{100 * result.epsilon:.3g}% moves C_ℓ by {result.at('dcl_plus', ell):+.1%} and "
        f"{result.at('dcl_minus', ell):+.1%} at ℓ = {ell}. The Gaussian estimate −2εσ²ℓ² {validity} "
        f"(for a true Gaussian, about {size_error.fitted_gaussian_limit(result.sigma, result.epsilon):.0f})."
    )
    for band in comparisons.band_errors(result):
        text += f" Band {band.low}–{band.high}: {band.wider:+.2%} and {band.narrower:+.2%}."
    if result.normalised_at:
        normalised = np.interp(ell, result.ell, result.after_normalising("dcl_plus"))
        text += f" That is before normalising at ℓ = {result.normalised_at}, which makes the first {normalised:+.1%}."
    return text


def _measurement_error(result: Result, ell: int) -> str:
    index, sources = int(np.searchsorted(result.ell, ell)), result.uncertainty.sources
    total = result.as_fraction_of_cl(result.uncertainty.measurement)[index]
    if not total > _WORTH_MENTIONING:
        return ""
    largest = max(sources, key=lambda source: sources[source][index])
    return (
        f" The beam's measurement leaves C_ℓ uncertain by {percent(total)} (1σ) at ℓ = {ell}, mostly from "
        f"{largest.name}."
    )


def advice(result: Result) -> list[AdviceStep]:
    """Each step with its figures, most of them at one multipole where the beam matters."""
    ell = comparisons.landmark_multipole(result)
    return [
        AdviceStep("Asymmetry", _asymmetry(result, ell)),
        AdviceStep("Sample positions within pixels", _sample_positions(result)),
        AdviceStep("Method", _method(result, ell)),
        AdviceStep("Pixel window", _pixel_window(result, ell)),
        AdviceStep("Noise", _noise(result)),
        AdviceStep("Beam uncertainty", _size_error(result, ell) + _measurement_error(result, ell)),
    ]
