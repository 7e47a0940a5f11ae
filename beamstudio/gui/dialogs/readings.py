"""A dialog that shows how each of the study's files was read."""

from collections.abc import Sequence

from PySide6.QtWidgets import QDialogButtonBox, QPlainTextEdit, QWidget

from ...core.reading import Reading, grouped_readings
from ..controls.widgets import label, set_name_and_tip
from .messages import Dialog


class ReadingsDialog(Dialog):
    """For each file: what was used and as what, what was assumed, and what was left unused."""

    def __init__(self, parent: QWidget, readings: Sequence[Reading]) -> None:
        super().__init__(parent, "How the files were read")
        entries = ["\n    ".join([heading, *details]) for heading, details in grouped_readings(readings)]
        self.text = QPlainTextEdit("\n\n".join(entries) or "This study reads no file.", readOnly=True)
        set_name_and_tip(self.text, "Readings", "Select and copy any of this text")
        self.buttons.button(QDialogButtonBox.StandardButton.Cancel).hide()
        self.fill(
            label("What each file holds, and what was made of it. Exports carry the same text.", "faint"), self.text
        )
        self.resize(820, 480)
