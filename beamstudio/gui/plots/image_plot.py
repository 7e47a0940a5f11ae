"""A card that draws an image with square pixels, its colour bar and labelled contours."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QFont, QPainter, QTransform
from PySide6.QtWidgets import QGraphicsItem, QGraphicsPathItem, QGraphicsRectItem, QGraphicsSimpleTextItem, QWidget

from ...beam.image import Image
from ...core.arrays import Array
from ...core.units import display_unit
from ...planets import pictures
from ...present.inspection import CellViews
from ...present.views import Line, Panel
from ...scan.coverage import SkyCanvas
from ..dialogs.limits import COLOUR_MAPS, LimitsDialog
from ..state.document import Document
from .card import Card
from .colours import ColourBar, colour_table
from .curve_plot import CurvePlot
from .view_box import Drag

Scale = Callable[[Array], Array]


def _path(lines: list[Array]) -> Any:
    points = np.vstack([np.zeros((0, 2)), *(np.vstack([line, [np.nan, np.nan]]) for line in lines)])
    return pg.arrayToQPath(points[:, 0], points[:, 1], connect="finite")


class _Label(QGraphicsRectItem):
    """A contour's level, on a dark patch so that it reads over any colour."""

    def __init__(self, parent: QGraphicsItem, font: QFont) -> None:
        super().__init__(parent)
        font.setPointSizeF(0.78 * font.pointSizeF())
        self.text = QGraphicsSimpleTextItem(self)
        self.text.setFont(font)
        self.text.setBrush(QColor("#ffffff"))
        self.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIgnoresTransformations)
        self.setPen(pg.mkPen(None))
        self.setBrush(QColor(0, 0, 0, 130))

    def place(self, line: Array, level: float, at: int) -> None:
        """Each label takes another side of the beam, so that close contours do not crowd them."""
        side = np.array([[0, 1], [0, -1], [0.7, 0.7], [-0.7, -0.7]][at % 4])
        self.put(f"{100 * level:g}%", line[(line @ side).argmax()], side)

    def put(self, text: str, point: Array, side: Array) -> None:
        self.text.setText(text)
        size = self.text.boundingRect()
        self.setRect(size.adjusted(-1, 0, 1, 0))
        self.setPos(*point)
        self.setTransform(QTransform.fromTranslate(size.width() * (side[0] - 1) / 2, -size.height() * (side[1] > 0)))


