"""A card that draws a Panel of curves, on linear or logarithmic axes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QGraphicsPathItem

from ...core.arrays import Array
from ...core.errors import InputError
from ...present import panels
from ...present.figures import CurveFigure, Ticks
from ...present.panels import Panel
from .. import theme
from ..controls.legend import Entry
from ..dialogs.limits import LimitsDialog
from ..state.document import Document
from .card import Card

Limits = tuple[float, float]
_MAX_LABEL_LENGTH = 56
"""Longer labels lose their middle in the legend, so that one long file name cannot fill it."""
_BOLD_WIDTH, _MAIN_WIDTH = 3.0, 1.7
"""In pixels. Only one-pixel pens take Qt's fast path, so just the bold curve, or else the main one, is drawn wider."""


class _CurveItem(pg.PlotCurveItem):
    """A curve that reports the whole view as its bounds, because measuring them costs as much as drawing it."""

    def __init__(self) -> None:
        super().__init__(connect="finite")
        self.setSegmentedLineMode("off")

    def boundingRect(self) -> QRectF:
        box = self.getViewBox()
        return QRectF(box.viewRect()) if isinstance(box, pg.ViewBox) else QRectF()


class CurvePlot(Card):
    """A plot of lines and bands. Its y range fits the visible curves until the user sets one.

    `empty_message` is displayed in place of the legend while there is nothing to plot. A `remark` ends the legend.
    """

    def __init__(self, document: Document, topic: str, x_label: str, *extras: Any, legend_lines: int = 1) -> None:
        super().__init__(document, topic, "", *extras, legend_lines=legend_lines)
        self.set_axis("bottom", x_label)
        self.box.wheel_axis = 0
        self.curves: list[Any] = []
        self.bands: list[QGraphicsPathItem] = []
        self.panel, self.abscissa, self.empty_message = Panel(""), np.zeros(0), ""
        self._logs, self._min_log_x, self._autoscale_max_x = (False, False), 1.0, math.inf
        self._drawn: dict[object, tuple[Any, ...]] = {}
        self._x_span: Limits = (0.0, 1.0)
        self._y_span: Limits | None = None
        self._categories: Ticks = ()
        self.remark = ""
        self.box.sigXRangeChanged.connect(lambda: self._moved("x"))
        self.box.sigYRangeChanged.connect(lambda: self._moved("y"))

    def restyle(self) -> None:
        super().restyle()
        self._drawn.clear()

    def _changed(self, part: object, *now: Any) -> bool:
        """Record the state of one part of the plot, and return whether it changed. Unchanged parts are not redrawn."""
        state = tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in now)
        changed, self._drawn[part] = self._drawn.get(part) != state, state
        return changed

    def _on_axis(self, values: Any, axis: int) -> Any:
        """Convert values to the coordinates of axis 0 (x) or 1 (y), taking log10 if that axis is logarithmic."""
        return np.log10(np.maximum(values, 1e-30 if axis else self._min_log_x)) if self._logs[axis] else values

    def draw(
        self,
        x: Array,
        panel: Panel,
        x_max: float,
        *,
        x_min: float = 0.0,
        log_x: bool = False,
        log_y: bool = False,
        y_span: Limits | None = None,
        scaled_to: float = math.inf,
    ) -> None:
        """Plot a panel's lines and bands against `x`. An empty `x` clears the plot.

        Parameters
        ----------
        x_min, x_max
            The full range of x. A logarithmic axis starts at the first non-zero x instead of `x_min`.
        y_span
            The y range while the plot is not zoomed. By default it fits the curves.
        scaled_to
            Values beyond this x are ignored when fitting the y range.
        """
        if self._logs != (log_x, log_y):
            self._logs = log_x, log_y
            self._drawn.clear()
            self.plot.getAxis("bottom").set_decades(log_x)
            self.plot.getAxis("left").set_decades(log_y)
        if self._changed("x", x):
            self._drawn = {"x": self._drawn["x"]}
        if len(self.abscissa) and len(x) and panel.title != self.panel.title:
            self.zoom.pop("y", None)
        self.abscissa = x
        self.panel = panel
        self._y_span = y_span
        self._autoscale_max_x = scaled_to
        self._min_log_x = float(x[0] or x[1]) if len(x) > 1 else 1.0
        self._x_span = (self._min_log_x if log_x else x_min, x_max)
        self.set_title(panel.title)
        if self._changed("empty", len(x) == 0):
            self.show_axes(len(x) > 0)
            self.plot.showGrid(x=len(x) > 0, y=len(x) > 0, alpha=0.14)
        x_on_axis = self._on_axis(x, 0)
        self._draw_lines(x_on_axis)
        self._draw_bands(x_on_axis)
        self.show_zoom()
        self.show_legend()

    def limits(self, key: str) -> Limits:
        """The visible range of "x" or "y", in data units."""
        axis = "xy".index(key)
        low, high = self.box.viewRange()[axis]
        return (10 ** min(low, 300), 10 ** min(high, 300)) if self._logs[axis] else (low, high)

    def _moved(self, key: str) -> None:
        """Store a range that the user has reached by dragging or scrolling."""
        if not self._is_programmatic_zoom and len(self.abscissa):
            low, high = self.limits(key)
            is_full_range = key == "x" and np.allclose((low, high), self._x_span)
            self.set_zoom(key, None if is_full_range else [float(low), float(high)])

    def show_zoom(self) -> None:
        zoom = self.zoom
        first, last = self._x_span
        low, high = zoom.get("x", self._x_span)
        low, high = (max(low, first), min(high, last)) if low < last and high > first else self._x_span
        is_full_range = (low, high) == self._x_span
        y = zoom.get("y") if "y" in zoom and not (self._logs[1] and zoom["y"][0] <= 0) else None
        self.box.y_follows = y is None
        if y is None and self._y_span and is_full_range:
            y = self._y_span
        elif y is None:
            autoscale_to = min(high, self._autoscale_max_x) if low < self._autoscale_max_x else high
            y = panels.y_span(self.panel, self.abscissa, low, autoscale_to, whole=is_full_range, log=self._logs[1])
        with self.programmatic_zoom():
            if self._changed("x range", first, last, low, high):
                first, last = self._on_axis(np.array([first, last]), 0)
                self.box.setLimits(xMin=first, xMax=last, minXRange=(last - first) / 1000)
                self.box.setXRange(*self._on_axis(np.array([low, high], float), 0), padding=0)
            if self._changed("y range", *y, self.box.y_follows):
                self.box.setYRange(*self._on_axis(np.array(y, float), 1), padding=0.04 if self.box.y_follows else 0)
                self._fit_y_axis()

    def _fit_y_axis(self) -> None:
        """Widen the y axis to fit its tick labels, which gain digits as the user zooms in."""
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
            self.curves.append(_CurveItem())
            self.box.addItem(self.curves[-1], ignoreBounds=True)
        for index, curve in enumerate(self.curves):
            curve.setVisible(index < len(lines))
        main_width = 1.0 if any(line.bold for line in lines) else _MAIN_WIDTH
        for index, (curve, line) in enumerate(zip(self.curves, lines, strict=False)):
            width = _BOLD_WIDTH if line.bold else main_width if line.colour == "main" else 1.0
            if self._changed(("pen", index), line.colour, line.dashed, width):
                width *= max(1, 0.75 * self.devicePixelRatioF())
                pen = pg.mkPen(theme.current().colour(line.colour), width=width)
                if line.dashed:
                    pen.setDashPattern([6, 4])
                curve.setPen(pen)
                curve.setZValue(2 if line.dashed else 0.5 if line.bold else 1)
            if self._changed(index, line.y):
                curve.setData(x, self._on_axis(line.y, 1))

    def _draw_bands(self, x: Array) -> None:
        bands = self.panel.bands
        while len(self.bands) < len(bands):
            self.bands.append(QGraphicsPathItem())
            self.bands[-1].setPen(pg.mkPen(None))
            self.bands[-1].setZValue(-1)
            self.box.addItem(self.bands[-1], ignoreBounds=True)
        for index, item in enumerate(self.bands):
            item.setVisible(index < len(bands))
        for index, (item, band) in enumerate(zip(self.bands, bands, strict=False)):
            if self._changed(("band", index), *band):
                low, high = self._on_axis(band.low, 1), self._on_axis(band.high, 1)
                known = np.isfinite(low + high)
                item.setBrush(theme.current().colour(band.colour, 255 if band.colour == "band" else 70))
                item.setPath(pg.arrayToQPath(np.r_[x[known], x[known][::-1]], np.r_[low[known], high[known][::-1]]))

    def set_categories(self, names: tuple[str, ...]) -> None:
        """Label x = 0, 1, 2, … with these names, for a bar chart."""
        self._categories = list(enumerate(names))
        self.plot.getAxis("bottom").setTicks([self._categories])

    def figure(self) -> CurveFigure | None:
        if not len(self.abscissa):
            return None
        x_label, y_label = (self.plot.getAxis(side).labelText for side in ("bottom", "left"))
        panel, limits = replace(self.panel, title=self._title), (self.limits("x"), self.limits("y"))
        return CurveFigure(self.abscissa, panel, x_label, y_label, limits, self._logs, categories=self._categories)

    def show_legend(self) -> None:
        self.legend.show_entries(self.entries(None) if len(self.abscissa) else [("", "faint", self.empty_message)])

    def entries(self, x: float | None) -> list[Entry]:
        """The legend's entries. The text includes each curve's value at `x`, if given."""

        def value(y: Array) -> str:
            number = math.nan if x is None else float(np.interp(x, self.abscissa, y))
            return "" if math.isnan(number) else f"{number + 0:.4g}".replace("-", "−")

        def entry(label: str, *curves: Array) -> str:
            half, label = _MAX_LABEL_LENGTH // 2, label.replace("_{ℓ}", "_ℓ")
            short = label if len(label) <= _MAX_LABEL_LENGTH else f"{label[:half]}…{label[1 - half :]}"
            values = [value(y) for y in curves]
            return f"{short}: {' … '.join(values)}" if all(values) else short

        entries = [
            Entry("╍" if line.dashed else "▬" if line.bold else "━", line.colour, entry(line.label, line.y), line.bold)
            for line in self.panel.lines
            if line.label
        ]
        entries += [Entry("■", band.colour, entry(*band[:3])) for band in self.panel.bands if band.label]
        return [*entries, Entry("", "faint", self.remark)] if self.remark else entries
