"""Where a colour bar has its ticks. The app and its saved figures use the same ones."""

import math
from collections.abc import Callable

import numpy as np

from ..core.arrays import Array

_MIN_DECADES = 2
"""A stretched scale of positive values that spans this many powers of ten is marked at those."""


def colour_ticks(span: tuple[float, float], stretch: Callable[[Array], Array], count: int) -> list[tuple[float, str]]:
    """Up to `count` + 1 ticks at round values, each as its fraction of the bar's length and its label."""
    low, high = sorted(span)
    if not (math.isfinite(high - low) and high > low):
        return []
    if stretch is not np.asarray and low > 0 and high >= 10**_MIN_DECADES * low:
        powers = np.arange(math.floor(math.log10(high) + 1e-9), math.log10(low) - 1e-9, -1.0)
        values = 10 ** powers[:: math.ceil(len(powers) / (count + 1))][::-1]
    else:
        smallest = (high - low) / count * (1 - 1e-9)
        decade = 10.0 ** math.floor(math.log10(smallest))
        step = next(factor * decade for factor in (1, 2, 2.5, 5, 10) if factor * decade >= smallest)
        values = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    if len(values) < 2:
        values = np.array([low, high])
    first, last = stretch(np.array(span, float))
    if first == last:
        return []
    fractions = (stretch(values) - first) / (last - first)
    return [(float(at), f"{value:.6g}".replace("-", "−")) for at, value in zip(fractions, values, strict=True)]