class ImagePlot(Card):
    """Offsets are drawn in `unit` radians. The value under the pointer replaces the caption."""

    def __init__(self, document: Document, topic: str, title: str, *extras: QWidget, smooth: bool = False) -> None:
        super().__init__(document, topic, title, *extras)
        self.picture, self.outline, self.bar = pg.ImageItem(), QGraphicsPathItem(), ColourBar()
        self.layout().addWidget(self.bar)  # type: ignore[union-attr]
        self.outline.setPen(pg.mkPen(QColor(140, 235, 255, 230), width=1))
        self.box.addItem(self.picture)
        self.box.addItem(self.outline, ignoreBounds=True)
        self.box.setAspectLocked(True)
        self.view.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, smooth)
        self.view.setRenderHint(QPainter.RenderHint.Antialiasing)
        self.source: Image | None = None
        self.home = QRectF()
        self._labels: list[_Label] = []
        self._unit, self._symbol, self._caption, self._suffix = 1.0, "", "", ""
        self.view.scene().sigMouseMoved.connect(self._pointed)
        self.box.sigRangeChangedManually.connect(self._moved)
        self.box.sigRangeChanged.connect(self._thin_labels)
        self.box.sigResized.connect(self._thin_labels)
        self._shading: tuple[str, tuple[float, float], Scale] = "magma", (0.0, 1.0), np.asarray
        self._sizes: list[float] = []
        self.linked: list[ImagePlot] = [self]
        self.sky: SkyCanvas | None = None
        self.graticule, self._cut_line = QGraphicsPathItem(), QGraphicsPathItem()
        self._degrees: list[_Label] = []
        for item, colour, width in ((self.graticule, QColor(150, 160, 175, 150), 1), (self._cut_line, "#00b7ff", 2)):
            item.setPen(pg.mkPen(colour, width=width))
            self.box.addItem(item, ignoreBounds=True)
        self.cut: CurvePlot | None = None
        self._cut_ends: tuple[QPointF, QPointF] | None = None
        self.menu.actions()[-1].setText("Colours and Limits…")
        self.cutting = self.menu.addAction("Cut Along a Line")
        self.cutting.setCheckable(True)
        self.cutting.toggled.connect(self._take_cut)
        document.view_restored.connect(self._end_cut)
        self.restyle()

    def _end_cut(self) -> None:
        self.cutting.setChecked(False)

    def show_nothing(self, why: str) -> None:
        self.source = None
        self._draw_cut()
        self._show_sky(None)
        self.picture.clear()
        self.show_axes(False)
        self.show_contours([])
        self.bar.show_scale("", "", "")
        self.show_caption(why)

    def show_caption(self, text: str) -> None:
        self._caption = text
        self.legend.show_entries([("", "faint", text)])

    def show_image(
        self,
        image: Image,
        unit: tuple[float, str, str],
        colours: str,
        span: tuple[float, float],
        scale: Scale | None = None,
        suffix: str = "",
    ) -> None:
        """`scale` stretches the values, and the `span` that the colours cover."""
        self.source, (self._unit, self._symbol, name), self._suffix = image, unit, suffix
        self.show_axes(True)
        self._shading = colours, span, scale or np.asarray
        self.picture.setImage(self._shading[2](image.values), levels=(0, 1), autoLevels=False)
        self._shade()
        self._draw_cut()
        (a, b), (c, d) = image.matrix / self._unit
        x, y = (float(offset) / self._unit for offset in image.offsets(-0.5, -0.5))
        self.picture.setTransform(QTransform(a, c, b, d, x, y))
        if not self.plot.getAxis("bottom").labelText.endswith(f"({name})"):
            self.set_axis("bottom", f"x ({name})")
            self.set_axis("left", f"y ({name})")

    def _shade(self) -> None:
        colours, (low, high) = self._colours, self.limits("limits")
        self.picture.setLevels(tuple(self._shading[2](np.array([low, high], float))))
        if self.picture.lut is not colour_table(colours):
            self.picture.setLookupTable(colour_table(colours))
        self.bar.show_scale(colours, *(f"{end:.3g}{self._suffix}" for end in (low, high)))

    @property
    def _colours(self) -> str:
        return str(self.zoom["colours"] if self.zoom.get("colours") in COLOUR_MAPS else self._shading[0])

    def limits(self, key: str) -> tuple[float, float]:
        """Of the colours, or of an axis."""
        low, high = self.zoom.get(key, self._shading[1]) if key == "limits" else self.box.viewRange()["xy".index(key)]
        return low, high

    def ask_for_limits(self) -> None:
        titles = {"limits": "value", "x": "x", "y": "y"}
        LimitsDialog(self.window(), self.document, titles, self.limits, self.set_zoom, self._colours).show()

    def show_cells(
        self, views: CellViews, name: str, span: tuple[float, float], caption: str, level: float = 1.0
    ) -> None:
        """A picture of a scan's cells, over `level`. On the sky it has a graticule in place of axes."""
        image, sky = views.pictures[name], views.canvas if isinstance(views.canvas, SkyCanvas) else None
        (rows, columns), step = image.values.shape, image.matrix[0, 0]
        unit = display_unit(np.pi if sky else max(rows, columns) * step)
        self.show_image(replace(image, values=image.values / level), unit, "viridis", span)
        self._show_sky(sky)
        x, y = image.offsets((columns - 1) / 2, (rows - 1) / 2)
        self.set_home(float(x), float(y), 0.52 * columns * step, 0.52 * rows * step)
        self.show_caption("; ".join(filter(None, (caption, views.system if sky else "", views.canvas.caption))))

    def _show_sky(self, sky: SkyCanvas | None) -> None:
        if sky is self.sky:
            return
        self.sky, lines = sky, sky.graticule if sky else []
        for side in ("left", "bottom"):
            self.plot.showAxis(side, sky is None)
        self.graticule.setPath(_path([points / self._unit for _, points, _ in lines]))
        labelled = [(text, place) for text, _, place in lines if text]
        while len(self._degrees) < len(labelled):
            self._degrees.append(_Label(self.graticule, self.font()))
        for at, label in enumerate(self._degrees):
            label.setVisible(at < len(labelled))
            if at < len(labelled):
                label.put(labelled[at][0], labelled[at][1] / self._unit, np.array([0.6, 0.5]))

    def _take_cut(self, wanted: bool) -> None:
        if wanted and self.cut is None:
            self.cut = CurvePlot(self.document, "cut", "")
            self.cut.why_empty = "Drag across the image."
            self.cut.enlarge.hide()
            self.layout().addWidget(self.cut, 0)  # type: ignore[union-attr, call-arg]
            self.cut.setFixedHeight(210)
        assert self.cut
        self.cut.setVisible(wanted)
        self._cut_ends = None
        self.box.lend(self._drag_cut if wanted else None)
        self._draw_cut()
        if wanted and self.height() < 600:
            self.document.enlarging.emit(self)

    def _drag_cut(self, drag: Drag) -> None:
        self._cut_ends = drag.start, drag.now
        self._draw_cut()

    def _draw_cut(self) -> None:
        if self.cut is None:
            return
        ends = np.array([[point.x(), point.y()] for point in self._cut_ends or ()]).reshape(-1, 2)
        self._cut_line.setPath(_path([ends]))
        if not (self.source and len(ends) and (length := float(np.hypot(*(ends[1] - ends[0]))))):
            self.cut.draw(np.zeros(0), Panel("Cut"), 1)
            return
        share = np.linspace(0, 1, 400)
        values = self._values_at(*(self._unit * (ends[0] + share[:, None] * (ends[1] - ends[0]))).T)
        self.cut.set_axis("bottom", f"Distance along the line ({self._symbol})")
        title = f"Cut ({self._suffix.strip()})" if self._suffix else "Cut"
        self.cut.draw(
            share * length,
            Panel(
                title,
                [Line("", np.maximum(values, self.limits("limits")[0] - 20 if "dB" in title else -np.inf), "main")],
            ),
            length,
        )

    def _values_at(self, x: Array, y: Array) -> Array:
        """Those of the nearest pixels, and NaN off the image."""
        assert self.source
        (column, row), (rows, columns) = np.rint(self.source.pixels(x, y)).astype(int), self.source.values.shape
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        return np.where(inside, self.source.values[row.clip(0, rows - 1), column.clip(0, columns - 1)], np.nan)

    def set_home(self, x: float, y: float, half_width: float, half_height: float | None = None) -> None:
        """The view to start from, in radians. The user's zoom is kept while this stays the same."""
        half_height = half_height or half_width
        home = QRectF(
            *(value / self._unit for value in (x - half_width, y - half_height, 2 * half_width, 2 * half_height))
        )
        if home != self.home:
            first, self.home = not self.home.isValid(), home
            (self.show_zoom if first else self.reset_zoom)()

    def _moved(self) -> None:
        x, y = (list(map(float, span)) for span in self.box.viewRange())
        for plot in self.linked:
            plot.zoom.update(x=x, y=y)
            if plot is not self:
                plot.show_zoom()

    def show_zoom(self) -> None:
        if self.home.isValid():
            x = self.zoom.get("x", (self.home.left(), self.home.right()))
            self.box.setRange(xRange=x, yRange=self.zoom.get("y", (self.home.top(), self.home.bottom())), padding=0)
        if self.source:
            self._shade()

    def show_contours(self, levels: Sequence[float], linear: Image | None = None) -> None:
        """Of the image on show; or of `linear`, where that one is in decibels."""
        contours = pictures.contours(linear or self.source, levels) if self.source else []
        self.outline.setPath(_path([line / self._unit for level in contours for line in level]))
        while len(self._labels) < len(contours):
            self._labels.append(_Label(self.outline, self.font()))
        longest = [max(level, key=len) / self._unit if level else None for level in contours]
        self._sizes = [0.0 if line is None else float(np.ptp(line[:, 1])) for line in longest]
        for at, line in enumerate(longest):
            if line is not None:
                self._labels[at].place(line, levels[at], at)
        self._thin_labels()

    def _thin_labels(self) -> None:
        """A label must not hide the beam that it is about."""
        pixel = self.box.viewRect().height() / max(self.box.height(), 1)
        for at, label in enumerate(self._labels):
            label.setVisible(at < len(self._sizes) and self._sizes[at] > 30 * pixel and max(self._sizes) > 90 * pixel)

    def _pointed(self, position: QPointF) -> None:
        text = self._caption
        if self.source:
            point = self.box.mapSceneToView(position)
            x, y = np.array([[point.x()], [point.y()]]) * self._unit
            value, place = self._values_at(x, y)[0], f"{point.x():.4g}{self._symbol}, {point.y():.4g}{self._symbol}"
            if self.sky:
                lon, lat = np.degrees(self.sky.where(x, y))[:, 0]
                place = f"{lon % 360:.2f}°, {lat:+.2f}°"
            if np.isfinite(value):
                text = f"{place}:  {value:.4g}{self._suffix}".replace("-", "−")
        self.legend.show_entries([("", "faint", text)])

    def restyle(self) -> None:
        super().restyle()
        self.show_caption(self._caption)

    def leaveEvent(self, event: Any) -> None:
        self.show_caption(self._caption)

    def _paint(self, painter: QPainter) -> None:
        super()._paint(painter)
        painter.translate(self.bar.pos())
        self.bar.draw(painter)
