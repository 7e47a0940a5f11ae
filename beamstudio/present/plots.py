"""The app's plots, drawn by matplotlib so that they need no display."""

import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..core.arrays import Array
from ..core.units import display_unit
from ..evaluation.evaluate import Evaluation
from ..evaluation.verify.window import Verified
from ..simulation.experiment import NEGLIGIBLE_BIAS, Outcome
from . import beam_pictures, panels, polarised_views, window_views
from .leakage_views import LeakageView
from .typesetting import replace_missing_glyphs

_COLOURS = {
    "main": "#16212e",
    "second": "#3b5bdb",
    "third": "#8e44ad",
    "faint": "#8a94a0",
    "reference": "#c92a2a",
    "warning": "#9a5b00",
    "good": "#1b7a43",
    "band": "#3b5bdb",
    "border": "#8a94a0",
}
_MAX_POINTS = 800
"""Points on a curve: more than a printed plot resolves."""
STYLE = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
}


def _label(text: str) -> str:
    """Our own subscripts become mathematics; a dollar in a user's text stays a dollar."""
    return re.sub(r"_\{ℓ\}", r"$_\\ell$", replace_missing_glyphs(text).replace("$", r"\$"))


def _draw_panel(axes: Any, ell: Array, panel: panels.Panel) -> None:
    drawn, handles = slice(None, None, max(1, len(ell) // _MAX_POINTS)), []
    for line in panel.lines:
        colour = _COLOURS.get(line.colour, line.colour)
        handles += axes.plot(ell[drawn], line.y[drawn], "--" if line.dashed else "-", color=colour, lw=1.2)
    for band in panel.bands:
        colour = _COLOURS.get(band.colour, band.colour)
        handles.append(axes.fill_between(ell[drawn], band.low[drawn], band.high[drawn], color=colour, alpha=0.18, lw=0))
    labels = [line.label for line in panel.lines] + [band.label for band in panel.bands]
    labelled = [(handle, label) for handle, label in zip(handles, labels, strict=True) if label]
    legend = axes.legend(
        [handle for handle, _ in labelled],
        ["-"] * len(labelled),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.24),
        ncols=3 if max((len(label) for _, label in labelled), default=0) < 16 else 2,
        frameon=False,
        fontsize=7,
        columnspacing=1,
        handlelength=1.5,
    )
    for text, (_, label) in zip(legend.get_texts(), labelled, strict=True):
        text.set_text(_label(label if len(label) <= 24 else label[:23] + "…"))
    axes.set(title=_label(panel.title), xlabel="Multipole ℓ")
    axes.grid(alpha=0.2)


def _set_axes(
    axes: Any, zoom: Mapping[str, Any], x: tuple[float, float], y: tuple[float, float], logs: tuple[bool, bool]
) -> None:
    (low, high), (log_x, log_y) = zoom.get("y", y), logs
    axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
    margin = (high / low) ** 0.04 if log_y else 0.04 * (high - low)
    axes.set(xlim=zoom.get("x", x), ylim=(low / margin, high * margin) if log_y else (low - margin, high + margin))


def _draw_beam(axes: Any, picture: beam_pictures.Picture) -> None:
    unit, _, name = display_unit(picture.radius)
    extent = np.array([-1, 1, -1, 1]) * picture.radius / unit
    axes.imshow(np.sqrt(picture.values.clip(0)), origin="lower", extent=extent, cmap="magma", interpolation="bicubic")
    lines = axes.contour(
        picture.values, sorted(beam_pictures.LEVELS), extent=extent, colors=["w", "w", "k", "k"], linewidths=0.6
    )
    axes.clabel(lines, fmt=lambda level: f"{level:.0%}", fontsize=6)
    axes.set(title=_label(picture.title), xlabel=f"x ({name})", ylabel=f"y ({name})")


def draw_window(figure: Any, evaluation: Evaluation, look: panels.Look, shape: tuple[int, int]) -> None:
    """The Window page, on a grid of this many rows and columns."""
    result, references = evaluation.result, (*evaluation.windows, *look.pins)
    beam_axes, *curve_axes = figure.subplots(*shape).flat
    _draw_beam(beam_axes, beam_pictures.average_picture(evaluation))
    # All the plots share the main one's range of ℓ.
    shared_zoom = {axis: limits for axis, limits in look.zooms.get("window", {}).items() if axis == "x"}
    plots = window_views.window_panels(evaluation, references, None, look.log_power)
    for axes, (topic, shown) in zip(curve_axes, plots.items(), strict=True):
        _draw_panel(axes, result.ell, shown.panel)
        zoom = {**look.zooms.get(topic, {}), **shared_zoom}
        if shown.y_span and "x" not in zoom:
            y_span = shown.y_span
        else:
            low, high = zoom.get("x", (0, result.lmax))
            high = min(high, max(shown.last, low))
            y_span = panels.y_span(shown.panel, result.ell, low, high, whole="x" not in zoom, log=shown.log_y)
        _set_axes(axes, zoom, (float(look.log_ell), result.lmax), y_span, (look.log_ell, shown.log_y))
        if topic != "pixel window" and (mark := window_views.accuracy_mark(evaluation)):
            _draw_mark(axes, *mark)


def _draw_mark(axes: Any, ell: int, label: str) -> None:
    colour = _COLOURS["warning"]
    axes.axvline(ell, color=colour, lw=0.8, ls="--")
    axes.annotate(
        label,
        (ell, 0.03),
        xycoords=axes.get_xaxis_transform(),
        xytext=(2, 0),
        textcoords="offset points",
        rotation=90,
        fontsize=6,
        color=colour,
    )


def draw_polarisation(figure: Any, evaluation: Evaluation, look: panels.Look) -> None:
    """The spurious BB, and the three elements of the beam matrix that usually matter most."""
    bb_axes, *element_axes = figure.subplots(2, 2).flat
    ell, panel = polarised_views.spurious_bb_panel(evaluation)
    _draw_panel(bb_axes, ell, panel)
    # Saved studies store this plot's zoom under the key "false BB".
    zoom, x_span = look.zooms.get("false BB", {}), (2, evaluation.result.lmax)
    _set_axes(bb_axes, zoom, x_span, polarised_views.bb_span(panel), (True, True))
    for axes, name in zip(element_axes, ("w_tt_bb", "w_ee_bb", "w_tt_te"), strict=True):
        _draw_panel(axes, *polarised_views.element_panel(evaluation, name))


def draw_leakage(figure: Any, view: LeakageView) -> None:
    """The radial Q and U of a planet's maps, and the leakage beams."""
    *map_axes, gamma_axes = figure.subplots(1, 3, width_ratios=(1, 1, 1.4))
    unit, _, unit_name = display_unit(view.radius)
    extent, largest = np.array([-1, 1, -1, 1]) * view.radius / unit, view.largest_percent
    for axes, (title, image) in zip(map_axes, view.images().items(), strict=True):
        drawn = axes.imshow(image.values, origin="lower", extent=extent, cmap="RdBu_r", vmin=-largest, vmax=largest)
        axes.set(title=title, xlabel=f"x ({unit_name})", ylabel=f"y ({unit_name})")
    figure.colorbar(drawn, ax=map_axes, location="bottom", shrink=0.6, label=_label(f"% of the peak of {view.name}"))
    _draw_panel(gamma_axes, view.ell, view.panel())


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
