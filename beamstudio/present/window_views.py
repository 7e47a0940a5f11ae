"""What the plots of the Window page show: B²_ℓ, its ratio, the asymmetry, the pixel window, and the effect of ε."""

import math
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..evaluation.cache import stage
from ..evaluation.evaluate import Evaluation
from ..evaluation.remarks import NEGATIVE_POWER
from ..evaluation.result import VISIBLE_POWER, Result
from ..evaluation.window.comparisons import counterpart, gaussian_estimate, matched_reference
from ..formalism.cross_spectrum import HIGHEST, LOWEST
from ..formalism.methods import METHODS, Method, Need
from ..formalism.mixture import SampledBeams
from ..formats.windows.published import Reference
from ..study.record import BeamInput
from .budget_views import BUDGET_SPAN, budget_panel
from .panels import Band, Line, Panel, Shown, detector_colour
from .summary import tolerance_text

GHOST = "before the remedy"
"""The name of the curve that shows what a remedy changed."""
_BOUNDS = "bounds for any scan"
MOST_CURVES = 8
"""As many as the palette has colours. More detectors are drawn as an envelope."""

_SMALLEST_DENOMINATOR = 1e-9
"""A ratio is not drawn where the curve that it is taken to has fallen below this."""
_LOWEST_POWER = 1e-4
"""The logarithmic axis of B² goes no lower than where the default ℓ_max ends."""
_SYMMETRIC = 1e-5
"""A beam whose ϖ_ℓ stays below this is called symmetric."""
_EARLY_LIMIT = 0.2
"""If the beams end within this fraction of ℓ_max, axes are scaled to the whole range, or there would be too little."""

References = tuple[Reference, ...]


def pinned(evaluation: Evaluation, name: str = "pinned") -> Reference:
    """The present window, as a reference. It is at every ℓ, since straight lines would ripple in a ratio.

    A remedy concerns the beam, so the curve from before one leaves out the pixel window, which may change afterwards.
    """
    from scipy.interpolate import CubicSpline

    result = evaluation.result
    ell = np.arange(result.ell[-1] + 1)
    if name == GHOST:
        return Reference(name, ell, CubicSpline(result.ell, result.columns["b2_eff"])(ell), "beam")
    return Reference(name, ell, CubicSpline(result.ell, result.columns["window2"])(ell), "both")


def _method_label(method: Method) -> str:
    return method.title.removeprefix("the ")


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
        Line(_method_label(method), result.pair_curves[method.column], colour, dashed=True)
        for method, colour in zip(available, ("second", "third", "reference"), strict=False)
    ]


def _error_band(result: Result, curve: Array, offset: float = 0.0) -> list[Band]:
    """±1σ about a curve that is proportional to B²_eff once `offset` is added to it; if the study asks for errors."""
    if "b2_error" not in result.columns:
        return []
    error = np.abs(curve + offset) * result.as_fraction_of_cl(result.uncertainty.total)
    label = "beam error, ±1σ" + (f" from ℓ = {result.normalised_at}" if result.normalised_at else "")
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


def _exported_label(result: Result) -> str:
    pixel = " × pixel window" if result.includes_pixel and not result.method.includes_pixel_window else ""
    return f"EXPORTED: {'cross-spectrum, ' if result.cross_with else ''}{_method_label(result.method)}{pixel}"


def _size_band(result: Result) -> list[Band]:
    """Where the exported window would lie for a beam that is wider or narrower by ε."""
    if not result.epsilon:
        return []
    wider, narrower = (
        result.columns["window2"] * (1 + result.after_normalising(column)) for column in ("dcl_plus", "dcl_minus")
    )
    return [Band(f"beam size ±{100 * result.epsilon:.3g}% (ε)", wider, narrower, "third")]


def power_panel(result: Result, references: References) -> Panel:
    """The window exactly as it is exported, with the beam's own, its bounds and errors, and the references."""
    window = result.columns["window2"]
    lines = [Line(_exported_label(result), window, "main", bold=True)]
    if result.includes_pixel:
        lines.append(Line("beam alone, B²_{ℓ}", result.columns["b2_eff"], "second"))
    if result.cross_with:
        lines.append(Line("product of the beams", result.product_of_windows, "faint", True))
    if window.min() < NEGATIVE_POWER:
        lines.append(Line("where negative", -window, "third"))
    lines += _reference_lines(result, references, of_the_pixel=False)
    matched = [matched_reference(result, reference) for reference in references]
    errors = _size_band(result) + _error_band(result, window) + _reference_error_bands(result, references, matched, 0)
    scale = 1 / result.normalisation
    low, high = (bound * result.columns["pixel2"] for bound in _bounds(result))
    title = "Window function B²_{ℓ} Π²_{ℓ}" if result.includes_pixel else "Window function B²_{ℓ}"
    return Panel(
        title + (f", normalised to 1 at ℓ = {result.normalised_at}" if result.normalised_at else ""),
        [replace(line, y=scale * line.y) for line in lines],
        (_BOUNDS, scale * low, scale * high),
        [band._replace(low=scale * band.low, high=scale * band.high) for band in errors],
    )


