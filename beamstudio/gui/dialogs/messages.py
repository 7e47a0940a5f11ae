"""Messages and short questions. None blocks: each hands its answer to a callback."""

import traceback
from collections.abc import Callable, Mapping
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QDialog,
    QDialogButtonBox,
    QLineEdit,
    QListWidget,
    QMessageBox,
    QWidget,
)

from ..._version import __version__
from ...core.errors import InputError, Question
from ...core.units import angle_pair
from .. import theme
from ..controls.widgets import column, described, label


def message(
    parent: QWidget, title: str, text: str, choices: Mapping[str, Callable[[], Any] | None] | None = None
) -> QMessageBox:
    """The first choice is the default. A choice of None only closes the box, and Escape takes it."""
    box = QMessageBox(QMessageBox.Icon.Warning, title, theme.sentence(text), parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    acts = {}
    for name, act in (choices or {"OK": None}).items():
        made = box.addButton(name, QMessageBox.ButtonRole.AcceptRole if act else QMessageBox.ButtonRole.RejectRole)
        acts[name] = act
        if len(acts) == 1:
            box.setDefaultButton(made)

    def finished() -> None:
        if box.clickedButton() and (act := acts.get(box.clickedButton().text())):
            act()

    box.finished.connect(finished)
    box.open()
    return box


def fault(parent: QWidget, error: BaseException) -> QMessageBox:
    details = f"beamstudio {__version__}\n" + "".join(traceback.format_exception(error))
    text = (
        f"Something went wrong inside beamstudio ({type(error).__name__}). Your study is "
        "unchanged, and can still be saved."
    )
    box = message(
        parent,
        "Unexpected error",
        text,
        {"Close": None, "Copy details": lambda: QApplication.clipboard().setText(details)},
    )
    box.setDetailedText(details)
    return box


class Dialog(QDialog):
    """A column of widgets, above OK and Cancel."""

    def __init__(self, parent: QWidget, title: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        self.ok = self.buttons.button(QDialogButtonBox.StandardButton.Ok)
        for each in self.buttons.buttons():
            each.setIcon(QIcon())
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)

    def fill(self, *items: Any) -> None:
        layout = column(*items, self.buttons, spacing=10)
        layout.setContentsMargins(16, 14, 16, 12)
        self.setLayout(layout)


_PROMPTS = {
    "scale": "What is the size of one pixel? Give its unit, as in 2.4arcsec.",
    "unit": "What is their unit?",
    "values": "Which are they?",
    "hdu": "Which should be opened? Each becomes a detector.",
    "normalisation": "Which is it?",
    "invert": "Turn it over?",
    "weight_hdu": "Which holds the weights?",
    "baseline": "Remove a baseline?",
}


class QuestionDialog(Dialog):
    """Asks what a file leaves open. The message's remedy is for the command line, so a prompt replaces it."""

    def __init__(
        self, parent: QWidget, question: Question, answer: Callable[[list[str]], None], *, several: bool
    ) -> None:
        super().__init__(parent, "One question")
        self.choices, self.text = (
            described(QListWidget(), "Choices", "Choose from these"),
            described(QLineEdit(), "Answer", "Your answer"),
        )
        self.choices.addItems(list(question.choices))
        self.choices.setFixedHeight(min(len(question.choices), 10) * (self.fontMetrics().height() + 4) + 10)
        if several:
            self.choices.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
            self.buttons.addButton("Open all", QDialogButtonBox.ButtonRole.ActionRole).clicked.connect(self._take_all)
        prompt = _PROMPTS.get(question.option, "") if several or question.option != "hdu" else "Which one is the log?"
        cause = label(theme.sentence(question.cause), wrap=True)
        self.fill(cause, label(prompt, "heading"), self.choices if question.choices else self.text)
        self.setMinimumWidth(460)
        # Of several, none is chosen at first: a unit taken by pressing Enter would be a guess.
        self.ok.setEnabled(False)
        for changed in (self.choices.itemSelectionChanged, self.text.textChanged):
            changed.connect(lambda *_: self.ok.setEnabled(self._is_answered(question)))
        if len(question.choices) == 1:
            self.choices.setCurrentRow(0)
        self.accepted.connect(lambda: answer(self._answers()))

    def _is_answered(self, question: Question) -> bool:
        """A scale is no answer until it has its unit."""
        try:
            if question.option == "scale":
                angle_pair(self.text.text(), "scale", "x")
        except InputError:
            return False
        return bool(self._answers())

    def _answers(self) -> list[str]:
        chosen = [
            self.choices.item(at).text() for at in range(self.choices.count()) if self.choices.item(at).isSelected()
        ]
        return chosen or [self.text.text().strip()] * bool(self.text.text().strip())

    def _take_all(self) -> None:
        self.choices.selectAll()
        self.accept()
