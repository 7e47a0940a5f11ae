"""The Verify page: the window put to the test on a simulated observation."""

from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QCheckBox, QFileDialog, QSpinBox

from ...beam.image import Image
from ...core.errors import InputError
from ...core.units import display_unit
from ...evaluation import verification
from ...evaluation.stages import Run
from ...evaluation.verification import Settings, Verified
from ...formats.files import check_output
from ...present.verification import write_verification
from ...present.views import Line, Panel
from ...verify.experiment import LARGEST_PATCH, LIMIT, SMALLEST_PATCH, Outcome
from .. import theme
from ..controls.legend import Legend
from ..controls.widgets import Field, button, column, described, label, row
from ..plots.axis import round_up
from ..plots.curve_plot import CurvePlot
from ..plots.image_plot import ImagePlot
from ..state.document import Document
from .page import Page

_INTRODUCTION = (
    "Run simulates skies through your beams and scan, maps them, and estimates their spectrum with this window. "
    "It takes about a minute. The noise is white, unless the Scan page gives a knee or a cut-off."
)


def _spin(name: str, tip: str, low: int, high: int, value: int) -> QSpinBox:
    box = QSpinBox()
    described(box, name, tip).setRange(low, high)
    box.setValue(value)
    return box


class _BandPlot(CurvePlot):
    """Curves, with points and error bars over them."""

    def __init__(self, document: Document, topic: str) -> None:
        super().__init__(document, topic, "Multipole ℓ")
        self.points, self.bars = pg.ScatterPlotItem(size=7, pen=None), pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0))
        for item in (self.bars, self.points):
            item.setZValue(5)
            self.box.addItem(item, ignoreBounds=True)
        self._caption = ""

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
        self.patch = _spin("Patch", "Pixels along a side of the patch", SMALLEST_PATCH, LARGEST_PATCH, Settings.patch)
        self.skies = _spin("Skies", "More skies give smaller standard errors", 4, 5000, Settings.skies)
        self.seed = _spin("Seed", "The same seed gives the same result", 0, 99_999, Settings.seed)
        self.noise = Field(
            document,
            "Noise",
            "White noise in a pixel, in µK. By default it equals the signal where B² = 0.1.",
            lambda _: None,
            "auto",
        )
        self.noise.setFixedWidth(56)
        tip = "Add the bias from the exact pixel covariance; with coloured noise, the average pixel beam under it"
        self.exact = described(QCheckBox("Exact too"), "Exact", tip)
        self.spectrum = button(
            "Spectrum: built-in…",
            "Choose C_ℓ as CAMB text or healpy FITS; cancel for the built-in one",
            self._choose_spectrum,
        )
        self.start = button("Run", "Start the simulation", self._start, "primary")
        self.save = button("Save…", "Write λ in each band, or the plots", self._save)
        self.verdict = Legend(3, 1.0)
        self.verdict.setAccessibleName("Verification verdict")
        self.percent, self.bias, self.recovered = (_BandPlot(document, t) for t in ("percent", "bias", "spectrum"))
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
            row((self.percent, 1), (self.bias, 1)), row(*((plot, 1) for plot in (self.recovered, *self.maps)))
        )
        self.setLayout(
            column(row(*numbers, self.exact, self.spectrum, None, self.save, self.start), self.verdict, (plots, 1))
        )
        self.verified: Verified | None = None
        self._spectrum: str | None = None
        self._failure = ""
        document.worker.busy_changed.connect(self.redraw)

    def _choose_spectrum(self) -> None:
        self._spectrum = QFileDialog.getOpenFileName(self, "Choose a spectrum")[0] or None
        self.spectrum.setText(f"Spectrum: {Path(self._spectrum or 'built-in').name[:16].replace('&', '&&')}…")

    def _start(self) -> None:
        values: dict[str, Any] = {"patch": self.patch.value(), "skies": self.skies.value(), "seed": self.seed.value()}
        values |= {"noise": self.noise.text() or None, "spectrum": self._spectrum, "exact": self.exact.isChecked()}
        study, run, self._failure = self.document.study, Run(self.document.cache.copy()), ""
        self.document.worker.submit(
            "verify",
            lambda: verification.verify_study(study, verification.settings_from(values), run),
            self._finish,
            self._fail,
        )
        self.draw()

    def _finish(self, verified: Verified) -> None:
        self.verified = verified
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
        self.save.setEnabled(verified is not None)
        head, colour, rest = "", colours.main, _INTRODUCTION
        if self._failure:
            head, colour, rest = theme.sentence(self._failure), colours.reference, ""
        elif verified:
            outcome, stale = verified.outcome, verified.study != document.study
            head = ("For earlier settings: " if stale else "") + outcome.verdict()[0].upper() + outcome.verdict()[1:]
            colour = (
                colours.faint
                if stale
                else {"unbiased": colours.good, "biased": colours.reference}.get(outcome.status, colours.warning)
            )
            rest = outcome.patch.description
            if outcome.pixel_beams:
                change = np.abs(outcome.pixel_beams[1] / outcome.pixel_beams[0] - 1).max()
                rest += (
                    " The correlated noise changes the average pixel beam's power by up to "
                    f"{change:.2%} from the white-noise one."
                )
        self.verdict.show_html(f"<b>{theme.tinted(head, colour)}</b> {theme.tinted(rest, colours.main)}")
        if verified:
            self._draw_outcome(verified.outcome)
            return
        self.percent.draw(np.zeros(0), Panel("The window's bias (%)"), 1)
        self.bias.draw(np.zeros(0), Panel("Bias λ, in error bars"), 1)
        self.recovered.draw(np.zeros(0), Panel("ℓ(ℓ+1)C_ℓ/2π (µK²)"), 1)

    def _draw_outcome(self, outcome: Outcome) -> None:
        ell, power, top = outcome.centres, outcome.input_power, float(outcome.edges[-1])
        judged = outcome.judgement
        allowed = np.full(len(ell), 100 * judged.tolerance)
        span = round_up(100 * max(1.5 * judged.tolerance, (np.abs(judged.bias) + judged.error).max()))
        own = [Line("the patch's own", 100 * judged.patch, "faint", True)]
        self.percent.draw(
            ell, Panel("The window's bias (%)", own, ("tolerance", -allowed, allowed)), top, y_span=(-span, span)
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
