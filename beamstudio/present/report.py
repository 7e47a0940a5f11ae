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
from ..core.units import percent
from ..evaluation.evaluate import Evaluation
from ..formats.windows.export import Export
from ..study import options
from ..study.command import changed_options
from ..study.record import Study
from . import plots, polarised
from .advice import advice
from .detector_columns import FIGURES, figures
from .summary import verdict, weighting
from .typesetting import FAINT, Pages, fonts_for, printable
from .views import Look

_MOST_ROWS = 120


def _detectors(pages: Pages, evaluation: Evaluation) -> None:
    beams = evaluation.study.beams
    keys = ["fwhm", "ratio", "angle", "solid_angle", "trusted", *["pol_angle"] * evaluation.study.polarised, "share"]
    columns, used = (
        [figures(beams, evaluation, key) for key in keys],
        [at for at, beam in enumerate(beams) if beam.enabled],
    )

    def cells(name: str, values: list[float]) -> list[str]:
        return [
            name,
            *("–" if np.isnan(value) else FIGURES[key].show(value) for key, value in zip(keys, values, strict=True)),
        ]

    rows = [cells(beams[at].name, [column[at] for column in columns]) for at in used[:_MOST_ROWS]]
    pages.heading("Detectors")
    if len(used) > _MOST_ROWS:
        pages.paragraph(f"There are {len(used):,}. A .csv export has the curves of each.")
        ranked = [np.sort(column[used]) for column in columns]
        rows = [
            cells(name, [column[at] for column in ranked])
            for name, at in (("least", 0), ("median", len(used) // 2), ("most", -1))
        ]
    pages.table(["Detector", *(FIGURES[key].title for key in keys)], rows, 0.17)


def _errors(pages: Pages, evaluation: Evaluation, export: Export) -> None:
    result, budget = evaluation.result, evaluation.result.budget
    last = max(int(result.ell[result.useful].max(initial=0)), 1)
    ell = sorted({min(int(float(f"{last * share:.2g}")), result.lmax) for share in (0.1, 0.25, 0.5, 0.75, 1)})
    errors = {**budget.sources, "Total": budget.total(len(result.ell))} if budget.sources else {}
    rows = [
        [title, *(f"{export.columns[name][at]:.5g}" for at in ell)]
        for title, name in (("B²", "b2_eff"), ("Exported window", "window2"))
    ]
    rows += [
        [name[0].upper() + name[1:] if name != "ε" else "Size error ε", *map(percent, result.relative(error)[ell])]
        for name, error in errors.items()
    ]
    pages.heading("The window, and its 1σ errors in C_ℓ" if errors else "The window")
    pages.table(["", *(f"ℓ = {at}" for at in ell)], rows)
    if not errors:
        pages.paragraph("No error is stated, and the beams have no noise.", color=FAINT)


def _settings(owner: str, record: Study | Corrections) -> str:
    """Every option of the record that is not at its default. Files are listed with the inputs."""
    files = record.paths().values() if isinstance(record, Study) else ()
    names: dict[str | None, str] = {None: "", **{file: Path(file).name for file in files}}
    done = (
        f"{option.title.lower() or option.flag[2:]} {names.get(value, value)}".strip()
        for option, value in changed_options(owner, record)
    )
    return "; ".join(done) or "none"


def _assumed(evaluation: Evaluation) -> list[str]:
    plan, result, study = evaluation.plan, evaluation.result, evaluation.study
    lines = [f"The window is {result.how.title}. It assumes that {result.how.assumes}."]
    lines += [f"The pixel window is {result.pixel_statement()}. The map's weights are: {weighting(result)}."]
    lines += [f"It is 1 at ℓ = {study.normalise_at}."] * bool(study.normalise_at)
    lines.append(f"Settings apart from the defaults: {_settings('study', study)}.")
    if study.angles is not None:
        lines.append(f"The orientations are given by hand: {options.text(study.angles, 'angles')}.")
    if any(beam.x is not None for beam in study.beams) or study.beam_frame != "focal-plane":
        frame = "along their polarisation" if study.beam_frame == "polarisation" else "in the focal plane's frame"
        lines.append(f"The beams are drawn {frame}.")
    used = [
        (beam, response.measured)
        for beam, response in zip(study.beams, plan.detectors.responses, strict=True)
        if beam.enabled
    ]
    lines += [
        f"Of the beams: {each}."
        for each in dict.fromkeys(each for _, measured in used for each in measured.beam.assumed)
    ][:8]
    lines += [f"Of the scan: {each}." for each in (plan.summary.assumed if plan.summary else ())][:8]
    for corrections in list(dict.fromkeys(beam.corrections for beam, _ in used))[:12]:
        names = [beam.name for beam, _ in used if beam.corrections == corrections]
        whose = "all the beams" if len(names) == len(used) else listing(names, 4)
        lines.append(f"Corrections of {whose}: {_settings('corrections', corrections)}.")
    for beam, measured in [(beam, measured) for beam, measured in used if measured.changes][:12]:
        lines.append(
            f"Solid angle that they added to {beam.name}: "
            + ", ".join(f"{name} {share:+.2%}" for name, share in measured.changes)
            + "."
        )
    return lines + [
        f"{key.replace('_', ' ').capitalize()}: {value}."
        for key, value in polarised.polarisation_facts(evaluation).items()
    ]


def _below(pages: Pages, height: float) -> Figure:
    """The page, with its plots to be laid out under what is written."""
    engine = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.1, rect=(0.05, pages.y - height, 0.9, height))
    pages.figures[-1].set_layout_engine(engine)
    pages.y -= height
    return pages.figures[-1]


def _pages(evaluation: Evaluation, export: Export, look: Look, title: str) -> list[Figure]:
    pages = Pages(textwrap.shorten(title, 100, placeholder="…"))
    pages.new_page()
    pages.paragraph(title, size=16, weight="bold")
    pages.paragraph(f"{date.today():%Y-%m-%d}  ·  {export.facts('')['creator']}", color=FAINT)
    pages.paragraph(verdict(evaluation.result, evaluation.risks), size=10)
    plots.draw_window(_below(pages, pages.y - 0.05), evaluation, look, (3, 2))
    if evaluation.polarisation:
        pages.heading("Polarisation")
        pages.paragraph(" ".join(polarised.leakage_lines(evaluation)))
        plots.draw_polarisation(_below(pages, 0.5), evaluation, look)
    _detectors(pages, evaluation)
    _errors(pages, evaluation, export)
    sections = {
        "Warnings": list(map(str, evaluation.notes)) or ["None."],
        "What was assumed": _assumed(evaluation),
        "Advice": list(map(str, advice(evaluation.result))),
    }
    for heading, paragraphs in sections.items():
        pages.heading(heading)
        for text in paragraphs:
            pages.paragraph(text, lead="•")
    pages.heading("Inputs")
    rows = [[source if len(source) < 70 else f"…{source[-68:]}", digest[:24]] for source, digest in export.inputs[:40]]
    pages.table(
        ["Source", "SHA-256 begins"],
        rows + [[f"and {len(export.inputs) - 40:,} more", ""]] * (len(export.inputs) > 40),
        0.6,
    )
    return pages.figures


def write_figure(path: Path, evaluation: Evaluation, export: Export, form: str, look: Look) -> None:
    names = [beam.name for beam in evaluation.study.beams if beam.enabled]
    title = f"Effective window function: {look.title or listing(names, 3)}"
    typed = "".join(
        [
            title,
            *names,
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
        figure = Figure((12, 7.5), layout=ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.15))
        plots.draw_window(figure, evaluation, look, (2, 3))
        figure.suptitle(
            printable(textwrap.fill(verdict(evaluation.result, evaluation.risks), 144)), fontsize=10, parse_math=False
        )
        figure.savefig(
            path, format=form, dpi=150, metadata={"Description": "\n".join(export.comments("plots of B^2 (power)"))}
        )
