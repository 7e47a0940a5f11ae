"""The Detectors page: a table to sort and filter, the focal plane, histograms, and a gallery of the beams."""

import math
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QGraphicsRectItem, QHeaderView, QMenu, QWidget

from ...beam.image import Image
from ...core.arrays import Array
from ...core.units import show_angle
from ...evaluation.inputs.detector_figures import outliers
from ...present import inspection
from ...present.detector_columns import FIGURES, as_typed
from ...present.figures import ImageFigure
from ...study import options
from .. import theme
from ..controls.detector_table import CHANNEL, EDITS, DetectorTable, assign_channel, column_values, edit_detectors
from ..controls.fields import Field
from ..controls.widgets import Choice, button, column, label, option_tip, row
from ..plots.image_plot import ImagePlot
from ..plots.selectors import FocalPlanePlot, Histogram
from ..state.document import Document
from .page import Page, empty_message, purpose_line

_PURPOSE = "Find unusual detectors, and choose which make the window. Select rows or dots, then use Edit selected."
_MAX_LABELS = 40
"""With more beams than this, the gallery omits their names, which would cover the tiles."""
_MAX_TILES = 120
"""Beams in the gallery at once. More make each tile smaller, and the gallery slower to compute."""
_MIN_DETECTORS_FOR_HISTOGRAMS = 8
"""With fewer detectors a histogram says no more than the table, so the gallery gets its space."""
_TITLES = {key: figure.title for key, figure in FIGURES.items()}
_HISTOGRAM_TITLES = {"fwhm": "Beam widths", "ratio": "Axis ratios"}
_FRAMES = {"focal-plane": "focal-plane frame", "polarisation": "polarisation frame"}


