"""The Verify page: the window put to the test on a simulated observation."""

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
from ...formats.files import check_output
from ...present.verification import write_verification
from ...present.views import Line, Panel, round_up
from ...simulation.experiment import LARGEST_PATCH, LIMIT, SMALLEST_PATCH, Outcome
from .. import theme
from ..controls.fields import Field, Spin
from ..controls.file_choice import FileChoice
from ..controls.legend import Legend
from ..controls.widgets import button, column, described, label, row
from ..help import without_flags
from ..plots.curve_plot import CurvePlot
from ..plots.image_plot import ImagePlot
from ..state.document import Document
from .page import Page

_INTRODUCTION = (
    "Run simulates skies through your beams and scan, maps them, and estimates their spectrum with this window. "
    "It takes about a minute. The noise is white, unless the Scan page gives a knee or a cut-off."
)


class _BandPlot(CurvePlot):
    """Curves, with points and error bars over them."""

    def __init__(self, document: Document, topic: str) -> None:
        super().__init__(document, topic, "Multipole ℓ")
        self.points, self.bars = pg.ScatterPlotItem(size=7, pen=None), pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0))
        for item in (self.bars, self.points):
            item.setZValue(5)
            self.box.addItem(item, ignoreBounds=True)
        self._caption, self.why_empty = "", "Press Run."

    def show_points(self, x: np.ndarray, y: np.ndarray, error: np.ndarray, caption: str) -> None:
        colour, self._caption = theme.current().colour("main"), caption
        self.points.setData(x, y, brush=colour)
        self.bars.setData(x=x, y=y, height=2 * error, pen=pg.mkPen(colour, width=1.5))
        self.show_legend()

    def entries(self, at: float | None) -> list[tuple[str, str, str]]:
        return ([("●", "main", self._caption)] if self._caption else []) + super().entries(at)


