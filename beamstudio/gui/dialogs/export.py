"""The export dialog. It states prominently whether the pixel window is included, since it must be applied only once."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from PySide6.QtWidgets import QCheckBox, QFileDialog, QFormLayout, QRadioButton, QWidget

from ...formats.windows.polarised import t2b_path
from ...present.channel_export import pair_paths
from ...present.export import FORMS, NAMED_FORMS, POLARISED_FORMS, detector_paths
from .. import theme
from ..controls.component_notice import ComponentNotice
from ..controls.fields import SettingField
from ..controls.what_if_notice import WhatIfNotice
from ..controls.widgets import Choice, column, label, set_name_and_tip
from ..state.document import Document
from .export_scope import ExportScope
from .messages import Dialog
from .overwrite import confirm_overwrite

_CONTENTS = {
    "fits": "B_ℓ, the amplitude, as healpy.read_cl reads it; and every curve in a second table.",
    "txt": "B_ℓ, the amplitude, with its error modes. HEALPix's Fortran and PolSpice need the .fits form.",
    "ecsv": "B²_ℓ, the power, and every other curve.",
    "csv": "B²_ℓ, the power, and every other curve.",
    "blm": "b_ℓm of the average beam, for convolution codes. It has no pixel window, and is normalised at ℓ = 0.",
    "wl": "the beam matrix, in Planck's Wl format. It has no pixel window, and is normalised at ℓ = 0. A matrix "
    "cannot hold the leakage between different ℓ that Δr includes: the tables have that, as their leak_ columns.",
    "leakage": "the T → E leakage beam γ in ACT's format. The T → B leakage beam goes in a second file.",
    "sacc": "the passband and B(ℓ, ν) of every channel, from which a likelihood finds the beam of each sky component. "
    "Every channel needs a name and a passband. It has no pixel window, and is normalised at ℓ = 0.",
    "pdf": "the accuracy summary, the plots as on screen, the detectors, the errors and the assumptions.",
    "png": "the beam and the curves.",
    "svg": "the beam and the curves.",
    "toml": "the inputs and settings, from which “beamstudio export” can repeat the calculation.",
}


class ExportRequest(NamedTuple):
    """What the user asked for. `into` is a SACC file, of which the export is to be a copy."""

    path: Path
    form: str
    per_detector: bool
    every_pair: bool
    into: Path | None


def file_suffix(form: str) -> str:
    """The file-name suffix of an export format, with its dot."""
    return f".{NAMED_FORMS.get(form, form)}"


class ExportDialog(Dialog):
    """Asks for a format and a file, then calls `export`.

    The pixel window and the normalisation are edits of the study itself. Cancelling undoes them.
    """

    def __init__(
        self, parent: QWidget, document: Document, folder: Path, export: Callable[[ExportRequest], None]
    ) -> None:
        super().__init__(parent, "Export")
        self._shell = parent
        self._document = document
        self._folder = folder
        self._export = export
        self._source = document.study.pixel_window if document.study.pixel_window != "off" else "tophat"
        forms = {
            form: f"{name} ({file_suffix(form)})"
            for form, name in FORMS.items()
            if document.study.polarised or form not in POLARISED_FORMS
        }
        self.form = Choice("Format", "The file format", forms, lambda _: self._sync())
        self.statement, self.contents = label("", wrap=True), label("", "faint", wrap=True)
        self.statement.setAccessibleName("Pixel window statement")
        self.included = set_name_and_tip(
            QRadioButton("Include the pixel window"),
            "Include the pixel window",
            "For pipelines that apply none, such as NaMaster and plain pspy",
        )
        self.excluded = set_name_and_tip(
            QRadioButton("Exclude the pixel window"), "Exclude the pixel window", "For pipelines that apply their own"
        )
        self.included.clicked.connect(lambda: document.edit("Pixel window", pixel_window=self._source))
        self.excluded.clicked.connect(lambda: document.edit("Pixel window", pixel_window="off"))
        self.normalise = SettingField(document, "normalise_at", "Normalise at ℓ", "0")
        self.per_detector = set_name_and_tip(
            QCheckBox("Also write one file for each detector"),
            "One file for each detector",
            "Each file is named after its detector",
        )
        form = QFormLayout()
        form.addRow("Format", self.form)
        self.scope = ExportScope(self, form, document.study, folder, self._sync)
        form.addRow("Normalise at ℓ", self.normalise)
        self.component = ComponentNotice(document)
        pixel_window = column(self.included, self.excluded, spacing=3)
        self.what_if = WhatIfNotice(document)
        self.fill(form, self.contents, self.component, self.what_if, self.statement, pixel_window, self.per_detector)
        self.component.start()
        self.ok.setText("Choose file…")
        self.setMinimumWidth(540)
        self.rejected.connect(partial(document.history.setIndex, document.history.index()))
        document.study_changed.connect(self._sync)
        self._sync()

    def choose_form(self, form: str) -> None:
        self.form.show_value(form)
        self._sync()

    def _sync(self) -> None:
        study, form, colours = self._document.study, self.form.value, theme.current()
        pixel = study.pixel.value
        can_choose = (
            pixel is not None
            and form not in NAMED_FORMS
            and not (study.method.value and study.method.value.includes_pixel_window)
        )
        included = pixel is not None and form not in NAMED_FORMS and study.pixel_window != "off"
        (self.included if included else self.excluded).setChecked(True)
        self.included.setEnabled(can_choose)
        self.excluded.setEnabled(can_choose)
        self.scope.show_for(form)
        self.what_if.show_for(form)
        # A SACC file serves every component.
        self.component.setVisible(study.component != "cmb" and form != "sacc")
        is_one_map = not (form == "sacc" or self.scope.every_pair(form) or "," in (study.channel or ""))
        detector_count = sum(beam.enabled and study.channel in (None, beam.channel) for beam in study.beams)
        self.per_detector.setEnabled(is_one_map and detector_count > 1)
        self.normalise.setEnabled(form not in NAMED_FORMS)
        self.contents.setText(theme.to_html(f"The file contains {_CONTENTS[form]}"))
        headline = "Pixel window NOT included"
        detail = "Your pipeline must apply its own." + ("" if pixel else " No pixel is chosen in the sidebar.")
        detail = "It cancels in γ." if form == "leakage" else detail
        if included and pixel:
            headline = "Pixel window INCLUDED"
            detail = f"For {pixel.describe()} pixels. Do not apply it again in your pipeline."
        colour = colours.second if included else colours.warning
        self.statement.setText(
            f'<span style="font-size:x-large; font-weight:bold; color:{colour}">{headline}</span><br>{detail}'
        )
        self.statement.setStyleSheet(
            f"border: 2px solid {colour}; border-radius: 6px; padding: 10px; background: {colours.card}"
        )
        self.resize(self.width(), self.heightForWidth(self.width()))

    def accept(self) -> None:
        if not self._document.commit_edits():
            return
        form, suffix = self.form.value, file_suffix(self.form.value)
        suggested = self._folder / f"{form if form in NAMED_FORMS else 'window'}{suffix}"
        name = QFileDialog.getSaveFileName(self, "Export", str(suggested), f"{FORMS[form]} (*{suffix})")[0]
        if name:
            # As on the command line, a suffix that the user types determines the format.
            typed_form = Path(name).suffix.lower().removeprefix(".")
            path = Path(name if typed_form in FORMS.keys() - NAMED_FORMS else name + suffix)
            super().accept()
            form = typed_form if typed_form in FORMS.keys() - NAMED_FORMS and f".{typed_form}" != suffix else form
            per_detector = self.per_detector.isEnabled() and self.per_detector.isChecked()
            study, every_pair = self._document.study, self.scope.every_pair(self.form.value)
            paths = [path, *(detector_paths(study, path).values() if per_detector else ())]
            if every_pair:
                paths = list(pair_paths(study, path, form).values())
            if form == "leakage":
                paths += [t2b_path(target) for target in paths]
            request = ExportRequest(path, form, per_detector, every_pair, self.scope.into(self.form.value))
            confirm_overwrite(self._shell, paths, name, partial(self._export, request))
