"""The Verify page: tests the window for bias on simulated observations, after Wu et al. (2001), section 9."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QCheckBox, QFileDialog

from ...core.units import display_unit
from ...evaluation.cache import File, Run
from ...evaluation.verify import window
from ...evaluation.verify.window import Verified, VerifySettings
from ...formats.output import check_output
from ...present import verification_views as views
from ...present.figures import CurveFigure, Points
from ...present.panels import Panel
from ...present.verification import write_verification
from ...simulation.experiment import LARGEST_PATCH, SMALLEST_PATCH, Outcome
from ...study.toml_file import all_input_files
from .. import theme
from ..controls.fields import Field, Spin
from ..controls.file_choice import FileChoice
from ..controls.legend import Entry, Legend
from ..controls.widgets import button, column, label, row, set_name_and_tip
from ..help import WINDOW_BIAS, without_flags
from ..plots.card import saved_message
from ..plots.curve_plot import CurvePlot
from ..plots.image_plot import ImagePlot
from ..state.document import Document
from .page import JobPage, purpose_line

_PURPOSE = "Does this window recover the true spectrum, if the beams are as given? It does not test ε or map errors."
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

    def show_bands(self, title: str, outcome: Outcome | None, view: views.BandView | None) -> None:
        """Draw the view, or with None leave only the `title`."""
        x, colour = outcome.centres if outcome and view else np.zeros(0), theme.current().colour("main")
        self._points = view.points if view else Points("", x, x)
        self.points.setData(x, self._points.y, brush=colour)
        self.bars.setData(x=x, y=self._points.y, height=2 * self._points.error, pen=pg.mkPen(colour, width=1.5))
        if outcome and view:
            self.draw(x, view.panel, float(outcome.edges[-1]), y_span=view.y_span)
        else:
            self.draw(x, Panel(title), 1)

    def entries(self, index: float | None) -> list[Entry]:
        return ([Entry("●", "main", self._points.label)] if self._points.label else []) + super().entries(index)

    def figure(self) -> CurveFigure | None:
        figure = super().figure()
        return figure and replace(figure, points=self._points)


class VerifyPage(JobPage):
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
        self.result_summary = Legend(2, 1.0)
        self.result_summary.setAccessibleName("Verification result")
        self.window_bias, self.bias, self.recovered = (
            _BandPlot(document, t) for t in (WINDOW_BIAS, "bias", "spectrum")
        )
        self.leakage = _BandPlot(document, "leakage")
        self.maps = [
            ImagePlot(document, "map", "One simulated map"),
            ImagePlot(document, "difference", "Map: real − symmetric beam"),
        ]
        numbers = (
            label("Patch (pixels)"),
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
                purpose_line(_PURPOSE),
                row(*numbers, self.exact, self.spectrum, None, self.save, self.start),
                self.result_summary,
                (plots, 1),
            )
        )
        self.verified: Verified | None = None
        self._plotted: tuple[object, ...] = ()
        self._input_files: dict[str, File] = {}
        document.worker.busy_changed.connect(self.redraw)
        document.view_restored.connect(self._clear_result)

    def _clear_result(self) -> None:
        """Cancel any run and discard the result, because another study has been opened."""
        self.document.worker.drop("verify")
        self.verified, self._failure = None, ""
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

            self.document.worker.submit(
                "save verification", write, lambda _: self.document.notified.emit(saved_message(Path(name))), self._fail
            )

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
            detail = views.details(verified.outcome)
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
        verified, plots = self.verified, (self.window_bias, self.bias, self.recovered, self.leakage)
        outcome = verified.outcome if verified else None
        self.leakage.setVisible(bool(verified.leakage) if verified else self.document.study.polarised)
        band_views = views.band_views(verified) if verified else [None] * len(plots)
        for plot, title, view in zip(plots, views.TITLES, band_views, strict=True):
            plot.show_bands(title, outcome, view)
        for card in (*plots, *self.maps):
            card.other_inputs = [*all_input_files(verified.study), verified.settings.spectrum or ""] if verified else []
        if outcome is None:
            for map_plot in self.maps:
                map_plot.show_nothing("Press Run.")
            return
        half = outcome.patch.size * outcome.patch.step / 2
        for map_plot, (image, span) in zip(self.maps, views.map_images(outcome), strict=True):
            map_plot.show_image(image, display_unit(2 * half), "CET-D1", (-span, span), suffix=" µK")
            map_plot.set_home(0, 0, half)
            map_plot.show_caption("")
