"""The sections that follow the report's first page. Each writes nothing if it does not apply."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.reading import grouped_readings
from ...core.units import percent, show_angle
from ...evaluation.cache import Run, running
from ...evaluation.channel_overview import overview_of
from ...evaluation.evaluate import Evaluation
from ...formats.windows.export import Export
from ...study import options
from .. import channel_views, plots, polarised, stack_views
from ..advice import advice
from ..channel_facts import channel_statement, passband_lines
from ..detector_columns import FIGURES, figures
from ..panels import Look
from ..summary import map_weight_name
from ..typesetting import Pages
from .provenance import settings

PLOT_HEIGHT = 135
"""In points, so that three rows of plots fit on a page."""
_MAX_DETECTOR_ROWS, _MAX_READINGS, _MAX_STUDY_LINES = 120, 40, 60
"""Each is a page or two. Beyond that, the report says which export has the rest."""
_MAX_STACK_PLOTS = 4
"""With more stacks than this, their tables are given without plots."""
_TABULATED = (0.1, 0.25, 0.5, 0.75, 1)
"""The multipoles of the window's table, as fractions of the last one with signal."""
_FACT_TITLES = {
    "half_wave_plate": "Half-wave plate",
    "spectrum": "Input spectrum",
    "false_r": "Δr",
    "deprojection": "Deprojected",
    "what_if": "What-if values",
}


def source_title(source: str) -> str:
    """A source of error as a table's label."""
    title = source.removeprefix("the ")
    return title[0].upper() + title[1:] if title[0].isascii() else title


def error_text(size: float) -> str:
    return "over 100%" if size > 1 else percent(size) if size else "0"


def write_plots(pages: Pages, drawn: Sequence[plots.Plot]) -> None:
    """Two to a row."""
    for start in range(0, len(drawn), 2):
        row = drawn[start : start + 2]
        pages.skip(max(plot(axes) for plot, axes in zip(row, pages.plot_row(len(row), PLOT_HEIGHT), strict=True)))


def write_curves(pages: Pages, evaluation: Evaluation, export: Export, look: Look) -> None:
    """The beam, the Window page's other plots, and a table of the window and its errors."""
    result, budget = evaluation.result, evaluation.budget
    pages.heading("The beam and the other curves", above_plots=PLOT_HEIGHT)
    drawn = plots.window_plots(evaluation, look)
    write_plots(pages, [plot for topic, plot in drawn.items() if topic != "error budget"])

    last = max(int(result.ell[result.has_signal].max(initial=0)), 1)
    ell = sorted({min(int(float(f"{last * fraction:.2g}")), result.lmax) for fraction in _TABULATED})
    curves = [("Exported window", "window2"), *([("Without the pixel window", "b2_eff")] * result.includes_pixel)]
    rows = [[title, *(f"{value:.5g}" for value in export.columns[name][ell])] for title, name in curves]
    if sizes := budget.ranked_sizes():
        for source, size in [*sizes, ("total error", budget.total)]:
            rows.append([source_title(source), *map(error_text, size[ell])])
    pages.heading("The window, and its errors in C_ℓ")
    pages.table(["", *(f"ℓ = {multipole}" for multipole in ell)], rows, 0.38)


def write_detectors(pages: Pages, evaluation: Evaluation) -> None:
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


def write_warnings(pages: Pages, evaluation: Evaluation) -> None:
    """Each warning with its remedy, the reasons for any automatic corrections, and the advice."""
    channels, wings = evaluation.pair.channels, []
    choices = [str(choice) for channel in channels for choice in channel.choices]
    for channel in channels:
        for beam, response in zip(channel.study.beams, channel.detectors.responses, strict=True):
            report = response.measured.wing_report
            if beam.enabled and report and (lines := [x for x in report.lines() if x not in " ".join(choices)]):
                wings.append(f"{beam.name}: {'; '.join(lines)}.")
    for heading, texts in (
        ("Warnings, and what to do", list(map(str, evaluation.notes))),
        ("Why the automatic corrections were chosen", choices),
        ("The beams' wings", wings),
        ("Advice", list(map(str, advice(evaluation.result)))),
    ):
        if texts:
            pages.heading(heading)
            pages.bullets(list(dict.fromkeys(texts)))


def write_readings(pages: Pages, export: Export) -> None:
    if not (groups := grouped_readings(export.readings)):
        return
    pages.heading("How the files were read")
    for heading, details in groups[:_MAX_READINGS]:
        pages.bullets([f"{heading}. {' '.join(f'{line[0].upper()}{line[1:]}.' for line in details)}"])
    if hidden := len(groups[_MAX_READINGS:]):
        pages.paragraph(f"An ECSV export lists these and {hidden:,} more.")


