"""The Detectors page: a table to sort, filter and act on; the focal plane; histograms; and the beams side by side."""

import math
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QGraphicsRectItem, QMenu, QWidget

from ...beam.image import Image
from ...core.arrays import Array
from ...core.units import show_angle
from ...present import inspection
from ...present.detector_columns import FIGURES, as_typed, outliers
from ...study import options
from ...study.inputs import with_each, without_detectors
from ...study.record import Study
from ...study.stacks import with_stacked
from .. import theme
from ..controls.detector_table import DetectorTable, column_of
from ..controls.fields import Field
from ..controls.widgets import Choice, button, column, label, option_tip, row
from ..plots.image_plot import ImagePlot
from ..plots.selectors import FocalPlanePlot, Histogram
from ..state.document import Document
from .page import Page, why_empty

_MOST_LABELS, _MOST_TILES, _FEWEST_FOR_HISTOGRAMS = 40, 120, 8
_TITLES = {key: figure.title for key, figure in FIGURES.items()}
_FRAMES = {"focal-plane": "in the focal plane's frame", "polarisation": "along their polarisation"}


class _Gallery(ImagePlot):
    def __init__(self, document: Document) -> None:
        super().__init__(document, "gallery", "Side by side", smooth=True)
        for side in ("left", "bottom"):
            self.plot.hideAxis(side)
        self._marker = QGraphicsRectItem()
        self._marker.setPen(pg.mkPen("#00b7ff", width=2))
        self.box.addItem(self._marker, ignoreBounds=True)
        self.view.scene().sigMouseClicked.connect(self._pick)
        self._names: list[Any] = []
        self._columns, self._shown = 1, range(0)
        self._asked: object = None

    def draw(self, selected: int, aspect: float) -> None:
        frame = self.document.frame
        self._marker.setVisible(frame is not None)
        if frame is None:
            self._asked, self._shown = None, range(0)
            self._name_tiles([])
            self.show_nothing(why_empty(self.document))
            return
        plan, radius, first = frame.evaluation.plan, 0.85 * frame.average.radius, selected - selected % _MOST_TILES
        if self._asked != (asked := (plan.detectors, first, aspect)):
            self._asked, self._shown = asked, range(first, min(first + _MOST_TILES, len(plan.study.beams)))
            self._columns = columns = min(len(self._shown), math.ceil(math.sqrt(aspect * len(self._shown))))
            draw = partial(inspection.gallery, plan, self._shown, radius, columns)
            names = [plan.study.beams[at].name for at in self._shown]
            self.document.worker.submit("gallery", draw, partial(self._show, names, radius), self.document.faulted.emit)
        down, across = divmod(selected - first, self._columns)
        self._marker.setRect(across, -down - 1, 1, 1)

    def _show(self, names: list[str], radius: float, mosaic: Array) -> None:
        """Each tile is one unit wide, and the first row hangs from y = 0."""
        tile = mosaic.shape[1] / self._columns
        image = Image(mosaic, np.eye(2) / tile, (-0.5, len(mosaic) - 0.5))
        self.show_image(image, (1.0, "", "tiles"), "magma", (0, 1), lambda values: np.sqrt(np.abs(values)))
        self.set_home(self._columns / 2, -len(mosaic) / tile / 2, self._columns / 2, len(mosaic) / tile / 2)
        self.show_caption(f"Each is {show_angle(2 * radius)} wide, over its own peak")
        self._name_tiles(names if len(names) <= _MOST_LABELS and self.width() > 80 * self._columns else [])

    def _name_tiles(self, names: list[str]) -> None:
        for text in self._names:
            self.box.removeItem(text)
        self._names = [pg.TextItem(name[:12], "w") for name in names]
        for at, text in enumerate(self._names):
            text.setPos(at % self._columns + 0.02, -(at // self._columns) - 0.02)
            self.box.addItem(text, ignoreBounds=True)

    def _pick(self, event: Any) -> None:
        point = self.box.mapSceneToView(event.scenePos())
        at = math.floor(-point.y()) * self._columns + math.floor(point.x())
        if (
            0 <= point.x() < self._columns
            and 0 <= at < len(self._shown)
            and self._shown[at] < len(self.document.study.beams)
        ):
            self.document.select([self._shown[at]])


class _Filter(QWidget):
    """By name, and by the range of one column."""

    def __init__(self, document: Document, changed: Callable[[], None]) -> None:
        super().__init__()
        self._document, self._changed = document, changed
        self._typed: dict[str, Any] = {"name": None, "low": None, "high": None}
        self.key = Choice("Filter column", "The column whose range is typed beside it", _TITLES, lambda _: changed())
        tips = {
            "name": "Part of a name, or a pattern such as 90*A",
            "low": "As the table shows it",
            "high": "As the table shows it",
        }
        names = {"name": "Filter by name", "low": "Filter from", "high": "Filter to"}
        self._fields = {
            end: Field(document, names[end], tip, partial(self._set, end), "any") for end, tip in tips.items()
        }
        name, low, high = self._fields.values()
        document.view_restored.connect(self.clear)
        self.setLayout(row(label("Name"), (name, 3), (self.key, 3), label("from"), (low, 2), label("to"), (high, 2)))

    def clear(self) -> None:
        for which, field in self._fields.items():
            self._typed[which] = None
            field.show_value(None)
        self._changed()

    def _set(self, which: str, text: str | None) -> None:
        self._typed[which] = text and (
            text.casefold() if which == "name" else options.number(text.rstrip("′″°%"), "the limit")
        )
        self._fields[which].show_value(text)
        self._changed()

    def wanted(self) -> Array:
        (name, low, high), beams = self._typed.values(), self._document.study.beams
        pattern = name if name and set(name) & set("*?") else f"*{name or ''}*"
        wanted = np.array([fnmatchcase(beam.name.casefold(), pattern.replace("[", "[[]")) for beam in beams], bool)
        values = as_typed(self.key.value, column_of(self._document, self.key.value))[0]
        return np.asarray(
            wanted & (True if low is None else values >= low) & (True if high is None else values <= high)
        )


class DetectorsPage(Page):
    def __init__(self, document: Document, load_weights: Callable[[], None], load_plane: Callable[[], None]) -> None:
        super().__init__(document)
        self.table = DetectorTable(document, list(FIGURES), "Detector figures")
        self.table.setSortingEnabled(True)
        self.table.horizontalHeader().setSortIndicatorShown(False)
        widest = {"solid_angle": "0.00e-00 sr", "ioa": "ϖ at ℓ = 10000", "x": "−00.00", "y": "−00.00"}
        widest |= {"pol_angle": "-000.00", "net": "0.000000"}
        for at, key in enumerate(FIGURES, 1):
            width = max(map(self.fontMetrics().horizontalAdvance, (widest.get(key, _TITLES[key]), "0000")))
            self.table.setColumnWidth(at, width + 20)
        self.filter = _Filter(document, self.table.detectors.arrange)
        self.table.detectors.wanted = self.filter.wanted
        self.table.detectors.modelReset.connect(self._arranged)
        self.count = label("", "faint")
        self.coloured = Choice("Colour by", "The column that colours the focal plane", _TITLES, lambda _: self.redraw())
        self.coloured.setMinimumContentsLength(9)
        self.plane, self.gallery = FocalPlanePlot(document, self.coloured), _Gallery(document)
        self.plane.show_caption("Click one, or draw around several")
        self.histograms = {"fwhm": Histogram(document, "widths"), "ratio": Histogram(document, "axis ratios")}
        self.frame = Choice(
            "Beams are drawn",
            option_tip("beam_frame"),
            _FRAMES,
            lambda frame: document.edit("Beams' frame", beam_frame=frame),
        )
        self.frame.setMinimumContentsLength(18)
        self._frame_box = QWidget()
        self._frame_box.setLayout(row(label("Beams are drawn"), self.frame))
        selecting = {"All That Are Shown": self._select_shown, "The Outliers": self._select_outliers}
        acting: dict[str, Callable[[Study, set[int]], Study]] = {
            "Tick": lambda study, chosen: with_each(study, chosen, enabled=True),
            "Untick": lambda study, chosen: with_each(study, chosen, enabled=False),
            "Tick Only These": lambda study, chosen: with_each(
                with_each(study, range(len(study.beams)), enabled=False), chosen, enabled=True
            ),
            "Stack as One Beam": with_stacked,
            "Remove": without_detectors,
        }
        buttons = row(
            self._menu("Select", "Select detectors", selecting),
            self._menu(
                "With the selected",
                "Act on the selected detectors",
                {name: partial(self._act, name, action) for name, action in acting.items()},
            ),
            self._menu(
                "Load", "Read a table of the detectors", {"Weights…": load_weights, "A Focal Plane…": load_plane}
            ),
            self.count,
            None,
            self._frame_box,
        )
        self._histogram_box = QWidget()
        self._histogram_box.setLayout(row(*((plot, 1) for plot in self.histograms.values())))
        plots = row((self.plane, 4), (self._histogram_box, 5), (self.gallery, 3))
        self.setLayout(column(self.filter, (self.table, 4), buttons, (plots, 6)))
        self._drawn: tuple[object, ...] = ()

    def _menu(self, text: str, tip: str, acts: dict[str, Any]) -> QWidget:
        made, menu = button(text, tip, lambda: None), QMenu(self)
        for name, act in acts.items():
            menu.addAction(name).triggered.connect(lambda _=False, act=act: act())
        made.setMenu(menu)
        return made

    def _act(self, name: str, edit: Callable[[Study, set[int]], Study]) -> None:
        if self.document.study.beams and self.document.commit_edits():
            chosen, beams = set(self.document.selection), self.document.study.beams
            self.document.change(name.capitalize(), lambda study: edit(study, chosen))
            if edit is with_stacked:
                self.document.select([min(chosen)])
                self.document.told.emit(f"The stack has the weight, angles and place of {beams[min(chosen)].name}.")

    def _select_shown(self) -> None:
        self.document.select(self.table.detectors.rows.tolist())

    def _select_outliers(self) -> None:
        if not self.document.frame:
            return
        odd = np.flatnonzero(np.any([outliers(column_of(self.document, key)) for key in self.histograms], axis=0))
        self.document.select(odd.tolist())
        self.document.told.emit(f"{len(odd):,} of the detectors are over 4σ from the median in width or axis ratio.")

    def _arranged(self) -> None:
        self.document.order = self.table.detectors.rows.tolist()
        self._show_count()

    def _show_count(self) -> None:
        shown, count = len(self.table.detectors.rows), len(self.document.study.beams)
        self.count.setText(f"{len(self.document.selection):,} selected; {shown:,} of {count:,} shown" * bool(count))

    def draw(self) -> None:
        document, study, frame = self.document, self.document.study, self.document.frame
        state = (
            study.beams,
            study.polarised,
            study.beam_frame,
            document.selection,
            document.selected,
            self.coloured.value,
            theme.current(),
        )
        state += (frame.evaluation.plan.detectors, frame.evaluation.plan.weight_fractions) if frame else ()  # type: ignore[assignment]
        if self._drawn == state:
            return
        self._drawn, x, y = state, column_of(document, "x"), column_of(document, "y")
        placed, many = bool(np.isfinite(x).any()), len(study.beams) >= _FEWEST_FOR_HISTOGRAMS
        angled = study.polarised or bool(np.isfinite(column_of(document, "pol_angle")).any())
        shown = {"x": placed, "y": placed, "pol_angle": angled, "pol_efficiency": angled, "solid_angle": not placed}
        for at, key in enumerate(FIGURES, 1):
            self.table.setColumnHidden(at, not shown.get(key, True))
        for widget, visible in (
            (self.plane, placed),
            (self._histogram_box, many),
            (self._frame_box, angled),
            (self.gallery, not (placed and many)),
        ):
            widget.setVisible(visible)
        self.frame.show_value(study.beam_frame)
        self._show_count()
        if placed:
            values, unit = as_typed(self.coloured.value, column_of(document, self.coloured.value))
            self.plane.show_detectors(
                np.nan_to_num(x + 1j * y), values, np.array([b.enabled for b in study.beams]), unit
            )
        for key, plot in self.histograms.items() if many else ():
            values, unit = as_typed(key, column_of(document, key))
            plot.show_values(_TITLES[key] + f" ({unit})" * bool(unit), values)
        if not (placed and many):
            self.gallery.draw(self.selected(), 1.3 if placed or many else 4.0)
