"""A plot axis with a few ticks at round numbers, and true minus signs."""

import math
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QRectF

_MAX_INTERVALS = 8
"""Intervals between ticks. More give finer readings, and a busier grid."""

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Axis(pg.AxisItem):
    """A linear or logarithmic axis.

    With `decades` set, the plotted data must already be log10 of the values. pyqtgraph's own logarithmic mode is not
    used, because it skips some kinds of item.
    """

    decades = False

    def set_decades(self, decades: bool) -> None:
        self.decades, self.picture = decades, None
        self.update()

    def tickValues(self, low: float, high: float, size: float) -> list[Any]:
        if not (high > low and size > 0):
            return []
        if self.decades and math.floor(high) - math.ceil(low) < 1 and abs(high) < 200:
            if high - low > 1:
                steps = (
                    power + math.log10(step) for power in range(math.floor(low), math.ceil(high)) for step in (1, 2, 5)
                )
                return [(1, [value for value in steps if low <= value <= high])]
            # Fewer than two powers of ten to mark: take round values, as many as fit where the axis is most crowded.
            usable_pixels = size * (1 - 10 ** (low - high)) / ((high - low) * math.log(10))
            step, values = self._ticks(10**low, 10**high, usable_pixels)
            return [(step, [math.log10(value) for value in values if value > 0])]
        return [self._ticks(low, high, size, integer_steps=self.decades)]

    def _ticks(self, low: float, high: float, size: float, *, integer_steps: bool = False) -> tuple[float, list[float]]:
        """The tick spacing (1, 2 or 5 times a power of ten) and positions, for an axis `size` pixels long."""
        decimals = max(0, -math.floor(math.log10((high - low) / _MAX_INTERVALS)))
        if integer_steps:
            decimals = 0
        label_pixels = 7 * len(f"{max(-low, high):.{decimals}f}") + 16 if self.orientation == "bottom" else 17
        min_step = (high - low) / min(max(size / label_pixels, 2), _MAX_INTERVALS)
        decade = 10 ** math.floor(math.log10(min_step))
        step = (
            math.ceil(min_step)
            if integer_steps
            else next(step * decade for step in (1, 2, 5, 10) if step * decade >= min_step)
        )
        return step, [n * step for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        values = [min(value, 300) for value in values] if self.decades else values
        if self.decades and all(value % 1 == 0 for value in values):
            return ["1" if value == 0 else "10" + str(int(value)).translate(_SUPERSCRIPTS) for value in values]
        return [f"{10**value if self.decades else value:.8g}".replace("-", "−") for value in values]

    def boundingRect(self) -> QRectF:
        # Labels outside this are dropped, and those at the two ends extend beyond the plot.
        rect: QRectF = super().boundingRect()
        return rect.adjusted(-25, -10, 25, 10)
