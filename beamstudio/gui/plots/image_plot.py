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
from ...present.figures import Dots, ImageFigure, Limits, Outline
from ...present.inspection import CellViews
from ...present.panels import Line, Panel
from ...scan.coverage import SkyCanvas
from ..dialogs.limits import COLOUR_MAPS, LimitsDialog
from ..state.document import Document
from .card import Card
from .colours import ColourBar, colour_table
from .curve_plot import CurvePlot
from .graticule import graticule_ticks
from .view_box import Drag

_MIN_LABELLED_CONTOUR = 30
"""The height in screen pixels below which a contour is not labelled, since the label would cover much of it."""
_MIN_LABELLED_BEAM = 90
"""The same for the largest contour. Below this height, no contour is labelled."""
_MIN_HEIGHT_FOR_CUT = 600
"""A card with fewer pixels of height is enlarged for a cut, whose plot would otherwise take over a third of it."""
_CUT_SAMPLES = 400
"""Points along a cut. Fewer would skip pixels of the image; more add nothing at the size at which it is drawn."""

Scale = Callable[[Array], Array]


def _polylines(lines: list[Array]) -> Any:
    """One painter path from several lines, each of shape (point, 2)."""
    points = np.vstack([np.zeros((0, 2)), *(np.vstack([line, [np.nan, np.nan]]) for line in lines)])
    return pg.arrayToQPath(points[:, 0], points[:, 1], connect="finite")


class _ImageLabel(QGraphicsRectItem):
    """The label of a contour, on a dark patch so that it is legible over any colour."""

    def __init__(self, parent: QGraphicsItem, font: QFont) -> None:
        super().__init__(parent)
        font.setPointSizeF(0.78 * font.pointSizeF())
        self.text = QGraphicsSimpleTextItem(self)
        self.text.setFont(font)
        self.text.setBrush(QColor("#ffffff"))
        self.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIgnoresTransformations)
        self.setPen(pg.mkPen(None))
        self.setBrush(QColor(0, 0, 0, 130))

    def label_contour(self, line: Array, level: float, index: int) -> None:
        """Label a contour. Successive contours are labelled on different sides, to keep the labels apart."""
        side = np.array([[0, 1], [0, -1], [0.7, 0.7], [-0.7, -0.7]][index % 4])
        self.show_at(f"{100 * level:g}%", line[(line @ side).argmax()], side)

    def show_at(self, text: str, point: Array, side: Array) -> None:
        self.text.setText(text)
        size = self.text.boundingRect()
        self.setRect(size.adjusted(-1, 0, 1, 0))
        self.setPos(*point)
        self.setTransform(QTransform.fromTranslate(size.width() * (side[0] - 1) / 2, -size.height() * (side[1] > 0)))


