"""The orientation weights: presets, the rose, and a table of angles."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from ...formalism.orientations import UNIFORM
from ...present import inspection
from ...study import options
from ...study.record import Study
from ..state.document import Document
from .fields import FieldDelegate, Spin
from .orientation_dial import OrientationDial
from .widgets import Choice, column, described, label, row

_FOUR = (0.0, 45.0, 90.0, 135.0)
Petals = Sequence[tuple[float, float]]


def _preset(study: Study) -> str:
    angles, even = study.angles, len(set(study.angle_weights or [1])) == 1
    if not isinstance(angles, tuple):
        return angles or "log"
    if even and angles[0] == 0 and (len(angles) == 1 or (len(angles) == 2 and angles[1] in range(181))):
        return "fixed" if len(angles) == 1 else "two"
    return "four" if even and angles == _FOUR else "custom"


def _with_petals(study: Study, petals: Petals) -> Study:
    angles, weights = (tuple(values) for values in zip(*petals, strict=True)) if petals else (None, None)
    return replace(study, angles=angles, angle_weights=weights)


class OrientationPanel(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._petals: Petals = []
        self.preset = Choice("Orientation preset", "Where f(β) comes from", {"log": ""}, self._choose)
        self.alpha = Spin(document, "Angle between the two", "α, the angle between the two orientations", (0, 180), 90)
        self.alpha.setPrefix("α = ")
        self.alpha.setSuffix("°")
        self.alpha.valueChanged.connect(lambda _: self._choose("two"))
        self.rose, self.table = OrientationDial(), QTableWidget(1, 2)
        described(
            self.table,
            "Angles and weights",
            "Edit an angle or a weight. Type in the last row to add one; clear an angle to remove it.",
        )
        self.table.setHorizontalHeaderLabels(["β (°)", "Weight"])
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.horizontalHeader().setHighlightSections(False)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setMinimumSectionSize(10)
        self.table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 5)
        self.table.setFixedHeight(self.rose.height() - 6)
        self.table.setTabKeyNavigation(False)
        self.table.setItemDelegate(
            FieldDelegate(self.table, document, lambda cell: partial(self._typed, cell.row(), cell.column()))
        )
        self.setLayout(
            column(
                row(label("Orientation", "heading"), (self.preset, 1), self.alpha),
                row(self.rose, (self.table, 1)),
                spacing=2,
            )
        )
        self._before = document.study
        self.rose.pressed.connect(self._pressed)
        self.rose.dragged.connect(self._dragged)
        self.rose.released.connect(self._released)
        document.study_changed.connect(self._follow)
        document.frame_changed.connect(self._follow)
        self._shown: tuple[object, ...] = ()
        self._follow()

    def _choose(self, preset: str) -> None:
        if preset == "custom":
            self._dragged(self._petals or [(0.0, 1.0)])
            return
        angles = {
            "log": None,
            "fixed": (0.0,),
            "two": (0.0, float(self.alpha.value())),
            "four": _FOUR,
            UNIFORM: UNIFORM,
        }
        self._document.set_view(show_average=True)
        self._document.edit("Orientation", angles=angles[preset], angle_weights=None)

    def _dragged(self, petals: Petals) -> None:
        self._document.set_view(show_average=True)
        self._document.change("Orientation", lambda study: _with_petals(study, petals))

    def _pressed(self) -> None:
        self._document.commit_edits()
        self._before = self._document.study
        self._document.begin_drag()

    def _released(self) -> None:
        self._document.end_drag()
        before, now = self._before, self._document.study
        if before.angles is None and before.scans:
            taken = "f(β) is now by hand, in place of the log's. Undo, or choose “From the log”, to go back."
            self._document.told.emit(
                taken if now.angles else "This f(β) is the log's. Drag a petal to take it over by hand."
            )
        self._shown = ()
        self._follow()

    def _typed(self, at: int, place: int, text: str | None) -> None:
        def edited(study: Study) -> Study:
            petals = list(self._petals)
            petal = list(petals[at] if at < len(petals) else (0.0, max((w for _, w in petals), default=1.0)))
            if text:
                petal[place] = options.number(text.rstrip("°"), ("the angle", "the weight")[place])
            petals[at : at + 1] = [(petal[0], petal[1])] if text else []
            return _with_petals(study, petals)

        self._shown = ()
        self._document.change("Orientation", edited)
        self._follow()

    def _follow(self) -> None:
        study, frame = self._document.study, self._document.frame
        plan = frame.evaluation.plan if frame and frame.evaluation.study.angles == study.angles else None
        plan = None if isinstance(study.angles, tuple) else plan
        state = (study.angles, study.angle_weights, bool(study.scans), plan and (plan.summary, plan.weight_fractions))
        if state == self._shown:
            return
        self._shown, preset = state, _preset(study)
        names = {
            "log": "From the log" if study.scans else "Unknown",
            "fixed": "Fixed",
            "two": "Two angles",
            "four": "Four angles",
        }
        self.preset.offer(names | {UNIFORM: "Uniform", "custom": "By hand"})
        self.preset.show_value(preset)
        self.alpha.setVisible(preset == "two")
        if isinstance(study.angles, tuple):
            self._petals = list(zip(study.angles, study.angle_weights or [1.0] * len(study.angles), strict=True))
            if preset == "two":
                with QSignalBlocker(self.alpha):
                    self.alpha.setValue(int(study.angles[1]))
        else:
            bins = inspection.rose(plan).tolist() if plan else []
            self._petals = [(360 * at / len(bins), float(f"{100 * w:.4g}")) for at, w in enumerate(bins) if w > 1e-6]
        self.rose.show_petals(list(self._petals), by_hand=isinstance(study.angles, tuple))
        self._fill_table()

    def _fill_table(self) -> None:
        with QSignalBlocker(self.table):
            self.table.setRowCount(len(self._petals) + 1)
            for at, texts in enumerate([*([f"{value:.6g}" for value in petal] for petal in self._petals), ["", ""]]):
                for place, text in enumerate(texts):
                    if (item := self.table.item(at, place)) is None:
                        self.table.setItem(at, place, item := QTableWidgetItem())
                        item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                    item.setText(text)
