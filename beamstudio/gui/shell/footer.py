"""The strip under every page: the accuracy summary, the status line, and the drawers that open from them."""

import math
from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtWidgets import QFrame, QProgressBar, QPushButton, QSizePolicy, QTextBrowser, QWidget

from ...core.notes import Note
from ...evaluation.cache import running
from ...evaluation.inputs.channels import enabled_channels
from ...present.advice import advice
from ...present.channel_facts import channel_statement
from ...present.summary import caveats, error_past_an_early_limit, exported_curve, headline, limited_by
from .. import theme
from ..controls.fields import SettingField
from ..controls.legend import Legend
from ..controls.notes_list import NotesList, RemedyButton
from ..controls.widgets import button, column, label, row, set_name_and_tip
from ..help import note_text, without_flags
from ..pages.budget_view import BudgetView
from ..state.document import Document
from .drawer import Drawer

_PROGRESS_DELAY_MS = 250
"""Jobs shorter than this show no progress bar, which would only flicker."""
_MESSAGE_MS, _CONFIRMATION_MS = 12_000, 120_000
"""How long a message stays before the top warning gets its line back. An export may end while nobody is looking."""
_BUDGET_HEIGHT = 0.62
"""The error budget's height, as a fraction of the main window's."""


def _text_height(browser: QTextBrowser, width: int) -> int:
    text = browser.document().clone()
    text.setTextWidth(width - 2 * browser.frameWidth())
    height = math.ceil(text.size().height()) + 2 * browser.frameWidth()
    text.deleteLater()
    return height


