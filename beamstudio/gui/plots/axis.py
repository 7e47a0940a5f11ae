"""An axis with few, round ticks and true minus signs."""

import math
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QRectF

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Axis(pg.AxisItem):
    """With `decades`, the data are already logarithms; pyqtgraph's own log mode skips some kinds of item."""

    decades = False

    def set_decades(self, decades: bool) -> None:
        self.decades, self.picture = decades, None
        self.update()

    def tickValues(self, low: float, high: float, size: float) -> list[Any]:
        if not (high > low and size > 0):
            return []
        if self.decades and high - low < 1.5 and abs(high) < 200:
            # Too few decades to mark: take round values, as many as fit where the axis is most crowded.
            room = size * (1 - 10 ** (low - high)) / ((high - low) * math.log(10))
            step, values = self._ticks(10**low, 10**high, room)
            return [(step, [math.log10(value) for value in values if value > 0])]
        return [self._ticks(low, high, size, whole=self.decades)]

    def _ticks(self, low: float, high: float, size: float, *, whole: bool = False) -> tuple[float, list[float]]:
        decimals = max(0, -math.floor(math.log10((high - low) / 8))) * (not whole)
        gap = 7 * len(f"{max(-low, high):.{decimals}f}") + 16 if self.orientation == "bottom" else 17
        rough = (high - low) / min(max(size / gap, 2), 8)
        decade = 10 ** math.floor(math.log10(rough))
        step = math.ceil(rough) if whole else next(step * decade for step in (1, 2, 5, 10) if step * decade >= rough)
        return step, [n * step for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        values = [min(value, 300) for value in values] if self.decades else values
        if self.decades and all(value % 1 == 0 for value in values):
            return ["1" if value == 0 else "10" + str(int(value)).translate(_SUPERSCRIPTS) for value in values]
        return [f"{10**value if self.decades else value:.8g}".replace("-", "−") for value in values]

    def boundingRect(self) -> QRectF:
        # Labels outside this are dropped, and those at the two ends reach past the plot.
        rect: QRectF = super().boundingRect()
        return rect.adjusted(-25, -10, 25, 10)
