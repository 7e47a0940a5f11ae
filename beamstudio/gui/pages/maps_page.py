"""The Maps page: compares each planet map of a stack with the other maps, so that bad ones can be excluded."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QHeaderView, QStyledItemDelegate, QTreeWidget, QTreeWidgetItem

from ...core import units
from ...planets.measurement import MeasuredBeam
from ...present import stack_views
from ...present.beam_panels import decibels
from ...present.panels import Panel, round_up
from ...present.stack_views import MapRow
from ...study.record import BeamInput, Study
from ...study.stacks import with_maps_dropped
from .. import theme
from ..controls.corrections_panel import automatic_button, correction_text, correction_value
from ..controls.fields import FieldDelegate
from ..controls.widgets import OPTION, button, column, label, option_tip, row, set_name_and_tip
from ..help import MAP_RESIDUAL
from ..plots.curve_plot import CurvePlot
from ..plots.image_plot import ImagePlot
from ..state.document import Document
from ..state.last_seen import LastSeen
from .page import Page, purpose_line

_PURPOSE = (
    "The planet maps that are stacked into this beam. Select one to compare it with the rest; untick it to drop it."
)
_TITLES = ("Map", "FWHM", "Axis ratio", "Noise", "Weight", "Deviation")
_OWN_TITLES = {"disc": "Disc", "filter_order": "Filter", "filter_mask": "Mask", "filter_angle": "Direction"}
"""The editable columns, which follow the others: the corrections that each map may have of its own."""


class _ReadOnlyDelegate(QStyledItemDelegate):
    """Qt makes all the cells of a tree's row editable together. This keeps a column from being edited."""

    def createEditor(self, parent: Any, option: Any, index: Any) -> Any:
        return None


def _cells(figures: MapRow | None, *, is_measured: bool) -> list[str]:
    """The table's cells for one map, after its name."""
    if figures is None:
        return ["", "", "", "", "no beam found" if is_measured else ""]
    noise = theme.noise_in_decibels(figures.noise) or "–"
    deviation = f"▲ {figures.score:.1f}σ" if figures.outlier else f"{figures.score:.1f}σ"
    shape = [units.show_angle(figures.fwhm, 4), f"{figures.axis_ratio:.3f}", noise]
    return [*shape, f"{figures.weight_fraction:.1%}", deviation]


class MapsPage(Page):
    """Lists the maps in the selected detector's stack, and plots one of them against the rest."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.table = set_name_and_tip(
            QTreeWidget(),
            "Maps of the stack",
            "Clear a map's checkbox to drop it from the stack. Double-click in the last four columns to give it a "
            "source diameter or a filter of its own. Faint values are the detector's.",
        )
        self.table.setHeaderLabels([*_TITLES, *_OWN_TITLES.values()])
        self.table.setItemDelegate(_ReadOnlyDelegate(self.table))
        self.table.setEditTriggers(self.table.editTriggers() | QTreeWidget.EditTrigger.AnyKeyPressed)
        for column_index, name in enumerate(_OWN_TITLES, len(_TITLES)):
            self.table.setItemDelegateForColumn(column_index, FieldDelegate(self.table, document, self._begin_edit))
            self.table.headerItem().setToolTip(column_index, f"<p>{theme.to_html(option_tip(name))}</p>")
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
        self.difference = ImagePlot(document, MAP_RESIDUAL, "This map − the mean of the others")
        self.curves = CurvePlot(document, "maps", "Multipole ℓ")
        self.automatic = automatic_button(document)
        hint = label("Double-click to set a map's disc or filter.", "faint")
        left = column((self.table, 1), row(self.automatic, self.drop, None, hint))
        self.setLayout(
            column(
                purpose_line(_PURPOSE),
                (row((left, 5), (self.curves, 3)), 1),
                (row((self.map, 1), (self.difference, 1)), 1),
            )
        )
        self._shown: tuple[BeamInput, MeasuredBeam] | None = None
        self._rows: dict[str, MapRow] = {}
        self._drawn_for = LastSeen()
        # The table must show a map's settings even if they cannot be evaluated, so that they can be put right.
        document.study_changed.connect(self.redraw)

    def _begin_edit(self, cell: Any) -> Callable[[str | None], None]:
        name = list(_OWN_TITLES)[cell.column() - len(_TITLES)]
        return partial(self._set_own_correction, self.document.selected, cell.row(), name)

    def _set_own_correction(self, detector: int, position: int, name: str, text: str | None) -> None:
        """Give one map of a stack a correction of its own. With no text, it takes the detector's again."""

        def edited(study: Study) -> Study:
            maps = list(study.beams[detector].maps)
            maps[position] = maps[position].with_corrections(**{name: correction_value(name, text)})
            return study.with_beam(detector, maps=tuple(maps))

        self.document.change(OPTION[name].title, edited)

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
        if not self._drawn_for.changed(beams, self.document.selected, shown, theme.current()):
            return
        self._shown, self._rows = shown, stack_views.map_rows(shown[1]) if shown else {}
        self._fill_table(beams[self.document.selected] if beams else None)
        self.automatic.setEnabled(bool(beams))
        self.drop.setEnabled(any(figures.outlier for figures in self._rows.values()))
        self._draw_map()

    def _fill_table(self, beam: BeamInput | None) -> None:
        maps = beam.maps if beam else ()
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
                item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
                assert beam
                cells = [(text, colour) for text in (map_input.name, *_cells(figures, is_measured=bool(self._shown)))]
                own, applied = map_input.corrections.per_map(), beam.corrections_of(map_input)
                cells += [(correction_text(applied, name), "main" if name in own else "faint") for name in _OWN_TITLES]
                for column_index, (text, colour) in enumerate(cells):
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
        self.map.set_title(f"Planet map {name}".strip())
        if not (measured and (images := stack_views.map_and_difference(measured, name))):
            for plot in (self.map, self.difference):
                plot.show_nothing("Select a detector that has several maps. File ▸ Stack Maps… creates one.")
            return
        chosen_map, difference = images
        unit = units.display_unit(2 * measured.fit.major)
        limit = round_up(100 * np.nanmax(np.abs(difference.values))) or 1
        self.map.show_image(
            replace(chosen_map, values=decibels(chosen_map.values)), unit, "magma", (-45, 0), suffix=" dB"
        )
        self.difference.show_image(
            replace(chosen_map, values=100 * difference.values), unit, "CET-D1", (-limit, limit), suffix="%"
        )
        for plot, caption in ((self.map, "Recentred and peak-normalised"), (self.difference, "In percent of the peak")):
            plot.set_home(0, 0, min(measured.map_radius, 8 * measured.fit.major))
            plot.show_caption(caption)
