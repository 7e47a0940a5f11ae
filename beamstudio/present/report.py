"""The report to hand to a collaboration, and the plots as one picture."""

import textwrap
from datetime import date
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..beam.corrections import Corrections
from ..core.errors import listing
from ..core.reading import grouped_readings
from ..core.units import percent
from ..evaluation.evaluate import Evaluation
from ..formats.windows.export import Export
from ..study import options
from ..study.command import changed_options
from ..study.record import Study
from . import plots, polarised
from .advice import advice
from .channel_facts import channel_statement, passband_lines
from .detector_columns import FIGURES, figures
from .leakage_views import leakage_view
from .panels import Look
from .summary import accuracy_summary, map_weight_name
from .typesetting import SECONDARY_COLOUR, Pages, fonts_for, replace_missing_glyphs

_MAX_DETECTOR_ROWS, _MAX_INPUT_ROWS = 120, 40
"""Longer tables would run over several pages, and are summarised."""
_MAX_ASSUMPTIONS, _MAX_CORRECTIONS = 8, 12
"""Lines of each kind, so that a large focal plane does not fill the report."""
_TABULATED = (0.1, 0.25, 0.5, 0.75, 1)
"""The multipoles of the error table, as fractions of the last one with signal."""
_FACT_TITLES = {
    "half_wave_plate": "Half-wave plate",
    "spectrum": "Input spectrum",
    "false_r": "Δr",
    "deprojection": "Deprojected",
    "what_if": "What-if values",
}


