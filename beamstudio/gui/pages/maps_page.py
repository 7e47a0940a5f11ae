"""The Maps page: compares each planet map of a stack with the other maps, so that bad ones can be excluded."""

from dataclasses import replace

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ...core import units
from ...planets.measurement import MeasuredBeam
from ...present import stack_views
from ...present.panels import Panel, round_up
from ...present.stack_views import MapRow
from ...study.record import BeamInput
from ...study.stacks import with_maps_dropped
from .. import theme
from ..controls.widgets import button, column, row, set_name_and_tip
from ..help import MAP_RESIDUAL
from ..plots.curve_plot import CurvePlot
from ..plots.image_plot import ImagePlot
from ..state.document import Document
from .page import Page

_TITLES = ("Map", "FWHM", "Axis ratio", "Noise", "Weight", "Deviation")


def _cells(figures: MapRow | None) -> list[str]:
    """The table's cells for one map, after its name."""
    if figures is None:
        return ["", "", "", "", "no beam found"]
    noise = theme.noise_in_decibels(figures.noise) or "–"
    deviation = f"▲ {figures.score:.1f}σ" if figures.outlier else f"{figures.score:.1f}σ"
    shape = [units.show_angle(figures.fwhm, 4), f"{figures.axis_ratio:.3f}", noise]
    return [*shape, f"{figures.weight_fraction:.1%}", deviation]


class MapsPage(Page):
    """Lists the maps in the selected detector's stack, and plots one of them against the rest."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.table = set_name_and_tip(
            QTreeWidget(), "Maps of the stack", "Clear a map's checkbox to drop it from the stack"
        )
        self.table.setHeaderLabels(_TITLES)
        self.table.setRootIsDecorated(False)
        self.table.header().setStretchLastSection(False)
        self.table.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.table.itemChanged.connect(self._on_checkbox)
        self.table.currentItemChanged.connect(lambda *_: self._draw_map())
        self.drop = button(
            "Drop the outliers", "Drop every map that deviates significantly from the others", self._drop_outliers
        )
        self.map = ImagePlot(document, "one map", "Map")
        self.difference = ImagePlot(document, MAP_RESIDUAL, "Map − mean of the others")
        self.curves = CurvePlot(document, "maps", "Multipole ℓ")
        left = column((self.table, 1), row(self.drop, None))
        self.setLayout(column((row((left, 1), (self.curves, 1)), 1), (row((self.map, 1), (self.difference, 1)), 1)))
        self._shown: tuple[BeamInput, MeasuredBeam] | None = None
        self._rows: dict[str, MapRow] = {}

    def _set_dropped(self, names: list[str], dropped: bool) -> None:
        index = self.document.selected
        self.document.change(
            "Drop maps",
            lambda study: study.with_beam(index, maps=with_maps_dropped(study.beams[index], names, dropped).maps),
        )

    def _on_checkbox(self, item: QTreeWidgetItem) -> None:
        self._set_dropped([item.text(0)], item.checkState(0) != Qt.CheckState.Checked)

    def _drop_outliers(self) -> None:
        self._set_dropped([name for name, figures in self._rows.items() if figures.outlier], True)

    def draw(self) -> None:
        frame, beams = self.document.frame, self.document.study.beams
        shown = None
        if frame and beams:
            shown = (
                beams[self.document.selected],
                frame.evaluation.channel.detectors.responses[self.selected()].measured,
            )
        self._shown, self._rows = shown, stack_views.map_rows(shown[1]) if shown else {}
        self._fill_table(shown[0].maps if shown else ())
        self.drop.setEnabled(any(figures.outlier for figures in self._rows.values()))
        self._draw_map()

    def _fill_table(self, maps: tuple[BeamInput, ...]) -> None:
        with QSignalBlocker(self.table):
            if self.table.topLevelItemCount() != len(maps):
                self.table.clear()
                self.table.addTopLevelItems([QTreeWidgetItem() for _ in maps])
                self.table.setCurrentItem(self.table.topLevelItem(0))
            for index, map_input in enumerate(maps):
                item = self.table.topLevelItem(index)
                figures = self._rows.get(map_input.name)
                colour = "faint" if not map_input.enabled else "reference" if not figures or figures.outlier else "main"
                item.setCheckState(0, Qt.CheckState.Checked if map_input.enabled else Qt.CheckState.Unchecked)
                for column_index, text in enumerate([map_input.name, *_cells(figures)]):
                    item.setText(column_index, text)
                    item.setForeground(column_index, theme.current().colour(colour))
                    if column_index:
                        item.setTextAlignment(column_index, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

    def _draw_map(self) -> None:
        name = self.table.currentItem().text(0) if self.table.currentItem() else ""
        measured = self._shown[1] if self._shown else None
        ell, panel = (
            stack_views.window_difference_panel(measured, name) if measured else (np.zeros(0), Panel("Each map"))
        )
        self.curves.draw(ell, panel, float(ell.max(initial=1)), scaled_to=0.7 * ell.max(initial=1))
        self.map.set_title(name or "Map")
        if not (measured and (images := stack_views.map_and_difference(measured, name))):
            for plot in (self.map, self.difference):
                plot.show_nothing("Select a detector that has several maps. File ▸ Stack Maps… creates one.")
            return
        chosen_map, difference = images
        unit = units.display_unit(2 * measured.fit.major)
        limit = round_up(100 * np.nanmax(np.abs(difference.values))) or 1
        decibels = 10 * np.log10(np.maximum(chosen_map.values, 1e-30))
        self.map.show_image(replace(chosen_map, values=decibels), unit, "magma", (-45, 0), suffix=" dB")
        self.difference.show_image(
            replace(chosen_map, values=100 * difference.values), unit, "CET-D1", (-limit, limit), suffix="%"
        )
        for plot, caption in ((self.map, "Recentred and peak-normalised"), (self.difference, "In percent of the peak")):
            plot.set_home(0, 0, min(measured.map_radius, 8 * measured.fit.major))
            plot.show_caption(caption)
