"""Puts the report's pages in order and writes them; or writes the plots as one picture."""

import math
import textwrap
from pathlib import Path

from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ...core.errors import listing
from ...evaluation.evaluate import Evaluation
from ...evaluation.window.channel import Channel
from ...formats.windows.export import Export
from .. import plots
from ..channel_facts import channel_statement
from ..leakage_views import leakage_view
from ..panels import Look
from ..summary import accuracy_summary
from ..typesetting import Pages, fonts_for, replace_missing_glyphs
from . import sections
from .first_page import write_continuations, write_first_page
from .polarisation import what_if_statement, write_polarisation

_NAMES_IN_TITLE = 4
_PICTURE_COLUMNS = 3
_PICTURE_CELL_INCHES = (4, 3.75)


def report_pages(evaluation: Evaluation, export: Export, look: Look, title: str) -> list[Figure]:
    """The first page, which stands alone, and then each section that applies."""
    pages = Pages(title)
    continuations = write_first_page(pages, evaluation, export, look, title)
    pages.new_page()
    write_continuations(pages, continuations)
    sections.write_curves(pages, evaluation, export, look)
    sections.write_detectors(pages, evaluation)
    sections.write_warnings(pages, evaluation)
    sections.write_readings(pages, export)
    sections.write_stacks(pages, evaluation)
    sections.write_passbands(pages, evaluation)
    write_polarisation(pages, evaluation, look)
    sections.write_study(pages, evaluation, export)
    return pages.figures


def _picture(evaluation: Evaluation, look: Look) -> Figure:
    drawn = list(plots.window_plots(evaluation, look).values())
    if leakage := leakage_view(evaluation):
        drawn += plots.leakage_plots(leakage)
    rows, (width, height) = math.ceil(len(drawn) / _PICTURE_COLUMNS), _PICTURE_CELL_INCHES
    figure = Figure((_PICTURE_COLUMNS * width, rows * height), layout=ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.15))
    grid = figure.add_gridspec(rows, _PICTURE_COLUMNS)
    for index, plot in enumerate(drawn):
        plot(figure.add_subplot(grid[index]))
    what_if = what_if_statement(evaluation) if leakage else ""
    summary = f"{channel_statement(evaluation)} {accuracy_summary(evaluation.budget)} {what_if}".strip()
    figure.suptitle(replace_missing_glyphs(textwrap.fill(summary, 144)), fontsize=10, parse_math=False)
    return figure


def _users_text(evaluation: Evaluation, look: Look) -> str:
    """Every name that a plot may show, so that fonts can be found for it."""
    beams = [beam for channel in evaluation.pair.channels for beam in channel.study.beams]
    names = [each.name for beam in beams for each in (beam, *beam.maps)]
    names += [reference.name for reference in (*evaluation.references, *look.pins)]
    sources = [error.source for error in evaluation.budget.errors]
    return "".join([channel_statement(evaluation), evaluation.result.cross_with, *sources, *names])


def _subject(channel: Channel) -> str:
    """What the title calls one map."""
    names = [beam.name for beam in channel.study.beams if beam.enabled]
    detectors = listing(names) if len(names) <= _NAMES_IN_TITLE else f"{len(names):,} detectors"
    return channel.label or Path(channel.name).stem or detectors


def write_figure(path: Path, evaluation: Evaluation, export: Export, form: str, look: Look) -> None:
    """Write the whole report if `form` is "pdf", and otherwise the Window page's plots as one picture."""
    with rc_context({**plots.STYLE, "font.family": fonts_for(_users_text(evaluation, look)), "pdf.fonttype": 42}):
        if form != "pdf":
            description = "\n".join(export.comments("plots of B^2 (power)"))
            _picture(evaluation, look).savefig(path, format=form, dpi=150, metadata={"Description": description})
            return
        subject = " × ".join(map(_subject, evaluation.pair.channels))
        title = f"Effective window function: {look.title or subject}"
        # With no date, the same study gives the same file.
        with PdfPages(path, metadata={"Title": title, "CreationDate": None}) as pdf:
            for page in report_pages(evaluation, export, look, title):
                pdf.savefig(page, dpi=200)
