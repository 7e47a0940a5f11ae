"""Text fields and table-cell editors, which all follow the same rules.

An edit applies to whatever was selected when it began. It is committed before any action reads the study. An invalid
value stays in its field, with the reason beside it, until the user corrects it or presses Esc.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

from PySide6.QtCore import QEvent, QPoint, Qt, Signal
from PySide6.QtGui import QFocusEvent, QKeyEvent, QKeySequence, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QLabel, QLineEdit, QSpinBox, QStyledItemDelegate, QWidget

from ...core import units
from ...core.errors import InputError
from ...core.notes import note_of
from ...study.options import band_text
from .. import theme
from ..help import note_text
from ..state.document import Document
from .widgets import OPTION, label, option_tip, set_name_and_tip

_APP_SHORTCUTS = ("Ctrl+E",)
_UNDO_SHORTCUTS = ("Ctrl+Z", "Ctrl+Shift+Z", "Ctrl+Y")


def _register_editor(document: Document, editor: Any) -> None:
    """List an editor with the document for as long as its widget exists."""

    def unregister() -> None:
        with suppress(ValueError):
            document.editors.remove(editor)

    document.editors.append(editor)
    editor.destroyed.connect(unregister)


def percentage(text: str, what: str) -> float:
    """Parse a percentage as a fraction: "5%" and "5" give 0.05, and "0.5" gives 0.005. `what` names it in errors."""
    try:
        return units.fraction(f"{text.strip().removesuffix('%')}%", what)
    except InputError:
        raise InputError(f"{what} {text!r} is not a percentage. Write it as 5 or as 5%.") from None


class Field(QLineEdit):
    """A line edit that commits its text on Enter, on losing focus, and before any action reads the study.

    Parameters
    ----------
    name, tip, hint
        The accessible name, tooltip and placeholder.
    callback
        Receives the text, or None if it is empty. It raises InputError to reject the value.
    edits_selection
        Whether the value applies to the selected detectors, and so must be committed before the selection changes.
    """

    committed = Signal()
    _is_percentage = False
    _is_first_click = False

    def __init__(
        self,
        document: Document,
        name: str,
        tip: str,
        callback: Callable[[str | None], Any],
        hint: str = "",
        *,
        edits_selection: bool = False,
    ) -> None:
        super().__init__()
        set_name_and_tip(self, name, tip).setPlaceholderText(hint)
        self._document = document
        self._callback = callback
        self.edits_selection = edits_selection
        self._stored_text, self._has_pending_text, self._is_invalid = "", False, False
        self._hint, self._mixed = hint, False
        self.reason: QLabel | None = None
        self.textEdited.connect(self._on_text_edited)
        self.editingFinished.connect(self._on_editing_finished)
        _register_editor(document, self)

    def mark_as_percentage(self) -> None:
        """Show a % after the text whenever it has none of its own, so that a bare number reads as a percentage."""
        self._is_percentage = True
        self.textChanged.connect(self._make_room_for_suffix)
        self._make_room_for_suffix()

    def _needs_suffix(self) -> bool:
        return self._is_percentage and not {"%", "@"} & set(self.text() or self.placeholderText())

    def _make_room_for_suffix(self) -> None:
        self.setTextMargins(0, 0, self.fontMetrics().horizontalAdvance("%") if self._needs_suffix() else 0, 0)

    def focusInEvent(self, event: QFocusEvent) -> None:
        super().focusInEvent(event)
        self._is_first_click = event.reason() == Qt.FocusReason.MouseFocusReason

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        """The click that enters a field selects its text, so that typing 1 over "0%" does not give 10%."""
        super().mouseReleaseEvent(event)
        if self._is_first_click and not self.hasSelectedText():
            self.selectAll()
        self._is_first_click = False

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if self._needs_suffix():
            with QPainter(self) as painter:
                painter.setPen(theme.current().colour("faint"))
                right = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                painter.drawText(self.rect().adjusted(0, 0, -5, 0), right, "%")

    def show_value(self, text: str | None) -> None:
        """Display the stored value.

        Text that is being typed is kept; invalid text is kept until the stored value changes.
        """
        changed, self._stored_text = (text or "") != self._stored_text, text or ""
        if changed and not (self._has_pending_text and not self._is_invalid):
            self.revert()

    def show_values(self, texts: Collection[str | None]) -> None:
        """Display the value of several detectors. If they differ, the field is blank and reads "mixed"."""
        self._mixed = len(distinct := {text or "" for text in texts}) > 1
        self.setPlaceholderText("mixed" if self._mixed else self._hint)
        self.show_value(None if self._mixed else next(iter(distinct), None))

    def revert(self) -> None:
        """Discard the typed text, and display the stored value again."""
        self._has_pending_text = False
        self._show_reason("")
        if self.text() != self._stored_text:
            self.setText(self._stored_text)
            self.setCursorPosition(0)

    def _on_text_edited(self) -> None:
        self._has_pending_text = True
        self._show_reason("")

    def _on_editing_finished(self) -> None:
        self._has_pending_text = self._has_pending_text or self.text().strip() != self._stored_text
        self.commit()

    def commit(self) -> bool:
        """Pass any typed text to the callback. Return False if the field is left holding an invalid value."""
        if self._has_pending_text and not self._is_invalid:
            text, self._has_pending_text = self.text().strip(), False
            try:
                with self._document.committing():
                    if text != self._stored_text or self._mixed:
                        self._callback(text or None)
            except InputError as error:
                self._has_pending_text = True
                self._show_reason(note_text(note_of(error)))
                self._document.refused.emit(str(error))
            else:
                self.revert()
                self.committed.emit()
        return not self._is_invalid

    def _show_reason(self, text: str) -> None:
        """Mark the field as invalid and show why. Empty text clears the mark."""
        if not (text or self._is_invalid):
            return
        self._is_invalid = bool(text)
        red_border = f"QLineEdit {{ border: 2px solid {theme.current().reference}; }}"
        self.setStyleSheet(red_border if self._is_invalid else "")
        self.setAccessibleDescription(text)
        if self.reason is None:
            self.reason = label("", "reason", wrap=True)
            self.reason.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
            self.reason.setParent(self.window())
            self.destroyed.connect(self.reason.deleteLater)
        self.reason.setText(theme.to_html(theme.as_sentence(text)))
        self._position_reason()

    def _position_reason(self) -> None:
        """Float the reason below the field, or above it if there is no room below."""
        if reason := self.reason:
            window = self.window()
            reason.resize(width := min(300, window.width() - 8), reason.heightForWidth(width))
            corner = self.mapTo(window, QPoint(0, self.height() + 2))
            above = corner.y() + reason.height() > window.height()
            y = corner.y() - self.height() - reason.height() - 4 if above else corner.y()
            reason.move(min(corner.x(), window.width() - width - 4), y)
            reason.setVisible(self._is_invalid and self.isVisible())
            reason.raise_()

    def event(self, event: QEvent) -> bool:
        """Let Esc discard typed text.

        Pass Ctrl+E, and undo when nothing is typed, to the menus instead of the line edit.
        """
        if isinstance(event, QKeyEvent):
            keys = QKeySequence(event.keyCombination()).toString()
            override = event.type() == QEvent.Type.ShortcutOverride
            if keys == "Esc" and self._has_pending_text and (override or event.type() == QEvent.Type.KeyPress):
                event.accept()
                if not override:
                    self.revert()
                return True
            if override and (keys in _APP_SHORTCUTS or (keys in _UNDO_SHORTCUTS and not self._has_pending_text)):
                event.ignore()
                return True
        elif (
            event.type() in (QEvent.Type.Show, QEvent.Type.Hide, QEvent.Type.Move, QEvent.Type.Paint)
            and self._is_invalid
        ):
            self._position_reason()
        return super().event(event)


class SettingField(Field):
    """A field bound to one option of the study, with the same syntax as on the command line."""

    def __init__(self, document: Document, option: str, name: str, hint: str) -> None:
        super().__init__(document, name, option_tip(option), self._set, hint)
        self._option = OPTION[option]
        document.study_changed.connect(self._sync)
        self._sync()

    def _set(self, text: str | None) -> None:
        default = getattr(type(self._document.study), self._option.field)
        value = default if text is None else self._option.convert(text, self.accessibleName().lower())
        self._document.edit(self.accessibleName(), **{self._option.field: value})

    def _sync(self) -> None:
        value = getattr(self._document.study, self._option.field)
        if isinstance(value, tuple):
            self.show_value(band_text(value))
        elif isinstance(value, float):
            self.show_value(f"{value:g}")
        else:
            self.show_value(str(value or ""))


class Spin(QSpinBox):
    """An integer spin box that commits with the other editors. Its limits keep it from ever being invalid."""

    edits_selection = False

    def __init__(self, document: Document, name: str, tip: str, limits: tuple[int, int], value: int) -> None:
        super().__init__()
        set_name_and_tip(self, name, tip).setRange(*limits)
        self.setValue(value)
        self.setKeyboardTracking(False)
        _register_editor(document, self)

    def commit(self) -> bool:
        if self.cleanText() != self.textFromValue(self.value()):
            self.interpretText()
        return True

    def revert(self) -> None:
        self.lineEdit().setText(f"{self.prefix()}{self.textFromValue(self.value())}{self.suffix()}")


class FieldDelegate(QStyledItemDelegate):
    """Edits a table's cells in a Field.

    `begin` is called with a cell's model index when its edit starts. It returns the callback for the typed text.
    """

    def __init__(self, table: QWidget, document: Document, begin: Callable[[Any], Callable[[str | None], Any]]) -> None:
        super().__init__(table)
        self._document, self._begin = document, begin

    def createEditor(self, parent: QWidget, option: Any, index: Any) -> QWidget:
        field = Field(
            self._document,
            "Cell",
            "Press Enter to apply the value, or Esc to discard it",
            self._begin(index),
            edits_selection=True,
        )
        field.setParent(parent)
        field.committed.connect(partial(self.closeEditor.emit, field))
        return field

    def setEditorData(self, editor: Any, index: Any) -> None:
        editor.show_value(index.data(Qt.ItemDataRole.EditRole))

    def setModelData(self, editor: Any, model: Any, index: Any) -> None:
        editor.commit()

    def eventFilter(self, editor: Any, event: QEvent) -> bool:
        """Keep the editor open while its text is invalid."""
        key = event.key() if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress else None
        if key == Qt.Key.Key_Escape:
            editor.revert()
        leaving = key in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Tab) or event.type() == QEvent.Type.FocusOut
        # A commit closes the editor, after which Qt must not be asked to commit it again.
        if leaving and (not editor.commit() or editor.isHidden()):
            return key is not None
        return super().eventFilter(editor, event)
