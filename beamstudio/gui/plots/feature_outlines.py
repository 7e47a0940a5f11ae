"""Outlines, on a beam's map, of the sidelobes that its wing model keeps."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QGraphicsPathItem

from ...present.figures import Outline
from ...present.inspection import FeatureView
from .view_box import ViewBox

_ANGLES = np.linspace(0, 2 * np.pi, 181)
_UNIT_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class FeatureOutlines:
    """Draws each feature's edges as solid circles, in the colour that it has in the legends."""

    def __init__(self, box: ViewBox) -> None:
        self._box = box
        self.items: list[QGraphicsPathItem] = []
        self.for_figure: list[Outline] = []

    def show(self, features: Sequence[FeatureView], unit: float = 1.0) -> None:
        """Replace the outlines. `unit` is that of the image's axes, in radians."""
        for item in self.items:
            self._box.removeItem(item)
        self.items, self.for_figure = [], []
        for feature in features:
            circles = [(x, y) + radius * _UNIT_CIRCLE for x, y, radius in np.array(feature.circles) / unit]
            self.for_figure.append(Outline(feature.label, circles, feature.colour))
            item = QGraphicsPathItem()
            path = item.path()
            for x, y, radius in np.array(feature.circles) / unit:
                path.addEllipse(x - radius, y - radius, 2 * radius, 2 * radius)
            item.setPath(path)
            item.setPen(pg.mkPen(feature.colour, width=1.5))
            self._box.addItem(item, ignoreBounds=True)
            self.items.append(item)
