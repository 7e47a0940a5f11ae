"""Colour maps, and the colour bar."""

from functools import lru_cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QImage, QPainter
from PySide6.QtWidgets import QWidget

from ...core.arrays import Array
from .. import theme


@lru_cache
def colour_table(name: str) -> Array:
    """The RGB values of a pyqtgraph colour map, with shape (256, 3)."""
    return np.asarray(pg.colormap.get(name).getLookupTable(nPts=256, alpha=False))


class ColourBar(QWidget):
    """A horizontal colour bar, labelled at its two ends."""

    def __init__(self) -> None:
        super().__init__()
        self.shown = ("", "", "")
        self.setFixedHeight(self.fontMetrics().height())

    def show_scale(self, colours: str, low: str, high: str) -> None:
        """Display the named colour map between two labels. An empty name blanks the bar."""
        if self.shown != (colours, low, high):
            self.shown = colours, low.replace("-", "−"), high.replace("-", "−")
            self.update()

    def draw(self, painter: QPainter) -> None:
        name, low, high = self.shown
        if name:
            metrics, table = self.fontMetrics(), np.ascontiguousarray(colour_table(name))
            left = metrics.horizontalAdvance(low) + 6
            right = self.width() - metrics.horizontalAdvance(high) - 14
            strip = QImage(table.data, 256, 1, QImage.Format.Format_RGB888).copy()
            painter.drawImage(QRectF(left, 3, right - left, self.height() - 6), strip)
            painter.setPen(theme.current().colour("faint"))
            painter.drawText(QPointF(0, metrics.ascent()), low)
            painter.drawText(QPointF(right + 6, metrics.ascent()), high)

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            self.draw(painter)
