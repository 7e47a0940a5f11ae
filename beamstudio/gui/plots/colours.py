"""Colour maps, and the colour bar."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QImage, QPainter
from PySide6.QtWidgets import QWidget

from ...core.arrays import Array
from ...present.colour_ticks import colour_ticks
from .. import theme

_STRIP_HEIGHT, _TICK_LENGTH = 8, 3
_MAX_INTERVALS = 8
_UNIT_NAMES = {"°": "deg", "′": "arcmin", "″": "arcsec"}
"""These symbols are too small to be read on their own."""


@lru_cache
def colour_table(name: str) -> Array:
    """The RGB values of a pyqtgraph colour map, with shape (256, 3)."""
    return np.asarray(pg.colormap.get(name).getLookupTable(nPts=256, alpha=False))


class ColourBar(QWidget):
    """A horizontal colour bar, with labelled ticks at round values and its unit at the right."""

    def __init__(self) -> None:
        super().__init__()
        self.colours, self.span, self._unit = "", (0.0, 1.0), ""
        self._stretch: Callable[[Array], Array] = np.asarray
        font = self.font()
        font.setPointSizeF(0.85 * font.pointSizeF())
        self.setFont(font)
        self.setFixedHeight(self.fontMetrics().height() + _STRIP_HEIGHT + _TICK_LENGTH + 2)

    def show_scale(
        self,
        colours: str,
        span: tuple[float, float] = (0.0, 1.0),
        unit: str = "",
        stretch: Callable[[Array], Array] = np.asarray,
    ) -> None:
        """Display the named colour map over this span of values. An empty name blanks the bar."""
        unit = _UNIT_NAMES.get(unit, unit.strip())
        if (self.colours, self.span, self._unit, self._stretch) != (colours, span, unit, stretch):
            self.colours, self.span, self._unit, self._stretch = colours, span, unit, stretch
            self.update()

    def ticks(self) -> list[tuple[float, str]]:
        """As many ticks as fit, each as its x in pixels and its label."""
        left, right = self._ends()
        for count in range(_MAX_INTERVALS, 0, -1):
            ticks = [(left + at * (right - left), text) for at, text in colour_ticks(self.span, self._stretch, count)]
            widest = max((self.fontMetrics().horizontalAdvance(text) for _, text in ticks), default=0)
            if np.all(np.abs(np.diff([x for x, _ in ticks])) > widest + 12):
                break
        return ticks

    def _ends(self) -> tuple[int, int]:
        return 12, self.width() - max(self.fontMetrics().horizontalAdvance(self._unit) + 12, 18)

    def draw(self, painter: QPainter) -> None:
        if not self.colours:
            return
        metrics, table = self.fontMetrics(), np.ascontiguousarray(colour_table(self.colours))
        (left, right), bottom = self._ends(), 2 + _STRIP_HEIGHT
        strip = QImage(table.data, 256, 1, QImage.Format.Format_RGB888).copy()
        painter.drawImage(QRectF(left, 2, right - left, _STRIP_HEIGHT), strip)
        painter.setFont(self.font())
        painter.setPen(theme.current().colour("faint"))
        painter.drawText(QPointF(right + 6, bottom + 1), self._unit)
        for x, text in self.ticks():
            width = metrics.horizontalAdvance(text)
            start = min(max(x - width / 2, 0), self.width() - width)
            painter.drawLine(QPointF(x, bottom), QPointF(x, bottom + _TICK_LENGTH))
            painter.drawText(QPointF(start, bottom + _TICK_LENGTH + metrics.ascent()), text)

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            self.draw(painter)
