"""The Verify page: tests the window for bias on simulated observations, after Wu et al. (2001), section 9."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QCheckBox, QFileDialog

from ...beam.image import Image
from ...core.errors import InputError
from ...core.units import display_unit
from ...evaluation.cache import File, Run
from ...evaluation.verify import window
from ...evaluation.verify.window import Verified, VerifySettings
from ...formats.output import check_output
from ...present.figures import CurveFigure, Points
from ...present.panels import Line, Panel, round_up
from ...present.verification import write_verification
from ...simulation.experiment import LARGEST_PATCH, NEGLIGIBLE_BIAS, SMALLEST_PATCH, Outcome
from ...study.toml_file import all_input_files
from .. import theme
from ..controls.fields import Field, Spin
from ..controls.file_choice import FileChoice
from ..controls.legend import Entry, Legend
from ..controls.widgets import button, column, label, row, set_name_and_tip
from ..help import WINDOW_BIAS, without_flags
from ..plots.curve_plot import CurvePlot
from ..plots.image_plot import ImagePlot
from ..state.document import Document
from .page import Page

_INTRODUCTION = (
    "Press Run to observe simulated skies with your beams and scan, and recover their spectrum with this window. "
    "It takes about a minute. The noise is white, unless a knee or a cut-off is set on the Scan page."
)


def _result_colour(verified: Verified) -> str:
    """Green for a pass, red for a bias, and amber if the test is inconclusive or the leakage disagrees."""
    colours, status = theme.current(), verified.outcome.status
    if status == "biased":
        return colours.reference
    leakage_agrees = not verified.leakage or verified.leakage.agrees
    return colours.good if status == "unbiased" and leakage_agrees else colours.warning


def _details(outcome: Outcome) -> str:
    """A description of the simulated patch, and of the effect of correlated noise if that was computed."""
    if not outcome.pixel_beams:
        return outcome.patch.description
    change = np.abs(outcome.pixel_beams[1] / outcome.pixel_beams[0] - 1).max()
    return (
        f"{outcome.patch.description} Relative to white noise, the correlated noise changes the average pixel "
        f"beam's power by up to {change:.2%}."
    )


class _BandPlot(CurvePlot):
    """A plot of band powers: points with error bars, drawn over curves."""

    def __init__(self, document: Document, topic: str) -> None:
        super().__init__(document, topic, "Multipole ℓ")
        self.points = pg.ScatterPlotItem(size=7, pen=None)
        self.bars = pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0))
        for item in (self.bars, self.points):
            item.setZValue(5)
            self.box.addItem(item, ignoreBounds=True)
        self._points, self.empty_message = Points("", np.zeros(0), np.zeros(0)), "Press Run."

    def show_points(self, x: np.ndarray, y: np.ndarray, error: np.ndarray, caption: str) -> None:
        colour, self._points = theme.current().colour("main"), Points(caption, y, error)
        self.points.setData(x, y, brush=colour)
        self.bars.setData(x=x, y=y, height=2 * error, pen=pg.mkPen(colour, width=1.5))
        self.show_legend()

    def entries(self, index: float | None) -> list[Entry]:
        return ([Entry("●", "main", self._points.label)] if self._points.label else []) + super().entries(index)

    def figure(self) -> CurveFigure | None:
        figure = super().figure()
        return figure and replace(figure, points=self._points)


class VerifyPage(Page):
    """Runs the simulation in the background on request.

    A result stays on display, marked as outdated if the study changes.
    """

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.patch = Spin(
            document,
            "Patch",
            "The side of the simulated patch, in pixels",
            (SMALLEST_PATCH, LARGEST_PATCH),
            VerifySettings.patch,
        )
        self.skies = Spin(
            document,
            "Skies",
            "The number of sky realisations. More give smaller standard errors.",
            (4, 5000),
            VerifySettings.skies,
        )
        self.seed = Spin(
            document, "Seed", "The random seed. The same seed gives the same result.", (0, 99_999), VerifySettings.seed
        )
        self.noise = Field(
            document,
            "Noise",
            "White noise per pixel, in µK. By default it equals the signal where B² = 0.1.",
            self._set_noise,
            "auto",
        )
        self.noise.setFixedWidth(50)
        tip = (
            "Also compute the bias from the exact pixel covariance, which has no Monte Carlo scatter. "
            "With correlated noise, also compute its effect on the average pixel beam."
        )
        self.exact = set_name_and_tip(QCheckBox("Exact bias"), "Exact", tip)
        self.spectrum = FileChoice(document, "spectrum", "Spectrum", {None: "Built-in spectrum"}, "A file…")
        self.spectrum.setMinimumContentsLength(12)
        self.start = button("Run", "Start the simulation", self._start, "primary")
        self.save = button("Save…", "Save the bias in each band as a table, or save the plots", self._save)
        self.result_summary = Legend(3, 1.0)
        self.result_summary.setAccessibleName("Verification result")
        self.window_bias, self.bias, self.recovered = (
            _BandPlot(document, t) for t in (WINDOW_BIAS, "bias", "spectrum")
        )
        self.leakage = _BandPlot(document, "leakage")
        self.maps = [
            ImagePlot(document, "map", "One map"),
            ImagePlot(document, "difference", "Real − symmetric beam"),
        ]
        numbers = (
            label("Patch"),
            self.patch,
            label("Skies"),
            self.skies,
            label("Seed"),
            self.seed,
            label("Noise (µK)"),
            self.noise,
        )
        plots = column(
            row((self.window_bias, 1), (self.bias, 1), (self.leakage, 1)),
            row(*((plot, 1) for plot in (self.recovered, *self.maps))),
        )
        self.setLayout(
            column(
                row(*numbers, self.exact, self.spectrum, None, self.save, self.start), self.result_summary, (plots, 1)
            )
        )
        self.verified: Verified | None = None
        self._plotted: tuple[object, ...] = ()
        self._failure, self._input_files = "", dict[str, File]()
        document.worker.busy_changed.connect(self.redraw)
        document.view_restored.connect(self._clear_result)

    def _clear_result(self) -> None:
        """Cancel any run and discard the result, because another study has been opened."""
        self.document.worker.drop("verify")
        self.verified, self._failure = None, ""
        for plot in (self.window_bias, self.bias, self.recovered, self.leakage):
            plot.show_points(np.zeros(0), np.zeros(0), np.zeros(0), "")
        self.redraw()

    def _set_noise(self, text: str | None) -> None:
        window.settings_from({"noise": text})
        self.noise.show_value(text)

    def _start(self) -> None:
        if not self.document.commit_edits():
            return
        values: dict[str, Any] = {"patch": self.patch.value(), "skies": self.skies.value(), "seed": self.seed.value()}
        values |= {"noise": self.noise.text() or None, "exact": self.exact.isChecked()}
        study = self.document.study
        run = Run(self.document.cache.copy())
        self._failure = ""
        self.document.worker.submit(
            "verify",
            lambda: window.verify_study(study, window.settings_from(values), run),
            lambda verified: self._finish(verified, run.cache.files),
            self._fail,
        )
        self.draw()

    def _finish(self, verified: Verified, input_files: dict[str, File]) -> None:
        self.verified, self._input_files = verified, input_files
        self.redraw()

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, InputError):
            self.document.error_raised.emit(error)
        self._failure = str(error)
        self.redraw()

    def _save(self) -> None:
        name = QFileDialog.getSaveFileName(
            self, "Save the result", "bias.ecsv", "Table or plot (*.ecsv *.csv *.fits *.png *.svg *.pdf)"
        )[0]
        if name and (verified := self.verified):
            protected = self.document.protected_files()

            def write() -> None:
                check_output(
                    Path(name), [*protected, *all_input_files(verified.study), verified.settings.spectrum or ""]
                )
                write_verification(Path(name), verified)

            self.document.worker.submit("save verification", write, lambda _: None, self._fail)

    def draw(self) -> None:
        document, colours, verified = self.document, theme.current(), self.verified
        self.start.setEnabled(
            document.frame is not None and not document.problem and not document.worker.is_busy("verify")
        )
        replaced = any(document.cache.files.get(source, file) != file for source, file in self._input_files.items())
        self.save.setEnabled(verified is not None and not replaced)
        headline, colour, detail = "", colours.main, _INTRODUCTION
        if self._failure:
            headline = theme.as_sentence(without_flags(self._failure))
            colour = colours.reference
            detail = ""
        elif verified:
            result = verified.verdict()
            headline = result[0].upper() + result[1:]
            colour = _result_colour(verified)
            detail = _details(verified.outcome)
            if replaced:
                headline = f"For another version of an input: {headline}"
                colour = colours.faint
            elif verified.study != document.study:
                headline, colour = f"For earlier settings: {headline}", colours.faint
        self.result_summary.show_html(
            f"<b>{theme.coloured_html(headline, colour)}</b> {theme.coloured_html(detail, colours.main)}"
        )
        # The plots show a finished run, so they need no redrawing when a setting changes.
        if self._plotted != (plotted := (verified and verified.outcome, document.study.polarised, colours)):
            self._plotted = plotted
            self._draw_plots()

    def _draw_plots(self) -> None:
        self._draw_leakage()
        if verified := self.verified:
            self._draw_outcome(verified.outcome)
            return
        for plot in self.maps:
            plot.show_nothing("Press Run.")
        self.window_bias.draw(np.zeros(0), Panel("Window bias (%)"), 1)
        self.bias.draw(np.zeros(0), Panel("Bias λ, in error bars"), 1)
        self.recovered.draw(np.zeros(0), Panel("ℓ(ℓ+1)C_ℓ/2π (µK²)"), 1)

    def _draw_leakage(self) -> None:
        title, leakage = "Spurious BB, D_ℓ (µK²)", self.verified and self.verified.leakage
        self.leakage.setVisible(bool(leakage) if self.verified else self.document.study.polarised)
        if not (leakage and self.verified):
            self.leakage.draw(np.zeros(0), Panel(title), 1)
            return
        outcome = self.verified.outcome
        simulated = leakage.simulated["bb"]
        predicted = leakage.predicted["bb"]
        top = round_up(max((simulated + leakage.error["bb"]).max(), predicted.max())) or 1e-12
        self.leakage.draw(
            outcome.centres,
            Panel(title, [Line("predicted", predicted, "second")]),
            float(outcome.edges[-1]),
            y_span=(0, top),
        )
        self.leakage.show_points(outcome.centres, simulated, leakage.error["bb"], "simulated")

    def _draw_outcome(self, outcome: Outcome) -> None:
        ell = outcome.centres
        power = outcome.input_power
        ell_max = float(outcome.edges[-1])
        window_bias = outcome.window_bias
        allowed = np.full(len(ell), 100 * window_bias.tolerance)
        span = round_up(100 * max(1.5 * window_bias.tolerance, (np.abs(window_bias.bias) + window_bias.error).max()))
        patch_lines = [Line("patch bias", 100 * window_bias.patch_bias, "faint", True)]
        self.window_bias.draw(
            ell,
            Panel("Window bias (%)", patch_lines, ("tolerance", -allowed, allowed)),
            ell_max,
            y_span=(-span, span),
        )
        self.window_bias.show_points(ell, 100 * window_bias.bias, 100 * window_bias.error, "mean ± standard error")
        limit = np.full(len(ell), NEGLIGIBLE_BIAS)
        lines = [] if outcome.exact_bias is None else [Line("exact", outcome.exact_bias, "second", True)]
        bias_limit = round_up(max(1.5 * NEGLIGIBLE_BIAS, (np.abs(outcome.bias) + outcome.bias_error).max()))
        self.bias.draw(
            ell,
            Panel("Bias λ, in error bars", lines, (f"±{NEGLIGIBLE_BIAS}", -limit, limit)),
            ell_max,
            y_span=(-bias_limit, bias_limit),
        )
        self.bias.show_points(ell, outcome.bias, outcome.bias_error, "mean ± standard error")
        self.recovered.draw(
            ell, Panel("ℓ(ℓ+1)C_ℓ/2π (µK²)", [Line("input", power, "second")]), ell_max, y_span=(0, 1.4 * power.max())
        )
        self.recovered.show_points(
            ell, power * outcome.recovered.mean(axis=1), power * outcome.errors, "recovered, with one sky's errors"
        )
        half = outcome.patch.size * outcome.patch.step / 2
        for plot, values in zip(self.maps, outcome.maps, strict=True):
            span = round_up(np.nanpercentile(np.abs(values), 99)) or 1
            plot.show_image(
                Image.square(values, outcome.patch.step), display_unit(2 * half), "CET-D1", (-span, span), suffix=" µK"
            )
            plot.set_home(0, 0, half)
            plot.show_caption("")
