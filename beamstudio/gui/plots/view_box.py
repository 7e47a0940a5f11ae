"""A pyqtgraph view in which dragging either pans or operates a tool, such as a lasso."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt


class Drag(NamedTuple):
    """One step of a mouse drag, in data coordinates. `first` and `last` mark the steps that begin and end it."""

    start: QPointF
    now: QPointF
    first: bool
    last: bool


class ViewBox(pg.ViewBox):
    """A view that can be panned and zoomed.

    Attributes
    ----------
    y_follows
        Whether the y range is automatic. If so, dragging pans only x, unless Shift is held.
    wheel_axis
        The axis that the wheel zooms (0 for x, with Shift for y), or None for both.
    """

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self._tool: Callable[[Drag], None] | None = None
        self.y_follows = False
        self.wheel_axis: int | None = None

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        if axis is None and self.wheel_axis is not None:
            axis = 1 if event.modifiers() & Qt.KeyboardModifier.ShiftModifier else self.wheel_axis
        super().wheelEvent(event, axis)

    def set_drag_tool(self, tool: Callable[[Drag], None] | None) -> None:
        """Send left-button drags to `tool` instead of panning. None restores panning."""
        self._tool = tool
        self.setCursor(Qt.CursorShape.CrossCursor if tool else Qt.CursorShape.ArrowCursor)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if self._tool and axis is None and event.button() == Qt.MouseButton.LeftButton:
            event.accept()
            start, now = self.mapToView(event.buttonDownPos()), self.mapToView(event.pos())
            self._tool(Drag(start, now, event.isStart(), event.isFinish()))
        else:
            along_x = axis is None and self.y_follows and not event.modifiers() & Qt.KeyboardModifier.ShiftModifier
            super().mouseDragEvent(event, 0 if along_x else axis)
