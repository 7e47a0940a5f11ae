"""The sidebar's controls for the orientation distribution f(β): presets, a dial, and a table of angles and weights."""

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
from .fold import Fold
from .orientation_dial import OrientationDial
from .widgets import Choice, column, label, row, set_name_and_tip

_MIN_BIN_WEIGHT = 1e-6
"""Bins of f(β) with a smaller weight fraction get no spoke, which would be invisible, and no row in the table."""

_FOUR_ANGLES = (0.0, 45.0, 90.0, 135.0)
Spokes = Sequence[tuple[float, float]]
"""Pairs of (β in degrees, weight)."""


def _preset(study: Study) -> str:
    """The key of the preset that describes the study's orientations."""
    angles, equal_weights = study.angles, len(set(study.angle_weights or [1])) == 1
    if not isinstance(angles, tuple):
        return angles or "log"
    if equal_weights and angles[0] == 0 and (len(angles) == 1 or (len(angles) == 2 and angles[1] in range(181))):
        return "fixed" if len(angles) == 1 else "two"
    return "four" if equal_weights and angles == _FOUR_ANGLES else "custom"


def _with_spokes(study: Study, spokes: Spokes) -> Study:
    angles, weights = (tuple(values) for values in zip(*spokes, strict=True)) if spokes else (None, None)
    return replace(study, angles=angles, angle_weights=weights)


class OrientationPanel(QWidget):
    """Displays f(β) from the scan or from the study's own angles. Editing it overrides the scan's orientations."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._spokes: Spokes = []
        self.preset = Choice(
            "Orientation preset", "The source of the orientation distribution f(β)", {"log": ""}, self._choose_preset
        )
        self.alpha = Spin(document, "Angle between the two", "α, the angle between the two orientations", (0, 180), 90)
        self.alpha.setPrefix("α = ")
        self.alpha.setSuffix("°")
        self.alpha.valueChanged.connect(lambda _: self._choose_preset("two"))
        self.dial, self.table = OrientationDial(), QTableWidget(1, 2)
        set_name_and_tip(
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
        self.table.setFixedHeight(self.dial.height() - 6)
        self.table.setTabKeyNavigation(False)
        self.table.setItemDelegate(
            FieldDelegate(self.table, document, lambda cell: partial(self._set_cell, cell.row(), cell.column()))
        )
        self.fold = Fold(document, "Table of angles", "Type the angles and their weights", column(self.table))
        hint = label("Drag a spoke, or click to add one.", "faint", wrap=True)
        beside_dial = column(None, self.preset, self.alpha, hint, None, self.fold, spacing=4)
        heading = label("Orientation weights f(β)", "heading")
        self.setLayout(column(heading, row(self.dial, (beside_dial, 1)), self.fold.body, spacing=2))
        self._study_before_drag = document.study
        self.dial.pressed.connect(self._begin_drag)
        self.dial.dragged.connect(self._set_spokes)
        self.dial.released.connect(self._end_drag)
        document.study_changed.connect(self._sync)
        document.frame_changed.connect(self._sync)
        self._displayed_state: tuple[object, ...] = ()
        self._sync()

    def _choose_preset(self, preset: str) -> None:
        if preset == "custom":
            self._set_spokes(self._spokes or [(0.0, 1.0)])
            return
        angles = {
            "log": None,
            "fixed": (0.0,),
            "two": (0.0, float(self.alpha.value())),
            "four": _FOUR_ANGLES,
            UNIFORM: UNIFORM,
        }
        self._document.set_view(show_average=True)
        self._document.edit("Orientation", angles=angles[preset], angle_weights=None)

    def _set_spokes(self, spokes: Spokes) -> None:
        self._document.set_view(show_average=True)
        self._document.change("Orientation", lambda study: _with_spokes(study, spokes))

    def _begin_drag(self) -> None:
        self._document.commit_edits()
        self._study_before_drag = self._document.study
        self._document.begin_drag()

    def _end_drag(self) -> None:
        self._document.end_drag()
        before, now = self._study_before_drag, self._document.study
        if before.angles is None and before.scans:
            if now.angles:
                text = "A custom f(β) now replaces the scan's. To restore that, undo or choose “From the scan”."
            else:
                text = "This f(β) comes from the scan. Drag a spoke to replace it with a custom one."
            self._document.notified.emit(text)
        self._displayed_state = ()
        self._sync()

    def _set_cell(self, index: int, column_index: int, text: str | None) -> None:
        """Set an angle (column 0) or a weight (column 1). Empty text removes the row, and the last row adds one."""

        def edited(study: Study) -> Study:
            spokes = list(self._spokes)
            spoke = list(
                spokes[index] if index < len(spokes) else (0.0, max((weight for _, weight in spokes), default=1.0))
            )
            if text:
                spoke[column_index] = options.number(text.rstrip("°"), ("the angle", "the weight")[column_index])
            spokes[index : index + 1] = [(spoke[0], spoke[1])] if text else []
            return _with_spokes(study, spokes)

        self._displayed_state = ()
        self._document.change("Orientation", edited)
        self._sync()

    def _sync(self) -> None:
        study, frame = self._document.study, self._document.frame
        channel = frame.evaluation.channel if frame and frame.evaluation.study.angles == study.angles else None
        channel = None if isinstance(study.angles, tuple) else channel
        state = (
            study.angles,
            study.angle_weights,
            bool(study.scans),
            channel and (channel.summary, channel.weight_fractions),
        )
        if state == self._displayed_state:
            return
        self._displayed_state, preset = state, _preset(study)
        names = {
            "log": "From the scan" if study.scans else "Unknown",
            "fixed": "Fixed",
            "two": "Two angles",
            "four": "Four angles",
        }
        self.preset.set_choices(names | {UNIFORM: "Uniform", "custom": "Custom"})
        self.preset.show_value(preset)
        self.alpha.setVisible(preset == "two")
        if isinstance(study.angles, tuple):
            self._spokes = list(zip(study.angles, study.angle_weights or [1.0] * len(study.angles), strict=True))
            if preset == "two":
                with QSignalBlocker(self.alpha):
                    self.alpha.setValue(int(study.angles[1]))
        else:
            bins = inspection.orientation_distribution_view(channel).tolist() if channel else []
            self._spokes = [
                (360 * index / len(bins), float(f"{100 * weight:.4g}"))
                for index, weight in enumerate(bins)
                if weight > _MIN_BIN_WEIGHT
            ]
        self.dial.show_spokes(list(self._spokes), is_custom=isinstance(study.angles, tuple))
        self._fill_table()

    def _fill_table(self) -> None:
        with QSignalBlocker(self.table):
            self.table.setRowCount(len(self._spokes) + 1)
            for index, texts in enumerate([*([f"{value:.6g}" for value in spoke] for spoke in self._spokes), ["", ""]]):
                for column_index, text in enumerate(texts):
                    if (item := self.table.item(index, column_index)) is None:
                        self.table.setItem(index, column_index, item := QTableWidgetItem())
                        item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                    item.setText(text)