def write_stacks(pages: Pages, evaluation: Evaluation) -> None:
    """For each stack of planet maps: a row for each map, and how their windows differ."""
    stacks = [
        (beam, response.measured)
        for channel in evaluation.pair.channels
        for beam, response in zip(channel.study.beams, channel.detectors.responses, strict=True)
        if beam.enabled and beam.maps
    ]
    for beam, measured in stacks:
        figures_by_name, rows = stack_views.map_rows(measured), []
        for each in beam.maps:
            cells = ["–"] * 5
            if row := figures_by_name.get(each.name):
                cells = [show_angle(row.fwhm), f"{row.axis_ratio:.3f}", percent(row.noise)]
                cells += [error_text(row.weight_fraction), f"{row.score:.1f}σ" if row.score else "–"]
            status = "dropped" if not each.enabled else "no beam" if not row else "outlier" if row.outlier else "used"
            rows.append([each.name, *cells, status])
        pages.heading(f"The stack of {beam.name}")
        pages.table(["Map", "FWHM", "Axis ratio", "Noise/peak", "Weight", "From the rest", "Status"], rows)
        ell, panel = stack_views.window_difference_panel(measured, "")
        if len(ell) and len(stacks) <= _MAX_STACK_PLOTS:
            lines = [replace(line, label="a map") if line.label == "others" else line for line in panel.lines]
            panel = replace(panel, title=f"{panel.title}, for each map of {beam.name}", lines=lines)
            write_plots(pages, [plots.panel_plot(ell, panel)])


def write_passbands(pages: Pages, evaluation: Evaluation) -> None:
    """The passbands in words; and the first channel's as plots, with its foregrounds' windows."""
    if not (lines := passband_lines(evaluation)):
        return
    with running(Run()):
        overview, name = overview_of(evaluation), evaluation.channel.label
    pages.heading("Channel and passband", above_plots=PLOT_HEIGHT)
    pages.paragraph(f"{channel_statement(evaluation)} {channel_views.band_statement(overview) or ' '.join(lines)}")
    drawn = []
    if overview.chromaticities:
        drawn.append(plots.panel_plot(*channel_views.passband_panel(name, overview), "Frequency (GHz)"))
    if overview.power_ratios:
        drawn.append(plots.panel_plot(*channel_views.foreground_panel(name, overview)))
    write_plots(pages, drawn)


def _assumptions(evaluation: Evaluation) -> list[str]:
    result, study, summary = evaluation.result, evaluation.study, evaluation.pair.first.summary
    lines = [
        f"The window is {result.method.title}. It assumes that {result.method.assumes}.",
        f"The pixel window is {result.pixel_statement()}. The map's weights are: {map_weight_name(result)}.",
        f"Settings apart from the defaults: {settings('study', study) or 'none'}.",
    ]
    if study.angles is not None:
        lines.append(f"The orientations were typed in: {options.text(study.angles, 'angles')}.")
    if any(beam.x is not None for beam in study.beams) or study.beam_frame != "focal-plane":
        frame = "along their polarisation" if study.beam_frame == "polarisation" else "in the focal plane's frame"
        lines.append(f"The beams are drawn {frame}.")
    responses = zip(study.beams, evaluation.channel.detectors.responses, strict=True)
    lines += [
        f"Beams: {each}." for beam, response in responses if beam.enabled for each in response.measured.beam.assumed
    ]
    lines += [f"Scan: {convention}." for convention in summary.assumed] if summary else []
    lines += [
        f"{_FACT_TITLES.get(key, key)}: {fact}." for key, fact in polarised.polarisation_facts(evaluation).items()
    ]
    return list(dict.fromkeys(lines))


def write_study(pages: Pages, evaluation: Evaluation, export: Export) -> None:
    """The settings and assumptions, and the study's file, from which the window can be computed again."""
    pages.heading("The study")
    assumptions = _assumptions(evaluation)
    pages.bullets(assumptions[:_MAX_READINGS])
    if hidden := len(assumptions[_MAX_READINGS:]):
        pages.paragraph(f"There are {hidden:,} more conventions. An ECSV export lists them with each file's reading.")
    lines = [line for line in export.study.splitlines() if line]
    if len(lines) > _MAX_STUDY_LINES or sum(map(len, lines)) > 80 * _MAX_STUDY_LINES:
        pages.paragraph(f"The study's file, of {len(lines):,} lines, is too long to print. A .toml export holds it.")
        return
    pages.heading("The study's file")
    for line in lines:
        pages.entry(line)
