"""A few lines of rich text, used for plot legends and for summaries."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from PySide6.QtCore import QRectF
from PySide6.QtGui import QFontMetrics, QPainter, QResizeEvent, QShowEvent, QTextDocument, QTextOption
from PySide6.QtWidgets import QSizePolicy, QWidget

from .. import theme

_MAX_LINES = 12
"""The height at which the box stops growing, so that long text cannot squeeze out the plots."""


class Entry(NamedTuple):
    """One entry of a legend: a symbol in its colour, and plain text."""

    symbol: str
    colour: str
    text: str
    bold: bool = False

    def html(self) -> str:
        """An entry with a symbol is kept on one line, if it fits."""
        text = theme.to_html(f" {self.text}").replace(" ", "&nbsp;") if self.symbol else theme.to_html(self.text)
        html = f'<span style="color:{theme.current().colour(self.colour).name()}">{self.symbol}</span>{text}'
        return f"<b>{html}</b>" if self.bold else html


class Legend(QWidget):
    """Rich text in a box that is at least `lines` high, and grows to fit. `size` scales the font."""

    def __init__(self, lines: int, size: float = 0.92) -> None:
        super().__init__()
        self._text = QTextDocument(self)
        self._text.setDocumentMargin(0)
        font = self.font()
        font.setPointSizeF(size * font.pointSizeF())
        self._text.setDefaultFont(font)
        option = QTextOption()
        option.setWrapMode(QTextOption.WrapMode.WrapAtWordBoundaryOrAnywhere)
        self._text.setDefaultTextOption(option)
        self.html = ""
        self._entries: tuple[Any, ...] = ()
        self._min_height = lines * self.fontMetrics().height() + 3
        self.setFixedHeight(self._min_height)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def show_html(self, html: str, *, may_shrink: bool = True) -> None:
        """Display HTML. Without `may_shrink` the box never gets shorter, which keeps the widgets around it still."""
        if html != self.html:
            self.html = html
            self._text.setHtml(html.replace("ℓ = ", "ℓ&nbsp;=&nbsp;"))
            self.setAccessibleDescription(self._text.toPlainText())
            self._fit_height(may_shrink)
            self.update()

    def _fit_height(self, may_shrink: bool) -> None:
        if not self.isVisible():
            return
        needed = min(math.ceil(self._text.size().height()), _MAX_LINES * self.fontMetrics().height())
        height = max(needed, self._min_height if may_shrink else self.height())
        if height != self.height():
            self.setFixedHeight(height)

    def resizeEvent(self, event: QResizeEvent) -> None:
        if event.size().width() != event.oldSize().width():
            self._text.setTextWidth(self.width())
            self._fit_height(True)

    def showEvent(self, event: QShowEvent) -> None:
        self._fit_height(True)

    def show_entries(self, entries: Sequence[tuple[Any, ...]]) -> None:
        """Display entries, each with the fields of an `Entry`."""
        colours = theme.current()
        if self._entries == (entries, colours):
            return
        # While only the values change, the box keeps its height, so that the plot below holds still.
        same_entry_count = bool(self._entries) and len(self._entries[0]) == len(entries)
        self._entries = entries, colours
        parts = (Entry(*entry).html() for entry in entries)
        self.show_html(
            f'<span style="color:{colours.main}">{"&nbsp; ".join(parts)}</span>', may_shrink=not same_entry_count
        )

    def metrics(self) -> QFontMetrics:
        return QFontMetrics(self._text.defaultFont())

    def draw(self, painter: QPainter) -> None:
        """Paint the text, on screen or into an exported image."""
        self._text.drawContents(painter, QRectF(self.rect()))

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            self.draw(painter)
