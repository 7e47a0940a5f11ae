"""Small building blocks: labels, buttons, rows and columns, drop-down lists and checkboxes."""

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


def set_name_and_tip(widget: Any, name: str, tip: str) -> Any:
    """Give a widget its accessible name and tooltip, and return it."""
    widget.setAccessibleName(name)
    widget.setToolTip(f"<p>{theme.to_html(tip)}</p>")
    return widget


def option_tip(name: str) -> str:
    """The tooltip for a study option: its help text and its command-line flag."""
    return f"{theme.as_sentence(OPTION[name].help)}. On the command line: {OPTION[name].flag}"


def label(text: str, style: str = "", *, wrap: bool = False) -> QLabel:
    """A label with subscripts. `style` is an object name from the theme's style sheet, such as "heading" or "faint"."""
    widget = QLabel(theme.to_html(text))
    widget.setTextFormat(Qt.TextFormat.RichText)
    widget.setObjectName(style)
    widget.setWordWrap(wrap)
    return widget


def button(text: str, tip: str, callback: Callable[[], Any], style: str = "") -> QPushButton:
    """A push button that calls `callback` with no arguments."""
    widget = QPushButton(text)
    set_name_and_tip(widget, text.rstrip("…"), tip).setObjectName(style)
    widget.clicked.connect(lambda: callback())
    return widget


def _fill_layout(layout: QBoxLayout, items: tuple[Any, ...], spacing: int) -> Any:
    """Add the items to a layout with no margins, and return it."""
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
    """A horizontal layout. An item is a widget, a layout, a pair (either of those, stretch), or None for a gap."""
    return _fill_layout(QHBoxLayout(), items, spacing)


def column(*items: Any, spacing: int = 6) -> Any:
    """A vertical layout, with items as for `row`."""
    return _fill_layout(QVBoxLayout(), items, spacing)


class Choice(QComboBox):
    """A drop-down list. `choices` maps values to labels, and `callback` receives each value that the user picks."""

    def __init__(self, name: str, tip: str, choices: Mapping[Any, str], callback: Callable[[Any], Any]) -> None:
        super().__init__()
        set_name_and_tip(self, name, tip)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self._choices: dict[Any, str] = {}
        self.set_choices(choices)
        self.currentIndexChanged.connect(lambda _: callback(self.value))

    @property
    def value(self) -> Any:
        return list(self._choices)[self.currentIndex()]

    def set_choices(self, choices: Mapping[Any, str]) -> None:
        """Replace the entries, without calling the callback."""
        if choices != self._choices:
            self._choices = dict(choices)
            with QSignalBlocker(self):
                self.clear()
                self.addItems(list(choices.values()))

    def show_value(self, value: Any) -> None:
        """Select this value, or the first entry if it is not listed, without calling the callback."""
        with QSignalBlocker(self):
            self.setCurrentIndex(list(self._choices).index(value) if value in self._choices else 0)

    def wheelEvent(self, event: QWheelEvent) -> None:
        # Scrolling past a control must not change the window function.
        event.ignore()


class Switch(QCheckBox):
    """A checkbox bound to one Boolean option of the study."""

    def __init__(self, document: Document, option: str, name: str) -> None:
        super().__init__(name)
        set_name_and_tip(self, name, option_tip(option))
        self._document, self._field = document, OPTION[option].field
        self.clicked.connect(lambda: document.edit(name, **{self._field: self.isChecked()}))
        document.study_changed.connect(self._sync)
        self._sync()

    def _sync(self) -> None:
        self.setChecked(bool(getattr(self._document.study, self._field)))
