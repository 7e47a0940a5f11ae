"""The budget of Δr as the app shows it: its headline, and the spurious BB of each cause."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.units import DEGREE
from ..evaluation.evaluate import Evaluation
from ..evaluation.polarised.causes import Causes
from ..evaluation.polarised.requirements import Requirement
from ..formalism.polarised.differentials import BY_NAME, PARAMETERS
from .panels import Line, Panel, detector_colour
from .polarised import (
    BB_SOURCES,
    NO_LEAKAGE,
    against_requirement,
    gain_statement,
    may_exceed_requirement,
    show_r,
    show_requirement,
    uncounted_delta_r,
)
from .polarised_views import BB_FLOOR, NEGLIGIBLE_BB, bb_scale_lines, bb_to_plot
from .polarised_what_if import what_if_facts

BEAMS = "Beams as they are"
BEAMS_COLOUR = "third"
CAUSE_COLOURS = {
    parameter.name: detector_colour(index) for parameter, index in zip(PARAMETERS, (0, 1, 5, 3, 4), strict=True)
}
"""These avoid the grey of lensing and the green of the tensors."""


class Headline(NamedTuple):
    """Δr against its requirement, what is in that number, and whether it is too large."""

    statement: str
    detail: str
    exceeds: bool


def show_delta_r(value: float | None) -> str:
    if value is None:
        return "not defined"
    return show_r(value).replace("-", "−") if abs(value) > NO_LEAKAGE else "0"


def headline(evaluation: Evaluation) -> Headline:
    polarisation, study = evaluation.polarisation, evaluation.study
    assert polarisation
    (low, high), delta_r = polarisation.context.r_range, polarisation.delta_r
    if delta_r is None:
        return Headline(f"Δr is not defined: the window ends before ℓ = {low}.", "Fit over lower multipoles.", False)
    # The matrix's Δr can be wrong by orders of magnitude, so it is not judged while the exact one is on its way.
    is_awaited = bool(evaluation.provisional and polarisation.instrument.local and not polarisation.exact)
    exceeds = may_exceed_requirement(evaluation) and not is_awaited
    verdict = f", {against_requirement(evaluation)}."
    statement = (
        f"Bias on r {'with what-if values' if what_if_facts(evaluation) else 'from the beams as they are'}: "
        f"Δr = {show_delta_r(delta_r)}{' so far. It may change greatly.' if is_awaited else verdict}"
    )
    conditions = [f"Fitted over ℓ = {low}–{high}{' only' if low > 2 else ''}"]
    if evaluation.result.cross_with:
        conditions.append("for the cross-spectrum")
    if study.hwp:
        conditions.append("with the half-wave plate")
    if any(channel.regression for channel in polarisation.instrument.channels):
        conditions.append("after deprojection")
    sentences = [f"{', '.join(conditions)}."]
    if abs(delta_r) > NO_LEAKAGE:
        sentences.append(f"Mostly {BB_SOURCES[polarisation.largest_bb_source()]}.")
    elif not uncounted_delta_r(evaluation):
        sentences.append("The beams leak nothing into BB.")
    if polarisation.exact:
        method = "From the exact spectra, which add the coupling of multipoles to the beam matrix."
    elif is_awaited:
        method = "From the beam matrix, until the exact spectra are ready."
    else:
        method = "From the beam matrix."
    sentences.append(method)
    if not polarisation.instrument.has_pairs:
        sentences.append("No two detectors form an orthogonal pair.")
    elif any(first == second for first, second in polarisation.instrument.channels[0].polarimeters.pair_names):
        sentences.append("A beam with no polarisation angle stands for an orthogonal pair.")
    if gain := gain_statement(evaluation):
        sentences.append(gain)
    if not study.scans:
        sentences.append("No scan is open, so this rests on the orientation weights that you set.")
    if delta_r < -NO_LEAKAGE:
        sentences.append("It is negative: the estimator recovers less BB than the sky has.")
    return Headline(statement, " ".join(sentences), exceeds)


def export_statement(evaluation: Evaluation) -> str:
    """What a polarised export holds, and how far its leakage spectra are exact."""
    polarisation = evaluation.polarisation
    if polarisation and polarisation.exact:
        accuracy = f"Those are exact up to ℓ = {polarisation.exact.exact_to}, and come from the beam matrix above it."
    else:
        accuracy = "Those come from the beam matrix."
    what_if = ", with the what-if values" if what_if_facts(evaluation) else ""
    return f"Export writes the beam matrix{what_if}; a table adds the leakage spectra plotted here. {accuracy}"


def requirement_cell(requirement: Requirement) -> str:
    """A requirement and its worst direction, short enough for a table."""
    size = show_requirement(requirement)
    if np.isnan(requirement.size):
        return "needs a detector pair"
    if np.isinf(requirement.size):
        return f"none: even {requirement.parameter.show(requirement.limit)} passes"
    if requirement.direction is None:
        return f"≤ {size}, any direction" if requirement.parameter.spin else f"≤ {size}"
    return f"≤ {size}, worst at {requirement.direction / DEGREE:.4g}°"


def _signed_lines(label: str, power: Array, colour: str) -> list[Line]:
    """A curve for a logarithmic axis, dashed where it is negative. If none of it can be seen, its label says why."""
    largest = np.fmax.reduce(np.abs(power), initial=0)
    if largest < BB_FLOOR:
        reason = "zero" if largest < NEGLIGIBLE_BB else "below the axis"
        return [Line(f"{label.split()[0].rstrip(',')}: {reason}", np.full(len(power), np.nan), colour)]
    negative = power < -NEGLIGIBLE_BB
    lines = [Line(label, np.where(negative, np.nan, np.abs(power)), colour)]
    if np.any(power < -BB_FLOOR):
        # One more point at each end joins it to the positive part.
        joined = np.convolve(negative, np.ones(3), "same") > 0
        lines.append(
            Line(f"{label.split()[0]}, negative", np.where(joined, np.abs(power), np.nan), colour, dashed=True)
        )
    return lines


def causes_panel(evaluation: Evaluation, ell: Array, total: Array, causes: Causes | None) -> Panel:
    """The `total` spurious C_ℓ^BB at `ell` and its `causes`, with lensing and the required r for scale."""
    assert evaluation.polarisation
    factor = bb_to_plot(evaluation.polarisation, ell)
    has_what_if = bool(what_if_facts(evaluation))
    lines = _signed_lines("total" if has_what_if else BEAMS.lower(), factor * total, "main")
    if causes and has_what_if:
        lines += _signed_lines(BEAMS.lower(), factor * causes.beams.bb, BEAMS_COLOUR)
        for name, added in causes.added.items():
            lines += _signed_lines(BY_NAME[name].short_title.lower(), factor * added.bb, CAUSE_COLOURS[name])
    lensing, tensors = bb_scale_lines(ell, evaluation.study.r_target)
    for_scale = replace(lensing, colour="faint", dashed=False), replace(tensors, dashed=False)
    return Panel("Spurious B modes ℓ(ℓ+1)C_{ℓ}/2π (µK²)", [*lines, *for_scale])
