"""Draggable handles on the beam map: its centre, the annuli of its corrections, and its masked discs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QGraphicsEllipseItem

from ...beam.corrections import DESTRIPING_BASELINES, Corrections
from ...core.settings import value_of
from ...planets.measurement import MeasuredBeam
from ...planets.regions import CorrectionRegions
from ..state.document import Document
from .view_box import Drag, ViewBox

_RINGS = {
    "baseline_ring": ("baseline", "#7c9cff", 45),
    "taper": ("taper", "#62d394", 135),
    "wing": ("wing", "#f2b955", 225),
}
"""For each annulus: its caption, its colour, and the direction of its handles in degrees from +x."""
_DISC_COLOUR = "#ff8080"
_MIN_RADIUS_RATIO = 1.03
"""The least ratio of an annulus's outer to inner radius, so that dragging cannot collapse it or swap its edges."""


class _DragHandle(pg.TargetItem):
    """A marker that calls `on_move` with its position as it is dragged. One drag is one undo step."""

    def __init__(self, document: Document, symbol: str, colour: str, on_move: Callable[[QPointF], None]) -> None:
        super().__init__(size=10, symbol=symbol, pen=pg.mkPen(colour, width=2), brush=pg.mkBrush(0, 0, 0, 90))
        self._document, self._on_move = document, on_move
        self.setZValue(10)
        self.setCursor(Qt.CursorShape.SizeAllCursor)
        self.caption = pg.TextItem("", colour, anchor=(0.5, 1.4), fill=pg.mkBrush(0, 0, 0, 210))
        self.caption.setParentItem(self)
        self.caption.textItem.document().setDocumentMargin(1)

    def mouseDragEvent(self, event: Any) -> None:
        if event.button() != Qt.MouseButton.LeftButton:
            return
        if event.isStart():
            self._document.begin_drag()
        super().mouseDragEvent(event)
        self._on_move(self.pos())
        if event.isFinish():
            self._document.end_drag()

    def move_to(self, x: float, y: float, caption: str = "") -> None:
        if not self.moving:
            self.setPos(x, y)
        self.caption.setText(caption)
        self.caption.setVisible(bool(caption))


class _DraggableCircle:
    """A dashed circle, with a handle on it at `handle_angle` degrees from +x."""

    def __init__(
        self, document: Document, box: ViewBox, colour: str, handle_angle: float, on_move: Callable[[QPointF], None]
    ) -> None:
        self.handle = _DragHandle(document, "o", colour, on_move)
        self._line = QGraphicsEllipseItem()
        self._handle_angle = handle_angle
        self._line.setPen(pg.mkPen(colour, style=Qt.PenStyle.DashLine))
        for item in (self.handle, self._line):
            box.addItem(item, ignoreBounds=True)

    def show(self, centre: QPointF, radius: float | None, caption: str = "") -> None:
        for item in (self.handle, self._line):
            item.setVisible(radius is not None)
        if radius is not None:
            x, y, handle_angle = centre.x(), centre.y(), math.radians(self._handle_angle)
            self._line.setRect(x - radius, y - radius, 2 * radius, 2 * radius)
            self.handle.move_to(x + radius * math.cos(handle_angle), y + radius * math.sin(handle_angle), caption)


def _length(offset: QPointF) -> float:
    return math.hypot(offset.x(), offset.y())


def _regions_to_draw(measured: MeasuredBeam, corrections: Corrections) -> CorrectionRegions:
    """The radii that `corrections` state, which lead `measured` during a drag; and otherwise the defaults it used.

    A stack's baseline and filter are fitted to each map, so their defaults are those of its first map.
    """
    stack = measured.stack
    of_map = stack.members[stack.used[0]].noise_map.regions if stack else measured.regions
    ring = corrections.ring_radii() or of_map.ring if corrections.subtracts_background else None
    wing = value_of(corrections.wing) or (None if corrections.taper else measured.regions.wing)
    discs = tuple(disc.value for disc in corrections.exclude)
    return CorrectionRegions(ring=ring, taper=None if wing else corrections.taper_radii(), wing=wing, discs=discs)


