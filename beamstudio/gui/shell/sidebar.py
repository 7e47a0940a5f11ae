"""The controls that stay visible beside every page."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QScrollArea, QSizePolicy, QWidget

from ...present.detector_columns import FIGURES
from ..controls.channel_selector import ChannelSelector
from ..controls.detector_table import DetectorTable, set_detector_value, show_detector_value
from ..controls.fields import Field
from ..controls.fold import Fold
from ..controls.input_list import InputList
from ..controls.orientation_panel import OrientationPanel
from ..controls.settings_panel import SettingsPanel
from ..controls.widgets import column, label, option_tip, row
from ..state.document import Document
from .input_actions import InputActions


class Sidebar(QScrollArea):
    """The inputs, the detectors with their weights, the orientation distribution, and the main settings."""

    def __init__(self, document: Document, actions: InputActions) -> None:
        super().__init__()
        self._document = document
        self.inputs = InputList(document, actions.additions(), actions.inspect)
        self.channels = ChannelSelector(document)
        self.detectors = DetectorTable(document, ("fwhm", "share"), "Detectors")
        self.detectors.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.detectors.setMinimumHeight(4 * self.detectors.verticalHeader().defaultSectionSize() + 2)
        self.fields = {
            key: Field(
                document,
                f"Detector {FIGURES[key].title}",
                f"For the selected detectors. {option_tip(option)}",
                partial(self._set, key),
                "–",
                edits_selection=True,
            )
            for key, option in (("weight", "weights"), ("net", "net"), ("time", "time"))
        }
        self.orientation = OrientationPanel(document)
        self.settings = SettingsPanel(document)
        weights = row(
            *(part for key, field in self.fields.items() for part in (label(FIGURES[key].title, "faint"), field)),
            spacing=4,
        )
        content = QWidget()
        fold = Fold(document, "Weight, NET and time", "Set the weight of the selected detectors", weights)
        detectors = column(self.channels, (self.detectors, 1), fold, fold.body, spacing=3)
        layout = column(self.inputs, (detectors, 1), self.orientation, self.settings, spacing=8)
        layout.setContentsMargins(10, 6, 6, 8)
        content.setLayout(layout)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(max(300, content.minimumSizeHint().width() + 14))
        document.study_changed.connect(self._sync)
        document.view_changed.connect(self._sync)

    def _set(self, key: str, text: str | None) -> None:
        set_detector_value(self._document, self._document.selection, key, text)

    def _sync(self) -> None:
        for key, field in self.fields.items():
            show_detector_value(self._document, field, key)
