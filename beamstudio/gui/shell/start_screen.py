"""What an empty study shows: the four jobs, and the recent files."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QFrame, QGridLayout, QListWidget, QListWidgetItem, QPushButton, QScrollArea, QWidget

from ..controls.widgets import button, column, label, row, set_name_and_tip
from ..state.document import Document
from .file_actions import FileActions
from .jobs import Job, Jobs, Step

_MAX_WIDTH = 1320
"""In pixels. On a wider window the cards stay together in the middle."""


class StartScreen(QScrollArea):
    """A card for each job, whose numbered steps are buttons."""

    def __init__(self, document: Document, files: FileActions, jobs: Jobs) -> None:
        super().__init__()
        self._document, self._files, self._jobs = document, files, jobs
        self._buttons: list[tuple[int, Step, QPushButton]] = []
        self.cards = [self._card(job) for job in jobs.all]
        grid = QGridLayout()
        grid.setSpacing(10)
        for index, card in enumerate(self.cards):
            grid.addWidget(card, index // 2, index % 2)
            grid.setColumnStretch(index % 2, 1)
        self.recent = set_name_and_tip(QListWidget(), "Recent files", "Click a file to open it")
        self.recent.setFrameShape(QFrame.Shape.NoFrame)
        self.recent.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.recent.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.recent.setSpacing(2)
        self.recent.itemClicked.connect(self._open_recent)
        self.recent.itemActivated.connect(self._open_recent)
        any_file = button("Open any file…", "Open a saved study, or inputs of any kind (Ctrl+O)", files.choose_files)
        recent = _framed(label("Recent files", "heading"), (self.recent, 1), any_file)
        recent.setFixedWidth(230)
        title = label("What do you want to compute?", "heading")
        title.setStyleSheet("font-size: 16pt")
        hint = label("Click the first step of a job, or drop files here: each is recognised by its content.", "faint")
        middle = QWidget(maximumWidth=_MAX_WIDTH)
        middle.setLayout(column(title, hint, row((grid, 1), recent, spacing=10), spacing=8))
        content = QWidget()
        content.setLayout(layout := column(None, row(None, (middle, 100), None, spacing=0), None, spacing=0))
        layout.setContentsMargins(0, 4, 0, 4)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        jobs.changed.connect(self._sync)

    def _card(self, job: Job) -> QFrame:
        steps = QGridLayout()
        steps.setSpacing(4)
        steps.setHorizontalSpacing(10)
        steps.setColumnStretch(1, 1)
        for number, step in enumerate(job.steps, 1):
            take = button(step.button, step.purpose, partial(self._jobs.take, job, step))
            take.setObjectName("primary" if number == 1 else "")
            take.setStyleSheet("QPushButton { text-align: left; padding: 4px 8px; }")
            take.setFixedWidth(self.fontMetrics().horizontalAdvance("2  Choose a scan strategy…") + 28)
            self._buttons.append((number, step, take))
            steps.addWidget(take, number, 0)
            steps.addWidget(label(step.purpose, "faint", wrap=True), number, 1)
        title = label(job.title, "heading")
        title.setStyleSheet("font-size: 12pt")
        tip = "Follow this job on built-in synthetic inputs"
        synthetic = button("Try it on synthetic data", tip, partial(self._jobs.try_out, job))
        card = _framed(row(title, None, synthetic), label(job.summary, wrap=True), steps, None)
        card.setAccessibleName(job.title)
        return card

    def _open_recent(self, item: QListWidgetItem) -> None:
        if item.toolTip() and not self._document.is_busy:
            self._files.open([item.toolTip()])

    def showEvent(self, event: QShowEvent) -> None:
        self.recent.clear()
        for path in map(Path, self._files.recent()):
            if path.exists():
                QListWidgetItem(path.name, self.recent).setToolTip(str(path))
        if not self.recent.count():
            QListWidgetItem("None yet", self.recent).setFlags(Qt.ItemFlag.NoItemFlags)
        self._sync()

    def _sync(self) -> None:
        if self.isVisible():
            for number, step, take in self._buttons:
                take.setText(f"{'✓' if not step.needs_beam and step.is_done() else number}  {step.button}")
                take.setEnabled(not step.needs_beam)


def _framed(*items: object) -> QFrame:
    frame = QFrame()
    frame.setObjectName("card")
    frame.setLayout(layout := column(*items))
    layout.setContentsMargins(14, 10, 14, 10)
    return frame
