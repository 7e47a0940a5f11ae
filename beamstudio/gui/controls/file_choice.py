"""A setting that is one of a few words, or a file."""

from collections.abc import Mapping
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QWidget

from ...study.build import with_options
from ..state.document import Document
from .widgets import Choice, option_tip


def choose_file(parent: QWidget, document: Document, option: str, title: str) -> None:
    folder = str(document.path.parent) if document.path else ""
    if path := QFileDialog.getOpenFileName(parent, title, folder)[0]:
        document.change(title, lambda study: with_options(study, {option: path}))


class FileChoice(Choice):
    def __init__(self, document: Document, option: str, name: str, words: Mapping[str | None, str], more: str) -> None:
        super().__init__(name, option_tip(option), words, self._chosen)
        self._document, self._option, self._words, self._more = document, option, words, more
        document.study_changed.connect(self._follow)
        self._follow()

    def _chosen(self, value: object) -> None:
        if value is ...:
            choose_file(self, self._document, self._option, self.accessibleName())
            self._follow()
        else:
            self._document.edit(self.accessibleName(), **{self._option: value})

    def _follow(self) -> None:
        value = getattr(self._document.study, self._option)
        files = {} if value in self._words else {value: Path(value).name}
        self.offer({**self._words, **files, ...: self._more})
        self.show_value(value)
