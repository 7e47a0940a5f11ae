"""Asks for the shape of a Gaussian model beam."""

from collections.abc import Callable

from PySide6.QtWidgets import QDoubleSpinBox, QFormLayout, QWidget

from ...beam.model import model_text
from ..controls.widgets import Choice, label, row, set_name_and_tip
from .messages import Dialog


def _spin_box(name: str, tip: str, low: float, high: float, value: float, step: float, decimals: int) -> QDoubleSpinBox:
    box = QDoubleSpinBox(decimals=decimals, minimum=low, maximum=high, singleStep=step)
    box.setValue(value)
    set_name_and_tip(box, name, tip)
    return box


class ModelDialog(Dialog):
    """Asks for an elliptical Gaussian. `add` receives it in command-line syntax, such as "gauss:20x5arcmin@30deg"."""

    def __init__(self, parent: QWidget, add: Callable[[str], None]) -> None:
        super().__init__(parent, "Add a Gaussian beam")
        self._fwhm = _spin_box("Model FWHM", "The geometric mean of the two axes' FWHMs", 0.01, 3600, 10, 1, 3)
        self._unit = Choice(
            "Model unit",
            "The FWHM's unit",
            {unit: unit for unit in ("arcmin", "arcsec", "deg")},
            lambda _: self._show_command(),
        )
        self._ratio = _spin_box("Model axis ratio", "The ratio of the major axis to the minor axis", 1, 100, 1, 0.05, 3)
        self._angle = _spin_box(
            "Model angle", "The major axis's angle, anticlockwise from +y (up)", -180, 180, 0, 15, 1
        )
        self._angle.setSuffix("°")
        self._text = label("", "faint")
        form = QFormLayout()
        form.addRow("Mean FWHM", row((self._fwhm, 1), (self._unit, 1)))
        form.addRow("Axis ratio", self._ratio)
        form.addRow("Angle", self._angle)
        self.fill(form, self._text)
        self.setMinimumWidth(420)
        self._fwhm.selectAll()
        for box in (self._fwhm, self._ratio, self._angle):
            box.valueChanged.connect(self._show_command)
        self.accepted.connect(lambda: add(self._model()))
        self._show_command()

    def _model(self) -> str:
        return model_text(self._fwhm.value(), self._unit.value, self._ratio.value(), self._angle.value())

    def _show_command(self) -> None:
        self._text.setText(f"On the command line: {self._model()}")
