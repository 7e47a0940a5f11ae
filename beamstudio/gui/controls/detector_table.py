"""The table of detectors. The sidebar and the Detectors page show different columns of it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, Qt
from PySide6.QtGui import QColor, QContextMenuEvent, QKeyEvent, QPainter, QPixmap
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QMenu, QTableView

from ...core.arrays import Array
from ...evaluation.cache import running
from ...present.detector_columns import FIGURES, GIVEN, figures
from ...present.panels import detector_colour
from ...study import options
from ...study.channels import with_channel_assigned
from ...study.inputs import with_detector_fields, without_detectors
from ...study.record import Study
from ...study.stacks import with_stacked
from ..state.document import Document
from .fields import Field, FieldDelegate
from .widgets import set_name_and_tip

_WEIGHT_COLUMNS = ("weight", "net", "time")
"""The columns that determine a detector's weight: either the weight itself, or time/NET²."""
CHANNEL = "channel"
"""The key of the one column, besides the name, that holds text."""
_Role = Qt.ItemDataRole
EDITS: dict[str, Callable[[Study, set[int]], Study]] = {
    "Include": lambda study, chosen: with_detector_fields(study, chosen, enabled=True),
    "Exclude": lambda study, chosen: with_detector_fields(study, chosen, enabled=False),
    "Include Only These": lambda study, chosen: with_detector_fields(
        with_detector_fields(study, range(len(study.beams)), enabled=False), chosen, enabled=True
    ),
    "Stack as One Beam": with_stacked,
    "Remove": without_detectors,
}
"""What can be done to several detectors at once, by its name in the menus."""
_COLUMN_TIPS = {
    "angle": "The direction of the beam's major axis, counter-clockwise from +y",
    "ioa": "The index of asymmetry ϖ: 0 for a circularly symmetric beam",
    "trusted": "Where the map's sampling or noise, or the planet's disc, takes over. The accuracy limit is no higher.",
    "x": "The offset in the focal plane",
    "y": "The offset in the focal plane",
    "pol_angle": "The polarisation angle γ",
    "pol_efficiency": "The polarisation efficiency ρ",
    "net": "The noise-equivalent temperature. The weight is time/NET².",
    "share": "The detector's fraction ζ of the total weight",
}


def column_values(document: Document, key: str) -> Array:
    """One column for all detectors, with NaN where it is unknown. The index of asymmetry ϖ is taken at `cursor_ell`."""
    with running(document.run):
        return figures(
            document.study.beams, document.frame.evaluation if document.frame else None, key, cursor_ell(document)
        )


def cursor_ell(document: Document) -> float:
    """The multipole under the cursor, or ℓ_max/2 if there is no cursor."""
    lmax = document.frame.evaluation.result.lmax if document.frame else 0
    return lmax // 2 if document.cursor is None else min(document.cursor, lmax)


def show_detector_value(document: Document, field: Field, key: str) -> None:
    """Display in a field the selected detectors' value of the column `key`."""
    beams = document.study.beams
    values = {getattr(beams[index], key) for index in document.selection if index < len(beams)}
    field.setEnabled(bool(beams))
    field.show_values([None if value is None else f"{value:.6g}" for value in values])


def _side_effects(before: Study, after: Study, chosen: Sequence[int], key: str) -> str:
    """Describe what else changed when one of the weight columns was edited, or return an empty string.

    All detectors' weights must be on one scale, so editing one can fill in or clear others.
    """
    sentences, others = [], set(range(len(before.beams))) - set(chosen)
    for weight_field in _WEIGHT_COLUMNS:
        pairs = [
            (getattr(before.beams[index], weight_field), getattr(after.beams[index], weight_field))
            for index in (others if weight_field == key else range(len(before.beams)))
        ]
        name = FIGURES[weight_field].title if weight_field == "net" else weight_field
        if any(old is not None and new is None for old, new in pairs):
            sentences.append(
                f"The other detectors' {name}s were cleared too."
                if weight_field == key
                else f"Every {name} was cleared, since weights and NETs cannot be combined."
            )
        elif any(old != new for old, new in pairs):
            sentences.append(f"The other detectors' {name}s were filled in, to keep them on one scale. Check them.")
    return " ".join(sentences)


def set_detector_value(document: Document, chosen: Sequence[int], key: str, text: str | None) -> None:
    """Set the column `key` of the `chosen` detectors from typed text, and tell the user of any side effects."""
    value = options.number(text.rstrip("°"), FIGURES[key].title) if text else None
    weight_fractions = column_values(document, "share") / 100

    def edited(study: Study) -> Study:
        if key not in _WEIGHT_COLUMNS:
            return with_detector_fields(study, chosen, **{key: value})
        study = study.with_weight(
            chosen[0], key, value, weight_fractions.tolist() if np.isfinite(weight_fractions).all() else None
        )
        return with_detector_fields(study, chosen[1:], **{key: value}) if value is not None else study

    before = document.study
    document.change(FIGURES[key].title, edited)
    if key in _WEIGHT_COLUMNS and (side_effects := _side_effects(before, document.study, chosen, key)):
        document.notified.emit(side_effects)


