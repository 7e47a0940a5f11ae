"""A line or a few of marked text: a plot's legend, or the verdict."""

import math
from typing import Any

from PySide6.QtCore import QRectF
from PySide6.QtGui import QFontMetrics, QPainter, QResizeEvent, QShowEvent, QTextDocument, QTextOption
from PySide6.QtWidgets import QSizePolicy, QWidget

from .. import theme

_MOST_LINES = 12


class Legend(QWidget):
    """Rich text in a box that is `lines` high, or more if the text needs it."""

    def __init__(self, lines: int, size: float = 0.92) -> None:
        super().__init__()
        self._text = QTextDocument(self)
        self._text.setDocumentMargin(0)
        font = self.font()
        font.setPointSizeF(size * font.pointSizeF())
        self._text.setDefaultFont(font)
        option = QTextOption()
        option.setWrapMode(QTextOption.WrapMode.WordWrap)
        self._text.setDefaultTextOption(option)
        self.html = ""
        self._entries: tuple[Any, ...] = ()
        self._least = lines * self.fontMetrics().height() + 3
        self.setFixedHeight(self._least)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def show_html(self, html: str, *, may_shrink: bool = True) -> None:
        if html != self.html:
            self.html = html
            self._text.setHtml(html.replace("ℓ = ", "ℓ&nbsp;=&nbsp;"))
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
            + (theme.rich(f" {text}").replace(" ", "&nbsp;") if mark else theme.rich(text))
            for mark, colour, text in entries
        )
        self.show_html(f'<span style="color:{colours.main}">{"&nbsp; ".join(parts)}</span>', may_shrink=not same)

    def metrics(self) -> QFontMetrics:
        return QFontMetrics(self._text.defaultFont())

    def draw(self, painter: QPainter) -> None:
        self._text.drawContents(painter, QRectF(self.rect()))

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            self.draw(painter)
