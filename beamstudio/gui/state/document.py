"""The open study, its history, and its latest curves. Every widget reads and edits this."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtGui import QUndoCommand, QUndoStack

from ...core.errors import InputError
from ...core.notes import Note, note_of
from ...evaluation.cache import Cache, File, Pending, Run, file_now, running
from ...evaluation.evaluate import Evaluation, evaluate
from ...formats.windows.published import Reference
from ...present import views
from ...study.inputs import as_saved, unread
from ...study.record import Study
from ...study.remedies import remedied
from ...study.toml_file import read_view
from . import saved_view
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


class Editor(Protocol):
    """Anything that can hold text which the study does not have yet."""

    of_the_selection: bool

    def commit(self) -> bool:
        """False if it is refused."""

    def revert(self) -> None: ...

    def setFocus(self) -> None: ...

    def accessibleName(self) -> str: ...


class Document(QObject):
    """`problem` says why the curves on show are not the study's; it is None when they are, or soon will be.

    `selected` is the detector on show, and one of the `selection`. `zooms` and `layout` are saved with the study.
    """

    study_changed = Signal()
    frame_changed = Signal()
    view_changed = Signal()
    cursor_moved = Signal()
    status_changed = Signal()
    refused = Signal(str)
    told = Signal(str)
    faulted = Signal(object)
    reloaded = Signal()
    view_restored = Signal()
    enlarging = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.study, self.cache = Study(), Cache()
        self.path: Path | None = None
        self._on_disk: File | None = None
        self.frame: Frame | None = None
        self.pins: tuple[Reference, ...] = ()
        self.ghost: Reference | None = None
        self._ghost_of: Study | None = None
        self.zooms: dict[str, dict[str, Any]] = {}
        self.layout: dict[str, Any] = {}
        self.selection: tuple[int, ...] = (0,)
        self.editors: list[Editor] = []
        self._committing = False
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
        for editor in list(self.editors):
            editor.revert()
        self.ghost = None
        saved_view.restore(self, read_view(path) if path else {})
        self._belong_to(path)
        # The files are looked at again, and only those that have changed are read.
        self.cache.files.clear()
        self.study = Study()
        self._become(study)
        if self.frame and self.frame.evaluation.study is not study:
            self._show(None)
            self.status_changed.emit()
        self.view_restored.emit()
        self.view_changed.emit()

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
        states = map(file_now, (source for source in (self.inputs() if sources is None else sources) if source in read))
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
        self.view_changed.emit()

    @contextmanager
    def committing(self) -> Iterator[None]:
        """Within this, a refusal is raised for the editor to show."""
        before, self._committing = self._committing, True
        try:
            yield
        finally:
            self._committing = before

    def commit_edits(self, *, of_the_selection: bool = False) -> bool:
        """Bring all typed text into the study, before anything reads it. If some is refused, show the user where."""
        refused = [] if self._committing else [editor for editor in list(self.editors) if not editor.commit()]
        if blocking := next((editor for editor in refused if editor.of_the_selection or not of_the_selection), None):
            blocking.setFocus()
            self.refused.emit(
                f"the value typed for {blocking.accessibleName()} was refused. Correct it, or press Esc there."
            )
        return blocking is None

    def change(self, label: str, edit: Callable[[Study], Study]) -> None:
        """A value that the study refuses changes nothing, and the controls go back to the last good one."""
        for editor in () if self._committing else list(self.editors):
            editor.commit()
        try:
            study = edit(self.study)
        except InputError as error:
            if self._committing:
                raise
            self.refused.emit(str(error))
            self.study_changed.emit()
            return
        if study != self.study:
            self.history.push(_Edit(self, label, study, self._drags if self._dragging else -1))

    def edit(self, label: str, **settings: Any) -> None:
        self.change(label, lambda study: replace(study, **settings))

    def set_view(self, **view: Any) -> None:
        """Change what is shown, and not the study. What was typed for the old selection goes to that first."""
        if "selected" in view:
            view.setdefault("selection", (view["selected"],))
            moves = (view["selected"], view["selection"]) != (self.selected, self.selection)
            if moves and not self.commit_edits(of_the_selection=True):
                self.view_changed.emit()
                return
        if any(getattr(self, name) is not value and getattr(self, name) != value for name, value in view.items()):
            for name, value in view.items():
                setattr(self, name, value)
            self.view_changed.emit()

    def select(self, chosen: Sequence[int]) -> None:
        if len(chosen):
            chosen = tuple(sorted(map(int, chosen)))
            self.set_view(
                selected=self.selected if self.selected in chosen else chosen[0], selection=chosen, show_average=False
            )

    def pin(self) -> None:
        if self.frame:
            names = {pin.name for pin in self.pins}
            name = next(label for label in ("pinned", *(f"pinned {n}" for n in range(2, 7))) if label not in names)
            self.set_pins((*self.pins[-3:], views.pinned(self.frame.evaluation, name)))

    def set_pins(self, pins: tuple[Reference, ...]) -> None:
        """They are saved with the study, so they are work that could be lost."""
        if pins != self.pins and self.path:
            self.history.resetClean()
        self.set_view(pins=pins, ghost=None)

    def apply_remedy(self, note: Note) -> None:
        ghost = views.pinned(self.frame.evaluation, views.GHOST) if self.frame else None
        before = self.study
        self.change("Apply remedy", lambda study: remedied(study, note))
        if self.study is not before:
            self._ghost_of = before
            self.set_view(ghost=ghost)

    @property
    def look(self) -> views.Look:
        zooms = {topic: dict(zoom) for topic, zoom in self.zooms.items()}
        pins = (*self.pins, *filter(None, [self.ghost]))
        return views.Look(self.log_power, self.log_ell, pins, zooms, self.path.stem if self.path else "")

    def step_detector(self, step: int) -> None:
        """In the order of the table of detectors, if that has been sorted or filtered."""
        if order := self.order or list(range(len(self.study.beams))):
            place = order.index(self.selected) + step if self.selected in order else 0
            self.set_view(selected=order[place % len(order)], show_average=False)

    def move_cursor(self, ell: float | None) -> None:
        self.cursor = ell
        self.cursor_moved.emit()

    def _become(self, study: Study) -> None:
        count, before, self.study = len(study.beams), len(self.study.beams), study
        self.ghost = None if study is self._ghost_of else self.ghost
        self.selected = min(self.selected, max(count - 1, 0))
        if count != before or self.selection[-1] >= count:
            self.selection = tuple(sorted({self.selected, *(at for at in self.selection if at < count and not before)}))
            for editor in [editor for editor in self.editors if editor.of_the_selection]:
                editor.revert()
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
