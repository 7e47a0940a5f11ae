"""The app's plots, drawn by matplotlib so that they need no display."""

import math
import re
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from matplotlib.transforms import offset_copy

from ..core.arrays import Array
from ..core.units import display_unit
from ..evaluation.evaluate import Evaluation
from ..evaluation.remarks import NEGATIVE_POWER
from ..evaluation.verify.window import Verified
from ..formats.windows.export import Export
from ..simulation.experiment import NEGLIGIBLE_BIAS, Outcome
from . import beam_pictures, panels, polarised_views, window_views
from .leakage_views import LeakageView
from .typesetting import WARNING_COLOUR, replace_missing_glyphs, shortened, text_width, wrap

_COLOURS = {
    "main": "#16212e",
    "second": "#3b5bdb",
    "third": "#8e44ad",
    "faint": "#8a94a0",
    "reference": "#c92a2a",
    "warning": WARNING_COLOUR,
    "good": "#1b7a43",
    "band": "#3b5bdb",
    "border": "#8a94a0",
}
_MAX_POINTS = 800
"""Points on a curve: more than a printed plot resolves."""
_TITLE_SIZE, _LEGEND_SIZE = 8.5, 7
STYLE = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": _TITLE_SIZE,
    # A title at a fixed height, and subscripts in the text's own font, save measuring the axes and embedding a font.
    "axes.titley": 1.0,
    "mathtext.default": "regular",
}
_LEGEND_DROP, _LEGEND_ROW, _LEGEND_KEY = 28, 10.5, 24
"""In points: from the axes down to the legend; one of its rows; and the width of a key with the gaps beside it."""
_LOG_TICKS = 7
_BOLD_LINE = 2.0
_WIDE_RANGE = 100
"""A logarithmic axis that spans this factor has at least two powers of ten to label."""
_LOWEST_WINDOW = 1e-6
"""The foot of the exported window's logarithmic axis, if the window falls further."""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Plot = Callable[[Any], float]
"""Draws one plot in the axes that it is given, and returns the height in points of the legend below them."""


def _label(text: str) -> str:
    """Our own subscripts become mathematics; a dollar in a user's text stays a dollar."""
    return re.sub(r"_\{ℓ\}", r"$_\\ell$", replace_missing_glyphs(text).replace("$", r"\$"))


def _width(axes: Any) -> float:
    """In points."""
    return float(axes.bbox.width * 72 / axes.figure.dpi)


def _set_title(axes: Any, title: str) -> None:
    # A subscript's markup is measured as the one character that it draws.
    lines = wrap(title.replace("_{ℓ}", "ₗ"), _width(axes), _TITLE_SIZE)
    axes.set_title(_label("\n".join(lines).replace("ₗ", "_{ℓ}")))


def line_style(line: panels.Line) -> dict[str, Any]:
    """A curve's colour, dashes and width, as matplotlib's keywords."""
    width = _BOLD_LINE if line.bold else 1.2
    return {"color": _COLOURS.get(line.colour, line.colour), "ls": "--" if line.dashed else "-", "lw": width}


def _draw_legend(axes: Any, entries: list[tuple[Any, str]]) -> float:
    if not entries:
        return 0.0
    labels = [shortened(label, _width(axes), _LEGEND_SIZE) for _, label in entries]
    widest = max(text_width(label, _LEGEND_SIZE) for label in labels) + _LEGEND_KEY
    columns = min(max(int((_width(axes) + _LEGEND_KEY) / widest), 1), len(labels))
    legend = axes.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=offset_copy(axes.transAxes, axes.figure, -_LEGEND_KEY, -_LEGEND_DROP, "points"),
        ncols=columns,
        frameon=False,
        fontsize=_LEGEND_SIZE,
        columnspacing=1,
        handlelength=1.7,
        borderaxespad=0,
    )
    # Set afterwards, since matplotlib hides a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(_label(label))
    return _LEGEND_ROW * math.ceil(len(labels) / columns)


