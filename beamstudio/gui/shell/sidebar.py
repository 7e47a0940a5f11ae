"""The controls that stay beside every page."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QScrollArea, QWidget

from ..controls.detector_table import TITLES, DetectorModel, DetectorTable
from ..controls.orientation_panel import OrientationPanel
from ..controls.settings_panel import SettingsPanel
from ..controls.widgets import Field, column, label, option_tip, row
from ..state.document import Document


class Sidebar(QScrollArea):
    def __init__(self, document: Document, model: DetectorModel) -> None:
        super().__init__()
        self._document, self._model = document, model
        self.detectors = DetectorTable(model, ("name", "fwhm", "share"), "Detectors")
        self.detectors.setMinimumHeight(5 * self.detectors.verticalHeader().defaultSectionSize() + 2)
        self.fields = {
            key: Field(
                document,
                f"Detector {TITLES[key]}",
                f"For the selected detector. {option_tip(option)}",
                partial(self._set, key),
                "–",
            )
            for key, option in (("weight", "weights"), ("net", "net"), ("time", "time"))
        }
        self.orientation, self.settings = OrientationPanel(document), SettingsPanel(document)
        weights = row(
            *(part for key, field in self.fields.items() for part in (label(TITLES[key], "faint"), field)), spacing=4
        )
        content = QWidget()
        layout = column(column((self.detectors, 1), weights, spacing=4), self.orientation, self.settings, spacing=10)
        layout.setStretch(0, 1)
        layout.setContentsMargins(10, 8, 6, 8)
        content.setLayout(layout)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(max(300, content.minimumSizeHint().width() + 14))
        document.study_changed.connect(self._follow)
        document.view_changed.connect(self._follow)

    def _set(self, key: str, text: str | None) -> None:
        self._model.set_weight(self._document.selected, key, text)

    def _follow(self) -> None:
        beams = self._document.study.beams
        for key, field in self.fields.items():
            value = getattr(beams[self._document.selected], key) if beams else None
            field.setEnabled(bool(beams))
            field.show_value(None if value is None else f"{value:.6g}")
