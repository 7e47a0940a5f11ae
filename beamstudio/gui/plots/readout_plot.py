"""A plot of curves with a cursor of its own, for an axis that is not the study's range of ℓ."""

import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, Qt

from .. import theme
from ..state.document import Document
from .curve_plot import CurvePlot


class ReadoutPlot(CurvePlot):
    """While the pointer is over it, the legend gives each curve's value there. `symbol` names the abscissa."""

    def __init__(self, document: Document, topic: str, x_label: str, symbol: str) -> None:
        super().__init__(document, topic, x_label, legend_lines=2)
        self._symbol = symbol
        self.marker = pg.InfiniteLine()
        self.marker.hide()
        self.box.addItem(self.marker, ignoreBounds=True)
        self.view.scene().sigMouseMoved.connect(self._read_at)

    def _read_at(self, position: QPointF) -> None:
        if len(self.abscissa) and self.box.sceneBoundingRect().contains(position):
            on_axis = self.box.mapSceneToView(position).x()
            x = 10**on_axis if self._logs[0] else on_axis
            self.marker.setPen(pg.mkPen(theme.current().colour("faint"), style=Qt.PenStyle.DotLine))
            self.marker.setPos(on_axis)
            self.marker.show()
            self.legend.show_entries([("", "faint", f"{self._symbol} = {x:.5g}"), *self.entries(x)])

    def leaveEvent(self, event: QEvent) -> None:
        self.marker.hide()
        self.show_legend()
