"""The plot of spurious B modes, on which the range of ℓ for Δr can be dragged."""

import math
from dataclasses import replace

import pyqtgraph as pg
from PySide6.QtCore import Qt

from ...present.figures import CurveFigure
from ...study.record import MAX_ELL_FOR_R
from .. import theme
from ..controls.legend import Entry
from ..state.document import Document
from .multipole_plot import MultipolePlot


class FitRangePlot(MultipolePlot):
    """A plot against log ℓ that shades the study's `r_range`. Drag either edge, or the whole, as one undo step."""

    _fitted: tuple[int, int] | None = None

    def __init__(self, document: Document, topic: str) -> None:
        super().__init__(document, topic)
        self.region = pg.LinearRegionItem(swapMode="block")
        self.region.setZValue(-2)
        self.region.setToolTip("The range of ℓ over which Δr is fitted. Drag it or its edges, or type it below.")
        for edge in self.region.lines:
            edge.setCursor(Qt.CursorShape.SizeHorCursor)
            edge.addMarker("<|>", 0.06, 7)
        self.region.hide()
        self.box.addItem(self.region, ignoreBounds=True)
        self._is_placing, self._is_dragged = False, False
        self.region.sigRegionChanged.connect(self._drag)
        self.region.sigRegionChangeFinished.connect(self._release)
        self.restyle()

    def restyle(self) -> None:
        super().restyle()
        colours = theme.current()
        self.region.setBrush(colours.colour("faint", 28))
        self.region.setHoverBrush(colours.colour("faint", 45))
        for edge in self.region.lines:
            edge.setPen(pg.mkPen(colours.colour("faint")))
            edge.setHoverPen(pg.mkPen(colours.colour("second"), width=3))

    def show_range(self, fitted: tuple[int, int] | None, lmax: int = MAX_ELL_FOR_R) -> None:
        """Shade the multipoles that were `fitted`, if there are any."""
        self._fitted = fitted if fitted and fitted[0] < fitted[1] else None
        if self._is_dragged:
            return
        self.region.setVisible(self._fitted is not None)
        if self._fitted:
            self._is_placing = True
            self.region.setBounds((math.log10(2), math.log10(min(lmax, MAX_ELL_FOR_R))))
            # Each edge blocks the other, so the first pass may stop short.
            for _ in range(2):
                self.region.setRegion([math.log10(ell) for ell in self._fitted])
            self._is_placing = False

    def _drag(self) -> None:
        if self._is_placing:
            return
        if not self._is_dragged:
            self._is_dragged = True
            self.document.begin_drag()
        low, high = (round(10**edge) for edge in self.region.getRegion())
        if low < high:
            self.document.edit("Range for Δr", r_range=((low, high),))

    def _release(self) -> None:
        if self._is_dragged and not self._is_placing:
            self._is_dragged = False
            self.document.end_drag()

    def figure(self) -> CurveFigure | None:
        figure = super().figure()
        marks = list(zip(self._fitted or (), ("start of the fit", "end of the fit"), strict=False))
        return figure and replace(figure, marks=marks)

    def entries(self, x: float | None) -> list[Entry]:
        shading = [Entry("■", "border", "Δr fit, ℓ = {}–{} (drag)".format(*self._fitted))] if self._fitted else []
        entries = super().entries(x)
        # A cause's negative part is listed only while the cursor gives it a value.
        listed = [entry for entry in entries if not entry.text.endswith(", negative")]
        key = [Entry("", "faint", "A cause is dashed where it lowers BB.")] if listed != entries else []
        return [*listed, *shading, *key]
