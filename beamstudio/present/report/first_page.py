"""The report's first page: the exported window, how far it is accurate, and all that went into it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.text import Text

from ...evaluation.budget.records import SIGMAS, Category, ErrorBudget
from ...evaluation.evaluate import Evaluation
from ...formats.windows.export import Export
from .. import plots, window_views
from ..channel_facts import channel_statement
from ..panels import Look
from ..polarised import leakage_summary
from ..summary import details, headline
from ..typesetting import (
    SECONDARY_COLOUR,
    SMALL_LINE_HEIGHT,
    SMALL_SIZE,
    SUBHEADING_HEIGHT,
    WARNING_COLOUR,
    Pages,
    entry_height,
    shortened,
)
from . import provenance
from .polarisation import what_if_statement
from .provenance import Entry, Listing
from .sections import error_text, source_title

_PLOT_HEIGHT = 150
"""In points. It leaves about a third of the page for the lists."""
_SOURCES_OF_A_KIND = 5
"""Rows of the budget's table for errors of known size, and again for those of unknown size."""
_JUMP = 1.1
"""If the total grows by this factor in one step past the limit, the sizes are given on both sides of it."""
_TITLE_SIZE, _TITLE_WIDTH = 14, 820
"""In points: a title may run to two lines."""


class Continuation(NamedTuple):
    """A list that did not fit: how many of its things are `hidden`, and the line that is to say where they are."""

    listing: Listing
    hidden: int
    reference: Text


def _count(entries: Sequence[Entry]) -> int:
    return sum(entry.number for entry in entries)


def _quoted_multipole(budget: ErrorBudget) -> int:
    """Where sizes are quoted: at the accuracy limit; or, if there is none, where the tolerance is first exceeded."""
    if budget.accurate_to >= 2:
        return budget.accurate_to
    result = budget.result
    return min(max((result.last_within_tolerance(budget.total) or 0) + 1, 2), result.lmax)


def _write_plots_and_budget(pages: Pages, evaluation: Evaluation, export: Export, look: Look) -> list[Continuation]:
    budget, ell = evaluation.budget, _quoted_multipole(evaluation.budget)
    # The limiting error comes first, since one that starts just past the limit is still zero there.
    limiting = budget.limiting_error.source if budget.limiting_error else None
    known = sorted(budget.ranked_sizes(), key=lambda each: (each[0] != limiting, -each[1][ell]))
    unknown = list(dict.fromkeys(error.source for error in budget.unquantified))
    shown = [*known[:_SOURCES_OF_A_KIND], ("total", budget.total)]
    jumps = limiting and ell == budget.accurate_to and budget.total[ell + 1] > _JUMP * budget.total[ell]
    multipoles = [ell, ell + 1] if jumps else [ell]

    panel = window_views.budget_panel(budget)
    styles = {line.label: plots.line_style(line) for line in panel.lines}
    labels = [source.removeprefix("the ") for source, _ in shown]
    window_axes, budget_axes = pages.plot_row(2, _PLOT_HEIGHT)
    legend_heights = (
        plots.draw_exported_window(window_axes, evaluation, export, look),
        plots.draw_budget(budget_axes, evaluation, panel, look, labels),
    )
    pages.skip(max(legend_heights))
    level = f"It is normalised to 1 at ℓ = {export.normalised_at}" if export.normalised_at else "It is 1 at ℓ = 0"
    if not export.normalised_at and not np.isclose(export.columns["window2"][0], 1, atol=1e-4):
        level = f"It is {export.columns['window2'][0]:.4g} at ℓ = 0"
    pages.paragraph(
        f"The exported window runs from ℓ = 0 to {export.lmax}. {level}. The pixel window is {export.pixel_window}. "
        "The window is the column window2 of a CSV file. FITS and text files hold its square root.",
        size=SMALL_SIZE,
        color=SECONDARY_COLOUR,
    )

    rows = [[source_title(source), *map(error_text, size[multipoles])] for source, size in shown]
    rows[-1][0] = "Total of the errors of known size" if known else "The inputs show no error of known size"
    for source in unknown[:_SOURCES_OF_A_KIND]:
        rows.append([source_title(source), *["unknown"] * len(multipoles)])
    is_random = any(error.category is Category.BEAM_UNCERTAINTY for error in budget.errors)
    titles = ["Error in C_ℓ" + (f" (random errors at {SIGMAS}σ)" if is_random else "")]
    titles += [f"{where} ℓ = {at}" for where, at in zip(("at", "just past it,"), multipoles, strict=False)]
    keys = {row: styles[label] for row, label in enumerate(labels) if label in styles}
    pages.skip(2)
    pages.table(titles, rows, 0.54, keys)

    if not (hidden := len(known[_SOURCES_OF_A_KIND:]) + len(unknown[_SOURCES_OF_A_KIND:])):
        return []
    entries = [Entry(source_title(source), f"{error_text(size[ell])} at ℓ = {ell}") for source, size in known]
    entries += [Entry(source_title(source), "unknown") for source in unknown]
    pages.skip(-5)
    return [Continuation(Listing("Sources of error", entries, ""), hidden, pages.reference())]


