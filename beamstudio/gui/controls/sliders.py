"""A slider paired with a text field for the same value."""

import math
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QRectF, QSignalBlocker, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import QSizePolicy, QSlider, QWidget

from .. import theme
from ..state.document import Document
from .fields import Field
from .widgets import column, label, row, set_name_and_tip

_STEPS = 400
"""Slider positions: more than a slider has pixels at the default width, so that dragging is continuous."""


class MarkedSlider(QSlider):
    """A slider that can mark a recommended range. `marks` is (low, best, high), as fractions of its length."""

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
    """A title, a text field and a slider for one value.

    Parameters
    ----------
    name, title
        The slider's accessible name, and the visible label. The field's accessible name is "<name> value".
    on_slide
        Receives the number whenever the slider moves.
    on_text
        Receives the field's text, or None if it is empty.
    """

    def __init__(
        self,
        document: Document,
        name: str,
        title: str,
        tip: str,
        on_slide: Callable[[float], Any],
        on_text: Callable[[str | None], Any],
        hint: str = "",
    ) -> None:
        super().__init__()
        self.slider = set_name_and_tip(MarkedSlider(Qt.Orientation.Horizontal), name, tip)
        self.slider.setObjectName(name)
        self.slider.setRange(0, _STEPS)
        self.slider.setSingleStep(4)
        self.slider.setPageStep(40)
        self.slider.setMinimumHeight(20)
        self.slider.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.field = Field(document, f"{name} value", tip, on_text, hint)
        self.field.setFixedWidth(self.fontMetrics().horizontalAdvance("healpix:2048") + 22)
        self.field.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.remark = label("", "faint")
        self.title = label(title)
        self.setLayout(column(row(self.title, self.remark, None, self.field), self.slider, spacing=0))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self._range, self._sliding = (0.0, 1.0), False
        self.slider.sliderPressed.connect(document.begin_drag)
        self.slider.sliderReleased.connect(document.end_drag)
        self.slider.valueChanged.connect(lambda step: self._slide(step, on_slide))

    def _slide(self, step: int, on_slide: Callable[[float], Any]) -> None:
        low, high = self._range
        fraction = step / _STEPS
        self._sliding = True
        try:
            on_slide(low * (high / low) ** fraction if low else high * fraction)
        finally:
            self._sliding = False

    def fraction_of(self, value: float) -> float:
        """The position of a value along the slider: 0 at its low end and 1 at its high end."""
        low, high = self._range
        return math.log(max(value, low / 10) / low) / math.log(high / low) if low else value / high

    def show_value(self, value: float, text: str, limits: tuple[float, float]) -> None:
        """Display a value, and set the slider's limits unless it is being dragged.

        The scale is logarithmic if the lower limit is above zero, and linear otherwise.
        """
        self.field.show_value(text)
        if not (self._sliding or self.slider.isSliderDown()):
            self._range = limits
            with QSignalBlocker(self.slider):
                self.slider.setValue(round(_STEPS * self.fraction_of(value)))