class VerifyPage(Page):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.patch = Spin(
            document, "Patch", "Pixels along a side of the patch", (SMALLEST_PATCH, LARGEST_PATCH), VerifySettings.patch
        )
        self.skies = Spin(document, "Skies", "More skies give smaller standard errors", (4, 5000), VerifySettings.skies)
        self.seed = Spin(document, "Seed", "The same seed gives the same result", (0, 99_999), VerifySettings.seed)
        self.noise = Field(
            document,
            "Noise",
            "White noise in a pixel, in µK. By default it equals the signal where B² = 0.1.",
            self._set_noise,
            "auto",
        )
        self.noise.setFixedWidth(50)
        tip = "Add the bias from the exact pixel covariance; with coloured noise, the average pixel beam under it"
        self.exact = described(QCheckBox("Exact too"), "Exact", tip)
        self.spectrum = FileChoice(document, "spectrum", "Spectrum", {None: "Built-in spectrum"}, "A file…")
        self.spectrum.setMinimumContentsLength(12)
        self.start = button("Run", "Start the simulation", self._start, "primary")
        self.save = button("Save…", "Write λ in each band, or the plots", self._save)
        self.verdict = Legend(3, 1.0)
        self.verdict.setAccessibleName("Verification verdict")
        self.percent, self.bias, self.recovered = (_BandPlot(document, t) for t in ("percent", "bias", "spectrum"))
        self.leakage = _BandPlot(document, "leakage")
        self.maps = [
            ImagePlot(document, "map", "One map"),
            ImagePlot(document, "difference", "Real beams − round beam"),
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
            row((self.percent, 1), (self.bias, 1), (self.leakage, 1)),
            row(*((plot, 1) for plot in (self.recovered, *self.maps))),
        )
        self.setLayout(
            column(row(*numbers, self.exact, self.spectrum, None, self.save, self.start), self.verdict, (plots, 1))
        )
        self.verified: Verified | None = None
        self._plotted: tuple[object, ...] = ()
        self._failure, self._read = "", dict[str, File]()
        document.worker.busy_changed.connect(self.redraw)
        document.view_restored.connect(self._forget)

    def _forget(self) -> None:
        """Another study has been opened."""
        self.document.worker.drop("verify")
        self.verified, self._failure = None, ""
        for plot in (self.percent, self.bias, self.recovered, self.leakage):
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
        study, run, self._failure = self.document.study, Run(self.document.cache.copy()), ""
        self.document.worker.submit(
            "verify",
            lambda: window.verify_study(study, window.settings_from(values), run),
            lambda verified: self._finish(verified, run.cache.files),
            self._fail,
        )
        self.draw()

    def _finish(self, verified: Verified, read: dict[str, File]) -> None:
        self.verified, self._read = verified, read
        self.redraw()

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, InputError):
            self.document.faulted.emit(error)
        self._failure = str(error)
        self.redraw()

    def _save(self) -> None:
        name = QFileDialog.getSaveFileName(
            self, "Save the result", "bias.ecsv", "Table or plot (*.ecsv *.csv *.fits *.png *.svg *.pdf)"
        )[0]
        if name and (verified := self.verified):

            def write() -> None:
                check_output(Path(name), [*verified.study.files(), verified.settings.spectrum or ""])
                write_verification(Path(name), verified)

            self.document.worker.submit("save verification", write, lambda _: None, self._fail)

    def draw(self) -> None:
        document, colours, verified = self.document, theme.current(), self.verified
        self.start.setEnabled(
            document.frame is not None and not document.problem and not document.worker.is_busy("verify")
        )
        replaced = any(document.cache.files.get(source, file) != file for source, file in self._read.items())
        self.save.setEnabled(verified is not None and not replaced)
        head, colour, rest = "", colours.main, _INTRODUCTION
        if self._failure:
            head, colour, rest = theme.sentence(without_flags(self._failure)), colours.reference, ""
        elif verified:
            outcome, stale = verified.outcome, "For earlier settings: " * (verified.study != document.study)
            stale = "For another version of an input: " if replaced else stale
            head = stale + verified.verdict()[0].upper() + verified.verdict()[1:]
            colour = (
                colours.faint
                if stale
                else {"unbiased": colours.good, "biased": colours.reference}.get(outcome.status, colours.warning)
            )
            if colour == colours.good and verified.leakage and not verified.leakage.agrees:
                colour = colours.warning
            rest = outcome.patch.description
            if outcome.pixel_beams:
                change = np.abs(outcome.pixel_beams[1] / outcome.pixel_beams[0] - 1).max()
                rest += (
                    " The correlated noise changes the average pixel beam's power by up to "
                    f"{change:.2%} from the white-noise one."
                )
        self.verdict.show_html(f"<b>{theme.tinted(head, colour)}</b> {theme.tinted(rest, colours.main)}")
        # The plots are of a finished run, so a drag of the sidebar has nothing to change in them.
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
        self.percent.draw(np.zeros(0), Panel("The window's bias (%)"), 1)
        self.bias.draw(np.zeros(0), Panel("Bias λ, in error bars"), 1)
        self.recovered.draw(np.zeros(0), Panel("ℓ(ℓ+1)C_ℓ/2π (µK²)"), 1)

    def _draw_leakage(self) -> None:
        title, leakage = "False ℓ(ℓ+1)C_ℓ/2π of BB (µK²)", self.verified and self.verified.leakage
        self.leakage.setVisible(bool(leakage) if self.verified else self.document.study.polarised)
        if not (leakage and self.verified):
            self.leakage.draw(np.zeros(0), Panel(title), 1)
            return
        outcome, simulated, predicted = self.verified.outcome, leakage.simulated["bb"], leakage.predicted["bb"]
        top = round_up(max((simulated + leakage.error["bb"]).max(), predicted.max())) or 1e-12
        self.leakage.draw(
            outcome.centres,
            Panel(title, [Line("predicted", predicted, "second")]),
            float(outcome.edges[-1]),
            y_span=(0, top),
        )
        self.leakage.show_points(outcome.centres, simulated, leakage.error["bb"], "simulated")

    def _draw_outcome(self, outcome: Outcome) -> None:
        ell, power, top = outcome.centres, outcome.input_power, float(outcome.edges[-1])
        judged = outcome.judgement
        allowed = np.full(len(ell), 100 * judged.tolerance)
        span = round_up(100 * max(1.5 * judged.tolerance, (np.abs(judged.bias) + judged.error).max()))
        patch_lines = [Line("the patch's own", 100 * judged.patch, "faint", True)]
        self.percent.draw(
            ell,
            Panel("The window's bias (%)", patch_lines, ("tolerance", -allowed, allowed)),
            top,
            y_span=(-span, span),
        )
        self.percent.show_points(ell, 100 * judged.bias, 100 * judged.error, "mean and its standard error")
        limit = np.full(len(ell), LIMIT)
        lines = [] if outcome.exact_bias is None else [Line("exact", outcome.exact_bias, "second", True)]
        reach = round_up(max(1.5 * LIMIT, (np.abs(outcome.bias) + outcome.bias_error).max()))
        self.bias.draw(
            ell, Panel("Bias λ, in error bars", lines, (f"±{LIMIT}", -limit, limit)), top, y_span=(-reach, reach)
        )
        self.bias.show_points(ell, outcome.bias, outcome.bias_error, "mean and its standard error")
        self.recovered.draw(
            ell, Panel("ℓ(ℓ+1)C_ℓ/2π (µK²)", [Line("input", power, "second")]), top, y_span=(0, 1.4 * power.max())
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