def assign_channel(document: Document, chosen: Sequence[int], name: str | None) -> None:
    """Put the `chosen` detectors in this channel, or with None in no channel."""
    document.change("Assign channel", lambda study: with_channel_assigned(study, chosen, name))


def edit_detectors(document: Document, name: str, chosen: Sequence[int]) -> None:
    """Apply one of the `EDITS` to the `chosen` detectors, as one step of undo."""
    if not (chosen and document.study.beams and document.commit_edits()):
        return
    beams, first = document.study.beams, min(chosen)
    document.change(name.capitalize(), lambda study: EDITS[name](study, set(chosen)))
    removed = len(beams) - len(document.study.beams)
    if EDITS[name] is with_stacked:
        document.select([first])
        text = f"The stack takes the weight, angles and focal-plane offset of {beams[first].name}."
        if (count := len(chosen) - removed) > 1:
            text = (
                f"The detectors are of different channels, so they make {count} stacks. Each takes the weight, "
                "angles and focal-plane offset of its first detector."
            )
        document.notified.emit(text)
    elif removed:
        which = beams[first].name if removed == 1 else f"{removed:,} detectors"
        document.notified.emit(f"Removed {which}. Edit ▸ Undo takes that back.")


def _colour_dot(index: int) -> QPixmap:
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
_FLAGS = dict.fromkeys((*GIVEN, CHANNEL), _SHOWN | Qt.ItemFlag.ItemIsEditable)
_FLAGS["name"] = _SHOWN | Qt.ItemFlag.ItemIsUserCheckable
_TEXT_TITLES = {"name": "Detector", CHANNEL: "Channel"}


class DetectorModel(QAbstractTableModel):
    """Qt's model of the detectors: a name column, followed by the columns `keys`.

    Attributes
    ----------
    rows
        The detector index of each visible row, after sorting and filtering.
    row_filter
        If set, returns a Boolean for each detector that says whether to list it.
    """

    def __init__(self, table: QTableView, document: Document, keys: Sequence[str]) -> None:
        super().__init__(table)
        self.document, self.keys, self.rows = document, ("name", *keys), np.zeros(0, int)
        self.row_filter: Callable[[], Array] | None = None
        self._beams = Study.beams
        self._state = tuple[object, ...]()
        self._sorting = (-1, False)
        self._columns: dict[str, Array] = {}
        self._dots = [_colour_dot(index) for index in range(8)]
        document.study_changed.connect(self._sync)
        document.frame_changed.connect(self._sync)
        if "ioa" in keys:
            document.cursor_moved.connect(self._sync_cursor)
        self._sync()

    def _sync(self) -> None:
        """Drop the outdated columns from the cache."""
        frame, beams, before = self.document.frame, self.document.study.beams, self._beams
        channel = frame.evaluation.channel if frame else None
        state = (channel.detectors, channel.weight_fractions) if channel else ()
        if beams is not before or state != self._state:
            self._beams, self._state, self._columns = beams, state, {}
            if "ioa" in self.keys:
                self._sync_cursor()
            if len(beams) != len(before):
                self.arrange()
            elif len(self.rows):
                self.dataChanged.emit(self.index(0, 0), self.index(len(self.rows) - 1, len(self.keys) - 1))

    def _sync_cursor(self) -> None:
        self._columns.pop("ioa", None)
        index = self.keys.index("ioa")
        self.headerDataChanged.emit(Qt.Orientation.Horizontal, index, index)

    def _column(self, key: str) -> Array:
        if key not in self._columns:
            self._columns[key] = column_values(self.document, key)
        return self._columns[key]

    def arrange(self) -> None:
        """Sort and filter the rows. This is not done on every edit, so that rows stay put while their values change."""
        index, descending = self._sorting
        rows = np.arange(len(self._beams))
        if index >= 0:
            key = self.keys[index]
            if key in _TEXT_TITLES:
                values = np.array([(getattr(beam, key) or "").casefold() for beam in self._beams])
            else:
                values = self._column(key)
            rows = np.argsort(values, kind="stable")[:: -1 if descending else 1]
        self.beginResetModel()
        self.rows = rows[self.row_filter()[rows]] if self.row_filter and len(rows) else rows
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
        if key and role == _Role.ToolTipRole:
            return _COLUMN_TIPS.get(key)
        if key and role == _Role.DisplayRole:
            title = _TEXT_TITLES.get(key) or FIGURES[key].title
            if key == "ioa":
                title = f"ϖ at ℓ = {cursor_ell(self.document):.0f}"
            sorted_section, descending = self._sorting
            if section != sorted_section:
                return title
            # The style's own arrow would cover the end of a right-aligned title.
            return f"▾ {title}" if descending else f"▴ {title}"
        return None

    def data(self, index: Any, role: int = _Role.DisplayRole) -> Any:
        detector, key = int(self.rows[index.row()]), self.keys[index.column()]
        if role in (_Role.DisplayRole, _Role.EditRole):
            if key == "name":
                return self._beams[detector].name
            if key == CHANNEL:
                return self._beams[detector].channel or ("" if role == _Role.EditRole else "–")
            value = self._column(key)[detector]
            if role == _Role.EditRole:
                return "" if np.isnan(value) else f"{value:.6g}"
            return "–" if np.isnan(value) else FIGURES[key].show(value)
        if role == _Role.TextAlignmentRole and key != "name":
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if key == "name" and role == _Role.CheckStateRole:
            return Qt.CheckState.Checked if self._beams[detector].enabled else Qt.CheckState.Unchecked
        return self._dots[detector % len(self._dots)] if key == "name" and role == _Role.DecorationRole else None

    def flags(self, index: Any) -> Qt.ItemFlag:
        return _FLAGS.get(self.keys[index.column()], _SHOWN)

    def setData(self, index: Any, value: Any, role: int = _Role.EditRole) -> bool:
        """Handle the checkbox beside a name. Typed values go through the FieldDelegate instead."""
        detector = int(self.rows[index.row()])
        enabled = Qt.CheckState(value) == Qt.CheckState.Checked
        self.document.change("Include or exclude detector", lambda study: study.with_beam(detector, enabled=enabled))
        return True


