"""An axis with few, round ticks and true minus signs."""

import math
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QRectF

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def round_up(value: float) -> float:
    """The next round number, so that axes move seldom while curves move."""
    if not value > 1e-9:
        return 0.0
    decade = 10 ** math.floor(math.log10(value))
    return float(next(step * decade for step in (1, 1.5, 2, 3, 5, 10) if step * decade >= value * (1 - 1e-9)))


class Axis(pg.AxisItem):
    """With `decades`, the data are already logarithms; pyqtgraph's own log mode skips some kinds of item."""

    decades = False

    def set_decades(self, decades: bool) -> None:
        self.decades, self.picture = decades, None
        self.update()

    def tickValues(self, low: float, high: float, size: float) -> list[Any]:
        if not (high > low and size > 0):
            return []
        gap = 7 * len(f"{max(-low, high):.0f}") + 16 if self.orientation == "bottom" else 17
        rough = (high - low) / min(max(size / gap, 2), 8)
        decade = 10 ** math.floor(math.log10(rough))
        step = next(step * decade for step in (1, 2, 5, 10) if step * decade >= rough)
        if self.decades and high - low >= 1:
            step = math.ceil(rough)
        return [(step, [n * step for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)])]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [self._text(value) for value in values]

    def _text(self, value: float) -> str:
        if self.decades and value % 1 == 0:
            return "1" if value == 0 else "10" + str(int(value)).translate(_SUPERSCRIPTS)
        return (f"{10**value:.3g}" if self.decades else f"{value:.7g}").replace("-", "−")

    def boundingRect(self) -> QRectF:
        # Labels outside this are dropped, and those at the two ends reach past the plot.
        rect: QRectF = super().boundingRect()
        return rect.adjusted(-25, -10, 25, 10)
