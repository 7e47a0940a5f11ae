"""The error budget as a plot, and the words that go with it."""

import numpy as np

from ..core.arrays import Array
from ..core.errors import listing
from ..evaluation.budget.records import SIGMAS, Category, ErrorBudget, total_error
from ..evaluation.result import VISIBLE_POWER
from .panels import DETECTOR_COLOURS, Line, Panel, Shown, detector_colour
from .summary import tolerance_text

BUDGET_SPAN = (3e-3, 30)
"""The logarithmic axis of the errors, from 0.003% to 30%."""
_LOW_MULTIPOLES = 150
"""Logarithmically spaced multipoles that are added, so that a step at low ℓ is drawn where it is."""
_RANGE_BELOW_LIMIT = 4
"""They start this factor below the accuracy limit."""
_SOURCES_NAMED = 4


def _panel(budget: ErrorBudget, ell: Array) -> Panel:
    result = budget.result
    errors = [error.resampled(result.ell, ell) for error in budget.errors]
    sizes = {error.source: error.size for error in errors if error.size is not None}
    to_percent = np.where(np.interp(ell, result.ell, result.columns["b2_ms"]) > VISIBLE_POWER, 100, np.nan)
    lines = [
        Line("total", to_percent * total_error(errors, len(ell)), "main"),
        Line(f"tolerance, {tolerance_text(result)}", np.full(len(ell), 100 * result.tolerance), "reference"),
    ]
    limiting = budget.limiting_error.source if budget.limiting_error else ""
    ranked = sorted((source for source, _ in budget.ranked_sizes()), key=lambda source: source != limiting)
    for index, source in enumerate(ranked[: len(DETECTOR_COLOURS)]):
        lines.append(Line(source.removeprefix("the "), to_percent * sizes[source], detector_colour(index), dashed=True))
    return Panel("Error budget |ΔC_{ℓ}/C_{ℓ}| (%)", lines)


def budget_panel(budget: ErrorBudget) -> Panel:
    """The total error in C_ℓ and its sources, against the tolerance. They cross at the accuracy limit."""
    return _panel(budget, budget.result.ell)


def resolved_budget(budget: ErrorBudget) -> tuple[Shown, Array]:
    """The error budget in percent of C_ℓ, on a grid of ℓ that is refined near the accuracy limit; and that grid."""
    low = np.geomspace(max(budget.accurate_to / _RANGE_BELOW_LIMIT, 1), budget.result.lmax, _LOW_MULTIPOLES).round()
    ell = np.unique(np.r_[budget.result.ell, low, budget.accurate_to, budget.accurate_to + 1])
    return Shown(_panel(budget, ell), True, BUDGET_SPAN), ell


def explanation(budget: ErrorBudget) -> str:
    """What the total is, what would raise the accuracy limit, and what the budget leaves out."""
    sentences = ["The total is the worst case, with every source pushing C_{ℓ} the same way."]
    if any(error.category is Category.BEAM_UNCERTAINTY for error in budget.errors):
        sentences.append(f"Random errors count at {SIGMAS}σ, in quadrature.")
    if error := budget.limiting_error:
        remedy = "Its remedy is under Warnings." if error.warnings else error.remedy.words
        sentences.append(f"Where it passes the tolerance, the largest source is {error.source}. {remedy}")
    if budget.unquantified:
        names = listing(list(dict.fromkeys(error.source for error in budget.unquantified)), _SOURCES_NAMED)
        sentences.append(f"Not counted, since their size is unknown: {names}.")
        sentences += [error.remedy.words for error in budget.unquantified if not error.warnings]
        if any(error.warnings for error in budget.unquantified):
            sentences.append("See Warnings.")
    return " ".join(sentences)
