"""Opening files: in the background, asking what they leave open, and changing the study only on success."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QFileDialog, QWidget

from ...core.errors import InputError, Question
from ...core.notes import note_of
from ...formats.identify import identify
from ...formats.scans.options import ScanOptions
from ...study.build import scan_fields
from ...study.inputs import load_scan
from ...study.opening import Missing, Request, open_files, preview_table
from ...study.record import Study
from ..dialogs import messages
from ..dialogs.columns import KINDS, ColumnsDialog
from ..help import in_app_words
from ..state.document import Document, make_frame

Opened = Callable[[Study, Path | None, bool], None]
"""Takes the study, its own file if it has one, and whether it differs from that file."""


_FOR_EVERY_MAP = ("scale", "unit", "values", "invert", "baseline", "weight_hdu")


class Opener(QObject):
    opened = Signal(list)

    def __init__(self, shell: QWidget, document: Document) -> None:
        super().__init__(shell)
        self._shell, self._document = shell, document

    def open(self, request: Request, accept: Opened) -> None:
        document, start = self._document, self._document.study

        def work() -> tuple[Study, str | None]:
            study, path = open_files(start, request)
            if path:
                # A saved study opens even if it cannot be evaluated as it stands, so that it can be mended.
                return study, path
            if study.beams:
                make_frame(study, document.run)
            else:
                for scan in study.scans:
                    load_scan(scan)
            return study, None

        def done(opened: tuple[Study, str | None]) -> None:
            if document.study is not start and not opened[1]:
                self.open(request, accept)
                return
            accept(opened[0], Path(opened[1]) if opened[1] else None, bool(request.moves))
            self.opened.emit([*request.paths, *request.values.get("scan", ())])

        document.worker.submit("open", work, done, lambda error: self._failed(error, request, accept))

    def report(self, error: Exception, title: str = "Cannot open this") -> None:
        if isinstance(error, InputError):
            messages.message(self._shell, title, in_app_words(note_of(error)))
        else:
            self._document.faulted.emit(error)

    def _failed(self, error: Exception, request: Request, accept: Opened) -> None:
        if isinstance(error, Missing):
            messages.message(
                self._shell,
                "An input is missing",
                str(error),
                {
                    "Locate it…": lambda: self._locate(error.place, request, accept),
                    "Open without it": lambda: self.open(
                        replace(request, moves=(*request.moves, (error.place, None))), accept
                    ),
                    "Cancel": None,
                },
            )
        elif isinstance(error, Question) and request.values.get("stack") and error.option in _FOR_EVERY_MAP:

            def answer(words: list[str]) -> None:
                values = {**request.values, error.option: error.option == "invert" or words[0]}
                self.open(replace(request, values=values), accept)

            messages.QuestionDialog(self._shell, error, answer, several=False).open()
        elif isinstance(error, Question) and (source := request.source_at(error.place)):
            self._document.worker.submit(
                "open",
                lambda: source in request.values.get("scan", ()) or identify(Path(source)) in ("scan", "table"),
                lambda is_log: self._ask(error, source, is_log, request, accept),
                self.report,
            )
        else:
            self.report(error)

    def _locate(self, missing: str, request: Request, accept: Opened) -> None:
        if chosen := QFileDialog.getOpenFileName(
            self._shell, f"Locate {Path(missing).name}", str(Path(request.paths[0]).parent)
        )[0]:
            self.open(replace(request, moves=(*request.moves, (missing, chosen))), accept)

    def _ask(self, question: Question, source: str, is_log: bool, request: Request, accept: Opened) -> None:
        reading = request.answers.get(source, {}).get("reading") or ScanOptions(**scan_fields(request.values))

        def answer(words: list[str]) -> None:
            if is_log and question.option == "hdu":
                self.open(request.answered(source, reading=replace(reading, hdu=words[0])), accept)
            elif question.option == "hdu":
                self.open(request.answered(source, parts=words), accept)
            else:
                self.open(
                    request.answered(source, **{question.option: question.option == "invert" or words[0]}), accept
                )

        if kind := next((kind for kind, (_, option, _) in KINDS.items() if option == question.option), None):
            # What the user dropped may be anything. What came by its own menu is known.
            kinds = [kind, *(other for other in KINDS if other != kind and source in request.paths)]
            self._ask_columns(source, reading, kinds, question.cause, request, accept)
        else:
            several = question.option == "hdu" and not is_log
            messages.QuestionDialog(self._shell, question, answer, several=several).open()

    def _ask_columns(
        self, source: str, options: ScanOptions, kinds: list[str], why: str, request: Request, accept: Opened
    ) -> None:
        def answer(**answers: Any) -> None:
            self.open(request.answered(source, **answers), accept)

        self._document.worker.submit(
            "open",
            lambda: preview_table(source, options),
            lambda preview: ColumnsDialog(self._shell, preview, options, kinds, why, answer).open(),
            self.report,
        )

    def edit_columns(self, at: int, accept: Opened) -> None:
        scan = self._document.study.scans[at]
        self._ask_columns(
            scan.source, scan.options, ["scan"], scan.source, Request(values={"scan": [scan.source]}), accept
        )

    def edit_reference(self, source: str, accept: Opened) -> None:
        request = Request(values={"reference": [source]}).answered(source, replaces=source)
        self._ask_columns(source, ScanOptions(), ["window"], source, request, accept)
