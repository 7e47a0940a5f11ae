"""The Detectors page: a sortable table, and all the beams side by side."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QGraphicsRectItem

from ...beam.image import Image
from ...core.arrays import Array
from ...core.units import show_angle
from ...present import inspection
from ..controls.detector_table import KEYS, TITLES, DetectorModel, DetectorTable
from ..controls.widgets import button, column, row
from ..plots.image_plot import ImagePlot
from ..state.document import Document
from .page import Page

_MOST_LABELS = 40


class DetectorsPage(Page):
    def __init__(
        self, document: Document, model: DetectorModel, load_weights: Callable[[], None], remove: Callable[[], None]
    ) -> None:
        super().__init__(document)
        self.table = DetectorTable(model, KEYS, "Detector figures")
        self.table.setSortingEnabled(True)
        self.table.horizontalHeader().setSortIndicatorShown(False)
        for at, key in enumerate(KEYS[1:], 1):
            widest = {"solid_angle": "0.000e-00 sr", "ioa": "ϖ at ℓ = 100000", "net": "00000", "time": "00000"}
            self.table.setColumnWidth(at, self.fontMetrics().horizontalAdvance(widest.get(key, TITLES[key])) + 28)
        self.gallery = ImagePlot(document, "gallery", "Side by side", smooth=True)
        for side in ("left", "bottom"):
            self.gallery.plot.hideAxis(side)
        self._marker = QGraphicsRectItem()
        self._marker.setPen(pg.mkPen("#00b7ff", width=2))
        self.gallery.box.addItem(self._marker, ignoreBounds=True)
        self.gallery.view.scene().sigMouseClicked.connect(self._pick)
        buttons = row(
            button("Load weights…", "Read a table of names, with weights or NETs and times", load_weights),
            button("Remove detector", "Take the selected detector out of the study", remove),
            None,
        )
        self.setLayout(column((self.table, 1), buttons, (self.gallery, 1)))
        self._labels: list[Any] = []
        self._columns, self._count = 1, 0
        self._asked: object = None

    def draw(self) -> None:
        frame = self.document.frame
        self._marker.setVisible(frame is not None)
        if frame is None:
            self._asked = None
            self._name_tiles([])
            self.gallery.show_nothing("No beam is open.")
            return
        plan, radius = frame.evaluation.plan, 0.85 * frame.average.radius
        if plan.detectors is not self._asked:
            self._asked, self._count = plan.detectors, len(plan.study.beams)
            self._columns = columns = min(self._count, math.ceil(math.sqrt(4.5 * self._count)))
            names = [beam.name for beam in plan.study.beams]
            self.document.worker.submit(
                "gallery",
                lambda: inspection.gallery(plan, radius, columns),
                lambda mosaic: self._show(mosaic, names, radius),
                self.document.faulted.emit,
            )
        down, across = divmod(self.selected(), self._columns)
        self._marker.setRect(across, -down - 1, 1, 1)

    def _show(self, mosaic: Array, names: list[str], radius: float) -> None:
        """Each tile is one unit wide, and the first row hangs from y = 0."""
        tile = mosaic.shape[1] / self._columns
        image = Image(mosaic, np.eye(2) / tile, (-0.5, len(mosaic) - 0.5))
        self.gallery.show_image(image, (1.0, "", "tiles"), "magma", (0, 1), lambda values: np.sqrt(np.abs(values)))
        self.gallery.set_home(self._columns / 2, -len(mosaic) / tile / 2, self._columns / 2, len(mosaic) / tile / 2)
        self.gallery.show_caption(f"Each is {show_angle(2 * radius)} wide, over its own peak, on a square-root scale")
        self._name_tiles(names if len(names) <= _MOST_LABELS else [])

    def _name_tiles(self, names: list[str]) -> None:
        for text in self._labels:
            self.gallery.box.removeItem(text)
        self._labels = [pg.TextItem(name[:14], "w") for name in names]
        for at, text in enumerate(self._labels):
            text.setPos(at % self._columns + 0.02, -(at // self._columns) - 0.02)
            self.gallery.box.addItem(text, ignoreBounds=True)

    def _pick(self, event: Any) -> None:
        point = self.gallery.box.mapSceneToView(event.scenePos())
        at = math.floor(-point.y()) * self._columns + math.floor(point.x())
        if 0 <= point.x() < self._columns and 0 <= at < min(self._count, len(self.document.study.beams)):
            self.document.set_view(selected=at, show_average=False)
