"""The controls for one channel's passband, for its beam's dependence on frequency, and for the sky component."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtWidgets import QCompleter, QFormLayout, QWidget

from ...beam.band_settings import BandSettings
from ...beam.passband import parse_top_hat
from ...beam.source_spectra import COMPONENTS
from ...core.errors import InputError
from ...evaluation.cache import running, stage
from ...study import options
from ...study.channels import with_band_settings
from ...study.passband_routing import with_passband_opened
from ...study.record import BeamInput, Study
from .. import theme
from ..state.document import Document
from ..state.overviews import overview_names
from .fields import Field
from .widgets import OPTION, Choice, button, label, option_tip, row, set_name_and_tip

_HINTS = {
    "passband": "a file, or 90GHz,25%",
    "beam_index": "2",
    "measured_on": "cmb, rj, uranus, mono",
    "beam_index_error": "0",
    "band_centre_error": "0GHz",
}
_RESPONSES = {None: "Automatic", "intensity": "Per unit intensity", "rj": "Rayleigh–Jeans"}
_MIXED = "mixed"
_WIDTH = 300


@stage
def _bands_of(beams: tuple[BeamInput, ...], channel: str | None) -> frozenset[BandSettings]:
    return frozenset(beam.band for beam in beams if beam.enabled and channel in (None, beam.channel))


def shown_channel(document: Document) -> str | None:
    """The channel whose band is shown and edited: that of the selected detector. None is every detector."""
    names, beams = overview_names(document.study), document.study.beams
    selected = beams[document.selected].channel if beams else None
    return selected if selected in names else names[0]


class BandPanel(QWidget):
    """A control for each option of a band. They apply to all the detectors of `shown_channel`.

    `open_file(text, channel)` reads a passband file in the background, and `choose_file(channel)` first asks for one.
    """

    def __init__(
        self,
        document: Document,
        open_file: Callable[[str, str | None], None],
        choose_file: Callable[[str | None], None],
    ) -> None:
        super().__init__()
        self._document, self._open_file = document, open_file
        self.channel = Choice("Channel to edit", "The channel whose passband is shown and set here", {}, self._select)
        self.fields = {
            name: Field(
                document, OPTION[name].title, option_tip(name), partial(self._set, name), hint, edits_selection=True
            )
            for name, hint in _HINTS.items()
        }
        self.fields["measured_on"].setCompleter(QCompleter(list(OPTION["measured_on"].choices), self))
        self.response = Choice(
            OPTION["passband_response"].title, option_tip("passband_response"), {}, self._set_response
        )
        self.component = Choice(
            OPTION["component"].title,
            option_tip("component"),
            {name: theme.as_sentence(each.title.removeprefix("the ")) for name, each in COMPONENTS.items()},
            lambda name: document.edit("Component", component=name),
        )
        tip = "Read this channel's passband from a file"
        browse = button("Open…", tip, lambda: choose_file(shown_channel(document)))
        set_name_and_tip(browse, "Open passband", tip)
        self._form = form = QFormLayout()
        form.setContentsMargins(4, 4, 2, 0)
        form.addRow(label("Band of", "heading"), self.channel)
        form.addRow(label(OPTION["passband"].title), browse)
        form.addRow(self.fields["passband"])
        for option in options.owned_by("band"):
            if option.name != "passband":
                form.addRow(label(option.title), self.fields.get(option.name, self.response))
        form.addRow(row(label("Exported window", "heading")))
        form.addRow(label(OPTION["component"].title), self.component)
        self.setLayout(form)
        self.setMaximumWidth(_WIDTH)
        document.study_changed.connect(self._sync)
        document.view_changed.connect(self._sync)
        self._sync()

    def _select(self, channel: str | None) -> None:
        beams = self._document.study.beams
        self._document.set_view(selected=next(i for i, beam in enumerate(beams) if beam.channel == channel))

    def _set_response(self, response: str | None) -> None:
        if response != _MIXED:
            self._set("passband_response", response)

    def _set(self, name: str, text: str | None) -> None:
        option, channel = OPTION[name], shown_channel(self._document)
        if name == "passband" and text and not parse_top_hat(text):
            if not options.names_a_file(option.convert(text, "passband")):
                raise InputError(f"there is no file {text}. Give a passband's path, or a top hat such as 90GHz,25%.")
            self._open_file(text, channel)
            return

        def edited(study: Study) -> Study:
            if name == "passband" and text:
                return with_passband_opened(study, text, {"channel": channel})
            value: Any = option.convert(text, option.title.lower()) if text else getattr(BandSettings(), name)
            study = with_band_settings(study, channel, **{name: value})
            # As on the command line, stating an error turns on the error budget.
            return replace(study, errors=True) if text and name.endswith("_error") else study

        self._document.change(option.title, edited)

    def _sync(self) -> None:
        study = self._document.study
        with running(self._document.run):
            channel, names = shown_channel(self._document), overview_names(study)
            bands = _bands_of(study.beams, channel)
        self.channel.set_choices({name: name or "" for name in names})
        self.channel.show_value(channel)
        self._form.setRowVisible(self.channel, len(names) > 1)
        for name, field in self.fields.items():
            values = (getattr(band, name) for band in bands)
            field.show_values([f"{value:g}" if isinstance(value, float) else value for value in values])
        if not (passband := self.fields["passband"]).hasFocus():
            # The end of a long path names the file and its band.
            passband.end(False)
        responses = {band.passband_response for band in bands}
        self.response.set_choices(_RESPONSES | ({_MIXED: _MIXED} if len(responses) > 1 else {}))
        self.response.show_value(_MIXED if len(responses) > 1 else next(iter(responses), None))
        self.response.setEnabled(any(band.file for band in bands))
        self.component.show_value(study.component)
