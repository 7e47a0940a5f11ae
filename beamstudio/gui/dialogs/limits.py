"""Typed limits of a plot, and an image's colours. The plot follows as they are entered."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from PySide6.QtWidgets import QDialogButtonBox, QFormLayout, QWidget

from ...core.errors import InputError
from ...study.options import number
from ..controls.fields import Field
from ..controls.widgets import Choice, label, row
from ..state.document import Document
from .messages import Dialog

COLOUR_MAPS = {
    "magma": "Magma",
    "viridis": "Viridis",
    "cividis": "Cividis",
    "turbo": "Turbo",
    "CET-L1": "Grey",
    "CET-D1": "Blue to red",
}
Limits = tuple[float, float]


class LimitsDialog(Dialog):
    """`limits` gives each key's present ones. `change` takes a key and its new value; None makes it automatic."""

    def __init__(
        self,
        parent: QWidget,
        document: Document,
        titles: Mapping[str, str],
        limits: Callable[[str], Limits],
        change: Callable[[str, Any], None],
        colours: str = "",
    ) -> None:
        super().__init__(parent, "Colours and limits" if colours else "Limits")
        self._limits, self._change, form = limits, change, QFormLayout()
        if colours:
            choice = Choice("Colour map", "The colours of the image", COLOUR_MAPS, partial(change, "colours"))
            choice.show_value(colours)
            form.addRow("Colours", choice)
        self._fields: dict[str, list[Field]] = {}
        for key, title in titles.items():
            tip = "Clear either end to make both automatic"
            ends = [
                Field(document, f"{end} {title}", tip, partial(self._set, key, at))
                for at, end in enumerate(("Lowest", "Highest"))
            ]
            self._fields[key] = ends
            form.addRow(title, row(ends[0], label("to"), ends[1]))
        self.buttons.button(QDialogButtonBox.StandardButton.Cancel).hide()
        self.ok.setAutoDefault(False)
        self.fill(form, label("Clear either end to make both automatic.", "faint"), None)
        self.setMinimumSize(380, 180)
        self._follow()

    def keyPressEvent(self, event: Any) -> None:
        """Enter is for the field, so that several can be tried."""
        if event.text() != "\r":
            super().keyPressEvent(event)

    def _set(self, key: str, at: int, text: str | None) -> None:
        ends = list(self._limits(key))
        if text:
            ends[at] = number(text.replace("−", "-"), "the limit")
            if not -1e300 < ends[0] < ends[1] < 1e300:
                raise InputError("the lowest must lie below the highest. Change the other end first.")
        self._change(key, ends if text else None)
        self._follow()

    def _follow(self) -> None:
        for key, fields in self._fields.items():
            for field, value in zip(fields, self._limits(key), strict=True):
                field.show_value(f"{value:.6g}")
