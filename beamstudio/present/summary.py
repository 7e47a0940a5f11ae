"""The accuracy summary: how far the exported window is accurate, what limits it, and which curve it is."""

from pathlib import Path

from ..core.units import percent
from ..evaluation.budget.records import ErrorBudget
from ..evaluation.result import Result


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
    return f"{limited_by(budget)} {caveats(budget)}".lstrip()


def caveats(budget: ErrorBudget) -> str:
    """What the limit leaves out, and which curve is exported."""
    result, sentences = budget.result, []
    if count := len(budget.unquantified):
        subject = "One warning of unknown size is" if count == 1 else f"{count} warnings of unknown size are"
        sentences.append(f"{subject} not counted.")
    if result.normalised_at:
        below = budget.largest_error_below_normalisation
        size = f", and reach {percent(below)} at 1σ" if below > result.tolerance / 2 else ""
        sentences.append(f"Errors below ℓ = {result.normalised_at}, where it is normalised, are not counted{size}.")
    if result.beam_map_assumptions:
        sentences.append(f"The beam maps are assumed to {' and to '.join(result.beam_map_assumptions)}.")
    spectrum = f" of the cross-spectrum with {Path(result.cross_with).stem}" if result.cross_with else ""
    pixel = "with" if result.includes_pixel else "without"
    return " ".join([*sentences, f"The export is {result.method.title}{spectrum}, {pixel} the pixel window."])


def accuracy_summary(budget: ErrorBudget) -> str:
    """The headline and its details, as one paragraph."""
    return f"{headline(budget)} {details(budget)}"
