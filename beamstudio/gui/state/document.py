"""The open study, its history, and its latest curves. Every widget reads and edits this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtGui import QUndoCommand, QUndoStack

from ...core.errors import InputError
from ...core.notes import Note, note_of
from ...evaluation.evaluate import Evaluation, evaluate
from ...evaluation.stages import Cache, File, Pending, Run, file_now, running
from ...formats.windows.published import Reference
from ...present import views
from ...study.inputs import as_saved, unread
from ...study.record import Study
from .worker import Worker

POINTS = 400
_DRAG_PATIENCE, _PAUSE_MS = 0.2, 80


@dataclass(frozen=True, eq=False)
class Frame:
    evaluation: Evaluation
    average: views.Picture


def make_frame(study: Study, run: Run) -> Frame:
    with running(run):
        evaluation = evaluate(study, run, POINTS)
        return Frame(evaluation, views.average_picture(evaluation))


class _Edit(QUndoCommand):
    def __init__(self, document: "Document", label: str, after: Study, drag: int) -> None:
        super().__init__(label)
        self._show, self.before, self.after, self._drag = document._become, document.study, after, drag

    def id(self) -> int:
        return self._drag

    def mergeWith(self, other: Any) -> bool:
        self.after = other.after
        self.setObsolete(self.after == self.before)
        return True

    def redo(self) -> None:
        self._show(self.after)

    def undo(self) -> None:
        self._show(self.before)


class Document(QObject):
    """`problem` says why the curves on show are not the study's; it is None when they are, or soon will be."""

    study_changed = Signal()
    frame_changed = Signal()
    view_changed = Signal()
    cursor_moved = Signal()
    status_changed = Signal()
    refused = Signal(str)
    told = Signal(str)
    faulted = Signal(object)
    reloaded = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.study, self.cache = Study(), Cache()
        self.path: Path | None = None
        self._on_disk: File | None = None
        self.frame: Frame | None = None
        self.pinned: Reference | None = None
        self.cursor: float | None = None
        self.problem: Note | None = None
        self.selected, self.show_average = 0, True
        self.order: list[int] = []
        self.log_power, self.log_ell = True, False
        self.history, self.worker = QUndoStack(self), Worker(self)
        self.worker.cancelled.connect(self._on_cancelled)
        self._drags, self._dragging = 0, False
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE_MS)
        self._pause.timeout.connect(self._catch_up)

    @property
    def run(self) -> Run:
        return Run(self.cache)

    @property
    def is_current(self) -> bool:
        frame = self.frame
        return bool(frame and frame.evaluation.study is self.study and not frame.evaluation.provisional)

    @property
    def is_busy(self) -> bool:
        return self.worker.is_busy() or self._pause.isActive()

    @property
    def is_dragging(self) -> bool:
        return self._dragging

    def stop(self) -> None:
        self._pause.stop()
        self.worker.stop()

    def reset(self, study: Study, path: Path | None, modified: bool = False) -> None:
        self.history.clear()
        if modified:
            self.history.resetClean()
        self.selected = 0
        self._belong_to(path)
        # The files are looked at again, and only those that have changed are read.
        self.cache.files.clear()
        self._become(study)

    def _belong_to(self, path: Path | None) -> None:
        self.path, self._on_disk = path, file_now(str(path)) if path else None

    def changed_by_another(self) -> bool:
        """Whether saving would replace something other than what was opened or last saved."""
        return bool(self._on_disk and (now := file_now(self._on_disk.source)).stamp and now != self._on_disk)

    def mark_saved(self, study: Study, path: Path) -> None:
        if self.study is study or path == self.path:
            self._belong_to(path)
        if self.study is study:
            self.history.setClean()
            self._become(as_saved(study))

    def inputs(self) -> list[str]:
        other = self.frame.evaluation.plan.other if self.frame and self.study.cross else None
        return [*self.study.files(), *(other.study.files() if other else ())]

    def changed_inputs(self, sources: Sequence[str] | None = None) -> list[File]:
        """Those that are no longer as they were read, each as it is now."""
        read = self.cache.files
        states = map(file_now, (own for own in (self.inputs() if sources is None else sources) if own in read))
        return [now for now in states if now != read.get(now.source, now)]

    def reload(self) -> None:
        """Read every input again."""
        self.worker.drop("curves")
        self.cache = Cache()
        self.reloaded.emit()
        self._become(unread(self.study))

    def begin_drag(self) -> None:
        """Edits until `end_drag` undo as one step."""
        self._drags, self._dragging = self._drags + 1, True

    def end_drag(self) -> None:
        self._dragging = False

    def change(self, label: str, make: Callable[[Study], Study]) -> None:
        """A value that the study refuses changes nothing, and the controls go back to the last good one."""
        try:
            study = make(self.study)
        except InputError as error:
            self.refused.emit(str(error))
            self.study_changed.emit()
            return
        if study != self.study:
            self.history.push(_Edit(self, label, study, self._drags if self._dragging else -1))

    def edit(self, label: str, **settings: Any) -> None:
        self.change(label, lambda study: replace(study, **settings))

    def set_view(self, **view: Any) -> None:
        """Change what is shown, and not the study."""
        if any(getattr(self, name) is not value and getattr(self, name) != value for name, value in view.items()):
            for name, value in view.items():
                setattr(self, name, value)
            self.view_changed.emit()

    def step_detector(self, step: int) -> None:
        """In the order of the table of detectors, if that has been sorted."""
        count = len(self.study.beams)
        order = self.order if len(self.order) == count else list(range(count))
        if order:
            self.set_view(selected=order[(order.index(self.selected) + step) % count], show_average=False)

    def move_cursor(self, ell: float | None) -> None:
        self.cursor = ell
        self.cursor_moved.emit()

    def _become(self, study: Study) -> None:
        self.study = study
        self.selected = min(self.selected, max(len(study.beams) - 1, 0))
        self.study_changed.emit()
        self.refresh()

    def refresh(self) -> None:
        """Show at once whatever is quick, and leave the slow stages to the worker."""
        study = self.study
        self._set_problem(None)
        if not study.beams:
            self.worker.drop("curves")
            self._show(None)
            self.status_changed.emit()
            return
        try:
            self._show(make_frame(study, Run(self.cache, wait=False)))
        except Pending:
            pass
        except InputError as error:
            self.worker.drop("curves")
            self._set_problem(error)
            return
        if self.is_current:
            self.worker.drop("curves")
        elif self.frame and self.frame.evaluation.study is study:
            # Something is on show already, so the log is read again only once the hand pauses.
            self.worker.drop("curves")
            self._pause.start()
        else:
            self._catch_up()
        self.status_changed.emit()

    def _catch_up(self) -> None:
        study = self.study
        if study.beams and not (self.is_current or self.problem):
            patience = _DRAG_PATIENCE if self._dragging else 0
            self.worker.submit(
                "curves", lambda: make_frame(study, self.run), self._on_frame, self._on_failure, patience
            )

    def _on_frame(self, frame: Frame) -> None:
        study = frame.evaluation.study
        if study is self.study or (self._dragging and not (self.frame and self.frame.evaluation.study is self.study)):
            self._show(frame)
            self.status_changed.emit()

    def _on_failure(self, error: Exception) -> None:
        self._set_problem(
            error if isinstance(error, InputError) else InputError("an unexpected fault stopped the calculation.")
        )
        if not isinstance(error, InputError):
            self.faulted.emit(error)

    def _on_cancelled(self, lane: str) -> None:
        if lane == "curves" and not self.is_current:
            self._set_problem(
                InputError("the calculation was cancelled. Change a setting, or press F5, to start it again.")
            )

    def _show(self, frame: Frame | None) -> None:
        self.frame = frame
        self.frame_changed.emit()
        if self.cursor is not None and not (frame and self.cursor <= frame.evaluation.result.ell[-1]):
            self.move_cursor(None)

    def _set_problem(self, error: InputError | None) -> None:
        problem = note_of(error) if error else None
        if problem != self.problem:
            self.problem = problem
            self.status_changed.emit()
