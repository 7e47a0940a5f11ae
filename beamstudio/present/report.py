"""The plots and the PDF report, drawn by matplotlib so that they need no display."""

import re
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..core.units import DEGREE, display_unit, show_angle
from ..evaluation.evaluate import Evaluation
from ..formats.windows.export import Export
from ..verify.experiment import LIMIT, Outcome
from . import views
from .advice import advice
from .verdict import verdict

_COLOURS = {
    "main": "#16212e",
    "second": "#3b5bdb",
    "third": "#8e44ad",
    "faint": "#8a94a0",
    "reference": "#c92a2a",
    "warning": "#9a5b00",
}
_STYLE = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
}
# The second font has the ℓ that the first lacks.
_TYPED = ["DejaVu Sans Mono", "DejaVu Sans"]
_A4 = (8.27, 11.69)
_MOST_ROWS, _LINES_ON_A_PAGE, _COLUMNS = 24, 78, 112


def _label(text: str) -> str:
    """Our own subscripts become mathematics; a dollar in a user's text stays a dollar."""
    return re.sub(r"_\{ℓ\}", r"$_\\ell$", text.replace("$", r"\$"))


def _draw_panel(axes: Any, panel: views.Panel, evaluation: Evaluation) -> None:
    result, handles = evaluation.result, []
    some = slice(None, None, max(1, len(result.ell) // 800))
    ell = result.ell[some]
    for line in panel.lines:
        colour = _COLOURS.get(line.colour, line.colour)
        handles += axes.plot(ell, line.y[some], "--" if line.dashed else "-", color=colour, lw=1.2)
    if panel.band:
        handles.append(
            axes.fill_between(ell, panel.band[1][some], panel.band[2][some], color="#3b5bdb", alpha=0.15, lw=0)
        )
    for band in panel.errors:
        colour = _COLOURS.get(band.colour, band.colour)
        handles.append(axes.fill_between(ell, band.low[some], band.high[some], color=colour, alpha=0.25, lw=0))
    if result.trusted is not None:
        axes.axvspan(result.trusted, result.lmax, color="#8a94a0", alpha=0.2, lw=0)
    labels = (
        [line.label for line in panel.lines]
        + ([panel.band[0]] if panel.band else [])
        + [band.label for band in panel.errors]
    )
    legend = axes.legend(
        handles,
        ["-"] * len(handles),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.24),
        ncols=3 if max(map(len, labels), default=0) < 16 else 2,
        frameon=False,
        fontsize=7,
        columnspacing=1,
        handlelength=1.5,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(_label(textwrap.shorten(label, 24, placeholder="…") if " " in label else label[:24]))
    axes.set(title=_label(panel.title), xlabel="Multipole ℓ", xlim=(0, result.lmax))
    axes.grid(alpha=0.2)


def _draw_beam(axes: Any, picture: views.Picture) -> None:
    unit, _, name = display_unit(picture.radius)
    extent = np.array([-1, 1, -1, 1]) * picture.radius / unit
    axes.imshow(np.sqrt(picture.values.clip(0)), origin="lower", extent=extent, cmap="magma", interpolation="bicubic")
    lines = axes.contour(
        picture.values, sorted(views.LEVELS), extent=extent, colors=["w", "w", "k", "k"], linewidths=0.6
    )
    axes.clabel(lines, fmt=lambda level: f"{level:.0%}", fontsize=6)
    axes.set(title=_label(picture.title), xlabel=f"x ({name})", ylabel=f"y ({name})")


def _plots(evaluation: Evaluation, size: tuple[float, float], shape: tuple[int, int]) -> Figure:
    result = evaluation.result
    compared = evaluation.references
    figure = Figure(size, layout=ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.15))
    first, *others = figure.subplots(*shape).flat
    _draw_beam(first, views.average_picture(evaluation))
    panels = [
        views.power_panel(result, compared),
        views.ratio_panel(result, compared),
        views.asymmetry_panel(evaluation, None),
        views.pixel_panel(result, compared),
        views.budget_panel(result) if evaluation.study.errors else views.size_panel(result),
    ]
    for axes, panel in zip(others, panels, strict=True):
        _draw_panel(axes, panel, evaluation)
    figure.suptitle(textwrap.fill(verdict(result, evaluation.risks), int(12 * size[0])), fontsize=10)
    return figure


def _detector_rows(evaluation: Evaluation) -> Iterator[str]:
    plan = evaluation.plan
    yield f"{'name':<28}{'FWHM':>18}{'ratio':>9}{'angle':>9}{'solid angle':>16}{'weight':>10}"
    rows = [
        row for row in zip(plan.study.beams, plan.detectors.responses, plan.shares.zeta, strict=True) if row[0].enabled
    ]
    for beam, response, zeta in rows[:_MOST_ROWS]:
        fit, omega = response.measured.fit, response.measured.solid_angle
        widths = f"{show_angle(fit.major, 4)} × {show_angle(fit.minor, 4)}"
        shape = f"{widths:>18}{fit.axis_ratio:>9.3f}{fit.angle / DEGREE:>8.1f}°"
        yield f"{beam.name[:27]:<28}{shape}{omega:>13.4g} sr{zeta:>10.1%}"
    if len(rows) > _MOST_ROWS:
        yield f"and {len(rows) - _MOST_ROWS} more"


def _on_one_line(toml: str) -> str:
    return re.sub(r"(?<=[\[,])\n\s*", " ", toml.strip()).replace(", ]", " ]").replace("\n", "; ")


def _text_pages(evaluation: Evaluation, export: Export) -> Iterator[Figure]:
    provenance = [f"{key}: {value}" for key, value in export.facts("plots of B² (power)").items()]
    provenance += [f"{source}  sha256 {digest}" for source, digest in export.inputs[:_MOST_ROWS]]
    sections = {
        "Detectors": list(_detector_rows(evaluation)),
        "Advice": [
            f"{number}. {str(step).replace('_ℓ', 'ℓ')}" for number, step in enumerate(advice(evaluation.result), 1)
        ],
        "Warnings": list(map(str, evaluation.notes)) or ["None."],
        "Provenance": provenance,
        "Study": [_on_one_line(part) for part in export.study.split("\n\n")[: _MOST_ROWS + 1]],
    }
    lines: list[tuple[str, bool]] = []
    for title, paragraphs in sections.items():
        wrapped = [line for text in paragraphs for line in textwrap.wrap(text, _COLUMNS, subsequent_indent="   ")]
        lines += [(title, True), *((line, False) for line in wrapped), ("", False)]
    for first in range(0, len(lines) - 1, _LINES_ON_A_PAGE):
        page = Figure(_A4)
        for row, (line, heading) in enumerate(lines[first : first + _LINES_ON_A_PAGE]):
            font: dict[str, Any] = {"size": 10, "weight": "bold"} if heading else {"size": 7.5, "family": _TYPED}
            page.text(0.07, 0.95 - 0.0116 * row, line, parse_math=False, **font)
        yield page


def write_figure(path: Path, evaluation: Evaluation, export: Export, form: str) -> None:
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        if form != "pdf":
            about = {"Description": "\n".join(export.comments("plots of B^2 (power)"))}
            _plots(evaluation, (12, 7.5), (2, 3)).savefig(path, format=form, dpi=150, metadata=about)
            return
        with PdfPages(path, metadata={"Title": "Effective window function"}) as pdf:
            for page in (_plots(evaluation, _A4, (3, 2)), *_text_pages(evaluation, export)):
                pdf.savefig(page)


def write_verification_figure(path: Path, outcome: Outcome, form: str) -> None:
    with rc_context(_STYLE):
        figure = Figure((12, 7.5), layout="constrained")
        drawn: dict[Any, Any] = figure.subplot_mosaic(
            [["percent"] * 2 + ["bias"] * 2 + ["spectrum"] * 2, ["map"] * 3 + ["less"] * 3]
        )
        share, bias, spectrum, *maps = drawn.values()
        judged = outcome.judgement
        share.axhspan(-100 * judged.tolerance, 100 * judged.tolerance, color="#3b5bdb", alpha=0.15, lw=0)
        share.errorbar(outcome.centres, 100 * judged.bias, 100 * judged.error, fmt="o", color=_COLOURS["main"], ms=3)
        share.plot(outcome.centres, 100 * judged.patch, "--", color=_COLOURS["faint"])
        share.set(title="The window's bias (%); dashed: the patch's own", xlabel="Multipole ℓ")
        bias.axhspan(-LIMIT, LIMIT, color="#3b5bdb", alpha=0.15, lw=0)
        bias.errorbar(outcome.centres, outcome.bias, outcome.bias_error, fmt="o", color=_COLOURS["main"], ms=3)
        if outcome.exact_bias is not None:
            bias.plot(outcome.centres, outcome.exact_bias, "--", color=_COLOURS["second"])
        bias.set(
            title="Mean bias λ, in error bars" + " (dashed: exact)" * (outcome.exact_bias is not None),
            xlabel="Multipole ℓ",
        )
        power = outcome.input_power
        spectrum.plot(outcome.centres, power, color=_COLOURS["faint"])
        spectrum.errorbar(
            outcome.centres,
            power * outcome.recovered.mean(axis=1),
            power * outcome.errors,
            fmt="o",
            color=_COLOURS["main"],
            ms=3,
        )
        spectrum.set(title="Recovered ℓ(ℓ+1)C/2π (µK²); line: input", xlabel="Multipole ℓ")
        spectrum.set_ylim(0, 1.6 * power.max())
        side = np.degrees(outcome.patch.size * outcome.patch.step)
        for axes, image, title in zip(
            maps, outcome.maps, ("One map (µK)", "Real beams minus round beam (µK)"), strict=True
        ):
            top = max(np.nanmax(np.abs(image)), 1e-9)
            figure.colorbar(
                axes.imshow(image, origin="lower", extent=(0, side, 0, side), cmap="RdBu_r", vmin=-top, vmax=top)
            )
            axes.set(title=title, xlabel="x (deg)", ylabel="y (deg)")
        figure.suptitle(textwrap.fill(f"{outcome.verdict()} {outcome.patch.description}", 140), fontsize=9)
        figure.savefig(path, format=form, dpi=150)
