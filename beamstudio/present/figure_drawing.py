"""Draws one of the app's plots for a journal: a column wide, on white, with its legend below the axes."""

import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Affine2D

from .colour_ticks import colour_ticks
from .figures import CurveFigure, Dots, ImageFigure, Limits
from .typesetting import replace_missing_glyphs

_COLUMN_INCHES = 3.5
"""About the width of one column in ApJ, A&A, MNRAS and Physical Review."""
_PLOT_INCHES = 2.6
_TEXT_LINE_INCHES = 0.16
_DOTS_PER_INCH = 600
"""For a PNG file, and for the pixels of an image in a vector file. Journals ask for at least 300."""
_LINE_LENGTH, _Y_LABEL_LENGTH = 50, 36
"""Characters that fit across the figure, and along its y axis."""
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "text.usetex": False,
    # Journals refuse the Type 3 fonts that are the default.
    "pdf.fonttype": 42,
}
_COLOURS = {
    "main": "#000000",
    "second": "#3b5bdb",
    "third": "#8e44ad",
    "faint": "#66717f",
    "reference": "#c92a2a",
    "warning": "#9a5b00",
    "good": "#1b7a43",
    "band": "#3b5bdb",
    "border": "#8a94a0",
}
_EXCLUDED = "#d3d9e2"
_SUBSCRIPT = re.compile(r"(²?)(?:_\{(ℓ)\}|_(ℓm?)|(?:(?<=\b[ωAnN])_(b|c|s|eff)\b))")


def _typeset(text: str, length: int = _LINE_LENGTH) -> str:
    """Wrap a label, and turn our own subscripts into mathematics. A dollar in a user's text stays a dollar."""

    def subscript(match: re.Match[str]) -> str:
        letters = (match[2] or match[3] or "").replace("ℓ", r"\ell ") or rf"\mathrm{{{match[4]}}}"
        return f"${'^2' if match[1] else ''}_{{{letters}}}$"

    wrapped = textwrap.fill(replace_missing_glyphs(text.replace("_{ℓ}", "_ℓ")), length)
    return _SUBSCRIPT.sub(subscript, wrapped.replace("$", r"\$"))