class _Gallery(ImagePlot):
    """A mosaic of the detectors' beams, computed in the background. Clicking a tile selects its detector."""

    def __init__(self, document: Document) -> None:
        super().__init__(document, "gallery", "Beam gallery", smooth=True)
        for side in ("left", "bottom"):
            self.plot.hideAxis(side)
        self._marker = QGraphicsRectItem()
        self._marker.setPen(pg.mkPen("#00b7ff", width=2))
        self.box.addItem(self._marker, ignoreBounds=True)
        self.view.scene().sigMouseClicked.connect(self._select_clicked)
        self._names: list[Any] = []
        self._columns, self._shown = 1, range(0)
        self._requested: object = None

    def draw(self, selected: int, aspect: float) -> None:
        """Show the group of tiles that contains the `selected` detector. `aspect` is the grid's width over height."""
        frame = self.document.frame
        self._marker.setVisible(frame is not None)
        if frame is None:
            self._requested, self._shown = None, range(0)
            self._name_tiles([])
            self.show_nothing(empty_message(self.document))
            return
        channel = frame.evaluation.channel
        radius = 0.85 * frame.average.radius
        first = selected - selected % _MAX_TILES
        if self._requested != (request := (channel.detectors, first, aspect)):
            self._requested = request
            self._shown = range(first, min(first + _MAX_TILES, len(channel.study.beams)))
            self._columns = columns = min(len(self._shown), math.ceil(math.sqrt(aspect * len(self._shown))))
            draw = partial(inspection.beam_mosaic, channel, self._shown, radius, columns)
            names = [channel.study.beams[index].name for index in self._shown]
            self.document.worker.submit(
                "gallery", draw, partial(self._show, names, radius), self.document.error_raised.emit
            )
        down, across = divmod(selected - first, self._columns)
        self._marker.setRect(across, -down - 1, 1, 1)

    def _show(self, names: list[str], radius: float, mosaic: Array) -> None:
        """Each tile is one unit wide, and the first row hangs from y = 0."""
        tile = mosaic.shape[1] / self._columns
        image = Image(mosaic, np.eye(2) / tile, (-0.5, len(mosaic) - 0.5))
        self.show_image(image, (1.0, "", "tiles"), "magma", (0, 1), lambda values: np.sqrt(np.abs(values)))
        self.set_home(self._columns / 2, -len(mosaic) / tile / 2, self._columns / 2, len(mosaic) / tile / 2)
        self.show_caption(f"Peak-normalised; each tile is {show_angle(2 * radius)} wide")
        self._name_tiles(names if len(names) <= _MAX_LABELS and self.width() > 80 * self._columns else [])

    def _name_tiles(self, names: list[str]) -> None:
        for text in self._names:
            self.box.removeItem(text)
        self._names = [pg.TextItem(name[:12], "w") for name in names]
        for index, text in enumerate(self._names):
            text.setPos(index % self._columns + 0.02, -(index // self._columns) - 0.02)
            self.box.addItem(text, ignoreBounds=True)

    def figure(self) -> ImageFigure | None:
        figure, names = super().figure(), {(text.x(), text.y()): text.toPlainText() for text in self._names}
        return figure and replace(figure, texts=names)

    def _select_clicked(self, event: Any) -> None:
        point = self.box.mapSceneToView(event.scenePos())
        index = math.floor(-point.y()) * self._columns + math.floor(point.x())
        if (
            0 <= point.x() < self._columns
            and 0 <= index < len(self._shown)
            and self._shown[index] < len(self.document.study.beams)
        ):
            self.document.select([self._shown[index]])


class _DetectorFilter(QWidget):
    """Fields that filter the table by name, and by a range of one column."""

    def __init__(self, document: Document, changed: Callable[[], None]) -> None:
        super().__init__()
        self._document, self._changed = document, changed
        self._criteria: dict[str, Any] = {"name": None, "low": None, "high": None}
        self.key = Choice(
            "Filter column", "The column to filter by the range on the right", _TITLES, lambda _: changed()
        )
        tips = {
            "name": "Part of a name, or a pattern such as 90*A",
            "low": "In the unit that the table shows",
            "high": "In the unit that the table shows",
        }
        names = {"name": "Filter by name", "low": "Filter from", "high": "Filter to"}
        self._fields = {
            end: Field(document, names[end], tip, partial(self._set, end), "any") for end, tip in tips.items()
        }
        name, low, high = self._fields.values()
        document.view_restored.connect(self.clear)
        self.setLayout(
            row(
                label("Filter by name"),
                (name, 3),
                label("and by"),
                (self.key, 3),
                label("from"),
                (low, 2),
                label("to"),
                (high, 2),
            )
        )

    def clear(self) -> None:
        for criterion, field in self._fields.items():
            self._criteria[criterion] = None
            field.show_value(None)
        self._changed()

    def _set(self, criterion: str, text: str | None) -> None:
        self._criteria[criterion] = text and (
            text.casefold() if criterion == "name" else options.number(text.rstrip("′″°%"), "the limit")
        )
        self._fields[criterion].show_value(text)
        self._changed()

    def matches(self) -> Array:
        """Whether each detector passes the filter. A name with no wildcard matches as a substring."""
        name, low, high = self._criteria.values()
        beams = self._document.study.beams
        pattern = name if name and set(name) & set("*?") else f"*{name or ''}*"
        matches = np.array([fnmatchcase(beam.name.casefold(), pattern.replace("[", "[[]")) for beam in beams], bool)
        values = as_typed(self.key.value, column_values(self._document, self.key.value))[0]
        return np.asarray(
            matches & (True if low is None else values >= low) & (True if high is None else values <= high)
        )


class DetectorsPage(Page):
    """Selects and edits many detectors at once. Columns and plots appear only if the study has data for them."""

    def __init__(
        self, document: Document, load_weights: Callable[[], None], load_focal_plane: Callable[[], None]
    ) -> None:
        super().__init__(document)
        self.table = DetectorTable(document, [*FIGURES, CHANNEL], "Detector figures")
        self.table.setSortingEnabled(True)
        self.table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Fixed)
        self.table.min_name_width = self.fontMetrics().horizontalAdvance("0" * 10) + 44
        self.table.horizontalHeader().setSortIndicatorShown(False)
        widest = {"solid_angle": "0.000e-00 sr", "ioa": "ϖ at ℓ = 10000", "x": "−00.00", "y": "−00.00"}
        widest |= {"pol_angle": "-000.00", "net": "0.0000", "angle": "000.0°", "share": "0.00%"}
        for index, key in enumerate(FIGURES, 1):
            width = max(map(self.fontMetrics().horizontalAdvance, (widest.get(key, _TITLES[key]), "0000")))
            self.table.setColumnWidth(index, width + 12)
        self.table.setColumnWidth(len(FIGURES) + 1, self.fontMetrics().horizontalAdvance("pa5_f090") + 20)
        self.channel = Field(
            document,
            "Channel of the selected detectors",
            "The name of the map that the selected detectors make, such as f150. Clear it for no channel.",
            lambda name: assign_channel(document, document.selection, name),
            "none",
            edits_selection=True,
        )
        self.channel.setMaximumWidth(100)
        document.study_changed.connect(self._show_channel)
        document.view_changed.connect(self._show_channel)
        self._show_channel()
        self.filter = _DetectorFilter(document, self.table.detectors.arrange)
        self.table.detectors.row_filter = self.filter.matches
        self.table.detectors.modelReset.connect(self._on_rows_arranged)
        self.count = label("", "faint")
        self.colour_column = Choice(
            "Colour by", "The column that colours the focal plane", _TITLES, lambda _: self.redraw()
        )
        self.colour_column.setMinimumContentsLength(9)
        self.focal_plane = FocalPlanePlot(document, self.colour_column)
        self.gallery = _Gallery(document)
        self.histograms = {"fwhm": Histogram(document, "widths"), "ratio": Histogram(document, "axis ratios")}
        self.frame = Choice(
            "Beam frame",
            option_tip("beam_frame"),
            _FRAMES,
            lambda frame: document.edit("Beam frame", beam_frame=frame),
        )
        self.frame.setMinimumContentsLength(18)
        self._frame_box = QWidget()
        self._frame_box.setLayout(row(label("Beam frame"), self.frame))
        select_actions = {"All Listed": self._select_shown, "Outliers": self._select_outliers}
        buttons = row(
            self._menu("Select", "Select detectors", select_actions),
            self._menu(
                "Edit selected",
                "Act on the selected detectors",
                {name: partial(self._edit_selected, name) for name in EDITS},
            ),
            self._menu(
                "Load",
                "Read a table of detector properties",
                {"Weights…": load_weights, "Focal Plane…": load_focal_plane},
            ),
            label("Channel"),
            self.channel,
            self.count,
            None,
            self._frame_box,
        )
        self._histogram_box = QWidget()
        self._histogram_box.setLayout(row(*((plot, 1) for plot in self.histograms.values())))
        plots = row((self.focal_plane, 4), (self._histogram_box, 5), (self.gallery, 3))
        self.setLayout(column(purpose_line(_PURPOSE), self.filter, (self.table, 4), buttons, (plots, 6)))
        self._drawn: tuple[object, ...] = ()

    def _show_channel(self) -> None:
        beams = self.document.study.beams
        self.channel.show_values([beams[index].channel for index in self.document.selection if index < len(beams)])

    def _menu(self, text: str, tip: str, callbacks: dict[str, Any]) -> QWidget:
        menu_button, menu = button(text, tip, lambda: None), QMenu(self)
        for name, callback in callbacks.items():
            menu.addAction(name).triggered.connect(lambda _=False, callback=callback: callback())
        menu_button.setMenu(menu)
        return menu_button

    def _edit_selected(self, name: str) -> None:
        edit_detectors(self.document, name, self.document.selection)

    def _select_shown(self) -> None:
        self.document.select(self.table.detectors.rows.tolist())

    def _select_outliers(self) -> None:
        if not self.document.frame:
            return
        outlier_indices = np.flatnonzero(
            np.any([outliers(column_values(self.document, key)) for key in self.histograms], axis=0)
        )
        self.document.select(outlier_indices.tolist())
        self.document.notified.emit(
            f"{len(outlier_indices):,} of the detectors are more than 4σ from the median in FWHM or axis ratio."
        )

    def _on_rows_arranged(self) -> None:
        self.document.detector_order = self.table.detectors.rows.tolist()
        self._show_count()

    def _show_count(self) -> None:
        shown, count = len(self.table.detectors.rows), len(self.document.study.beams)
        self.count.setText(f"{len(self.document.selection):,} selected; {shown:,} of {count:,} listed" if count else "")

    def draw(self) -> None:
        document, study, frame = self.document, self.document.study, self.document.frame
        state = (
            study.beams,
            study.polarised,
            study.beam_frame,
            document.selection,
            document.selected,
            self.colour_column.value,
            theme.current(),
        )
        state += (frame.evaluation.channel.detectors, frame.evaluation.channel.weight_fractions) if frame else ()  # type: ignore[assignment]
        if self._drawn == state:
            return
        self._drawn = state
        x = column_values(document, "x")
        y = column_values(document, "y")
        has_offsets = bool(np.isfinite(x).any())
        has_histograms = len(study.beams) >= _MIN_DETECTORS_FOR_HISTOGRAMS
        has_pol_angles = study.polarised or bool(np.isfinite(column_values(document, "pol_angle")).any())
        shown = {
            "x": has_offsets,
            "y": has_offsets,
            "pol_angle": has_pol_angles,
            "pol_efficiency": has_pol_angles,
            "solid_angle": not has_offsets,
        }
        for index, key in enumerate(FIGURES, 1):
            self.table.setColumnHidden(index, not shown.get(key, True))
        for widget, visible in (
            (self.focal_plane, has_offsets),
            (self._histogram_box, has_histograms),
            (self._frame_box, has_pol_angles),
            (self.gallery, not (has_offsets and has_histograms)),
        ):
            widget.setVisible(visible)
        self.frame.show_value(study.beam_frame)
        self._show_count()
        if has_offsets:
            values, unit = as_typed(self.colour_column.value, column_values(document, self.colour_column.value))
            self.focal_plane.show_detectors(
                np.nan_to_num(x + 1j * y), values, np.array([b.enabled for b in study.beams]), unit
            )
            self.focal_plane.quantity = _TITLES[self.colour_column.value]
        for key, plot in self.histograms.items() if has_histograms else ():
            values, unit = as_typed(key, column_values(document, key))
            plot.show_values(_HISTOGRAM_TITLES[key], values, f"{_TITLES[key]} ({unit})" if unit else _TITLES[key])
        if not (has_offsets and has_histograms):
            self.gallery.draw(self.selected(), 1.3 if has_offsets or has_histograms else 4.0)
