"""The choice of the channel, or the pair of channels, whose window is shown and exported."""

from PySide6.QtWidgets import QWidget

from ...study.channels import channel_names
from ..state.document import Document
from ..state.last_seen import LastSeen
from .widgets import Choice, label, row

_AVERAGED = "All channels averaged"


class ChannelSelector(QWidget):
    """Two lists: a channel, and its partner in a cross-spectrum. It hides itself while there is nothing to choose."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.first = Choice(
            "Channel",
            "The channel whose window is shown and exported. With none, the detectors of all channels are averaged as "
            "if they made one map. On the command line: --channel",
            {},
            lambda _: self._choose(),
        )
        self.second = Choice(
            "Second channel",
            "Another channel, for the cross-spectrum of the two. On the command line: --channel f090,f150",
            {},
            lambda _: self._choose(),
        )
        self.setLayout(row(label("Channel", "heading"), (self.first, 1), (self.second, 1)))
        self._shown_for = LastSeen()
        document.study_changed.connect(self._sync)
        self.hide()

    def _choose(self) -> None:
        pair = (self.first.value, self.second.value) if self.first.value else ()
        self._document.edit("Channel", channel=",".join(dict.fromkeys(filter(None, pair))) or None)

    def _sync(self) -> None:
        study = self._document.study
        if not self._shown_for.changed(study.beams, study.channel, study.cross):
            return
        names, chosen = channel_names(study.beams), study.channel.split(",") if study.channel else []
        # A hand-written study may name a channel that it lacks. That is listed too, so that the user can leave it.
        listed = list(dict.fromkeys([*names, *chosen]))
        first, second = [*chosen, None, None][:2]
        self.first.set_choices({None: _AVERAGED} | {name: name for name in listed})
        self.first.show_value(first)
        self.second.set_choices({None: "× itself"} | {name: f"× {name}" for name in listed if name != first})
        self.second.show_value(second)
        self.second.setHidden(first is None or bool(study.cross and not second))
        leaves_some_out = bool(chosen) and any(beam.enabled and beam.channel != first for beam in study.beams)
        self.setHidden(len(names) <= 1 and not leaves_some_out)
