"""Asks for the shape of a Gaussian model beam."""

from collections.abc import Callable

from PySide6.QtWidgets import QDoubleSpinBox, QFormLayout, QWidget

from ...beam.model import model_text
from ..controls.widgets import Choice, described, label, row
from .messages import Dialog


def _number(name: str, tip: str, low: float, high: float, value: float, step: float, decimals: int) -> QDoubleSpinBox:
    box = QDoubleSpinBox(decimals=decimals, minimum=low, maximum=high, singleStep=step)
    box.setValue(value)
    described(box, name, tip)
    return box


class ModelDialog(Dialog):
    def __init__(self, parent: QWidget, add: Callable[[str], None]) -> None:
        super().__init__(parent, "Add a Gaussian beam")
        self._fwhm = _number("Model FWHM", "The geometric mean of the two axes' FWHMs", 0.01, 3600, 10, 1, 3)
        self._unit = Choice(
            "Model unit",
            "The FWHM's unit",
            {unit: unit for unit in ("arcmin", "arcsec", "deg")},
            lambda _: self._show(),
        )
        self._ratio = _number("Model axis ratio", "The long axis over the short one", 1, 100, 1, 0.05, 3)
        self._angle = _number("Model angle", "Of the long axis, anticlockwise from +y (up)", -180, 180, 0, 15, 1)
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
            box.valueChanged.connect(self._show)
        self.accepted.connect(lambda: add(self._model()))
        self._show()

    def _model(self) -> str:
        return model_text(self._fwhm.value(), self._unit.value, self._ratio.value(), self._angle.value())

    def _show(self) -> None:
        self._text.setText(f"On the command line: {self._model()}")
