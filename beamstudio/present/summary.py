"""The accuracy summary: how far the exported window is accurate, what limits it, and which curve it is."""

from pathlib import Path

from ..core.units import percent, show_angle
from ..evaluation.budget.map_smoothing import has_unknown_disc, tolerable_diameter
from ..evaluation.budget.records import ErrorBudget
from ..evaluation.result import Result
from ..evaluation.window.comparisons import landmark_multipole

_EARLY_LIMIT, _USELESS_ERROR = 0.1, 0.2
"""A limit is early if it is below this fraction of the ℓ at which B² = 0.1. A larger error is not worth quoting."""


def map_weight_name(result: Result) -> str:
    """How the map is weighted: "hits", "uniform", or the name of a mask. Exports store these words."""
    return result.map_weight if result.map_weight in ("hits", "uniform") else f"the mask {Path(result.map_weight).name}"


def tolerance_text(result: Result) -> str:
    return f"{100 * result.tolerance:.3g}%"


def headline(budget: ErrorBudget) -> str:
    """The one accuracy limit."""
    result, tolerance = budget.result, tolerance_text(budget.result)
    if budget.is_normalised_too_high:
        return (
            f"Window not accurate to {tolerance} at any ℓ: it is normalised at ℓ = {result.normalised_at}, where its "
            "error is already larger."
        )
    if budget.accurate_to < 2:
        return f"Window not accurate to {tolerance}, even at the lowest ℓ."
    end = "" if budget.limiting_error else ", the end of its range"
    return f"Window accurate to {tolerance} up to ℓ = {budget.accurate_to}{end}."


def limited_by(budget: ErrorBudget) -> str:
    """What sets the accuracy limit, if anything does within ℓ_max."""
    return f"Limited by {budget.limiting_error.source}." if budget.limiting_error else ""


def details(budget: ErrorBudget) -> str:
    """What sets the limit, what it leaves out, and which curve is exported."""
    return " ".join([limited_by(budget), *caveats(budget), exported_curve(budget.result)]).lstrip()


def _joined(phrases: tuple[str, ...]) -> str:
    return " and to ".join(filter(None, [", to ".join(phrases[:-1]), phrases[-1]]))


def _unknown_disc(budget: ErrorBudget) -> str:
    diameter = tolerable_diameter(budget)
    effect = f": a diameter of {show_angle(diameter, 2)} would use up the tolerance at that ℓ" if diameter else ""
    return f"The source's size is not counted{effect}."


def _uncounted_errors(budget: ErrorBudget) -> list[str]:
    sentences = []
    if count := sum(bool(error.warnings) for error in budget.unquantified):
        subject = "One warning of unknown size is" if count == 1 else f"{count} warnings of unknown size are"
        sentences.append(f"{subject} not counted.")
    if has_unknown_disc(budget):
        sentences.append(_unknown_disc(budget))
    return sentences


def _other_profiles(budget: ErrorBudget) -> str:
    """The size of the assumption that the wings continue as 1/θ³, if it could pass the tolerance."""
    size = budget.wing_assumption_size
    return f"other profiles that fit could bias B² by up to {percent(size)}, which is not counted" if size else ""


def caveats(budget: ErrorBudget) -> list[str]:
    """Sentences on the errors and assumptions that the accuracy limit does not count."""
    result, sentences = budget.result, _uncounted_errors(budget)
    if result.normalised_at:
        below = budget.largest_error_below_normalisation
        size = f", and reach {percent(below)} at 1σ" if below > result.tolerance / 2 else ""
        sentences.append(f"Errors below ℓ = {result.normalised_at}, where it is normalised, are not counted{size}.")
    if result.beam_map_assumptions:
        assumed = f"The beam maps are assumed to {_joined(result.beam_map_assumptions)}"
        sentences.append(f"{assumed}; {others}." if (others := _other_profiles(budget)) else f"{assumed}.")
    return [*sentences, *budget.scan_assumptions]


def exported_curve(result: Result, *, explained: bool = False) -> str:
    """Which curve is exported. If it is `explained`, the name of its method is followed by what that means."""
    spectrum = f" of the cross-spectrum with {Path(result.cross_with).stem}" if result.cross_with else ""
    meaning = f" ({result.method.meaning})" if explained and result.method.meaning else ""
    pixel = "with" if result.includes_pixel else "without"
    quantity = ", for TT: as B_ℓ or B²_ℓ, by its format" if explained else ""
    return f"The export is {result.method.title}{spectrum}{meaning}, {pixel} the pixel window{quantity}."


def error_past_an_early_limit(budget: ErrorBudget) -> str:
    """How large the error gets, if the limit lies far below the beam's own scale. Such a window may still be useful."""
    ell = landmark_multipole(budget.result)
    if budget.accurate_to > _EARLY_LIMIT * ell:
        return ""
    largest = budget.total[budget.result.ell <= ell].max()
    return f"Beyond, the error is within {percent(largest)} until B² falls to 0.1." if largest < _USELESS_ERROR else ""


def brief_summary(budget: ErrorBudget) -> str:
    """The accuracy limit, what sets it, and what it leaves out that could matter, as one line."""
    others = _other_profiles(budget)
    wing = others and f"The beam maps are assumed to continue as 1/θ³; {others}."
    unchecked = [*_uncounted_errors(budget), wing, *budget.scan_assumptions]
    return " ".join(filter(None, [headline(budget), limited_by(budget), *unchecked]))


def accuracy_summary(budget: ErrorBudget) -> str:
    """The headline and its details, as one paragraph."""
    return f"{headline(budget)} {details(budget)}"
