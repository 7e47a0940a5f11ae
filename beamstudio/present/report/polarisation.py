"""The report's section on polarisation: Δr, what-if values, requirements, leakage beams and deprojection."""

import math

from ...core.units import DEGREE
from ...evaluation.evaluate import Evaluation
from ...evaluation.polarised.requirements import requirements
from ...formalism.polarised.differentials import PARAMETERS, Differentials
from .. import plots, polarised
from ..deprojection import deprojection_lines
from ..leakage_views import leakage_view
from ..panels import Look
from ..polarised_what_if import what_if_facts
from ..typesetting import WARNING_COLOUR, Pages
from .sections import PLOT_HEIGHT, write_plots


def _what_if_values(differentials: Differentials) -> dict[str, str]:
    """Each differential parameter that is not zero, by its title."""
    values = {}
    for parameter, (size, angle) in zip(PARAMETERS, differentials.values, strict=True):
        if size:
            values[parameter.title] = parameter.show(size) + (f" along {angle / DEGREE:.4g}°" if parameter.spin else "")
    return values


def what_if_statement(evaluation: Evaluation) -> str:
    """A warning that the leakage includes errors that were typed in. It is empty if there are none."""
    values = what_if_facts(evaluation).get("what_if")
    return f"What-if values, typed in and not measured, are in Δr and the beam matrix: {values}." if values else ""


def _write_requirements(pages: Pages, evaluation: Evaluation) -> None:
    polarisation, target = evaluation.polarisation, evaluation.study.r_target
    assert polarisation
    texts, what_if = polarised.requirement_texts(evaluation), _what_if_values(polarisation.channel_differentials[0])
    rows = []
    for requirement in requirements(polarisation, target):
        parameter, direction = requirement.parameter, "–"
        if parameter.spin and math.isfinite(requirement.size):
            direction = "all alike" if requirement.direction is None else f"{requirement.direction / DEGREE:.4g}°"
        rows.append([parameter.title, texts[parameter.name], direction, what_if.get(parameter.title, "–")])
    where = ", in both maps alike," if evaluation.result.cross_with else ""
    pages.heading("Requirements")
    pages.paragraph(
        f"The size at which each parameter alone{where} adds Δr = {polarised.show_r(target)}. Directions are "
        "counter-clockwise from +y."
    )
    pages.table(["Parameter", "Requirement", "Worst direction", "What-if value"], rows, 0.3)


def write_polarisation(pages: Pages, evaluation: Evaluation, look: Look) -> None:
    if not evaluation.polarisation:
        return
    pages.heading("Polarisation", above_plots=PLOT_HEIGHT)
    pages.paragraph(polarised.leakage_summary(evaluation))
    if what_if := what_if_statement(evaluation):
        pages.paragraph(what_if, weight="bold", color=WARNING_COLOUR)
    write_plots(pages, plots.polarisation_plots(evaluation, look))
    _write_requirements(pages, evaluation)
    if leakage := leakage_view(evaluation):
        pages.heading("Leakage beams", above_plots=PLOT_HEIGHT)
        pages.paragraph(f"The maps are those of {leakage.name}. The leakage beams are those of the whole map.")
        write_plots(pages, plots.leakage_plots(leakage))
    if lines := deprojection_lines(evaluation):
        pages.heading("Deprojection")
        pages.bullets(lines)
