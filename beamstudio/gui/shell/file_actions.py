"""New, Open, Save, Export and the rest of the File menu."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QSettings, Signal
from PySide6.QtWidgets import QApplication, QFileDialog, QWidget

from ...evaluation.cache import Run
from ...present.export import NAMED_FORMS, export_study
from ...study.command import as_command
from ...study.example import example_study, season_study
from ...study.inputs import without_detectors
from ...study.opening import Request
from ...study.record import Study, is_file
from ...study.toml_file import write_study
from ..dialogs import messages
from ..dialogs.export import ExportDialog
from ..dialogs.model import ModelDialog
from ..dialogs.overwrite import once_allowed
from ..dialogs.strategy import StrategyDialog
from ..state import saved_view
from ..state.document import Document
from .opening import Opener

_MOST_RECENT = 10
_FIRST_OUTPUT = ["-o", "window.fits"]


class FileActions(QObject):
    said = Signal(str)

    def __init__(self, shell: QWidget, document: Document, settings: QSettings) -> None:
        super().__init__(shell)
        self._shell, self._document, self._settings = shell, document, settings
        self.opener = Opener(shell, document)
        self.opener.opened.connect(self._remember)
        self._exports, self._output = 0, _FIRST_OUTPUT
        document.view_restored.connect(self._forget_output)

    def _forget_output(self) -> None:
        self._output = _FIRST_OUTPUT

    def recent(self) -> list[str]:
        stored: Any = self._settings.value("recent", [], list)
        return [str(path) for path in stored]

    def _remember(self, paths: Sequence[str]) -> None:
        # Recovered work is deleted as it opens, so its folder never becomes the one that dialogs start in.
        new = [str(Path(path).absolute()) for path in paths if is_file(path) and Path(path).exists()]
        self._settings.setValue("recent", list(dict.fromkeys([*new, *self.recent()]))[:_MOST_RECENT])

    def _folder(self) -> Path:
        return next((Path(path).parent for path in (self._document.path, *self.recent()) if path), Path.cwd())

    def once_saved(self, then: Callable[[], Any]) -> None:
        """Go on, once any unsaved work is saved or given up."""
        self._document.commit_edits()
        if self._document.history.isClean():
            then()
        else:
            choices = {"Save": lambda: self.save(then), "Discard": then, "Cancel": None}
            messages.message(self._shell, "Unsaved changes", "Save the changes to this study first?", choices)

    def new(self) -> None:
        self.once_saved(lambda: self._document.reset(Study(), None))

    def example(self) -> None:
        self.once_saved(lambda: self._document.reset(example_study(), None))

    def season(self) -> None:
        self.once_saved(lambda: self._document.reset(season_study(), None))

    def accept(self, study: Study, path: Path | None, modified: bool) -> None:
        """Another study takes this one's place. Other files are one more step that can be undone."""
        if path:
            self.once_saved(lambda: self._document.reset(study, path, modified))
        else:
            self._document.change("Open", lambda _: study)

    def open(self, paths: Sequence[str] = (), **values: Any) -> None:
        self._document.commit_edits()
        self.opener.open(Request(tuple(paths), values), self.accept)

    def _choose(self, title: str) -> list[str]:
        return QFileDialog.getOpenFileNames(self._shell, title, str(self._folder()))[0]

    def choose_files(self) -> None:
        if paths := self._choose("Open beams, scan logs or a study"):
            self.open(paths)

    def choose_stack(self) -> None:
        if paths := self._choose("Open the maps of one beam"):
            self.open(paths, stack=True)

    def add_model(self) -> None:
        ModelDialog(self._shell, lambda model: self.open([model])).open()

    def choose_logs(self) -> None:
        if paths := self._choose("Open scan logs"):
            self.open(scan=paths)

    def choose_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(
            self._shell, "Open a folder of observations", str(self._folder())
        ):
            self.open(scan=[folder])

    def add_law(self) -> None:
        StrategyDialog(self._shell, lambda strategy, duration: self.open(scan=[strategy], duration=duration)).open()

    def choose_plane(self) -> None:
        if paths := self._choose("Open a focal plane"):
            self.open(focal_plane=paths[0])

    def choose_references(self) -> None:
        if paths := self._choose("Compare with published windows"):
            self.open(reference=paths)

    def choose_reference_columns(self) -> None:
        if references := self._document.study.references:
            self.opener.edit_reference(references[-1].source, self.accept)
        else:
            self._document.told.emit("No published window is open. Compare with one first.")

    def choose_weights(self) -> None:
        if paths := self._choose("Load a table of names, with weights or NETs and times"):
            self.open(detector_table=paths[0])

    def remove_detector(self) -> None:
        chosen = set(self._document.selection)
        self._document.change("Remove detectors", lambda study: without_detectors(study, chosen))

    def save(self, then: Callable[[], Any] | None = None, *, ask: bool = False) -> None:
        if not self._document.commit_edits():
            return
        path = self._document.path
        if ask or path is None:
            suggested = str(path or self._folder() / "study.toml")
            if name := QFileDialog.getSaveFileName(self._shell, "Save the study", suggested, "Study (*.toml)")[0]:
                target = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
                once_allowed(self._shell, [target], name, lambda: self._write(target, then))
        elif self._document.changed_by_another():
            text = f"{path} has been changed by another program since it was opened here. Replace it?"
            choices = {"Cancel": None, "Save As…": lambda: self.save(then, ask=True)}
            messages.message(self._shell, "Replace?", text, choices | {"Replace": lambda: self._write(path, then)})
        else:
            self._write(path, then)

    def _write(self, target: Path, then: Callable[[], Any] | None) -> None:
        document, study, view = self._document, self._document.study, saved_view.as_saved(self._document)

        def saved(_: None) -> None:
            document.mark_saved(study, target)
            self._remember([str(target)])
            self.said.emit(f"Saved {target}.")
            if then:
                self.once_saved(then)

        document.worker.submit(
            "save",
            lambda: write_study(target, study, view),
            saved,
            lambda error: self.opener.report(error, "Cannot save"),
        )

    def export(self) -> None:
        if not self._document.commit_edits():
            return
        if self._document.problem:
            self._document.refused.emit("nothing can be exported while the curves are not up to date.")
            return
        if self._document.changed_inputs():
            # An export reads the files as they are, so the curves on show must be theirs too.
            self._document.reload()
            self._document.told.emit("An input had changed on disk, and was read again.")
        if self._document.study.beams:
            ExportDialog(self._shell, self._document, self._folder(), self._export).open()

    def _export(self, path: Path, form: str, each: bool) -> None:
        document = self._document
        if document.changed_inputs():
            document.reload()
        study, run, spare = document.study, Run(document.cache.copy()), [str(document.path)] * bool(document.path)
        look = document.look
        # Each export has its own lane, so that a second one does not cancel the first.
        self._exports += 1
        self._output = [*[f"--format={form}"] * (form in NAMED_FORMS), *["--per-detector"] * each, "-o", str(path)]
        document.worker.submit(
            f"export {self._exports}",
            lambda: export_study(study, path, form, per_detector=each, run=run, spare=spare, look=look)[0],
            lambda lines: self.said.emit(
                "Wrote "
                + lines[0].replace(str(path), path.name)
                + (f" And {len(lines) - 1} more files." if lines[1:] else "")
            ),
            lambda error: self.opener.report(error, "Cannot export"),
        )

    def copy_command(self) -> None:
        document = self._document
        if not document.commit_edits():
            return
        study = document.study
        if document.frame and document.is_current and not all(beam.enabled for beam in study.beams):
            # The command leaves out the unticked beams, which count towards the automatic ℓ max.
            study = replace(study, lmax=document.frame.evaluation.result.lmax)
        command = as_command(study, self._output)
        if command is None and document.path and document.history.isClean():
            command = shlex.join(["beamstudio", "export", str(document.path), *self._output])
        if command is None:
            text = "Options alone cannot describe this study, so the command must name its file. Save it first?"
            messages.message(
                self._shell, "Copy as command", text, {"Save": lambda: self.save(self.copy_command), "Cancel": None}
            )
            return
        QApplication.clipboard().setText(command)
        self.said.emit(f"Copied: {command}")
