"""A plot in a frame, with its title and legend above it, its help, and ways to share it."""

import math
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPoint, QRect, QRectF, Qt
from PySide6.QtGui import QImage, QPainter, QResizeEvent, QShowEvent, QTextDocument
from PySide6.QtWidgets import QApplication, QFileDialog, QFrame, QMenu, QSizePolicy, QToolButton, QToolTip, QWidget

from ..core.errors import InputError
from ..formats import files
from . import theme
from .axis import Axis
from .controls import column, described, label, row
from .document import Document
from .help import HELP

pg.setConfigOptions(imageAxisOrder="row-major", antialias=True)
_MOST_LINES = 5


class Legend(QWidget):
    """Rich text in a box that is `lines` high, or more if the text needs it."""

    def __init__(self, lines: int, size: float = 0.92) -> None:
        super().__init__()
        self._text = QTextDocument(self)
        self._text.setDocumentMargin(0)
        font = self.font()
        font.setPointSizeF(size * font.pointSizeF())
        self._text.setDefaultFont(font)
        self.html = ""
        self._entries: tuple[Any, ...] = ()
        self._least = lines * self.fontMetrics().height() + 3
        self.setFixedHeight(self._least)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def show_html(self, html: str, *, may_shrink: bool = True) -> None:
        if html != self.html:
            self.html = html
            self._text.setHtml(html)
            self.setAccessibleDescription(self._text.toPlainText())
            self._fit(may_shrink)
            self.update()

    def _fit(self, may_shrink: bool) -> None:
        if not self.isVisible():
            return
        needed = min(math.ceil(self._text.size().height()), _MOST_LINES * self.fontMetrics().height())
        height = max(needed, self._least if may_shrink else self.height())
        if height != self.height():
            self.setFixedHeight(height)

    def resizeEvent(self, event: QResizeEvent) -> None:
        if event.size().width() != event.oldSize().width():
            self._text.setTextWidth(self.width())
            self._fit(True)

    def showEvent(self, event: QShowEvent) -> None:
        self._fit(True)

    def show_entries(self, entries: list[tuple[str, str, str]]) -> None:
        """Each entry is a mark, its colour and its plain text."""
        colours = theme.current()
        if self._entries == (entries, colours):
            return
        # While only the values change, the box keeps its height, so that the plot below holds still.
        same = bool(self._entries) and len(self._entries[0]) == len(entries)
        self._entries = entries, colours
        parts = (
            f'<span style="color:{colours.colour(colour).name()}">{mark}</span>'
            + theme.rich(f" {text}" if mark else text).replace(" ", "&nbsp;")
            for mark, colour, text in entries
        )
        self.show_html(f'<span style="color:{colours.main}">{"&nbsp; ".join(parts)}</span>', may_shrink=not same)

    def draw(self, painter: QPainter) -> None:
        self._text.drawContents(painter, QRectF(self.rect()))

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            self.draw(painter)


class Card(QFrame):
    """`topic` names its help. Widgets in `extras` sit beside the title."""

    def __init__(self, document: Document, topic: str, title: str, *extras: QWidget, legend_lines: int = 1) -> None:
        super().__init__()
        self.document, self._topic, self._title = document, topic, title
        self.setObjectName("card")
        self.setAccessibleName(topic)
        self.title, self.legend = label(title, "heading"), Legend(legend_lines)
        self.title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.view = pg.PlotWidget(enableMenu=False, axisItems={side: Axis(side) for side in ("left", "bottom")})
        self.view.setMinimumSize(120, 70)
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
        tools = [
            self._tool("?", f"About {topic}", HELP[topic]),
            self._tool("⋯", f"Share {topic}", "Copy or save this plot"),
        ]
        tools[0].clicked.connect(
            lambda: QToolTip.showText(
                tools[0].mapToGlobal(QPoint(0, 20)), tools[0].toolTip(), tools[0], QRect(), 60_000
            )
        )
        tools[1].clicked.connect(lambda: self.menu.popup(tools[1].mapToGlobal(QPoint(0, 20))))
        layout = column(row((self.title, 1), *extras, *tools, spacing=2), self.legend, (self.view, 1), spacing=0)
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

    def reset_zoom(self) -> None:
        self.box.autoRange(padding=0.02)

    def _clicked(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.RightButton:
            self.menu.popup(event.screenPos().toPoint())
        elif event.double():
            self.reset_zoom()

    def _paint(self, painter: QPainter) -> None:
        """Without the buttons, and with the plot as vectors."""
        painter.fillRect(self.rect(), theme.current().colour("card"))
        self.title.render(painter, self.title.pos(), renderFlags=QWidget.RenderFlag.DrawChildren)
        painter.save()
        painter.translate(self.legend.pos())
        self.legend.draw(painter)
        painter.restore()
        self.view.scene().render(painter, QRectF(self.view.geometry()), self.view.sceneRect())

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

        with files.replacing(path) as scratch:
            if path.suffix.lower() != ".svg":
                if not self.image().save(str(scratch), "PNG"):  # type: ignore[call-overload]
                    raise OSError("the image could not be stored")
                return
            svg = QSvgGenerator()
            svg.setFileName(str(scratch))
            svg.setSize(self.size())
            svg.setViewBox(self.rect())
            svg.setResolution(self.logicalDpiX())
            with QPainter(svg) as painter:
                self._paint(painter)

    def _choose_file(self) -> None:
        name, kind = QFileDialog.getSaveFileName(
            self, "Save the plot", f"{self._topic}.png", "PNG (*.png);;SVG (*.svg)"
        )
        if name:
            path = Path(name)
            try:
                self.save(
                    path
                    if path.suffix.lower() in (".png", ".svg")
                    else Path(f"{name}.{'svg' if 'svg' in kind else 'png'}")
                )
            except InputError as error:
                self.document.refused.emit(str(error))
