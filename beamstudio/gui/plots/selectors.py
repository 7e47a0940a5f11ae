"""Plots in which detectors can be selected with the mouse: histograms, and the focal plane."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QPainterPath, QPolygonF
from PySide6.QtWidgets import QApplication, QGraphicsPathItem, QWidget

from ...core.arrays import Array
from ...evaluation.inputs.detector_figures import outliers
from ...present.figures import CurveFigure, Dots, ImageFigure
from ...present.panels import Band, Panel
from .. import theme
from ..state.document import Document
from .colours import colour_table
from .curve_plot import CurvePlot
from .image_plot import ImagePlot
from .view_box import Drag

_EQUAL_WITHIN = 1e-9
"""Values this close differ only by rounding."""


def _select(document: Document, chosen: Array) -> None:
    """Select the detectors with these indices. With Shift or Ctrl held, add them to the selection."""
    adding = QApplication.keyboardModifiers() & (
        Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier
    )
    document.select(sorted({*chosen.tolist(), *(document.selection if adding else ())}))


class Histogram(CurvePlot):
    """A histogram of one value for each detector. Dragging across a range selects the detectors in it."""

    def __init__(self, document: Document, topic: str) -> None:
        super().__init__(document, topic, "")
        self._values, self._region = np.zeros(0), pg.LinearRegionItem(movable=False)
        self._counts: list[Band] = []
        self._region.hide()
        self.box.addItem(self._region, ignoreBounds=True)
        self.box.set_drag_tool(self._drag)

    def show_values(self, title: str, values: Array, x_label: str) -> None:
        """Plot all detectors, with the outliers and the selected detectors overlaid."""
        self._values, self._counts = values, []
        self.set_axis("bottom", x_label)
        if not len(values) or not np.isfinite(values).all():
            self.draw(np.zeros(0), Panel(title), 1)
            return
        margin = max(0.05 * np.ptp(values), 1e-3 * abs(values[0]))
        edges = np.linspace(values.min() - margin, values.max() + margin, int(np.clip(2 * len(values) ** 0.5, 12, 50)))
        chosen = np.isin(np.arange(len(values)), self.document.selection)
        parts = (
            ("all", values, "faint"),
            ("outliers", values[outliers(values)], "reference"),
            ("selected", values[chosen], "second"),
        )
        bands, top = [], np.histogram(values, edges)[0].max()
        for name, members, colour in (part for part in parts if len(part[1])):
            counts = np.repeat(np.histogram(members, edges)[0], 2)
            self._counts.append(Band(f"{name}: {len(members):,}", 0 * counts, counts, colour))
            # Give every occupied bin a minimum height, so that a single outlier is visible among thousands.
            bands.append(self._counts[-1]._replace(high=np.where(counts > 0, np.maximum(counts, top / 25), 0)))
        title += ": all equal" if np.allclose(values, values[0], rtol=_EQUAL_WITHIN, atol=0) else ""
        self.draw(np.repeat(edges, 2)[1:-1], Panel(title, errors=bands), edges[-1], x_min=edges[0])

    def figure(self) -> CurveFigure | None:
        """It has the true counts, without the minimum height that they have on screen."""
        figure = super().figure()
        return figure and replace(figure, panel=Panel(self._title, errors=self._counts), y_label="Detectors")

    def _drag(self, drag: Drag) -> None:
        low, high = sorted((drag.start.x(), drag.now.x()))
        self._region.setRegion((low, high))
        self._region.setVisible(not drag.last)
        if drag.last:
            _select(self.document, np.flatnonzero((self._values >= low) & (self._values <= high)))


class FocalPlanePlot(ImagePlot):
    """The detectors as coloured dots at their focal-plane offsets. A click or a lasso selects them.

    `positions` holds each dot's centre as x + iy in degrees, and `quantity` names what colours them.
    """

    def __init__(self, document: Document, *extras: QWidget) -> None:
        super().__init__(document, "focal plane", "Focal plane", *extras)
        self.dots, self.rings = (pg.ScatterPlotItem(pxMode=False, pen=None) for _ in range(2))
        self._lasso, self._loop = QGraphicsPathItem(), QPolygonF()
        self._lasso.setPen(pg.mkPen("#00b7ff", style=Qt.PenStyle.DashLine))
        for item in (self.dots, self.rings, self._lasso):
            self.box.addItem(item, ignoreBounds=True)
        self.cut_action.setVisible(False)
        self.set_axis("bottom", "x (deg)")
        self.set_axis("left", "y (deg)")
        self.positions, self._size = np.zeros(0, complex), 1.0
        self._drawn: tuple[Array, Array, Array] | None = None
        self._state: tuple[object, ...] = ()
        self._layout_remark, self.quantity = "", "value"
        self.box.set_drag_tool(self._draw_lasso)
        self.view.scene().sigMouseClicked.connect(self._select_clicked)

    def _lay_out(self, offsets: Array) -> None:
        """Size the dots from the median detector spacing.

        Detectors with the same offset go on a small circle around it.
        """
        from scipy.spatial import cKDTree

        distinct, site_of, counts = np.unique(offsets, return_inverse=True, return_counts=True)
        points = np.column_stack([distinct.real, distinct.imag])
        pitch = float(np.median(cKDTree(points).query(points, 2)[0][:, 1])) if len(points) > 1 else 1.0
        rank = np.empty(len(offsets), int)
        rank[np.argsort(site_of, kind="stable")] = np.arange(len(offsets)) - np.repeat(
            np.cumsum(counts) - counts, counts
        )
        # A lone dot fills most of the pitch. Dots that share a circle get just under the distance between them.
        self._size = pitch * (0.8 if counts.max() == 1 else 0.46 * np.sin(np.pi / counts.max()))
        radius = np.where(counts[site_of] > 1, 0.24 * pitch, 0.0)
        self.positions = offsets + radius * np.exp(2j * np.pi * rank / counts[site_of])
        shared = "Pairs" if counts.max() == 2 else "Detectors"
        self._layout_remark = f"{shared} that share an offset are drawn apart, around it." if counts.max() > 1 else ""
        low, high = points.min(axis=0) - pitch, points.max(axis=0) + pitch
        self.set_home(*(low + high) / 2, *(high - low) / 2)

    def show_detectors(self, offsets: Array, values: Array, enabled: Array, suffix: str) -> None:
        """Draw the detectors, and circle the selected ones.

        Parameters
        ----------
        offsets
            Focal-plane offsets x + iy in degrees, with shape (detector,).
        values, suffix
            The quantity that colours each dot, and its unit.
        enabled
            Whether each detector is included. Excluded detectors are grey.
        """
        state = offsets.tobytes(), values.tobytes(), enabled.tobytes(), theme.current()
        if state != self._state:
            if state[:1] != self._state[:1]:
                # A new extent redraws the dots, whose earlier colours are for other detectors.
                self._drawn = None
                self._lay_out(offsets)
            self._state = state
            self._drawn = (offsets, values, enabled)
            self._suffix = suffix
            known = values[np.isfinite(values)]
            low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
            self._shading = "viridis", (low, high if high > low else low + max(abs(low), 1) * 1e-3), np.asarray
            self._apply_colours()
        key = [("○", "second", "selected")]
        if not (enabled & np.isfinite(values)).all():
            key.append(("●", "border", "excluded, or no value"))
        is_uniform = np.allclose(values, values[0], rtol=_EQUAL_WITHIN, atol=0)
        remarks = (f"All are {values[0]:.4g}{suffix}." if is_uniform else "", self._layout_remark)
        self.show_caption(" ".join(filter(None, remarks)), key)
        selected_positions = self.positions[[index for index in self.document.selection if index < len(offsets)]]
        self.rings.setData(
            selected_positions.real,
            selected_positions.imag,
            size=1.15 * self._size,
            pen=pg.mkPen(theme.current().second, width=2),
            brush=None,
        )

    def show_zoom(self) -> None:
        super().show_zoom()
        self._apply_colours()

    def _apply_colours(self) -> None:
        if self._drawn:
            _, values, enabled = self._drawn
            low, high = self.limits("limits")
            brushes = [
                *(pg.mkBrush(*map(int, rgb)) for rgb in colour_table(self._colours)[::4]),
                pg.mkBrush(theme.current().border),
            ]
            shades = np.where(
                np.isfinite(values) & enabled, np.nan_to_num((values - low) / (high - low) * 63).clip(0, 63), 64
            )
            # Without an edge, one end of any colour map is invisible against the background.
            edge = pg.mkPen(theme.current().faint, width=0.5)
            fills = [brushes[index] for index in shades.astype(int)]
            self.dots.setData(self.positions.real, self.positions.imag, size=self._size, brush=fills, pen=edge)
            self.bar.show_scale(self._colours, (low, high), self._suffix)

    def figure(self) -> ImageFigure | None:
        figure = super().figure()
        return figure and replace(figure, value_label=figure.value_label.replace("value", self.quantity))

    def _content(self) -> Dots | None:
        if self._drawn is None:
            return None
        offsets, values, enabled = self._drawn
        names = [beam.name for beam in self.document.study.beams]
        return Dots(names, offsets, self.positions, self._size, values, enabled)

    def _nearest(self, position: QPointF) -> int | None:
        point = self.box.mapSceneToView(position)
        distance = np.abs(self.positions - complex(point.x(), point.y()))
        return int(distance.argmin()) if len(distance) and distance.min() < self._size else None

    def _select_clicked(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton and (index := self._nearest(event.scenePos())) is not None:
            _select(self.document, np.array([index]))

    def _show_readout(self, position: QPointF) -> None:
        index = self._nearest(position)
        beams = self.document.study.beams
        text = self._caption
        if self._drawn and index is not None and index < len(beams):
            text = f"{beams[index].name}:  {self._drawn[1][index]:.5g}{self._suffix}".replace(":  nan", "")
        self._show_legend(text)

    def _draw_lasso(self, drag: Drag) -> None:
        self._loop = QPolygonF([drag.start]) if drag.first else self._loop
        self._loop.append(drag.now)
        path = QPainterPath()
        path.addPolygon(self._loop)
        path.closeSubpath()
        self._lasso.setPath(QPainterPath() if drag.last else path)
        if drag.last:
            _select(self.document, np.flatnonzero([path.contains(QPointF(z.real, z.imag)) for z in self.positions]))
