"""The export dialog. Its largest words say whether the pixel window is in."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QFileDialog, QFormLayout, QRadioButton, QWidget

from ...formats.windows.polarised import path_for_b
from ...present.export import FORMS, NAMED_FORMS, POLARISED_FORMS, detector_paths
from .. import theme
from ..controls.fields import SettingField
from ..controls.widgets import Choice, column, described, label
from ..state.document import Document
from .messages import Dialog
from .overwrite import once_allowed

_HOLDS = {
    "fits": "B_ℓ, the amplitude, as healpy.read_cl reads it; and every curve in a second table.",
    "txt": "B_ℓ, the amplitude, with its error modes. HEALPix's Fortran and PolSpice need the .fits form.",
    "ecsv": "B²_ℓ, the power, and every other curve.",
    "csv": "B²_ℓ, the power, and every other curve.",
    "blm": "b_ℓm of the average beam, for convolution codes. It has no pixel window, and is normalised at ℓ = 0.",
    "wl": "the whole beam matrix, as Planck's Wl files do. It has no pixel window, and is 1 at ℓ = 0.",
    "leakage": "γ from T to E, as ACT's files do; and that to B, in a second file beside it.",
    "pdf": "the verdict, the plots as on screen, the detectors, the errors and what was assumed.",
    "png": "the beam and the curves.",
    "svg": "the beam and the curves.",
    "toml": "the inputs and settings, which beamstudio export can repeat.",
}


def ending(form: str) -> str:
    return f".{NAMED_FORMS.get(form, form)}"


class ExportDialog(Dialog):
    def __init__(
        self, parent: QWidget, document: Document, folder: Path, export: Callable[[Path, str, bool], None]
    ) -> None:
        super().__init__(parent, "Export")
        self._shell, self._document, self._folder, self._export = parent, document, folder, export
        self._source = document.study.pixel_window if document.study.pixel_window != "off" else "tophat"
        forms = {
            form: f"{name} ({ending(form)})"
            for form, name in FORMS.items()
            if document.study.polarised or form not in POLARISED_FORMS
        }
        self.form = Choice("Form", "The kind of file", forms, lambda _: self._follow())
        self.statement, self.holds = label("", wrap=True), label("", "faint", wrap=True)
        self.statement.setAccessibleName("Pixel window statement")
        self.included = described(
            QRadioButton("Include the pixel window"),
            "Include the pixel window",
            "For pipelines that apply none, such as NaMaster and plain pspy",
        )
        self.excluded = described(
            QRadioButton("Leave it out"), "Leave the pixel window out", "For pipelines that apply their own"
        )
        self.included.clicked.connect(lambda: document.edit("Pixel window", pixel_window=self._source))
        self.excluded.clicked.connect(lambda: document.edit("Pixel window", pixel_window="off"))
        self.normalise = SettingField(document, "normalise_at", "Normalise at ℓ", "0")
        self.each = described(
            QCheckBox("Also write one file for each detector"),
            "One file for each detector",
            "Named after the detectors",
        )
        form = QFormLayout()
        form.addRow("Form", self.form)
        form.addRow("Normalise at ℓ", self.normalise)
        self.fill(form, self.holds, self.statement, column(self.included, self.excluded, spacing=3), self.each)
        self.ok.setText("Choose file…")
        self.setMinimumWidth(540)
        self.rejected.connect(partial(document.history.setIndex, document.history.index()))
        document.study_changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        study, form, colours = self._document.study, self.form.value, theme.current()
        pixel = study.pixel.value
        free = (
            pixel is not None
            and form not in NAMED_FORMS
            and not (study.method.value and study.method.value.holds_pixel)
        )
        included = pixel is not None and form not in NAMED_FORMS and study.pixel_window != "off"
        (self.included if included else self.excluded).setChecked(True)
        self.included.setEnabled(free)
        self.excluded.setEnabled(free)
        self.each.setEnabled(sum(beam.enabled for beam in study.beams) > 1)
        self.normalise.setEnabled(form not in NAMED_FORMS)
        self.holds.setText(theme.rich(f"It holds {_HOLDS[form]}"))
        head, rest = (
            "Pixel window NOT included",
            "Your pipeline must apply its own." + ("" if pixel else " No pixel is chosen in the sidebar."),
        )
        rest = "It cancels in γ." if form == "leakage" else rest
        if included and pixel:
            head, rest = (
                "Pixel window INCLUDED",
                f"For {pixel.describe()} pixels. Do not apply it again in your pipeline.",
            )
        colour = colours.second if included else colours.warning
        self.statement.setText(
            f'<span style="font-size:x-large; font-weight:bold; color:{colour}">{head}</span><br>{rest}'
        )
        self.statement.setStyleSheet(
            f"border: 2px solid {colour}; border-radius: 6px; padding: 10px; background: {colours.card}"
        )
        self.resize(self.width(), self.heightForWidth(self.width()))

    def accept(self) -> None:
        if not self._document.commit_edits():
            return
        form, suffix = self.form.value, ending(self.form.value)
        suggested = self._folder / f"{form if form in NAMED_FORMS else 'window'}{suffix}"
        name = QFileDialog.getSaveFileName(self, "Export", str(suggested), f"{FORMS[form]} (*{suffix})")[0]
        if name:
            # As on the command line, an ending that the user types picks the form.
            typed = Path(name).suffix.lower().removeprefix(".")
            path = Path(name if typed in FORMS.keys() - NAMED_FORMS else name + suffix)
            super().accept()
            form = typed if typed in FORMS.keys() - NAMED_FORMS and f".{typed}" != suffix else form
            each = self.each.isEnabled() and self.each.isChecked()
            paths = [path, *(detector_paths(self._document.study, path).values() if each else ())]
            paths += [path_for_b(target) for target in paths if form == "leakage"]
            once_allowed(self._shell, paths, name, partial(self._export, path, form, each))
