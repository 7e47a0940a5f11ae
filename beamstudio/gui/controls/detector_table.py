"""The detectors as a table. The sidebar and the Detectors page show different columns of it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, Qt
from PySide6.QtGui import QColor, QPainter, QPixmap
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ...core.arrays import Array
from ...evaluation.cache import running
from ...present.detector_columns import FIGURES, GIVEN, figures
from ...present.views import detector_colour
from ...study import options
from ...study.inputs import with_each
from ...study.record import Study
from ..state.document import Document
from .fields import Field, FieldDelegate
from .widgets import described

WEIGHTS = ("weight", "net", "time")
_Role = Qt.ItemDataRole


def column_of(document: Document, key: str) -> Array:
    """ϖ is at the cursor's ℓ."""
    with running(document.run):
        return figures(
            document.study.beams, document.frame.evaluation if document.frame else None, key, cursor_ell(document)
        )


def cursor_ell(document: Document) -> float:
    lmax = document.frame.evaluation.result.lmax if document.frame else 0
    return lmax // 2 if document.cursor is None else min(document.cursor, lmax)


def show_figure(document: Document, field: Field, key: str) -> None:
    """Of the selected detectors."""
    beams = document.study.beams
    values = {getattr(beams[at], key) for at in document.selection if at < len(beams)}
    field.setEnabled(bool(beams))
    field.show_values([None if value is None else f"{value:.6g}" for value in values])


def _side_effects(before: Study, after: Study, chosen: Sequence[int], key: str) -> str:
    """Weights stay on one footing, so setting one may change others."""
    told, others = [], set(range(len(before.beams))) - set(chosen)
    for weight_field in WEIGHTS:
        pairs = [
            (getattr(before.beams[at], weight_field), getattr(after.beams[at], weight_field))
            for at in (others if weight_field == key else range(len(before.beams)))
        ]
        name = FIGURES[weight_field].title if weight_field == "net" else weight_field
        if any(old is not None and new is None for old, new in pairs):
            told.append(
                f"The other detectors' {name}s were cleared too."
                if weight_field == key
                else f"Every {name} was cleared, since weights and NETs do not mix."
            )
        elif any(old != new for old, new in pairs):
            told.append(f"The other detectors' {name}s were filled in, to keep them on one scale. Check them.")
    return " ".join(told)


def set_figure(document: Document, chosen: Sequence[int], key: str, text: str | None) -> None:
    value, weight_fractions = (
        options.number(text.rstrip("°"), FIGURES[key].title) if text else None,
        column_of(document, "share") / 100,
    )

    def edited(study: Study) -> Study:
        if key not in WEIGHTS:
            return with_each(study, chosen, **{key: value})
        study = study.with_weight(
            chosen[0], key, value, weight_fractions.tolist() if np.isfinite(weight_fractions).all() else None
        )
        return with_each(study, chosen[1:], **{key: value}) if value is not None else study

    before = document.study
    document.change(FIGURES[key].title, edited)
    if key in WEIGHTS and (told := _side_effects(before, document.study, chosen, key)):
        document.told.emit(told)


def _dot(index: int) -> QPixmap:
    dot = QPixmap(20, 20)
    dot.setDevicePixelRatio(2)
    dot.fill(Qt.GlobalColor.transparent)
    with QPainter(dot) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(detector_colour(index)))
        painter.drawEllipse(0, 0, 10, 10)
    return dot


_SHOWN = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
_FLAGS = dict.fromkeys(GIVEN, _SHOWN | Qt.ItemFlag.ItemIsEditable) | {"name": _SHOWN | Qt.ItemFlag.ItemIsUserCheckable}


