"""Small controls, each tied to one setting of the document."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from PySide6.QtCore import QEvent, QRectF, QSignalBlocker, Qt
from PySide6.QtGui import QKeyEvent, QKeySequence, QPainter, QPaintEvent, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from ...core.errors import InputError
from ...study.options import OPTIONS, band_text
from .. import theme
from ..state.document import Document

_STEPS = 400
_TAKE_THE_STUDY = ("Ctrl+E", "Ctrl+S", "Ctrl+Shift+S", "Ctrl+Shift+C")
_HISTORY = ("Ctrl+Z", "Ctrl+Shift+Z", "Ctrl+Y")
OPTION = {option.name: option for option in OPTIONS}


def described(widget: Any, name: str, tip: str) -> Any:
    widget.setAccessibleName(name)
    widget.setToolTip(f"<p>{theme.rich(tip)}</p>")
    return widget


def option_tip(name: str) -> str:
    return f"{theme.sentence(OPTION[name].help)}. On the command line: {OPTION[name].flag}"


def label(text: str, style: str = "", *, wrap: bool = False) -> QLabel:
    made = QLabel(theme.rich(text))
    made.setTextFormat(Qt.TextFormat.RichText)
    made.setObjectName(style)
    made.setWordWrap(wrap)
    return made


def button(text: str, tip: str, act: Callable[[], Any], style: str = "") -> QPushButton:
    made = QPushButton(text)
    described(made, text.rstrip("…"), tip).setObjectName(style)
    made.clicked.connect(lambda: act())
    return made


def _filled(layout: QBoxLayout, items: tuple[Any, ...], spacing: int) -> Any:
    """An item is a widget, a layout, None for slack, or one of those with its stretch."""
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    for entry in items:
        item, stretch = entry if isinstance(entry, tuple) else (entry, 0)
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item, stretch)
        else:
            layout.addWidget(item, stretch)
    return layout


def row(*items: Any, spacing: int = 6) -> Any:
    return _filled(QHBoxLayout(), items, spacing)


def column(*items: Any, spacing: int = 6) -> Any:
    return _filled(QVBoxLayout(), items, spacing)


class Choice(QComboBox):
    """`choices` maps values to their labels. Only the user's own choices reach `act`."""

    def __init__(self, name: str, tip: str, choices: Mapping[Any, str], act: Callable[[Any], Any]) -> None:
        super().__init__()
        described(self, name, tip)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self._choices: dict[Any, str] = {}
        self.offer(choices)
        self.currentIndexChanged.connect(lambda _: act(self.value))

    @property
    def value(self) -> Any:
        return list(self._choices)[self.currentIndex()]

    def offer(self, choices: Mapping[Any, str]) -> None:
        if choices != self._choices:
            self._choices = dict(choices)
            with QSignalBlocker(self):
                self.clear()
                self.addItems(list(choices.values()))

    def show_value(self, value: Any) -> None:
        with QSignalBlocker(self):
            self.setCurrentIndex(list(self._choices).index(value) if value in self._choices else 0)

    def wheelEvent(self, event: QWheelEvent) -> None:
        # Scrolling past a control must not change the window function.
        event.ignore()


class Field(QLineEdit):
    """Typed text, which reaches `act` on Enter or on leaving. Empty text is None."""

    def __init__(
        self, document: Document, name: str, tip: str, act: Callable[[str | None], Any], hint: str = ""
    ) -> None:
        super().__init__()
        described(self, name, tip).setPlaceholderText(hint)
        self._document, self._act, self._shown = document, act, ""
        self.editingFinished.connect(self._commit)

    def show_value(self, text: str | None) -> None:
        self._shown = text or ""
        if self.text() != self._shown and not (self.hasFocus() and self.isModified()):
            self.setText(self._shown)
            self.setCursorPosition(0)

    def event(self, event: QEvent) -> bool:
        """A line edit would keep Ctrl+E and undo for itself, and would let Save pass its typed text by."""
        if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.ShortcutOverride:
            keys = QKeySequence(event.keyCombination()).toString()
            if keys in _TAKE_THE_STUDY:
                self._commit()
            if keys in _TAKE_THE_STUDY or (keys in _HISTORY and not self.isModified()):
                event.ignore()
                return True
        return super().event(event)

    def _commit(self) -> None:
        self.setModified(False)
        if self.text().strip() != self._shown:
            try:
                self._act(self.text().strip() or None)
            except InputError as error:
                self._document.refused.emit(str(error))
                self.show_value(self._shown)


class SettingField(Field):
    """One of the study's settings, in the command line's own words."""

    def __init__(self, document: Document, option: str, name: str, hint: str) -> None:
        super().__init__(document, name, option_tip(option), self._set, hint)
        self._option = OPTION[option]
        document.study_changed.connect(self._follow)
        self._follow()

    def _set(self, text: str | None) -> None:
        default = getattr(type(self._document.study), self._option.field)
        value = default if text is None else self._option.convert(text, self.accessibleName().lower())
        self._document.edit(self.accessibleName(), **{self._option.field: value})

    def _follow(self) -> None:
        value = getattr(self._document.study, self._option.field)
        self.show_value(band_text(value) if isinstance(value, tuple) else str(value or ""))


class Switch(QCheckBox):
    """One of the study's settings that is on or off."""

    def __init__(self, document: Document, option: str, name: str) -> None:
        super().__init__(name)
        described(self, name, option_tip(option))
        self._document, self._field = document, OPTION[option].field
        self.clicked.connect(lambda: document.edit(name, **{self._field: self.isChecked()}))
        document.study_changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        self.setChecked(bool(getattr(self._document.study, self._field)))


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
        self.setLayout(column(row(label(title), None, self.field), self.slider, spacing=0))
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
