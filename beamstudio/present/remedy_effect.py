"""What a remedy would change, in words, so that the user can judge it before applying it."""

from ..core.units import percent
from ..evaluation.evaluate import Evaluation
from ..evaluation.result import TINY
from ..evaluation.window.comparisons import landmark_multipole
from .polarised import show_r

_NEGLIGIBLE_CHANGE = 5e-5
"""A smaller fractional change of the window would print as 0.00%."""


def _limit_change(before: Evaluation, after: Evaluation) -> str:
    old, new = before.budget.accurate_to, after.budget.accurate_to
    if new == old:
        error = after.budget.limiting_error
        return f"the accuracy limit stays at ℓ = {old}" + (f" (set by {error.source})" if error else "")
    return f"the accuracy limit {'rises' if new > old else 'falls'} from ℓ = {old} to {new}"


def _window_change(before: Evaluation, after: Evaluation) -> str:
    ell = min(landmark_multipole(before.result), after.result.lmax)
    old, new = (each.result.at("window2", ell) / each.result.normalisation for each in (before, after))
    change = new / (old or TINY) - 1
    if abs(change) < _NEGLIGIBLE_CHANGE:
        return f"the window does not change at ℓ = {ell}"
    return f"the window {'rises' if change > 0 else 'falls'} by {percent(abs(change))} at ℓ = {ell}"


def remedy_effect(before: Evaluation, after: Evaluation) -> str:
    """How the accuracy limit, the exported window and any Δr differ between two evaluations."""
    changes = [_limit_change(before, after), _window_change(before, after)]
    old, new = (each.polarisation.delta_r if each.polarisation else None for each in (before, after))
    if old is not None and new is not None and show_r(old) != show_r(new):
        changes.append(f"Δr goes from {show_r(old)} to {show_r(new)}")
    return f"With this remedy alone, {', '.join(changes[:-1])}, and {changes[-1]}."
