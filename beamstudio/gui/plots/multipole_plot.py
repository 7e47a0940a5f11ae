"""Plots against multipole ℓ, with a shared cursor and a mark at the accuracy limit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QPainter

from ...core.arrays import Array
from ...present.figures import CurveFigure
from ...present.panels import Panel, Shown
from .. import theme
from ..state.document import Document
from .curve_plot import CurvePlot


class MultipolePlot(CurvePlot):
    """A plot against ℓ. Pointing at it moves the cursor of all such plots, whose legends give the values there."""

    def __init__(
        self, document: Document, topic: str, *extras: Any, legend_lines: int = 1, x_label: str = "Multipole ℓ"
    ) -> None:
        super().__init__(document, topic, x_label, *extras, legend_lines=legend_lines)
        self.marker, self.limit = pg.InfiniteLine(), pg.InfiniteLine()
        self.limit_label = pg.InfLineLabel(self.limit, position=0.02, anchors=[(0, 1), (1, 1)])
        self._mark: tuple[float, str] | None = None
        self.linked: list[MultipolePlot] = []
        for item in (self.marker, self.limit):
            item.hide()
            self.box.addItem(item, ignoreBounds=True)
        self.view.scene().sigMouseMoved.connect(self._move_cursor_to)
        document.cursor_moved.connect(self._sync_cursor)

    def set_zoom(self, key: str, value: Any) -> None:
        for plot in self.linked if key == "x" and self.linked else [self]:
            CurvePlot.set_zoom(plot, key, value)

    def reset_zoom(self) -> None:
        self.set_zoom("x", None)
        self.set_zoom("y", None)

    def draw_nothing(self, title: str) -> None:
        """Clear the plot, leaving its title."""
        self._drawn.clear()
        self.limit.hide()
        self.marker.hide()
        self.draw(np.zeros(0), Panel(title), 1)

    def draw_curves(
        self, shown: Shown, mark: tuple[float, str] | None, ell: Array | None = None, *, log_x: bool = False
    ) -> None:
        """Plot curves at the multipoles `ell` (by default the current frame's). `mark` is an ℓ and its label."""
        assert self.document.frame
        result = self.document.frame.evaluation.result
        log_x = log_x or self.document.log_ell
        x = result.ell if ell is None else ell
        self.draw(
            x, shown.panel, result.lmax, log_x=log_x, log_y=shown.log_y, y_span=shown.y_span, scaled_to=shown.last
        )
        if self._changed("mark", mark, result.lmax):
            self.marker.setPen(pg.mkPen(theme.current().colour("faint"), style=Qt.PenStyle.DotLine))
            self._sync_cursor()
            self._draw_mark(mark if mark and mark[0] < result.lmax else None)

    def _draw_mark(self, mark: tuple[float, str] | None) -> None:
        self._mark = mark
        self.limit.setVisible(mark is not None)
        if mark:
            multipole, label = mark
            colour = theme.current().colour("warning")
            self.limit.setPen(pg.mkPen(colour, style=Qt.PenStyle.DashLine))
            self.limit.setPos(float(self._on_axis(np.array(max(multipole, 1.0)), 0)))
            self.limit_label.setColor(colour)
            self.limit_label.setFormat(label)

    def show_legend(self) -> None:
        self.legend.show_entries(
            self.entries(self.document.cursor) if len(self.abscissa) else [("", "faint", self.empty_message)]
        )

    def figure(self) -> CurveFigure | None:
        """It has an x label, and a legend entry for the mark, even if those are left to another plot on screen."""
        if (figure := super().figure()) is None:
            return None
        marks = []
        if self._mark:
            ell, label = self._mark
            marks.append((ell, label if "ℓ" in label else f"{label or 'accuracy limit'}, ℓ = {ell:.0f}"))
        return replace(figure, x_label=figure.x_label or "Multipole ℓ", marks=marks)

    def _paint(self, painter: QPainter) -> None:
        """Paint for the clipboard: without the cursor, and with an x label even if it has none on screen."""
        cursor, axis = self.document.cursor, self.plot.getAxis("bottom")
        label = axis.labelText
        self.document.move_cursor(None)
        self.set_axis("bottom", "Multipole ℓ")
        self.plot.layout.activate()
        super()._paint(painter)
        self.set_axis("bottom", label)
        self.document.move_cursor(cursor)

    def _move_cursor_to(self, position: QPointF) -> None:
        if len(self.abscissa) and self.box.sceneBoundingRect().contains(position):
            x = self.box.mapSceneToView(position).x()
            self.document.move_cursor(
                float(self.abscissa[np.abs(self.abscissa - (10**x if self._logs[0] else x)).argmin()])
            )

    def _sync_cursor(self) -> None:
        cursor = self.document.cursor
        self.marker.setVisible(cursor is not None)
        if cursor is not None:
            self.marker.setPos(float(self._on_axis(np.array(cursor), 0)))
        if self.isVisible():
            self.show_legend()


def link_multipoles(plots: list[MultipolePlot]) -> None:
    """Make these plots zoom together in ℓ."""
    for plot in plots:
        plot.linked = plots
