"""A card that draws a Panel of curves, on linear or logarithmic axes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QGraphicsPathItem, QGraphicsRectItem

from ...core.arrays import Array
from ...present.views import Panel
from .. import theme
from ..state.document import Document
from .axis import round_up
from .card import Card


class _Curve(pg.PlotCurveItem):
    """A curve that claims the whole view, since measuring its bounds costs as much as drawing it."""

    def __init__(self) -> None:
        super().__init__(connect="finite")
        self.setSegmentedLineMode("off")

    def boundingRect(self) -> QRectF:
        box = self.getViewBox()
        return QRectF(box.viewRect()) if isinstance(box, pg.ViewBox) else QRectF()


class CurvePlot(Card):
    """`floor` is the lowest value shown on a logarithmic axis."""

    def __init__(
        self, document: Document, topic: str, x_label: str, *, legend_lines: int = 1, floor: float = 1e-4
    ) -> None:
        super().__init__(document, topic, "", legend_lines=legend_lines)
        self.set_axis("bottom", x_label)
        self.plot.showGrid(x=True, y=True, alpha=0.14)
        self.box.setMouseEnabled(x=True, y=False)
        self.curves: list[Any] = []
        self.panel, self.abscissa = Panel(""), np.zeros(0)
        self.bands: list[QGraphicsPathItem] = []
        self._floor, self._logs = floor, (False, False)
        self._drawn: dict[object, tuple[Any, ...]] = {}
        self._x_span, self._lowest = (0.0, 1.0), 1.0

    def restyle(self) -> None:
        super().restyle()
        self._drawn.clear()

    def _changed(self, part: object, *now: Any) -> bool:
        """Only what has changed is redrawn, so that a plot that a control does not touch costs nothing."""
        state = tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in now)
        changed, self._drawn[part] = self._drawn.get(part) != state, state
        return changed

    def _on_axis(self, values: Array, axis: int) -> Array:
        if not self._logs[axis]:
            return values
        return np.log10(np.maximum(values, self._floor / 1e6 if axis else self._lowest))

    def draw(
        self,
        x: Array,
        panel: Panel,
        x_max: float,
        *,
        log_x: bool = False,
        log_y: bool = False,
        y_span: tuple[float, float] | None = None,
        scaled_to: float = math.inf,
    ) -> None:
        """With no `y_span`, a linear axis holds the values up to x = `scaled_to`."""
        if self._logs != (log_x, log_y):
            self._logs = log_x, log_y
            self._drawn.clear()
            self.plot.getAxis("bottom").set_decades(log_x)
            self.plot.getAxis("left").set_decades(log_y)
        if self._changed("x", x):
            self._drawn = {"x": self._drawn["x"]}
        self.abscissa, self.panel = x, panel
        self._lowest = float(x[0] or x[1]) if len(x) > 1 else 1.0
        self.set_title(panel.title)
        self.show_axes(len(x) > 0)
        across = self._on_axis(x, 0)
        self._draw_lines(across)
        self._draw_bands(across)
        span = (math.log10(self._lowest), math.log10(x_max)) if log_x and len(x) > 1 else (0.0, x_max)
        if self._changed("x span", span):
            self._x_span = span
            self.box.setLimits(xMin=span[0], xMax=span[1], minXRange=(span[1] - span[0]) / 50)
            self.reset_zoom()
        y_span = y_span or ((math.log10(self._floor), 0.0) if log_y else self._y_span(scaled_to))
        if self._changed("y span", y_span):
            self.box.setYRange(*y_span, padding=0.04)
        self.show_legend()

    def reset_zoom(self) -> None:
        self.box.setXRange(*self._x_span, padding=0)

    def _y_span(self, last: float) -> tuple[float, float]:
        arrays = [line.y for line in self.panel.lines] + [edge for band in self.panel.bands for edge in band[1:3]]
        values = np.concatenate([np.zeros(1), *(y[: np.searchsorted(self.abscissa, last) + 1] for y in arrays)])
        low, high = -round_up(-np.fmin.reduce(values)), round_up(np.fmax.reduce(values))
        return (low, high) if high - low > 1e-6 else (-1.0, 1.0)

    def _draw_lines(self, x: Array) -> None:
        lines = self.panel.lines
        while len(self.curves) < len(lines):
            self.curves.append(_Curve())
            self.box.addItem(self.curves[-1], ignoreBounds=True)
        for at, curve in enumerate(self.curves):
            curve.setVisible(at < len(lines))
        for at, (curve, line) in enumerate(zip(self.curves, lines, strict=False)):
            if self._changed(("pen", at), line.colour, line.dashed):
                # Only one-pixel pens take Qt's fast path, so just the main curve is drawn wider.
                width = (1.7 if line.colour == "main" else 1.0) * max(1, 0.75 * self.devicePixelRatioF())
                pen = pg.mkPen(theme.current().colour(line.colour), width=width)
                if line.dashed:
                    pen.setDashPattern([6, 4])
                curve.setPen(pen)
                curve.setZValue(2 if line.dashed else 1)
            if self._changed(at, line.y):
                curve.setData(x, self._on_axis(line.y, 1))

    def _draw_bands(self, x: Array) -> None:
        bands = self.panel.bands
        while len(self.bands) < len(bands):
            self.bands.append(QGraphicsPathItem())
            self.bands[-1].setPen(pg.mkPen(None))
            self.bands[-1].setZValue(-1)
            self.box.addItem(self.bands[-1], ignoreBounds=True)
        for at, item in enumerate(self.bands):
            item.setVisible(at < len(bands))
        for at, (item, band) in enumerate(zip(self.bands, bands, strict=False)):
            if self._changed(("band", at), *band):
                low, high = self._on_axis(band.low, 1), self._on_axis(band.high, 1)
                known = np.isfinite(low + high)
                item.setBrush(theme.current().colour(band.colour, 255 if band.colour == "band" else 70))
                item.setPath(pg.arrayToQPath(np.r_[x[known], x[known][::-1]], np.r_[low[known], high[known][::-1]]))

    def show_legend(self) -> None:
        self.legend.show_entries(self.entries(None))

    def entries(self, at: float | None) -> list[tuple[str, str, str]]:
        """The legend, with each curve's value at `at`."""

        def value(y: Array) -> str:
            number = math.nan if at is None else float(np.interp(at, self.abscissa, y))
            return "" if math.isnan(number) else f"{number + 0:.4g}".replace("-", "−")

        def entry(label: str, *curves: Array) -> str:
            short, values = label if len(label) <= 22 else label[:21] + "…", [value(y) for y in curves]
            return f"{short}: {' … '.join(values)}" if all(values) else short

        entries = [
            ("╍" if line.dashed else "━", line.colour, entry(line.label, line.y))
            for line in self.panel.lines
            if line.label
        ]
        return entries + [("■", band.colour, entry(*band[:3])) for band in self.panel.bands]


