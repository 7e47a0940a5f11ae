"""The rose of f(β). β runs counter-clockwise from the top, as the beam turns."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from .. import theme
from .widgets import described

_GRAB = 14.0


class OrientationDial(QWidget):
    """Petals are (degrees, weight). Dragging a tip turns and stretches it; a press elsewhere adds one."""

    pressed = Signal()
    dragged = Signal(list)
    released = Signal()

    def __init__(self) -> None:
        super().__init__()
        tip = (
            "f(β). Drag a petal's tip to turn it or change its weight; press elsewhere to add "
            "one; right-click to remove one."
        )
        described(self, "Orientation rose", tip)
        self.setFixedSize(140, 140)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.petals: list[tuple[float, float]] = []
        self._by_hand, self._full = False, 1.0
        self._held: int | None = None

    def show_petals(self, petals: list[tuple[float, float]], *, by_hand: bool) -> None:
        if self._held is None and (petals, by_hand) != (self.petals, self._by_hand):
            self.petals, self._by_hand = petals, by_hand
            self._full = 1.15 * max((weight for _, weight in petals), default=1) or 1.0
            self.update()

    @property
    def _radius(self) -> float:
        return self.width() / 2 - 15

    def tip(self, degrees: float, weight: float) -> QPointF:
        length, turn = self._radius * weight / self._full, math.radians(degrees)
        return QRectF(self.rect()).center() - QPointF(length * math.sin(turn), length * math.cos(turn))

    def paintEvent(self, event: QPaintEvent) -> None:
        colours, centre = theme.current(), QRectF(self.rect()).center()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(colours.colour("border"))
            painter.setBrush(colours.colour("card"))
            for share in (1, 0.5):
                painter.drawEllipse(centre, share * self._radius, share * self._radius)
            for degrees in (0, 45, 90, 135):
                painter.drawLine(self.tip(degrees, self._full), self.tip(degrees, -self._full))
            font = painter.font()
            font.setPointSizeF(0.8 * font.pointSizeF())
            painter.setFont(font)
            painter.setPen(colours.colour("faint"))
            for degrees in (0, 45, 135, 180, 225, 315):
                at = self.tip(degrees, self._full * (1 + (8 if degrees % 180 == 0 else 13) / self._radius))
                painter.drawText(QRectF(at.x() - 20, at.y() - 8, 40, 16), Qt.AlignmentFlag.AlignCenter, f"{degrees}°")
            few = self._by_hand and len(self.petals) <= 16
            painter.setPen(
                QPen(colours.colour("second", 255 if few else 190), 2.5 if few else 3.5, c=Qt.PenCapStyle.FlatCap)
            )
            painter.setBrush(colours.colour("card"))
            for tip in (self.tip(*petal) for petal in self.petals):
                painter.drawLine(centre, tip)
                if few:
                    painter.drawEllipse(tip, 4, 4)

    def _nearest(self, position: QPointF) -> int | None:
        distances = [math.hypot(*(self.tip(*petal) - position).toTuple()) for petal in self.petals]
        return int(np.argmin(distances)) if distances and min(distances) < _GRAB else None

    def mousePressEvent(self, event: QMouseEvent) -> None:
        nearest = self._nearest(event.position())
        if event.button() == Qt.MouseButton.RightButton and nearest is not None and len(self.petals) > 1:
            self.dragged.emit(self.petals[:nearest] + self.petals[nearest + 1 :])
        elif event.button() == Qt.MouseButton.LeftButton:
            self.pressed.emit()
            self.petals, self._by_hand = list(self.petals), True
            self._held = len(self.petals) if nearest is None else nearest
            if nearest is None:
                self.petals.append((0.0, 0.0))
                self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._held is not None:
            offset = QRectF(self.rect()).center() - event.position()
            share = min(max(math.hypot(offset.x(), offset.y()) / self._radius, 0.01), 1.1)
            degrees = round(math.degrees(math.atan2(offset.x(), offset.y()))) % 360
            self.petals[self._held] = float(degrees), float(f"{share * self._full:.3g}")
            self.update()
            self.dragged.emit(list(self.petals))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._held is not None:
            self._held = None
            self.released.emit()
