"""Things to drag on the beam's image: its centre, the rings of its corrections, and the discs that are left out."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QGraphicsEllipseItem

from ...beam.corrections import LINES, Corrections
from ...planets.map_corrections import Regions
from ...planets.measurement import MeasuredBeam
from ..state.document import Document
from .view_box import Drag, ViewBox

_RINGS = {
    "baseline_ring": ("baseline", "#7c9cff", 45),
    "taper": ("taper", "#62d394", 135),
    "wing": ("wing", "#f2b955", 225),
}
_DISC = "#ff8080"


class _Handle(pg.TargetItem):
    def __init__(self, document: Document, symbol: str, colour: str, moved: Callable[[QPointF], None]) -> None:
        super().__init__(size=10, symbol=symbol, pen=pg.mkPen(colour, width=2), brush=pg.mkBrush(0, 0, 0, 90))
        self._document, self._moved = document, moved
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
        self._moved(self.pos())
        if event.isFinish():
            self._document.end_drag()

    def place(self, x: float, y: float, caption: str = "") -> None:
        if not self.moving:
            self.setPos(x, y)
        self.caption.setText(caption)
        self.caption.setVisible(bool(caption))


class _Circle:
    """A dashed circle, with a handle on it at `turn` degrees from +x."""

    def __init__(
        self, document: Document, box: ViewBox, colour: str, turn: float, moved: Callable[[QPointF], None]
    ) -> None:
        self.handle, self._line, self._turn = _Handle(document, "o", colour, moved), QGraphicsEllipseItem(), turn
        self._line.setPen(pg.mkPen(colour, style=Qt.PenStyle.DashLine))
        for item in (self.handle, self._line):
            box.addItem(item, ignoreBounds=True)

    def show(self, centre: QPointF, radius: float | None, caption: str = "") -> None:
        for item in (self.handle, self._line):
            item.setVisible(radius is not None)
        if radius is not None:
            x, y, turn = centre.x(), centre.y(), math.radians(self._turn)
            self._line.setRect(x - radius, y - radius, 2 * radius, 2 * radius)
            self.handle.place(x + radius * math.cos(turn), y + radius * math.sin(turn), caption)


def _length(offset: QPointF) -> float:
    return math.hypot(offset.x(), offset.y())


class Handles:
    """`correct` sets one correction from its text. Lengths here are in the image's own unit."""

    def __init__(self, document: Document, box: ViewBox, correct: Callable[[str, Any], None]) -> None:
        self._document, self._box, self._correct = document, box, correct
        self._unit, self._middle = "", QPointF()
        self._radii: dict[str, list[float]] = {}
        self._discs: list[tuple[QPointF, float]] = []
        self._texts: tuple[str, ...] = ()
        self._drawn = 0
        self.centre = _Handle(document, "crosshair", "#00b7ff", self._move_centre)
        self.centre.caption.setAnchor((-0.4, 0.5))
        box.addItem(self.centre, ignoreBounds=True)
        self.rings = {
            (name, edge): _Circle(document, box, colour, turn, partial(self._move_ring, name, edge))
            for name, (_, colour, turn) in _RINGS.items()
            for edge in (0, 1)
        }
        self.discs: list[tuple[_Handle, _Circle]] = []

    def _as_text(self, *lengths: float) -> str:
        """With no more digits than a hand can set on the screen."""
        digits = 3 - math.floor(math.log10(self._box.viewRect().width()))
        return ",".join(f"{round(length, digits) + 0.0:g}" for length in lengths) + self._unit

    def _move_centre(self, point: QPointF) -> None:
        self._correct("centre", self._as_text(point.x(), point.y()))

    def _set_ring(self, name: str, inner: float, outer: float) -> None:
        self._correct(name, self._as_text(inner, outer))

    def _move_ring(self, name: str, edge: int, point: QPointF) -> None:
        radii = self._radii[name]
        radius = max(_length(point - self._middle), 0.01 * radii[1])
        radii[edge] = max(radius, 1.03 * radii[0]) if edge else min(radius, radii[1] / 1.03)
        self._set_ring(name, *radii)

    def _set_disc(self, at: int, centre: QPointF, radius: float) -> None:
        offset = centre - self._middle
        text = self._as_text(offset.x(), offset.y(), radius)
        self._correct("exclude", (*self._texts[:at], text, *self._texts[at + 1 :]))

    def _move_disc(self, at: int, point: QPointF) -> None:
        self._set_disc(at, point, self._discs[at][1])

    def _resize_disc(self, at: int, point: QPointF) -> None:
        centre, radius = self._discs[at]
        self._set_disc(at, centre, max(_length(point - centre), 0.05 * radius))

    def draw(self, name: str, drag: Drag) -> None:
        """Make a correction by dragging: a ring from one radius to the other, or a disc from its middle."""
        if drag.first:
            self._document.begin_drag()
            self._drawn = len(self._texts)
        inner, outer = sorted(_length(point - self._middle) for point in (drag.start, drag.now))
        if name == "centre":
            self._move_centre(drag.now)
        elif name == "exclude" and drag.now != drag.start:
            self._set_disc(self._drawn, drag.start, _length(drag.now - drag.start))
        elif name in _RINGS and outer > 1.03 * inner > 0:
            self._set_ring(name, inner, outer)
        if drag.last:
            self._document.end_drag()

    def outermost(self) -> float:
        discs = (_length(centre - self._middle) + radius for centre, radius in self._discs)
        return max([0.0, *(radii[1] for radii in self._radii.values()), *discs])

    def show(self, measured: MeasuredBeam | None, wanted: Corrections, unit: tuple[float, str, str]) -> None:
        self.centre.setVisible(measured is not None)
        self._radii, self._discs, self._texts, (size, _, self._unit) = {}, [], wanted.exclude, unit
        if measured:
            regions = Regions.of(wanted, measured.regions.ring[1] if measured.regions.ring else measured.reach)
            self.centre.place(measured.centre[0] / size, measured.centre[1] / size, "centre")
            self._middle = QPointF(measured.fit.x / size, measured.fit.y / size)
            self._discs = [(self._middle + QPointF(d.x, d.y) / size, d.radius / size) for d in regions.discs]
            for name, radii in zip(_RINGS, (regions.ring, regions.taper, regions.wing), strict=True):
                if radii:
                    self._radii[name] = [
                        radii[0] / size,
                        min(radii[1], max(1.5 * measured.reach, 1.1 * radii[0])) / size,
                    ]
        lines = wanted.baseline in LINES
        for (name, edge), circle in self.rings.items():
            # Lines are fitted all the way out, so their ring has one edge.
            of_lines = lines and name == "baseline_ring"
            radius = self._radii[name][edge] if name in self._radii and not (of_lines and edge) else None
            circle.show(self._middle, radius, wanted.baseline if of_lines else _RINGS[name][0] * edge)
        self._show_discs()

    def _show_discs(self) -> None:
        while (at := len(self.discs)) < len(self._discs):
            middle = _Handle(self._document, "x", _DISC, partial(self._move_disc, at))
            self._box.addItem(middle, ignoreBounds=True)
            self.discs.append((middle, _Circle(self._document, self._box, _DISC, 90, partial(self._resize_disc, at))))
        for at, (middle, circle) in enumerate(self.discs):
            centre, radius = self._discs[at] if at < len(self._discs) else (QPointF(), None)
            middle.setVisible(radius is not None)
            middle.place(centre.x(), centre.y())
            circle.show(centre, radius, "left out")
