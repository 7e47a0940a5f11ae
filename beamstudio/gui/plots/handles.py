"""Things to drag on the beam's image: its centre, and the radii of the baseline ring and the taper."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QGraphicsEllipseItem

from ...beam.corrections import Corrections
from ...beam.measured import MeasuredBeam, default_ring
from ..state.document import Document

_RINGS = {"baseline_ring": ("#7c9cff", math.radians(45)), "taper": ("#62d394", math.radians(135))}


class _Handle(pg.TargetItem):
    def __init__(
        self, document: Document, symbol: str, colour: str, size: int, moved: Callable[[QPointF], None]
    ) -> None:
        super().__init__(size=size, symbol=symbol, pen=pg.mkPen(colour, width=2), brush=pg.mkBrush(0, 0, 0, 90))
        self._document, self._moved = document, moved
        self.setZValue(10)
        self.setCursor(Qt.CursorShape.SizeAllCursor)

    def mouseDragEvent(self, event: Any) -> None:
        if event.button() != Qt.MouseButton.LeftButton:
            return
        if event.isStart():
            self._document.begin_drag()
        super().mouseDragEvent(event)
        self._moved(self.pos())
        if event.isFinish():
            self._document.end_drag()

    def place(self, x: float, y: float) -> None:
        if not self.moving:
            self.setPos(x, y)


class Handles:
    """`correct` sets one correction from its text."""

    def __init__(self, document: Document, box: Any, correct: Callable[[str, str], None]) -> None:
        self._correct = correct
        self._unit, self._middle = "", QPointF()
        self._radii: dict[str, list[float]] = {}
        self.centre = _Handle(document, "crosshair", "#00b7ff", 10, self._move_centre)
        box.addItem(self.centre, ignoreBounds=True)
        self.rings: dict[tuple[str, int], tuple[_Handle, QGraphicsEllipseItem]] = {}
        for name, (colour, _) in _RINGS.items():
            for edge in (0, 1):
                circle = QGraphicsEllipseItem()
                circle.setPen(pg.mkPen(colour, style=Qt.PenStyle.DashLine))
                self.rings[name, edge] = (
                    _Handle(document, "o", colour, 10, partial(self._move_ring, name, edge)),
                    circle,
                )
                for item in self.rings[name, edge]:
                    box.addItem(item, ignoreBounds=True)

    def _move_centre(self, point: QPointF) -> None:
        self._correct("centre", f"{point.x():.4g},{point.y():.4g}{self._unit}")

    def _move_ring(self, name: str, edge: int, point: QPointF) -> None:
        radii, offset = self._radii[name], point - self._middle
        radius = max(math.hypot(offset.x(), offset.y()), 0.01 * radii[1])
        radii[edge] = max(radius, 1.03 * radii[0]) if edge else min(radius, radii[1] / 1.03)
        self._correct(name, f"{radii[0]:.4g},{radii[1]:.4g}{self._unit}")

    def outermost(self) -> float:
        return max((radii[1] for radii in self._radii.values()), default=0.0)

    def show(self, measured: MeasuredBeam | None, wanted: Corrections, unit: tuple[float, str, str]) -> None:
        self.centre.setVisible(measured is not None)
        self._radii, (size, _, self._unit) = {}, unit
        if measured:
            self.centre.place(measured.centre[0] / size, measured.centre[1] / size)
            self._middle = QPointF(measured.fit.x / size, measured.fit.y / size)
            ring = (wanted.ring_radii() or default_ring(measured.reach)) if wanted.baseline != "none" else None
            for name, radii in zip(_RINGS, (ring, wanted.taper_radii()), strict=True):
                if radii:
                    self._radii[name] = [
                        radii[0] / size,
                        min(radii[1], max(1.5 * measured.reach, 1.1 * radii[0])) / size,
                    ]
        for (name, edge), (handle, circle) in self.rings.items():
            handle.setVisible(name in self._radii)
            circle.setVisible(name in self._radii)
            if name in self._radii:
                radius, turn, (x, y) = self._radii[name][edge], _RINGS[name][1], (self._middle.x(), self._middle.y())
                circle.setRect(x - radius, y - radius, 2 * radius, 2 * radius)
                handle.place(x + radius * math.cos(turn), y + radius * math.sin(turn))
