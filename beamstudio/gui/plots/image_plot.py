"""A card that draws an image with square pixels, its colour bar and labelled contours."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QFont, QImage, QPainter, QTransform
from PySide6.QtWidgets import QGraphicsItem, QGraphicsPathItem, QGraphicsRectItem, QGraphicsSimpleTextItem, QWidget

from ...beam import pictures
from ...beam.image import Image
from ...core.arrays import Array
from .. import theme
from ..state.document import Document
from .card import Card

Scale = Callable[[Array], Array]


@lru_cache
def _colours(name: str) -> Array:
    return np.asarray(pg.colormap.get(name).getLookupTable(nPts=256, alpha=False))


class ColourBar(QWidget):
    """A strip of the colours, between the values at its ends."""

    def __init__(self) -> None:
        super().__init__()
        self.shown = ("", "", "")
        self.setFixedHeight(self.fontMetrics().height())

    def show_scale(self, colours: str, low: str, high: str) -> None:
        if self.shown != (colours, low, high):
            self.shown = colours, low.replace("-", "−"), high.replace("-", "−")
            self.update()

    def draw(self, painter: QPainter) -> None:
        name, low, high = self.shown
        if name:
            metrics, table = self.fontMetrics(), np.ascontiguousarray(_colours(name))
            left, right = metrics.horizontalAdvance(low) + 6, self.width() - metrics.horizontalAdvance(high) - 14
            strip = QImage(table.data, 256, 1, QImage.Format.Format_RGB888).copy()
            painter.drawImage(QRectF(left, 3, right - left, self.height() - 6), strip)
            painter.setPen(theme.current().colour("faint"))
            painter.drawText(QPointF(0, metrics.ascent()), low)
            painter.drawText(QPointF(right + 6, metrics.ascent()), high)

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            self.draw(painter)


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
        self.text.setText(f"{100 * level:g}%")
        size = self.text.boundingRect()
        self.setRect(size.adjusted(-1, 0, 1, 0))
        self.setPos(*line[(line @ side).argmax()])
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

    def show_nothing(self, why: str) -> None:
        self.source = None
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
        stretch = scale or (lambda values: values)
        self.picture.setImage(
            stretch(image.values), levels=tuple(stretch(np.array(span, float))), lut=_colours(colours), autoLevels=False
        )
        (a, b), (c, d) = image.matrix / self._unit
        x, y = (float(offset) / self._unit for offset in image.offsets(-0.5, -0.5))
        self.picture.setTransform(QTransform(a, c, b, d, x, y))
        self.bar.show_scale(colours, *(f"{end:.3g}{suffix}" for end in span))
        if not self.plot.getAxis("bottom").labelText.endswith(f"({name})"):
            self.set_axis("bottom", f"x ({name})")
            self.set_axis("left", f"y ({name})")

    def set_home(self, x: float, y: float, half_width: float, half_height: float | None = None) -> None:
        """The view to start from, in radians. The user's zoom is kept while this stays the same."""
        half_height = half_height or half_width
        home = QRectF(
            *(value / self._unit for value in (x - half_width, y - half_height, 2 * half_width, 2 * half_height))
        )
        if home != self.home:
            self.home = home
            self.reset_zoom()

    def reset_zoom(self) -> None:
        if self.home.isValid():
            self.box.setRange(self.home, padding=0)

    def show_contours(self, levels: Sequence[float], linear: Image | None = None) -> None:
        """Of the image on show; or of `linear`, where that one is in decibels."""
        found = pictures.contours(linear or self.source, levels) if self.source else []
        lines = [np.vstack([line / self._unit, [np.nan, np.nan]]) for level in found for line in level]
        points = np.vstack([np.zeros((0, 2)), *lines])
        self.outline.setPath(pg.arrayToQPath(points[:, 0], points[:, 1], connect="finite"))
        while len(self._labels) < len(found):
            self._labels.append(_Label(self.outline, self.font()))
        for at, label in enumerate(self._labels):
            label.setVisible(at < len(found) and bool(found[at]))
            if at < len(found) and found[at]:
                label.place(max(found[at], key=len) / self._unit, levels[at], at)

    def _pointed(self, position: QPointF) -> None:
        text = self._caption
        if self.source:
            point = self.box.mapSceneToView(position)
            column, row = np.rint(self.source.pixels(point.x() * self._unit, point.y() * self._unit)).astype(int)
            rows, columns = self.source.values.shape
            if 0 <= row < rows and 0 <= column < columns:
                value = f"{self.source.values[row, column]:.4g}{self._suffix}".replace("nan", "not seen")
                text = f"{point.x():.3g}{self._symbol}, {point.y():.3g}{self._symbol}:  {value}".replace("-", "−")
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
