"""Works out in the background what each warning's remedy would do, without changing the study."""

from collections.abc import Sequence
from functools import reduce

from PySide6.QtCore import QObject, Signal

from ...core.errors import InputError
from ...core.notes import Note
from ...evaluation.cache import Cache, Run, running
from ...evaluation.evaluate import Evaluation, evaluate
from ...study.remedies import apply_remedy
from .choices import asks_for_choice, choose
from .document import DISPLAY_MULTIPOLES, Document

_LANE = "remedy previews"


def _effect(before: Evaluation, notes: Sequence[Note], run: Run) -> str:
    from ...present.remedy_effect import remedy_effect

    try:
        study = reduce(apply_remedy, notes, before.whole_study)
        if any(map(asks_for_choice, study.beams)):
            study, _ = choose(study, run)
        with running(run):
            return remedy_effect(before, evaluate(study, run, DISPLAY_MULTIPOLES))
    except InputError as error:
        return f"It cannot be applied: {error}"


class RemedyPreviews(QObject):
    """The effects of the current frame's remedies. They are computed one at a time, and `ready` follows each."""

    ready = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document = document
        self._before: Evaluation | None = None
        self._effects: dict[frozenset[int], str] = {}
        self._started: set[frozenset[int]] = set()
        document.study_changed.connect(self.stop)
        document.worker.cancelled.connect(self._on_cancelled)

    def stop(self) -> None:
        """Abandon the calculation that is under way. Finished effects are kept."""
        self._document.worker.drop(_LANE)
        self._started = set(self._effects)

    def _on_cancelled(self, lane: str) -> None:
        if lane == _LANE:
            self._effects |= dict.fromkeys(self._started - self._effects.keys(), "Its effect was not computed.")
            self.ready.emit()

    def effect(self, note: Note) -> str | None:
        """What the note's remedy would do; or None until that is known, in which case its calculation is started."""
        document = self._document
        if not (document.frame and document.is_current):
            return None
        if (before := document.frame.evaluation) is not self._before:
            self._before, self._effects = before, {}
            self.stop()
        notes = document.applied_with(note)
        key = frozenset(map(id, notes))
        if key not in self._started and self._started == self._effects.keys():
            self._started.add(key)
            # A cache of its own, so that a preview cannot push out what the sliders need.
            run = Run(Cache(files=dict(document.cache.files), parent=document.cache))

            def done(effect: str) -> None:
                if before is self._before:
                    self._effects[key] = effect
                    self.ready.emit()

            document.worker.submit(_LANE, lambda: _effect(before, notes, run), done, document.error_raised.emit)
        return self._effects.get(key)
