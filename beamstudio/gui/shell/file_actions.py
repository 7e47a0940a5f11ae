"""New, Open, Save, Export and the rest of the File menu."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import QObject, QSettings, Signal
from PySide6.QtWidgets import QApplication, QFileDialog, QWidget

from ...core.errors import listing
from ...evaluation.cache import Run
from ...study.command import as_command
from ...study.example import example_study, season_study
from ...study.inputs import without_detectors
from ...study.open_request import OpenRequest, example_replaced_notice
from ...study.record import ALL_CHANNELS, Study, is_file
from ...study.toml_file import write_study
from ..controls.band_panel import shown_channel
from ..dialogs import messages
from ..dialogs.model import ModelDialog
from ..dialogs.overwrite import confirm_overwrite
from ..dialogs.readings import ReadingsDialog
from ..dialogs.strategy import StrategyDialog
from ..dialogs.top_hat import TopHatDialog
from ..state import saved_view
from ..state.choices import study_to_export
from ..state.document import Document
from ..state.overviews import overview_names
from .opener import Opener

if TYPE_CHECKING:
    from ..dialogs.export import ExportRequest

_MAX_RECENT_FILES = 10
_DEFAULT_OUTPUT_ARGS = ["-o", "window.fits"]
"""How a copied command ends until something has been exported. After that it repeats the last export."""


class FileActions(QObject):
    """The commands of the File menu. `confirmed` carries a confirmation for the footer, and `exported` a format."""

    confirmed = Signal(str)
    exported = Signal(str)

    def __init__(self, shell: QWidget, document: Document, settings: QSettings) -> None:
        super().__init__(shell)
        self._shell, self._document, self._settings = shell, document, settings
        self.opener = Opener(shell, document)
        self.opener.opened.connect(self._add_to_recent)
        self._export_count, self._output_args = 0, _DEFAULT_OUTPUT_ARGS
        self._export_folder: Path | None = None
        document.view_restored.connect(self._forget_output)

    def _forget_output(self) -> None:
        self._output_args, self._export_folder = _DEFAULT_OUTPUT_ARGS, None

    def recent(self) -> list[str]:
        """Recently opened or saved files, newest first."""
        stored: Any = self._settings.value("recent", [], list)
        return [str(path) for path in stored]

    def _add_to_recent(self, paths: Sequence[str]) -> None:
        # A recovery file is deleted once opened, so it fails this test and its folder is never offered in dialogs.
        new = [str(Path(path).absolute()) for path in paths if is_file(path) and Path(path).exists()]
        self._settings.setValue("recent", list(dict.fromkeys([*new, *self.recent()]))[:_MAX_RECENT_FILES])

    def _folder(self) -> Path:
        """The folder in which file dialogs start."""
        return next((Path(path).parent for path in (self._document.path, *self.recent()) if path), Path.cwd())

    def _own_folder(self) -> Path:
        """The folder offered for what is written: this study's or its first input's, and never another study's."""
        paths = (self._document.path, *self._document.study.files())
        return next((Path(path).parent for path in paths if path), Path.cwd())

    def after_saving(self, then: Callable[[], Any]) -> None:
        """Call `then` once any unsaved changes have been saved or discarded, and not at all if the user cancels."""
        self._document.commit_edits()
        if self._document.history.isClean():
            then()
        else:
            choices = {"Save": lambda: self.save(then), "Discard": then, "Cancel": None}
            messages.message(self._shell, "Unsaved changes", "Save the changes to this study first?", choices)

    def new(self) -> None:
        self.after_saving(lambda: self._document.reset(Study(), None))

    def example(self) -> None:
        """Open the built-in example study."""
        self.after_saving(lambda: self._document.reset(example_study(), None))

    def season(self) -> None:
        """Open the built-in example of a season of planet maps."""
        self.after_saving(lambda: self._document.reset(season_study(), None))

    def accept(self, study: Study, path: Path | None, modified: bool) -> None:
        """Adopt the result of opening files.

        A study file (`path`) replaces the document; other files are an undoable edit.
        """
        if path:
            self.after_saving(lambda: self._document.reset(study, path, modified))
        else:
            before = self._document.study
            self._document.change("Open", lambda _: study)
            if notice := example_replaced_notice(before, study):
                self._document.notified.emit(notice)
            changed = zip(before.beams, study.beams, strict=False)
            channels = {new.channel: None for old, new in changed if new.band.passband not in (None, old.band.passband)}
            if names := [name for name in channels if name]:
                self.confirmed.emit(f"The passband of {listing(names, 16)} is now set.")

    def open(self, paths: Sequence[str] = (), **values: Any) -> None:
        """Open files. `values` are options, named as on the command line."""
        self._document.commit_edits()
        self.opener.open(OpenRequest(tuple(paths), values), self.accept)

    def _choose(self, title: str) -> list[str]:
        return QFileDialog.getOpenFileNames(self._shell, title, str(self._folder()))[0]

    def choose_files(self) -> None:
        if paths := self._choose("Open beams, scan logs or a study"):
            self.open(paths)

    def choose_beams(self) -> bool:
        """Ask for beam files and open them. Return whether any was chosen."""
        if paths := self._choose("Open beams"):
            self.open(paths)
        return bool(paths)

    def choose_stack(self) -> None:
        if paths := self._choose("Open the maps of one beam"):
            self.open(paths, stack=True)

    def add_model(self) -> None:
        ModelDialog(self._shell, lambda model: self.open([model])).open()

    def choose_scan_logs(self) -> None:
        if paths := self._choose("Open scan logs"):
            self.open(scan=paths)

    def choose_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(
            self._shell, "Open a folder of observations", str(self._folder())
        ):
            self.open(scan=[folder])

    def add_strategy(self) -> None:
        StrategyDialog(self._shell, lambda strategy, duration: self.open(scan=[strategy], duration=duration)).open()

    def choose_focal_plane(self) -> None:
        if paths := self._choose("Open a focal plane"):
            self.open(focal_plane=paths[0])

    def choose_passbands(self, channel: str | None = None) -> None:
        """Ask for passband files. Unless `channel` is given, each goes to the channels that it fits."""
        if paths := self._choose(f"Open the passband of {channel}" if channel else "Open passbands"):
            self._open_passbands(paths[:1] if channel else paths, channel)

    def open_passband(self, source: str, channel: str | None) -> None:
        """Give a channel a top hat, or a passband file."""
        self._open_passbands([source], channel)

    def _open_passbands(self, sources: Sequence[str], channel: str | None) -> None:
        self._document.commit_edits()
        answers = {source: {"channel": channel} for source in sources}
        self.opener.open(OpenRequest(answers=answers, passbands=tuple(sources)), self.accept)

    def add_top_hat(self) -> None:
        document = self._document
        TopHatDialog(self._shell, overview_names(document.study), shown_channel(document), self.open_passband).open()

    def choose_references(self) -> None:
        if paths := self._choose("Compare with published windows"):
            self.open(reference=paths)

    def choose_reference_columns(self) -> None:
        if references := self._document.study.references:
            self.opener.edit_reference(references[-1].source, self.accept)
        else:
            self._document.notified.emit("No published window is open. Compare with one first.")

    def choose_weights(self) -> None:
        if paths := self._choose("Load detector weights, or NETs and observing times"):
            self.open(detector_table=paths[0])

    def show_readings(self) -> None:
        frame = self._document.frame
        ReadingsDialog(self._shell, frame.evaluation.readings if frame else ()).open()

    def remove_detector(self) -> None:
        chosen = set(self._document.selection)
        self._document.change("Remove detectors", lambda study: without_detectors(study, chosen))

    def save(self, then: Callable[[], Any] | None = None, *, ask: bool = False) -> None:
        """Save the study and then call `then`. Ask for a name if it has none, or if `ask` is set."""
        if not self._document.commit_edits():
            return
        path = self._document.path
        if ask or path is None:
            suggested = str(path or self._own_folder() / "study.toml")
            if name := QFileDialog.getSaveFileName(self._shell, "Save the study", suggested, "Study (*.toml)")[0]:
                target = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
                confirm_overwrite(self._shell, [target], name, lambda: self._write(target, then))
        elif self._document.changed_on_disk():
            text = f"{path} has been changed by another program since it was opened here. Replace it?"
            choices = {"Cancel": None, "Save As…": lambda: self.save(then, ask=True)}
            messages.message(self._shell, "Replace?", text, choices | {"Replace": lambda: self._write(path, then)})
        else:
            self._write(path, then)

    def _write(self, target: Path, then: Callable[[], Any] | None) -> None:
        document = self._document
        study = self._document.study
        view = saved_view.as_saved(self._document)

        def saved(_: None) -> None:
            document.mark_saved(study, target)
            self._add_to_recent([str(target)])
            self.confirmed.emit(f"Saved {target}.")
            if then:
                self.after_saving(then)

        document.worker.submit(
            "save",
            lambda: write_study(target, replace(study, study_file=None), view),
            saved,
            lambda error: self.opener.report(error, "Cannot save"),
        )

    def export(self, form: str | None = None) -> None:
        """Open the export dialog, provided that the displayed results are up to date."""
        from ..dialogs.export import ExportDialog

        if not self._document.commit_edits():
            return
        if self._document.problem:
            self._document.refused.emit("nothing can be exported until the results are up to date.")
            return
        if self._document.changed_inputs():
            # An export reads the files as they are now, so the displayed curves must come from the same versions.
            self._document.reload()
            self._document.notified.emit("An input had changed on disk, and was read again.")
        if self._document.study.beams:
            dialog = ExportDialog(self._shell, self._document, self._export_folder or self._own_folder(), self._export)
            if form:
                dialog.choose_form(form)
            dialog.open()

    def _export(self, wanted: "ExportRequest") -> None:
        from ...present.channel_export import export_channels
        from ...present.export import NAMED_FORMS

        path, form, per_detector, every_pair, into = wanted
        document = self._document
        if document.changed_inputs():
            document.reload()
        study = replace(document.study, study_file=str(document.path) if document.path else None)
        run = Run(document.cache.copy())
        look, request = document.look, document.choice_log.request_for(study)
        # Each export has its own lane, so that a second one does not cancel the first.
        self._export_count += 1
        flags = [f"--format={form}"] if form in NAMED_FORMS else []
        if per_detector:
            flags.append("--per-detector")
        if every_pair or (form == "sacc" and study.channel):
            flags.append(f"--channel={ALL_CHANNELS}")
        if into:
            flags.append(f"--into={into}")
        self._output_args = [*flags, "-o", str(path)]
        self._export_folder = path.absolute().parent

        def write() -> list[str]:
            exported = study_to_export(study, request, run)
            if every_pair or form == "sacc":
                exported = replace(exported, channel=ALL_CHANNELS if every_pair else None)
            return export_channels(exported, path, form, into=into, per_detector=per_detector, run=run, look=look)[0]

        def confirm(lines: list[str]) -> None:
            # A SACC export is one file, and its further lines are remarks.
            rest = lines[1:] if form == "sacc" or not lines[1:] else [f"And {len(lines) - 1} more files."]
            self.confirmed.emit(" ".join(["Wrote", lines[0], *rest]))
            self.exported.emit(form)

        document.worker.submit(
            f"export {self._export_count}",
            write,
            confirm,
            lambda error: self.opener.report(error, "Cannot export"),
        )

    def copy_command(self) -> None:
        """Copy to the clipboard a command line that reproduces the export."""
        document = self._document
        if not document.commit_edits():
            return
        study = document.study
        if document.frame and document.is_current and not all(beam.enabled for beam in study.beams):
            # The command omits the excluded detectors, which count towards the automatic ℓ max.
            study = replace(study, lmax=document.frame.evaluation.result.lmax)
        command = as_command(study, self._output_args)
        if command is None and document.path and document.history.isClean():
            command = shlex.join(["beamstudio", "export", str(document.path), *self._output_args])
        if command is None:
            text = "This study cannot be expressed as options alone, so the command needs a study file. Save it first?"
            messages.message(
                self._shell, "Copy as command", text, {"Save": lambda: self.save(self.copy_command), "Cancel": None}
            )
            return
        QApplication.clipboard().setText(command)
        self.confirmed.emit(f"Copied: {command}")
