"""A slider with a typed field."""

import math
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QRectF, QSignalBlocker, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QSizePolicy, QSlider, QWidget

from .. import theme
from ..state.document import Document
from .fields import Field
from .widgets import column, described, label, row

_STEPS = 400


class MarkedSlider(QSlider):
    """With a range, and a point within it, marked under the groove as shares of its length."""

    marks: tuple[float, float, float] | None = None

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if self.marks:
            low, best, high = (7 + (self.width() - 14) * min(max(mark, 0), 1) for mark in self.marks)
            with QPainter(self) as painter:
                painter.fillRect(QRectF(low, self.height() - 3, high - low, 3), theme.current().colour("good", 150))
                painter.fillRect(QRectF(best - 1, self.height() - 7, 2, 7), theme.current().colour("good"))

    def wheelEvent(self, event: QWheelEvent) -> None:
        if self.hasFocus():
            super().wheelEvent(event)
        else:
            event.ignore()


class SliderField(QWidget):
    """A title, a typed field and a slider for one value. `slid` gets numbers, and `typed` text."""

    def __init__(
        self,
        document: Document,
        name: str,
        title: str,
        tip: str,
        slid: Callable[[float], Any],
        typed: Callable[[str | None], Any],
        hint: str = "",
    ) -> None:
        super().__init__()
        self.slider = described(MarkedSlider(Qt.Orientation.Horizontal), name, tip)
        self.slider.setObjectName(name)
        self.slider.setRange(0, _STEPS)
        self.slider.setSingleStep(4)
        self.slider.setPageStep(40)
        self.slider.setMinimumHeight(20)
        self.slider.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.field = Field(document, f"{name} value", tip, typed, hint)
        self.field.setFixedWidth(self.fontMetrics().horizontalAdvance("healpix:2048") + 22)
        self.field.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.remark = label("", "faint")
        self.setLayout(column(row(label(title), self.remark, None, self.field), self.slider, spacing=0))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self._range, self._sliding = (0.0, 1.0), False
        self.slider.sliderPressed.connect(document.begin_drag)
        self.slider.sliderReleased.connect(document.end_drag)
        self.slider.valueChanged.connect(lambda step: self._slide(step, slid))

    def _slide(self, step: int, slid: Callable[[float], Any]) -> None:
        (low, high), share = self._range, step / _STEPS
        self._sliding = True
        try:
            slid(low * (high / low) ** share if low else high * share)
        finally:
            self._sliding = False

    def share(self, value: float) -> float:
        low, high = self._range
        return math.log(max(value, low / 10) / low) / math.log(high / low) if low else value / high

    def show_value(self, value: float, text: str, span: tuple[float, float]) -> None:
        """A span that starts above zero is logarithmic. It holds still during a drag."""
        self.field.show_value(text)
        if not (self._sliding or self.slider.isSliderDown()):
            self._range = span
            with QSignalBlocker(self.slider):
                self.slider.setValue(round(_STEPS * self.share(value)))
