"""What the plots of the Window page show: B²_ℓ, its ratio, the asymmetry, the pixel window, and the errors."""

import math

import numpy as np

from ..core.arrays import Array
from ..evaluation.budget.records import ErrorBudget
from ..evaluation.cache import stage
from ..evaluation.evaluate import Evaluation
from ..evaluation.remarks import NEGATIVE_POWER
from ..evaluation.result import VISIBLE_POWER, Result
from ..evaluation.window.comparisons import counterpart, gaussian_estimate, matched_reference
from ..formalism.cross_spectrum import HIGHEST, LOWEST
from ..formalism.methods import METHODS, Need
from ..formalism.mixture import SampledBeams
from ..formats.windows.published import Reference
from ..study.record import BeamInput
from .panels import Band, Line, Panel, Shown, detector_colour
from .summary import tolerance_text

GHOST = "before the remedy"
"""The name of the curve that shows what a remedy changed."""
MOST_CURVES = 8
"""As many as the palette has colours. More detectors are drawn as an envelope."""

_SMALLEST_DENOMINATOR = 1e-9
"""A ratio is not drawn where the curve that it is taken to has fallen below this."""
_POWER_SPAN, _BUDGET_SPAN = (1e-4, 1), (3e-3, 30)
"""Logarithmic axes: B² down to where the default ℓ_max ends, and errors from 0.003% to 30%."""
_BUDGET_CURVES = 5
"""The budget's legend has room for this many sources, besides the total and the tolerance."""
_EARLY_LIMIT = 0.2
"""If the beams end within this fraction of ℓ_max, axes are scaled to the whole range, or there would be too little."""

References = tuple[Reference, ...]


def pinned(evaluation: Evaluation, name: str = "pinned") -> Reference:
    """The present window, as a reference. It is at every ℓ, since straight lines would ripple in a ratio."""
    from scipy.interpolate import CubicSpline

    result = evaluation.result
    ell = np.arange(result.ell[-1] + 1)
    return Reference(name, ell, CubicSpline(result.ell, result.columns["window2"])(ell), "both")


def reference_colour(index: int) -> str:
    return detector_colour(index - 1) if index else "reference"


def _with_colours(references: References) -> list[tuple[Reference, str]]:
    return [
        (reference, "faint" if reference.name == GHOST else reference_colour(index))
        for index, reference in enumerate(references)
    ]


def _reference_lines(result: Result, references: References, *, of_the_pixel: bool) -> list[Line]:
    return [
        Line(reference.name, matched_reference(result, reference), colour, dashed=True)
        for reference, colour in _with_colours(references)
        if (reference.holds == "pixel") == of_the_pixel
    ]


def _percent_difference(result: Result, curve: Array, baseline: Array) -> Array:
    visible = (result.columns["b2_ms"] > VISIBLE_POWER) & (baseline > _SMALLEST_DENOMINATOR)
    return np.where(visible, 100 * (curve / np.where(visible, baseline, 1) - 1), np.nan)


def _other_curves(result: Result) -> list[Line]:
    """The windows by other methods, to draw beside the exported one."""
    if not (result.method.compared_with or result.chosen_by_user):
        return []
    others = [
        method
        for method in METHODS.values()
        if method.needs is not Need.NOTHING and not method.includes_pixel_window and method is not result.method
    ]
    available = [method for method in others if method.column in result.pair_curves]
    return [
        Line(method.name, result.pair_curves[method.column], colour, dashed=True)
        for method, colour in zip(available, ("second", "third", "reference"), strict=False)
    ]


def _error_band(result: Result, curve: Array, offset: float = 0.0) -> list[Band]:
    """±1σ about a curve that is proportional to B²_eff once `offset` is added to it; if the study asks for errors."""
    if "b2_error" not in result.columns:
        return []
    error = np.abs(curve + offset) * result.as_fraction_of_cl(result.uncertainty.total)
    label = f"±1σ from ℓ = {result.normalised_at}" if result.normalised_at else "±1σ"
    return [Band(label, curve - error, curve + error, "warning")]


