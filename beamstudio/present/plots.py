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
from ..simulation.experiment import LIMIT
from . import polarised_views, views
from .typesetting import printable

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
STYLE = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
}


def _label(text: str) -> str:
    """Our own subscripts become mathematics; a dollar in a user's text stays a dollar."""
    return re.sub(r"_\{ℓ\}", r"$_\\ell$", printable(text).replace("$", r"\$"))


def _draw_panel(axes: Any, ell: Array, panel: views.Panel) -> None:
    some, handles = slice(None, None, max(1, len(ell) // 800)), []
    for line in panel.lines:
        colour = _COLOURS.get(line.colour, line.colour)
        handles += axes.plot(ell[some], line.y[some], "--" if line.dashed else "-", color=colour, lw=1.2)
    for band in panel.bands:
        colour = _COLOURS.get(band.colour, band.colour)
        handles.append(axes.fill_between(ell[some], band.low[some], band.high[some], color=colour, alpha=0.18, lw=0))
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


def _frame(
    axes: Any, zoom: Mapping[str, Any], x: tuple[float, float], y: tuple[float, float], logs: tuple[bool, bool]
) -> None:
    (low, high), (log_x, log_y) = zoom.get("y", y), logs
    axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
    margin = (high / low) ** 0.04 if log_y else 0.04 * (high - low)
    axes.set(xlim=zoom.get("x", x), ylim=(low / margin, high * margin) if log_y else (low - margin, high + margin))


def _draw_beam(axes: Any, picture: views.Picture) -> None:
    unit, _, name = display_unit(picture.radius)
    extent = np.array([-1, 1, -1, 1]) * picture.radius / unit
    axes.imshow(np.sqrt(picture.values.clip(0)), origin="lower", extent=extent, cmap="magma", interpolation="bicubic")
    lines = axes.contour(
        picture.values, sorted(views.LEVELS), extent=extent, colors=["w", "w", "k", "k"], linewidths=0.6
    )
    axes.clabel(lines, fmt=lambda level: f"{level:.0%}", fontsize=6)
    axes.set(title=_label(picture.title), xlabel=f"x ({name})", ylabel=f"y ({name})")


def draw_window(figure: Any, evaluation: Evaluation, look: views.Look, shape: tuple[int, int]) -> None:
    """The Window page."""
    result, compared = evaluation.result, (*evaluation.windows, *look.pins)
    first, *others = figure.subplots(*shape).flat
    _draw_beam(first, views.average_picture(evaluation))
    for axes, (topic, shown) in zip(
        others, views.window_panels(evaluation, compared, None, look.log_power).items(), strict=True
    ):
        _draw_panel(axes, result.ell, shown.panel)
        zoom = {**look.zooms.get(topic, {}), **{k: v for k, v in look.zooms.get("window", {}).items() if k == "x"}}
        span = zoom.get("x", (0, result.lmax))
        within = views.y_span(
            shown.panel,
            result.ell,
            span[0],
            min(span[1], max(shown.last, span[0])),
            whole="x" not in zoom,
            log=shown.log_y,
        )
        y = shown.y_span if shown.y_span and "x" not in zoom else within
        _frame(axes, zoom, (float(look.log_ell), result.lmax), y, (look.log_ell, shown.log_y))
        if result.trusted is not None and topic != "pixel window":
            axes.axvspan(result.trusted, result.lmax, color="#8a94a0", alpha=0.2, lw=0)


def draw_polarisation(figure: Any, evaluation: Evaluation, look: views.Look) -> None:
    first, *others = figure.subplots(2, 2).flat
    ell, false = polarised_views.false_bb(evaluation)
    _draw_panel(first, ell, false)
    _frame(
        first, look.zooms.get("false BB", {}), (2, evaluation.result.lmax), polarised_views.bb_span(false), (True, True)
    )
    for axes, name in zip(others, ("w_tt_bb", "w_ee_bb", "w_tt_te"), strict=True):
        _draw_panel(axes, *polarised_views.element(evaluation, name))


def write_verification_figure(path: Path, verified: Verified, form: str) -> None:
    outcome = verified.outcome
    with rc_context(STYLE):
        figure = Figure((12, 7.5), layout="constrained")
        lower = ["map"] * 2 + ["less"] * 2 + ["false"] * 2 if verified.leakage else ["map"] * 3 + ["less"] * 3
        drawn: dict[Any, Any] = figure.subplot_mosaic([["percent"] * 2 + ["bias"] * 2 + ["spectrum"] * 2, lower])
        share, bias, spectrum, *maps = drawn.values()
        if leakage := verified.leakage:
            false = maps.pop()
            false.plot(outcome.centres, leakage.predicted["bb"], color=_COLOURS["second"])
            false.errorbar(
                outcome.centres, leakage.simulated["bb"], leakage.error["bb"], fmt="o", color=_COLOURS["main"], ms=3
            )
            false.set(title="Simulated false BB (µK²); line: predicted", xlabel="Multipole ℓ")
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
        figure.suptitle(textwrap.fill(f"{verified.verdict()} {outcome.patch.description}", 140), fontsize=9)
        figure.savefig(path, format=form, dpi=150)