def draw_panel(
    axes: Any,
    x: Array,
    panel: panels.Panel,
    x_title: str = "Multipole ℓ",
    keyed_elsewhere: Collection[str] = (),
    mark: tuple[int, str] | None = None,
) -> float:
    """Draw a panel, with a vertical line at any `mark`, and return its legend's height in points.

    The legend omits the labels that are `keyed_elsewhere`.
    """
    # Points are spaced for both a linear and a logarithmic axis.
    spacings = (np.linspace(1, len(x), _MAX_POINTS), np.geomspace(1, len(x), _MAX_POINTS // 8))
    drawn, handles = np.unique(np.concatenate(spacings).round().astype(int)) - 1, []
    for line in panel.lines:
        handles += axes.plot(x[drawn], line.y[drawn], **line_style(line))
    for band in panel.bands:
        colour = _COLOURS.get(band.colour, band.colour)
        handles.append(axes.fill_between(x[drawn], band.low[drawn], band.high[drawn], color=colour, alpha=0.18, lw=0))
    labels = [line.label for line in panel.lines] + [band.label for band in panel.bands]
    if mark:
        handles.append(axes.axvline(mark[0], color=WARNING_COLOUR, lw=1.2, ls=":"))
        labels.append(mark[1])
    _set_title(axes, panel.title)
    # A common factor above the axis would run into the title.
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.6g}".replace("e-0", "e-").replace("-", "−"))
    axes.set_xlabel(x_title)
    axes.locator_params(nbins=5)
    axes.grid(alpha=0.2)
    entries = zip(handles, labels, strict=True)
    return _draw_legend(axes, [(handle, label) for handle, label in entries if label and label not in keyed_elsewhere])


def _power_of_ten(value: float, _position: int) -> str:
    exponent = round(math.log10(value))
    return f"{value:g}" if -2 <= exponent <= 3 else "10" + str(exponent).translate(_SUPERSCRIPTS)


def _set_axes(
    axes: Any, zoom: Mapping[str, Any], x: tuple[float, float], y: tuple[float, float], logs: tuple[bool, bool]
) -> None:
    (low, high), (log_x, log_y) = zoom.get("y", y), logs
    axes.set(**{scale: "log" for scale, is_log in (("xscale", log_x), ("yscale", log_y)) if is_log})
    margin = (high / low) ** 0.04 if log_y else 0.04 * (high - low)
    axes.set(xlim=zoom.get("x", x), ylim=(low / margin, high * margin) if log_y else (low - margin, high + margin))
    for axis, is_log in zip((axes.xaxis, axes.yaxis), logs, strict=True):
        first, last = axis.get_view_interval()
        # Over a wide range, minor ticks and typeset labels add little, and take most of the time to draw.
        if is_log and last > _WIDE_RANGE * first:
            axis.set_major_locator(LogLocator(numticks=_LOG_TICKS))
            axis.set_major_formatter(FuncFormatter(_power_of_ten))
            axis.set_minor_locator(NullLocator())


def _draw_beam(axes: Any, picture: beam_pictures.Picture) -> float:
    unit, _, name = display_unit(picture.radius)
    extent = np.array([-1, 1, -1, 1]) * picture.radius / unit
    axes.imshow(np.sqrt(picture.values.clip(0)), origin="lower", extent=extent, cmap="magma", interpolation="bicubic")
    lines = axes.contour(
        picture.values, sorted(beam_pictures.LEVELS), extent=extent, colors=["w", "w", "k", "k"], linewidths=0.6
    )
    axes.clabel(lines, fmt=lambda level: f"{level:.0%}", fontsize=6)
    axes.set(xlabel=f"x ({name})", ylabel=f"y ({name})", title=_label(picture.title))
    return 0.0


def _draw_shown(
    axes: Any,
    evaluation: Evaluation,
    shown: panels.Shown,
    zoom: Mapping[str, Any],
    *,
    log_ell: bool,
    marked: bool = True,
    keyed_elsewhere: Collection[str] = (),
) -> float:
    result = evaluation.result
    mark = window_views.accuracy_mark(evaluation) if marked else None
    legend_height = draw_panel(axes, result.ell, shown.panel, keyed_elsewhere=keyed_elsewhere, mark=mark)
    if shown.y_span and "x" not in zoom:
        y_span = shown.y_span
    else:
        low, high = zoom.get("x", (0, result.lmax))
        high = min(high, max(shown.last, low))
        y_span = panels.y_span(shown.panel, result.ell, low, high, whole="x" not in zoom, log=shown.log_y)
    _set_axes(axes, zoom, (float(log_ell), result.lmax), y_span, (log_ell, shown.log_y))
    return legend_height


def draw_exported_window(axes: Any, evaluation: Evaluation, export: Export, look: panels.Look) -> float:
    """The window exactly as the files hold it, with its pixel window and normalisation. It is never zoomed."""
    result, window = evaluation.result, export.columns["window2"]
    lines = [panels.Line("exported", window, "main")]
    if look.log_power and window.min() < NEGATIVE_POWER:
        lines.append(panels.Line("exported, where negative", -window, "third"))
    if result.includes_pixel:
        lines.append(panels.Line("without the pixel window", export.columns["b2_eff"], "faint", dashed=True))
    title = "Exported window B²_{ℓ}" + (" Π²_{ℓ}" if result.includes_pixel else "")
    if export.normalised_at:
        title += f", 1 at ℓ = {export.normalised_at}"
    panel = panels.Panel(title, lines)
    low, high = panels.y_span(panel, result.ell, 0, result.lmax, whole=True, log=True)
    shown = panels.Shown(panel)
    if look.log_power and high > _WIDE_RANGE * low:
        shown = panels.Shown(panel, True, (max(low, _LOWEST_WINDOW * high), high))
    legend_height = _draw_shown(axes, evaluation, shown, {}, log_ell=look.log_ell)
    for line in (axes.lines[0], axes.get_legend().get_lines()[0]):
        line.set_linewidth(_BOLD_LINE)
    return legend_height


def draw_budget(
    axes: Any, evaluation: Evaluation, panel: panels.Panel, look: panels.Look, keyed_elsewhere: Collection[str]
) -> float:
    """The error budget, from 1/300 of the tolerance to 30 times it."""
    tolerance = 100 * evaluation.result.tolerance
    shown = panels.Shown(panel, True, (tolerance / 300, 30 * tolerance))
    return _draw_shown(axes, evaluation, shown, {}, log_ell=look.log_ell, keyed_elsewhere=keyed_elsewhere)


def window_plots(evaluation: Evaluation, look: panels.Look) -> dict[str, Plot]:
    """The beam and the Window page's plots as they are zoomed, by topic. Those that would be flat are left out."""
    result, study = evaluation.result, evaluation.study
    # That comparison is with a study that the reader never sees, and takes in every change that was made since.
    pins = (pin for pin in look.pins if pin.name != window_views.GHOST)
    views = window_views.window_panels(evaluation, (*evaluation.windows, *pins), None, look.log_power)
    if not result.includes_pixel and len(views["pixel window"].panel.lines) == 1:
        del views["pixel window"]
    if not study.epsilon:
        del views["size error"]
    # All the plots share the main one's range of ℓ.
    shared_zoom = {axis: limits for axis, limits in look.zooms.get("window", {}).items() if axis == "x"}
    plots: dict[str, Plot] = {"beam": partial(_draw_beam, picture=beam_pictures.average_picture(evaluation))}
    for topic, shown in views.items():
        zoom, marked = {**look.zooms.get(topic, {}), **shared_zoom}, topic != "pixel window"
        plots[topic] = partial(
            _draw_shown, evaluation=evaluation, shown=shown, zoom=zoom, log_ell=look.log_ell, marked=marked
        )
    return plots


def panel_plot(x: Array, panel: panels.Panel, x_title: str = "Multipole ℓ") -> Plot:
    """A panel on linear axes that fit it."""
    return partial(draw_panel, x=x, panel=panel, x_title=x_title)


def polarisation_plots(evaluation: Evaluation, look: panels.Look) -> list[Plot]:
    """The spurious BB, and the three elements of the beam matrix that usually matter most."""

    def draw_bb(axes: Any) -> float:
        ell, panel = polarised_views.spurious_bb_panel(evaluation)
        bands = [band._replace(label=band.label or "range of the fit for r") for band in panel.errors]
        legend_height = draw_panel(axes, ell, replace(panel, errors=bands))
        # Saved studies store this plot's zoom under the key "false BB".
        zoom, x_span = look.zooms.get("false BB", {}), (2, evaluation.result.lmax)
        _set_axes(axes, zoom, x_span, polarised_views.bb_span(panel), (True, True))
        return legend_height

    elements = (polarised_views.element_panel(evaluation, name) for name in ("w_tt_bb", "w_ee_bb", "w_tt_te"))
    return [draw_bb, *(panel_plot(ell, panel) for ell, panel in elements)]


def leakage_plots(view: LeakageView) -> list[Plot]:
    """The radial Q and U of a planet's maps, and the leakage beams."""
    unit, _, unit_name = display_unit(view.radius)
    extent, largest = np.array([-1, 1, -1, 1]) * view.radius / unit, view.largest_percent

    def draw_map(axes: Any, title: str, values: Array) -> float:
        drawn = axes.imshow(values, origin="lower", extent=extent, cmap="RdBu_r", vmin=-largest, vmax=largest)
        axes.set(title=f"{title} (% of T's peak)", xlabel=f"x ({unit_name})", ylabel=f"y ({unit_name})")
        axes.figure.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
        return 0.0

    maps = [partial(draw_map, title=title, values=image.values) for title, image in view.images().items()]
    return [*maps, panel_plot(view.ell, view.panel())]


def _draw_points(axes: Any, title: str, ell: Array, values: Array, errors: Array) -> None:
    axes.errorbar(ell, values, errors, fmt="o", color=_COLOURS["main"], ms=3)
    axes.set(title=title, xlabel="Multipole ℓ")


def _draw_biases(axes: Mapping[Any, Any], outcome: Outcome) -> None:
    window_bias, ell, power = outcome.window_bias, outcome.centres, outcome.input_power
    tolerance = 100 * window_bias.tolerance
    axes["percent"].axhspan(-tolerance, tolerance, color=_COLOURS["band"], alpha=0.15, lw=0)
    axes["percent"].plot(ell, 100 * window_bias.patch_bias, "--", color=_COLOURS["faint"])
    title = "The window's bias (%); dashed: the patch's own"
    _draw_points(axes["percent"], title, ell, 100 * window_bias.bias, 100 * window_bias.error)

    axes["bias"].axhspan(-NEGLIGIBLE_BIAS, NEGLIGIBLE_BIAS, color=_COLOURS["band"], alpha=0.15, lw=0)
    title = "Mean bias λ, in error bars"
    if outcome.exact_bias is not None:
        axes["bias"].plot(ell, outcome.exact_bias, "--", color=_COLOURS["second"])
        title += " (dashed: exact)"
    _draw_points(axes["bias"], title, ell, outcome.bias, outcome.bias_error)

    axes["spectrum"].plot(ell, power, color=_COLOURS["faint"])
    title = "Recovered ℓ(ℓ+1)C/2π (µK²); line: input"
    _draw_points(axes["spectrum"], title, ell, power * outcome.recovered.mean(axis=1), power * outcome.errors)
    axes["spectrum"].set_ylim(0, 1.6 * power.max())


def _draw_map(axes: Any, title: str, image: Array, side: float) -> None:
    largest = max(np.nanmax(np.abs(image)), 1e-9)
    drawn = axes.imshow(image, origin="lower", extent=(0, side, 0, side), cmap="RdBu_r", vmin=-largest, vmax=largest)
    axes.figure.colorbar(drawn)
    axes.set(title=title, xlabel="x (deg)", ylabel="y (deg)")


def write_verification_figure(path: Path, verified: Verified, form: str) -> None:
    """The Verify page: the window's bias in each band, one simulated map, and the leakage if it was tested."""
    outcome, leakage = verified.outcome, verified.leakage
    upper = ["percent"] * 2 + ["bias"] * 2 + ["spectrum"] * 2
    lower = ["map"] * 2 + ["residual"] * 2 + ["leakage"] * 2 if leakage else ["map"] * 3 + ["residual"] * 3
    with rc_context(STYLE):
        figure = Figure((12, 7.5), layout="constrained")
        axes: dict[Any, Any] = figure.subplot_mosaic([upper, lower])
        _draw_biases(axes, outcome)
        side = np.degrees(outcome.patch.size * outcome.patch.step)
        _draw_map(axes["map"], "One map (µK)", outcome.maps[0], side)
        _draw_map(axes["residual"], "Real beams minus symmetric beam (µK)", outcome.maps[1], side)
        if leakage:
            axes["leakage"].plot(outcome.centres, leakage.predicted["bb"], color=_COLOURS["second"])
            title = "Simulated spurious BB (µK²); line: predicted"
            _draw_points(axes["leakage"], title, outcome.centres, leakage.simulated["bb"], leakage.error["bb"])
        figure.suptitle(textwrap.fill(f"{verified.verdict()} {outcome.patch.description}", 140), fontsize=9)
        figure.savefig(path, format=form, dpi=150)
