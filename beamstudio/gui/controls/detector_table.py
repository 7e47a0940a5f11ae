"""The detectors as a table. The sidebar and the Detectors page show different columns of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QModelIndex, QSortFilterProxyModel, Qt
from PySide6.QtGui import QColor, QPainter, QPixmap
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ...beam.doubts import trusted_to
from ...core.units import DEGREE, show_angle
from ...present.views import detector_colour
from ...study import options
from ...study.record import Study
from ..state.document import Document
from .widgets import described

TITLES = {
    "name": "Detector",
    "fwhm": "FWHM",
    "ratio": "Axis ratio",
    "angle": "Angle",
    "solid_angle": "Solid angle",
    "ioa": "ϖ",
    "trusted": "Trusted to ℓ",
    "net": "NET",
    "time": "Time",
    "weight": "Weight",
    "share": "Share",
}
KEYS = list(TITLES)
_EDITABLE = ("net", "time", "weight")
_Role = Qt.ItemDataRole
_FORMATS: dict[str, Any] = {
    "fwhm": show_angle,
    "ratio": "{:.3f}".format,
    "angle": lambda angle: f"{angle / DEGREE:.1f}°",
    "solid_angle": "{:.4g} sr".format,
    "ioa": "{:.4f}".format,
    "trusted": lambda ell: f"{ell:,.0f}" if np.isfinite(ell) else "any",
    "share": lambda share: f"{100 * share:.{3 if share >= 0.995 else 2}g}%",
}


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


class DetectorModel(QAbstractTableModel):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.document, self._beams = document, document.study.beams
        self._figures: tuple[Any, Any] = (None, None)
        self._dots = [_dot(at) for at in range(8)]
        document.study_changed.connect(self._follow)
        document.frame_changed.connect(self._follow)
        document.cursor_moved.connect(self._follow_cursor)

    def _follow(self) -> None:
        frame, beams = self.document.frame, self.document.study.beams
        figures = (frame.evaluation.plan.detectors, frame.evaluation.plan.shares) if frame else (None, None)
        if len(beams) != len(self._beams):
            self.beginResetModel()
            self._beams, self._figures = beams, figures
            self.endResetModel()
        elif beams and (beams is not self._beams or figures != self._figures):
            self._beams, self._figures = beams, figures
            self.dataChanged.emit(self.index(0, 0), self.index(len(beams) - 1, len(KEYS) - 1))

    def _follow_cursor(self) -> None:
        at = KEYS.index("ioa")
        self.headerDataChanged.emit(Qt.Orientation.Horizontal, at, at)

    def cursor_ell(self) -> float:
        lmax = self.document.frame.evaluation.result.lmax if self.document.frame else 0
        return lmax // 2 if self.document.cursor is None else min(self.document.cursor, lmax)

    def rowCount(self, parent: Any = None) -> int:
        return 0 if parent is not None and parent.isValid() else len(self._beams)

    def columnCount(self, parent: Any = None) -> int:
        return len(KEYS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        if role == _Role.TextAlignmentRole:
            return (
                Qt.AlignmentFlag.AlignRight if section else Qt.AlignmentFlag.AlignLeft
            ) | Qt.AlignmentFlag.AlignVCenter
        if role == _Role.DisplayRole:
            return f"ϖ at ℓ = {self.cursor_ell():.0f}" if KEYS[section] == "ioa" else TITLES[KEYS[section]]
        return None

    def value(self, at: int, key: str) -> Any:
        if key == "name" or key in _EDITABLE:
            return getattr(self._beams[at], key)
        frame = self.document.frame
        if not frame or len(frame.evaluation.study.beams) != len(self._beams):
            return None
        plan, result = frame.evaluation.plan, frame.evaluation.result
        response = plan.detectors.responses[at]
        if key == "ioa":
            return float(np.interp(self.cursor_ell(), result.ell, result.detector_ioa[at]))
        fit = response.measured.fit
        figures = {
            "fwhm": fit.fwhm,
            "ratio": fit.axis_ratio,
            "angle": fit.angle,
            "solid_angle": response.measured.solid_angle,
        }
        return float(
            (figures | {"trusted": trusted_to(response, plan.study.tolerance), "share": plan.shares.zeta[at]})[key]
        )

    def data(self, index: Any, role: int = _Role.DisplayRole) -> Any:
        at, key = index.row(), KEYS[index.column()]
        if role in (_Role.DisplayRole, _Role.EditRole):
            value = self.value(at, key)
            if value is None:
                return "–" if role == _Role.DisplayRole else ""
            return value if key == "name" else _FORMATS.get(key, "{:.6g}".format)(value)
        if role == _Role.UserRole:
            return self.value(at, key) or 0.0
        if role == _Role.TextAlignmentRole and key != "name":
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if key == "name" and role == _Role.CheckStateRole:
            return Qt.CheckState.Checked if self._beams[at].enabled else Qt.CheckState.Unchecked
        return self._dots[at % len(self._dots)] if key == "name" and role == _Role.DecorationRole else None

    def flags(self, index: Any) -> Qt.ItemFlag:
        flags = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
        if KEYS[index.column()] in _EDITABLE:
            return flags | Qt.ItemFlag.ItemIsEditable
        return flags | Qt.ItemFlag.ItemIsUserCheckable if index.column() == 0 else flags

    def setData(self, index: Any, value: Any, role: int = _Role.EditRole) -> bool:
        at, key = index.row(), KEYS[index.column()]
        if role == _Role.CheckStateRole:
            ticked = Qt.CheckState(value) == Qt.CheckState.Checked
            self.document.change("Tick detector", lambda study: study.with_beam(at, enabled=ticked))
        elif value != self.data(index, _Role.EditRole):
            self.set_weight(at, key, value)
        return True

    def set_weight(self, at: int, key: str, text: str | None) -> None:
        frame = self.document.frame
        shares = frame.evaluation.plan.shares.zeta.tolist() if frame and self.value(at, "share") is not None else None

        def make(study: Study) -> Study:
            return study.with_weight(at, key, options.number(text, TITLES[key]) if text else None, shares)

        before = self.document.study.beams
        self.document.change(TITLES[key], make)
        after = self.document.study.beams
        if any(old != new for other, (old, new) in enumerate(zip(before, after, strict=True)) if other != at):
            did = "filled in, to keep them on one scale. Check them" if text else "cleared too"
            self.document.told.emit(f"The other detectors' {TITLES[key]} values were {did}.")


class _Sorted(QSortFilterProxyModel):
    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        """The style's own arrow would cover the end of a title that is set to the right."""
        data = super().headerData(section, orientation, role)
        if role == _Role.DisplayRole and orientation == Qt.Orientation.Horizontal and section == self.sortColumn():
            return f"{'▴' if self.sortOrder() == Qt.SortOrder.AscendingOrder else '▾'} {data}"
        return data