class Footer(QFrame):
    """Displays the accuracy summary, and a status line with the progress, the latest message or the top warning.

    `reveal` moves the focus to the control of a given option.
    """

    def __init__(self, document: Document, reveal: Callable[[str], None]) -> None:
        super().__init__()
        self._document, self._message, self._reveal = document, ("", ""), reveal
        self._shows_window = True
        self.setObjectName("card")
        self.accuracy_summary, self.line = Legend(1, 1.0), Legend(1)
        set_name_and_tip(self.accuracy_summary, "Accuracy summary", "Click to see the error budget")
        self.accuracy_summary.setCursor(Qt.CursorShape.PointingHandCursor)
        self.accuracy_summary.installEventFilter(self)
        self.line.setAccessibleName("Status")
        self._cursor = label("", "faint")
        self._cursor.setFixedWidth(self.fontMetrics().horizontalAdvance("ℓ = 000000"))
        self._build_drawers()
        self._problem_remedy = RemedyButton(document, self._close_and_reveal)
        self.progress = QProgressBar()
        self.progress.setFixedSize(130, 10)
        self.progress.setTextVisible(False)
        self.cancel = button("Cancel", "Stop the calculation (Esc)", document.worker.cancel)
        layout = column(
            row((self.accuracy_summary, 1), self._problem_remedy, self.show_budget, self.show_advice),
            row((self.line, 1), self._cursor, self.progress, self.cancel, self.show_choices, self.show_warnings),
            spacing=3,
        )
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
        document.cursor_moved.connect(self._show_cursor)
        document.refused.connect(lambda text: self.say(without_flags(text), "reference"))
        document.notified.connect(lambda text: self.say(text, "warning"))
        document.history.indexChanged.connect(self._forget_message)
        document.view_restored.connect(lambda: self.say(""))
        document.worker.busy_changed.connect(self._on_busy)
        document.worker.progressed.connect(self._on_progress)
        self.warnings.previews.ready.connect(self._fill_drawers)
        self._show_progress()

    def _timer(self, milliseconds: int, callback: Callable[[], None]) -> QTimer:
        timer = QTimer(self, singleShot=True, interval=milliseconds)
        timer.timeout.connect(callback)
        return timer

    def _build_drawers(self) -> None:
        document = self._document
        self._drawers: list[Drawer] = []
        self.warnings = NotesList(document, self._close_and_reveal)
        self.advice = set_name_and_tip(
            QTextBrowser(), "Advice", "The steps from beams to a window function, applied to this study"
        )
        self.bands = SettingField(document, "bands", "Bands", "36-110, 111-185, …")
        advice_box = QWidget()
        advice_box.setLayout(
            column((self.advice, 1), row(label("Average the beam-size error over these ℓ bands:"), (self.bands, 1)))
        )
        self.choices = set_name_and_tip(
            QTextBrowser(), "Automatic choices", "Each correction that was chosen automatically, and its effect"
        )
        self._choices_html = ""
        # The budget's plots are built on first use, so that the app starts sooner.
        self._budget: BudgetView | None = None
        self._budget_box = QWidget()
        self._budget_box.setLayout(column())
        self.show_budget = self._add_drawer(
            "Error budget",
            "Plot each source of error against the tolerance",
            self._budget_box,
            lambda _: int(_BUDGET_HEIGHT * self.window().height()),
        )
        self.show_warnings = self._add_drawer(
            "Warnings", "List every warning, with its remedy", self.warnings, self.warnings.content_height
        )
        self.show_warnings.setMinimumWidth(self.fontMetrics().horizontalAdvance("Warnings (00)") + 16)
        self.show_advice = self._add_drawer(
            "Advice",
            "Show the advice for this study",
            advice_box,
            lambda width: _text_height(self.advice, width) + 2 * self.bands.sizeHint().height(),
        )
        self.show_choices = self._add_drawer(
            "Automatic choices",
            "Show what Correct automatically chose",
            self.choices,
            lambda width: _text_height(self.choices, width),
        )
        self.show_choices.hide()

    def _add_drawer(self, title: str, tip: str, content: QWidget, height: Callable[[int], int]) -> QPushButton:
        drawer = Drawer(self, title, tip, content, height)
        self._drawers.append(drawer)
        drawer.toggle.toggled.connect(lambda is_open: self._on_drawer_toggled(drawer, is_open))
        return drawer.toggle

    def _on_drawer_toggled(self, drawer: Drawer, is_open: bool) -> None:
        if is_open:
            self.close_drawers(except_for=drawer)
        if not self.show_warnings.isChecked():
            self.warnings.previews.stop()
        self._fill_drawers()
        self._show_status_line()

    def close_drawers(self, except_for: Drawer | None = None) -> bool:
        """Close whichever drawer is open, and return whether one was."""
        open_now = [drawer for drawer in self._drawers if drawer.toggle.isChecked() and drawer is not except_for]
        for drawer in open_now:
            drawer.toggle.setChecked(False)
        return bool(open_now)

    def _close_and_reveal(self, option: str) -> None:
        self.close_drawers()
        self._reveal(option)

    @property
    def budget(self) -> BudgetView:
        """The plots of the error budget."""
        if self._budget is None:
            self._budget = BudgetView(self._document)
            self._budget_box.layout().addWidget(self._budget)  # type: ignore[union-attr]
        return self._budget

    def show_for_page(self, name: str) -> None:
        """Suit the footer to the page that has come into view."""
        self._shows_window = name != "Polarisation"
        self.close_drawers()
        self.restyle()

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
            self._fill_drawers()

    def _open_choices(self) -> None:
        self._list_choices()
        self.show_choices.setChecked(bool(self._choices_html))

    def eventFilter(self, _summary: QObject, event: QEvent) -> bool:
        """A click on the accuracy summary opens the error budget."""
        if event.type() == QEvent.Type.MouseButtonPress and self.show_budget.isVisible():
            self.show_budget.click()
        return False

    def say(self, text: str, colour: str = "good") -> None:
        """Display a temporary message in the status line. `colour` is a role of the theme."""
        self._message = text, colour
        self._expiry.start(_CONFIRMATION_MS if colour == "good" else _MESSAGE_MS)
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

    def _show_cursor(self) -> None:
        cursor = self._document.cursor
        self._cursor.setText("" if cursor is None else f"ℓ = {cursor:.0f}")

    def _show_status_line(self) -> None:
        """The text wraps, so that a warning is never cut off before its remedy."""
        mark, colour, text = "", "main", ""
        if not self.progress.isHidden():
            mark, colour, text = "◌", "second", f"{self._stage or 'Working'}…"
        elif self._message[0]:
            mark, colour, text = "●", self._message[1], theme.as_sentence(self._message[0])
        elif self._notes and not self._document.problem:
            mark, colour, text = "▲", "warning", theme.as_sentence(note_text(self._notes[0]))
            text += " You can apply that under Warnings." if self._notes[0].remedy.ready else ""
        colours = theme.current()
        self.line.setToolTip(f"<p>{theme.to_html(text)}</p>" if text else "")
        html = f"{theme.coloured_html(mark, colours.colour(colour).name())} {theme.coloured_html(text, colours.main)}"
        # The plots must not move under the pointer, nor each time that the progress bar comes and goes.
        self.line.show_html(html, may_shrink=not (self._document.is_dragging or self._document.is_busy))

    def _summary_html(self) -> str:
        document, colours = self._document, theme.current()
        if document.problem:
            return theme.coloured_html(f"Not up to date: {note_text(document.problem)}", colours.reference)
        if not document.frame:
            return theme.coloured_html("Computing…" if document.study.beams else "No beam is open yet.", colours.main)
        evaluation = document.frame.evaluation
        budget, channel = evaluation.budget, channel_statement(evaluation)
        if not self._shows_window:
            from ...present.polarised_budget import export_statement

            return theme.coloured_html(f"{channel} {export_statement(evaluation)}".lstrip(), colours.faint)
        exported = exported_curve(evaluation.result, explained=True)
        size = "" if evaluation.result.epsilon else "No error in the beam's size is counted (ε = 0)."
        rest = [exported, size, *caveats(budget), "" if document.is_current else "(Updating…)"]
        is_mixture = len(enabled_channels(evaluation.study.beams)) > 1
        return (
            f"<big><b>{theme.coloured_html(headline(budget), colours.main)}</b></big> "
            f"{theme.coloured_html(f'{limited_by(budget)} {error_past_an_early_limit(budget)}', colours.main)}<br>"
            f"{theme.coloured_html(channel, colours.warning if is_mixture else colours.main)} "
            f"{theme.coloured_html(' '.join(filter(None, rest)), colours.faint)}"
        )

    def _fill_drawers(self) -> None:
        frame = self._document.frame
        if self.show_budget.isChecked():
            self.budget.show()
        if self.show_warnings.isChecked():
            self.warnings.show_notes(self._notes)
        if self.show_advice.isChecked():
            steps = advice(frame.evaluation.result) if frame else []
            self.advice.setHtml(
                "<br>".join(
                    f"<b>{n}. {heading}.</b> {theme.to_html(detail)}" for n, (heading, detail) in enumerate(steps, 1)
                )
            )
        for drawer in self._drawers:
            drawer.fit()

    def restyle(self) -> None:
        """Refresh everything in the footer, after a change of status or of theme."""
        document, frame = self._document, self._document.frame
        with running(document.run):
            self.accuracy_summary.show_html(self._summary_html(), may_shrink=not document.is_dragging)
        for toggle in (self.show_budget, self.show_advice):
            toggle.setVisible(self._shows_window and bool(frame))
            toggle.setChecked(toggle.isChecked() and bool(frame))
        notes = (*([document.problem] if document.problem else []), *(frame.evaluation.notes if frame else ()))
        self._notes = notes
        self._problem_remedy.show_note(document.problem)
        self.show_warnings.setVisible(bool(document.study.beams))
        self.show_warnings.setText(f"Warnings ({len(notes)})" if notes else "No warnings")
        self._fill_drawers()
        self._show_status_line()