def _difference_from_references(result: Result, references: References) -> Panel:
    lines, band = [], None
    for reference, colour in _with_colours(references):
        baseline = matched_reference(result, reference)
        difference = _percent_difference(result, counterpart(result, reference), baseline)
        lines.append(
            Line(f"now, against {reference.name}" if reference.name == GHOST else reference.name, difference, colour)
        )
        if len(references) == 1 and reference.holds == "beam":
            low, high = (_percent_difference(result, bound, baseline) for bound in _bounds(result))
            band = _BOUNDS, low, high
    errors = _error_band(result, lines[0].y, 100)
    errors += _reference_error_bands(result, references, [0 * line.y for line in lines], 100)
    only_the_remedy = [reference.name for reference in references] == [GHOST]
    title = "Change made by the remedy (%)" if only_the_remedy else "Difference from the reference (%)"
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
            others.append(Line("if detectors share no pixels", columns["b2_apart"], "faint", dashed=True))
    exported = "exported, without Π²_{ℓ}" if result.includes_pixel else "exported"
    lines = [
        Line(line.label, _percent_difference(result, line.y, baseline), line.colour, line.dashed)
        for line in (Line(exported, columns["b2_eff"], "main"), *others)
    ]
    low, high = (_percent_difference(result, bound, baseline) for bound in _bounds(result))
    return Panel(f"Difference from {name} (%)", lines, (_BOUNDS, low, high), _error_band(result, lines[0].y, 100))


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
        band = "ϖ_{ℓ} of all detectors", low[: len(result.ell)], high[: len(result.ell)]
        drawn = [] if selected is None else [selected]
    lines = [
        Line("W_{ℓ} combined", result.columns["ioca"], "main"),
        Line("ϖ_{ℓ} average beam", result.columns["ioa"], "second", dashed=True),
    ]
    # With one detector, its ϖ_ℓ is W_ℓ.
    for index in drawn if len(_enabled(beams)) > 1 else ():
        lines.append(Line(f"ϖ_{{ℓ}} {beams[index].name}", result.detector_ioa[index], detector_colour(index)))
    if "sigma_pairs" in result.columns:
        lines.append(Line("σ_{ℓ}", result.columns["sigma_pairs"], "faint"))
    is_symmetric = result.columns["ioca"][result.has_signal].max(initial=0) < _SYMMETRIC
    return Panel("Asymmetry: none" if is_symmetric else "Asymmetry indices ϖ_{ℓ}, W_{ℓ}", lines, band)


def pixel_panel(result: Result, references: References) -> Panel:
    """Π²_ℓ, with any reference that is a pixel window."""
    label = f"{result.pixel.describe()}, included" if result.pixel and result.includes_pixel else "not included"
    lines = [Line(label, result.columns["pixel2"], "main"), *_reference_lines(result, references, of_the_pixel=True)]
    return Panel("Pixel window Π²_{ℓ}", lines)


def size_panel(result: Result) -> Panel:
    """The exact effect of ±ε, and the Gaussian estimate until it passes −100%."""
    visible, estimate = result.columns["b2_eff"] > VISIBLE_POWER, gaussian_estimate(result)
    lines = [
        Line("wider by ε", np.where(visible, 100 * result.columns["dcl_plus"], np.nan), "main"),
        Line("narrower by ε", np.where(visible, 100 * result.columns["dcl_minus"], np.nan), "second"),
        Line("Gaussian, −2εσ²ℓ²", np.where(estimate > -1, 100 * estimate, np.nan), "faint", dashed=True),
    ]
    return Panel("Beam-size error ΔC_{ℓ}/C_{ℓ} (%)", lines)


def accuracy_mark(evaluation: Evaluation) -> tuple[int, str] | None:
    """The accuracy limit and its label, to mark on the plots; or None if the whole window is accurate."""
    budget = evaluation.budget
    label = f"accurate to {tolerance_text(budget.result)} up to ℓ = {budget.accurate_to}"
    return (budget.accurate_to, label) if budget.limiting_error else None


def _last_to_scale(evaluation: Evaluation) -> float:
    """The ℓ above which ratios diverge, and so must not set a plot's vertical range."""
    result = evaluation.result
    beams_end = evaluation.trusted_lmax if evaluation.trusted_lmax > _EARLY_LIMIT * result.lmax else math.inf
    return float(min(beams_end, result.ell[result.has_signal].max(initial=0)))


def size_error_plot(evaluation: Evaluation) -> Shown:
    return Shown(size_panel(evaluation.result), last=_last_to_scale(evaluation))


def first_page_panels(
    evaluation: Evaluation, references: References, selected: int | None, log_power: bool
) -> dict[str, Shown]:
    """The plots of the Window page, by topic. Saved studies store their zooms under these keys."""
    result = evaluation.result
    lowest = max(result.columns["window2"][result.ell <= result.lmax].min() / result.normalisation, _LOWEST_POWER)
    # Whole decades, so that the axis seldom moves while the curves do.
    span = (min(10.0 ** math.floor(math.log10(lowest)), 0.1), max(1, 1 / result.normalisation))
    return {
        "window": Shown(power_panel(result, references), log_power, span if log_power else None),
        "ratio": Shown(ratio_panel(result, references), last=_last_to_scale(evaluation)),
        "asymmetry": Shown(asymmetry_panel(evaluation, selected)),
        "pixel window": Shown(pixel_panel(result, references), y_span=(0, 1)),
    }


def window_panels(
    evaluation: Evaluation, references: References, selected: int | None, log_power: bool
) -> dict[str, Shown]:
    """Those of `first_page_panels`, with the effect of ε and the error budget."""
    return first_page_panels(evaluation, references, selected, log_power) | {
        "size error": size_error_plot(evaluation),
        "error budget": Shown(budget_panel(evaluation.budget), True, BUDGET_SPAN),
    }
