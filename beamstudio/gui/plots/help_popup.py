"""The panel behind a plot's ? button: what it shows, its formulas, and what to look for."""

import math
import re
from functools import cache
from typing import Any

from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QPainter, QPainterPath
from PySide6.QtWidgets import QFrame, QWidget

from .. import theme
from ..controls.widgets import column, label
from .topics import Help

_FORMULA_SCALE = 1.15
"""A formula's size over the height of a line of text. Its serif letters look smaller than the text's."""
_MIN_WIDTH_IN_CHARACTERS = 72
_MARGIN = 14


@cache
def formula_outline(formula: str, size: float) -> QPainterPath:
    """The glyphs of a formula in matplotlib's mathtext, `size` pixels high. Outlines are sharp at any resolution."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.path import Path
    from matplotlib.textpath import TextPath

    # Mathtext leaves no space after a sum, which then touches the next letter.
    spaced = re.sub(r"\\sum(_\{[^}]*\}|_\\ell|_\w)?", r"\g<0>\\,", formula)
    glyphs = TextPath((0, 0), f"${spaced}$", size, FontProperties(math_fontfamily="stix"))
    outline = QPainterPath()
    outline.setFillRule(Qt.FillRule.WindingFill)
    steps: dict[Any, Any] = {
        Path.MOVETO: outline.moveTo,
        Path.LINETO: outline.lineTo,
        Path.CURVE3: outline.quadTo,
        Path.CURVE4: outline.cubicTo,
        Path.CLOSEPOLY: lambda *_: outline.closeSubpath(),
    }
    for points, code in glyphs.iter_segments(simplify=False):
        steps[code](*(float(value) * (-1 if index % 2 else 1) for index, value in enumerate(points)))
    return outline.translated(-outline.boundingRect().topLeft())


class Formula(QWidget):
    """One typeset formula, in the theme's text colour."""

    def __init__(self, formula: str) -> None:
        super().__init__()
        self._outline = formula_outline(formula, _FORMULA_SCALE * self.fontMetrics().height())
        bounds = self._outline.boundingRect()
        self.setFixedSize(math.ceil(bounds.width()) + 2 * _MARGIN, math.ceil(bounds.height()) + 8)
        self.setAccessibleName("Formula")
        self.setAccessibleDescription(formula)

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.translate(_MARGIN, 4)
            painter.fillPath(self._outline, theme.current().colour("main"))


class HelpPopup(QFrame):
    """It closes on Esc, or on a click outside it."""

    def __init__(self, parent: QWidget, title: str, topic: Help) -> None:
        super().__init__(parent, Qt.WindowType.Popup)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setObjectName("card")
        self.setAccessibleName("Plot help")
        self.setAccessibleDescription(f"{topic.shows} {topic.look_for}")
        formulas = [Formula(formula) for formula in topic.formulas]
        parts = [label(title, "heading", wrap=True), label(topic.shows, wrap=True), *formulas]
        if topic.look_for:
            parts += [label("What to look for", "heading"), label(topic.look_for, wrap=True)]
        self.setLayout(layout := column(*parts, spacing=8))
        layout.setContentsMargins(_MARGIN, _MARGIN, _MARGIN, _MARGIN)
        widths = [_MIN_WIDTH_IN_CHARACTERS * self.fontMetrics().averageCharWidth(), *(f.width() for f in formulas)]
        self.ensurePolished()
        width = max(widths) + 2 * _MARGIN + 2
        self.setFixedSize(width, layout.totalHeightForWidth(width))

    def show_below(self, anchor: QWidget) -> None:
        """Open with the top right corner under `anchor`, or as near to that as the screen allows."""
        corner, screen = (
            anchor.mapToGlobal(QPoint(anchor.width(), anchor.height())),
            anchor.screen().availableGeometry(),
        )
        x, y = min(corner.x(), screen.right()) - self.width(), min(corner.y(), screen.bottom() - self.height())
        self.move(max(x, screen.left()), max(y, screen.top()))
        self.show()
