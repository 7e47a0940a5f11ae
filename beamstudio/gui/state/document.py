"""The open study, its undo history and its latest evaluation. Every widget reads and edits this one object."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any, Protocol

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtGui import QUndoCommand, QUndoStack

from ...core.errors import InputError
from ...core.notes import Note, note_of
from ...evaluation.cache import Cache, File, Pending, Run, file_now, running
from ...evaluation.evaluate import Evaluation, evaluate
from ...evaluation.inputs.automatic import Choice, any_automatic
from ...formats.windows.published import Reference
from ...present import beam_pictures, window_views
from ...present.panels import Look
from ...study.channels import chosen_channels, with_valid_choice
from ...study.inputs import without_cached_data
from ...study.record import ALL_CHANNELS, Study
from ...study.remedies import apply_remedy
from ...study.toml_file import read_view
from ...study.tracking import without_checksums
from . import saved_view
from .choices import ChoiceLog, choose
from .staged_drawing import StagedDrawing
from .worker import Worker

DISPLAY_MULTIPOLES = 400
"""Multipoles evaluated for the screen. More give smoother curves on a wide plot, and slower updates during a drag."""
_DRAG_GRACE_SECONDS = 0.2
"""How long an outdated calculation may run on during a drag. Longer shows more intermediate curves, but lags more."""
_PAUSE_MS = 80
"""How long edits must pause before provisional curves are refined. Shorter restarts slow work during a drag."""
_NEVER_MERGE = -1
"""The id by which Qt recognises an undo command that must not merge with the one before it."""


@dataclass(frozen=True, eq=False)
class Frame:
    """What the pages draw for one state of the study: its evaluation, and the picture of its average beam."""

    evaluation: Evaluation
    average: beam_pictures.Picture


def make_frame(study: Study, run: Run) -> Frame:
    """Evaluate a study at the screen's resolution in ℓ."""
    with running(run):
        evaluation = evaluate(study, run, DISPLAY_MULTIPOLES)
        return Frame(evaluation, beam_pictures.average_picture(evaluation))


def _recommends_choice(note: Note) -> bool:
    return note.remedy.ready.get("corrections") == "auto"


def _with_channels_spelt_out(study: Study) -> Study:
    """A saved study may abbreviate its channels, or ask for every pair, which only an export can give."""
    try:
        channel = None if study.channel == ALL_CHANNELS else ",".join(chosen_channels(study)) or None
    except InputError:
        return study
    return study if channel == study.channel else replace(study, channel=channel)


def _beam_sources(study: Study) -> list[tuple[str, str | None]]:
    """What decides the extent of each beam's picture."""
    return [(each.source, each.options.scale) for each in study.map_inputs()]


class _StudyEdit(QUndoCommand):
    """One undoable change of the study. Consecutive changes with the same `drag` number merge into one step."""

    def __init__(self, document: "Document", label: str, after: Study, drag: int) -> None:
        super().__init__(label)
        self._document, self._is_new = document, True
        self.before = document.study
        self.after = after
        self._drag = drag

    def id(self) -> int:
        return self._drag

    def mergeWith(self, other: Any) -> bool:
        self.after = other.after
        self.setObsolete(self.after == self.before)
        return True

    def redo(self) -> None:
        self._show(self.after, is_retracing=not self._is_new)
        self._is_new = False

    def undo(self) -> None:
        self._document.undone.emit()
        self._show(self.before, is_retracing=True)

    def _show(self, study: Study, *, is_retracing: bool) -> None:
        self._document.keeps_zoom = is_retracing and _beam_sources(self.before) == _beam_sources(self.after)
        self._document._set_study(study)


class Editor(Protocol):
    """A widget that can hold typed text which has not yet reached the study.

    `edits_selection` is true if the text applies to the selected detectors.
    """

    edits_selection: bool

    def commit(self) -> bool:
        """Apply the typed text to the study. Return False if it is invalid."""

    def revert(self) -> None:
        """Discard the typed text."""

    def setFocus(self) -> None: ...

    def accessibleName(self) -> str: ...