def _entries_that_fit(listings: Sequence[Listing], room: float) -> list[int]:
    """How many entries of each list to show. The lists take turns, so that a long one does not crowd out the others."""
    # Each keeps one line to say that it is empty, or where it continues.
    room -= len(listings) * (SUBHEADING_HEIGHT + SMALL_LINE_HEIGHT)
    counts, growing = [0] * len(listings), True
    while growing:
        growing = False
        for index, listing in enumerate(listings):
            for entry in listing.entries[counts[index] : counts[index] + 1]:
                is_last = counts[index] + 1 == len(listing.entries)
                height = entry_height(entry.text, entry.remark) - (SMALL_LINE_HEIGHT if is_last else 0)
                if height <= room:
                    room, growing = room - height, True
                    counts[index] += 1
    return counts


def _write_listings(pages: Pages, listings: Sequence[Listing]) -> list[Continuation]:
    continuations = []
    for listing, count in zip(listings, _entries_that_fit(listings, pages.room), strict=True):
        pages.subheading(f"{listing.title} ({_count(listing.entries) or 'none'})")
        for entry in listing.entries[:count] if listing.entries else [Entry(listing.if_empty)]:
            pages.entry(entry.text, entry.remark)
        if hidden := _count(listing.entries[count:]):
            continuations.append(Continuation(listing, hidden, pages.reference()))
    return continuations


def _provenance_line(evaluation: Evaluation, export: Export) -> str:
    warnings = len(evaluation.notes)
    detectors = sum(beam.enabled for channel in evaluation.pair.channels for beam in channel.study.beams)
    facts = [
        str(export.metadata("")["creator"]),
        f"{detectors:,} detector{'' if detectors == 1 else 's'}",
        f"method: {export.method}",
        f"map weight: {export.map_weight}",
        *(["automatic corrections"] if export.corrections else []),
        f"{warnings} warning{'' if warnings == 1 else 's'}, given in full later" if warnings else "no warnings",
    ]
    return " · ".join(facts)


def write_first_page(
    pages: Pages, evaluation: Evaluation, export: Export, look: Look, title: str
) -> list[Continuation]:
    """Write the page, and return the lists that `write_continuations` must finish."""
    budget = evaluation.budget
    pages.new_page()
    pages.paragraph(shortened(title, _TITLE_WIDTH, _TITLE_SIZE), size=_TITLE_SIZE, weight="bold")
    pages.skip(-9)
    pages.paragraph(_provenance_line(evaluation, export), size=SMALL_SIZE, color=SECONDARY_COLOUR)
    pages.skip(6)
    if statement := channel_statement(evaluation):
        pages.paragraph(statement, weight="bold")
    pages.paragraph(headline(budget), size=11, weight="bold")
    pages.skip(-5)
    pages.paragraph(details(budget))
    if evaluation.polarisation:
        pages.paragraph(leakage_summary(evaluation))
    if what_if := what_if_statement(evaluation):
        pages.paragraph(what_if, weight="bold", color=WARNING_COLOUR)
    continuations = _write_plots_and_budget(pages, evaluation, export, look)
    listings = (
        provenance.left_out(evaluation),
        provenance.corrections(evaluation),
        provenance.inputs(export),
    )
    return continuations + _write_listings(pages, listings)


def write_continuations(pages: Pages, continuations: Sequence[Continuation]) -> None:
    """Write in full each list that the first page cut short, and tell the first page where it is."""
    for listing, hidden, reference in continuations:
        pages.heading(f"{listing.title}, in full ({_count(listing.entries)})")
        reference.set_text(f"And {hidden:,} more. The full list starts on page {len(pages.figures)}.")
        for entry in listing.entries:
            pages.entry(entry.text, entry.remark)
        pages.skip(6)
