"""Message boxes, the base class of the dialogs, and the dialog that asks for what a file does not specify."""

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
from ..controls.widgets import column, label, set_name_and_tip


def message(
    parent: QWidget, title: str, text: str, choices: Mapping[str, Callable[[], Any] | None] | None = None
) -> QMessageBox:
    """Open a message box. `choices` maps each button's text to its callback.

    The first button is the default. One whose callback is None only closes the box, and is also triggered by Esc.
    """
    box = QMessageBox(QMessageBox.Icon.Warning, title, theme.as_sentence(text), parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    callbacks = {}
    for name, callback in (choices or {"OK": None}).items():
        button = box.addButton(
            name, QMessageBox.ButtonRole.AcceptRole if callback else QMessageBox.ButtonRole.RejectRole
        )
        callbacks[name] = callback
        if len(callbacks) == 1:
            box.setDefaultButton(button)

    def finished() -> None:
        if box.clickedButton() and (callback := callbacks.get(box.clickedButton().text())):
            callback()

    box.finished.connect(finished)
    box.open()
    return box


def show_unexpected_error(parent: QWidget, error: BaseException) -> QMessageBox:
    """Report an exception that points to a bug, with its traceback ready to copy."""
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
    """A dialog with a column of widgets above OK and Cancel."""

    def __init__(self, parent: QWidget, title: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        self.ok = self.buttons.button(QDialogButtonBox.StandardButton.Ok)
        for button in self.buttons.buttons():
            button.setIcon(QIcon())
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)

    def fill(self, *items: Any) -> None:
        """Lay out these items, as for `column`, above the buttons."""
        layout = column(*items, self.buttons, spacing=10)
        layout.setContentsMargins(16, 14, 16, 12)
        self.setLayout(layout)


_PROMPTS = {
    "scale": "What is the size of one pixel? Give its unit, as in 2.4arcsec.",
    "unit": "Which unit does the file use?",
    "values": "What do the values represent?",
    "hdu": "Which should be opened? Each becomes a detector.",
    "normalisation": "Which normalisation does the file use?",
    "invert": "Invert the sign of the map?",
    "weight_hdu": "Which HDU contains the weights?",
    "baseline": "Subtract a baseline?",
    "passband": "Which band should be used?",
    "passband_response": "Is it the response per unit intensity, or to a Rayleigh–Jeans source (rj)?",
    "channel": "Which channel is it for?",
}


class QuestionDialog(Dialog):
    """Asks for something that a file does not specify, such as a unit. `answer` receives the chosen or typed strings.

    The question's own remedy names a command-line flag, so a prompt replaces it. `several` allows multiple choices.
    """

    def __init__(
        self, parent: QWidget, question: Question, answer: Callable[[list[str]], None], *, several: bool
    ) -> None:
        super().__init__(parent, "More information needed")
        self.choices = set_name_and_tip(QListWidget(), "Choices", "Choose from these")
        self.text = set_name_and_tip(QLineEdit(), "Answer", "Your answer")
        self.choices.addItems(list(question.choices))
        self.choices.setFixedHeight(min(len(question.choices), 10) * (self.fontMetrics().height() + 4) + 10)
        if several:
            self.choices.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
            self.buttons.addButton("Open all", QDialogButtonBox.ButtonRole.ActionRole).clicked.connect(self._choose_all)
        prompt = _PROMPTS.get(question.option, "") if several or question.option != "hdu" else "Which is the scan log?"
        cause = label(theme.as_sentence(question.cause), wrap=True)
        self.fill(cause, label(prompt, "heading"), self.choices if question.choices else self.text)
        self.setMinimumWidth(460)
        # Nothing is preselected from several choices, so that pressing Enter cannot accept a guessed unit.
        self.ok.setEnabled(False)
        for changed in (self.choices.itemSelectionChanged, self.text.textChanged):
            changed.connect(lambda *_: self.ok.setEnabled(self._is_answered(question)))
        if len(question.choices) == 1:
            self.choices.setCurrentRow(0)
        self.accepted.connect(lambda: answer(self._answers()))

    def _is_answered(self, question: Question) -> bool:
        """Whether OK may be pressed. A pixel scale must include its unit."""
        try:
            if question.option == "scale":
                angle_pair(self.text.text(), "scale", "x")
        except InputError:
            return False
        return bool(self._answers())

    def _answers(self) -> list[str]:
        chosen = [
            self.choices.item(index).text()
            for index in range(self.choices.count())
            if self.choices.item(index).isSelected()
        ]
        typed = self.text.text().strip()
        return chosen or ([typed] if typed else [])

    def _choose_all(self) -> None:
        self.choices.selectAll()
        self.accept()
