"""The part of the export dialog that says which channels are written, and into which SACC file."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QFormLayout, QLineEdit, QWidget

from ...study.channels import channel_names
from ...study.record import Study
from ..controls.widgets import Choice, button, row, set_name_and_tip


class ExportScope:
    """Adds its two rows to a form, and shows each only where it applies."""

    def __init__(
        self, parent: QWidget, form: QFormLayout, study: Study, folder: Path, changed: Callable[[], None]
    ) -> None:
        self._parent, self._form, self._folder = parent, form, folder
        # A cross-spectrum with another study has its own second map.
        self._has_several = len(channel_names(study.beams)) > 1 and not study.cross
        shown = f"Only {study.channel.replace(',', ' × ')}" if study.channel else "All channels averaged, as one map"
        self.channels = Choice(
            "Channels to export",
            "The window on screen, or a file for every channel and every pair. On the command line: --channel all",
            {False: shown, True: "Every channel and pair, a file for each"},
            lambda _: changed(),
        )
        self.sacc_file = set_name_and_tip(
            QLineEdit(),
            "SACC file to copy",
            "The export is a copy of this file with the tracers put in. The file itself is not changed. On the command "
            "line: --into",
        )
        self.sacc_file.setPlaceholderText("optional: your SACC file")
        browse = button("Browse…", "Choose the SACC file to copy", self._browse)
        browse.setAutoDefault(False)
        self._sacc_row = row((self.sacc_file, 1), browse)
        form.addRow("Channels", self.channels)
        form.addRow("Into a copy of", self._sacc_row)

    def _browse(self) -> None:
        if name := QFileDialog.getOpenFileName(self._parent, "The SACC file to copy", str(self._folder))[0]:
            self.sacc_file.setText(name)

    def _offers_pairs(self, form: str) -> bool:
        return self._has_several and form not in ("sacc", "toml")

    def show_for(self, form: str) -> None:
        """Show the rows that apply to this export format."""
        self._form.setRowVisible(self.channels, self._offers_pairs(form))
        self._form.setRowVisible(self._sacc_row, form == "sacc")

    def every_pair(self, form: str) -> bool:
        return self._offers_pairs(form) and bool(self.channels.value)

    def into(self, form: str) -> Path | None:
        name = self.sacc_file.text().strip()
        return self._folder / Path(name).expanduser() if name and form == "sacc" else None
