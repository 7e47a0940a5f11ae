"""A dialog for typing a plot's limits and choosing an image's colour map. The plot updates as they are entered."""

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
    """A pair of fields for each range of a plot.

    Parameters
    ----------
    titles
        The label of each range, by its key in the plot's zoom.
    limits
        Returns the current (low, high) for a key.
    change
        Called with a key and its new value. None makes the range automatic.
    colours
        The current colour map, or empty for a plot of curves.
    """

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
            tip = "Clear either limit to make both automatic"
            ends = [
                Field(document, f"{end} {title}", tip, partial(self._set, key, index))
                for index, end in enumerate(("Lowest", "Highest"))
            ]
            self._fields[key] = ends
            form.addRow(title, row(ends[0], label("to"), ends[1]))
        self.buttons.button(QDialogButtonBox.StandardButton.Cancel).hide()
        self.ok.setAutoDefault(False)
        self.fill(form, label("Clear either limit to make both automatic.", "faint"), None)
        self.setMinimumSize(380, 180)
        self._sync()

    def keyPressEvent(self, event: Any) -> None:
        """Enter commits a field without closing the dialog, so that several values can be tried."""
        if event.text() != "\r":
            super().keyPressEvent(event)

    def _set(self, key: str, index: int, text: str | None) -> None:
        ends = list(self._limits(key))
        if text:
            ends[index] = number(text.replace("−", "-"), "the limit")
            if not -1e300 < ends[0] < ends[1] < 1e300:
                raise InputError("the lower limit must be below the upper limit. Change the other limit first.")
        self._change(key, ends if text else None)
        self._sync()

    def _sync(self) -> None:
        for key, fields in self._fields.items():
            for field, value in zip(fields, self._limits(key), strict=True):
                field.show_value(f"{value:.6g}")