class Document(QObject):
    """The study being edited, and everything about how it is displayed.

    Attributes
    ----------
    study
        The current inputs and settings. It is immutable: `change` and `edit` replace it.
    frame
        The latest evaluation, which may lag behind `study` (see `is_current`).
    problem
        Why `study` could not be evaluated. None if the frame is up to date, or is being computed.
    selection, selected
        Indices of the selected detectors, and of the one among them whose beam is displayed.
    detector_order
        Detector indices as sorted and filtered on the Detectors page. Empty until that page has arranged them.
    cursor
        The multipole under the pointer, shared by all plots against ℓ.
    pins, before_remedy
        Windows kept for comparison: those that the user pinned, and the one from before the last remedy.
    choice_log
        What has been chosen automatically. The study itself holds only the explicit corrections.
    zooms, layout
        Each plot's limits by topic; and the page, enlarged plot and sidebar width. Both are saved with the study.
    keeps_zoom
        Whether the last action was an undo or a redo on the same beams, after which an image must not be reframed.
    editors
        Every widget that may hold uncommitted text.
    """

    study_changed = Signal()
    frame_changed = Signal()
    view_changed = Signal()  # The selection or a display setting changed, but not the study.
    cursor_moved = Signal()
    status_changed = Signal()  # `problem` or `is_current` may have changed.
    refused = Signal(str)  # An edit or action was invalid, for this reason.
    notified = Signal(str)  # Something that the user should know, such as the side effect of an edit.
    error_raised = Signal(object)  # An exception that points to a bug, not to bad input.
    corrections_chosen = Signal()  # `choice_log` has new entries, and the study holds their corrections.
    reloaded = Signal()
    undone = Signal()  # The last edit is being taken back, so any message about it no longer holds.
    view_restored = Signal()  # Another study was opened, with its own saved view.
    enlarge_requested = Signal(object)  # This plot asks to fill the window, or to return to its page.

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.study, self.cache = Study(), Cache()
        self.path: Path | None = None
        self._saved_file: File | None = None
        self.frame: Frame | None = None
        self.pins: tuple[Reference, ...] = ()
        self.before_remedy: Reference | None = None
        self._study_before_remedy: Study | None = None
        self.choice_log = ChoiceLog()
        self.zooms: dict[str, dict[str, Any]] = {}
        self.keeps_zoom = False
        self.layout: dict[str, Any] = {}
        self.selection: tuple[int, ...] = (0,)
        self.editors: list[Editor] = []
        self._committing = False
        self.cursor: float | None = None
        self.problem: Note | None = None
        self.selected, self.show_average = 0, True
        self.detector_order: list[int] = []
        self.log_power, self.log_ell = True, False
        self.history, self.worker = QUndoStack(self), Worker(self)
        self.worker.cancelled.connect(self._on_cancelled)
        self._drag_count, self._dragging = 0, False
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE_MS)
        self._pause.timeout.connect(self._evaluate_in_background)
        self.drawing = StagedDrawing(self)

    @property
    def run(self) -> Run:
        """A new evaluation context on the document's cache."""
        return Run(self.cache)

    @property
    def is_current(self) -> bool:
        """Whether the frame is the final evaluation of the current study."""
        frame = self.frame
        return bool(frame and frame.evaluation.whole_study is self.study and not frame.evaluation.provisional)

    @property
    def is_busy(self) -> bool:
        """Whether background work is running, or is about to start."""
        return self.worker.is_busy() or self._pause.isActive() or self.drawing.is_under_way

    @property
    def is_dragging(self) -> bool:
        return self._dragging

    def postpones_drawing(self) -> bool:
        """Whether a page should wait for `drawing.due`, in a later turn of the event loop.

        A background result changes the controls, the layout and the plots. Together they would be a noticeable stall.
        """
        if postpones := self.worker.is_delivering and not self._dragging:
            self.drawing.start()
        return postpones

    def stop(self) -> None:
        """Cancel all background work, and wait for it to end."""
        self._pause.stop()
        self.worker.stop()

    def reset(self, study: Study, path: Path | None, modified: bool = False) -> None:
        """Replace the study, clear the undo history, and restore the view saved in `path`.

        `modified` marks the study as having unsaved changes.
        """
        study = _with_channels_spelt_out(study)
        self.history.clear()
        if modified:
            self.history.resetClean()
        for editor in list(self.editors):
            editor.revert()
        self.before_remedy, self.keeps_zoom = None, False
        self.worker.drop("corrections")
        self.choice_log = ChoiceLog()
        saved_view.restore(self, read_view(path) if path else {})
        self._set_path(path)
        # Forget the files' timestamps, so that each is checked again. Only those that have changed are reread.
        self.cache.files.clear()
        self.study = Study()
        self._set_study(study)
        if self.frame and self.frame.evaluation.whole_study is not study:
            self._show(None)
            self.status_changed.emit()
        self.view_restored.emit()
        self.view_changed.emit()

    def _set_path(self, path: Path | None) -> None:
        self.path, self._saved_file = path, file_now(str(path)) if path else None

    def changed_on_disk(self) -> bool:
        """Whether another program has changed the study's file since it was opened or last saved."""
        return bool(self._saved_file and (now := file_now(self._saved_file.source)).stamp and now != self._saved_file)

    def mark_saved(self, study: Study, path: Path) -> None:
        """Record that `study` was written to `path`. The user may have edited further during the write."""
        if self.study is study or path == self.path:
            self._set_path(path)
        if self.study is study:
            self.history.setClean()
            self._set_study(without_checksums(study))

    def inputs(self) -> list[str]:
        """The input files of this study, and of the other study of a cross-spectrum."""
        others = self.frame.evaluation.pair.channels[1:] if self.frame and self.study.cross else ()
        studies = [self.study, *(channel.study for channel in others)]
        return [file for study in studies for file in (*study.files(), *(entry.source for entry in study.copied_files))]

    def protected_files(self) -> list[str]:
        """Every file that has been opened for the study, and that nothing may be saved over."""
        read = (reading.source for reading in (self.frame.evaluation.readings if self.frame else ()))
        return [*self.inputs(), *read, *([str(self.path)] if self.path else [])]

    def changed_inputs(self, sources: Sequence[str] | None = None) -> list[File]:
        """The present state of each input (or each of `sources`) that has changed or vanished since it was read."""
        read = self.cache.files
        states = map(file_now, (source for source in (self.inputs() if sources is None else sources) if source in read))
        return [now for now in states if now != read.get(now.source, now)]

    def reload(self) -> None:
        """Read every input again."""
        self.worker.drop("curves")
        self.worker.drop("corrections")
        self.cache, self.choice_log = Cache(), ChoiceLog()
        self.reloaded.emit()
        self._set_study(without_cached_data(self.study))

    def begin_drag(self) -> None:
        """Edits until `end_drag` undo as one step."""
        self._drag_count, self._dragging = self._drag_count + 1, True

    def end_drag(self) -> None:
        self._dragging = False
        self.view_changed.emit()

    @contextmanager
    def committing(self) -> Iterator[None]:
        """In this context `change` raises an InputError for the editor to show, and does not emit `refused`."""
        before, self._committing = self._committing, True
        try:
            yield
        finally:
            self._committing = before

    def commit_edits(self, *, edits_selection: bool = False) -> bool:
        """Apply all typed text to the study, and return whether the caller may proceed.

        Invalid text blocks the caller, and its field gets the focus. With `edits_selection`, only fields that apply to
        the selected detectors can block.
        """
        refused = [] if self._committing else [editor for editor in list(self.editors) if not editor.commit()]
        if blocking := next((editor for editor in refused if editor.edits_selection or not edits_selection), None):
            blocking.setFocus()
            self.refused.emit(
                f"the value typed for {blocking.accessibleName()} is invalid. Correct it, or press Esc in that field."
            )
        return blocking is None

    def change(self, label: str, edit: Callable[[Study], Study]) -> None:
        """Replace the study by `edit(study)`, as one undo step named `label`.

        If the edit is invalid, nothing changes and the controls return to the study's values.
        """
        if not self._committing:
            for editor in list(self.editors):
                editor.commit()
        try:
            study = edit(self.study)
        except InputError as error:
            if self._committing:
                raise
            self.refused.emit(str(error))
            self.study_changed.emit()
            return
        before = self.study
        if beams_changed := study.beams is not before.beams:
            study = with_valid_choice(study)
        if study != before:
            self.history.push(_StudyEdit(self, label, study, self._drag_count if self._dragging else _NEVER_MERGE))
        if beams_changed and before.channel and study.channel != before.channel:
            now = f"that of {study.channel}" if study.channel else "that of all the included detectors"
            self.notified.emit(f"The chosen channel has no included detector left. The window is now {now}.")

    def edit(self, label: str, **settings: Any) -> None:
        """Set fields of the study, as one undo step named `label`."""
        self.change(label, lambda study: replace(study, **settings))

    def set_view(self, **view: Any) -> None:
        """Set display attributes of the document.

        Text typed for the old selection is committed before the selection moves.
        """
        if "selected" in view:
            self.keeps_zoom = self.keeps_zoom and view["selected"] == self.selected
            view.setdefault("selection", (view["selected"],))
            selection_changes = (view["selected"], view["selection"]) != (self.selected, self.selection)
            if selection_changes and not self.commit_edits(edits_selection=True):
                self.view_changed.emit()
                return
        if any(getattr(self, name) is not value and getattr(self, name) != value for name, value in view.items()):
            for name, value in view.items():
                setattr(self, name, value)
            self.view_changed.emit()

    def select(self, chosen: Sequence[int]) -> None:
        """Select these detectors and display one of them. An empty sequence changes nothing."""
        if len(chosen):
            chosen = tuple(sorted(map(int, chosen)))
            self.set_view(
                selected=self.selected if self.selected in chosen else chosen[0], selection=chosen, show_average=False
            )

    def pin(self) -> None:
        """Keep the current window on the plots for comparison, dropping the oldest pin if there are too many."""
        if self.frame:
            names_in_use = {pin.name for pin in self.pins}
            candidates = ("pinned", *(f"pinned {n}" for n in range(2, saved_view.MAX_PINS + 2)))
            name = next(candidate for candidate in candidates if candidate not in names_in_use)
            pins = (*self.pins, window_views.pinned(self.frame.evaluation, name))
            self.set_pins(pins[-saved_view.MAX_PINS :])

    def set_pins(self, pins: tuple[Reference, ...]) -> None:
        """Replace the pinned windows. They are saved with the study, so this counts as an unsaved change."""
        if pins != self.pins and self.path:
            self.history.resetClean()
        self.set_view(pins=pins, before_remedy=None)

    def applied_with(self, note: Note) -> list[Note]:
        """The warnings whose remedies go with this one's: automatic corrections go to all that need them."""
        others = self.frame.evaluation.notes if self.frame and _recommends_choice(note) else ()
        return [note, *filter(_recommends_choice, others)]

    def apply_remedy(self, note: Note) -> None:
        """Make the change that a warning recommends, and keep the previous window on the plots for comparison."""
        if _recommends_choice(note):
            notes = self.applied_with(note)
            self._correct_in_background(lambda study: reduce(apply_remedy, notes, study))
        else:
            self._change_and_compare("Apply remedy", lambda study: apply_remedy(study, note))

    def correct_automatically(self, *, every_detector: bool = False) -> None:
        """Choose afresh the corrections of the selected detectors, or of all."""

        def request(study: Study) -> Study:
            selected = set(range(len(study.beams)) if every_detector else self.selection)
            beams = (
                beam.with_corrections(corrections="auto") if index in selected else beam
                for index, beam in enumerate(study.beams)
            )
            return replace(study, beams=tuple(beams))

        self._correct_in_background(request)

    def _correct_in_background(self, ask: Callable[[Study], Study]) -> None:
        """Choose the corrections that `ask(study)` leaves as "auto", and then set them, as one undo step."""
        if not self.commit_edits():
            return
        beams, request, run = self.study.beams, ask(self.study), self.run

        def done(outcome: tuple[Study, tuple[Choice, ...]]) -> None:
            self.commit_edits()
            if self.study.beams != beams:
                self.notified.emit("The detectors were edited meanwhile, so no corrections were set. Try again.")
                return
            self.choice_log.record(request, *outcome, self.study)
            self._change_and_compare("Correct automatically", lambda study: replace(study, beams=outcome[0].beams))
            self.corrections_chosen.emit()

        def failed(error: Exception) -> None:
            if isinstance(error, InputError):
                self.refused.emit(str(error))
            else:
                self.error_raised.emit(error)

        self.worker.submit("corrections", lambda: choose(request, run), done, failed)

    def _change_and_compare(self, label: str, edit: Callable[[Study], Study]) -> None:
        """As `change`, but keep the previous window on the plots."""
        before_remedy = window_views.pinned(self.frame.evaluation, window_views.GHOST) if self.frame else None
        before = self.study
        self.change(label, edit)
        if self.study is not before:
            self._study_before_remedy = before
            self.set_view(before_remedy=before_remedy)

    @property
    def look(self) -> Look:
        """A snapshot of the display settings, so that exported plots match the screen."""
        zooms = {topic: dict(zoom) for topic, zoom in self.zooms.items()}
        pins = (*self.pins, *filter(None, [self.before_remedy]))
        return Look(self.log_power, self.log_ell, pins, zooms, self.path.stem if self.path else "")

    def step_detector(self, step: int) -> None:
        """Select the next (+1) or previous (−1) detector, in the order of the Detectors page's table."""
        if detector_order := self.detector_order or list(range(len(self.study.beams))):
            position = detector_order.index(self.selected) + step if self.selected in detector_order else 0
            self.set_view(selected=detector_order[position % len(detector_order)], show_average=False)

    def move_cursor(self, ell: float | None) -> None:
        """Move the cursor of all plots to this multipole. None hides it."""
        self.cursor = ell
        self.cursor_moved.emit()

    def _set_study(self, study: Study) -> None:
        """Make `study` current without recording an undo step, keep the selection valid, and evaluate it."""
        channel_changed = study.channel != self.study.channel
        count, previous_count, self.study = len(study.beams), len(self.study.beams), study
        self.before_remedy = None if study is self._study_before_remedy else self.before_remedy
        self.selected = min(self.selected, max(count - 1, 0))
        if count != previous_count or self.selection[-1] >= count:
            self.selection = tuple(
                sorted({self.selected, *(index for index in self.selection if index < count and not previous_count)})
            )
            for editor in [editor for editor in self.editors if editor.edits_selection]:
                editor.revert()
        selection_moved = channel_changed and self._select_in_chosen_channel()
        self.study_changed.emit()
        self.refresh()
        if selection_moved:
            self.view_changed.emit()

    def _select_in_chosen_channel(self) -> bool:
        """Select a detector of the chosen channel, if the selected one is in another. Return whether it was."""
        chosen = (self.study.channel or "").split(",")
        members = [index for index, beam in enumerate(self.study.beams) if beam.enabled and beam.channel in chosen]
        if not members or self.study.beams[self.selected].channel in chosen:
            return False
        self.selected, self.selection = members[0], (members[0],)
        for editor in [editor for editor in self.editors if editor.edits_selection]:
            editor.revert()
        return True

    def refresh(self) -> None:
        """Evaluate the study: at once if its slow stages are cached, and otherwise in the background."""
        study = self.study
        self._set_problem(None)
        if not study.beams:
            self.worker.drop("curves")
            self._show(None)
            self.status_changed.emit()
            return
        if self._asks_for_choice():
            self._make_explicit()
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
        elif self.frame and self.frame.evaluation.whole_study is study:
            # Provisional curves are displayed, so the scan log is read again only once the edits pause.
            self.worker.drop("curves")
            self._pause.start()
        else:
            self._evaluate_in_background()
        self.status_changed.emit()

    def _asks_for_choice(self) -> bool:
        with running(self.run):
            return any_automatic(self.study.beams)

    def _make_explicit(self) -> None:
        """Replace "auto" in a study that was opened with it. This is part of opening, and so is not an undo step."""
        request, run = self.study, self.run

        def done(outcome: tuple[Study, tuple[Choice, ...]]) -> None:
            if self.study is request:
                self.choice_log.record(request, *outcome, request)
                self._set_study(outcome[0])
                self.corrections_chosen.emit()

        self._pause.stop()
        self.worker.submit("curves", lambda: choose(request, run), done, self._on_failure)
        self.status_changed.emit()

    def _evaluate_in_background(self) -> None:
        study = self.study
        if study.beams and not (self.is_current or self.problem):
            grace_seconds = _DRAG_GRACE_SECONDS if self._dragging else 0
            # With nothing on show for this study, the beam matrix's answer comes first, and the exact spectra after it.
            run = Run(self.cache, defers=not (self.frame and self.frame.evaluation.whole_study is study))
            self.worker.submit(
                "curves", lambda: make_frame(study, run), self._on_frame, self._on_failure, grace_seconds
            )

    def _on_frame(self, frame: Frame) -> None:
        """Display a finished evaluation. During a drag an outdated one will do, if there is none newer."""
        study = frame.evaluation.whole_study
        if study is self.study or (
            self._dragging and not (self.frame and self.frame.evaluation.whole_study is self.study)
        ):
            self._show(frame)
            if frame.evaluation.provisional:
                self._pause.start()
            self.status_changed.emit()

    def _on_failure(self, error: Exception) -> None:
        self._set_problem(
            error if isinstance(error, InputError) else InputError("an unexpected error stopped the calculation.")
        )
        if not isinstance(error, InputError):
            self.error_raised.emit(error)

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
