"""The sidebar's list of the study's inputs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QFrame, QHeaderView, QMenu, QPushButton, QTreeWidget, QTreeWidgetItem, QWidget

from ...study.input_list import InputKind, ListedInput, as_one_input, list_inputs, without_input
from ..state.document import Document
from .widgets import button, column, label, row, set_name_and_tip

_MAX_ROWS = 5
"""A longer list scrolls, so that the sidebar still fits a screen 768 pixels high."""
_SIDE_EFFECTS = {
    InputKind.FOCAL_PLANE: "The focal plane's detectors, offsets, polarisation angles and weights went with it.",
    InputKind.DETECTOR_TABLE: "The weights and polarisation angles that the table gave were cleared.",
}


class InputList(QWidget):
    """One row for each kind of input, which opens into its files if there are several.

    `additions` maps each entry of the Add menu to its command. `inspect` is given the input to show.
    """

    def __init__(
        self, document: Document, additions: Mapping[str, Callable[[], Any]], inspect: Callable[[ListedInput], None]
    ) -> None:
        super().__init__()
        self._document, self._inspect = document, inspect
        self._entries: dict[QTreeWidgetItem, ListedInput] = {}
        self._listed: list[ListedInput] = []
        self._state: tuple[object, ...] = ()
        self.tree = set_name_and_tip(QTreeWidget(), "Inputs", "Double-click an input to see how it was read")
        self.tree.setColumnCount(2)
        self.tree.setHeaderHidden(True)
        self.tree.setIndentation(14)
        self.tree.setFrameShape(QFrame.Shape.NoFrame)
        self.tree.setUniformRowHeights(True)
        self.tree.setExpandsOnDoubleClick(False)
        self.tree.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.tree.header().setSectionResizeMode(0, QHeaderView.ResizeMode.ResizeToContents)
        self.tree.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self.tree.addAction("Inspect…").triggered.connect(self._inspect_current)
        self.tree.addAction("Remove").triggered.connect(self._remove_current)
        add = set_name_and_tip(QPushButton("Add"), "Add an input", "Add an input of any kind")
        add.setMenu(menu := QMenu(add))
        for text, command in additions.items():
            menu.addAction(text).triggered.connect(lambda _=False, command=command: command())
        self.inspect = button("Inspect", "See how the selected input was read, and correct that", self._inspect_current)
        self.remove = button("Remove", "Remove the selected input from the study (Delete)", self._remove_current)
        self.inspect.setAccessibleName("Inspect the input")
        self.remove.setAccessibleName("Remove the input")
        for each in (add, self.inspect, self.remove):
            each.setFixedWidth(self.fontMetrics().horizontalAdvance("Remove") + 16)
        heading = row(label("Inputs", "heading"), None, add, self.inspect, self.remove, spacing=3)
        self.setLayout(column(heading, self.tree, spacing=3))
        self.tree.itemActivated.connect(self._inspect_current)
        for signal in (self.tree.itemExpanded, self.tree.itemCollapsed, self.tree.itemSelectionChanged):
            signal.connect(self._fit)
        document.study_changed.connect(self._sync)
        self._fit()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Delete:
            self._remove_current()
        else:
            super().keyPressEvent(event)

    def _current(self) -> ListedInput | None:
        return next((self._entries.get(item) for item in self.tree.selectedItems()), None)

    def _inspect_current(self) -> None:
        if entry := self._current():
            self._inspect(entry)

    def _remove_current(self) -> None:
        if not (entry := self._current()):
            return
        document = self._document
        summary = document.frame.evaluation.channel.summary if document.frame else None
        is_last_scan = entry.kind is InputKind.SCAN and len(entry.indices) == len(document.study.scans)
        loses_hwp = bool(is_last_scan and document.study.hwp and summary and summary.plane and summary.plane.hwp)
        document.change(
            f"Remove {entry.name}", lambda study: replace(without_input(study, entry), hwp=study.hwp and not loses_hwp)
        )
        if loses_hwp:
            document.notified.emit("The half-wave plate was turned off, because its observation was removed.")
        elif entry.kind in _SIDE_EFFECTS:
            document.notified.emit(_SIDE_EFFECTS[entry.kind])

    def _add_row(self, parent: Any, title: str, entry: ListedInput) -> QTreeWidgetItem:
        item = QTreeWidgetItem(parent, [title, entry.name])
        metrics = self.fontMetrics()
        item.setSizeHint(0, QSize(metrics.horizontalAdvance(title) + 16, metrics.height() + 6))
        item.setToolTip(1, entry.sources[0] if len(entry.sources) == 1 else entry.name)
        self._entries[item] = entry
        return item

    def _sync(self) -> None:
        study = self._document.study
        state = (study.beams, study.scans, study.references, study.tracked, study.paths())
        if state == self._state:
            return
        self._state, listed = state, list_inputs(study)
        if listed == self._listed:
            return
        self._listed, self._entries = listed, {}
        self.tree.clear()
        for kind, group in groupby(listed, lambda entry: entry.kind):
            if len(entries := list(group)) == 1:
                self._add_row(self.tree, kind, entries[0])
            else:
                parent = self._add_row(self.tree, f"{kind}s", as_one_input(entries))
                for entry in entries:
                    self._add_row(parent, "", entry)
        if listed:
            self.tree.setCurrentItem(self.tree.topLevelItem(0))
        self._fit()

    def _fit(self) -> None:
        tree = self.tree
        items = map(tree.topLevelItem, range(tree.topLevelItemCount()))
        rows = sum(1 + (item.childCount() if item.isExpanded() else 0) for item in items)
        tree.setFixedHeight(min(max(rows, 1), _MAX_ROWS) * (self.fontMetrics().height() + 6) + 2)
        for each in (self.inspect, self.remove):
            each.setEnabled(self._current() is not None)
