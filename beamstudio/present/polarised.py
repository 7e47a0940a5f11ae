"""A polarised study in words: its bias on r, and the requirements on its differential parameters."""

import math
from pathlib import Path

from ..beam.gaussian import Gaussian
from ..core.errors import printable
from ..core.units import DEGREE, display_unit
from ..evaluation.evaluate import Evaluation
from ..evaluation.polarised.requirements import Requirement, requirements
from ..formalism.polarised.differentials import Unit
from .deprojection import deprojection_facts, deprojection_lines
from .polarised_what_if import what_if_facts

NO_LEAKAGE = 1e-12
"""A Δr below this is the rounding error of a beam matrix."""
_OF_THE_REQUIREMENT = 0.01
"""Only chooses words: an uncounted Δr below this fraction of a requirement that is met goes unmentioned."""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
BB_SOURCES = {
    "tt": "T → B leakage",
    "ee": "E → B leakage",
    "te": "leakage of the TE correlation",
    "scatter": "white power from the beam's scatter between cells",
}


def show_r(value: float) -> str:
    """Two digits, as in 0.053, 6.1 × 10⁻⁴ or 10⁻³."""
    mantissa, exponent = f"{value:.1e}".split("e")
    if -2 <= int(exponent) <= 1:
        return f"{value:.2g}"
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if mantissa == "1.0" else f"{mantissa} × {power}"


def may_exceed_requirement(evaluation: Evaluation) -> bool:
    """Whether Δr reaches its requirement, once the estimate of what it leaves out is added."""
    assert evaluation.polarisation
    return abs(evaluation.polarisation.delta_r or 0) + evaluation.budget.missing_delta_r >= evaluation.study.r_target


def uncounted_delta_r(evaluation: Evaluation) -> str:
    """What Δr leaves out, such as "sub-pixel sky variation adds about 0.02"; or "" if nothing is known to be."""
    phrases = []
    for error in evaluation.budget.errors:
        if math.isinf(error.missing_delta_r):
            phrases.append(f"{error.missing_from} is not counted")
        elif error.missing_delta_r > NO_LEAKAGE:
            size = show_r(float(f"{error.missing_delta_r:.1g}")).replace(".0 ", " ")
            phrases.append(f"{error.missing_from} adds about {size}")
    return ", and ".join(dict.fromkeys(phrases))


def against_requirement(evaluation: Evaluation) -> str:
    """The words that follow the value of Δr, such as "within the requirement of 10⁻³"."""
    assert evaluation.polarisation
    requirement = f"the requirement of {show_r(evaluation.study.r_target)}"
    if abs(evaluation.polarisation.delta_r or 0) >= evaluation.study.r_target:
        return f"above {requirement}"
    if not may_exceed_requirement(evaluation):
        is_worth_saying = evaluation.budget.missing_delta_r > _OF_THE_REQUIREMENT * evaluation.study.r_target
        return f"within {requirement}" + (f", although {uncounted_delta_r(evaluation)}" if is_worth_saying else "")
    return f"but may exceed {requirement}: {uncounted_delta_r(evaluation)}"


def gain_statement(evaluation: Evaluation) -> str:
    """A reminder if a pair has two beam files, which might be thought to give its relative gain; or else nothing."""
    polarisation = evaluation.polarisation
    assert polarisation
    for channel, polarised in zip(evaluation.pair.channels, polarisation.instrument.channels, strict=True):
        beams = [response.measured for response in channel.detectors.responses]
        pairs = ((beams[first], beams[second]) for first, second in polarised.polarimeters.paired_detectors)
        if any(a is not b and not isinstance(a.shape, Gaussian) for a, b in pairs):
            return "Each beam is normalised to unit integral, so the files give no differential gain."
    return ""