def _add_legend(page: Any, entries: list[tuple[Any, str]]) -> None:
    """Put the labelled entries below the axes, and make the page taller to hold them."""
    entries = [(handle, label) for handle, label in entries if label]
    if not entries:
        return
    longest = max(len(label) for _, label in entries)
    columns = int(np.clip(_LINE_LENGTH // (longest + 5), 1, 4))
    labels = [_typeset(label) for _, label in entries]
    # A label that starts with an underscore would be dropped, so the texts are set afterwards.
    legend = page.legend(
        [handle for handle, _ in entries],
        ["-"] * len(labels),
        loc="outside lower center",
        ncols=columns,
        columnspacing=1,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    rows = -(-sum(label.count("\n") + 1 for label in labels) // columns)
    page.set_figheight(page.get_figheight() + rows * _TEXT_LINE_INCHES)


def _space_ticks(axis: Any, limits: Limits, *, is_log: bool = False) -> None:
    """Label few enough ticks to fit. A logarithmic axis of under two decades is labelled in plain numbers."""
    if is_log and limits[1] >= 100 * limits[0]:
        return
    if is_log and limits[1] > 10 * limits[0]:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    if is_log:
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _draw_curves(page: Any, figure: CurveFigure) -> None:
    axes, panel, entries = page.subplots(), figure.panel, []
    axes.set(xlabel=_typeset(figure.x_label), ylabel=_typeset(figure.y_label or panel.title, _Y_LABEL_LENGTH))
    if figure.y_label:
        axes.set_title(_typeset(panel.title))
    if points := figure.points:
        entries.append((axes.errorbar(figure.x, points.y, points.error, fmt="ko", ms=2.5, lw=0.8), points.label))
    for line in panel.lines:
        colour = _COLOURS.get(line.colour, line.colour)
        style = {"lw": 2.2 if line.bold else 1.0, "zorder": 3 if line.dashed else 2}
        entries.append(
            (axes.plot(figure.x, line.y, "--" if line.dashed else "-", color=colour, **style)[0], line.label)
        )
    for band in panel.bands:
        colour = _COLOURS.get(band.colour, band.colour)
        entries.append((axes.fill_between(figure.x, band.low, band.high, color=colour, alpha=0.25, lw=0), band.label))
    entries += [(axes.axvline(x, color=_COLOURS["warning"], lw=0.8, ls="-."), label) for x, label in figure.marks]
    axes.set(xlim=figure.limits[0], ylim=figure.limits[1])
    for set_scale, is_log in zip((axes.set_xscale, axes.set_yscale), figure.logs, strict=True):
        set_scale("log" if is_log else "linear")
    for axis, limits, is_log in zip((axes.xaxis, axes.yaxis), figure.limits, figure.logs, strict=True):
        _space_ticks(axis, limits, is_log=is_log)
    if figure.categories:
        axes.set_xticks([at for at, _ in figure.categories], [_typeset(name) for _, name in figure.categories])
    axes.tick_params(which="both", direction="in", top=True, right=True)
    _add_legend(page, entries)


def _draw_image(page: Any, figure: ImageFigure) -> None:
    axes, content = page.subplots(), figure.content
    low, high = figure.stretch(np.array(figure.span, float))
    shades = (figure.stretch(content.values) - low) / (high - low)
    colours = ScalarMappable(Normalize(0, 1), ListedColormap(figure.colours / 255))
    if isinstance(content, Dots):
        fills: Any = colours.to_rgba(np.nan_to_num(shades))
        fills = [
            fill if known else _EXCLUDED
            for fill, known in zip(fills, content.enabled & np.isfinite(shades), strict=True)
        ]
        centres = np.column_stack([content.centres.real, content.centres.imag])
        size = content.diameter
        discs = EllipseCollection(size, size, 0, units="xy", offsets=centres, offset_transform=axes.transData)
        discs.set(facecolor=fills, edgecolor=_COLOURS["faint"], linewidth=0.2)
        axes.add_collection(discs)
    else:
        (a, b), (c, d) = content.matrix
        placed = Affine2D.from_values(a, c, b, d, *map(float, content.offsets(0.0, 0.0))) + axes.transData
        axes.imshow(shades, colours.cmap, colours.norm, origin="lower", interpolation="nearest", transform=placed)
    entries = []
    for outline in figure.outlines:
        lines = LineCollection(outline.lines, colors=outline.colour, linewidths=0.6)
        entries.append((axes.add_collection(lines), outline.label))
    for (x, y), text in figure.texts.items():
        axes.text(x, y, _typeset(text), color="white", va="top", fontsize=6, clip_on=True)
    for axis, limits in zip((axes.xaxis, axes.yaxis), figure.limits, strict=True):
        _space_ticks(axis, limits)
    if figure.ticks:
        for set_ticks, ticks in zip((axes.set_xticks, axes.set_yticks), figure.ticks, strict=True):
            set_ticks([at for at, _ in ticks], [label for _, label in ticks])
    (left, right), (bottom, top) = figure.limits
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", title=_typeset(figure.title))
    axes.set(xlabel=figure.axis_labels[0], ylabel=figure.axis_labels[1])
    bar = page.colorbar(colours, ax=axes, location="bottom", aspect=30, pad=0.03)
    ticks = colour_ticks(figure.span, figure.stretch, 5)
    bar.set_ticks([at for at, _ in ticks], labels=[label for _, label in ticks])
    label = "\n".join(_typeset(text) for text in (figure.value_label, figure.caption) if text and text != "value")
    bar.set_label(label)
    height = _PLOT_INCHES * float(np.clip((top - bottom) / (right - left), 0.3, 1.2))
    page.set_figheight(height + (8 + label.count("\n")) * _TEXT_LINE_INCHES)
    _add_legend(page, entries)


def draw_figure(path: Path, figure: CurveFigure | ImageFigure, file_format: str) -> None:
    """Write the figure as "pdf", "svg" or "png". Curves and text are vectors in the first two."""
    with rc_context(_STYLE):
        page = Figure((_COLUMN_INCHES, _PLOT_INCHES), layout="constrained", facecolor="white")
        if isinstance(figure, CurveFigure):
            _draw_curves(page, figure)
        else:
            _draw_image(page, figure)
        page.savefig(path, format=file_format, dpi=_DOTS_PER_INCH, facecolor="white")