class DetectorTable(QTableView):
    """A view of the detectors whose selected rows are kept equal to the document's selection."""

    def __init__(self, document: Document, keys: Sequence[str], name: str) -> None:
        super().__init__()
        set_name_and_tip(
            self,
            name,
            "The checkbox includes a detector in the window. Shift or Ctrl selects several. Double-click to edit a "
            "value. Right-click for more; Delete removes the selected ones.",
        )
        self._document = document
        self.detectors = DetectorModel(self, document, keys)
        self._is_syncing, self.min_name_width = False, 0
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
        self.selectionModel().selectionChanged.connect(self._on_selection_changed)
        self.clicked.connect(self._on_selection_changed)
        document.view_changed.connect(self._sync)
        self.detectors.modelReset.connect(self._sync)
        self.detectors.headerDataChanged.connect(self.viewport().update)
        self._sync()

    def updateGeometries(self) -> None:
        """The names take any spare width. Below `min_name_width`, the table scrolls sideways instead."""
        if self.min_name_width:
            header = self.horizontalHeader()
            spare = self.viewport().width() - (header.length() - header.sectionSize(0))
            header.resizeSection(0, max(spare, self.min_name_width))
        super().updateGeometries()

    def _begin_edit(self, cell: Any) -> Callable[[str | None], None]:
        document, detector = self._document, int(self.detectors.rows[cell.row()])
        if (key := self.detectors.keys[cell.column()]) == CHANNEL:
            return partial(
                assign_channel, document, document.selection if detector in document.selection else [detector]
            )
        return partial(set_detector_value, document, [detector], key)

    def _edit_selected(self, name: str) -> None:
        """Only the rows on display count, so that a filter cannot hide what is edited."""
        edit_detectors(self._document, name, self.detectors.rows[sorted(self._selected_rows())].tolist())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Delete:
            self._edit_selected("Remove")
        else:
            super().keyPressEvent(event)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        if count := len(self._selected_rows()):
            menu = QMenu(self)
            menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            for name, edit in EDITS.items():
                menu.addAction(name, partial(self._edit_selected, name)).setEnabled(
                    count > 1 or edit is not with_stacked
                )
            menu.popup(event.globalPos())

    def _selected_rows(self) -> set[int]:
        selection: Any = self.selectionModel().selection()
        return {row for run in selection for row in range(run.top(), run.bottom() + 1)}

    def _on_selection_changed(self) -> None:
        if not self._is_syncing and (rows := sorted(self._selected_rows())):
            current, shown = self.currentIndex().row(), self.detectors.rows
            selected = int(shown[current if current in rows else rows[0]])
            self._document.set_view(
                selected=selected, selection=tuple(sorted(shown[rows].tolist())), show_average=False
            )

    def _sync(self) -> None:
        model, document = self.detectors, self._document
        rows = np.flatnonzero(np.isin(model.rows, document.selection))
        if set(rows.tolist()) == self._selected_rows():
            return
        selection, flag = QItemSelection(), QItemSelectionModel.SelectionFlag
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ():
            selection.select(model.index(int(run[0]), 0), model.index(int(run[-1]), len(model.keys) - 1))
        self._is_syncing = True
        for row in np.flatnonzero(model.rows == document.selected):
            self.selectionModel().setCurrentIndex(model.index(int(row), 0), flag.NoUpdate)
        self.selectionModel().select(selection, flag.ClearAndSelect)
        self._is_syncing = False
