"""The numbers in words: the paper's six steps."""

from typing import NamedTuple

import numpy as np

from ..core.units import percent, show_angle
from ..evaluation.result import Result
from ..formalism import size_error
from ..formalism.bounds import optimal_beam_error
from ..formalism.error_modes import SIZE
from ..formalism.methods import METHODS, Need
from .summary import weighting


class AdviceStep(NamedTuple):
    title: str
    text: str

    def __str__(self) -> str:
        return f"{self.title}. {self.text}"


def _landmark(result: Result) -> int:
    """A round ℓ near the end of the range that matters, where the beam has removed 90% of the power."""
    # The app's few ℓ must lead to the same one as an export's.
    ell = np.arange(result.lmax + 1)
    strong = ell[np.interp(ell, result.ell, result.columns["b2_ms"]) > 0.1]
    return min(int(float(f"{strong[-1]:.2g}")), result.lmax)


def _asymmetry(result: Result, ell: int) -> str:
    w = result.at("ioca", ell)
    text = (
        f"At ℓ = {ell}, W = {w:.3f} and the average beam has ϖ = {result.at('ioa', ell):.3f}, so with no "
        f"knowledge of the scan C_ℓ could be off by {percent(float(optimal_beam_error(np.array(w))))}."
    )
    if result.how.reason and result.how.needs is not Need.NOTHING:
        limit = result.holds_to(result.departure("b2_eff", "b2_sm"))
        reach = "wherever there is signal" if limit is None else f"up to ℓ = {limit}"
        text += f" For this scan, the beam's radial profile alone would meet the tolerance {reach}."
    if len(result.detector_b2) > 1:
        change = result.at("b2_apart", ell) / max(result.at("b2_ms", ell), 1e-200) - 1
        text += (
            " The bounds assume the same mix of detectors in every pixel; if they never share one, "
            f"B² is over the upper bound by {'up to ' * (change >= 1e-5)}{percent(change)}."
        )
    return text


def _pixel_shapes(result: Result) -> str:
    if result.how.holds_pixel:
        return "Each sample's beam is shifted to its true place, so beam and pixel need not factorise."
    if result.pixel_source == "hits":
        return "The hits' true offsets are used. If they vary with orientation, compare the joint method."
    if result.includes_pixel:
        return "Pixels are taken as evenly filled, which needs tens of scattered hits in each."
    return "They play no part, since no pixel window is applied."


def _method(result: Result, ell: int) -> str:
    method = result.how
    text = f"The window is {method.title}, because {'you chose it' if result.chosen_by_user else method.reason}."
    if other := METHODS.get(method.compared_with):
        change = result.at("b2_eff", ell) / (np.interp(ell, result.ell, result.rivals[other.column]) or 1e-200) - 1
        side = "above" if change > 0 else "below"
        text += f" At ℓ = {ell} it lies {percent(abs(change))} {side} {other.title}."
    text += f" It assumes that {method.assumes}."
    if method.needs is Need.NEIGHBOURS:
        text += f" It is for a map whose weights are: {weighting(result)}."
    if result.cross:
        product = np.interp(ell, result.ell, result.cross["product"])
        text += (
            f" The cross has {result.at('b2_eff', ell):.4g} there, and the product of the two windows {product:.4g}."
        )
    return text


def _pixel(result: Result, ell: int) -> str:
    text = "It is not included, so your pipeline must apply its own."
    if result.includes_pixel:
        text = (
            f"It is {result.pixel_statement()}: Π² = {result.at('pixel2', ell):.4f} at ℓ = {ell}. "
            "Do not apply it again."
        )
    return text


def _noise(result: Result) -> str:
    if result.noise is None:
        return "The weights assume white noise; give the scan speed, knee and cut-off to check that."
    low, high = result.noise.pixel_range
    return (
        f"White-noise weights hold for pixels well between {show_angle(low)} and {show_angle(high)}; "
        f"the suggested size is {show_angle(result.noise.suggested_pixel)}."
    )


def band_errors(result: Result) -> list[tuple[int, int, float, float]]:
    """Each band's limits, and its mean ΔC/C for +ε and for −ε."""
    plus, minus = result.columns["dcl_plus"], result.columns["dcl_minus"]
    return [
        (
            low,
            high,
            *(
                size_error.band_change(result.ell, result.columns["b2_eff"], curve, low, high)
                for curve in (plus, minus)
            ),
        )  # type: ignore[misc]
        for low, high in result.bands
        if high <= result.lmax
    ]


def gaussian_reach(result: Result) -> int:
    """The ℓ to which −2εσ²ℓ² is within 10% of the exact ΔC/C for +ε."""
    within = result.ell <= result.lmax
    ell = result.ell[within]
    approximate = size_error.gaussian_size_error(ell, result.sigma, result.epsilon)
    return size_error.gaussian_holds_to(ell, result.columns["dcl_plus"][within], approximate)


def _uncertainty(result: Result, ell: int) -> str:
    text = "No error in the beam's size is given; set ε to see its effect."
    if result.epsilon:
        reach = gaussian_reach(result)
        holds = f"holds to 10% up to ℓ = {reach}" if reach else "is more than 10% off even at low ℓ"
        text = (
            f"A size error of ±{100 * result.epsilon:.3g}% moves C_ℓ by "
            f"{result.at('dcl_plus', ell):+.1%} "
            f"and {result.at('dcl_minus', ell):+.1%} at ℓ = {ell}. The Gaussian estimate −2εσ²ℓ² {holds} "
            f"(for a true Gaussian, about {size_error.gaussian_limit(result.sigma, result.epsilon):.0f})."
        )
        text += "".join(f" Band {a}–{b}: {plus:+.2%} and {minus:+.2%}." for a, b, plus, minus in band_errors(result))
        if result.normalised_at:
            left = np.interp(ell, result.ell, result.normalised("dcl_plus"))
            text += f" That is before normalising at ℓ = {result.normalised_at}, which makes the first {left:+.1%}."
    if errors := {name: error for name, error in result.budget.sources.items() if name != SIZE}:
        at = int(np.searchsorted(result.ell, ell))
        total = result.relative(result.budget.total(len(result.ell), without=SIZE))[at]
        text += (
            f" The maps and settings leave C_ℓ uncertain by {percent(total)} at ℓ = {ell}, chiefly through "
            f"{max(errors, key=lambda name: errors[name][at])}. One map knows its own error only to about 30%."
        ) * bool(total > 1e-4)
    if result.trusted is not None:
        text += f" The beams alone, at 1σ, are trusted to ℓ = {result.trusted}."
    return text


def advice(result: Result) -> list[AdviceStep]:
    ell = _landmark(result)
    return [
        AdviceStep("Asymmetry", _asymmetry(result, ell)),
        AdviceStep("Pixel shapes", _pixel_shapes(result)),
        AdviceStep("Method", _method(result, ell)),
        AdviceStep("Pixel window", _pixel(result, ell)),
        AdviceStep("Noise", _noise(result)),
        AdviceStep("What remains", _uncertainty(result, ell)),
    ]
