"""The base class of all plots: a frame with a title, a legend, help, and a menu to copy or save the plot."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPoint, QRectF, Qt
from PySide6.QtGui import QContextMenuEvent, QImage, QPainter, QPen, QTextDocument
from PySide6.QtWidgets import (
    QApplication,
    QFileDialog,
    QFrame,
    QGraphicsPathItem,
    QMenu,
    QSizePolicy,
    QToolButton,
    QWidget,
)

from ...core.errors import InputError
from ...formats.output import check_output
from ...present.figures import FORMATS, CurveFigure, ImageFigure, write_figure
from .. import theme
from ..controls.legend import Legend
from ..controls.widgets import column, label, row, set_name_and_tip
from ..dialogs.overwrite import confirm_overwrite
from ..help import topic_name
from ..state.document import Document
from .axis import Axis
from .help_popup import HelpPopup
from .topics import HELP
from .view_box import ViewBox

pg.setConfigOptions(imageAxisOrder="row-major", antialias=True)

_ENLARGE = "⤢"
_EMPTY = "this plot is empty, so there is nothing to save."


class Card(QFrame):
    """A framed plot. Subclasses draw into `box`, and implement `show_zoom`, `ask_for_limits` and `figure`.

    `topic` is the key of the plot's help and saved zoom (see `topics`). The widgets in `extras` sit beside the
    title. `other_inputs` lists any files besides the study's that the plot was made from, so that none is saved over.
    """

    def __init__(self, document: Document, topic: str, title: str, *extras: QWidget, legend_lines: int = 1) -> None:
        super().__init__()
        self.document, self.topic, self._title = document, topic, title
        self.other_inputs: list[str] = []
        self.setObjectName("card")
        name = topic_name(topic)
        self.setAccessibleName(name)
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
        for side in ("top", "right"):
            # Although hidden, these would lay out their labels again at every change of size or range.
            self.plot.getAxis(side).unlinkFromView()
        self.plot.disableAutoRange()
        self.plot.layout.setContentsMargins(0, 6, 20, 0)
        self.box = self.plot.getViewBox()
        self.menu = QMenu(self)
        self.menu.addAction("Copy Image", self.copy_image)
        self.menu.addAction("Save Figure as PDF, SVG or PNG…", self.choose_file)
        self.menu.addAction("Save Data as CSV…", lambda: self.choose_file("csv"))
        self.menu.addAction("Reset Zoom", self.reset_zoom)
        self.menu.addAction("Limits…", self.ask_for_limits)
        self.enlarge = self._tool_button(
            _ENLARGE, f"Enlarge {name}", "Enlarge this plot to fill the window, or restore it (Esc)"
        )
        self.enlarge.clicked.connect(lambda: document.enlarge_requested.emit(self))
        self._is_programmatic_zoom = False
        help_button = self._tool_button("?", f"About {name}", f"{HELP[topic].shows} Click for the formula.")
        menu_button = self._tool_button("⋯", f"Menu for {name}", "Copy or save this plot, or set its limits")
        below = QPoint(0, 20)
        help_button.clicked.connect(lambda: HelpPopup(self, self._title, HELP[self.topic]).show_below(help_button))
        menu_button.clicked.connect(lambda: self.menu.popup(menu_button.mapToGlobal(below)))
        layout = column(
            row((self.title, 1), *extras, help_button, self.enlarge, menu_button, spacing=2),
            self.legend,
            (self.view, 1),
            spacing=0,
        )
        layout.setContentsMargins(9, 4, 4, 4)
        self.setLayout(layout)
        self.view.scene().sigMouseClicked.connect(self._clicked)
        small_font = self.font()
        small_font.setPointSizeF(0.9 * small_font.pointSizeF())
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.setStyle(tickFont=small_font, tickLength=4)
            axis.enableAutoSIPrefix(False)
            axis.label.setFont(small_font)
        self.plot.getAxis("left").setWidth(self.fontMetrics().horizontalAdvance("−0.000") + 6)
        Card.restyle(self)
        document.view_restored.connect(self.show_zoom)
        document.drawing.laid_out.connect(self._prepare_for_painting)

    def _prepare_for_painting(self) -> None:
        """pyqtgraph would otherwise move its items during the first paint, which then calls for a second."""
        if self.isVisible():
            self.view.scene().prepareForPaint()

    @staticmethod
    def _tool_button(text: str, name: str, tip: str) -> QToolButton:
        tool = QToolButton()
        set_name_and_tip(tool, name, tip).setText(text)
        tool.setAutoRaise(True)
        tool.setObjectName("faint")
        tool.setFixedSize(20, 20)
        return tool

    def restyle(self) -> None:
        """Apply the current theme's colours."""
        colours = theme.current()
        self.view.setBackground(colours.card)
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.setPen(colours.colour("faint", 150))
            axis.setTextPen(colours.faint)

    def set_title(self, title: str) -> None:
        if title != self._title:
            self._title = title
            self.title.setText(theme.to_html(title))
            self.title.setToolTip(f"<p>{theme.to_html(title)}</p>")

    def show_axes(self, shown: bool) -> None:
        """Show or hide the axes, keeping their space. An empty plot has no scale to show."""
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setOpacity(float(shown))

    def set_axis(self, side: str, text: str) -> None:
        """Label the "left" or "bottom" axis."""
        axis = self.plot.getAxis(side)
        if axis.labelText != text:
            axis.setLabel(text)
            axis.resizeEvent()
            if side == "left":
                axis.setWidth(self.fontMetrics().horizontalAdvance("−0.0") + 2 * self.fontMetrics().height())

    @property
    def zoom(self) -> dict[str, Any]:
        """The user's settings for this plot: the ranges "x" and "y" in data units, and an image's "limits" and
        "colours".
        """
        return self.document.zooms.setdefault(self.topic, {})

    def set_zoom(self, key: str, value: Any) -> None:
        """Set one entry of `zoom`, and apply it. None makes that entry automatic."""
        if value is None:
            self.zoom.pop(key, None)
        else:
            self.zoom[key] = value
        self.show_zoom()

    def reset_zoom(self) -> None:
        self.zoom.pop("x", None)
        self.set_zoom("y", None)

    def show_zoom(self) -> None:
        """Apply `zoom` to the view."""
        raise NotImplementedError

    def ask_for_limits(self) -> None:
        """Open the dialog in which the plot's limits are typed."""
        raise NotImplementedError

    @contextmanager
    def programmatic_zoom(self) -> Iterator[None]:
        """Marks changes of range made by the program, so that they are not stored as the user's zoom."""
        before, self._is_programmatic_zoom = self._is_programmatic_zoom, True
        try:
            yield
        finally:
            self._is_programmatic_zoom = before

    def _clicked(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.RightButton:
            self.menu.popup(event.screenPos().toPoint())
        elif event.double():
            self.reset_zoom()

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        if event.reason() == QContextMenuEvent.Reason.Keyboard:
            self.menu.popup(event.globalPos())

    def _paint(self, painter: QPainter) -> None:
        """Paint the card for the clipboard, without its buttons."""
        painter.fillRect(self.rect(), theme.current().colour("card"))
        title = QTextDocument(defaultFont=self.title.font(), documentMargin=2)
        title.setHtml(f"<b>{theme.coloured_html(self._title, theme.current().main)}</b>")
        for position, draw in (
            (self.title.pos() - QPoint(2, 0), title.drawContents),
            (self.legend.pos(), self.legend.draw),
        ):
            painter.save()
            painter.translate(position)
            draw(painter)
            painter.restore()
        # Pen widths are in screen pixels, so lines would be too thin in an image of higher resolution.
        pixel_ratio = max(painter.device().devicePixelRatioF() / self.devicePixelRatioF(), 1)
        self._widen_pens(pixel_ratio)
        self.view.scene().render(painter, QRectF(self.view.geometry()), self.view.sceneRect())
        self._widen_pens(1 / pixel_ratio)

    def _widen_pens(self, factor: float) -> None:
        for item in self.view.scene().items():
            if isinstance(item, pg.PlotCurveItem | QGraphicsPathItem):
                pen = QPen(item.opts["pen"] if isinstance(item, pg.PlotCurveItem) else item.pen())
                pen.setWidthF(round(pen.widthF() * factor, 6))
                item.setPen(pen)

    def image(self, scale: int = 3) -> QImage:
        """The card as a bitmap, at `scale` times its size on screen."""
        image = QImage(self.size() * scale, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(scale)
        with QPainter(image) as painter:
            painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.TextAntialiasing)
            self._paint(painter)
        return image

    def copy_image(self) -> None:
        QApplication.clipboard().setImage(self.image())

    def figure(self) -> CurveFigure | ImageFigure | None:
        """What the plot shows, for saving; or None if it is empty."""
        raise NotImplementedError

    def save(self, path: Path) -> None:
        """Write the figure or its data, as the path's extension says, but never over an input."""
        if (figure := self.figure()) is None:
            raise InputError(_EMPTY)
        check_output(path, [*self.document.protected_files(), *self.other_inputs])
        write_figure(path, figure)

    def choose_file(self, file_format: str = "pdf") -> None:
        """Ask where to save the figure or its data. The dialog starts with `file_format`."""
        if self.figure() is None:
            self.document.refused.emit(_EMPTY)
            return
        filters = {f"{FORMATS[each]} (*.{each})": each for each in (file_format, *FORMATS)}
        suggested = f"{topic_name(self.topic)}.{file_format}"
        name, chosen = QFileDialog.getSaveFileName(self, f"Save “{self._title}”", suggested, ";;".join(filters))
        if name:
            has_suffix = Path(name).suffix.lower().removeprefix(".") in FORMATS
            path = Path(name if has_suffix else f"{name}.{filters.get(chosen, file_format)}")
            confirm_overwrite(self, [path], name, lambda: self._save_and_report(path))

    def _save_and_report(self, path: Path) -> None:
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            self.save(path)
        except InputError as error:
            self.document.refused.emit(str(error))
        else:
            self.document.notified.emit(saved_message(path))
        finally:
            QApplication.restoreOverrideCursor()


def saved_message(path: Path) -> str:
    return f"Wrote {path.name} in {path.absolute().parent}."


def save_current_figure(window: QWidget) -> None:
    """Save the plot that has the keyboard's focus, or else the one under the pointer, or else the largest.

    An enlarged plot comes before them all, since it covers them.
    """
    focus = QApplication.focusWidget()

    def priority(card: Card) -> tuple[bool, bool, bool, int]:
        has_focus = focus is not None and card.isAncestorOf(focus)
        return card.enlarge.text() != _ENLARGE, has_focus, card.underMouse(), card.width() * card.height()

    if cards := [card for card in window.findChildren(Card) if card.isVisible()]:
        max(cards, key=priority).choose_file()