class MultipolePlot(CurvePlot):
    """Curves against ℓ, with the cursor that all of them share, and shading past the trusted ℓ."""

    def __init__(
        self,
        document: Document,
        topic: str,
        *,
        legend_lines: int = 1,
        floor: float = 1e-4,
        x_label: str = "Multipole ℓ",
    ) -> None:
        super().__init__(document, topic, x_label, legend_lines=legend_lines, floor=floor)
        self.marker, self.shade = pg.InfiniteLine(), QGraphicsRectItem()
        self.shade.setPen(pg.mkPen(None))
        for item in (self.marker, self.shade):
            item.hide()
            self.box.addItem(item, ignoreBounds=True)
        self.view.scene().sigMouseMoved.connect(self._pointed)
        document.cursor_moved.connect(self._follow_cursor)

    def draw_curves(
        self,
        panel: Panel,
        trusted: float | None,
        *,
        log_y: bool = False,
        y_span: tuple[float, float] | None = None,
        ratio: bool = False,
    ) -> None:
        """A `ratio` runs wild where the beams have no signal or cannot be trusted, and is not scaled to that."""
        frame = self.document.frame
        if frame is None:
            self._drawn.clear()
            self.shade.hide()
            self.marker.hide()
            self.draw(np.zeros(0), panel, 1)
            return
        result = frame.evaluation.result
        # A limit of trust at the very start would leave nothing to scale to.
        sound = trusted if trusted and trusted > result.lmax / 5 else math.inf
        last = min(sound, result.ell[result.useful].max(initial=0)) if ratio else math.inf
        self.draw(
            result.ell, panel, result.lmax, log_x=self.document.log_ell, log_y=log_y, y_span=y_span, scaled_to=last
        )
        if self._changed("shade", trusted, result.lmax):
            self.marker.setPen(pg.mkPen(theme.current().colour("faint"), style=Qt.PenStyle.DotLine))
            self._follow_cursor()
            self.shade.setVisible(trusted is not None and trusted < result.lmax)
            left, right = self._on_axis(np.array([min(trusted or 0, result.lmax), result.lmax], float), 0)
            self.shade.setRect(left, -1e4, right - left, 2e4)
            self.shade.setBrush(theme.current().colour("faint", 50))

    def show_legend(self) -> None:
        self.legend.show_entries(self.entries(self.document.cursor if len(self.abscissa) else None))

    def _paint(self, painter: QPainter) -> None:
        """A plot on its own has no cursor, and needs the label that it may share with the one below."""
        cursor, axis = self.document.cursor, self.plot.getAxis("bottom")
        label = axis.labelText
        self.document.move_cursor(None)
        self.set_axis("bottom", "Multipole ℓ")
        self.plot.layout.activate()
        super()._paint(painter)
        self.set_axis("bottom", label)
        self.document.move_cursor(cursor)

    def _pointed(self, position: QPointF) -> None:
        if len(self.abscissa) and self.box.sceneBoundingRect().contains(position):
            x = self.box.mapSceneToView(position).x()
            self.document.move_cursor(
                float(self.abscissa[np.abs(self.abscissa - (10**x if self._logs[0] else x)).argmin()])
            )

    def _follow_cursor(self) -> None:
        cursor = self.document.cursor
        self.marker.setVisible(cursor is not None)
        if cursor is not None:
            self.marker.setPos(float(self._on_axis(np.array(cursor), 0)))
        if self.isVisible():
            self.show_legend()


def link_multipoles(plots: list[Any]) -> None:
    """One range for all, whatever their widths. pyqtgraph's own link lines views up on the screen instead."""

    def follow(source: Any) -> Callable[..., None]:
        def copy(_box: Any, span: tuple[float, float]) -> None:
            for plot in plots:
                if plot is not source and not np.allclose(plot.box.viewRange()[0], span):
                    plot.box.setXRange(*span, padding=0)

        return copy

    for plot in plots:
        plot.box.sigXRangeChanged.connect(follow(plot))
