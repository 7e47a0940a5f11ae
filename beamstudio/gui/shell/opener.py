"""Opens files in the background.

The user is asked for anything that a file omits, and the study changes only on success.
"""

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
from ...study.open_request import MissingInput, OpenRequest, open_files, preview_table
from ...study.passband_routing import PassbandQuestion
from ...study.record import Study
from ..dialogs import messages
from ..dialogs.columns import KINDS, ColumnsDialog
from ..help import note_text
from ..state.document import Document, make_frame

OnOpened = Callable[[Study, Path | None, bool], None]
"""A callback that receives the new study, its study file if it has one, and whether it differs from that file."""


_STACK_WIDE_OPTIONS = ("scale", "unit", "values", "invert", "baseline", "weight_hdu")
"""Options that are asked for once and applied to all maps of a stack."""


class Opener(QObject):
    """Opens files, and retries with the user's answers until it succeeds. `opened` carries their paths."""

    opened = Signal(list)

    def __init__(self, shell: QWidget, document: Document) -> None:
        super().__init__(shell)
        self._shell, self._document = shell, document

    def open(self, request: OpenRequest, accept: OnOpened) -> None:
        """Read and evaluate the request's files in the background, then pass the resulting study to `accept`.

        If the user edits the study meanwhile, the files are applied again to the edited study.
        """
        document, initial_study = self._document, self._document.study

        def work() -> tuple[Study, str | None]:
            study, path = open_files(initial_study, request)
            if path:
                # A saved study opens even if it cannot be evaluated, so that the user can fix it.
                return study, path
            if study.beams:
                make_frame(study, document.run)
            else:
                for scan in study.scans:
                    load_scan(scan)
            return study, None

        def done(opened: tuple[Study, str | None]) -> None:
            if document.study is not initial_study and not opened[1]:
                self.open(request, accept)
                return
            accept(opened[0], Path(opened[1]) if opened[1] else None, bool(request.moves))
            self.opened.emit([*request.paths, *request.values.get("scan", ())])

        document.worker.submit("open", work, done, lambda error: self._failed(error, request, accept))

    def revise(self, label: str, edit: Callable[[Study], Study]) -> None:
        """Change how files are read, as one undo step, provided that they can be read in that way."""
        document, initial_study = self._document, self._document.study

        def work() -> Study:
            make_frame(study := edit(initial_study), document.run)
            return study

        def done(study: Study) -> None:
            if document.study is initial_study:
                document.change(label, lambda _: study)
            else:
                document.notified.emit("The study was edited meanwhile, so the reading was not changed. Try again.")

        document.worker.submit("open", work, done, lambda error: self.report(error, "Cannot read it that way"))

    def report(self, error: Exception, title: str = "Cannot open the file") -> None:
        """Show bad input in a message box, and anything else as an unexpected error."""
        if isinstance(error, InputError):
            messages.message(self._shell, title, note_text(note_of(error)))
        else:
            self._document.error_raised.emit(error)

    def _failed(self, error: Exception, request: OpenRequest, accept: OnOpened) -> None:
        """Handle a failure to open: offer to locate a missing file, ask a question, or report the error."""
        if isinstance(error, MissingInput):
            messages.message(
                self._shell,
                "An input is missing",
                str(error),
                {
                    "Locate it…": lambda: self._locate(error.location, request, accept),
                    "Open without it": lambda: self.open(
                        replace(request, moves=(*request.moves, (error.location, None))), accept
                    ),
                    "Cancel": None,
                },
            )
        elif isinstance(error, PassbandQuestion):
            passband, key = error.source, error.key
            messages.QuestionDialog(
                self._shell,
                error,
                lambda words: self.open(request.with_answer(passband, **{key: words[0]}), accept),
                several=False,
            ).open()
        elif isinstance(error, Question) and request.values.get("stack") and error.option in _STACK_WIDE_OPTIONS:

            def answer(words: list[str]) -> None:
                values = {**request.values, error.option: error.option == "invert" or words[0]}
                self.open(replace(request, values=values), accept)

            messages.QuestionDialog(self._shell, error, answer, several=False).open()
        elif isinstance(error, Question) and (source := request.source_at(error.location)):
            self._document.worker.submit(
                "open",
                lambda: source in request.values.get("scan", ()) or identify(Path(source)) in ("scan", "table"),
                lambda is_scan_log: self._ask(error, source, is_scan_log, request, accept),
                self.report,
            )
        else:
            self.report(error)

    def _locate(self, missing: str, request: OpenRequest, accept: OnOpened) -> None:
        if chosen := QFileDialog.getOpenFileName(
            self._shell, f"Locate {Path(missing).name}", str(Path(request.paths[0]).parent)
        )[0]:
            self.open(replace(request, moves=(*request.moves, (missing, chosen))), accept)

    def _ask(self, question: Question, source: str, is_scan_log: bool, request: OpenRequest, accept: OnOpened) -> None:
        """Show the dialog that suits a question about the file `source`, and retry with its answer."""
        reading = request.answers.get(source, {}).get("reading") or ScanOptions(**scan_fields(request.values))

        def answer(words: list[str]) -> None:
            if is_scan_log and question.option == "hdu":
                self.open(request.with_answer(source, reading=replace(reading, hdu=words[0])), accept)
            elif question.option == "hdu":
                self.open(request.with_answer(source, parts=words), accept)
            else:
                self.open(
                    request.with_answer(source, **{question.option: question.option == "invert" or words[0]}), accept
                )

        if kind := next((kind for kind, (_, option, _) in KINDS.items() if option == question.option), None):
            # A dropped file could be any kind of table. One opened from a specific menu entry is of that kind.
            kinds = [kind, *(other for other in KINDS if other != kind and source in request.paths)]
            self._ask_columns(source, reading, kinds, question.cause, request, accept)
        else:
            several = question.option == "hdu" and not is_scan_log
            messages.QuestionDialog(self._shell, question, answer, several=several).open()

    def _ask_columns(
        self, source: str, options: ScanOptions, kinds: list[str], reason: str, request: OpenRequest, accept: OnOpened
    ) -> None:
        def answer(**answers: Any) -> None:
            self.open(request.with_answer(source, **answers), accept)

        self._show_columns(source, options, kinds, reason, answer)

    def _show_columns(
        self, source: str, options: ScanOptions, kinds: list[str], reason: str, answer: Callable[..., None]
    ) -> None:
        self._document.worker.submit(
            "open",
            lambda: preview_table(source, options),
            lambda preview: ColumnsDialog(self._shell, preview, options, kinds, reason, answer).open(),
            self.report,
        )

    def edit_columns(self, index: int, accept: OnOpened) -> None:
        """Let the user reassign the columns of one of the study's scan logs."""
        scan = self._document.study.scans[index]
        self._ask_columns(
            scan.source, scan.options, ["scan"], scan.source, OpenRequest(values={"scan": [scan.source]}), accept
        )

    def edit_beam_columns(self, source: str, answer: Callable[..., None]) -> None:
        """Let the user reassign the columns of a beam's table. `answer` is as for `ColumnsDialog`."""
        self._show_columns(source, ScanOptions(), ["beam"], source, answer)

    def edit_detector_columns(self, source: str, option: str, accept: OnOpened) -> None:
        """Let the user reassign the columns of the file that `option` names: "focal_plane" or "detector_table"."""
        self._ask_columns(source, ScanOptions(), ["detectors"], source, OpenRequest(values={option: source}), accept)

    def edit_reference(self, source: str, accept: OnOpened) -> None:
        """Let the user choose which columns of a published window are read."""
        request = OpenRequest(values={"reference": [source]}).with_answer(source, replaces=source)
        self._ask_columns(source, ScanOptions(), ["window"], source, request, accept)
