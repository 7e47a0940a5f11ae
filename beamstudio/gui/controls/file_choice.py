"""A drop-down list for an option whose value is either a keyword or a file."""

from collections.abc import Mapping
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QWidget

from ...study.build import with_options
from ..state.document import Document
from .widgets import Choice, option_tip


def choose_file(parent: QWidget, document: Document, option: str, title: str) -> None:
    """Ask for a file, and set the study's `option` to it."""
    folder = str(document.path.parent) if document.path else ""
    if path := QFileDialog.getOpenFileName(parent, title, folder)[0]:
        document.change(title, lambda study: with_options(study, {option: path}))


class FileChoice(Choice):
    """A drop-down list of keywords, followed by the current file and an entry that opens a file dialog.

    `keywords` maps values to their labels. `browse_label` is the text of the last entry.
    """

    def __init__(
        self, document: Document, option: str, name: str, keywords: Mapping[str | None, str], browse_label: str
    ) -> None:
        super().__init__(name, option_tip(option), keywords, self._on_chosen)
        self._document = document
        self._option = option
        self._keywords = keywords
        self._browse_label = browse_label
        document.study_changed.connect(self._sync)
        self._sync()

    def _on_chosen(self, value: object) -> None:
        if value is ...:
            choose_file(self, self._document, self._option, self.accessibleName())
            self._sync()
        else:
            self._document.edit(self.accessibleName(), **{self._option: value})

    def _sync(self) -> None:
        value = getattr(self._document.study, self._option)
        files = {} if value in self._keywords else {value: Path(value).name}
        self.set_choices({**self._keywords, **files, ...: self._browse_label})
        self.show_value(value)
