"""The export dialog's statement that what-if values will be in the file."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from ...present.polarised_what_if import what_if_values
from .. import theme
from ..state.document import Document


class WhatIfNotice(QLabel):
    """Lists the differential parameters that are not zero. It is hidden if the file would have none, as b_ℓm has."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.setAccessibleName("What-if statement")
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setWordWrap(True)

    def show_for(self, form: str) -> None:
        study, frame, colours = self._document.study, self._document.frame, theme.current()
        others = frame.evaluation.pair.channels[1:] if frame and study.cross else ()
        values = what_if_values([study.differentials, *(channel.study.differentials for channel in others)])
        self.setVisible(bool(values) and study.polarised and form != "blm")
        self.setText(
            f"<b>{theme.coloured_html('What-if values INCLUDED', colours.reference)}</b>: {theme.to_html(values)}.<br>"
            "To export the beams as they are, reset these on the Polarisation page."
        )
        self.setStyleSheet(
            f"border: 2px solid {colours.reference}; border-radius: 6px; padding: 10px; background: {colours.card}"
        )
