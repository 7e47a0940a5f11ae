"""The Scan page: hit and cross-linking maps, the orientation distribution f(β), and the scan's settings."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QFormLayout, QListWidget, QWidget

from ...beam.image import Image
from ...core.units import display_unit, show_angle
from ...evaluation.window.channel import Channel
from ...present import inspection
from ...present.inspection import CellViews, ScanViews
from ...present.panels import Line, Panel, detector_colour, round_up
from ...present.window_views import MOST_CURVES
from ...scan.moments import ORIENTATION_BINS
from ...scan.summary import ScanSummary
from ...study.record import is_file
from .. import theme
from ..controls.fields import SettingField
from ..controls.file_choice import FileChoice
from ..controls.widgets import Choice, button, column, label, row, set_name_and_tip
from ..plots.curve_plot import CurvePlot
from ..plots.image_plot import ImagePlot
from ..state.document import Document
from .page import Page, purpose_line

_COLOUR_PERCENTILE = 99
"""The top of the hit map's colour scale. At 100, a few deep cells would leave the rest of the map one colour."""

_PURPOSE = "Where the scan points, and at which orientations. Good cross-linking averages out the beam's asymmetry."
_WEIGHTINGS = {None: "Default (hits)", "hits": "Hits", "uniform": "Uniform"}
_FIELDS = {
    "cell": ("Local cells", "the map's pixels"),
    "places": ("Focal-plane offsets", "automatic"),
    "footprint": ("Pair footprint", "none; or 10x10deg"),
    "scan_speed": ("Scan speed", "e.g. 1deg/s"),
    "f_knee": ("Noise knee", "e.g. 0.1Hz"),
    "f_cutoff": ("Filter cut-off", "e.g. 30Hz"),
}


def _describe_scan(summary: ScanSummary) -> str:
    """The numbers of samples used and dropped, and the first three assumptions made in reading them."""
    text = f"{summary.samples:,} samples"
    if len(summary.totals) > 1 and summary.members:
        text += f" from {len(summary.totals):,} focal-plane offsets"
    if summary.recipe.cell and summary.frame:
        text += f", in {summary.recipe.cell.describe()} cells"
    text += f"; {sum(summary.dropped.values()):,} dropped."
    return " ".join([text, *(f"Assumed: {assumption}." for assumption in summary.assumed[:3])])