def _detector_table(pages: Pages, evaluation: Evaluation) -> None:
    beams = evaluation.study.beams
    keys = ["fwhm", "ratio", "angle", "solid_angle", "trusted", "share"]
    if evaluation.study.polarised:
        keys.insert(-1, "pol_angle")
    enabled = [index for index, beam in enumerate(beams) if beam.enabled]
    values = np.transpose([figures(beams, evaluation, key) for key in keys])[enabled]
    rows = list(zip((beams[index].name for index in enabled), values, strict=True))
    pages.heading("Detectors")
    if len(rows) > _MAX_DETECTOR_ROWS:
        pages.paragraph(f"There are {len(rows):,}. A .csv export has the curves of each.")
        ranked = np.sort(values, axis=0)
        rows = [("lowest", ranked[0]), ("median", ranked[len(rows) // 2]), ("highest", ranked[-1])]

    def cell(key: str, value: float) -> str:
        return "–" if np.isnan(value) else FIGURES[key].show(value)

    cells = [[name, *map(cell, keys, row)] for name, row in rows]
    pages.table(["Detector", *(FIGURES[key].title for key in keys)], cells, 0.15)


def _error_table(pages: Pages, evaluation: Evaluation, export: Export) -> None:
    result, budget = evaluation.result, evaluation.budget
    last = max(int(result.ell[result.has_signal].max(initial=0)), 1)
    ell = sorted({min(int(float(f"{last * fraction:.2g}")), result.lmax) for fraction in _TABULATED})
    rows = [
        [title, *(f"{value:.5g}" for value in export.columns[name][ell])]
        for title, name in (("B²", "b2_eff"), ("Exported window", "window2"))
    ]
    sizes = budget.ranked_sizes()
    for source, size in [*sizes, ("total", budget.total)] if sizes else []:
        title = source.removeprefix("the ")
        rows.append(
            [title[0].upper() + title[1:], *("over 100%" if value > 1 else percent(value) for value in size[ell])]
        )
    pages.heading("The window, and its error budget in C_ℓ")
    pages.table(["", *(f"ℓ = {multipole}" for multipole in ell)], rows, 0.46)
    if unknown := [error.source for error in budget.unquantified]:
        pages.paragraph(f"Of unknown size, and not in the total: {'; '.join(unknown)}.")
    elif not sizes:
        pages.paragraph("The inputs show no systematic error, and none is stated.", color=SECONDARY_COLOUR)


def _settings(owner: str, record: Study | Corrections) -> str:
    """Every option of the record that is not at its default. Files are listed with the inputs."""
    files = record.paths().values() if isinstance(record, Study) else ()
    names: dict[str | None, str] = {None: "", **{file: Path(file).name for file in files}}
    changed = (
        f"{option.title.lower() or option.flag[2:]} {names.get(value, value)}".strip()
        for option, value in changed_options(owner, record)
    )
    return "; ".join(changed) or "none"


def _beam_assumptions(evaluation: Evaluation) -> list[str]:
    """The conventions with which the beams were read, and the corrections that were made to them."""
    responses = zip(evaluation.study.beams, evaluation.pair.first.detectors.responses, strict=True)
    used = [(beam, response.measured) for beam, response in responses if beam.enabled]
    conventions = dict.fromkeys(convention for _, measured in used for convention in measured.beam.assumed)
    lines = [f"Beams: {convention}." for convention in conventions][:_MAX_ASSUMPTIONS]
    for corrections in list(dict.fromkeys(beam.corrections for beam, _ in used))[:_MAX_CORRECTIONS]:
        names = [beam.name for beam, _ in used if beam.corrections == corrections]
        subject = "all the beams" if len(names) == len(used) else listing(names, 4)
        lines.append(f"Corrections of {subject}: {_settings('corrections', corrections)}.")
    for beam, measured in [(beam, measured) for beam, measured in used if measured.solid_angle_changes][
        :_MAX_CORRECTIONS
    ]:
        changes = ", ".join(f"{correction} {fraction:+.2%}" for correction, fraction in measured.solid_angle_changes)
        lines.append(f"Solid angle that they added to {beam.name}: {changes}.")
        if measured.wing_report and (findings := measured.wing_report.lines()):
            lines.append(f"Wing of {beam.name}: {'; '.join(findings)}.")
    lines += [f"Chosen automatically for {choice}" for choice in evaluation.channel.choices[:_MAX_CORRECTIONS]]
    dropped = [each.name for beam, _ in used for each in beam.maps if not each.enabled]
    return [*lines, *([f"Maps left out of the stacks: {listing(dropped, _MAX_INPUT_ROWS)}."] if dropped else [])]


def _assumptions(evaluation: Evaluation) -> list[str]:
    result, study, summary = evaluation.result, evaluation.study, evaluation.pair.first.summary
    lines = [
        f"The window is {result.method.title}. It assumes that {result.method.assumes}.",
        f"The pixel window is {result.pixel_statement()}. The map's weights are: {map_weight_name(result)}.",
    ]
    if study.normalise_at:
        lines.append(f"It is normalised to 1 at ℓ = {study.normalise_at}.")
    lines.append(f"Settings apart from the defaults: {_settings('study', study)}.")
    if study.angles is not None:
        lines.append(f"The orientations were typed in: {options.text(study.angles, 'angles')}.")
    if any(beam.x is not None for beam in study.beams) or study.beam_frame != "focal-plane":
        frame = "along their polarisation" if study.beam_frame == "polarisation" else "in the focal plane's frame"
        lines.append(f"The beams are drawn {frame}.")
    lines += [*passband_lines(evaluation), *_beam_assumptions(evaluation)]
    if summary:
        lines += [f"Scan: {convention}." for convention in summary.assumed[:_MAX_ASSUMPTIONS]]
    return lines + [f"{_FACT_TITLES[key]}: {fact}." for key, fact in polarised.polarisation_facts(evaluation).items()]


def _reading_paragraphs(export: Export) -> list[str]:
    groups = grouped_readings(export.readings)
    paragraphs = [
        f"{heading}. {' '.join(f'{line[0].upper()}{line[1:]}.' for line in details)}"
        for heading, details in groups[:_MAX_INPUT_ROWS]
    ]
    hidden = len(groups) - len(paragraphs)
    return [*paragraphs, *([f"An ECSV export lists these and {hidden:,} more."] if hidden else [])]


def _figure_below_text(pages: Pages, height: float) -> Figure:
    """The page, with its plots to be laid out under what is written."""
    engine = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.1, rect=(0.05, pages.y - height, 0.9, height))
    pages.figures[-1].set_layout_engine(engine)
    pages.y -= height
    return pages.figures[-1]


def _pages(evaluation: Evaluation, export: Export, look: Look, title: str) -> list[Figure]:
    pages = Pages(textwrap.shorten(title, 100, placeholder="…"))
    pages.new_page()
    pages.paragraph(title, size=16, weight="bold")
    pages.paragraph(f"{date.today():%Y-%m-%d}  ·  {export.metadata('')['creator']}", color=SECONDARY_COLOUR)
    if statement := channel_statement(evaluation):
        pages.paragraph(statement, size=10, weight="bold")
    pages.paragraph(accuracy_summary(evaluation.budget), size=10)
    plots.draw_window(_figure_below_text(pages, pages.y - 0.05), evaluation, look, (3, 2))
    if evaluation.polarisation:
        pages.heading("Polarisation")
        pages.paragraph(" ".join(polarised.leakage_lines(evaluation)))
        plots.draw_polarisation(_figure_below_text(pages, 0.5), evaluation, look)
    if leakage := leakage_view(evaluation):
        # A page has one grid of plots.
        pages.new_page()
        pages.heading("Leakage beams")
        plots.draw_leakage(_figure_below_text(pages, 0.3), leakage)
    _detector_table(pages, evaluation)
    _error_table(pages, evaluation, export)
    sections = {
        "Warnings": list(map(str, evaluation.notes)) or ["None."],
        "What was assumed": _assumptions(evaluation),
        "How the files were read": _reading_paragraphs(export) or ["No file was read."],
        "Advice": list(map(str, advice(evaluation.result))),
    }
    for heading, paragraphs in sections.items():
        pages.heading(heading)
        for text in paragraphs:
            pages.paragraph(text, lead="•")
    pages.heading("Inputs")
    shown = export.inputs[:_MAX_INPUT_ROWS]
    rows = [[source if len(source) < 70 else f"…{source[-68:]}", digest[:24]] for source, digest in shown]
    if hidden := len(export.inputs) - len(shown):
        rows.append([f"and {hidden:,} more", ""])
    pages.table(["Source", "SHA-256 begins"], rows, 0.6)
    return pages.figures


def write_figure(path: Path, evaluation: Evaluation, export: Export, form: str, look: Look) -> None:
    """Write the whole report if `form` is "pdf", and otherwise the Window page's plots as one picture."""
    names = [beam.name for beam in evaluation.study.beams if beam.enabled]
    title = f"Effective window function: {look.title or listing(names, 3)}"
    typed = "".join(
        [
            title,
            *names,
            channel_statement(evaluation),
            *(source for source, _ in export.inputs),
            *(reference.name for reference in evaluation.references),
        ]
    )
    with rc_context({**plots.STYLE, "font.family": fonts_for(typed), "pdf.fonttype": 42}):
        if form == "pdf":
            with PdfPages(path, metadata={"Title": title}) as pdf:
                for page in _pages(evaluation, export, look, title):
                    pdf.savefig(page)
            return
        leakage = leakage_view(evaluation)
        figure = Figure((12, 11.25 if leakage else 7.5), layout=ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.15))
        if leakage:
            rows = figure.add_gridspec(2, 1, height_ratios=(2, 1))
            upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
            plots.draw_window(upper, evaluation, look, (2, 3))
            plots.draw_leakage(lower, leakage)
        else:
            plots.draw_window(figure, evaluation, look, (2, 3))
        summary = f"{channel_statement(evaluation)} {accuracy_summary(evaluation.budget)}".strip()
        figure.suptitle(
            replace_missing_glyphs(textwrap.fill(summary, 144)),
            fontsize=10,
            parse_math=False,
        )
        figure.savefig(
            path, format=form, dpi=150, metadata={"Description": "\n".join(export.comments("plots of B^2 (power)"))}
        )