def leakage_summary(evaluation: Evaluation) -> str:
    """Δr against its requirement, and where it mostly comes from."""
    polarisation, study = evaluation.polarisation, evaluation.study
    assert polarisation
    (low, high), delta_r = polarisation.context.r_range, polarisation.delta_r
    if delta_r is None:
        return f"Δr is not defined, since the window ends before ℓ = {low}."
    included = []
    if study.hwp:
        included.append("the half-wave plate")
    if any(size for differentials in polarisation.channel_differentials for size, _ in differentials.values):
        included.append("what-if values of the differential parameters")
    if any(channel.regression for channel in polarisation.instrument.channels):
        included.append("deprojection")
    condition = f" Includes {' and '.join(included)}." if included else ""
    if gain := gain_statement(evaluation):
        condition += f" {gain}"
    if evaluation.provisional and polarisation.instrument.local and not polarisation.exact:
        condition += " Provisional: this is the beam matrix's answer, and the exact one follows."
    if abs(delta_r) <= NO_LEAKAGE:
        if uncounted_delta_r(evaluation):
            return f"Δr = 0 (ℓ = {low}–{high}) from the beams, {against_requirement(evaluation)}.{condition}"
        return f"Δr = 0 (ℓ = {low}–{high}): the beams leak nothing into BB.{condition}"
    spectrum = ", cross-spectrum" if evaluation.result.cross_with else ""
    return (
        f"Δr = {show_r(delta_r)} (ℓ = {low}–{high}{spectrum}), {against_requirement(evaluation)}. "
        f"Mostly {BB_SOURCES[polarisation.largest_bb_source()]}.{condition}"
    )


def show_requirement(requirement: Requirement) -> str:
    """Rounded down to two digits in the unit that it is shown in, so that the stated size meets the target."""
    parameter, size = requirement.parameter, requirement.size
    if math.isnan(size):
        return "(no pairs)"
    if math.isinf(size):
        return f"over {parameter.show(requirement.limit)}"
    unit = {Unit.FRACTION: 1.0, Unit.OFFSET: display_unit(size)[0], Unit.ROTATION: DEGREE}[parameter.unit]
    last_digit = unit * 10.0 ** (math.floor(math.log10(size / unit)) - 1)
    return parameter.show(math.floor(size / last_digit) * last_digit)


def direction_text(requirement: Requirement) -> str:
    """For which direction of pointing or ellipticity a requirement is."""
    if requirement.direction is None:
        return "in any direction"
    return f"along {requirement.direction / DEGREE:.4g}° (the worst direction)"


def _requirements_with_texts(evaluation: Evaluation) -> list[tuple[Requirement, str]]:
    polarisation = evaluation.polarisation
    assert polarisation
    return [
        (requirement, "not known" if polarisation.delta_r is None else show_requirement(requirement))
        for requirement in requirements(polarisation, evaluation.study.r_target)
    ]


def requirement_texts(evaluation: Evaluation) -> dict[str, str]:
    """The requirement on each differential parameter, by its name."""
    return {requirement.parameter.name: text for requirement, text in _requirements_with_texts(evaluation)}


def requirements_summary(evaluation: Evaluation) -> str:
    """All the requirements, as one sentence."""
    parts = []
    for requirement, text in _requirements_with_texts(evaluation):
        part = f"{requirement.parameter.title.lower()} {text}"
        if requirement.parameter.spin and math.isfinite(requirement.size):
            part += f" {direction_text(requirement)}"
        parts.append(part)
    where = ", in both maps alike," if evaluation.result.cross_with else ""
    return f"Requirements, for each alone{where} to add Δr = {show_r(evaluation.study.r_target)}: {', '.join(parts)}."


def leakage_lines(evaluation: Evaluation) -> list[str]:
    """Δr, what was deprojected and the requirements, if the study is polarised."""
    if not evaluation.polarisation:
        return []
    return [leakage_summary(evaluation), *deprojection_lines(evaluation), requirements_summary(evaluation)]


def polarisation_facts(evaluation: Evaluation) -> dict[str, str]:
    """What an export's header says of the polarisation. The keys are released, and "false_r" is Δr."""
    polarisation, study = evaluation.polarisation, evaluation.study
    if polarisation is None:
        return {}
    (low, high), delta_r = polarisation.context.r_range, polarisation.delta_r
    return {
        "half_wave_plate": "ideal" if study.hwp else "none",
        "spectrum": printable(Path(study.spectrum).name) if study.spectrum else "built-in, lensed, with no tensors",
        "false_r": "not known" if delta_r is None else f"{delta_r:.4g} over ell = {low}-{high}",
        **deprojection_facts(evaluation),
        **what_if_facts(evaluation),
    }
