"""Every known way in which a study's window could be wrong, each with its size."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...beam.centre import cost_by_multipole
from ...core.arrays import Array
from ...core.notes import Effect, Note
from ...formalism.error_modes import SIZE
from ...formalism.local import white_power
from ...formalism.methods import Need
from ...formalism.mixture import WeightFractions
from ...formalism.risks import Risk, Risks, compounded, disagreement, from_multipole, outside
from ...formats.spectrum import default_spectra
from ...planets.polarised_response import IN_Q_OR_U
from ...planets.response_diagnostics import MAP_EFFECTS
from ..cache import for_the_other_study, stage
from ..inputs.detectors import Detectors, notes_of_each
from ..result import Result
from ..window.channel import Channel
from ..window.curves import OTHER_WEIGHTING, SAME_CELL

# Past this, foregrounds outshine the CMB, and a spectrum of it says nothing of what scatter adds.
_LAST_OF_THE_CMB = 3500


def _mix_is_unknown(plan: Channel) -> bool:
    """Detectors with samples of their own need not see the same pixels, nor in the same proportions."""
    return len(plan.weight_fractions.groups) > 1


def _any_scan(plan: Channel, result: Result) -> list[Array]:
    """The curves between which the window of any scan lies."""
    if result.cross:
        return [result.cross["lowest"], result.cross["highest"]]
    return [result.columns["b2_sm"], result.columns["b2_ms"]]


def _any_mix(plan: Channel, result: Result) -> list[Array]:
    used = plan.weight_fractions.zeta > 0
    b2, ioa = result.detector_b2[used], result.detector_ioa[used]
    return [(b2 * (1 - ioa**2)).min(axis=0), b2.max(axis=0)] if _mix_is_unknown(plan) else []


def _truths(plan: Channel, result: Result) -> tuple[str, list[Array]]:
    """The best that is known: one curve, or two that bound it; and the name of the risk of departing from that."""
    plans, curves = [plan, *([plan.other] if plan.other else [])], result.rivals
    if "b2_local" in curves:
        # The joint window adds the hits' shifts to the average one, and shares its blindness to a drift.
        shifts = result.columns["b2_eff"] / np.maximum(curves["b2_average"], 1e-200) if result.how.holds_pixel else 1
        return "its departure from the local window", [curves["b2_local"] * shifts]
    if all(side.study.angles is not None for side in plans):
        return "its departure from the average window", [curves["b2_average"]]
    if all(side.survey.orientations.known for side in plans):
        return "a scan that may differ across the map", [*_any_scan(plan, result), *_any_mix(plan, result)]
    return "the unknown scan", _any_scan(plan, result)


@stage
def _beam_faults(detectors: Detectors, weight_fractions: WeightFractions) -> list[tuple[str, float, int]]:
    """For each kind of note, the sum of its sizes by weight, and the first ℓ that it touches."""
    kinds: dict[Any, list[tuple[float, int]]] = defaultdict(list)
    of_each = notes_of_each(detectors)
    for response, zeta in zip(detectors.responses, weight_fractions.zeta, strict=True):
        for note in of_each[response] if zeta else ():
            if note.size and note.effect is not Effect.MAP_NOISE:
                kinds[note.kind].append((zeta * note.size, note.ell))
    return [(kind, sum(size for size, _ in entries), min(ell for _, ell in entries)) for kind, entries in kinds.items()]


def _scatter(plan: Channel, result: Result) -> Iterator[Risk]:
    cell = plan.summary.recipe.cell if plan.summary else None
    if cell and cell == result.pixel and SAME_CELL in result.columns and not result.cross:
        local, spectrum = result.columns["b2_local"], default_spectra().at("tt", result.ell)
        added = white_power(result.ell, np.maximum(result.columns[SAME_CELL] - local, 0), spectrum, cell.size**2)
        signal = spectrum * result.columns["window2"]
        matters = (signal > 1e-200) & (result.ell <= _LAST_OF_THE_CMB)
        yield Risk(
            "white power from the beam's scatter between pixels",
            np.where(matters, added / np.where(matters, signal, 1), 0),
        )


def _faults(plan: Channel, result: Result) -> Iterator[tuple[str, Risk]]:
    faults = _beam_faults(plan.detectors, plan.weight_fractions)
    if plan.other:
        with for_the_other_study():
            theirs = _beam_faults(plan.other.detectors, plan.other.weight_fractions)
        faults = [(kind, size / 2, first) for kind, size, first in faults + theirs]
    for kind, size, first in faults:
        if getattr(kind, "effect", None) is Effect.CENTRING:
            yield kind, Risk(f"a fault of the beams ({kind})", cost_by_multipole(size, result.ell, result.sigma))
        # A fault of the solid angle has done all its harm by ten times the ℓ where it starts.
        elif not (getattr(kind, "effect", None) is Effect.SOLID_ANGLE and result.normalised_at >= 10 * first > 0):
            yield kind, Risk(f"a fault of the beams ({kind})", from_multipole(result.ell, first, size))


def _one_sigma(result: Result) -> Array:
    """Normalising moves the solid angle's error to the ℓ below, which such a window is not for."""
    return result.relative(result.budget.total(len(result.ell), without=SIZE)) * (result.ell >= result.normalised_at)


