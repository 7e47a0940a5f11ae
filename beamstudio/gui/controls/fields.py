"""Typed text. One rule serves every field, and every cell of a table.

An edit belongs to what was selected when it began. It is committed before any action reads the study. If it is
refused, it stays in the field with the reason beside it, until it is corrected or Esc takes it back.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

from PySide6.QtCore import QEvent, QPoint, Qt, Signal
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import QLabel, QLineEdit, QSpinBox, QStyledItemDelegate, QWidget

from ...core import units
from ...core.errors import InputError
from ...core.notes import note_of
from ...study.options import band_text
from .. import theme
from ..help import in_app_words
from ..state.document import Document
from .widgets import OPTION, described, label, option_tip

_FOR_THE_APP, _HISTORY = ("Ctrl+E",), ("Ctrl+Z", "Ctrl+Shift+Z", "Ctrl+Y")


def _enlist(document: Document, editor: Any) -> None:
    def leave() -> None:
        with suppress(ValueError):
            document.editors.remove(editor)

    document.editors.append(editor)
    editor.destroyed.connect(leave)


def percentage(text: str, what: str) -> float:
    """As on the command line, 0.05 is 5%. A bare number of 1 or more can only be a percentage."""
    value = units.fraction(text, what)
    return value / 100 if abs(value) >= 1 and "%" not in text else value


class Field(QLineEdit):
    """Text reaches `act` on Enter, on leaving, and before any action. Empty text is None."""

    settled = Signal()

    def __init__(
        self,
        document: Document,
        name: str,
        tip: str,
        act: Callable[[str | None], Any],
        hint: str = "",
        *,
        of_the_selection: bool = False,
    ) -> None:
        super().__init__()
        described(self, name, tip).setPlaceholderText(hint)
        self._document, self._act, self.of_the_selection = document, act, of_the_selection
        self._shown, self._typed, self._refused = "", False, False
        self._hint, self._mixed = hint, False
        self.reason: QLabel | None = None
        self.textEdited.connect(self._edited)
        self.editingFinished.connect(self._finished)
        _enlist(document, self)

    def show_value(self, text: str | None) -> None:
        """What is being typed stays, unless the value under it has changed."""
        changed, self._shown = (text or "") != self._shown, text or ""
        if changed and not (self._typed and not self._refused):
            self.revert()

    def show_values(self, texts: Collection[str | None]) -> None:
        """Those of several detectors. If they differ it is blank, and whatever is typed goes to them all."""
        self._mixed = len(distinct := {text or "" for text in texts}) > 1
        self.setPlaceholderText("mixed" if self._mixed else self._hint)
        self.show_value(None if self._mixed else next(iter(distinct), None))

    def revert(self) -> None:
        self._typed = False
        self._show_reason("")
        if self.text() != self._shown:
            self.setText(self._shown)
            self.setCursorPosition(0)

    def _edited(self) -> None:
        self._typed = True
        self._show_reason("")

    def _finished(self) -> None:
        self._typed = self._typed or self.text().strip() != self._shown
        self.commit()

    def commit(self) -> bool:
        if self._typed and not self._refused:
            text, self._typed = self.text().strip(), False
            try:
                with self._document.committing():
                    if text != self._shown or self._mixed:
                        self._act(text or None)
            except InputError as error:
                self._typed = True
                self._show_reason(in_app_words(note_of(error)))
                self._document.refused.emit(str(error))
            else:
                self.revert()
                self.settled.emit()
        return not self._refused

    def _show_reason(self, text: str) -> None:
        if not (text or self._refused):
            return
        self._refused = bool(text)
        self.setStyleSheet(f"QLineEdit {{ border: 2px solid {theme.current().reference}; }}" * self._refused)
        self.setAccessibleDescription(text)
        if self.reason is None:
            self.reason = label("", "reason", wrap=True)
            self.reason.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
            self.reason.setParent(self.window())
            self.destroyed.connect(self.reason.deleteLater)
        self.reason.setText(theme.rich(theme.sentence(text)))
        self._place_reason()

    def _place_reason(self) -> None:
        if reason := self.reason:
            window = self.window()
            reason.resize(width := min(300, window.width() - 8), reason.heightForWidth(width))
            corner = self.mapTo(window, QPoint(0, self.height() + 2))
            above = corner.y() + reason.height() > window.height()
            y = corner.y() - self.height() - reason.height() - 4 if above else corner.y()
            reason.move(min(corner.x(), window.width() - width - 4), y)
            reason.setVisible(self._refused and self.isVisible())
            reason.raise_()

    def event(self, event: QEvent) -> bool:
        """A line edit would keep Ctrl+E and undo for itself, and would leave Esc to the menu."""
        if isinstance(event, QKeyEvent):
            keys, override = (
                QKeySequence(event.keyCombination()).toString(),
                event.type() == QEvent.Type.ShortcutOverride,
            )
            if keys == "Esc" and self._typed and (override or event.type() == QEvent.Type.KeyPress):
                event.accept()
                if not override:
                    self.revert()
                return True
            if override and (keys in _FOR_THE_APP or (keys in _HISTORY and not self._typed)):
                event.ignore()
                return True
        elif (
            event.type() in (QEvent.Type.Show, QEvent.Type.Hide, QEvent.Type.Move, QEvent.Type.Paint) and self._refused
        ):
            self._place_reason()
        return super().event(event)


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
        self.show_value(
            band_text(value)
            if isinstance(value, tuple)
            else f"{value:g}"
            if isinstance(value, float)
            else str(value or "")
        )


class Spin(QSpinBox):
    """A whole number within limits, which can never be refused."""

    of_the_selection = False

    def __init__(self, document: Document, name: str, tip: str, limits: tuple[int, int], value: int) -> None:
        super().__init__()
        described(self, name, tip).setRange(*limits)
        self.setValue(value)
        self.setKeyboardTracking(False)
        _enlist(document, self)

    def commit(self) -> bool:
        if self.cleanText() != self.textFromValue(self.value()):
            self.interpretText()
        return True

    def revert(self) -> None:
        self.lineEdit().setText(f"{self.prefix()}{self.textFromValue(self.value())}{self.suffix()}")


class FieldDelegate(QStyledItemDelegate):
    """Edits a table's cells in a Field. `begin` takes a cell as its edit begins, and gives what to do with its text."""

    def __init__(self, table: QWidget, document: Document, begin: Callable[[Any], Callable[[str | None], Any]]) -> None:
        super().__init__(table)
        self._document, self._begin = document, begin

    def createEditor(self, parent: QWidget, option: Any, index: Any) -> QWidget:
        field = Field(
            self._document, "Cell", "Enter keeps it, and Esc takes it back", self._begin(index), of_the_selection=True
        )
        field.setParent(parent)
        field.settled.connect(partial(self.closeEditor.emit, field))
        return field

    def setEditorData(self, editor: Any, index: Any) -> None:
        editor.show_value(index.data(Qt.ItemDataRole.EditRole))

    def setModelData(self, editor: Any, model: Any, index: Any) -> None:
        editor.commit()

    def eventFilter(self, editor: Any, event: QEvent) -> bool:
        key = event.key() if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress else None
        if key == Qt.Key.Key_Escape:
            editor.revert()
        leaving = key in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Tab) or event.type() == QEvent.Type.FocusOut
        if leaving and not editor.commit():
            return key is not None
        return super().eventFilter(editor, event)
