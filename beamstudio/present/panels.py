"""A plot's contents as plain arrays and labels. The app and the report both draw these, so that they always agree."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..formats.windows.published import Reference

DETECTOR_COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#D55E00", "#0072B2", "#B8A600", "#8C8C8C")
"""Okabe and Ito's palette, which people with colour blindness can tell apart."""

_ROUND_NUMBERS = (1, 1.5, 2, 3, 5, 10)
_ROUNDING_ERROR = 1e-13
"""Curves are of order 1 at most, so smaller values and ranges are the noise of double precision."""
_LOWEST_ON_LOG_AXIS = 1e-12


def round_up(value: float) -> float:
    """The next round number, so that axes seldom move while their curves do."""
    if not value > _ROUNDING_ERROR:
        return 0.0
    decade = 10 ** math.floor(math.log10(value))
    return float(next(step * decade for step in _ROUND_NUMBERS if step * decade >= value * (1 - 1e-9)))


def detector_colour(index: int) -> str:
    return DETECTOR_COLOURS[index % len(DETECTOR_COLOURS)]


@dataclass(frozen=True, eq=False)
class Line:
    """One curve. Its `colour` is a detector's, or a role: "main", "second", "third", "faint" or "reference"."""

    label: str
    y: Array
    colour: str
    dashed: bool = False
    bold: bool = False


class Band(NamedTuple):
    """A shaded range between two curves."""

    label: str
    low: Array
    high: Array
    colour: str


@dataclass(frozen=True, eq=False)
class Panel:
    """One plot. Labels use `_{…}` for subscripts. The `band` is drawn behind the lines, and the `errors` over it."""

    title: str
    lines: list[Line] = field(default_factory=list)
    band: tuple[str, Array, Array] | None = None
    errors: list[Band] = field(default_factory=list)

    @property
    def bands(self) -> list[Band]:
        return [Band(*self.band, "band"), *self.errors] if self.band else self.errors


class Shown(NamedTuple):
    """A panel with its vertical axis. Above ℓ = `last` its curves diverge, so the axis is not scaled to them there."""

    panel: Panel
    log_y: bool = False
    y_span: tuple[float, float] | None = None
    last: float = math.inf


@dataclass(frozen=True)
class Look:
    """How the user has set up the plots. `zooms` holds the limits "x" and "y" of each plot's topic, in data units."""

    log_power: bool = True
    log_ell: bool = False
    pins: tuple[Reference, ...] = ()
    zooms: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    title: str = ""


def y_span(panel: Panel, x: Array, first: float, last: float, *, whole: bool, log: bool) -> tuple[float, float]:
    """The vertical range that holds a panel's curves from x = `first` to `last`.

    If that is the `whole` of them, and not a zoom, the range also holds 0 and ends at round numbers.
    """
    within = slice(max(int(np.searchsorted(x, first)) - 1, 0), int(np.searchsorted(x, last)) + 1)
    curves = [line.y for line in panel.lines]
    curves += [edge for band in panel.bands if band.label for edge in (band.low, band.high)]
    values = np.concatenate([[0.0] if whole else [], *(y[within] for y in curves)])
    if log:
        values = values[values > _LOWEST_ON_LOG_AXIS]
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if whole and not log:
        low, high = -round_up(-low), round_up(high)
    if high - low > _ROUNDING_ERROR:
        return float(low), float(high)
    if log:
        middle = float(low) if np.isfinite(low) else 1.0
        return middle / 2, 2 * middle
    middle = float(low) if np.isfinite(low) else 0.0
    return middle - 1, middle + 1
