"""Small controls, each tied to one setting of the document."""

from collections.abc import Callable, Mapping
from typing import Any

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QVBoxLayout,
)

from ...study.options import OPTIONS
from .. import theme
from ..state.document import Document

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