class ScanPage(Page):
    """Lists the study's scans, and maps their coverage. The callbacks open the dialogs that add or edit a scan."""

    def __init__(
        self,
        document: Document,
        add_log: Callable[[], None],
        edit_columns: Callable[[int], None],
        add_strategy: Callable[[], None],
    ) -> None:
        super().__init__(document)
        shown = {True: "Map weight", False: "Hits"}
        self.weight_choice = Choice(
            "Weights shown", "Your estimator's map weights, or the hit counts", shown, lambda _: self._draw_cell_maps()
        )
        self.hits = ImagePlot(document, "hits", "Hits in each cell", self.weight_choice)
        self.cross_linking = ImagePlot(document, "cross-linking", "Cross-linking in each cell")
        self.orientations = CurvePlot(document, "orientations", "Beam orientation β (deg)")
        self.offsets = ImagePlot(document, "offsets", "Hits within a map pixel")
        self.logs = set_name_and_tip(QListWidget(), "Scan logs", "This study's scan logs, schedules and scan summaries")
        self.logs.setFixedHeight(80)
        self.columns = button(
            "Columns…",
            "Assign the selected scan log's columns, units and convention",
            lambda: edit_columns(self.logs.currentRow()),
        )
        self.remove = button("Remove", "Remove the selected scan from the study", self._remove)
        self.facts = label("", "faint", wrap=True)
        self.noise = label("", "faint", wrap=True)
        self.fields = {name: SettingField(document, name, title, hint) for name, (title, hint) in _FIELDS.items()}
        self.weighting = FileChoice(document, "map_weight", "Map weight", _WEIGHTINGS, "A mask…")
        self.cross_spectrum = FileChoice(document, "cross", "Cross-spectrum", {None: "None"}, "A study…")
        form = QFormLayout()
        for choice in (self.weighting, self.cross_spectrum):
            form.addRow(choice.accessibleName(), choice)
        for name, field in self.fields.items():
            form.addRow(_FIELDS[name][0], field)
        side = QWidget()
        add_buttons = row(
            button("Add…", "Open a scan log, a schedule or an observation", add_log),
            button("Strategy…", "Add a satellite's scan strategy", add_strategy),
            spacing=3,
        )
        buttons = column(add_buttons, row(self.columns, self.remove, spacing=3), spacing=3)
        side.setLayout(
            column(
                label("Scans", "heading"),
                self.logs,
                buttons,
                self.facts,
                label("Settings", "heading"),
                form,
                self.noise,
                None,
            )
        )
        side.setFixedWidth(max(250, buttons.minimumSize().width()))
        plots = column(
            purpose_line(_PURPOSE),
            (row((self.hits, 1), (self.cross_linking, 1)), 1),
            (row((self.orientations, 1), (self.offsets, 1)), 1),
        )
        self.setLayout(row((plots, 1), side, spacing=10))
        self._requested: tuple[object, ...] = ()
        self._cells: CellViews | None = None
        self.logs.currentRowChanged.connect(self._enable_buttons)
        document.study_changed.connect(self.redraw)

    def _remove(self) -> None:
        index = self.logs.currentRow()
        study, frame = self.document.study, self.document.frame
        scans = study.scans[:index] + study.scans[index + 1 :]
        summary = frame and frame.evaluation.channel.summary
        # If the observations specified a half-wave plate, removing the last of them turns it off.
        hwp = study.hwp and not (not scans and summary and summary.plane and summary.plane.hwp)
        self.document.change("Remove scan", lambda study: replace(study, scans=scans, hwp=hwp))
        if hwp != study.hwp:
            self.document.notified.emit("The half-wave plate was turned off, because its observation was removed.")

    def _enable_buttons(self) -> None:
        scans, index = self.document.study.scans, self.logs.currentRow()
        self.remove.setEnabled(0 <= index < len(scans))
        self.columns.setEnabled(0 <= index < len(scans) and is_file(scans[index].source))

    def draw(self) -> None:
        study, frame = self.document.study, self.document.frame
        names = [", ".join(filter(None, (Path(scan.source).name, scan.options.duration))) for scan in study.scans]
        if names != [self.logs.item(index).text() for index in range(self.logs.count())]:
            self.logs.clear()
            self.logs.addItems(names)
            self.logs.setCurrentRow(0)
        self._enable_buttons()
        text = "Enter a scan speed, knee and cut-off to mark suitable pixel sizes on the sidebar's slider."
        if noise := study.coloured_noise():
            low, high = map(show_angle, noise.pixel_range)
            text = (
                f"White-noise weights are valid for pixels well between {low} and {high}. Suggested: "
                f"{show_angle(noise.suggested_pixel)}."
            )
        self.noise.setText(text)
        channel = frame.evaluation.channel if frame else None
        self._draw_orientations(channel)
        if not (channel and channel.summary):
            self._requested = ()
            self.facts.setText("")
            self._show(
                ScanViews(None, None, 0),
                "No scan is open. Press Add… for a scan log, schedule or observation, or Strategy… for a satellite."
                if not study.scans
                else "Open a beam first.",
            )
        elif self._requested != (request := (channel.summary, channel.scan_weight_fractions, channel.study.map_weight)):
            self._requested, summary = request, channel.summary
            self.facts.setText(theme.to_html(_describe_scan(summary)))
            self.document.worker.submit(
                "scan page",
                lambda: inspection.scan_views(channel),
                lambda views: self._show(views, "The scan log has no sky positions."),
                self.document.error_raised.emit,
            )

    def _draw_orientations(self, channel: Channel | None) -> None:
        """Plot f(β) as steps: for all detectors together, and individually if they have different pointing."""
        edges = np.repeat(np.arange(ORIENTATION_BINS + 2) - 0.5, 2)[1:-1] * 360 / ORIENTATION_BINS

        def steps(distribution: np.ndarray) -> np.ndarray:
            return 100 * np.repeat(np.append(distribution, distribution[0]), 2)

        lines = (
            [Line("all detectors", steps(inspection.orientation_distribution_view(channel)), "main")] if channel else []
        )
        if channel and len(channel.weight_fractions.groups) > 1:
            beams = channel.study.beams
            shown = range(len(beams)) if len(beams) <= MOST_CURVES else [self.selected()]
            lines += [
                Line(
                    beams[index].name,
                    steps(inspection.orientation_distribution_view(channel, index)),
                    detector_colour(index),
                )
                for index in shown
            ]
        self.orientations.empty_message = "No orientations are known yet. Add a scan, or choose an Orientation."
        known = channel is not None and channel.survey.orientations.known
        self.orientations.draw(
            edges if known else edges[:0],
            Panel("Orientation distribution f(β) (% of weight)", lines if known else []),
            360,
        )

    def _show(self, views: ScanViews, empty_message: str) -> None:
        self._cells = views.cells
        self.weight_choice.setVisible(bool(views.cells) and self.document.study.map_weight not in (None, "hits"))
        if views.cells:
            self._draw_cell_maps()
        else:
            self.hits.show_nothing(empty_message)
            self.cross_linking.show_nothing(empty_message)
        self.offsets.setVisible(views.offsets is not None)
        if views.offsets is None:
            self.offsets.show_nothing("This needs a map pixel, and a scan log with exact pointing.")
            return
        image = Image.square(views.offsets, 2 * views.offset_half_width / len(views.offsets))
        self.offsets.show_image(
            image, display_unit(views.offset_half_width), "viridis", (0, round_up(np.nanmax(views.offsets)))
        )
        self.offsets.set_home(0, 0, views.offset_half_width)
        self.offsets.show_caption("Weight relative to its mean")

    def _draw_cell_maps(self) -> None:
        if cells := self._cells:
            name = "map weight" if self.weight_choice.value and not self.weight_choice.isHidden() else "hits"
            weight = cells.pictures[name].values
            top = round_up(np.nanpercentile(weight[weight > 0], _COLOUR_PERCENTILE) / np.nanmean(weight))
            self.hits.set_title(f"{name.capitalize()} in each cell")
            self.hits.show_cells(
                cells, name, (0, top), "Relative to the mean; blank: not observed", float(np.nanmean(weight))
            )
            self.cross_linking.show_cells(cells, "cross-linking", (0, 1), "0: one orientation; 1: well crossed")