class DetectorModel(QAbstractTableModel):
    """`rows` are the detectors on show, in order. `wanted` filters them."""

    def __init__(self, table: QTableView, document: Document, keys: Sequence[str]) -> None:
        super().__init__(table)
        self.document, self.keys, self.rows = document, ("name", *keys), np.zeros(0, int)
        self.wanted: Callable[[], Array] | None = None
        self._beams, self._state, self._sorting = Study.beams, tuple[object, ...](), (-1, False)
        self._columns: dict[str, Array] = {}
        self._dots = [_dot(at) for at in range(8)]
        document.study_changed.connect(self._follow)
        document.frame_changed.connect(self._follow)
        if "ioa" in keys:
            document.cursor_moved.connect(self._follow_cursor)
        self._follow()

    def _follow(self) -> None:
        frame, beams, before = self.document.frame, self.document.study.beams, self._beams
        plan = frame.evaluation.plan if frame else None
        state = (plan.detectors, plan.weight_fractions, plan.study.tolerance * ("trusted" in self.keys)) if plan else ()
        if beams is before and state and state[:2] == self._state[:2] and state != self._state:
            self._state, shown = state, self._columns.pop("trusted", None)
            if shown is not None and not np.array_equal(shown, self._column("trusted")):
                at = self.keys.index("trusted")
                self.dataChanged.emit(self.index(0, at), self.index(len(self.rows) - 1, at))
        elif beams is not before or state != self._state:
            self._beams, self._state, self._columns = beams, state, {}
            if "ioa" in self.keys:
                self._follow_cursor()
            if len(beams) != len(before):
                self.arrange()
            elif len(self.rows):
                self.dataChanged.emit(self.index(0, 0), self.index(len(self.rows) - 1, len(self.keys) - 1))

    def _follow_cursor(self) -> None:
        self._columns.pop("ioa", None)
        at = self.keys.index("ioa")
        self.headerDataChanged.emit(Qt.Orientation.Horizontal, at, at)

    def _column(self, key: str) -> Array:
        if key not in self._columns:
            self._columns[key] = column_of(self.document, key)
        return self._columns[key]

    def arrange(self) -> None:
        """Sort and filter now. Rows do not move while their values change."""
        (at, descending), rows = self._sorting, np.arange(len(self._beams))
        if at >= 0:
            values = self._column(self.keys[at]) if at else np.array([beam.name.casefold() for beam in self._beams])
            rows = np.argsort(values, kind="stable")[:: -1 if descending else 1]
        self.beginResetModel()
        self.rows = rows[self.wanted()[rows]] if self.wanted and len(rows) else rows
        self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._sorting = column, order == Qt.SortOrder.DescendingOrder
        self.arrange()

    def rowCount(self, parent: Any = None) -> int:
        return 0 if parent is not None and parent.isValid() else len(self.rows)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.keys)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        key = self.keys[section] if orientation == Qt.Orientation.Horizontal else None
        if key and role == _Role.TextAlignmentRole:
            return (
                Qt.AlignmentFlag.AlignRight if section else Qt.AlignmentFlag.AlignLeft
            ) | Qt.AlignmentFlag.AlignVCenter
        if key and role == _Role.DisplayRole:
            # The style's own arrow would cover the end of a title that is set to the right.
            arrow = ("▾ " if self._sorting[1] else "▴ ") * (section == self._sorting[0])
            title = (
                f"ϖ at ℓ = {cursor_ell(self.document):.0f}"
                if key == "ioa"
                else FIGURES[key].title
                if section
                else "Detector"
            )
            return arrow + title
        return None

    def data(self, index: Any, role: int = _Role.DisplayRole) -> Any:
        at, key = int(self.rows[index.row()]), self.keys[index.column()]
        if role in (_Role.DisplayRole, _Role.EditRole):
            if key == "name":
                return self._beams[at].name
            value, editing = self._column(key)[at], role == _Role.EditRole
            return (
                ("" if editing else "–") if np.isnan(value) else f"{value:.6g}" if editing else FIGURES[key].show(value)
            )
        if role == _Role.TextAlignmentRole and key != "name":
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if key == "name" and role == _Role.CheckStateRole:
            return Qt.CheckState.Checked if self._beams[at].enabled else Qt.CheckState.Unchecked
        return self._dots[at % len(self._dots)] if key == "name" and role == _Role.DecorationRole else None

    def flags(self, index: Any) -> Qt.ItemFlag:
        return _FLAGS.get(self.keys[index.column()], _SHOWN)

    def setData(self, index: Any, value: Any, role: int = _Role.EditRole) -> bool:
        at, ticked = int(self.rows[index.row()]), Qt.CheckState(value) == Qt.CheckState.Checked
        self.document.change("Tick detector", lambda study: study.with_beam(at, enabled=ticked))
        return True


class DetectorTable(QTableView):
    """Its selection is the document's, so the arrow keys step through the detectors."""

    def __init__(self, document: Document, keys: Sequence[str], name: str) -> None:
        super().__init__()
        described(
            self, name, "Tick a detector to use it. Shift and Ctrl select several. Double-click a value to edit it."
        )
        self._document, self.detectors, self._following = document, DetectorModel(self, document, keys), False
        self.setModel(self.detectors)
        self.setItemDelegate(FieldDelegate(self, document, self._begin_edit))
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(10)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 7)
        header = self.horizontalHeader()
        header.setHighlightSections(False)
        header.setDefaultSectionSize(self.fontMetrics().horizontalAdvance("Weight") + 14)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.selectionModel().selectionChanged.connect(self._chosen)
        self.clicked.connect(self._chosen)
        document.view_changed.connect(self._follow)
        self.detectors.modelReset.connect(self._follow)
        self.detectors.headerDataChanged.connect(self.viewport().update)
        self._follow()

    def _begin_edit(self, cell: Any) -> Callable[[str | None], None]:
        return partial(
            set_figure, self._document, [int(self.detectors.rows[cell.row()])], self.detectors.keys[cell.column()]
        )

    def _selected_rows(self) -> set[int]:
        selection: Any = self.selectionModel().selection()
        return {row for run in selection for row in range(run.top(), run.bottom() + 1)}

    def _chosen(self) -> None:
        if not self._following and (rows := sorted(self._selected_rows())):
            current, shown = self.currentIndex().row(), self.detectors.rows
            selected = int(shown[current if current in rows else rows[0]])
            self._document.set_view(
                selected=selected, selection=tuple(sorted(shown[rows].tolist())), show_average=False
            )

    def _follow(self) -> None:
        model, document = self.detectors, self._document
        rows = np.flatnonzero(np.isin(model.rows, document.selection))
        if set(rows.tolist()) == self._selected_rows():
            return
        selection, flag = QItemSelection(), QItemSelectionModel.SelectionFlag
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ():
            selection.select(model.index(int(run[0]), 0), model.index(int(run[-1]), len(model.keys) - 1))
        self._following = True
        for row in np.flatnonzero(model.rows == document.selected):
            self.selectionModel().setCurrentIndex(model.index(int(row), 0), flag.NoUpdate)
        self.selectionModel().select(selection, flag.ClearAndSelect)
        self._following = False
