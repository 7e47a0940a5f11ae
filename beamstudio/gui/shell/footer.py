"""Under every page: the verdict, the warnings, the advice, progress, and Export."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtWidgets import QFrame, QProgressBar, QPushButton, QSizePolicy, QTextBrowser, QWidget

from ...core.notes import Note
from ...present.advice import advice
from ...present.summary import verdict
from .. import theme
from ..controls.fields import SettingField
from ..controls.legend import Legend
from ..controls.notes_list import NotesList, RemedyButton
from ..controls.widgets import button, column, described, label, row
from ..help import in_app_words, without_flags
from ..state.document import Document

_PROGRESS_DELAY_MS, _MESSAGE_MS = 250, 12_000


class Footer(QFrame):
    def __init__(self, document: Document, export: Callable[[], None], reveal: Callable[[str], None]) -> None:
        super().__init__()
        self._document, self._message = document, ("", "")
        self.setObjectName("card")
        self.verdict, self.line = Legend(2, 1.0), Legend(1)
        self.verdict.setAccessibleName("Verdict")
        self.export = button("Export…", "Write the window function (Ctrl+E)", export, "primary")
        self.warnings, self.remedy = NotesList(document, reveal), RemedyButton(document, reveal)
        self.advice = described(QTextBrowser(), "Advice", "The six steps from beams to a window, for this study")
        self.bands = SettingField(document, "bands", "Bands", "36-110, 111-185, …")
        self._advice_box = QWidget()
        self._advice_box.setLayout(
            column((self.advice, 1), row(label("Average the size error over these bands of ℓ:"), (self.bands, 1)))
        )
        self.show_warnings = self._toggle("Warnings", "List every warning", self.warnings, 130)
        self.show_advice = self._toggle("Advice", "Show the advice for this study", self._advice_box, 150)
        self.progress = QProgressBar()
        self.progress.setFixedSize(130, 10)
        self.progress.setTextVisible(False)
        self.cancel = button("Cancel", "Stop the calculation (Esc)", document.worker.cancel)
        status = row(
            (self.line, 1), self.progress, self.cancel, self.remedy, self.show_warnings, self.show_advice, self.export
        )
        layout = column(self._advice_box, self.warnings, self.verdict, status, spacing=3)
        layout.setContentsMargins(10, 6, 8, 4)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self._delay, self._expiry = (
            self._timer(_PROGRESS_DELAY_MS, self._show_progress),
            self._timer(_MESSAGE_MS, lambda: self.say("")),
        )
        self._notes: tuple[Note, ...] = ()
        self._stage = ""
        document.status_changed.connect(self.restyle)
        document.cursor_moved.connect(self._show_line)
        document.refused.connect(lambda text: self.say(without_flags(text), "reference"))
        document.told.connect(lambda text: self.say(text, "warning"))
        document.history.indexChanged.connect(self._forget_message)
        document.view_restored.connect(lambda: self.say(""))
        document.worker.busy_changed.connect(self._on_busy)
        document.worker.progressed.connect(self._on_progress)
        self.line.installEventFilter(self)
        self._show_progress()

    def _timer(self, milliseconds: int, act: Callable[[], None]) -> QTimer:
        timer = QTimer(self, singleShot=True, interval=milliseconds)
        timer.timeout.connect(act)
        return timer

    def _toggle(self, text: str, tip: str, drawer: QWidget, height: int) -> QPushButton:
        toggle = button(text, tip, self.restyle)
        toggle.setCheckable(True)
        toggle.setMinimumWidth(
            self.fontMetrics().horizontalAdvance(text + " (00)") + 16 if drawer is self.warnings else 0
        )
        toggle.toggled.connect(drawer.setVisible)
        drawer.setFixedHeight(height)
        drawer.hide()
        return toggle

    def eventFilter(self, _line: QObject, event: QEvent) -> bool:
        """The line is cut to its width, which changes as the buttons beside it come and go."""
        if event.type() == QEvent.Type.Resize:
            self._show_line()
        return False

    def say(self, text: str, colour: str = "good") -> None:
        self._message = text, colour
        self._expiry.start()
        self._show_line()

    def _forget_message(self) -> None:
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
        self._show_line()

    def _show_progress(self) -> None:
        for widget in (self.progress, self.cancel):
            widget.setVisible(self._document.worker.is_busy())
        self._show_line()

    def _show_line(self) -> None:
        cursor = self._document.cursor
        entries = [] if cursor is None else [("", "main", f"ℓ = {cursor:.0f}")]
        if not self.progress.isHidden():
            entries.append(("◌", "second", f"{self._stage or 'Working'}…"))
        elif self._message[0]:
            entries.append(("●", self._message[1], theme.sentence(self._message[0])))
        elif self._notes and self.warnings.isHidden():
            entries.append(("▲", "warning", theme.sentence(in_app_words(self._notes[0]))))
        self.remedy.show_note(self._notes[0] if entries and entries[-1][0] == "▲" else None)
        if entries:
            mark, colour, text = entries.pop()
            self.line.setToolTip(f"<p>{theme.rich(text)}</p>")
            metrics = self.line.metrics()
            room = self.line.width() - 30 - sum(metrics.horizontalAdvance(entry[2]) for entry in entries)
            entries.append((mark, colour, metrics.elidedText(text, Qt.TextElideMode.ElideRight, room)))
        self.line.show_entries(entries)

    def restyle(self) -> None:
        document, colours = self._document, theme.current()
        frame = document.frame
        text = (
            "Drop beam files or a scan log here, or open them from the File menu."
            if not document.study.beams
            else "Computing…"
        )
        if document.problem:
            text = f"Not up to date: {in_app_words(document.problem)}"
        elif frame:
            text = verdict(frame.evaluation.result, frame.evaluation.risks) + (
                "" if document.is_current else " (Catching up…)"
            )
        self.verdict.show_html(theme.tinted(text, colours.reference if document.problem else colours.main))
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
                "<br>".join(f"<b>{n}. {head}.</b> {theme.rich(rest)}" for n, (head, rest) in enumerate(steps, 1))
            )
        self._show_line()