class ImagePlot(Card):
    """An image with a colour bar, optional contours and an optional cut.

    The value under the pointer replaces its caption.

    Attributes
    ----------
    source
        The displayed image, or None.
    home
        The unzoomed view, in display units.
    linked
        The plots that pan and zoom together with this one, including itself.
    outlines
        Lines that the page draws over the image, and that a saved figure should have too.
    """

    def __init__(self, document: Document, topic: str, title: str, *extras: QWidget, smooth: bool = False) -> None:
        super().__init__(document, topic, title, *extras)
        self.picture = pg.ImageItem()
        self.outline = QGraphicsPathItem()
        self.bar = ColourBar()
        self.layout().addWidget(self.bar)  # type: ignore[union-attr]
        self.outline.setPen(pg.mkPen(QColor(140, 235, 255, 230), width=1))
        self.box.addItem(self.picture)
        self.box.addItem(self.outline, ignoreBounds=True)
        self.box.setAspectLocked(True)
        self.view.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, smooth)
        self.view.setRenderHint(QPainter.RenderHint.Antialiasing)
        self.source: Image | None = None
        self.home = QRectF()
        self._labels: list[_ImageLabel] = []
        self._key: Sequence[tuple[str, str, str]] = ()
        self._unit, self._symbol, self._caption, self._suffix = 1.0, "", "", ""
        self.view.scene().sigMouseMoved.connect(self._show_readout)
        self.box.sigRangeChangedManually.connect(self._moved)
        self.box.sigRangeChanged.connect(self._hide_crowded_labels)
        self.box.sigResized.connect(self._hide_crowded_labels)
        self._shading: tuple[str, tuple[float, float], Scale] = "magma", (0.0, 1.0), np.asarray
        self._contour_heights: list[float] = []
        self.linked: list[ImagePlot] = [self]
        self.sky: SkyCanvas | None = None
        self.graticule, self._cut_line = QGraphicsPathItem(), QGraphicsPathItem()
        self._contours: list[Outline] = []
        self.outlines: Sequence[Outline] = ()
        self.box.sigRangeChanged.connect(self._label_graticule)
        for item, colour, width in ((self.graticule, QColor(150, 160, 175, 150), 1), (self._cut_line, "#00b7ff", 2)):
            item.setPen(pg.mkPen(colour, width=width))
            self.box.addItem(item, ignoreBounds=True)
        self.cut: CurvePlot | None = None
        self._cut_ends: tuple[QPointF, QPointF] | None = None
        self.menu.actions()[-1].setText("Colours and Limits…")
        self.cut_action = self.menu.addAction("Cut Along a Line")
        self.cut_action.setCheckable(True)
        self.cut_action.toggled.connect(self._toggle_cut)
        document.view_restored.connect(self._end_cut)
        self.restyle()

    def _end_cut(self) -> None:
        self.cut_action.setChecked(False)

    def show_nothing(self, reason: str) -> None:
        """Clear the image, and display `reason` as the caption."""
        self.source = None
        self._draw_cut()
        self._show_sky(None)
        self.picture.clear()
        self.show_axes(False)
        self.show_contours([])
        self.bar.show_scale("")
        self.show_caption(reason)

    def show_caption(self, text: str, key: Sequence[tuple[str, str, str]] = ()) -> None:
        """Display a caption. It is followed by the `key` to any outlines, as entries of (symbol, colour, text)."""
        self._caption, self._key = text, key
        self._show_legend(text)

    def _show_legend(self, text: str) -> None:
        self.legend.show_entries([("", "faint", text), *self._key])

    def show_image(
        self,
        image: Image,
        unit: tuple[float, str, str],
        colours: str,
        span: tuple[float, float],
        scale: Scale | None = None,
        suffix: str = "",
    ) -> None:
        """Display an image whose offsets are in radians.

        Parameters
        ----------
        unit
            The axes' unit as (size in radians, symbol, name), from `display_unit`.
        colours, span
            The default colour map, and the values at its two ends.
        scale
            A stretch, such as a square root, applied to both the values and `span`.
        suffix
            The values' unit, for the colour bar and the readout.
        """
        self.source = image
        self._unit, self._symbol, name = unit
        self._suffix = suffix
        self.show_axes(True)
        self._shading = colours, span, scale or np.asarray
        self.picture.setImage(self._shading[2](image.values), levels=(0, 1), autoLevels=False)
        self._apply_colours()
        self._draw_cut()
        (a, b), (c, d) = image.matrix / self._unit
        x, y = (float(offset) / self._unit for offset in image.offsets(-0.5, -0.5))
        self.picture.setTransform(QTransform(a, c, b, d, x, y))
        if not (self.sky or self.plot.getAxis("bottom").labelText.endswith(f"({name})")):
            self.set_axis("bottom", f"x ({name})")
            self.set_axis("left", f"y ({name})")

    def _apply_colours(self) -> None:
        colours = self._colours
        low, high = self.limits("limits")
        self.picture.setLevels(tuple(self._shading[2](np.array([low, high], float))))
        if self.picture.lut is not colour_table(colours):
            self.picture.setLookupTable(colour_table(colours))
        self.bar.show_scale(colours, (low, high), self._suffix, self._shading[2])

    @property
    def _colours(self) -> str:
        return str(self.zoom["colours"] if self.zoom.get("colours") in COLOUR_MAPS else self._shading[0])

    def limits(self, key: str) -> tuple[float, float]:
        """The current range of "x" or "y", or for the key "limits" that of the colour scale."""
        low, high = self.zoom.get(key, self._shading[1]) if key == "limits" else self.box.viewRange()["xy".index(key)]
        return low, high

    def ask_for_limits(self) -> None:
        titles = {"limits": "value", "x": "x", "y": "y"}
        LimitsDialog(self.window(), self.document, titles, self.limits, self.set_zoom, self._colours).show()

    def show_cells(
        self, views: CellViews, name: str, span: tuple[float, float], caption: str, level: float = 1.0
    ) -> None:
        """Display the quantity `name` in each cell of a scan, divided by `level`.

        A sky map has a graticule, which its axes label.
        """
        image = views.pictures[name]
        sky = views.canvas if isinstance(views.canvas, SkyCanvas) else None
        rows, columns = image.values.shape
        step = image.matrix[0, 0]
        unit = display_unit(np.pi if sky else max(rows, columns) * step)
        if sky is None:
            self._show_sky(None)
        self.show_image(replace(image, values=image.values / level), unit, "viridis", span)
        self._show_sky(sky)
        x, y = image.offsets((columns - 1) / 2, (rows - 1) / 2)
        self.set_home(float(x), float(y), 0.52 * columns * step, 0.52 * rows * step)
        self.show_caption("; ".join(filter(None, (caption, views.system if sky else "", views.canvas.caption))))

    def _show_sky(self, sky: SkyCanvas | None) -> None:
        if sky is self.sky:
            return
        self.sky, lines = sky, sky.graticule if sky else []
        self.graticule.setPath(_polylines([points / self._unit for _, points, _ in lines]))
        longitude = "Longitude on the equator" if sky and sky.is_full_sky else "Longitude"
        for side, text in (("bottom", longitude), ("left", "Latitude")):
            self.set_axis(side, text if sky else "")
            self.plot.getAxis(side).setTicks(None)
        self._label_graticule()

    def _label_graticule(self) -> None:
        if self.sky:
            ticks = graticule_ticks(self.sky, self._unit, (self.limits("x"), self.limits("y")))
            for side, labelled in zip(("bottom", "left"), ticks, strict=True):
                self.plot.getAxis(side).setTicks([labelled])

    def _content(self) -> Image | Dots | None:
        """What is drawn, with positions in the unit of the axes."""
        return replace(self.source, matrix=self.source.matrix / self._unit) if self.source else None

    def _saved_limits(self) -> tuple[Limits, Limits]:
        """The zoom, without the margin that the shape of the card adds."""
        x = self.zoom.get("x", (self.home.left(), self.home.right()))
        y = self.zoom.get("y", (self.home.top(), self.home.bottom()))
        return (x[0], x[1]), (y[0], y[1])

    def figure(self) -> ImageFigure | None:
        if (content := self._content()) is None:
            return None
        sky, unit, limits = self.sky, self._unit, self._saved_limits()
        figure = ImageFigure(
            self._title,
            self._caption,
            content,
            (self.plot.getAxis("bottom").labelText, self.plot.getAxis("left").labelText),
            f"value ({self._suffix.strip()})" if self._suffix else "value",
            limits,
            colour_table(self._colours),
            self.limits("limits"),
            self._shading[2],
            [*self._contours, *self.outlines],
        )
        if sky is None:
            return figure

        def sky_position(x: Array, y: Array) -> Array:
            lon, lat = np.degrees(sky.sky_position(x * unit, y * unit))
            return np.array([lon % 360, lat])

        graticule = Outline("", [points / unit for _, points, _ in sky.graticule], "#96a0af")
        return replace(
            figure, outlines=[graticule], ticks=graticule_ticks(sky, unit, limits), sky_position=sky_position
        )

    def _toggle_cut(self, enabled: bool) -> None:
        if enabled and self.cut is None:
            self.cut = CurvePlot(self.document, "cut", "")
            self.cut.empty_message = "Drag across the image."
            self.cut.enlarge.hide()
            self.layout().addWidget(self.cut, 0)  # type: ignore[union-attr, call-arg]
            self.cut.setFixedHeight(210)
        assert self.cut
        self.cut.setVisible(enabled)
        self._cut_ends = None
        self.box.set_drag_tool(self._drag_cut if enabled else None)
        self._draw_cut()
        if enabled and self.height() < _MIN_HEIGHT_FOR_CUT:
            self.document.enlarge_requested.emit(self)

    def _drag_cut(self, drag: Drag) -> None:
        self._cut_ends = drag.start, drag.now
        self._draw_cut()

    def _draw_cut(self) -> None:
        if self.cut is None:
            return
        ends = np.array([[point.x(), point.y()] for point in self._cut_ends or ()]).reshape(-1, 2)
        self._cut_line.setPath(_polylines([ends]))
        if not (self.source and len(ends) and (length := float(np.hypot(*(ends[1] - ends[0]))))):
            self.cut.draw(np.zeros(0), Panel("Cut"), 1)
            return
        fraction = np.linspace(0, 1, _CUT_SAMPLES)
        values = self._values_at(*(self._unit * (ends[0] + fraction[:, None] * (ends[1] - ends[0]))).T)
        self.cut.set_axis("bottom", f"Distance along the line ({self._symbol})")
        title = f"Cut ({self._suffix.strip()})" if self._suffix else "Cut"
        if "dB" in title:
            # Empty pixels are at −300 dB, and would stretch the axis far below the colour scale.
            values = np.maximum(values, self.limits("limits")[0] - 20)
        self.cut.draw(fraction * length, Panel(title, [Line("", values, "main")]), length)

    def _values_at(self, x: Array, y: Array) -> Array:
        """The nearest pixel's value at each offset in radians, or NaN outside the image."""
        assert self.source
        column, row = np.rint(self.source.pixels(x, y)).astype(int)
        rows, columns = self.source.values.shape
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        return np.where(inside, self.source.values[row.clip(0, rows - 1), column.clip(0, columns - 1)], np.nan)

    def set_home(self, x: float, y: float, half_width: float, half_height: float | None = None) -> None:
        """Set the unzoomed view's centre and half-size, in radians. The user's zoom is kept unless these change."""
        half_height = half_height or half_width
        home = QRectF(
            *(value / self._unit for value in (x - half_width, y - half_height, 2 * half_width, 2 * half_height))
        )
        if home != self.home:
            is_first_image, self.home = not self.home.isValid(), home
            if is_first_image or self.document.keeps_zoom:
                self.show_zoom()
            else:
                self.reset_zoom()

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
            self._apply_colours()

    def show_contours(self, levels: Sequence[float], linear: Image | None = None) -> None:
        """Draw contours at fractions of the peak. For an image in dB, pass its linear values as `linear`."""
        contours = pictures.contours(linear or self.source, levels) if self.source else []
        lines = [line / self._unit for level in contours for line in level]
        self.outline.setPath(_polylines(lines))
        drawn = ", ".join(f"{100 * level:g}" for level, found in zip(levels, contours, strict=False) if found)
        self._contours = [Outline(f"contours at {drawn}% of the peak", lines, "#3cc8e6")] if lines else []
        while len(self._labels) < len(contours):
            self._labels.append(_ImageLabel(self.outline, self.font()))
        longest = [max(level, key=len) / self._unit if level else None for level in contours]
        self._contour_heights = [0.0 if line is None else float(np.ptp(line[:, 1])) for line in longest]
        for index, line in enumerate(longest):
            if line is not None:
                self._labels[index].label_contour(line, levels[index], index)
        self._hide_crowded_labels()

    def _hide_crowded_labels(self) -> None:
        """Hide the labels of contours that are so small on screen that the labels would cover the beam."""
        pixel = self.box.viewRect().height() / max(self.box.height(), 1)
        for index, label in enumerate(self._labels):
            label.setVisible(
                index < len(self._contour_heights)
                and self._contour_heights[index] > _MIN_LABELLED_CONTOUR * pixel
                and max(self._contour_heights) > _MIN_LABELLED_BEAM * pixel
            )

    def _show_readout(self, position: QPointF) -> None:
        text = self._caption
        if self.source:
            point = self.box.mapSceneToView(position)
            x, y = np.array([[point.x()], [point.y()]]) * self._unit
            value = self._values_at(x, y)[0]
            coordinates = f"{point.x():.4g}{self._symbol}, {point.y():.4g}{self._symbol}"
            if self.sky:
                lon, lat = np.degrees(self.sky.sky_position(x, y))[:, 0]
                coordinates = f"{lon % 360:.2f}°, {lat:+.2f}°"
            if np.isfinite(value):
                text = f"{coordinates}:  {value:.4g}{self._suffix}".replace("-", "−")
        self._show_legend(text)

    def restyle(self) -> None:
        super().restyle()
        self._show_legend(self._caption)

    def leaveEvent(self, event: Any) -> None:
        self._show_legend(self._caption)

    def _paint(self, painter: QPainter) -> None:
        super()._paint(painter)
        painter.translate(self.bar.pos())
        self.bar.draw(painter)
