"""The Channels page: every channel's window, and one channel's passband and foregrounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.notes import note_of
from ...evaluation.channel_overview import ChannelOverview
from ...present import channel_views
from ...present.panels import Panel
from .. import theme
from ..controls.band_panel import BandPanel, shown_channel
from ..controls.widgets import column, label, row
from ..help import note_text, without_flags
from ..plots.readout_plot import ReadoutPlot
from ..state.document import Document
from ..state.last_seen import LastSeen
from ..state.overviews import Overviews
from .page import Page, purpose_line

_PURPOSE = (
    "The beam changes across a passband, so each foreground has its own window. Choose under Component which to export."
)
_LOG_POWER_SPAN = (1e-4, 1.0)


class ChannelsPage(Page):
    """The curves come from the background. Until they are those of the present study, each plot's title says so."""

    def __init__(
        self,
        document: Document,
        open_passband: Callable[[str, str | None], None],
        choose_passband: Callable[[str | None], None],
    ) -> None:
        super().__init__(document)
        self.overviews = Overviews(self, document)
        self.controls = BandPanel(document, open_passband, choose_passband)
        self.overlay = ReadoutPlot(document, "channel windows", "Multipole ℓ", "ℓ")
        self.passband = ReadoutPlot(document, "passband", "Frequency ν (GHz)", "ν")
        self.foregrounds = ReadoutPlot(document, "foreground windows", "Multipole ℓ", "ℓ")
        self.statement = label("", wrap=True)
        self.statement.setAccessibleName("Passband statement")
        top = row((self.overlay, 1), self.controls)
        self.setLayout(
            column(
                purpose_line(_PURPOSE), (top, 6), (row((self.passband, 1), (self.foregrounds, 1)), 5), self.statement
            )
        )
        self._drawn_for = LastSeen()
        self.overviews.changed.connect(self.redraw)
        document.status_changed.connect(self.redraw)

    def _show(self, plot: ReadoutPlot, view: tuple[Array, Panel], **axes: Any) -> None:
        x, panel = view
        plot.draw(x, panel, float(x[-1]), x_min=float(x[0]), **axes)
        if not self.overviews.is_current:
            plot.set_title(f"{'Updating' if self.document.is_busy else 'Not up to date'}: {panel.title}")

    def _show_nothing(self, plot: ReadoutPlot, title: str, reason: str) -> None:
        if not self.overviews.is_current:
            reason = "Calculating…" if self.document.is_busy else "No results. See the message at the bottom."
        plot.empty_message = reason
        plot.draw(np.zeros(0), Panel(title), 1)

    def draw(self) -> None:
        self.overviews.request()
        document, results, name = self.document, self.overviews.results, shown_channel(self.document)
        look = document.log_ell, document.log_power, theme.current()
        if not self._drawn_for.changed(results, name, self.overviews.is_current, document.is_busy, look):
            return
        evaluated = {key: each for key, each in results.items() if isinstance(each, ChannelOverview)}
        if evaluated:
            span = _LOG_POWER_SPAN if document.log_power else None
            view = channel_views.overlay_panel(evaluated)
            self._show(self.overlay, view, log_x=document.log_ell, log_y=document.log_power, y_span=span)
        else:
            self._show_nothing(self.overlay, "Beam window B²_{ℓ}", "No channel could be evaluated.")

        overview = evaluated.get(name)
        lacking = "This channel has no passband. Open one, or type a top hat." if overview else "See the message below."
        if overview and overview.chromaticities:
            self._show(self.passband, channel_views.passband_panel(name, overview))
        else:
            self._show_nothing(self.passband, f"Passband of {name}" if name else "Passband", lacking)
        if overview and overview.power_ratios:
            self._show(self.foregrounds, channel_views.foreground_panel(name, overview), log_x=document.log_ell)
        else:
            self._show_nothing(self.foregrounds, "Foreground windows", "They need a passband for every detector.")
        self._show_statement(overview)

    def _show_statement(self, overview: ChannelOverview | None) -> None:
        """State the response that was assumed, and why any curve is missing."""
        problems = [
            f"Channel {name} is not drawn: {note_text(note_of(error))}"
            for name, error in self.overviews.results.items()
            if isinstance(error, InputError)
        ]
        if overview and overview.chromaticities and overview.no_ratios:
            problems.append(f"The foregrounds are not drawn: {note_text(note_of(overview.no_ratios))}")
        statement = without_flags(channel_views.band_statement(overview)) if overview else ""
        html = f"{theme.to_html(statement)} {theme.coloured_html(' '.join(problems), theme.current().warning)}"
        self.statement.setText(html if self.overviews.is_current else "")
