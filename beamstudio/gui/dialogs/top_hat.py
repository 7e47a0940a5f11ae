"""The dialog that adds a top-hat passband."""

from collections.abc import Callable

from PySide6.QtWidgets import QFormLayout, QLineEdit, QWidget

from ...beam.passband import parse_top_hat
from ...core.channels import frequency_in_name
from ...core.errors import InputError
from ...study.passbands import open_passband
from .. import theme
from ..controls.widgets import Choice, label, set_name_and_tip
from ..help import without_flags
from .messages import Dialog


class TopHatDialog(Dialog):
    """Asks for a centre and a width, and for one of `channels` if there are several. Calls `add(top hat, channel)`."""

    def __init__(
        self, parent: QWidget, channels: list[str | None], channel: str | None, add: Callable[[str, str | None], None]
    ) -> None:
        super().__init__(parent, "Add a top-hat passband")
        names = {name: name or "" for name in channels}
        self.channel = Choice("Channel of the band", "The channel that gets this band", names, self._suggest_centre)
        self.channel.show_value(channel)
        self.centre = set_name_and_tip(QLineEdit(), "Band centre", "The middle of the band, with its unit, as in 90GHz")
        self.centre.setPlaceholderText("90GHz")
        self.band_width = set_name_and_tip(QLineEdit("25%"), "Band width", "The full width, as in 25% or 20GHz")
        self.summary = label("", "faint", wrap=True)
        form = QFormLayout()
        for title, control in (("Channel", self.channel), ("Centre", self.centre), ("Full width", self.band_width)):
            form.addRow(title, control)
        form.setRowVisible(self.channel, len(channels) > 1)
        self.fill(form, self.summary)
        self.setMinimumWidth(400)
        for field in (self.centre, self.band_width):
            field.textChanged.connect(self._check)
        self.accepted.connect(lambda: add(self._text(), self.channel.value))
        self._suggest_centre(channel)

    def _text(self) -> str:
        return f"{self.centre.text().strip()},{self.band_width.text().strip()}"

    def _suggest_centre(self, channel: str | None) -> None:
        if frequency := frequency_in_name(channel or ""):
            self.centre.setText(f"{frequency:g}GHz")
        self._check()

    def _check(self) -> None:
        summary, passband = "Give the centre and the width with their units, as in 90GHz and 25%.", None
        try:
            if parse_top_hat(self._text()):
                passband = open_passband(self._text(), None, self.channel.value)
                summary = f"{passband.name}, in the response per unit intensity."
        except InputError as error:
            summary = without_flags(str(error))
        self.summary.setText(theme.to_html(theme.as_sentence(summary)))
        self.ok.setEnabled(passband is not None)
