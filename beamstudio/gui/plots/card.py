"""A plot in a frame, with its title and legend above it, its help, and ways to share it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPoint, QRect, QRectF, Qt
from PySide6.QtGui import QImage, QPainter, QPen, QTextDocument
from PySide6.QtWidgets import (
    QApplication,
    QFileDialog,
    QFrame,
    QGraphicsPathItem,
    QMenu,
    QSizePolicy,
    QToolButton,
    QToolTip,
    QWidget,
)

from ...core.errors import InputError
from ...formats import files
from .. import theme
from ..controls.legend import Legend
from ..controls.widgets import column, described, label, row
from ..dialogs.overwrite import once_allowed
from ..help import HELP
from ..state.document import Document
from .axis import Axis
from .view_box import ViewBox

pg.setConfigOptions(imageAxisOrder="row-major", antialias=True)


class Card(QFrame):
    """`topic` names its help. Widgets in `extras` sit beside the title."""

    def __init__(self, document: Document, topic: str, title: str, *extras: QWidget, legend_lines: int = 1) -> None:
        super().__init__()
        self.document, self.topic, self._title = document, topic, title
        self.setObjectName("card")
        self.setAccessibleName(topic)
        self.title, self.legend = label(title, "heading"), Legend(legend_lines)
        self.title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.view = pg.PlotWidget(
            viewBox=ViewBox(), enableMenu=False, axisItems={side: Axis(side) for side in ("left", "bottom")}
        )
        self.view.setMinimumSize(120, 70)
        # A scroll area would otherwise give it pyqtgraph's 600×480, on any page with wrapped text.
        self.view.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.view.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.plot = self.view.getPlotItem()
        self.plot.hideButtons()
        self.plot.disableAutoRange()
        self.plot.layout.setContentsMargins(0, 6, 20, 0)
        self.box = self.plot.getViewBox()
        self.menu = QMenu(self)
        self.menu.addAction("Copy Image", self.copy_image)
        self.menu.addAction("Save as PNG or SVG…", self._choose_file)
        self.menu.addAction("Reset Zoom", self.reset_zoom)
        self.menu.addAction("Limits…", self.ask_for_limits)
        self.enlarge = self._tool("⤢", f"Enlarge {topic}", "Fill the app with this plot, or come back (Esc)")
        self.enlarge.clicked.connect(lambda: document.enlarging.emit(self))
        self._setting = False
        tools = [
            self._tool("?", f"About {topic}", HELP[topic]),
            self._tool("⋯", f"Share {topic}", "Copy or save this plot, or set its limits"),
        ]
        tools[0].clicked.connect(
            lambda: QToolTip.showText(
                tools[0].mapToGlobal(QPoint(0, 20)), tools[0].toolTip(), tools[0], QRect(), 60_000
            )
        )
        tools[1].clicked.connect(lambda: self.menu.popup(tools[1].mapToGlobal(QPoint(0, 20))))
        layout = column(
            row((self.title, 1), *extras, tools[0], self.enlarge, tools[1], spacing=2),
            self.legend,
            (self.view, 1),
            spacing=0,
        )
        layout.setContentsMargins(9, 4, 4, 4)
        self.setLayout(layout)
        self.view.scene().sigMouseClicked.connect(self._clicked)
        small = self.font()
        small.setPointSizeF(0.9 * small.pointSizeF())
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.setStyle(tickFont=small, tickLength=4)
            axis.enableAutoSIPrefix(False)
            axis.label.setFont(small)
        self.plot.getAxis("left").setWidth(self.fontMetrics().horizontalAdvance("−0.000") + 6)
        Card.restyle(self)
        document.view_restored.connect(self.show_zoom)

    @staticmethod
    def _tool(text: str, name: str, tip: str) -> QToolButton:
        tool = QToolButton()
        described(tool, name, tip).setText(text)
        tool.setAutoRaise(True)
        tool.setObjectName("faint")
        tool.setFixedSize(20, 20)
        return tool

    def restyle(self) -> None:
        colours = theme.current()
        self.view.setBackground(colours.card)
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.setPen(colours.colour("faint", 150))
            axis.setTextPen(colours.faint)

    def set_title(self, title: str) -> None:
        if title != self._title:
            self._title = title
            self.title.setText(theme.rich(title))

    def show_axes(self, shown: bool) -> None:
        """An empty plot has no scale to show."""
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setOpacity(float(shown))

    def set_axis(self, side: str, text: str) -> None:
        axis = self.plot.getAxis(side)
        if axis.labelText != text:
            axis.setLabel(text)
            axis.resizeEvent()
            if side == "left":
                axis.setWidth(self.fontMetrics().horizontalAdvance("−0.0") + 2 * self.fontMetrics().height())

    @property
    def zoom(self) -> dict[str, Any]:
        """What the user has set, in the data's own units."""
        return self.document.zooms.setdefault(self.topic, {})

    def set_zoom(self, key: str, value: Any) -> None:
        if value is None:
            self.zoom.pop(key, None)
        else:
            self.zoom[key] = value
        self.show_zoom()

    def reset_zoom(self) -> None:
        self.zoom.pop("x", None)
        self.set_zoom("y", None)

    def show_zoom(self) -> None:
        raise NotImplementedError

    def ask_for_limits(self) -> None:
        raise NotImplementedError

    @contextmanager
    def setting_the_view(self) -> Iterator[None]:
        """Any other change of the view is the user's."""
        before, self._setting = self._setting, True
        try:
            yield
        finally:
            self._setting = before

    def _clicked(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.RightButton:
            self.menu.popup(event.screenPos().toPoint())
        elif event.double():
            self.reset_zoom()

    def _paint(self, painter: QPainter) -> None:
        """Without the buttons, and with the plot as vectors."""
        painter.fillRect(self.rect(), theme.current().colour("card"))
        title = QTextDocument(defaultFont=self.title.font(), documentMargin=2)
        title.setHtml(f"<b>{theme.tinted(self._title, theme.current().main)}</b>")
        for place, draw in (
            (self.title.pos() - QPoint(2, 0), title.drawContents),
            (self.legend.pos(), self.legend.draw),
        ):
            painter.save()
            painter.translate(place)
            draw(painter)
            painter.restore()
        # The pens' widths are in the screen's pixels, and would be hairs in a finer image.
        finer = max(painter.device().devicePixelRatioF() / self.devicePixelRatioF(), 1)
        self._widen_pens(finer)
        self.view.scene().render(painter, QRectF(self.view.geometry()), self.view.sceneRect())
        self._widen_pens(1 / finer)

    def _widen_pens(self, factor: float) -> None:
        for item in self.view.scene().items():
            if isinstance(item, pg.PlotCurveItem | QGraphicsPathItem):
                pen = QPen(item.opts["pen"] if isinstance(item, pg.PlotCurveItem) else item.pen())
                pen.setWidthF(round(pen.widthF() * factor, 6))
                item.setPen(pen)

    def image(self, scale: int = 3) -> QImage:
        image = QImage(self.size() * scale, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(scale)
        with QPainter(image) as painter:
            painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.TextAntialiasing)
            self._paint(painter)
        return image

    def copy_image(self) -> None:
        QApplication.clipboard().setImage(self.image())

    def save(self, path: Path) -> None:
        from PySide6.QtSvg import QSvgGenerator

        from .svg import flatten_strokes

        with files.replacing(path) as scratch:
            if path.suffix.lower() != ".svg":
                if not self.image().save(str(scratch), "PNG"):  # type: ignore[call-overload]
                    raise OSError("the image could not be stored")
                return
            # The default, SVG Tiny, cannot clip curves to their axes.
            svg = QSvgGenerator(QSvgGenerator.SvgVersion.Svg11)
            svg.setFileName(str(scratch))
            svg.setSize(self.size())
            svg.setViewBox(self.rect())
            svg.setResolution(self.logicalDpiX())
            with QPainter(svg) as painter:
                self._paint(painter)
            flatten_strokes(scratch)

    def _choose_file(self) -> None:
        name, kind = QFileDialog.getSaveFileName(self, "Save the plot", f"{self.topic}.png", "PNG (*.png);;SVG (*.svg)")
        if name:
            typed = Path(name).suffix.lower() in (".png", ".svg")
            path = Path(name if typed else f"{name}.{'svg' if 'svg' in kind else 'png'}")
            once_allowed(self, [path], name, lambda: self._save_or_refuse(path))

    def _save_or_refuse(self, path: Path) -> None:
        try:
            files.check_output(path, self.document.study.files())
            self.save(path)
        except InputError as error:
            self.document.refused.emit(str(error))
