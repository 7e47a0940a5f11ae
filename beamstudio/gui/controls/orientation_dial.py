"""A polar plot of the orientation distribution f(β), which can be edited by dragging.

β increases anticlockwise from the top, in the same sense as the beam's rotation.
"""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from .. import theme
from .widgets import set_name_and_tip

_GRAB_PIXELS = 14.0
"""A press this close to a tip grabs it. Larger makes tips easier to hit, and new spokes harder to add beside them."""
_HEADROOM = 1.15
"""The dial's radius over its longest spoke, which leaves room to drag that spoke outwards."""
_MAX_HANDLES = 16
"""With more spokes than this, their tips are drawn without handles, which would crowd the dial."""


class OrientationDial(QWidget):
    """Draws f(β) as spokes, each a pair (β in degrees, weight). `dragged` carries the edited list of spokes."""

    pressed = Signal()
    dragged = Signal(list)
    released = Signal()

    def __init__(self) -> None:
        super().__init__()
        tip = (
            "The orientation distribution f(β). Drag the tip of a spoke to change its angle and weight. "
            "Click elsewhere to add a spoke, or right-click a tip to remove it."
        )
        set_name_and_tip(self, "Orientation dial", tip)
        self.setFixedSize(140, 140)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self.spokes: list[tuple[float, float]] = []
        self._is_custom, self._rim_weight = False, 1.0
        self._dragged_spoke: int | None = None

    def show_spokes(self, spokes: list[tuple[float, float]], *, is_custom: bool) -> None:
        """Display these spokes, unless one is being dragged.

        `is_custom` says that they are not from a scan or "Uniform".
        """
        if self._dragged_spoke is None and (spokes, is_custom) != (self.spokes, self._is_custom):
            self.spokes, self._is_custom = spokes, is_custom
            self._rim_weight = _HEADROOM * max((weight for _, weight in spokes), default=1) or 1.0
            self.update()

    @property
    def _radius(self) -> float:
        return self.width() / 2 - 15

    def tip(self, degrees: float, weight: float) -> QPointF:
        """The position of a spoke's tip, in the widget's pixels."""
        length, angle = self._radius * weight / self._rim_weight, math.radians(degrees)
        return QRectF(self.rect()).center() - QPointF(length * math.sin(angle), length * math.cos(angle))

    def paintEvent(self, event: QPaintEvent) -> None:
        colours, centre = theme.current(), QRectF(self.rect()).center()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(colours.colour("border"))
            painter.setBrush(colours.colour("card"))
            for fraction in (1, 0.5):
                painter.drawEllipse(centre, fraction * self._radius, fraction * self._radius)
            for degrees in (0, 45, 90, 135):
                painter.drawLine(self.tip(degrees, self._rim_weight), self.tip(degrees, -self._rim_weight))
            font = painter.font()
            font.setPointSizeF(0.8 * font.pointSizeF())
            painter.setFont(font)
            painter.setPen(colours.colour("faint"))
            for degrees in (0, 45, 135, 180, 225, 315):
                position = self.tip(degrees, self._rim_weight * (1 + (8 if degrees % 180 == 0 else 13) / self._radius))
                painter.drawText(
                    QRectF(position.x() - 20, position.y() - 8, 40, 16), Qt.AlignmentFlag.AlignCenter, f"{degrees}°"
                )
            has_handles = self._is_custom and len(self.spokes) <= _MAX_HANDLES
            painter.setPen(
                QPen(
                    colours.colour("second", 255 if has_handles else 190),
                    2.5 if has_handles else 3.5,
                    c=Qt.PenCapStyle.FlatCap,
                )
            )
            painter.setBrush(colours.colour("card"))
            for tip in (self.tip(*spoke) for spoke in self.spokes):
                painter.drawLine(centre, tip)
                if has_handles:
                    painter.drawEllipse(tip, 4, 4)

    def _nearest(self, position: QPointF) -> int | None:
        """The index of the spoke whose tip is within grabbing distance, if any."""
        distances = [math.hypot(*(self.tip(*spoke) - position).toTuple()) for spoke in self.spokes]
        return int(np.argmin(distances)) if distances and min(distances) < _GRAB_PIXELS else None

    def mousePressEvent(self, event: QMouseEvent) -> None:
        nearest = self._nearest(event.position())
        if event.button() == Qt.MouseButton.RightButton and nearest is not None and len(self.spokes) > 1:
            self.dragged.emit(self.spokes[:nearest] + self.spokes[nearest + 1 :])
        elif event.button() == Qt.MouseButton.LeftButton:
            self.pressed.emit()
            self.spokes, self._is_custom = list(self.spokes), True
            self._dragged_spoke = len(self.spokes) if nearest is None else nearest
            if nearest is None:
                self.spokes.append((0.0, 0.0))
                self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._dragged_spoke is not None:
            offset = QRectF(self.rect()).center() - event.position()
            fraction = min(max(math.hypot(offset.x(), offset.y()) / self._radius, 0.01), 1.1)
            degrees = round(math.degrees(math.atan2(offset.x(), offset.y()))) % 360
            self.spokes[self._dragged_spoke] = float(degrees), float(f"{fraction * self._rim_weight:.3g}")
            self.update()
            self.dragged.emit(list(self.spokes))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._dragged_spoke is not None:
            self._dragged_spoke = None
            self.released.emit()