def _errors(result: Result) -> Iterator[Risk]:
    """At 2σ, under the name of the source that rules where they first matter."""
    if sources := {name: error for name, error in result.budget.sources.items() if name != SIZE}:
        error = 2 * _one_sigma(result)
        at = int(np.argmax(np.minimum(error, result.tolerance)))
        yield Risk(f"the error from {max(sources, key=lambda name: sources[name][at])}, at 2σ", error)


def last_trusted(plan: Channel, result: Result) -> int | None:
    """Where the beams' own limit, their 1σ error, or the faults of their maps first pass the tolerance."""
    faults = [risk for kind, risk in _faults(plan, result) if getattr(kind, "effect", None) in MAP_EFFECTS]
    limits = [result.trusted, result.holds_to(compounded(faults, len(result.ell))) if faults else None]
    limits += [result.holds_to(_one_sigma(result))] if result.budget.sources.keys() - {SIZE} else []
    return min((limit for limit in limits if limit is not None), default=None)


def _common(plan: Channel, result: Result, notes: list[Note]) -> Iterator[Risk]:
    columns, ell = result.columns, result.ell
    if OTHER_WEIGHTING in columns:
        yield Risk(
            "the map's weighting, which is not chosen", disagreement(columns["b2_local"], columns[OTHER_WEIGHTING])
        )
    yield from (risk for _, risk in _faults(plan, result))
    if faults := [from_multipole(ell, note.ell, note.size) for note in notes if note.kind == IN_Q_OR_U and note.size]:
        yield Risk(IN_Q_OR_U.name, np.max(faults, axis=0))
    yield from _errors(result)
    if result.trusted is not None:
        yield Risk("the limit to which the beams can be trusted", from_multipole(ell, result.trusted))
    yield from _scatter(plan, result)


def _by_polarising(result: Result, temperature: Array) -> Array:
    """TT→TT over the window of temperature alone: what the mismatches, and solving for Q and U, make of it."""
    return np.divide(
        result.columns["b2_eff"], temperature, out=np.ones(len(temperature)), where=np.abs(temperature) > 1e-200
    )


def risks_of(plan: Channel, result: Result, notes: list[Note], approximations: list[Risk]) -> Risks:
    columns, curves, polarised = result.columns, result.rivals, plan.study.polarised
    name, truths = _truths(plan, result)
    exported = curves[result.how.column] if polarised else columns["b2_eff"]
    exported = curves["b2_average"] if result.how.needs is Need.FOOTPRINT else exported
    method, rivals = disagreement(exported, *truths), [*truths, *_any_scan(plan, result)]
    if polarised:
        change = _by_polarising(result, exported)
        rivals += [change * rival for rival in rivals]
        if len(truths) > 1:
            # The change adds under half its size to the beam's asymmetry, whose square parts the bounds.
            method = (np.sqrt(method) + disagreement(exported, change * exported) / 2) ** 2
    midpoint = disagreement(curves["b2_mid"], *rivals)
    by_size = np.maximum(np.abs(result.normalised("dcl_plus")), np.abs(result.normalised("dcl_minus")))
    size = Risk("the size error ε", by_size * (result.ell >= result.normalised_at))
    apart = None
    if not plan.survey.orientations.known and np.count_nonzero(plan.weight_fractions.zeta) > 1 and not result.cross:
        apart = Risk("detectors that may not share pixels", disagreement(columns["b2_ms"], columns["b2_apart"]))
    return Risks(
        method=(Risk(name, method),),
        midpoint=(Risk(name, midpoint),),
        common=(*_common(plan, result, notes), *approximations),
        size=size if result.epsilon else None,
        apart=apart,
        unknown=sum(note.size is None and not note.minor for note in notes),
        past_the_bounds=outside(columns["b2_eff"], exported, *_any_scan(plan, result)) if polarised else None,
    )
