"""The Forecast page: what the window's errors do to the cosmological parameters."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog

from ...core.arrays import Array
from ...core.errors import InputError
from ...evaluation.evaluate import Evaluation
from ...evaluation.forecast.parameters import Forecast, forecast_of, forecast_study
from ...formats.output import check_output
from ...present import forecast as words
from ...present import forecast_views
from ...present.panels import Panel
from .. import theme
from ..controls.fields import SettingField
from ..controls.legend import Legend
from ..controls.widgets import button, column, label, row
from ..dialogs.overwrite import confirm_overwrite
from ..help import note_text, without_flags
from ..plots.card import saved_message
from ..plots.curve_plot import CurvePlot
from ..state.document import DISPLAY_MULTIPOLES, Document
from ..state.last_seen import LastSeen
from .page import Page, empty_message, purpose_line

_PURPOSE = (
    "How far would errors in the beam move the cosmological parameters? Enter your survey's sky fraction and noise."
)
_LANE = "forecast"
_DRAG_GRACE_SECONDS = 0.5
"""How long an outdated forecast may run on during a drag, so that the bars move while the slider does."""


class ForecastPage(Page):
    """Shows each parameter's shift and the growth of its error. They are computed in the background for each frame."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.forecast: Forecast | None = None
        self._evaluation: Evaluation | None = None
        self._message = "Computing the forecast…"
        self._shown_for = LastSeen()
        self.headline, self.numbers, self.remarks = Legend(1, 1.0), Legend(1), Legend(1)
        self.headline.setAccessibleName("Forecast summary")
        self.numbers.setAccessibleName("Forecast table")
        self.remarks.setAccessibleName("Forecast assumptions")
        self.shifts, self.growth = (
            CurvePlot(document, topic, "Parameter") for topic in ("parameter shifts", "error growth")
        )
        for plot in (self.shifts, self.growth):
            plot.set_categories(tuple(symbol.replace("_s", "ₛ").replace("_", "") for symbol in words.SYMBOLS))
        settings = row(spacing=6)
        for option, name, hint in (
            ("fsky", "Sky fraction", "0.4"),
            ("noise_level", "Noise level", "10uK-arcmin"),
            ("ell_range", "Range of ℓ", "30-3000"),
        ):
            field = SettingField(document, option, name, hint)
            field.setFixedWidth(self.fontMetrics().horizontalAdvance(hint) + 40)
            settings.addWidget(label(name))
            settings.addWidget(field)
        settings.addWidget(scope := label(words.SCOPE, "faint", wrap=True), 1)
        scope.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.save = button("Save…", "Save the forecast as a table, with what it assumes", self._save)
        settings.addWidget(self.save)
        plots = row((self.shifts, 3), (self.growth, 2))
        self.setLayout(column(purpose_line(_PURPOSE), self.headline, settings, (plots, 1), self.numbers, self.remarks))
        document.worker.cancelled.connect(self._cancelled)

    def draw(self) -> None:
        document = self.document
        evaluation = document.frame.evaluation if document.frame else None
        if evaluation is None:
            document.worker.drop(_LANE)
            self.forecast, self._message = None, empty_message(document)
        elif evaluation is not self._evaluation:
            run, grace_seconds = document.run, _DRAG_GRACE_SECONDS if document.is_dragging else 0
            document.worker.submit(
                _LANE, lambda: forecast_of(evaluation, run, DISPLAY_MULTIPOLES), self._done, self._failed, grace_seconds
            )
        self._evaluation = evaluation
        self._show()

    def _save(self) -> None:
        if not self.document.commit_edits():
            return
        kinds = "Table (*.ecsv *.csv *.txt *.fits)"
        if name := QFileDialog.getSaveFileName(self, "Save the forecast", "forecast.ecsv", kinds)[0]:
            path = Path(name if Path(name).suffix else f"{name}.ecsv")
            confirm_overwrite(self, [path], name, lambda: self._write(path))

    def _write(self, path: Path) -> None:
        """The forecast is made again as the command makes it, since the one on screen is at fewer multipoles."""
        document = self.document
        study, protected = document.study, document.protected_files()

        def write() -> None:
            words.check_output_format(path)
            check_output(path, protected)
            words.write_forecast(path, *forecast_study(study))

        document.worker.submit(
            "save forecast", write, lambda _: document.notified.emit(saved_message(path)), self._not_saved
        )

    def _not_saved(self, error: Exception) -> None:
        if isinstance(error, InputError):
            self.document.refused.emit(str(error))
        else:
            self.document.error_raised.emit(error)

    def _done(self, forecast: Forecast) -> None:
        self.forecast = forecast
        self._show()

    def _failed(self, error: Exception) -> None:
        self.forecast, self._message = None, f"There is no forecast: {without_flags(str(error))}"
        self._show()
        if not isinstance(error, InputError):
            self.document.error_raised.emit(error)

    def _cancelled(self, lane: str) -> None:
        """The bars on display are for an earlier study, so they must go."""
        if lane == _LANE:
            self._failed(InputError("it was cancelled. Change a setting, or press F5, to start it again."))

    def _show(self) -> None:
        forecast, colours = self.forecast, theme.current()
        self.save.setEnabled(forecast is not None and not self.document.problem)
        if not self._shown_for.changed(forecast, self._message, colours):
            return
        if forecast is None:
            self.headline.show_html(theme.coloured_html(self._message, colours.faint))
            self.numbers.show_html("")
            self.remarks.show_html("")
            for plot, chart in zip((self.shifts, self.growth), forecast_views.empty_charts(), strict=True):
                self._draw_bars(plot, chart, "")
            return
        colour = colours.reference if words.largest_shift(forecast) >= words.SERIOUS_SHIFT else colours.main
        headline = theme.coloured_html(words.headline(forecast, words.SYMBOLS), colour)
        self.headline.show_html(f"<b>{headline}</b>", may_shrink=False)
        no_causes = "Set a beam size error, or compare with a published window."
        self._draw_bars(self.shifts, forecast_views.shift_chart(forecast), no_causes)
        no_modes = "There are no error modes. Set a beam size error, or turn on Error modes for a measured beam."
        self._draw_bars(self.growth, forecast_views.growth_chart(forecast), no_modes)
        rows = (
            "".join(f"<td>{theme.coloured_html(cell, colours.main)}</td>" for cell in cells)
            for cells in forecast_views.number_rows(forecast)
        )
        self.numbers.show_html(f'<table width="100%"><tr>{"</tr><tr>".join(rows)}</tr></table>')
        warnings = [theme.coloured_html(theme.as_sentence(note_text(note)), colours.warning) for note in forecast.notes]
        assumed = theme.coloured_html(" ".join(forecast_views.assumptions(forecast)), colours.faint)
        self.remarks.show_html("<br>".join([*warnings, assumed]), may_shrink=not self.document.is_dragging)

    @staticmethod
    def _draw_bars(plot: CurvePlot, chart: tuple[Array, Panel], empty_message: str) -> None:
        plot.empty_message = empty_message
        plot.draw(*chart, len(words.SYMBOLS) - 0.5, x_min=-0.5)
        plot.plot.showGrid(x=False)