def _reference_error_bands(result: Result, references: References, curves: list[Array], offset: float) -> list[Band]:
    bands = []
    for (reference, colour), curve in zip(_with_colours(references), curves, strict=True):
        if reference.error is not None:
            fraction = np.interp(result.ell, reference.ell, reference.error, left=np.nan, right=np.nan)
            error = (curve + offset) * fraction
            bands.append(Band("reference ±1σ", curve - error, curve + error, colour))
    return bands


def _bounds(result: Result) -> tuple[Array, Array]:
    return result.pair_curves[LOWEST], result.pair_curves[HIGHEST]


def power_panel(result: Result, references: References) -> Panel:
    """The exported B²_ℓ within its bounds, with the other methods' and the references."""
    window, label, lines = result.columns["b2_eff"], result.method.name, _other_curves(result)
    if result.cross_with:
        label, lines = (
            f"cross-spectrum, {label}",
            [Line("product of the beams", result.product_of_windows, "second", True)],
        )
    if window.min() < NEGATIVE_POWER:
        lines.append(Line("where negative", -window, "third"))
    if result.includes_pixel:
        lines.append(Line("× Π²_{ℓ}", result.columns["window2"], "faint"))
    lines += _reference_lines(result, references, of_the_pixel=False)
    matched = [matched_reference(result, reference) for reference in references]
    errors = _error_band(result, window) + _reference_error_bands(result, references, matched, 0)
    title = "Beam window B²_{ℓ}"
    if result.normalised_at:
        title += f", before normalising at ℓ = {result.normalised_at}"
    return Panel(title, [Line(label, window, "main"), *lines], ("bounds", *_bounds(result)), errors)


def _difference_from_references(result: Result, references: References) -> Panel:
    lines, band = [], None
    for reference, colour in _with_colours(references):
        baseline = matched_reference(result, reference)
        lines.append(
            Line(reference.name, _percent_difference(result, counterpart(result, reference), baseline), colour)
        )
        if len(references) == 1 and reference.holds == "beam":
            low, high = (_percent_difference(result, bound, baseline) for bound in _bounds(result))
            band = "our bounds", low, high
    errors = _error_band(result, lines[0].y, 100)
    errors += _reference_error_bands(result, references, [0 * line.y for line in lines], 100)
    title = "Difference from the reference (%)"
    if result.normalised_at:
        title += f", matched at ℓ = {result.normalised_at}"
    return Panel(title, lines, band, errors)


def ratio_panel(result: Result, references: References) -> Panel:
    """The window against the references; or, with none, against what one would use without knowing the scan."""
    if references:
        return _difference_from_references(result, references)
    columns, others = result.columns, _other_curves(result)
    if result.cross_with:
        name, baseline = "the product of the beams", result.product_of_windows
    else:
        name, baseline = "the optimal symmetric beam", columns["b2_mid"]
        if np.any(result.fractional_difference(columns["b2_apart"], columns["b2_ms"]) > result.tolerance):
            others.append(Line("no shared pixels", columns["b2_apart"], "faint", dashed=True))
    lines = [
        Line(line.label, _percent_difference(result, line.y, baseline), line.colour, line.dashed)
        for line in (Line(result.method.name, columns["b2_eff"], "main"), *others)
    ]
    low, high = (_percent_difference(result, bound, baseline) for bound in _bounds(result))
    return Panel(f"Difference from {name} (%)", lines, ("bounds", low, high), _error_band(result, lines[0].y, 100))


@stage
def _enabled(beams: tuple[BeamInput, ...]) -> list[int]:
    return [index for index, beam in enumerate(beams) if beam.enabled]


def _envelope(curves: Array) -> Array:
    return np.array([curves.min(axis=0), curves.max(axis=0)])


@stage
def _cached_envelope(sampled: SampledBeams, enabled: list[int]) -> Array:
    return _envelope(sampled.ioa[enabled])