class Handles:
    """Draws the corrections of one beam over its image, and turns drags into edits.

    `correct(name, text)` sets a correction in command-line syntax. Lengths here are in the image's display unit. Annuli
    and discs are measured from the centre of the Gaussian fit.
    """

    def __init__(self, document: Document, box: ViewBox, correct: Callable[[str, Any], None]) -> None:
        self._document, self._box, self._correct = document, box, correct
        self._unit, self._fit_centre = "", QPointF()
        self._radii: dict[str, list[float]] = {}
        self._discs: list[tuple[QPointF, float]] = []
        self._disc_texts: tuple[str, ...] = ()
        self._new_disc_index = 0
        self.centre = _DragHandle(document, "crosshair", "#00b7ff", self._move_centre)
        self.centre.caption.setAnchor((-0.4, 0.5))
        box.addItem(self.centre, ignoreBounds=True)
        self.rings = {
            (name, edge): _DraggableCircle(document, box, colour, handle_angle, partial(self._move_ring, name, edge))
            for name, (_, colour, handle_angle) in _RINGS.items()
            for edge in (0, 1)
        }
        self.discs: list[tuple[_DragHandle, _DraggableCircle]] = []

    def _as_text(self, *lengths: float) -> str:
        """Lengths as option text, rounded to 10⁻³ to 10⁻⁴ of the view's width, which is finer than a screen pixel."""
        digits = 3 - math.floor(math.log10(self._box.viewRect().width()))
        return ",".join(f"{round(length, digits) + 0.0:g}" for length in lengths) + self._unit

    def _move_centre(self, point: QPointF) -> None:
        self._correct("centre", self._as_text(point.x(), point.y()))

    def _set_ring(self, name: str, inner: float, outer: float) -> None:
        self._correct(name, self._as_text(inner, outer))

    def _move_ring(self, name: str, edge: int, point: QPointF) -> None:
        """Move an annulus's inner (0) or outer (1) edge to pass through `point`."""
        radii = self._radii[name]
        radius = max(_length(point - self._fit_centre), 0.01 * radii[1])
        radii[edge] = max(radius, _MIN_RADIUS_RATIO * radii[0]) if edge else min(radius, radii[1] / _MIN_RADIUS_RATIO)
        self._set_ring(name, *radii)

    def _set_disc(self, index: int, centre: QPointF, radius: float) -> None:
        offset = centre - self._fit_centre
        text = self._as_text(offset.x(), offset.y(), radius)
        self._correct("exclude", (*self._disc_texts[:index], text, *self._disc_texts[index + 1 :]))

    def _move_disc(self, index: int, point: QPointF) -> None:
        self._set_disc(index, point, self._discs[index][1])

    def _resize_disc(self, index: int, point: QPointF) -> None:
        centre, radius = self._discs[index]
        self._set_disc(index, centre, max(_length(point - centre), 0.05 * radius))

    def draw(self, name: str, drag: Drag) -> None:
        """Create the correction `name` from a drag.

        An annulus spans the radii at which the drag starts and ends. A disc is dragged outwards from its centre.
        """
        if drag.first:
            self._document.begin_drag()
            self._new_disc_index = len(self._disc_texts)
        inner, outer = sorted(_length(point - self._fit_centre) for point in (drag.start, drag.now))
        if name == "centre":
            self._move_centre(drag.now)
        elif name == "exclude" and drag.now != drag.start:
            self._set_disc(self._new_disc_index, drag.start, _length(drag.now - drag.start))
        elif name in _RINGS and outer > _MIN_RADIUS_RATIO * inner > 0:
            self._set_ring(name, inner, outer)
        if drag.last:
            self._document.end_drag()

    def outermost(self) -> float:
        """The largest radius that any annulus or disc extends to."""
        discs = (_length(centre - self._fit_centre) + radius for centre, radius in self._discs)
        return max([0.0, *(radii[1] for radii in self._radii.values()), *discs])

    def show(self, measured: MeasuredBeam | None, corrections: Corrections, unit: tuple[float, str, str]) -> None:
        """Position all handles for a beam, or hide them for None. `unit` is as returned by `display_unit`."""
        self.centre.setVisible(measured is not None)
        self._radii = {}
        self._discs = []
        self._disc_texts = corrections.exclude
        size, _, self._unit = unit
        if measured:
            regions = _regions_to_draw(measured, corrections)
            self.centre.move_to(measured.centre[0] / size, measured.centre[1] / size, "centre")
            self._fit_centre = QPointF(measured.fit.x / size, measured.fit.y / size)
            self._discs = [(self._fit_centre + QPointF(d.x, d.y) / size, d.radius / size) for d in regions.discs]
            for name, radii in zip(_RINGS, (regions.ring, regions.taper, regions.wing), strict=True):
                if radii:
                    self._radii[name] = [
                        radii[0] / size,
                        min(radii[1], max(1.5 * measured.map_radius, 1.1 * radii[0])) / size,
                    ]
        is_filtered = corrections.filter_order is not None
        is_destriping = is_filtered or corrections.baseline in DESTRIPING_BASELINES
        destriping_caption = "filter" if is_filtered else corrections.baseline
        for (name, edge), circle in self.rings.items():
            # Destriping fits each row or column out to the map's edge, so its annulus has only an inner radius.
            is_destriping_ring = is_destriping and name == "baseline_ring"
            radius = self._radii[name][edge] if name in self._radii and not (is_destriping_ring and edge) else None
            caption = _RINGS[name][0] if edge else ""
            circle.show(self._fit_centre, radius, destriping_caption if is_destriping_ring else caption)
        self._show_discs()

    def _show_discs(self) -> None:
        while (index := len(self.discs)) < len(self._discs):
            middle = _DragHandle(self._document, "x", _DISC_COLOUR, partial(self._move_disc, index))
            self._box.addItem(middle, ignoreBounds=True)
            self.discs.append(
                (
                    middle,
                    _DraggableCircle(self._document, self._box, _DISC_COLOUR, 90, partial(self._resize_disc, index)),
                )
            )
        for index, (middle, circle) in enumerate(self.discs):
            centre, radius = self._discs[index] if index < len(self._discs) else (QPointF(), None)
            middle.setVisible(radius is not None)
            middle.move_to(centre.x(), centre.y())
            circle.show(centre, radius, "masked")
