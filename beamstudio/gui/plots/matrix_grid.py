"""The beam matrix as a grid of small plots, beside a full plot of the chosen element."""

from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QAbstractButton, QGridLayout, QSizePolicy, QWidget

from ...core.arrays import Array
from ...evaluation.evaluate import Evaluation
from ...formalism.polarised.matrix import INPUT_SPECTRA, OBSERVED_SPECTRA
from ...present import polarised_views
from ...present.panels import Shown
from ...present.polarised import show_r
from .. import theme
from ..controls.widgets import column, label, row, set_name_and_tip
from ..state.document import Document
from ..state.last_seen import LastSeen
from .multipole_plot import MultipolePlot

_FIRST_CHOICES = ("w_tt_bb", "w_ee_bb")
"""Until the user chooses an element, the first of these that is not zero is shown."""
_ZERO = "This element is zero at every ℓ, to rounding error: these beams and this scan do not cause this leakage."


class SmallPlot(QAbstractButton):
    """One curve on its own scale, with its extreme value. It is painted directly, since there are dozens."""

    double_clicked = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setCheckable(True)
        self.setAutoExclusive(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setMinimumSize(self.fontMetrics().horizontalAdvance("−8.8×10⁻¹⁰"), 2 * self.fontMetrics().height())
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._ell, self._values, self.peak = np.zeros(0), np.zeros(0), 0.0
        self._drawn_for = LastSeen()

    def show_curve(self, ell: Array, values: Array) -> None:
        if not self._drawn_for.changed(ell.tobytes(), values.tobytes()):
            return
        known = np.isfinite(values)
        self._ell, self._values = ell[known] / ell[-1] if len(ell) else ell, values[known]
        self.peak = float(self._values[np.abs(self._values).argmax()]) if known.any() else 0.0
        number = show_r(self.peak).replace("-", "−").replace(" ", "") if self.peak else "zero"
        self.setText(number if known.any() else "")
        self.setAccessibleDescription(self.text())
        self.update()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.double_clicked.emit()

    def paintEvent(self, event: QPaintEvent) -> None:
        colours, frame = theme.current(), QRectF(self.rect()).adjusted(1, 1, -1, -1)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            is_marked = self.isChecked() or self.hasFocus()
            painter.setPen(QPen(colours.colour("second" if is_marked else "border"), 2 if self.isChecked() else 1))
            painter.setBrush(colours.colour("card" if self.peak else "backdrop"))
            painter.drawRoundedRect(frame, 4, 4)
            font = self.font()
            font.setPointSizeF(0.85 * font.pointSizeF())
            painter.setFont(font)
            painter.setPen(colours.colour("faint"))
            corner = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignTop
            painter.drawText(
                frame.adjusted(3, 1, -3, 0), corner if self.peak else Qt.AlignmentFlag.AlignCenter, self.text()
            )
            if self.peak:
                self._paint_curve(painter, frame.adjusted(4, painter.fontMetrics().height() + 1, -4, -4))

    def _paint_curve(self, painter: QPainter, area: QRectF) -> None:
        low, high = min(self._values.min(), 0), max(self._values.max(), 0)
        scale = area.height() / (high - low)
        zero = area.bottom() + scale * low
        painter.fillRect(QRectF(area.left(), zero, area.width(), 1), theme.current().colour("border"))
        painter.setPen(QPen(theme.current().colour("main"), 1))
        painter.drawPolyline(
            pg.functions.arrayToQPolygonF(area.left() + area.width() * self._ell, zero - scale * self._values)
        )


class MatrixGrid(QWidget):
    """A row for each input spectrum and a column for each observed one. The last row has the leakage beams γ."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._evaluation: Evaluation | None = None
        self.element, self.chosen = MultipolePlot(document, "matrix"), ""
        self._user_chose = False
        self.cells: dict[str, SmallPlot] = {}
        self._caption = label("", "faint", wrap=True)
        grid = QGridLayout()
        grid.setSpacing(2)
        for place, seen in enumerate(OBSERVED_SPECTRA, 1):
            grid.addWidget(label(f"→ {seen.upper()}", "heading"), 0, place, Qt.AlignmentFlag.AlignCenter)
            grid.setColumnStretch(place, 1)
        for line, sky in enumerate((*INPUT_SPECTRA, "γ"), 1):
            grid.addWidget(label(sky.upper() if sky in INPUT_SPECTRA else sky, "heading"), line, 0)
            grid.setRowStretch(line, 1)
            for place, seen in enumerate(OBSERVED_SPECTRA, 1):
                if sky in INPUT_SPECTRA:
                    grid.addWidget(self._cell(f"w_{sky}_{seen}", f"{sky.upper()} → {seen.upper()}"), line, place)
                elif seen in ("te", "tb"):
                    grid.addWidget(self._cell(f"gamma_{seen[1]}", f"γ, T → {seen[1].upper()}"), line, place)
        meaning = label("Leakage beams, T → E and T → B:", "faint")
        grid.addWidget(meaning, len(INPUT_SPECTRA) + 1, 1, 1, 3, Qt.AlignmentFlag.AlignRight)
        grid.setContentsMargins(0, 3, 0, 0)
        self.setLayout(row((column((grid, 1), self._caption, spacing=2), 3), (self.element, 2)))

    def _cell(self, name: str, title: str) -> SmallPlot:
        self.cells[name] = cell = SmallPlot()
        set_name_and_tip(cell, title, f"{title}. Click to see it beside the grid, or double-click to fill the window.")
        cell.toggled.connect(partial(self._choose, name))
        cell.clicked.connect(lambda: self._choose(name, True))
        cell.double_clicked.connect(self.element.enlarge.click)
        return cell

    def _choose(self, name: str, is_chosen: bool) -> None:
        if is_chosen:
            self.chosen, self._user_chose = name, True
            self._draw_chosen()

    def draw(self, evaluation: Evaluation | None) -> None:
        self._evaluation = evaluation
        for name, cell in self.cells.items():
            if evaluation and evaluation.polarisation:
                cell.show_curve(*polarised_views.element_curve(evaluation.polarisation, name))
            else:
                cell.show_curve(np.zeros(0), np.zeros(0))
        span = f" for ℓ = 2–{evaluation.result.lmax}" if evaluation else ""
        self._caption.setText(f"Input (row) → observed (column){span}, with each one's peak. Click to enlarge.")
        if evaluation and not self._user_chose:
            next(
                (self.cells[name] for name in _FIRST_CHOICES if self.cells[name].peak), self.cells["w_tt_tt"]
            ).setChecked(True)
            self._user_chose = False
        self._draw_chosen()

    def _draw_chosen(self) -> None:
        if not (self._evaluation and self.chosen):
            self.element.empty_message = ""
            self.element.draw_nothing("Beam matrix")
            return
        ell, panel = polarised_views.element_panel(self._evaluation, self.chosen)
        if self.cells[self.chosen].peak or len(panel.lines) > 1:
            self.element.draw_curves(Shown(panel), None, ell)
        else:
            self.element.empty_message = _ZERO
            self.element.draw_nothing(panel.title)
