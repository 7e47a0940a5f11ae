"""A card that draws a Panel of curves, on linear or logarithmic axes."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QGraphicsPathItem

from ...core.arrays import Array
from ...core.errors import InputError
from ...present import views
from ...present.views import Panel
from .. import theme
from ..dialogs.limits import LimitsDialog
from ..state.document import Document
from .card import Card

Span = tuple[float, float]


class _Curve(pg.PlotCurveItem):
    """A curve that claims the whole view, since measuring its bounds costs as much as drawing it."""

    def __init__(self) -> None:
        super().__init__(connect="finite")
        self.setSegmentedLineMode("off")

    def boundingRect(self) -> QRectF:
        box = self.getViewBox()
        return QRectF(box.viewRect()) if isinstance(box, pg.ViewBox) else QRectF()


class CurvePlot(Card):
    """Its y axis follows the curves that are in view, until the user takes hold of it."""

    def __init__(self, document: Document, topic: str, x_label: str, *extras: Any, legend_lines: int = 1) -> None:
        super().__init__(document, topic, "", *extras, legend_lines=legend_lines)
        self.set_axis("bottom", x_label)
        self.box.wheel_axis = 0
        self.curves: list[Any] = []
        self.bands: list[QGraphicsPathItem] = []
        self.panel, self.abscissa, self.why_empty = Panel(""), np.zeros(0), ""
        self._logs, self._lowest, self._last = (False, False), 1.0, math.inf
        self._drawn: dict[object, tuple[Any, ...]] = {}
        self._x_span: Span = (0.0, 1.0)
        self._y_span: Span | None = None
        self.box.sigXRangeChanged.connect(lambda: self._moved("x"))
        self.box.sigYRangeChanged.connect(lambda: self._moved("y"))

    def restyle(self) -> None:
        super().restyle()
        self._drawn.clear()

    def _changed(self, part: object, *now: Any) -> bool:
        """Only what has changed is redrawn, so that a plot that a control does not touch costs nothing."""
        state = tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in now)
        changed, self._drawn[part] = self._drawn.get(part) != state, state
        return changed

    def _on_axis(self, values: Any, axis: int) -> Any:
        return np.log10(np.maximum(values, 1e-30 if axis else self._lowest)) if self._logs[axis] else values

    def draw(
        self,
        x: Array,
        panel: Panel,
        x_max: float,
        *,
        x_min: float = 0.0,
        log_x: bool = False,
        log_y: bool = False,
        y_span: Span | None = None,
        scaled_to: float = math.inf,
    ) -> None:
        """With no `y_span`, the axis holds the values up to x = `scaled_to`."""
        if self._logs != (log_x, log_y):
            self._logs = log_x, log_y
            self._drawn.clear()
            self.plot.getAxis("bottom").set_decades(log_x)
            self.plot.getAxis("left").set_decades(log_y)
        if self._changed("x", x):
            self._drawn = {"x": self._drawn["x"]}
        if len(self.abscissa) and len(x) and panel.title != self.panel.title:
            self.zoom.pop("y", None)
        self.abscissa, self.panel, self._y_span, self._last = x, panel, y_span, scaled_to
        self._lowest = float(x[0] or x[1]) if len(x) > 1 else 1.0
        self._x_span = (self._lowest if log_x else x_min, x_max)
        self.set_title(panel.title)
        if self._changed("empty", len(x) == 0):
            self.show_axes(len(x) > 0)
            self.plot.showGrid(x=len(x) > 0, y=len(x) > 0, alpha=0.14)
        across = self._on_axis(x, 0)
        self._draw_lines(across)
        self._draw_bands(across)
        self.show_zoom()
        self.show_legend()

    def limits(self, key: str) -> Span:
        axis = "xy".index(key)
        low, high = self.box.viewRange()[axis]
        return (10 ** min(low, 300), 10 ** min(high, 300)) if self._logs[axis] else (low, high)

    def _moved(self, key: str) -> None:
        if not self._setting and len(self.abscissa):
            low, high = self.limits(key)
            whole = key == "x" and np.allclose((low, high), self._x_span)
            self.set_zoom(key, None if whole else [float(low), float(high)])

    def show_zoom(self) -> None:
        zoom, (first, last) = self.zoom, self._x_span
        low, high = zoom.get("x", self._x_span)
        low, high = (max(low, first), min(high, last)) if low < last and high > first else self._x_span
        whole = (low, high) == self._x_span
        y = zoom.get("y") if "y" in zoom and not (self._logs[1] and zoom["y"][0] <= 0) else None
        self.box.y_follows = y is None
        if y is None and self._y_span and whole:
            y = self._y_span
        elif y is None:
            sound = min(high, self._last) if low < self._last else high
            y = views.y_span(self.panel, self.abscissa, low, sound, whole=whole, log=self._logs[1])
        with self.setting_the_view():
            if self._changed("x range", first, last, low, high):
                first, last = self._on_axis(np.array([first, last]), 0)
                self.box.setLimits(xMin=first, xMax=last, minXRange=(last - first) / 1000)
                self.box.setXRange(*self._on_axis(np.array([low, high], float), 0), padding=0)
            if self._changed("y range", *y, self.box.y_follows):
                self.box.setYRange(*self._on_axis(np.array(y, float), 1), padding=0.04 * self.box.y_follows)
                self._fit_y_axis()

    def _fit_y_axis(self) -> None:
        """A close look needs more digits."""
        axis, metrics = self.plot.getAxis("left"), self.fontMetrics()
        ticks = [value for _, values in axis.tickValues(*self.box.viewRange()[1], 200) for value in values]
        width = max(map(metrics.horizontalAdvance, ["−0.000", *axis.tickStrings(ticks, 1, 1)])) + 6
        if self._changed("y width", width):
            axis.setWidth(width)

    def _type_limit(self, key: str, value: Any) -> None:
        if value and self._logs["xy".index(key)] and value[0] <= 0:
            raise InputError("a logarithmic axis needs limits above 0.")
        self.set_zoom(key, value)

    def ask_for_limits(self) -> None:
        LimitsDialog(self.window(), self.document, {"x": "x", "y": "y"}, self.limits, self._type_limit).show()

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
        self.legend.show_entries(self.entries(None) if len(self.abscissa) else [("", "faint", self.why_empty)])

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
        return entries + [("■", band.colour, entry(*band[:3])) for band in self.panel.bands if band.label]
