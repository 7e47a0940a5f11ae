"""The strip under every page: the accuracy summary, warnings, advice, progress and the Export button."""

import math
from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtWidgets import QFrame, QProgressBar, QPushButton, QSizePolicy, QTextBrowser, QWidget

from ...core.notes import Note
from ...present.advice import advice
from ...present.summary import details, headline
from .. import theme
from ..controls.fields import SettingField
from ..controls.legend import Legend
from ..controls.notes_list import NotesList, RemedyButton
from ..controls.widgets import button, column, label, row, set_name_and_tip
from ..help import note_text, without_flags
from ..state.document import Document

_PROGRESS_DELAY_MS = 250
"""Jobs shorter than this show no progress bar, which would only flicker."""
_MESSAGE_MS = 12_000
"""How long a message stays: enough to read two sentences, after which the top warning gets its line back."""
_MAX_CHOICES_HEIGHT = 130
"""In pixels, as for the warnings. A longer list scrolls, so that it cannot squeeze out the plots."""


class Footer(QFrame):
    """Displays the accuracy summary, and a status line with the progress, the latest message or the top warning.

    `reveal` moves the focus to the control of a given option.
    """

    def __init__(self, document: Document, export: Callable[[], None], reveal: Callable[[str], None]) -> None:
        super().__init__()
        self._document, self._message = document, ("", "")
        self.setObjectName("card")
        self.accuracy_summary, self.line = Legend(2, 1.0), Legend(1)
        self.accuracy_summary.setAccessibleName("Accuracy summary")
        self.export = button("Export…", "Write the window function (Ctrl+E)", export, "primary")
        self.warnings = NotesList(document, reveal)
        self.remedy = RemedyButton(document, reveal)
        self.advice = set_name_and_tip(
            QTextBrowser(), "Advice", "The steps from beams to a window function, applied to this study"
        )
        self.bands = SettingField(document, "bands", "Bands", "36-110, 111-185, …")
        self._advice_box = QWidget()
        self._advice_box.setLayout(
            column((self.advice, 1), row(label("Average the beam-size error over these ℓ bands:"), (self.bands, 1)))
        )
        self.show_warnings = self._toggle("Warnings", "List every warning", self.warnings, 130)
        self.show_advice = self._toggle("Advice", "Show the advice for this study", self._advice_box, 150)
        self.choices = set_name_and_tip(
            QTextBrowser(), "Automatic choices", "Each correction that was chosen automatically, and its effect"
        )
        self.show_choices = self._toggle(
            "Choices", "Show what Correct automatically chose", self.choices, _MAX_CHOICES_HEIGHT
        )
        self.show_choices.hide()
        self.choices.document().documentLayout().documentSizeChanged.connect(self._fit_choices)
        self._choices_html = ""
        self.progress = QProgressBar()
        self.progress.setFixedSize(130, 10)
        self.progress.setTextVisible(False)
        self.cancel = button("Cancel", "Stop the calculation (Esc)", document.worker.cancel)
        status = row(
            (self.line, 1),
            self.progress,
            self.cancel,
            self.remedy,
            self.show_choices,
            self.show_warnings,
            self.show_advice,
            self.export,
        )
        layout = column(self._advice_box, self.choices, self.warnings, self.accuracy_summary, status, spacing=3)
        layout.setContentsMargins(10, 6, 8, 4)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self._delay = self._timer(_PROGRESS_DELAY_MS, self._show_progress)
        self._expiry = self._timer(_MESSAGE_MS, lambda: self.say(""))
        self._notes: tuple[Note, ...] = ()
        self._stage = ""
        document.status_changed.connect(self.restyle)
        document.study_changed.connect(self._list_choices)
        document.corrections_chosen.connect(self._open_choices)
        document.cursor_moved.connect(self._show_status_line)
        document.refused.connect(lambda text: self.say(without_flags(text), "reference"))
        document.notified.connect(lambda text: self.say(text, "warning"))
        document.history.indexChanged.connect(self._forget_message)
        document.view_restored.connect(lambda: self.say(""))
        document.worker.busy_changed.connect(self._on_busy)
        document.worker.progressed.connect(self._on_progress)
        self.line.installEventFilter(self)
        self._show_progress()

    def _timer(self, milliseconds: int, callback: Callable[[], None]) -> QTimer:
        timer = QTimer(self, singleShot=True, interval=milliseconds)
        timer.timeout.connect(callback)
        return timer

    def _toggle(self, text: str, tip: str, drawer: QWidget, height: int) -> QPushButton:
        """A button that opens and closes a drawer of the given height."""
        toggle = button(text, tip, self.restyle)
        toggle.setCheckable(True)
        toggle.setMinimumWidth(
            self.fontMetrics().horizontalAdvance(text + " (00)") + 16 if drawer is self.warnings else 0
        )
        toggle.toggled.connect(drawer.setVisible)
        drawer.setFixedHeight(height)
        drawer.hide()
        return toggle

    def _list_choices(self) -> None:
        """List the automatic choices that the study still holds. With none, their drawer and its button are hidden."""
        choices = self._document.choice_log.choices(self._document.study)
        html = "<br>".join(
            f"<b>{theme.to_html(choice.detector)}:</b> {theme.to_html('; '.join(choice.phrases))}."
            for choice in choices
        )
        if html != self._choices_html:
            self._choices_html = html
            self.choices.setHtml(html)
            self.show_choices.setVisible(bool(choices))
            self.show_choices.setChecked(bool(choices) and self.show_choices.isChecked())

    def _open_choices(self) -> None:
        self._list_choices()
        self.show_choices.setChecked(bool(self._choices_html))

    def _fit_choices(self) -> None:
        needed = math.ceil(self.choices.document().size().height()) + 2 * self.choices.frameWidth()
        self.choices.setFixedHeight(min(needed, _MAX_CHOICES_HEIGHT))

    def eventFilter(self, _line: QObject, event: QEvent) -> bool:
        """Shorten the status line again when its width changes, as buttons beside it appear and disappear."""
        if event.type() == QEvent.Type.Resize:
            self._show_status_line()
        return False

    def say(self, text: str, colour: str = "good") -> None:
        """Display a temporary message in the status line. `colour` is a role of the theme."""
        self._message = text, colour
        self._expiry.start()
        self._show_status_line()

    def _forget_message(self) -> None:
        """Clear the message after an edit, unless it is a notice about that edit's side effects."""
        if self._message[1] != "warning":
            self.say("")

    def _on_busy(self, busy: bool) -> None:
        self._stage = ""
        self.progress.setRange(0, 0)
        if busy:
            self._delay.start()
        else:
            self._show_progress()

    def _on_progress(self, stage: str, fraction: float) -> None:
        self._stage = stage
        self.progress.setRange(0, 1000)
        self.progress.setValue(int(1000 * fraction))
        self._show_status_line()

    def _show_progress(self) -> None:
        for widget in (self.progress, self.cancel):
            widget.setVisible(self._document.worker.is_busy())
        self._show_status_line()

    def _show_status_line(self) -> None:
        cursor = self._document.cursor
        entries = [] if cursor is None else [("", "main", f"ℓ = {cursor:.0f}")]
        if not self.progress.isHidden():
            entries.append(("◌", "second", f"{self._stage or 'Working'}…"))
        elif self._message[0]:
            entries.append(("●", self._message[1], theme.as_sentence(self._message[0])))
        elif self._notes and self.warnings.isHidden():
            entries.append(("▲", "warning", theme.as_sentence(note_text(self._notes[0]))))
        self.remedy.show_note(self._notes[0] if entries and entries[-1][0] == "▲" else None)
        if entries:
            mark, colour, text = entries.pop()
            self.line.setToolTip(f"<p>{theme.to_html(text)}</p>")
            metrics = self.line.metrics()
            room = self.line.width() - 30 - sum(metrics.horizontalAdvance(entry[2]) for entry in entries)
            entries.append((mark, colour, metrics.elidedText(text, Qt.TextElideMode.ElideRight, room)))
        self.line.show_entries(entries)

    def restyle(self) -> None:
        """Refresh everything in the footer, after a change of status or of theme."""
        document, colours = self._document, theme.current()
        frame = document.frame
        text = (
            "Drop beam files or a scan log here, or open them from the File menu."
            if not document.study.beams
            else "Computing…"
        )
        bold = ""
        if document.problem:
            text = f"Not up to date: {note_text(document.problem)}"
        elif frame:
            bold, text = headline(frame.evaluation.budget), details(frame.evaluation.budget)
            if not document.is_current:
                text += " (Updating…)"
        html = theme.coloured_html(text, colours.reference if document.problem else colours.main)
        self.accuracy_summary.show_html(f"<b>{theme.coloured_html(bold, colours.main)}</b> {html}" if bold else html)
        self.export.setEnabled(bool(document.study.beams) and not document.problem)
        notes = (*([document.problem] if document.problem else []), *(frame.evaluation.notes if frame else ()))
        if notes != self._notes:
            self._notes = notes
            self.show_warnings.setText(f"Warnings ({len(notes)})" if notes else "Warnings")
        if self.show_warnings.isChecked():
            self.warnings.show_notes(notes)
            self.warnings.setFixedHeight(min(max(46 * len(notes), 24), 130))
        if self.show_advice.isChecked():
            steps = advice(frame.evaluation.result) if frame else []
            self.advice.setHtml(
                "<br>".join(
                    f"<b>{n}. {heading}.</b> {theme.to_html(detail)}" for n, (heading, detail) in enumerate(steps, 1)
                )
            )
        self._show_status_line()
