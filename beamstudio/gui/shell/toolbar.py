"""The row of main commands. Its middle says that the data are synthetic, and what a job's next step is."""

from PySide6.QtWidgets import QFrame, QSizePolicy, QToolBar, QWidget

from ...study.example import is_synthetic
from .. import theme
from ..controls.widgets import button, label, row
from ..state.document import Document
from .file_actions import FileActions
from .jobs import Jobs, Step


class JobStrip(QFrame):
    """The next step of the current job, with its button. It is hidden while the start screen shows the steps."""

    def __init__(self, document: Document, jobs: Jobs) -> None:
        super().__init__()
        self._document, self._jobs = document, jobs
        self._step: Step | None = None
        self.setObjectName("card")
        self.text = label("")
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.take = button("Next step", "Take the next step of the job", self._take, "heading")
        self.skip = button("Skip", "Go on without this step", jobs.skip)
        dismiss = button("✕", "Hide these steps", lambda: jobs.begin(None))
        dismiss.setAccessibleName("Hide the steps")
        dismiss.setFlat(True)
        dismiss.setFixedWidth(26)
        self.setLayout(layout := row((self.text, 1), self.take, self.skip, dismiss, spacing=4))
        layout.setContentsMargins(10, 1, 2, 1)
        self.hide()
        jobs.changed.connect(self._sync)

    def _take(self) -> None:
        if self._step:
            self._step.take()

    def _sync(self) -> None:
        job, step = self._jobs.current, self._jobs.next_step if self._document.study.beams else None
        self._step = step
        self.setVisible(step is not None)
        if job and step:
            position = f"Step {job.steps.index(step) + 1} of {len(job.steps)}."
            self.text.setText(f"<b>{position}</b> {theme.to_html(step.purpose)}")
            self.text.setToolTip(f"<p>{job.title}. {self.text.text()}</p>")
            self.take.setText(step.button)
            self.skip.setVisible(step.is_optional)


class Toolbar(QToolBar):
    """New Study, Open Beam, Open Scan and Export."""

    def __init__(self, document: Document, files: FileActions, jobs: Jobs) -> None:
        super().__init__("Toolbar")
        self._document, self._files, self._jobs = document, files, jobs
        self.start = button("New Study", "Close this study, and choose a job or a recent file (Ctrl+N)", files.new)
        self.export = button("Export…", "Write the window function (Ctrl+E)", files.export, "primary")
        self.synthetic, self.strip = label(""), JobStrip(document, jobs)
        self.synthetic.setAccessibleName("Synthetic data notice")
        self._advice = label("Open your own beam to replace it, or choose a job with New Study.", "faint")
        self._advice.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        beam = button("Open Beam…", "Open beam maps, profiles, b_ℓm or GRASP files", self._open_beam)
        scan = button("Open Scan…", "Open a scan log, a schedule or an observation (Ctrl+L)", files.choose_scan_logs)
        content = QWidget()
        middle = row(self.synthetic, (self._advice, 100), (self.strip, 100), None, spacing=8)
        content.setLayout(layout := row(self.start, beam, scan, (middle, 1), self.export))
        layout.setContentsMargins(8, 0, 6, 0)
        middle.setContentsMargins(8, 0, 0, 0)
        content.setFixedHeight(self.strip.sizeHint().height() + 2)
        content.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.addWidget(content)
        self.setMovable(False)
        self.setStyleSheet("QToolBar { border: none; padding: 3px 2px 0 2px; }")
        self.toggleViewAction().setVisible(False)
        for changed in (document.status_changed, jobs.changed):
            changed.connect(self._sync)
        self.restyle()
        self._sync()

    def _open_beam(self) -> None:
        """A user's first beam begins the first job."""
        study = self._document.study
        if self._files.choose_beams() and not self._jobs.current and (not study.beams or is_synthetic(study)):
            self._jobs.begin(self._jobs.all[0])

    def _sync(self) -> None:
        study = self._document.study
        self.export.setEnabled(bool(study.beams) and not self._document.problem)
        self.start.setEnabled(bool(study.beams or study.scans))
        self.synthetic.setVisible(is_synthetic(study))
        self._advice.setVisible(is_synthetic(study) and self.strip.isHidden())

    def restyle(self) -> None:
        self.synthetic.setText(f"<b>{theme.coloured_html('Synthetic example', theme.current().warning)}</b>")