def asymmetry_panel(evaluation: Evaluation, selected: int | None) -> Panel:
    """W_ℓ, and ϖ_ℓ of the average beam and of each detector. Of many, their envelope and the selected one."""
    result, beams, sampled = evaluation.result, evaluation.study.beams, evaluation.sampled_beams
    drawn, band = _enabled(beams), None
    if len(drawn) > MOST_CURVES:
        low, high = _cached_envelope(sampled, drawn) if sampled else _envelope(result.detector_ioa[drawn])
        band = "all detectors", low[: len(result.ell)], high[: len(result.ell)]
        drawn = [] if selected is None else [selected]
    lines = [
        Line("W_{ℓ}", result.columns["ioca"], "main"),
        Line("ϖ_{ℓ} average", result.columns["ioa"], "second", dashed=True),
        *(Line(beams[index].name, result.detector_ioa[index], detector_colour(index)) for index in drawn),
    ]
    if "sigma_pairs" in result.columns:
        lines.append(Line("σ_{ℓ}", result.columns["sigma_pairs"], "faint"))
    return Panel("Asymmetry", lines, band)


def pixel_panel(result: Result, references: References) -> Panel:
    """Π²_ℓ, with any reference that is a pixel window."""
    label = result.pixel.describe() if result.pixel and result.includes_pixel else "not included"
    lines = [Line(label, result.columns["pixel2"], "main"), *_reference_lines(result, references, of_the_pixel=True)]
    return Panel("Pixel window Π²_{ℓ}", lines)


def size_panel(result: Result) -> Panel:
    """The exact effect of ±ε, and the Gaussian estimate until it passes −100%."""
    visible, estimate = result.columns["b2_eff"] > VISIBLE_POWER, gaussian_estimate(result)
    lines = [
        Line("+ε", np.where(visible, 100 * result.columns["dcl_plus"], np.nan), "main"),
        Line("−ε", np.where(visible, 100 * result.columns["dcl_minus"], np.nan), "second"),
        Line("−2εσ²ℓ²", np.where(estimate > -1, 100 * estimate, np.nan), "faint", dashed=True),
    ]
    return Panel("Beam-size error ΔC_{ℓ}/C_{ℓ} (%)", lines)


def budget_panel(budget: ErrorBudget) -> Panel:
    """The total error in C_ℓ and its largest sources, against the tolerance. They cross at the accuracy limit."""
    result = budget.result
    to_percent = np.where(result.columns["b2_ms"] > VISIBLE_POWER, 100, np.nan)
    lines = [
        Line("total", to_percent * budget.total, "main"),
        Line(f"tolerance, {tolerance_text(result)}", np.full(len(result.ell), 100 * result.tolerance), "faint"),
    ]
    for index, (source, size) in enumerate(budget.ranked_sizes()[:_BUDGET_CURVES]):
        lines.append(Line(source.removeprefix("the "), to_percent * size, detector_colour(index), dashed=True))
    return Panel("Error budget of C_{ℓ} (%)", lines)


def accuracy_mark(evaluation: Evaluation) -> tuple[int, str] | None:
    """The accuracy limit and its label, to mark on the plots; or None if the whole window is accurate."""
    budget = evaluation.budget
    return (budget.accurate_to, f"{tolerance_text(budget.result)} accuracy limit") if budget.limiting_error else None


def window_panels(
    evaluation: Evaluation, references: References, selected: int | None, log_power: bool
) -> dict[str, Shown]:
    """Every plot of the page, by its topic. Saved studies store their zooms under these keys."""
    result = evaluation.result
    beams_end = evaluation.trusted_lmax if evaluation.trusted_lmax > _EARLY_LIMIT * result.lmax else math.inf
    last = min(beams_end, result.ell[result.has_signal].max(initial=0))
    if evaluation.study.errors:
        errors = Shown(budget_panel(evaluation.budget), True, _BUDGET_SPAN)
    else:
        errors = Shown(size_panel(result), last=last)
    return {
        "window": Shown(power_panel(result, references), log_power, _POWER_SPAN if log_power else None),
        "ratio": Shown(ratio_panel(result, references), last=last),
        "asymmetry": Shown(asymmetry_panel(evaluation, selected)),
        "pixel window": Shown(pixel_panel(result, references), y_span=(0, 1)),
        "size error": errors,
    }
