"""The verdict: what is claimed of the midpoint and of the export, and the largest risk to that."""

from pathlib import Path

import numpy as np

from ..core.units import percent
from ..evaluation.result import Result
from ..formalism.risks import Risks, compounded


def weighting(result: Result) -> str:
    return result.map_weight if result.map_weight in ("hits", "uniform") else f"the mask {Path(result.map_weight).name}"


def _midpoint(result: Result, risks: Risks) -> str:
    length = len(result.ell)
    limit = result.holds_to(compounded((*risks.midpoint, *risks.common), length))
    reach = f"at every ℓ up to {result.lmax}" if limit is None else f"up to ℓ = {limit}"
    if limit is not None and result.trusted is not None and abs(limit - result.trusted) <= result.ell[1]:
        reach = f"up to ℓ = {min(limit, result.trusted)}, as far as the beams can be trusted"
    claimed = result.ell <= (result.lmax if limit is None else limit)
    if risks.apart and result.holds_to(compounded((*risks.midpoint, risks.apart), length) * claimed) is not None:
        reach += ", if all detectors see the same pixels"
    subject = "Apart from ε, a" if risks.size else "A"
    return f"{subject} round beam (the midpoint) is good to {100 * result.tolerance:.3g}% {reach}"


def _export(result: Result) -> str:
    crossed = f" of the cross with {Path(result.crossed_with).stem}" if result.cross else ""
    return (
        f"the export is {result.how.title}{crossed}, {'with' if result.includes_pixel else 'without'} the pixel window"
    )


def export_limit(result: Result, risks: Risks) -> int | None:
    """The last ℓ at which all the risks together are within the tolerance, or None if they are at every ℓ."""
    return result.holds_to(compounded(risks.of_the_export, len(result.ell)))


def _largest_risk(result: Result, risks: Risks) -> str:
    limit, count = export_limit(result, risks), risks.unknown
    unknown = f"{count} warnings are" if count > 1 else "one warning is"
    if limit is None:
        return "No known risk to it reaches the tolerance" + (f", but {unknown} of unknown size." if count else ".")
    at = min(int(np.searchsorted(result.ell, limit, "right")), len(result.ell) - 1)
    largest = max(risks.of_the_export, key=lambda risk: risk.error[at])
    claim = f"holds to ℓ = {limit}"
    if limit < result.normalised_at:
        claim = f"may be off at any ℓ, since it is normalised past ℓ = {limit}"
    text = f"The export {claim}; the largest risk is {largest.name}"
    text += f", and {unknown} of unknown size." if count else "."
    if result.trusted is not None and result.trusted > limit + result.ell[1]:
        text += f" The beams alone, at 1σ, are trusted to ℓ = {result.trusted}."
    return text


def _outside_the_bounds(result: Result, risks: Risks) -> str:
    limit = result.holds_to(risks.past_the_bounds * result.useful) if risks.past_the_bounds is not None else None
    if limit is None:
        return ""
    return f" It leaves the bounds past ℓ = {limit}: they are for temperature alone, with no mismatch."


def _normalised(result: Result) -> str:
    if not result.normalised_at:
        return ""
    below = result.relative(result.budget.total(len(result.ell)))[result.ell < result.normalised_at].max(initial=0)
    size = f"; at 1σ they reach {percent(below)}" * bool(below > result.tolerance / 2)
    return f" Errors below ℓ = {result.normalised_at}, where it is normalised, are not counted{size}."


def verdict(result: Result, risks: Risks) -> str:
    export = f"{_export(result)}.{_outside_the_bounds(result, risks)}"
    return f"{_midpoint(result, risks)}; {export} {_largest_risk(result, risks)}{_normalised(result)}"
