"""A dialog that shows how one input was read, and lets the user correct it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from PySide6.QtWidgets import (
    QCheckBox,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QTextBrowser,
    QWidget,
)

from ...core.errors import InputError
from ...core.reading import Reading, grouped_readings
from ...formats.beams.part import UNITS, BeamOptions
from ...study.options import convert_options
from .. import theme
from ..controls.widgets import Choice, button, label, option_tip, row, set_name_and_tip
from ..help import without_flags
from .messages import Dialog

_HEADINGS = {"used": "Used", "assumed": "Assumed", "unused": "Left unused"}
_AS_READ = "As in the file"
_CHOICES: dict[str, tuple[str, dict[str, str]]] = {
    "values": ("Values", {"power": "Linear power", "db": "Decibels"}),
    "stokes": ("Stokes maps", {"source": "T, Q and U of an unpolarised source", "response": "A polarised response"}),
    "unit": ("Unit of angles", {unit: unit for unit in UNITS}),
}
_TEXTS = {
    "scale": ("Map pixel size", "as in the file; or e.g. 1.2arcsec"),
    "axes": ("Axes point", "as assumed above; or e.g. right,up"),
    "weight_file": ("Weight file", "a path, or none"),
}


def _as_html(readings: Sequence[Reading]) -> str:
    blocks = []
    for heading, lines in grouped_readings(readings):
        rows = (
            f"<tr><td width=100><b>{_HEADINGS[kind]}</b></td><td>{theme.to_html(text)}</td></tr>"
            for kind, _, text in (line.partition(": ") for line in lines)
        )
        blocks.append(f"<p>{theme.to_html(heading)}</p><table>{''.join(rows)}</table>")
    return "".join(blocks)


class BeamOptionsForm(QWidget):
    """The conventions that a beam file may leave open, starting from `options`."""

    def __init__(self, options: BeamOptions) -> None:
        super().__init__()
        self._options = options
        self._choices: dict[str, Choice] = {}
        self._texts: dict[str, QLineEdit] = {}
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow(label("Correct the reading", "heading"))
        for name, (title, choices) in _CHOICES.items():
            listed: dict[Any, str] = {None: _AS_READ, **choices}
            if (value := getattr(options, name)) not in listed:
                listed[value] = str(value)
            self._choices[name] = choice = Choice(title, option_tip(name), listed, lambda _: None)
            choice.show_value(value)
            form.addRow(title, choice)
        for name, (title, hint) in _TEXTS.items():
            field = QLineEdit(str(getattr(options, name) or ""), placeholderText=hint)
            self._texts[name] = set_name_and_tip(field, title, option_tip(name))
            browse = [button("Browse…", "Choose the file of weights", self._browse)] if name == "weight_file" else []
            form.addRow(title, row((field, 1), *browse))
        self._invert = set_name_and_tip(QCheckBox("The source is negative"), "Invert the map", option_tip("invert"))
        self._invert.setChecked(options.invert)
        form.addRow("Sign", self._invert)

    def _browse(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Open the map's weights")[0]:
            self._texts["weight_file"].setText(path)

    def changes(self) -> dict[str, Any]:
        """The fields of `BeamOptions` that the user changed. It raises InputError if one is invalid."""
        given: dict[str, Any] = {name: choice.value for name, choice in self._choices.items()}
        given |= {name: field.text().strip() or None for name, field in self._texts.items()}
        given |= convert_options("beam", given) | {"invert": self._invert.isChecked()}
        BeamOptions(**given)
        return {name: value for name, value in given.items() if value != getattr(self._options, name)}


class InspectorDialog(Dialog):
    """Shows an input's readings, or `remark` if it has none.

    Parameters
    ----------
    actions
        For each further button, its tooltip and command. The dialog closes before the command runs.
    form, reread
        A beam file's conventions, and the callback that receives those that were changed.
    """

    def __init__(
        self,
        parent: QWidget,
        title: str,
        readings: Sequence[Reading],
        remark: str,
        actions: Mapping[str, tuple[str, Callable[[], Any]]],
        form: BeamOptionsForm | None,
        reread: Callable[[dict[str, Any]], None],
    ) -> None:
        super().__init__(parent, title)
        self._form, self._reread = form, reread
        self.text = set_name_and_tip(QTextBrowser(), "Reading", "What was used, what was assumed, and what was left")
        self.text.setHtml(_as_html(readings) or theme.to_html(remark))
        self.reason = label("", wrap=True)
        self.reason.hide()
        for text, (tip, command) in actions.items():
            extra = button(text, tip, self.reject)
            extra.clicked.connect(lambda _=False, command=command: command())
            self.buttons.addButton(extra, QDialogButtonBox.ButtonRole.ActionRole)
        self.ok.setText("Read again" if form else "Close")
        self.buttons.button(QDialogButtonBox.StandardButton.Cancel).setVisible(form is not None)
        self.fill((self.text, 1), *([form] if form else []), self.reason)
        self.ok.setDefault(True)
        self.resize(720, 560 if form else 340)

    def accept(self) -> None:
        try:
            changes = self._form.changes() if self._form else {}
        except InputError as error:
            text = theme.as_sentence(without_flags(str(error)))
            self.reason.setText(theme.coloured_html(text, theme.current().reference))
            self.reason.show()
            return
        super().accept()
        if changes:
            self._reread(changes)