class DetectorTable(QTableView):
    """Its current row is the document's selected detector, so the arrow keys step through them."""

    def __init__(self, model: DetectorModel, keys: Sequence[str], name: str) -> None:
        super().__init__()
        described(self, name, "Tick a detector to use it. Double-click a weight, NET or time to edit it.")
        self._document, self._sorted = model.document, _Sorted(self)
        self._sorted.setSourceModel(model)
        self._sorted.setSortRole(_Role.UserRole)
        self._sorted.setDynamicSortFilter(False)
        self.setModel(self._sorted)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(10)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 7)
        header = self.horizontalHeader()
        header.setHighlightSections(False)
        header.setDefaultSectionSize(self.fontMetrics().horizontalAdvance("Weight") + 14)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        for at, key in enumerate(KEYS):
            self.setColumnHidden(at, key not in keys)
        self._following = False
        self.selectionModel().currentRowChanged.connect(self._chosen)
        self.clicked.connect(self._chosen)
        self._document.view_changed.connect(self._follow)
        self._document.cursor_moved.connect(self._repaint_asymmetry)
        model.modelReset.connect(self._follow)
        self._sorted.layoutChanged.connect(self._share_order)
        self._follow()

    def _share_order(self) -> None:
        rows = range(self._sorted.rowCount())
        self._document.order = [self._sorted.mapToSource(self._sorted.index(at, 0)).row() for at in rows]

    def _repaint_asymmetry(self) -> None:
        if not self.isColumnHidden(KEYS.index("ioa")):
            self.viewport().update()

    def _chosen(self, index: QModelIndex) -> None:
        if index.isValid() and not self._following:
            self._document.set_view(selected=self._sorted.mapToSource(index).row(), show_average=False)

    def _follow(self) -> None:
        index = self._sorted.mapFromSource(self._sorted.sourceModel().index(self._document.selected, 0))
        if index.row() != self.currentIndex().row():
            self._following = True
            self.setCurrentIndex(index)
            self._following = False
