"""The list of warnings, each with its remedy's effect and a button for it."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QLabel, QPushButton, QScrollArea, QWidget

from ...core.notes import Note
from .. import theme
from ..help import control_of, note_text, without_flags
from ..state.document import Document
from ..state.remedy_previews import RemedyPreviews
from .widgets import column, label, row, set_name_and_tip


class RemedyButton(QPushButton):
    """Reads "Apply" if a remedy is fully specified, or "Show me" if the user must choose a value.

    "Show me" calls `reveal` with the name of the option whose control should get the focus.
    """

    def __init__(self, document: Document, reveal: Callable[[str], None]) -> None:
        super().__init__()
        set_name_and_tip(self, "Remedy", "Apply the recommended change, which can be undone, or go to its control")
        self._document, self._reveal = document, reveal
        self.note: Note | None = None
        self.clicked.connect(self._on_clicked)
        self.hide()

    def show_note(self, note: Note | None) -> None:
        """Offer this note's remedy. The button is hidden if the app can neither apply it nor show its control."""
        self.note, text = note, ""
        if note:
            text = "Apply" if note.remedy.ready else "Show me" if control_of(note) else ""
        if (text, bool(text)) != (self.text(), not self.isHidden()):
            self.setText(text)
            self.setVisible(bool(text))

    def _on_clicked(self) -> None:
        if self.note and self.note.remedy.ready:
            self._document.apply_remedy(self.note)
        elif self.note and (option := control_of(self.note)):
            self._reveal(option)


class NotesList(QScrollArea):
    """A scrolling list of warnings. The symbol is amber for those with an estimated size, and grey for the others."""

    def __init__(self, document: Document, reveal: Callable[[str], None]) -> None:
        super().__init__()
        set_name_and_tip(self, "Warnings", "All warnings for this study, largest effect first")
        self._document = document
        self._reveal = reveal
        self.previews = RemedyPreviews(document)
        self._layout = column(None, spacing=10)
        self.rows: list[tuple[QLabel, RemedyButton]] = []
        self._empty_label = label("There are no warnings.", "faint")
        self._layout.insertWidget(0, self._empty_label)
        content = QWidget()
        content.setLayout(self._layout)
        content.setObjectName("plain")
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def content_height(self, width: int) -> int:
        """The pixels that the whole list needs. Room is left for a scroll bar, which could otherwise keep itself."""
        self._layout.activate()
        needed = self._layout.totalHeightForWidth(width - self.verticalScrollBar().sizeHint().width())
        return int(max(needed, self._empty_label.sizeHint().height()))

    def _effect_html(self, note: Note) -> str:
        if not note.remedy.ready:
            return ""
        effect = self.previews.effect(note)
        text = without_flags(effect) if effect else "Working out the remedy's effect…"
        return f"<br><b>{theme.coloured_html(text, theme.current().second if effect else theme.current().faint)}</b>"

    def show_notes(self, notes: Sequence[Note]) -> None:
        while len(self.rows) < len(notes):
            text, remedy = label("", wrap=True), RemedyButton(self._document, self._reveal)
            text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            self.rows.append((text, remedy))
            self._layout.insertLayout(len(self.rows), row((text, 1), remedy))
        self._empty_label.setVisible(not notes)
        for index, (text, remedy) in enumerate(self.rows):
            note = notes[index] if index < len(notes) else None
            text.setVisible(note is not None)
            remedy.show_note(note)
            if note:
                mark = theme.coloured_html("▲", theme.current().faint if note.size == 0 else theme.current().warning)
                text.setText(f"{mark} {theme.to_html(theme.as_sentence(note_text(note)))}{self._effect_html(note)}")
