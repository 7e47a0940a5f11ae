"""The Scan page: where the scan went, how it turned, and the settings that concern it."""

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
from ...present.views import MOST_CURVES, Line, Panel, detector_colour, round_up
from ...scan.moments import ORIENTATION_BINS
from ...study.record import is_file
from .. import theme
from ..controls.fields import SettingField
from ..controls.file_choice import FileChoice
from ..controls.widgets import Choice, button, column, described, label, row
from ..plots.curve_plot import CurvePlot
from ..plots.image_plot import ImagePlot
from ..state.document import Document
from .page import Page

_WEIGHTINGS = {None: "Not chosen: hits", "hits": "Hits", "uniform": "Uniform"}
_FIELDS = {
    "cell": ("Local cells", "the map's pixels"),
    "places": ("Focal-plane places", "all, or 48 if long"),
    "footprint": ("Pair footprint", "log, or 10x10deg"),
    "scan_speed": ("Scan speed", "e.g. 1deg/s"),
    "f_knee": ("Noise knee", "e.g. 0.1Hz"),
    "f_cutoff": ("Filter cut-off", "e.g. 30Hz"),
}


class ScanPage(Page):
    def __init__(
        self,
        document: Document,
        add_log: Callable[[], None],
        edit_columns: Callable[[int], None],
        add_law: Callable[[], None],
    ) -> None:
        super().__init__(document)
        shown = {True: "Map weight", False: "Hits"}
        self.which = Choice(
            "Weights shown", "Your estimator's weights, or the hits", shown, lambda _: self._show_again()
        )
        self.hits, self.linking = (
            ImagePlot(document, "hits", "Hits", self.which),
            ImagePlot(document, "cross-linking", "Cross-linking"),
        )
        self.orientations = CurvePlot(document, "orientations", "β (deg)")
        self.offsets = ImagePlot(document, "offsets", "Offsets within a pixel")
        self.logs = described(QListWidget(), "Scan logs", "The logs, schedules and summaries of this study")
        self.logs.setFixedHeight(80)
        self.columns = button(
            "Columns…",
            "Assign the selected log's columns, units and convention",
            lambda: edit_columns(self.logs.currentRow()),
        )
        self.remove = button("Remove", "Take the selected log out of the study", self._remove)
        self.facts, self.noise = label("", "faint", wrap=True), label("", "faint", wrap=True)
        self.fields = {name: SettingField(document, name, title, hint) for name, (title, hint) in _FIELDS.items()}
        self.weighting = FileChoice(document, "map_weight", "Map weight", _WEIGHTINGS, "A mask…")
        self.cross = FileChoice(document, "cross", "Cross with", {None: "Nothing"}, "A study…")
        form = QFormLayout()
        for choice in (self.weighting, self.cross):
            form.addRow(choice.accessibleName(), choice)
        for name, field in self.fields.items():
            form.addRow(_FIELDS[name][0], field)
        side = QWidget()
        adding = row(
            button("Add…", "Open a log, a schedule or an observation", add_log),
            button("Scan law…", "Add a satellite's scan law", add_law),
            spacing=3,
        )
        buttons = column(adding, row(self.columns, self.remove, spacing=3), spacing=3)
        side.setLayout(
            column(
                label("Logs", "heading"),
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
        plots = column((row((self.hits, 1), (self.linking, 1)), 1), (row((self.orientations, 1), (self.offsets, 1)), 1))
        self.setLayout(row((plots, 1), side, spacing=10))
        self._asked: tuple[object, ...] = ()
        self._cells: CellViews | None = None
        self.logs.currentRowChanged.connect(self._enable_buttons)
        document.study_changed.connect(self.redraw)

    def _remove(self) -> None:
        at = self.logs.currentRow()
        study, frame = self.document.study, self.document.frame
        scans, summary = study.scans[:at] + study.scans[at + 1 :], frame and frame.evaluation.plan.summary
        # Observations bring their plate, and the last of them takes it away.
        hwp = study.hwp and not (not scans and summary and summary.plane and summary.plane.hwp)
        self.document.change("Remove log", lambda study: replace(study, scans=scans, hwp=hwp))
        if hwp != study.hwp:
            self.document.told.emit("The half-wave plate went with its observation.")

    def _enable_buttons(self) -> None:
        scans, at = self.document.study.scans, self.logs.currentRow()
        self.remove.setEnabled(0 <= at < len(scans))
        self.columns.setEnabled(0 <= at < len(scans) and is_file(scans[at].source))

    def draw(self) -> None:
        study, frame = self.document.study, self.document.frame
        names = [
            Path(scan.source).name + f", {scan.options.duration}" * bool(scan.options.duration) for scan in study.scans
        ]
        if names != [self.logs.item(at).text() for at in range(self.logs.count())]:
            self.logs.clear()
            self.logs.addItems(names)
            self.logs.setCurrentRow(0)
        self._enable_buttons()
        text = "With a speed, knee and cut-off, the pixel sizes that suit the noise are marked on the slider."
        if noise := study.coloured_noise():
            low, high = map(show_angle, noise.pixel_range)
            text = (
                f"White-noise weights hold for pixels well between {low} and {high}. Suggested: "
                f"{show_angle(noise.suggested_pixel)}."
            )
        self.noise.setText(text)
        plan = frame.evaluation.plan if frame else None
        self._draw_orientations(plan)
        if not (plan and plan.summary):
            self._asked = ()
            self.facts.setText("")
            self._show(
                ScanViews(None, None, 0),
                "No scan is open. Drop a log, a schedule or an observation here, or add a scan law."
                if not study.scans
                else "Open a beam first.",
            )
        elif self._asked != (asked := (plan.summary, plan.scan_weight_fractions, plan.study.map_weight)):
            self._asked, summary = asked, plan.summary
            cells = f", in {summary.recipe.cell.describe()} cells" if summary.recipe.cell and summary.frame else ""
            places = f" from {len(summary.totals):,} places in the focal plane" * (
                len(summary.totals) > 1 and bool(summary.members)
            )
            facts = f"{summary.samples:,} samples{places}{cells}; {sum(summary.dropped.values()):,} dropped."
            self.facts.setText(theme.rich(" ".join([facts, *(f"Taken: {each}." for each in summary.assumed[:3])])))
            self.document.worker.submit(
                "scan page",
                lambda: inspection.scan_views(plan),
                lambda views: self._show(views, "The log has no positions."),
                self.document.faulted.emit,
            )

    def _draw_orientations(self, plan: Channel | None) -> None:
        edges = np.repeat(np.arange(ORIENTATION_BINS + 2) - 0.5, 2)[1:-1] * 360 / ORIENTATION_BINS

        def steps(rose: np.ndarray) -> np.ndarray:
            return 100 * np.repeat(np.append(rose, rose[0]), 2)

        lines = [Line("all detectors", steps(inspection.rose(plan)), "main")] if plan else []
        if plan and len(plan.weight_fractions.groups) > 1:
            beams = plan.study.beams
            shown = range(len(beams)) if len(beams) <= MOST_CURVES else [self.selected()]
            lines += [Line(beams[at].name, steps(inspection.rose(plan, at)), detector_colour(at)) for at in shown]
        self.orientations.why_empty = "No orientations are known yet."
        known = plan is not None and plan.survey.orientations.known
        self.orientations.draw(edges if known else edges[:0], Panel("f(β), in % of the weight", lines * known), 360)

    def _show(self, views: ScanViews, why_not: str) -> None:
        self._cells = views.cells
        self.which.setVisible(bool(views.cells) and self.document.study.map_weight not in (None, "hits"))
        if views.cells:
            self._show_again()
        else:
            self.hits.show_nothing(why_not)
            self.linking.show_nothing(why_not)
        if views.offsets is None:
            self.offsets.show_nothing("This needs a pixel, and a log's true positions." if views.cells else why_not)
            return
        image = Image.square(views.offsets, 2 * views.reach / len(views.offsets))
        self.offsets.show_image(image, display_unit(views.reach), "viridis", (0, round_up(np.nanmax(views.offsets))))
        self.offsets.set_home(0, 0, views.reach)
        self.offsets.show_caption("Weight over its mean")

    def _show_again(self) -> None:
        if cells := self._cells:
            name = "map weight" if self.which.value and not self.which.isHidden() else "hits"
            weight = cells.pictures[name].values
            top = round_up(np.nanpercentile(weight[weight > 0], 99) / np.nanmean(weight))
            self.hits.set_title(name.capitalize())
            self.hits.show_cells(cells, name, (0, top), "Over the mean", float(np.nanmean(weight)))
            self.linking.show_cells(cells, "cross-linking", (0, 1), "1 − |⟨exp 2iβ⟩|")
